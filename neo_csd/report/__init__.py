"""A self-contained HTML page about one result."""

"""The sections that show each kind of result."""

"""The Python code with which a page ends."""

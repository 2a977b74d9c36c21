"""The adaptive method, which is the default."""

"""Streams, segments and events, whatever the format."""

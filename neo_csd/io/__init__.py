"""Recordings, geometry files and results on disk."""

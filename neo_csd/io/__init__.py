"""Recordings, geometry files and results on disk."""

from neo_csd.io.reading.rat_recording import read_rat_recording

__all__ = ["read_rat_recording"]

"""Readers of geometry files, and the matching of their rows to channels."""

from neo_csd.io.geometry.reading import read_geometry

__all__ = ["read_geometry"]

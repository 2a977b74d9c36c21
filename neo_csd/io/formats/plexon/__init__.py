"""Plexon recordings."""

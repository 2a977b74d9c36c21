"""Blackrock recordings."""

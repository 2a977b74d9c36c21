"""Matplotlib figures of results and diagnostics."""

"""Judging contacts by their potentials."""

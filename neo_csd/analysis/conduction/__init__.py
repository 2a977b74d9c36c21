"""Coherence and volume conduction (Holsheimer and Feenstra 1977)."""

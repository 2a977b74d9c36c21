"""Measures on wave profiles (Moshkforoush et al. 2018)."""

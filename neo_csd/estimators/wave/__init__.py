"""waveCSD (Moshkforoush et al. 2018)."""

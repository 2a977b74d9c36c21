"""Kernel CSD (Potworowski et al. 2012)."""

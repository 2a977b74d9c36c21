"""Steps on the potentials before the CSD."""

"""The forward model of a wave, its inverse and the search, on bare SI floats."""

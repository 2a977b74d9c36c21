"""Elephant's ``estimate_csd``, computed by this package."""

from neo_csd.compat.estimate import estimate_csd

__all__ = ["estimate_csd"]

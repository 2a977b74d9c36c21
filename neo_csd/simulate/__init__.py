"""Known sources and the potentials that they make."""

from neo_csd.simulate.fields import field_lfp
from neo_csd.simulate.laminar import laminar_lfp
from neo_csd.simulate.profiles import (
    large_sources,
    line_sources,
    random_sources,
    sinusoid_profile,
    small_sources,
    square_profile,
    two_gaussians_profile,
)

__all__ = [
    "field_lfp",
    "laminar_lfp",
    "large_sources",
    "line_sources",
    "random_sources",
    "sinusoid_profile",
    "small_sources",
    "square_profile",
    "two_gaussians_profile",
]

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
from neo_csd.simulate.rhythms import SimulatedRhythm, rhythm_trials
from neo_csd.simulate.spheres import sphere_lfp
from neo_csd.simulate.waves import gaussian_wave_profile, random_wave_profile, travelling_wave_lfp

__all__ = [
    "SimulatedRhythm",
    "field_lfp",
    "gaussian_wave_profile",
    "laminar_lfp",
    "large_sources",
    "line_sources",
    "random_sources",
    "random_wave_profile",
    "rhythm_trials",
    "sinusoid_profile",
    "small_sources",
    "sphere_lfp",
    "square_profile",
    "travelling_wave_lfp",
    "two_gaussians_profile",
]

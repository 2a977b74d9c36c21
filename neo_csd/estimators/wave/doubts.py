"""Signs that a fitted wave should not be trusted."""

import numpy as np

from neo_csd.estimators.wave.model.inverse import Candidate, WaveProblem
from neo_csd.estimators.wave.model.landscape import SearchSpace
from neo_csd.estimators.wave.model.search import SearchResult
from neo_csd.estimators.wave.profiles import millimetres, per_minute
from neo_csd.warning import warn

_WIDEST_USEFUL_INTERVAL = 1.5
_LARGEST_UNEXPLAINED_SHARE = 0.5
_LARGEST_SHARE_AT_AN_END = 0.3


def warn_if_undetermined(found: SearchResult, space: SearchSpace) -> None:
    """Warn of a searched parameter whose interval is wide or reaches a limit."""
    for name, limits, (low, high), spell in zip(
        ("velocity", "half_width"),
        (space.velocity, space.half_width),
        found.intervals,
        (per_minute, millimetres),
        strict=True,
    ):
        at_limit = low <= limits[0] * 1.001 or high >= limits[1] / 1.001
        if limits[0] < limits[1] and (at_limit or high > _WIDEST_USEFUL_INTERVAL * low):
            ends = spell([low, high])
            warn(
                f"The data do not determine the {name.replace('_', '-')}: it may be anything from "
                f"{ends.magnitude[0]:.3g} to {ends.magnitude[1]:.3g} {ends.dimensionality.string}"
                + (f", or lie beyond {name}_limits. Widen them, or give" if at_limit else ". Give")
                + f" {name} if it is known."
            )


def warn_if_unexplained(inverse: WaveProblem, best: Candidate, profile: np.ndarray) -> None:
    """Warn if the fit leaves most of the recording."""
    share = np.nansum(inverse.residuals(best, profile) ** 2) / inverse.energy
    if share > _LARGEST_UNEXPLAINED_SHARE:
        warn(
            f"The wave explains only {1 - share:.0%} of the recording's power. Unless the rest is "
            "noise, check where the wave is, and state the recording's filter (highpass) or its "
            'offsets (baseline="unknown").'
        )


def warn_if_cramped(profile: np.ndarray, space: SearchSpace) -> None:
    """Warn if a velocity may have been chosen to stretch or squeeze the wave into its length."""
    sizes = np.linalg.norm(profile, axis=1)
    at_end = max(sizes[0], sizes[-1])
    if space.velocity[0] < space.velocity[1] and at_end > _LARGEST_SHARE_AT_AN_END * sizes.max():
        warn(
            f"The profile is still {at_end / sizes.max():.0%} of its peak at one end, which can "
            "bias the velocity beyond its interval. Give a greater length, or the velocity."
        )

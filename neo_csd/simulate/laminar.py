"""The potentials of any depth profile along a laminar probe."""

from collections.abc import Callable
from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq

from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.tissue import take_column
from neo_csd.estimators.problem.units import to_si
from neo_csd.simulate.signals import sampled_density, simulated_lfp

_PANEL = 5e-6
_MOST_PANELS = 4000
_KILOHERTZ = 1 * pq.kHz


@dataclass(frozen=True)
class _Profile:
    function: Callable[[pq.Quantity], pq.Quantity]
    breaks: np.ndarray

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return sampled_density(self.function(positions * 1e3 * pq.mm), positions.shape)


def laminar_lfp(
    profile: Callable[[pq.Quantity], pq.Quantity],
    coordinates: pq.Quantity,
    *,
    extent: pq.Quantity | None = None,
    time_courses: np.ndarray | None = None,
    sampling_rate: pq.Quantity = _KILOHERTZ,
    noise: float | pq.Quantity = 0.0,
    seed: int | None = None,
    **tissue: object,
) -> neo.AnalogSignal:
    """Simulate the LFP of a column with a known depth profile.

    Parameters
    ----------
    profile : callable
        Maps positions along the probe to the CSD there, both Quantities. For several generators
        it returns the shape (generators, positions).
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    extent : Quantity, shape (2,), optional
        The range that holds sources; by default the probe and its own length on either side.
    time_courses : ndarray, shape (time,) or (time, generators), optional
        Each generator's factor over time; by default one sample of 1.
    sampling_rate : Quantity
    noise : float or Quantity
        The SD of white noise: a voltage, or a share of the LFP's root mean square.
    seed : int, optional
    **tissue
        `conductivity`, `top_conductivity`, `surface`, `depth_direction`, `diameter`,
        `lateral_profile` and `offset`, as for `neo_csd.estimate_csd`.

    Returns
    -------
    AnalogSignal
        In mV, with coordinates.

    Examples
    --------
    >>> from neo_csd.simulate import sinusoid_profile
    >>> laminar_lfp(sinusoid_profile, np.arange(1, 24) * 0.1 * pq.mm, noise=0.03, seed=1).shape
    (1, 23)
    """
    problem = Problem.of(coordinates, model="laminar", bad_channels=None, **tissue)
    column, offsets = take_column(problem)
    problem.settings.refuse_unused("laminar_lfp")
    depths = problem.local[:, 0]
    if extent is None:
        ends = np.array([depths.min() - np.ptp(depths), depths.max() + np.ptp(depths)])
    else:
        ends = to_si(extent, "extent", "length").ravel()
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"extent must be a lower and an upper position, but got {extent}.")
    # Panels end on round positions, where a hand-written profile has its jumps.
    panel = _PANEL * np.ceil(np.ptp(ends) / (_PANEL * _MOST_PANELS))
    lattice = np.arange(np.floor(ends[0] / panel), np.ceil(ends[1] / panel) + 1) * panel
    (potentials,) = column.potentials(depths, offsets, [_Profile(profile, np.clip(lattice, *ends))])
    return simulated_lfp(problem, potentials, time_courses, sampling_rate, noise, seed)

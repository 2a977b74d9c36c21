"""The result of waveCSD."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.units import CSD_UNIT, to_si
from neo_csd.estimators.wave.model.splines import interpolate_profile
from neo_csd.estimators.wave.profiles import Profile, axis_to_si, millimetres


@dataclass(frozen=True, eq=False, repr=False)
class WaveFit:
    """A travelling wave fitted to a laminar recording.

    Attributes
    ----------
    x, z, profile : Quantity
        The spline's nodes and the CSD at them, ``len(x)`` by ``len(z)``. The trailing edge is at
        x = 0, and z is the position along the probe.
    csd, times, points : Quantity
        The CSD at the probe during the passage, (times, points).
    contacts : Quantity
        The position of each channel.
    velocity, half_width, passage_time : Quantity
        As given or found. The wave's centre, x = length / 2, passes the probe at `passage_time`.
        Of a velocity by depth this is the mean over the rows; ``parameters`` holds them all.
    velocity_interval, half_width_interval : Quantity
        Approximate 95 % intervals. Both ends are the value itself if it was given.
    velocities, half_widths : Quantity
    scores : ndarray
        The score of each velocity (rows) and half-width (columns), above the least of them.
    lfp, fitted_lfp, lfp_times : Quantity
        The recording as it was fitted, reduced to `time_step`, and the model's account of it:
        (lfp_times, channels). Channels that were left out are NaN.
    parameters, origins : mapping
        Every value used, and whether it was "given", a "default" or "chosen".
    excluded : mapping
        The channels that were left out, and why.

    Examples
    --------
    >>> from neo_csd.estimators import wave_csd
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.02, seed=0)
    >>> fit = wave_csd(
    ...     lfp.magnitude * pq.mV, depths, sampling_rate=1 * pq.Hz, length=3 * pq.mm,
    ...     velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm, n_nodes=(20, 15),
    ... )
    >>> round(float(fit.residuals.mean() / abs(lfp).max()), 2)
    0.02
    """

    x: pq.Quantity
    z: pq.Quantity
    profile: pq.Quantity
    csd: pq.Quantity
    times: pq.Quantity
    points: pq.Quantity
    contacts: pq.Quantity
    velocity: pq.Quantity
    half_width: pq.Quantity
    passage_time: pq.Quantity
    velocity_interval: pq.Quantity
    half_width_interval: pq.Quantity
    velocities: pq.Quantity
    half_widths: pq.Quantity
    scores: np.ndarray
    lfp: pq.Quantity
    fitted_lfp: pq.Quantity
    lfp_times: pq.Quantity
    parameters: Mapping[str, Any]
    origins: Mapping[str, str]
    excluded: Mapping[int, str]

    @property
    def residuals(self) -> pq.Quantity:
        """The RMS of what the fit leaves on each channel; NaN for one that was left out."""
        squares = np.ma.masked_invalid((self.lfp.magnitude - self.fitted_lfp.magnitude) ** 2)
        return np.sqrt(squares.mean(axis=0).filled(np.nan)) * self.lfp.units

    def profile_at(self, x: pq.Quantity | None = None, z: pq.Quantity | None = None) -> Profile:
        """Give (x, z, profile) on a grid, by default the nodes. Beyond the nodes it is zero."""
        nodes = to_si(self.x, "x", "length"), to_si(self.z, "z", "length")
        along = nodes[0] if x is None else axis_to_si(x, "x")
        down = nodes[1] if z is None else axis_to_si(z, "z")
        values = self.profile.rescale(CSD_UNIT).magnitude
        values = interpolate_profile(values, nodes, self.parameters["spline_ends"], along, down)
        return millimetres(along), millimetres(down), values * CSD_UNIT

    def __repr__(self) -> str:
        return (
            f"WaveFit(velocity={float(self.velocity):.4g} mm/min, "
            f"half_width={float(self.half_width):.4g} mm, "
            f"passage_time={float(self.passage_time):.5g} s, n_nodes={self.profile.shape})"
        )

"""Any laminar CSD, read as a wave that passed the probe (Moshkforoush et al. 2018, Eq. 14)."""

from typing import Any

import numpy as np
import quantities as pq
from scipy.interpolate import make_interp_spline

from neo_csd.adapters.recording import open_recording
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import scalar_si, si_factor
from neo_csd.estimators.wave.profiles import Profile, axis_to_si, profile_from_si


def map_to_wave_profile(
    csd: Any,
    *,
    length: pq.Quantity,
    velocity: pq.Quantity,
    distance: pq.Quantity | None = None,
    passage_time: pq.Quantity | None = None,
    x: pq.Quantity | None = None,
    z: pq.Quantity | None = None,
) -> Profile:
    """Turn the time axis of a laminar CSD into distance along a wave.

    The profile at x is the CSD at the time ``t_start + (distance − x) / velocity``. This only
    relabels an axis; `estimate_wave_csd` also accounts for the currents away from the probe.

    Parameters
    ----------
    csd : AnalogSignal or proxy
        A laminar CSD by any method.
    length, velocity : Quantity
        Of the wave.
    distance, passage_time : Quantity
        One of: how far the wave's trailing edge is from the probe at the `t_start` of `csd`, and
        when its centre passes the probe.
    x, z : Quantity, optional
        Where to give the profile, by linear interpolation. By default x runs from 0 to `length`
        with one point a sample, and z is the CSD's own positions.

    Returns
    -------
    x, z, profile : Quantity
        In mm and µA/mm³; the profile is ``len(x)`` by ``len(z)``.

    Examples
    --------
    >>> from neo_csd import estimate_csd
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), np.arange(1, 17) * 100 * pq.um)
    >>> x, z, profile = map_to_wave_profile(
    ...     estimate_csd(lfp, method="step", diameter=4 * pq.mm),
    ...     length=3 * pq.mm, velocity=4 * pq.mm / pq.min, distance=6 * pq.mm,
    ... )
    >>> profile.shape
    (46, 16)
    """
    recording = open_recording(csd, voltage=False)
    scale = si_factor(recording.units, "csd", "csd")
    layout = Layout.of(recording.positions)
    if layout.model != "laminar":
        raise ValueError(f"The CSD is {layout.model}, and only a laminar one maps to a wave.")
    extent = scalar_si(length, "length", "length")
    speed = scalar_si(velocity, "velocity", "velocity")
    origin = scalar_si(recording.t_start, "t_start", "time", positive=False)
    if (distance is None) == (passage_time is None):
        raise ValueError("Give either distance or passage_time, to say where the wave is.")
    if distance is None:
        passage = scalar_si(passage_time, "passage_time", "time", positive=False)
        start = extent / 2 + speed * (passage - origin)
    else:
        start = scalar_si(distance, "distance", "length", positive=False)

    samples_per_metre = recording.rate / speed
    along = np.array([0, extent]) if x is None else axis_to_si(x, "x")
    last, first = (start - along[[0, -1]]) * samples_per_metre
    # An estimate by waveCSD ends on the last whole step of the passage.
    if first < -1 or last > recording.n_samples or recording.n_samples < 2:
        times = origin + np.array([first, last, 0, recording.n_samples - 1]) / recording.rate
        raise ValueError(
            "The wave passes the probe from {:.4g} to {:.4g} s, but the CSD runs from {:.4g} to "
            "{:.4g} s. Check distance or passage_time, and velocity.".format(*times)
        )
    require_memory(
        32 * (last - first) * recording.n_channels, "The profile", "Resample the CSD first."
    )
    if x is None:
        along = np.linspace(0, extent, max(round(last - first), 1) + 1)
    samples = np.clip((start - along) * samples_per_metre, 0, recording.n_samples - 1)
    before = np.minimum(samples.astype(int), recording.n_samples - 2)
    rows = recording.read(int(before.min()), int(before.max()) + 2)
    share, before = (samples - before)[:, None], before - before.min()
    values = scale * ((1 - share) * rows[before] + share * rows[before + 1])

    depths, row_of = np.unique(np.round(layout.local[:, 0], 9), return_inverse=True)
    if len(depths) < len(row_of):
        raise ValueError("The CSD has several points at one depth. Keep one column of them.")
    values = values[:, np.argsort(row_of)]
    if z is None:
        return profile_from_si(along, depths, values)
    wanted = axis_to_si(z, "z")
    if wanted[0] < depths[0] - 1e-8 or wanted[-1] > depths[-1] + 1e-8 or len(depths) < 2:
        raise ValueError(
            f"z runs from {wanted[0] * 1e3:.4g} to {wanted[-1] * 1e3:.4g} mm, the CSD only from "
            f"{depths[0] * 1e3:.4g} to {depths[-1] * 1e3:.4g} mm. Keep z within the CSD."
        )
    between = make_interp_spline(depths, values, k=1, axis=1, check_finite=False)
    return profile_from_si(along, wanted, between(wanted))

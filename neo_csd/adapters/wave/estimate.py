"""waveCSD on Neo signals."""

import difflib
import inspect
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.exclusion import exclusions
from neo_csd.adapters.provenance.record import decode_parameters, find_record, make_record
from neo_csd.adapters.provenance.steps import Record, steps_of
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.results import csd_signal
from neo_csd.adapters.types import Coordinates, Signal, Signals
from neo_csd.adapters.wave.annotations import annotate_wave, wave_fit
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.wave.estimator import wave_csd
from neo_csd.estimators.wave.profiles import Profile
from neo_csd.warning import warn

_FROM_THE_SIGNAL = ("potentials", "coordinates", "sampling_rate", "t_start")
_PARAMETERS = [
    name for name in inspect.signature(wave_csd).parameters if name not in _FROM_THE_SIGNAL
]


def estimate_wave_csd(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    length: pq.Quantity,
    distance: pq.Quantity | None = None,
    passage_time: pq.Quantity | None = None,
    velocity: pq.Quantity | None = None,
    velocity_limits: pq.Quantity | None = None,
    half_width: pq.Quantity | None = None,
    half_width_limits: pq.Quantity | None = None,
    depth_limits: pq.Quantity | None = None,
    time_step: pq.Quantity | None = None,
    prior: str | None = None,
    **parameters: object,
) -> neo.AnalogSignal | list[neo.AnalogSignal]:
    """Estimate the CSD of a planar wave that travels past a laminar probe.

    Parameters
    ----------
    lfp : AnalogSignal, proxy or ChannelView
        One passage of one wave. A list gives a list, each fitted on its own.
    coordinates : Quantity, optional
        Of the contacts; by default the signal's own.
    length : Quantity
        Of the wave along its travel. All its currents must lie within this.
    distance, passage_time : Quantity, optional
        Where the wave is: how far its trailing edge is from the probe at `t_start`, or when its
        centre passes the probe. With neither, the passage is found from the data.
    velocity, half_width : Quantity, optional
        The wave's speed, and how far its front reaches to either side of the probe. One that is
        not given is searched for. `velocity` may hold the speed at the depth of each contact, in
        channel order; the profile is then the wave's shape at `t_start` with `distance`, and
        otherwise at `passage_time`.
    velocity_limits, half_width_limits : Quantity, optional
        Of the search; by default 1 to 10 mm/min and 0.5 to 10 mm.
    depth_limits : Quantity, optional
        Of the currents along the probe; by default one spacing beyond the end contacts.
    time_step : Quantity, optional
        The recording is low-passed and reduced to this step, rounded to whole samples. By default
        the wave moves half a node's spacing in it.
    prior : {"smooth", "identity"}
        A smooth profile (the default), or the paper's independent node values.
    selection : {"evidence", "gcv"}
        The score; by default the evidence for the smooth prior and GCV for the identity.
    regularization : float, optional
        The ridge, relative to the trace of the normal equations. By default the score chooses it.
    n_nodes : (int, int), default (40, 30)
        Of the bicubic spline, along x and z.
    spline_ends : {"clamped", "natural", "not-a-knot"}
    fit_window : Quantity, optional
        The first and last time to fit; by default about four lengths either side of the passage.
    highpass, lowpass, filter_order, zero_phase : optional
        The Butterworth filter that the recording has already been through: its corners, its
        order, and whether it ran forwards and backwards. The model is filtered alike.
    baseline : {"zero", "unknown"}
        "unknown" fits a constant offset to each channel.
    reference, conductivity, top_conductivity, surface, bad_channels, points, resolution
        As in `estimate_csd`. Three conductivities are along the travel, the front and the probe.
    progress : bool, optional
        Show a bar; by default only for long work, in a terminal or a notebook.

    Returns
    -------
    AnalogSignal
        The CSD at the probe in µA/mm³, at each time step of the passage. Its annotations include
        ``wave_velocity``, ``wave_half_width``, an interval for each, and ``wave_residuals``.
        `wave_profile` and `wave_fit` give the rest.

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.01, seed=0)
    >>> csd = estimate_wave_csd(
    ...     lfp, length=3 * pq.mm, velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm
    ... )
    >>> csd.shape
    (45, 61)
    """
    for name in parameters:
        if name not in _PARAMETERS:
            near = difflib.get_close_matches(name, _PARAMETERS, n=1)
            raise TypeError(
                f"waveCSD does not use {name!r}. "
                + (f"Did you mean {near[0]!r}? " if near else "")
                + f"It takes {', '.join(_PARAMETERS)}."
            )
    parameters.update(
        length=length,
        distance=distance,
        passage_time=passage_time,
        velocity=velocity,
        velocity_limits=velocity_limits,
        half_width=half_width,
        half_width_limits=half_width_limits,
        depth_limits=depth_limits,
        time_step=time_step,
        prior=prior,
    )
    recordings, many = open_recordings(lfp, coordinates)
    results = [_estimate(recording, parameters) for recording in recordings]
    return results if many else results[0]


def wave_profile(
    csd: Signal, *, x: pq.Quantity | None = None, z: pq.Quantity | None = None
) -> Profile:
    """Give the profile of the wave behind a result of `estimate_wave_csd`.

    Parameters
    ----------
    csd : AnalogSignal or proxy
    x, z : Quantity, optional
        Where to evaluate the spline; by default at its nodes. It is zero beyond them.

    Returns
    -------
    x : Quantity
        In mm, from 0 at the trailing edge to `length` at the front.
    z : Quantity
        In mm along the probe, over `depth_limits`.
    profile : Quantity, shape (len(x), len(z))
        In µA/mm³.

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.01, seed=0)
    >>> csd = estimate_wave_csd(
    ...     lfp, length=3 * pq.mm, velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm,
    ...     n_nodes=(20, 15),
    ... )
    >>> x, z, profile = wave_profile(csd)
    >>> profile.shape, float(x[-1]), float(z[-1])
    ((20, 15), 3.0, 1.7)
    """
    return wave_fit(csd).profile_at(x, z)


def _estimate(recording: Recording, parameters: dict[str, Any]) -> neo.AnalogSignal:
    arguments = {"depth_direction": recording.depth_direction, **parameters}
    arguments["bad_channels"] = exclusions(arguments.get("bad_channels"), [recording]) or None
    if arguments.get("highpass") is None and (earlier := find_record(recording.signal)):
        _warn_if_high_passed(steps_of(earlier))
    fit = wave_csd(
        recording,
        recording.positions,
        sampling_rate=recording.rate * pq.Hz,
        t_start=recording.t_start,
        **arguments,
    )
    settings = Settings()
    settings.values, settings.origins = dict(fit.parameters), dict(fit.origins)
    csd = csd_signal(
        np.array(fit.csd.magnitude, result_dtype(recording.read(0, 1).dtype)),
        recording,
        fit.points,
        make_record("wave", settings, recording, fit.excluded),
        t_start=fit.times[0],
        sampling_rate=1 / float(fit.parameters["time_step"]) * pq.Hz,
    )
    if fit.points.shape[1] > 1 and arguments["depth_direction"]:
        csd.annotations["depth_direction"] = arguments["depth_direction"]
    annotate_wave(csd, fit)
    return csd


def _warn_if_high_passed(steps: list[Record]) -> None:
    for step in steps:
        if step["method"] == "band_pass" and (low := decode_parameters(step)["low"]) is not None:
            warn(
                f"The signal was high-passed at {low}, which distorts a slow wave. Pass it "
                "unfiltered, or give that highpass with filter_order=4 and zero_phase=True."
            )

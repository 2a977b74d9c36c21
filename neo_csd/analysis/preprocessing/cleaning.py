"""Repairs to an LFP before the CSD step: noise in time, and missing contacts."""

from collections.abc import Sequence
from typing import Literal

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.exclusion import exclusions
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.sampling import fit_potentials
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.preprocessing.wiener import wiener_filter
from neo_csd.estimators.kernel.potential import neighbour_weights, potential_weights
from neo_csd.estimators.names import check_names
from neo_csd.estimators.operator import multiply, require_result_fits, result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings

_FEWEST_SAMPLES = 64
_WORKING_COPIES = 8


def denoise_in_time(lfp: Signals) -> neo.AnalogSignal | list[neo.AnalogSignal]:
    """Suppress noise with a zero-phase filter in time that the data themselves shape.

    Each principal component is Wiener-filtered against the noise floor that they share. This
    helps where time courses are smooth, but it blurs onsets both ways in time: do not measure
    latencies on its output. NaN samples stay NaN, and each signal of a list gets its own filter.

    Parameters
    ----------
    lfp : AnalogSignal, or any other input of `neo_csd.estimate_csd`

    Returns
    -------
    AnalogSignal, or a list of them
        An LFP on the same channels, which records this step in its provenance.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(denoise_in_time(neo_csd.io.read_rat_recording()))
    >>> [step["method"] for step in neo_csd.get_provenance(csd)["steps"]]
    ['denoise_in_time']
    """
    recordings, many = open_recordings(lfp, placed=False)
    results = [_denoise(recording) for recording in recordings]
    return results if many else results[0]


def interpolate_channels(
    lfp: Signals,
    bad_channels: int | str | Sequence[int | str] | np.ndarray | None = None,
    *,
    coordinates: Coordinates | None = None,
    method: Literal["kcsd", "average"] = "kcsd",
    **parameters: object,
) -> neo.AnalogSignal | list[neo.AnalogSignal]:
    """Replace bad and all-NaN channels with estimates from the others.

    kCSD needs no such repair, and is more accurate without it: give it `bad_channels`.

    Parameters
    ----------
    lfp, coordinates
        As for `neo_csd.estimate_csd`.
    bad_channels : indices, names or "auto", optional
    method : {"kcsd", "average"}
        The potential that kCSD fits, or the mean of the nearest contacts on each side.
    **parameters
        For "kcsd", as for `neo_csd.estimate_potential`.

    Returns
    -------
    AnalogSignal, or a list of them
        With the other channels unchanged.

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> mended = interpolate_channels(lfp, [4], method="average").magnitude
    >>> bool(np.allclose(mended[:, 4], lfp.magnitude[:, [3, 5]].mean(axis=1)))
    True
    """
    settings = Settings(method=method, bad_channels=bad_channels, **parameters)
    by_kcsd = settings.take_word("method", ("kcsd", "average")) == "kcsd"
    settings.take("bad_channels")
    if by_kcsd:
        check_names("kcsd", parameters)
    else:
        settings.refuse_unused('interpolate_channels with method="average"')
    recordings, many = open_recordings(lfp, coordinates)
    first = recordings[0]
    positions: pq.Quantity = first.positions
    reasons = exclusions(bad_channels, recordings)
    missing = sorted(reasons)
    used = np.delete(np.arange(first.n_channels), missing)
    if not len(used):
        raise ValueError("Every channel is bad, so none is left to interpolate from.")
    factors: tuple[np.ndarray, ...] = ()
    if missing and by_kcsd:
        arguments = {
            "depth_direction": first.depth_direction,
            **parameters,
            "bad_channels": reasons,
        }
        potentials = fit_potentials(recordings)
        problem, factors = potential_weights(positions, potentials, positions[missing], **arguments)
        settings.values = {**problem.settings.values, **settings.values}
        settings.origins = {**problem.settings.origins, **settings.origins}
    elif missing:
        factors = (neighbour_weights(positions, missing),)
    settings.choose("interpolated_channels", missing)

    def mend(values: np.ndarray, _: pq.Quantity) -> np.ndarray:
        mended = values.astype(result_dtype(values.dtype))
        if factors:
            mended[:, missing] = multiply(values, factors, 1.0, used)
        return mended

    require_result_fits(sum(r.n_samples for r in recordings), first.n_channels, first.signal.dtype)
    results = [derived_signal(r.map(mend), r, "interpolate_channels", settings) for r in recordings]
    return results if many else results[0]


def _denoise(recording: Recording) -> neo.AnalogSignal:
    if recording.n_samples < _FEWEST_SAMPLES:
        raise ValueError(
            f"denoise_in_time needs at least {_FEWEST_SAMPLES} samples for its spectra, and got "
            f"{recording.n_samples}. Give a longer signal."
        )
    n_bytes = _WORKING_COPIES * 8 * recording.n_samples * recording.n_channels
    require_memory(n_bytes, "denoise_in_time", "Denoise one time slice at a time.")
    values = recording.read()
    result = values.astype(float)
    is_missing = ~np.isfinite(result)
    live = np.flatnonzero(~is_missing.all(axis=0))
    if not len(live):
        raise ValueError("Every sample of every channel is NaN. Check how the signal was made.")
    times = np.arange(len(result))
    for channel in live[is_missing[:, live].any(axis=0)]:
        known = ~is_missing[:, channel]
        result[:, channel] = np.interp(times, times[known], result[known, channel])
    live = live[np.ptp(result[:, live], axis=0) > 0]
    noise = 0.0
    if len(live):
        result[:, live], noise = wiener_filter(result[:, live])
    result[is_missing] = np.nan
    settings = Settings()
    settings.choose("noise", noise * recording.units)
    result = result.astype(result_dtype(values.dtype), copy=False)
    return derived_signal(result, recording, "denoise_in_time", settings)

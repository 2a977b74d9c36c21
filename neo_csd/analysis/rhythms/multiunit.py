"""Multi-unit activity (MUA): the size of a wideband signal's spike band over time."""

from typing import Any

import neo
import numpy as np
import quantities as pq
from scipy import sparse

from neo_csd.adapters.recording import Recording, open_recording, open_recordings
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Signals
from neo_csd.analysis.epochs import frequency_band
from neo_csd.analysis.preprocessing.filters import band_pass
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si

_CHUNK_VALUES = 2**22


def multiunit_activity(
    wideband: Signals, *, band: pq.Quantity | None = None, sampling_rate: pq.Quantity | None = None
) -> Any:
    """Band-pass wideband data, rectify it, and average it in windows that do not overlap.

    Each window is centred on its output sample, so the MUA keeps time with an LFP from
    `resample` at the same rate.

    Parameters
    ----------
    wideband : neo.AnalogSignal, proxy, or trials
        A proxy is read a piece at a time.
    band : pq.Quantity, optional
        Its two edges; by default from 300 Hz to 5 kHz or 0.45 of the input's rate.
    sampling_rate : pq.Quantity, optional
        Of the result; by default 200 Hz, which makes windows of 5 ms.

    Returns
    -------
    neo.AnalogSignal, or a list for trials
        In the input's unit, with its coordinates.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 1100 * np.arange(20_000) / 20_000)
    >>> mua = multiunit_activity(neo.AnalogSignal(tone, units="uV", sampling_rate=20 * pq.kHz))
    >>> mua.shape, round(float(mua[100, 0]), 2)
    ((200, 1), 0.64)
    """
    recordings, many = open_recordings(wideband, placed=False)
    results = [_activity(recording, band, sampling_rate) for recording in recordings]
    return results if many else results[0]


def _activity(
    recording: Recording, band: pq.Quantity, sampling_rate: pq.Quantity | None
) -> neo.AnalogSignal:
    if band is None and recording.rate < 2000:
        raise ValueError(
            f"a signal sampled at {recording.rate:g} Hz holds no spike band; give wideband data, "
            "sampled at 2 kHz or more, or a band"
        )
    settings = Settings(band=band, sampling_rate=sampling_rate)
    usual = [300, min(5000, 0.45 * recording.rate)] * pq.Hz
    low, high = frequency_band(settings.take("band", usual), "band", recording.rate)
    rate = scalar_si(settings.take("sampling_rate", 200 * pq.Hz), "sampling_rate", "frequency")
    if rate > recording.rate:
        raise ValueError(
            f"sampling_rate is {rate:g} Hz, above the input's {recording.rate:g} Hz; lower it"
        )
    step = recording.rate / rate
    n_windows = int(np.ceil(recording.n_samples / step - 1e-9))
    require_memory(8 * n_windows * recording.n_channels, "The MUA", "Lower sampling_rate.")
    source = recording.signal
    if recording.columns is not None:
        source = neo.ChannelView(source, recording.columns)
    spikes = open_recording(band_pass(source, (low, high) * pq.Hz), placed=False)

    # Sample n stands for the stretch from n to n + 1 of these positions.
    edges = np.clip((np.arange(n_windows + 1) - 0.5) * step + 0.5, 0, recording.n_samples)
    values = np.empty((n_windows, recording.n_channels), result_dtype(recording.signal.dtype))
    size = max(1, int(_CHUNK_VALUES / (step * recording.n_channels)))
    for first in range(0, n_windows, size):
        some = edges[first : first + size + 1]
        start = int(some[0])
        rectified = np.abs(spikes.read(start, int(np.ceil(some[-1]))))
        values[first : first + size] = _window_means(rectified, some - start)
    return derived_signal(
        values, recording, "multiunit_activity", settings, sampling_rate=rate * pq.Hz
    )


def _window_means(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Means between edges that may cut through a sample. A NaN spoils only its own windows."""
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    windows = np.searchsorted(edges, cuts[:-1], side="right") - 1
    weights = np.diff(cuts) / np.diff(edges)[windows]
    shape = (len(edges) - 1, len(samples))
    return sparse.csr_matrix((weights, (windows, cuts[:-1].astype(int))), shape=shape) @ samples

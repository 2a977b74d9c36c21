"""Zero-phase resampling and band-pass filtering, of signals in memory and of proxies."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import Source
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.types import Signals
from neo_csd.analysis.preprocessing.butterworth import high_pass, low_pass, reach
from neo_csd.analysis.preprocessing.stages import (
    Commuting,
    Convolved,
    Filtered,
    Kernel,
    Mirrored,
    filtered_signal,
    samples_of,
)
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si

Band: TypeAlias = pq.Quantity | Sequence[pq.Quantity | None]

# A Kaiser window for 80 dB, between 0.8 and 1 times the new Nyquist frequency.
_KAISER_BETA, _CUTOFF, _NEW_SAMPLES_EACH_SIDE = 8.0, 0.9, 26
_BYTES_A_SAMPLE_OF_REACH = 1000


def resample(signal: Signals, rate: pq.Quantity) -> Filtered | list[Filtered]:
    """Low-pass a signal and bring it to a lower rate, with no shift in phase.

    Frequencies up to 0.4 times the new rate pass within 0.01 %, and those above half of it are
    cut by 80 dB. The first sample keeps its time. A NaN spreads 26 new samples each way.

    Parameters
    ----------
    signal : AnalogSignal, proxy, ChannelView or a collection of trials
        A proxy gives a proxy, and a collection a list.
    rate : Quantity
        The new sampling rate. If it is no simple fraction of the old one, as with a calibrated
        clock, the result has a rate within 0.01 % of it that is.

    Returns
    -------
    AnalogSignal, proxy or list

    Examples
    --------
    >>> import neo
    >>> wideband = neo.AnalogSignal(np.ones((3000, 2)), units="uV", sampling_rate=30 * pq.kHz)
    >>> resample(wideband, 1 * pq.kHz).shape
    (100, 2)
    """
    recordings, many = open_recordings(signal, voltage=False, placed=False)
    results = [_resample(recording, rate) for recording in recordings]
    return results if many else results[0]


def band_pass(signal: Signals, band: Band) -> Filtered | list[Filtered]:
    r"""Keep a band of frequencies, with no shift in phase.

    The gain is that of fourth-order Butterworth filters run forwards and backwards,

    .. math:: G(f) = \frac{1}{1 + (f_\mathrm{low} / f)^8} \, \frac{1}{1 + (f / f_\mathrm{high})^8},

    well below the Nyquist frequency, and one half at either edge of a wide band. The signal is
    mirrored at its ends. A NaN spreads about five periods of each edge each way.

    Parameters
    ----------
    signal : AnalogSignal, proxy, ChannelView or a collection of trials
        A proxy gives a proxy, and a collection a list.
    band : pair of Quantities
        The low and the high edge. None or 0 Hz for the first gives a low-pass, and None for the
        second a high-pass.

    Returns
    -------
    AnalogSignal, proxy or list

    Examples
    --------
    >>> import neo
    >>> offset = neo.AnalogSignal(np.full((500, 1), 40.0), units="uV", sampling_rate=1 * pq.kHz)
    >>> bool(np.abs(band_pass(offset, [5, 100] * pq.Hz)).max() < 1e-9 * pq.uV)
    True
    """
    recordings, many = open_recordings(signal, voltage=False, placed=False)
    results = [_band_pass(recording, band) for recording in recordings]
    return results if many else results[0]


def _resample(recording: Recording, rate: pq.Quantity) -> Filtered:
    ratio = _ratio(scalar_si(rate, "the new rate", "frequency"), recording.rate)
    up, down = ratio.numerator, ratio.denominator
    stage = samples_of(recording)
    if ratio != 1:
        stage = Convolved(Mirrored(stage, recording.n_samples, odd=True), _windowed_sinc(up, down))
    settings = Settings(rate=rate)
    settings.take("rate")
    new_rate = float(Fraction(recording.rate) * ratio) * pq.Hz
    return filtered_signal(stage, recording, "resample", settings, up=up, down=down, rate=new_rate)


def _ratio(wanted: float, rate: float) -> Fraction:
    if wanted > rate * (1 + 1e-4):
        raise ValueError(
            f"Cannot resample to {wanted:g} Hz: the signal has only {rate:g} Hz. Give a lower rate."
        )
    if wanted < rate / 30_000:
        raise ValueError(f"{wanted:g} Hz is too far below {rate:g} Hz. Resample in two steps.")
    exact = Fraction(min(wanted, rate)) / Fraction(rate)
    simple = exact.limit_denominator(30_000)
    if abs(simple / exact - 1) < 1e-12 and simple.numerator * simple.denominator <= 1_000_000:
        return simple
    candidates = (Fraction(up, round(up / exact)) for up in range(1, 10_001))
    return next(ratio for ratio in candidates if abs(ratio / exact - 1) <= 1e-4)


@lru_cache(maxsize=2)
def _windowed_sinc(up: int, down: int) -> Kernel:
    half = _NEW_SAMPLES_EACH_SIDE * down
    weights = np.sinc(_CUTOFF * np.arange(-half, half + 1) / down)
    weights *= np.kaiser(len(weights), _KAISER_BETA)
    weights[[0, -1]] = 0
    return Kernel(weights, up, down)


def _band_pass(recording: Recording, band: Band) -> Filtered:
    rate = recording.rate
    low, high = _edges(band, rate)
    for edge in filter(None, (low, high)):
        is_low = edge < rate / 4
        require_memory(
            _BYTES_A_SAMPLE_OF_REACH * reach(edge / rate),
            f"A filter with an edge at {edge:.12g} Hz",
            "Raise that edge, or resample the signal first." if is_low else "Lower that edge.",
        )
    build = partial(_butterworth, recording.n_samples, low / rate, high and high / rate)
    revisited = reach(low / rate) * 3 // 2 if low else 0
    own = build(samples_of(recording, revisited=revisited), recording.n_channels)
    stage = Commuting(own, samples_of(recording), build, recording.n_samples, revisited)
    settings = Settings(low=low * pq.Hz if low else None, high=high and high * pq.Hz)
    settings.take("low")
    settings.take("high")
    return filtered_signal(stage, recording, "band_pass", settings)


def _butterworth(
    n_samples: int, low: float, high: float | None, samples: Source, n_channels: int
) -> Source:
    # An odd mirror keeps the slope but shifts the mean, which would make a high-pass ring.
    stage: Source = Mirrored(samples, n_samples, odd=not low)
    if low:
        stage = high_pass(stage, low, n_channels)
    return low_pass(stage, high, n_channels) if high else stage


def _edges(band: Band, rate: float) -> tuple[float, float | None]:
    try:
        first, second = band
    except (TypeError, ValueError):
        raise TypeError(
            f"band must be two frequencies, as in (1 * pq.Hz, 300 * pq.Hz), but got {band!r}."
        ) from None
    low = 0.0 if first is None else scalar_si(first, "band", "frequency", positive=False)
    high = None if second is None else scalar_si(second, "band", "frequency")
    edges = [edge for edge in (low, high) if edge]
    if not edges or low < 0 or max(edges) >= rate / 2 or (high is not None and high <= low):
        raise ValueError(
            f"The band is {first} to {second}. Give a low and then a higher edge, both from 0 to "
            f"below half the sampling rate ({rate / 2:g} Hz)."
        )
    return low, high

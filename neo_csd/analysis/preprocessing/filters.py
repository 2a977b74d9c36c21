"""Zero-phase resampling and band-pass filtering, of signals in memory and of proxies.

Both filters have a finite reach. Any part of the result is computed from that part of the input
and its margins, so chunks give what the whole signal gives.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import quantities as pq
from scipy import fft
from scipy.special import i0

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.results import derived_signal
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import scalar_si

_ORDER = 4
_RING_DOWN = 1e-5
# A Kaiser window for 80 dB, between 0.8 and 1 times the new Nyquist frequency.
_KAISER_BETA, _CUTOFF, _NEW_SAMPLES_EACH_SIDE = 8.0, 0.9, 26
_VALUES_READ, _VALUES_FILTERED = 1 << 24, 1 << 19
_MOST_DIRECT_SUMS = 8


def resample(signal: Any, rate: pq.Quantity) -> Any:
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
    wanted = scalar_si(rate, "the new rate", "frequency")
    recordings, many = open_recordings(signal, voltage=False, placed=False)
    results = []
    for recording in recordings:
        ratio = _ratio(wanted, recording.rate)
        new_rate = float(Fraction(recording.rate) * ratio) * pq.Hz
        step = _Decimator(ratio.numerator, ratio.denominator)
        results.append(_apply(recording, step, "resample", {"rate": rate}, new_rate))
    return results if many else results[0]


def band_pass(signal: Any, band: Any) -> Any:
    r"""Keep a band of frequencies, with no shift in phase.

    The gain is that of fourth-order Butterworth filters run forwards and backwards,

    .. math:: G(f) = \frac{1}{1 + (f_\mathrm{low} / f)^8} \, \frac{1}{1 + (f / f_\mathrm{high})^8},

    well below the Nyquist frequency, and one half at either edge of a wide band. The signal is
    mirrored at its ends. A NaN spreads about five periods of the lowest edge each way.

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
    results = []
    for recording in recordings:
        low, high = _edges(band, recording.rate)
        step = _BandPass(low / recording.rate, high and high / recording.rate)
        require_memory(
            200.0 * step.margin,
            f"A filter with an edge at {low or high:g} Hz",
            "Raise that edge, or resample the signal first.",
        )
        parameters = {"low": low * pq.Hz if low else None, "high": high and high * pq.Hz}
        results.append(_apply(recording, step, "band_pass", parameters, None))
    return results if many else results[0]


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


def _edges(band: Any, rate: float) -> tuple[float, float | None]:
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


@dataclass(frozen=True)
class _Decimator:
    """A windowed sinc, applied as a banded matrix because BLAS is far faster than a convolution."""

    up: int
    down: int
    mirror: Literal["odd"] = "odd"

    @property
    def margin(self) -> int:
        return 0 if self.up == self.down else -(-_NEW_SAMPLES_EACH_SIDE * self.down // self.up)

    def __call__(self, values: np.ndarray, count: int) -> np.ndarray:
        if self.up == self.down:
            return values
        matrix = _sinc_matrix(self)
        result = np.empty((count, values.shape[1]))
        for at in range(0, count, len(matrix)):
            block = values[at * self.down // self.up :][: matrix.shape[1]]
            result[at : at + len(matrix)] = matrix[: count - at, : len(block)] @ block
        return result


@lru_cache(maxsize=2)
def _sinc_matrix(step: _Decimator) -> np.ndarray:
    rows = step.up * max(1, min(24 // step.up, 20_000 // step.down))
    inputs = np.arange((rows - 1) * step.down // step.up + 2 * step.margin + 1) - step.margin
    lags = np.subtract.outer(np.arange(rows) * step.down, inputs * step.up) / step.down
    near = np.abs(lags) < _NEW_SAMPLES_EACH_SIDE
    window = i0(_KAISER_BETA * np.sqrt(1 - (lags[near] / _NEW_SAMPLES_EACH_SIDE) ** 2))
    weights = np.zeros_like(lags)
    weights[near] = np.sinc(_CUTOFF * lags[near]) * window
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class _BandPass:
    """The impulse response of the two-way Butterworth filters, cut where it has rung down."""

    low: float
    high: float | None
    up: int = 1
    down: int = 1

    @property
    def mirror(self) -> Literal["even", "odd"]:
        # An odd mirror keeps the slope but shifts the mean, which would make a high-pass ring.
        return "even" if self.low else "odd"

    @property
    def margin(self) -> int:
        # The slowest pole of a bilinear Butterworth filter, which rings near Nyquist as well.
        damping = math.sin(math.pi / (2 * _ORDER))
        slowest = min(math.sin(2 * math.pi * edge) for edge in (self.low, self.high) if edge)
        return math.ceil(-math.log(_RING_DOWN) / math.atanh(damping * slowest))

    def __call__(self, values: np.ndarray, count: int) -> np.ndarray:
        if count <= _MOST_DIRECT_SUMS:
            kernel = _band_kernel(self)
            return np.array([kernel @ values[at : at + len(kernel)] for at in range(count)])
        size = fft.next_fast_len(len(values), real=True)
        spectra = fft.rfft(values.T, size)
        spectra *= _band_spectrum(self, size)
        return fft.irfft(spectra, size)[:, 2 * self.margin : 2 * self.margin + count].T


@lru_cache(maxsize=2)
def _band_spectrum(step: _BandPass, size: int) -> np.ndarray:
    return fft.rfft(_band_kernel(step), size)


@lru_cache(maxsize=2)
def _band_kernel(step: _BandPass) -> np.ndarray:
    fine = fft.next_fast_len(8 * step.margin, real=True)
    warped = np.tan(np.pi * fft.rfftfreq(fine))
    gain = np.ones_like(warped)
    if step.low:
        gain -= 1 / (1 + (warped / math.tan(math.pi * step.low)) ** (2 * _ORDER))
    if step.high:
        gain /= 1 + (warped / math.tan(math.pi * step.high)) ** (2 * _ORDER)
    kernel = np.roll(fft.irfft(gain, fine), step.margin)[: 2 * step.margin + 1]
    # Cutting the tails must not let an offset through.
    return kernel + (gain[0] - kernel.sum()) / len(kernel)


@dataclass(frozen=True, eq=False)
class _Filtered:
    """The source of a filtered signal, which works in blocks of bounded size."""

    recording: Recording
    step: _Decimator | _BandPass
    dtype: np.dtype

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        up, down, margin = self.step.up, self.step.down, self.step.margin
        result = np.empty((stop - start, len(channels)), self.dtype)
        inputs = max(min(_VALUES_READ // len(channels), 1 << 18) - 2 * margin, 4 * margin)
        length = up * max(1, inputs // down)
        for at in range(start - start % up, stop, length):
            count = min(length, stop - at)
            first = at * down // up - margin
            last = (at + count - 1) * down // up + margin + 1
            rows, skipped = slice(max(at - start, 0), at + count - start), max(start - at, 0)
            for read in _groups(len(channels), _VALUES_READ // (last - first)):
                stored = self._read(first, last, channels[read])
                if isinstance(self.step, _BandPass):
                    stored = _channel_by_channel(stored)
                for part in _groups(stored.shape[1], max(_VALUES_FILTERED // len(stored), 4)):
                    filtered = self._filter(stored[:, part], first, last, count)
                    result[rows, read][:, part] = filtered[skipped:]
        return result

    def _read(self, first: int, last: int, channels: np.ndarray) -> np.ndarray:
        recording = self.recording
        first, last = max(first, 0), min(last, recording.n_samples)
        if isinstance(recording.signal, LazySignal):
            columns = channels if recording.columns is None else recording.columns[channels]
            return recording.signal.read_samples(first, last, columns)
        step = max(1, _VALUES_FILTERED // recording.n_channels)
        starts = range(first, last, step)
        return np.vstack([recording.read(at, min(at + step, last))[:, channels] for at in starts])

    def _filter(self, stored: np.ndarray, first: int, last: int, count: int) -> np.ndarray:
        margin = self.step.margin
        values = stored.astype(float)
        bad = ~np.isfinite(stored)
        has_gaps = bad.any()
        if has_gaps:
            values[bad] = 0
        # Whole margins are mirrored, so that a short signal is continued alike for every chunk.
        before = margin if first < 0 else 0
        after = margin if last > self.recording.n_samples else 0
        if len(values) == self.recording.n_samples:
            before = after = margin
        needed = slice(before + min(first, 0), before + min(first, 0) + last - first)
        ends = [(before, after), (0, 0)]
        if before or after:
            values = np.pad(values, ends, "reflect", reflect_type=self.step.mirror)
        filtered = self.step(values[needed], count)
        if has_gaps:
            seen = np.pad(np.cumsum(np.pad(bad, ends, "reflect")[needed], axis=0), [(1, 0), (0, 0)])
            begin = np.arange(count) * self.step.down // self.step.up
            filtered[seen[begin + 2 * margin + 1] > seen[begin]] = np.nan
        return filtered


def _channel_by_channel(values: np.ndarray) -> np.ndarray:
    """Lay values out as the FFT reads them, in tiles that stay in the processor's cache."""
    laid_out = np.empty_like(values, order="F")
    for rows in _groups(len(values), 256):
        laid_out[rows] = values[rows]
    return laid_out


def _groups(count: int, most: int) -> list[slice]:
    size = max(most, 1)
    return [slice(at, at + size) for at in range(0, count, size)]


def _apply(
    recording: Recording,
    step: _Decimator | _BandPass,
    method: str,
    parameters: dict[str, Any],
    rate: pq.Quantity | None,
) -> Any:
    dtype = np.dtype(result_dtype(recording.read(0, 1).dtype))
    n_samples = (recording.n_samples - 1) * step.up // step.down + 1
    source = _Filtered(recording, step, dtype)
    values = source(0, 0 if recording.is_lazy else n_samples, np.arange(recording.n_channels))
    result = derived_signal(values, recording, method, parameters, sampling_rate=rate)
    return LazySignal(source, n_samples, result) if recording.is_lazy else result

"""What happens to a potential in time: the recording's filter, then reduction to a coarser step.

The data and the forward model pass through the same reduction, so it biases nothing, not even at
the ends of the recording where its window is cut short.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft, sparse
from scipy.special import erf, i0

# A Kaiser-windowed sinc, in units of the coarse step: 70 dB down from the new Nyquist frequency on.
_HALF_SPAN = 8
_CUTOFF = 0.36
_KAISER_SHAPE = 7.0

_MODEL_POINTS_PER_STEP = 8
_VALUES_PER_READ = 2**21
_LARGEST_MISSING_SHARE = 0.1


@dataclass(frozen=True)
class RecordingFilter:
    """A Butterworth filter that the recording has been through; its corners are in Hz."""

    highpass: float | None
    lowpass: float | None
    order: int
    zero_phase: bool

    def _design(self) -> tuple[np.ndarray, np.ndarray, float]:
        corners = [corner for corner in (self.highpass, self.lowpass) if corner is not None]
        kind = "bandpass" if len(corners) == 2 else "highpass" if self.highpass else "lowpass"
        # SciPy loads its signal module, which is slow to import, only when it is named.
        return scipy.signal.butter(
            self.order, 2 * np.pi * np.squeeze(corners), kind, analog=True, output="zpk"
        )

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the complex gain at each frequency."""
        gain = scipy.signal.freqs_zpk(*self._design(), worN=2 * np.pi * frequencies)[1]
        return np.abs(gain) ** 2 if self.zero_phase else gain

    @property
    def memory(self) -> float:
        """The filter's longest time constant."""
        return float(1 / np.abs(self._design()[1].real).min())


def _window(lags: np.ndarray) -> np.ndarray:
    inside = np.clip(1 - (lags / _HALF_SPAN) ** 2, 0, None)
    return np.sinc(2 * _CUTOFF * lags) * i0(_KAISER_SHAPE * np.sqrt(inside)) * (inside > 0)


def reduce_samples(
    read: Callable[[int, int], np.ndarray], shape: tuple[int, int], factor: int, steps: range
) -> np.ndarray:
    """Low-pass a recording of ``shape`` and keep the samples ``factor * steps``, a part at a time.

    Missing samples are bridged; a result that leans on them noticeably is NaN.
    """
    n_samples, n_channels = shape
    if factor == 1:
        values = np.array(read(steps.start, steps.stop), dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    # Block b, the samples from b * factor on, adds phases[p] @ block to step b + _HALF_SPAN - p.
    phases = _window(np.arange(-_HALF_SPAN * factor, _HALF_SPAN * factor) / factor)
    phases = phases.reshape(2 * _HALF_SPAN, factor)
    first = max(steps.start - _HALF_SPAN, 0)
    last = min(steps.stop + _HALF_SPAN - 1, -(-n_samples // factor))
    sums, missing = np.zeros((2, last - first + 2 * _HALF_SPAN, n_channels))
    totals = np.zeros((len(sums), 1))

    def add(target: np.ndarray, weights: np.ndarray, samples: np.ndarray, block: int) -> None:
        parts = weights @ samples
        for phase in range(len(weights)):
            row = block - first + 2 * _HALF_SPAN - phase
            target[row : row + len(parts)] += parts[:, phase]

    for start, stop in _reads(first * factor, min(last * factor, n_samples), factor, n_channels):
        block, offset = divmod(start, factor)
        width = min(factor, stop - start)
        weights = phases[:, offset : offset + width]
        samples = np.asarray(read(start, stop), dtype=float)
        if not np.isfinite(samples.sum()):
            gaps = ~np.isfinite(samples)
            samples = _bridge(samples, gaps)
            add(missing, np.abs(weights), gaps.reshape(-1, width, n_channels).astype(float), block)
        add(sums, weights, samples.reshape(-1, width, n_channels), block)
        add(totals, weights, np.ones(((stop - start) // width, width, 1)), block)

    kept = slice(steps.start - first + _HALF_SPAN, steps.stop - first + _HALF_SPAN)
    values = sums[kept] / totals[kept]
    values[missing[kept] > _LARGEST_MISSING_SHARE * totals[kept]] = np.nan
    return values


def _reads(start: int, stop: int, factor: int, n_channels: int) -> list[tuple[int, int]]:
    """Split samples into reads that are whole blocks of ``factor``, or lie within one block."""
    most = max(_VALUES_PER_READ // n_channels, 1)
    reads = []
    while start < stop:
        size = min(most, stop - start)
        whole = size >= factor and start % factor == 0
        size = size - size % factor if whole else min(size, factor - start % factor)
        reads.append((start, start + size))
        start += size
    return reads


def _bridge(samples: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    bridged = np.where(gaps, 0.0, samples)
    for channel in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        absent, present = np.flatnonzero(gaps[:, channel]), np.flatnonzero(~gaps[:, channel])
        bridged[absent, channel] = np.interp(absent, present, samples[present, channel])
    return bridged


class Sampling:
    """The linear map from a potential at ``times`` to the reduced samples ``steps``.

    Times count from the recording's first sample.
    """

    def __init__(
        self,
        n_samples: int,
        rate: float,
        factor: int,
        steps: range,
        recording_filter: RecordingFilter | None = None,
    ) -> None:
        # Points stand for equal stretches of the samples that the reduction reads. Up to
        # _MODEL_POINTS_PER_STEP they are the samples themselves.
        margin = _HALF_SPAN * factor if factor > 1 else 0
        start = max(steps.start * factor - margin, 0)
        stop = min((steps.stop - 1) * factor + margin + 1, n_samples)
        count = int(np.ceil((stop - start) * min(1, _MODEL_POINTS_PER_STEP / factor)))
        spacing = (stop - start) / count

        padding = 0
        if recording_filter is not None:
            settling = min(12 * recording_filter.memory * rate, 4 * (stop - start))
            padding = 2 * int(np.ceil(max(settling, 20 * factor) / spacing))
            total = fft.next_fast_len(count + 2 * padding, real=True)
            self._gain = recording_filter.response(fft.rfftfreq(total, spacing / rate))
            # The transform is periodic, so the outer half of the padding fades out.
            from_end = np.minimum(np.arange(total), np.arange(total)[::-1])
            self._fade = (1 + erf(16 * from_end / padding - 4)) / 2
        else:
            total = count
        self._filtered = recording_filter is not None
        points = start - 0.5 + (np.arange(total) - padding + 0.5) * spacing
        self.times = points / rate

        centres = np.array(steps) * factor
        nearest = np.rint((centres - points[0]) / spacing).astype(int)
        span = int(np.ceil(margin / spacing))
        columns = nearest[:, None] + np.arange(-span, span + 1)
        recorded = (columns >= padding) & (columns < padding + count)
        columns = np.clip(columns, 0, total - 1)
        weights = _window((points[columns] - centres[:, None]) / factor) * recorded
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(centres)), columns.shape[1])
        self._reduction = sparse.csr_matrix(
            (weights.ravel(), (rows, columns.ravel())), shape=(len(centres), total)
        )

    def __call__(self, courses: sparse.csr_matrix) -> np.ndarray:
        """Filter and reduce time courses, one a column."""
        if not self._filtered:
            return (self._reduction @ courses).toarray()
        by_column = courses.T.tocsr()
        used = np.flatnonzero(np.diff(by_column.indptr))
        reduced = np.zeros((self._reduction.shape[0], courses.shape[1]))
        for part in np.array_split(used, 1 + len(used) * len(self.times) // _VALUES_PER_READ):
            spectra = fft.rfft(by_column[part].toarray() * self._fade) * self._gain
            reduced[:, part] = self._reduction @ fft.irfft(spectra, len(self.times)).T
        return reduced

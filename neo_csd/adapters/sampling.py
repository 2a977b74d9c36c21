"""The samples that stand for a recording: to fit an operator on, and to recognise it by."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import Recording
from neo_csd.chunks import release_free_memory
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.units import factor, unit_name

_FIT_VALUES = 2**23
_FEWEST_FIT_SAMPLES = 2**14
_MOST_FIT_SAMPLES = 2**17
_TRIAL_VALUES = 2**24
_FEWEST_TRIAL_SAMPLES = 128
_FIT_WINDOWS = 32
_WHOLLY_SUMMED_VALUES = 2**21
_PRINT_WINDOWS = 16
_PRINT_WINDOW_SAMPLES = 4

# A Recording lives for one call, in which both the fit and the result ask for its fingerprint.
_marks: WeakKeyDictionary[Recording, bytes] = WeakKeyDictionary()


def fit_potentials(recordings: list[Recording]) -> pq.Quantity:
    """Join all samples of short recordings, or even windows over long ones, lazy or not."""
    units = recordings[0].units
    n_channels = recordings[0].n_channels
    budget = int(np.clip(_FIT_VALUES // n_channels, _FEWEST_FIT_SAMPLES, _MOST_FIT_SAMPLES))
    ends = np.cumsum([recording.n_samples for recording in recordings])
    windows = _windows(int(ends[-1]), _FIT_WINDOWS, budget // _FIT_WINDOWS)
    parts = []
    for recording, end in zip(recordings, ends.tolist(), strict=True):
        begin = end - recording.n_samples
        scale = factor(recording.units, units)
        own = [(max(at - begin, 0), to - begin) for at, to in windows if at < end and to > begin]
        parts += [part if scale == 1 else part * scale for part in recording.read_windows(own)]
    if len(parts) == 1:
        return pq.Quantity(parts[0], units)
    values = np.concatenate(parts)
    if recordings[0].is_lazy:
        parts.clear()
        release_free_memory()
    return pq.Quantity(values, units)


def trial_potentials(recordings: list[Recording]) -> pq.Quantity | None:
    """Stack equally long trials as (trials, time, channels), thinned in time if they are large."""
    first = recordings[0]
    if len(recordings) < 2 or any(other.n_samples != first.n_samples for other in recordings):
        return None
    wanted = max(_TRIAL_VALUES // (len(recordings) * first.n_channels), _FEWEST_TRIAL_SAMPLES)
    parts = []
    for recording in recordings:
        values, scale = fit_potentials([recording]).magnitude, factor(recording.units, first.units)
        values = values[:: -(-len(values) // wanted)]
        parts.append(np.array(values) if scale == 1 else values * scale)
    return pq.Quantity(np.stack(parts), first.units)


def fingerprint(recordings: list[Recording]) -> str:
    """Digest the shape, unit and spread samples; every sample too, where there are few."""
    digest = hashlib.blake2b(digest_size=12)
    for recording in recordings:
        if recording not in _marks:
            _marks[recording] = _mark(recording)
        digest.update(_marks[recording])
    return digest.hexdigest()


def _mark(recording: Recording) -> bytes:
    shape = (recording.n_samples, recording.n_channels)
    mark = f"{shape} {unit_name(recording.units)}".encode()
    windows = _windows(shape[0], _PRINT_WINDOWS, _PRINT_WINDOW_SAMPLES)
    if shape[0] * shape[1] <= _WHOLLY_SUMMED_VALUES:
        values = _as_result_floats(recording.read())
        mark += values.view(f"u{values.itemsize}").sum(dtype=np.uint64).tobytes()
        parts = [values[start:stop] for start, stop in windows]
    else:
        parts = list(map(_as_result_floats, recording.read_windows(windows)))
    return mark + np.concatenate(parts).tobytes()


def _as_result_floats(values: np.ndarray) -> np.ndarray:
    return values.astype(result_dtype(values.dtype), copy=False)


def _windows(n_samples: int, count: int, length: int) -> list[tuple[int, int]]:
    if n_samples <= count * length:
        return [(0, n_samples)]
    starts = [(n_samples - length) * number // (count - 1) for number in range(count)]
    return [(start, start + length) for start in starts]

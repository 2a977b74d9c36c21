import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.io.recordings.sources import InMemory
from neo_csd.io.recordings.timeline import Timeline

RATE, CLOCK = 30_000, 1e9


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    length=st.sampled_from([1, 7, 512]),
    drift=st.sampled_from([0, 5e-5, -5e-5]),
    gaps=st.dictionaries(st.integers(1, 299), st.integers(1, 60) | st.floats(0.7, 1e5), max_size=8),
    at_once=st.sampled_from([13, 300]),
)
def test_every_sample_is_kept_once_and_at_its_time(length, drift, gaps, at_once):
    lost = np.cumsum([gaps.get(packet, 0) for packet in range(300)])
    seconds = ((np.arange(300) * length + lost)[:, None] + np.arange(length)) / RATE * (1 + drift)
    timeline = Timeline(np.array([RATE]), CLOCK)
    for part in np.array_split(np.round(seconds[:, 0] * CLOCK).astype(np.int64), 300 // at_once):
        timeline.add(np.zeros_like(part), part, np.full_like(part, length))
    stored, only = InMemory(np.arange(seconds.size)[:, None]), np.zeros(1, int)
    segments = [stretch.segment(stored, only) for stretch in timeline.stretches(0, fill=1e-3)]
    values = np.concatenate([s.source(0, s.n_samples, only)[:, 0] for s in segments])
    times = np.concatenate([s.t_start + np.arange(s.n_samples) / s.rate for s in segments])
    assert_array_equal(values[~np.isnan(values)], np.arange(seconds.size))
    assert_allclose(times[~np.isnan(values)], seconds.ravel(), rtol=0, atol=0.55 / RATE)
    assert len(segments) <= 1 + len(gaps)

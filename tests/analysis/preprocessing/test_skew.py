import pickle

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.analysis.preprocessing.filters import resample
from neo_csd.analysis.preprocessing.skew import align_samples
from tests.analysis.preprocessing.signals import NEUROPIXELS_TURNS, in_chunks, lazy, signal_of


def sampled_in_turns(frequency, n_samples=500):
    delays = NEUROPIXELS_TURNS[:48] / 2500
    times = np.arange(n_samples)[:, None] / 2500 + delays
    signal = signal_of(np.sin(2 * np.pi * frequency * times + 1), 2500)
    signal.array_annotations["sample_delay"] = 1e3 * delays * pq.ms
    return signal


@pytest.mark.parametrize("frequency", [0, 50, 400, 1000])
def test_every_channel_gets_the_value_at_the_nominal_time(frequency):
    signal = sampled_in_turns(frequency)
    error = align_samples(signal).magnitude - signal.magnitude[:, :1]
    assert np.abs(error[16:-16]).max() < 1e-4


@pytest.mark.parametrize("step", [lambda x: x, lambda x: resample(x, 1250 * pq.Hz)])
def test_stripes_fall_under_one_per_cent_with_the_ends_counted(step):
    signal = step(sampled_in_turns(50, 1250))
    before, after = (np.diff(x.magnitude, 2, axis=1).std() for x in (signal, align_samples(signal)))
    assert after < 0.01 * before


def test_it_is_recorded_and_not_done_twice():
    signal = sampled_in_turns(50)
    once = align_samples(lazy(signal))
    assert get_provenance(once)["method"] == "align_samples"
    np.testing.assert_array_equal(align_samples(once).load().magnitude, once.load().magnitude)
    assert signal.array_annotations["sample_delay"].max() > 0.36 * pq.ms
    assert [each.shape for each in align_samples([signal, signal[:3]])] == [(500, 48), (3, 48)]


@settings(max_examples=25)
@given(st.integers(1, 400), st.integers(10, 100))
def test_chunks_equal_the_whole(n_samples, chunk):
    values = np.random.default_rng(0).normal(size=(n_samples, 4))
    values[n_samples // 2, 1] = np.nan
    signal, delays = signal_of(values, 1000), [0.3, -1.4, 0, 0.3] * pq.ms
    proxy = pickle.loads(pickle.dumps(align_samples(lazy(signal), delays)))
    whole = align_samples(signal, delays).magnitude
    assert np.isfinite(whole[:, [0, 2, 3]]).all()
    np.testing.assert_allclose(in_chunks(proxy, chunk, [3, 2, 1]), whole[:, :0:-1], atol=1e-12)


@pytest.mark.parametrize(
    ("delays", "error", "message"),
    [
        (None, ValueError, "no array annotation 'sample_delay'"),
        ([0, 1e-4], TypeError, "needs a unit"),
        ([0, 0.1, 0.2] * pq.ms, ValueError, "each of the 2 channels"),
        ([0, 0.3] * pq.s, ValueError, "Check its unit"),
    ],
)
def test_refusals(delays, error, message):
    with pytest.raises(error, match=message):
        align_samples(signal_of(np.ones((50, 2)), 1000), delays)

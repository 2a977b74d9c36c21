import pickle

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import get_coordinates, with_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.analysis.preprocessing import butterworth, stages
from neo_csd.analysis.preprocessing.filters import band_pass, resample
from tests.analysis.preprocessing.signals import lazy, signal_of, tones


@pytest.mark.parametrize(
    ("old", "new"), [(30000, 1000), (2500, 1000), (24414.0625, 1000), (2500.0325, 500), (1000, 999)]
)
def test_resampled_tones_keep_amplitude_and_phase(old, new):
    frequencies = [0, 7, 0.4 * new]
    result = resample(signal_of(tones(np.arange(int(old)) / old, frequencies), old), new * pq.Hz)
    assert float(result.sampling_rate) == pytest.approx(new, rel=1e-4)
    assert result.t_start == 2 * pq.s
    expected = tones(result.times.rescale("s").magnitude - 2, frequencies)
    np.testing.assert_allclose(result.magnitude[26:-26], expected[26:-26], atol=1e-4)


def test_nothing_aliases():
    values = tones(np.arange(15000) / 30000, [500, 510, 990, 4321, 14000])
    assert np.abs(resample(signal_of(values, 30000), 1 * pq.kHz).magnitude[26:-26]).max() < 1e-4


def test_a_ramp_is_resampled_exactly_up_to_its_ends():
    result = resample(signal_of(np.arange(1000.0), 1000), 100 * pq.Hz)
    np.testing.assert_allclose(result.magnitude[:, 0], np.arange(0, 1000, 10), atol=1e-9)


@pytest.mark.parametrize("band", [(5, 100), (None, 40), (20, None), (0, 490), (4, 8), (40, 45)])
def test_band_pass_equals_two_way_butterworth_filters(band):
    values = np.random.default_rng(0).normal(size=(6000, 2))
    expected = values
    for edge, kind in zip(band, ["highpass", "lowpass"], strict=True):
        if edge:
            expected = sosfiltfilt(butter(4, edge, kind, fs=1000, output="sos"), expected, axis=0)
    edges = [None if edge is None else edge * pq.Hz for edge in band]
    result = band_pass(signal_of(values, 1000), edges).magnitude
    np.testing.assert_allclose(result[1500:-1500], expected[1500:-1500], atol=2e-5)


STEPS = [
    lambda signal: resample(signal, 400 * pq.Hz),
    lambda signal: resample(signal, 100 * pq.Hz),
    lambda signal: resample(signal, 1000 * pq.Hz),
    lambda signal: band_pass(signal, [20, 200] * pq.Hz),
    lambda signal: band_pass(signal, [2, 30] * pq.Hz),
    lambda signal: band_pass(resample(signal, 500 * pq.Hz), [0, 50] * pq.Hz),
]


@settings(max_examples=60)
@given(st.sampled_from(STEPS), st.integers(1, 1500), st.integers(1, 300), st.booleans())
def test_chunks_equal_the_whole(step, n_samples, chunk, with_nan):
    values = np.random.default_rng(1).normal(size=(n_samples, 3))
    values[n_samples // 3, 2] = np.nan if with_nan else 0
    signal = signal_of(values, 1000)
    whole, proxy = step(signal).magnitude, pickle.loads(pickle.dumps(step(lazy(signal))))
    assert proxy.shape == whole.shape
    starts = range(0, len(whole), max(chunk, len(whole) // 20))
    parts = [proxy.read_samples(a, min(a + starts.step, len(whole)), [2, 0]) for a in starts]
    np.testing.assert_allclose(np.vstack(parts), whole[:, [2, 0]], atol=1e-10)


@pytest.mark.parametrize("step", STEPS)
def test_the_size_of_the_working_blocks_makes_no_difference(step, monkeypatch):
    signal = signal_of(np.random.default_rng(2).normal(size=(9000, 11)), 1000)
    expected = step(signal).magnitude
    monkeypatch.setattr(stages, "BLOCK_VALUES", 4000)
    monkeypatch.setattr(butterworth, "BLOCK_VALUES", 500)
    np.testing.assert_allclose(step(signal).magnitude, expected, atol=1e-10)


@pytest.mark.parametrize("band", [(1, 300), (0.3, 20)])
def test_a_low_edge_computed_at_a_low_rate_is_the_plain_filter_in_single_precision(band):
    random = np.random.default_rng(3)
    values = 900 + np.cumsum(random.normal(size=(120_000, 2)), axis=0)
    values = (values + 50 * random.normal(size=values.shape)).astype("float32")
    expected = values.astype(float)
    for edge, kind in zip(band, ["highpass", "lowpass"], strict=True):
        expected = sosfiltfilt(butter(4, edge, kind, fs=2500, output="sos"), expected, axis=0)
    error = band_pass(signal_of(values, 2500), band * pq.Hz).magnitude - expected
    assert error[50_000:-50_000].std() < 3e-5 * expected[50_000:-50_000].std()


def test_consecutive_chunks_do_not_read_their_margins_again():
    rows = []

    def source(start, stop, channels):
        rows.append(stop - start)
        return np.zeros((stop - start, len(channels)), "float32")

    template = signal_of(np.empty((0, 32), "float32"), 2500)
    proxy = band_pass(LazySignal(source, 500_000, template), [1, 300] * pq.Hz)
    rows.clear()
    for start in range(100_000, 300_000, 2000):
        proxy.read_samples(start, start + 2000)
    assert sum(rows) < 2.6 * 200_000


@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize("length", [2, 7])
def test_a_mirror_repeats_as_far_as_it_is_read(odd, length):
    values = np.random.default_rng(4).normal(size=(length, 1))
    expected = values[:, 0]
    for _ in range(4):
        expected = np.pad(expected, length - 1, "reflect", reflect_type="odd" if odd else "even")
    mirrored = stages.Mirrored(lambda start, stop, _: values[start:stop], length, odd)
    start = -4 * (length - 1)
    np.testing.assert_allclose(mirrored(start, start + len(expected), [0])[:, 0], expected)


def test_a_nan_reaches_only_its_neighbourhood_on_its_channel():
    values = np.ones((5000, 2))
    values[2500, 0] = np.nan
    result = resample(signal_of(values, 1000), 100 * pq.Hz).magnitude
    assert np.flatnonzero(np.isnan(result[:, 0])).tolist() == list(range(224, 277))
    np.testing.assert_allclose(result[~np.isnan(result)], 1)
    assert np.isnan(values[2500, 0])


def test_steps_are_recorded_and_the_metadata_kept():
    signal = with_coordinates(signal_of(np.ones((900, 2), "int16"), 3000), [0, 50] * pq.um)
    result = band_pass(resample(lazy(signal), 1 * pq.kHz), (None, 100 * pq.Hz)).load()
    record = get_provenance(result)
    assert [record["steps"][0]["method"], record["method"]] == ["resample", "band_pass"]
    assert record["parameters"]["high"]["value"] == 100
    assert result.dtype == np.float32
    np.testing.assert_array_equal(get_coordinates(result)[:, 0], [0, 50])
    assert len(resample([signal, signal], 1 * pq.kHz)) == 2


@pytest.mark.parametrize(
    ("step", "value", "error", "message"),
    [
        (resample, 500, TypeError, "needs a unit"),
        (resample, 2 * pq.kHz, ValueError, "only 1000 Hz"),
        (band_pass, 5 * pq.Hz, TypeError, "two frequencies"),
        (band_pass, (1, 100), TypeError, "needs a unit"),
        (band_pass, [100, 10] * pq.Hz, ValueError, "higher edge"),
        (band_pass, [10, 500] * pq.Hz, ValueError, r"\(500 Hz\)"),
        (band_pass, (None, None), ValueError, "higher edge"),
        (band_pass, [1e-9, 10] * pq.Hz, ValueError, "Raise that edge"),
    ],
)
def test_bad_parameters(step, value, error, message):
    with pytest.raises(error, match=message):
        step(signal_of(np.ones((50, 2)), 1000), value)

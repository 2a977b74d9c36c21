import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, sparse

from neo_csd.estimators.wave.model import sampling as wave_sampling
from neo_csd.estimators.wave.model.sampling import RecordingFilter, Sampling, reduce_samples


def reduced(values, factor, steps=None):
    steps = steps or range(-(-len(values) // factor))
    return reduce_samples(lambda a, b: values[a:b], values.shape, factor, steps)


@pytest.mark.parametrize("frequency", [0.5, 0.55, 0.99, 1.0, 2.02, 49.0])
def test_nothing_above_the_new_nyquist_frequency_aliases(frequency):
    tone = np.cos(2 * np.pi * frequency * np.arange(6000) / 100)[:, None]
    assert np.abs(reduced(tone, 100)[8:-8]).max() < 1e-3


def test_slow_signals_keep_their_size_and_timing():
    tone = np.sin(2 * np.pi * 0.15 * np.arange(6000) / 100)[:, None]
    np.testing.assert_allclose(reduced(tone, 100)[8:-8], tone[::100][8:-8], atol=1e-3)


@given(st.integers(1, 40), st.integers(200, 900), st.integers(3, 500))
def test_result_depends_on_neither_read_size_nor_range(factor, n_samples, per_read):
    values = np.random.default_rng(0).standard_normal((n_samples, 2))
    whole = reduced(values, factor)
    steps = range(len(whole) // 2, len(whole) - 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wave_sampling, "_VALUES_PER_READ", per_read)
        np.testing.assert_allclose(reduced(values, factor, steps), whole[steps], atol=1e-12)


@pytest.mark.parametrize("factor", [1, 3, 100])
@pytest.mark.parametrize("order", [None, 1, 3])
@pytest.mark.parametrize("zero_phase", [False, True])
def test_the_model_sees_what_the_data_see_up_to_the_ends(factor, order, zero_phase):
    def course(times):
        return 1 / (1 + ((times - 25) / 8) ** 2)

    rate, n_samples = 100.0, 4037
    long = course(np.arange(-30_000, 30_000) / rate)
    recording_filter = None
    if order:
        recording_filter = RecordingFilter(0.1, 2.0, order, zero_phase)
        sections = signal.butter(order, [0.1, 2.0], "bandpass", fs=rate, output="sos")
        long = (signal.sosfiltfilt if zero_phase else signal.sosfilt)(sections, long)
    data = reduced(long[30_000 : 30_000 + n_samples, None], factor)
    sampling = Sampling(n_samples, rate, factor, range(len(data)), recording_filter)
    model = sampling(sparse.csr_matrix(course(sampling.times)[:, None]))
    np.testing.assert_allclose(model, data, atol=3e-3 * np.abs(data).max())


def test_a_lost_sample_is_bridged_and_a_long_gap_is_left_out():
    values = np.outer(np.arange(8000.0), [1, 2])
    damaged = values.copy()
    damaged[1000, 0] = np.inf
    damaged[4000:4300, 1] = np.nan
    found, expected = reduced(damaged, 100), reduced(values, 100)
    lost = np.isnan(found)
    assert lost[40:43, 1].all()
    assert lost.sum() < 12
    np.testing.assert_allclose(found[~lost], expected[~lost])

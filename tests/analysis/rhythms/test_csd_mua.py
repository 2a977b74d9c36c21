import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.analysis.rhythms.csd_mua import csd_mua_coherence
from tests.analysis.ongoing_signals import as_trials, known_process, signal

CSD = "uA/mm**3"
EPOCH = 200 * pq.ms


def joined(values, **keywords):
    return signal(values.reshape(-1, values.shape[-1]), **keywords)


def test_the_criterion_finds_the_order_and_no_row_spans_two_trials():
    x, y, truth = known_process(np.random.default_rng(0), 3000, n_samples=10)
    csd, mua = joined(1e-9 * x, units=CSD), joined(1e6 * y)
    result = csd_mua_coherence(
        csd, mua, [0.5, 10, 100] * pq.Hz, criterion="bic", epoch_length=0.05 * pq.s
    )
    assert list(result.orders) == [2]
    assert_allclose(result.coherence[:, 0], truth(result.frequencies.magnitude), atol=0.02)
    assert list(csd_mua_coherence(csd, mua, order=1, epoch_length=0.05 * pq.s).orders) == [1]


def test_multitaper_matches_the_closed_form_and_has_no_bias():
    rng = np.random.default_rng(0)
    x, y, truth = known_process(rng, 400, n_samples=200)
    keywords = {"method": "multitaper", "epoch_length": 1 * pq.s}
    result = csd_mua_coherence(joined(x, units=CSD), joined(y), **keywords)
    assert_allclose(result.coherence[:, 0], truth(result.frequencies.magnitude), atol=0.06)
    x, y = rng.normal(size=(2, 400, 30))
    assert abs(csd_mua_coherence(signal(x), signal(y), **keywords).coherence.mean()) < 0.015


def test_centring_removes_what_it_says():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300, 40, 1))
    evoked = 3 * np.sin(2 * np.pi * np.arange(40) / 20)[:, None]
    offsets = 30 * rng.normal(size=(300, 1, 1))
    for shared, centre, hertz in [(evoked, "evoked", 10), (offsets, "trial", 5)]:
        data = joined(x + shared), joined(y + shared), hertz * pq.Hz
        keywords = {"method": "multitaper", "epoch_length": EPOCH}
        assert csd_mua_coherence(*data, **keywords).coherence.item() > 0.5
        assert csd_mua_coherence(*data, centre=centre, **keywords).coherence.item() < 0.02


@pytest.mark.parametrize("staggered", [False, True])
def test_channels_pair_by_place(staggered):
    rng = np.random.default_rng(0)
    depths = np.arange(6) * 100.0
    places = np.column_stack([[0, 30, 30, 0, 0, 30], depths]) if staggered else depths
    lfp = rng.normal(size=(8000, 6))
    csd = estimate_csd(signal(lfp, depths=places * pq.um), method="standard", ends="drop")
    firing = rng.normal(size=(8000, 6))
    firing[:, 2] += csd.magnitude[:, 1] / csd.magnitude[:, 1].std()
    mua = signal(firing[:, ::-1], depths=places[::-1] * pq.um)
    result = csd_mua_coherence(csd, mua, epoch_length=EPOCH)
    assert_array_equal(result.channels, [1, 2, 3, 4])
    assert_allclose(result.coherence.mean(axis=0), [0, 0, 0.5, 0], atol=0.04)


@pytest.mark.parametrize("method", ["autoregressive", "multitaper"])
def test_gaps_flat_channels_and_copies(method):
    x = np.random.default_rng(0).normal(size=(2000, 2))
    y = x * [2, 0]
    y[50, 0] = np.nan
    bare = neo.AnalogSignal(y, units="uV", sampling_rate=200 * pq.Hz)
    with pytest.warns(UserWarning, match="1 of 50 epochs|flat at channels 1") as caught:
        result = csd_mua_coherence(signal(x), bare, method=method, epoch_length=EPOCH)
    assert len(caught) == 2
    assert_allclose(result.coherence, np.tile([1, np.nan], (76, 1)), atol=1e-4)


def test_refusals():
    values = np.random.default_rng(0).normal(size=(10, 40, 2))
    trials = as_trials(values)
    for mua, keywords, message in [
        (as_trials(values, rate=100), {}, "and the MUA at 100 Hz"),
        (as_trials(values[:9]), {}, "10 trials of 40 samples and the MUA 9"),
        (as_trials(values, t_start=1), {}, "cut both at the same times"),
        (as_trials(values, depths=[5, 6] * pq.mm), {}, "no MUA channel lies at a point"),
        (trials, {"frequencies": 150 * pq.Hz}, "above the Nyquist"),
        (trials, {"order": 39}, "too few for a model of order 39"),
        (trials, {"order": 2, "criterion": "aic"}, "leave them or order out"),
        (trials, {"method": "multitaper", "order": 2}, "does not use order"),
        (trials, {"method": "multitaper", "time_bandwidth": 30}, "under 20"),
    ]:
        with pytest.raises(ValueError, match=message):
            csd_mua_coherence(trials, mua, **keywords)

import pickle

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from neo_csd.adapters.provenance.record import decode_parameters, get_provenance
from neo_csd.analysis.preprocessing.mains import remove_mains
from tests.analysis.preprocessing.signals import hum, in_chunks, lazy, response, signal_of


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def cleaned(values, frequency="auto", rate=1000):
    return remove_mains(signal_of(values, rate), frequency).magnitude


@pytest.mark.parametrize("nominal", [50, 60])
def test_wandering_hum_goes_up_to_the_ends_and_is_recorded(nominal):
    times = np.arange(12_345) / 1000
    added = hum(len(times), nominal + 0.15 * np.sin(times / 3))
    added *= 1 + 0.2 * np.sin(times / 2)[:, None]
    clean = 500 + response(len(times)) + noise(added.shape)
    result = remove_mains(signal_of(clean + added, 1000))
    left = result.magnitude - clean
    assert left.std() < 0.01 * added.std()
    assert left[[*range(100), *range(-100, 0)]].std() < 0.03 * added.std()
    record = get_provenance(result)
    assert record["method"] == "remove_mains"
    assert decode_parameters(record) == {"frequency": nominal * pq.Hz, "harmonics": [1, 3, 4]}
    assert record["parameters"]["frequency"]["origin"] == "chosen"


@pytest.mark.parametrize("n_samples", [150, 300, 5000])
@pytest.mark.parametrize("size", [0, 1])
def test_a_response_locked_to_the_mains_is_kept(n_samples, size):
    clean = response(n_samples, period=500) + 0.5 * noise((n_samples, 12))
    change = cleaned(clean + size * hum(n_samples, 50.02), 50 * pq.Hz) - clean
    assert np.abs(change).max() < 0.005 * 300
    assert change.std() < 0.02 * clean.std()


def test_trials_lose_their_own_hum_and_keep_the_response_that_noise_hides():
    clean = [0.3 * response(200) + 60 * noise((200, 12), seed) for seed in range(150)]
    added = [hum(200, 50, phase=seed) for seed in range(150)]
    results = remove_mains([signal_of(a + b, 1000) for a, b in zip(clean, added, strict=True)])
    change = np.array([result.magnitude for result in results]) - clean
    assert change.std() < 0.35 * np.std(added)
    shape = response(200)
    assert abs((change.mean(axis=0) * shape).sum()) < 0.02 * 0.3 * (shape**2).sum()


def test_a_noisy_contact_or_an_artefact_spoils_no_other_time_or_contact():
    clean = noise((8000, 12))
    clean[:, 3] *= 2000
    clean[4000:4003] += 50_000
    change = cleaned(clean + hum(8000, 50.1)) - clean
    assert np.abs(np.delete(change, 3, axis=1)).max() < 2


@pytest.mark.parametrize("n_samples", [300, 5000])
def test_hum_on_one_contact_of_many_is_not_taken_for_noise(n_samples):
    clean = noise((n_samples, 40))
    values = clean.copy()
    values[:, 17] += 20 * hum(n_samples, 59.9)[:, 0]
    assert np.abs(cleaned(values) - clean).max() < 0.01 * np.abs(values).max()


def test_a_signal_without_hum_is_unchanged():
    values = np.cumsum(noise((8000, 12)), axis=0) + response(8000)
    result = remove_mains(signal_of(values, 1000))
    np.testing.assert_array_equal(result.magnitude, values)
    assert not np.shares_memory(result.magnitude, values)
    assert decode_parameters(get_provenance(result)) == {"frequency": None, "harmonics": []}


def test_a_rhythm_beside_the_mains_passes():
    rhythm = 40 * np.sin(2 * np.pi * np.outer(np.arange(8000) / 1000, np.linspace(53, 58, 12)))
    change = cleaned(rhythm + hum(8000, 50) + 5 * noise(rhythm.shape), 50 * pq.Hz) - rhythm
    assert abs((change * rhythm).sum()) < 0.01 * (rhythm**2).sum()


@pytest.mark.parametrize(("frequency", "rate"), [(16.7, 500), (60, 30_000), (50, 125)])
def test_other_frequencies_and_rates(frequency, rate):
    added = np.sin(2 * np.pi * (frequency + 0.03) * np.arange(4 * rate) / rate)[:, None]
    assert np.abs(cleaned(added.astype("float32"), frequency * pq.Hz, rate)).max() < 0.005


def test_gaps_stay_gaps_and_spoil_nothing():
    values = hum(9000, 49.95) + 0.1 * noise((9000, 12))
    values[:, 0] = values[2000:4700] = values[6000, 3] = values[5000:5800, 5] = np.nan
    values[:, 1] = 0
    result = cleaned(values)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(values))
    assert np.nanmax(np.abs(result)) < 1


@settings(max_examples=12, deadline=None)
@given(st.integers(100, 6000), st.integers(50, 2500))
def test_chunks_equal_the_whole(n_samples, chunk):
    signal = signal_of(hum(n_samples, 50.1) + 3 * noise((n_samples, 12)), 1000)
    proxy = pickle.loads(pickle.dumps(remove_mains(lazy(signal))))
    whole = remove_mains(signal).magnitude
    assert whole.std() < 4
    np.testing.assert_allclose(in_chunks(proxy, chunk, [7, 2]), whole[:, [7, 2]], atol=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(100, 4000), st.sampled_from([1, 2, 3, 30, 700]))
def test_no_pattern_of_gaps_makes_a_signal_worse(seed, n_samples, spacing):
    random = np.random.default_rng(seed)
    values = hum(n_samples, 50.05, n_channels=3) + noise((n_samples, 3), seed)
    for _ in range(3):
        start, stop = np.sort(random.integers(0, n_samples + 1, 2))
        values[start:stop:spacing, random.random(3) < 0.6] = np.nan
    result = cleaned(values, 50 * pq.Hz)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(values))
    assert (np.nansum(result**2, axis=0) <= 1.01 * np.nansum(values**2, axis=0)).all()


def test_the_real_hum_of_a_neuropixels_recording(public_data):
    values = np.load(public_data / "real" / "ibl_neuropixels.npy")
    before, after = (
        (np.abs(np.fft.rfft(each.T * np.hanning(1250))) ** 2).mean(axis=0)
        for each in (values, cleaned(values, rate=2500))
    )
    assert after[30] < 0.003 * before[30]
    np.testing.assert_allclose(after[40:80], before[40:80], rtol=0.02)


@pytest.mark.parametrize(
    ("signal", "frequency", "error", "message"),
    [
        (signal_of(np.ones(60), 1000), "auto", ValueError, "60 ms, too short.*100 ms"),
        (signal_of(np.ones(900), 100), "auto", ValueError, "100 Hz cannot show"),
        (signal_of(np.ones(900), 1000), 50, TypeError, "needs a unit"),
        (signal_of(np.ones(900), 1000), "50", ValueError, '"auto" or'),
        ([signal_of(np.ones(900), rate) for rate in (500, 900)], "auto", ValueError, "differ in"),
    ],
)
def test_refusals(signal, frequency, error, message):
    with pytest.raises(error, match=message):
        remove_mains(signal, frequency)

import numpy as np
import pytest
from scipy.signal import lfilter

from neo_csd.estimators.contacts.hum import find_hum
from neo_csd.io import read_rat_recording
from tests.analysis.preprocessing.signals import hum, response


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize(("rate", "seconds"), [(1000, 0.2), (2500, 5), (30_000, 1)])
@pytest.mark.parametrize("frequency", [50, 60])
def test_the_frequency_and_the_strength(frequency, rate, seconds):
    added = hum(int(rate * seconds), frequency - 0.04, rate, n_channels=10)
    rest = 10 * noise(*added.shape)
    rest[5, 2] = np.nan
    strength = np.diff(added, 2).std() / np.nanstd(np.diff(rest, 2))
    assert find_hum(added + rest, rate) == (frequency, pytest.approx(strength, rel=0.3))


def test_hum_on_one_contact_of_many_is_found():
    values = noise(2000, 100)
    values[:, 37] += hum(2000, 50)[:, 0]
    assert find_hum(values.astype("float32"), 1000)[0] == 50


@pytest.mark.parametrize(
    "values",
    [
        hum(2000, 50)[:, [0] * 12],
        hum(2000, 50)[:, [0] * 12].astype("float32") + noise(2000, 12),
        0.002 * hum(2000, 50) + noise(2000, 12),
        np.outer(np.sin(2 * np.pi * np.arange(2000) / 10), noise(12)),
        np.outer(np.sin(2 * np.pi * 0.053 * np.arange(300)), noise(12)),
        response(2000, period=200),
        hum(60, 50),
        np.zeros((500, 12)),
        np.full((500, 12), np.nan),
    ],
    ids=["common", "noisy", "weak", "100 Hz", "53 Hz", "periodic", "short", "flat", "NaN"],
)
def test_what_does_not_matter_or_is_no_hum(values):
    assert find_hum(values, 1000) is None


def test_narrow_gamma_is_no_hum():
    poles = 0.99 * np.exp(2j * np.pi * np.linspace(0.048, 0.062, 20))
    for pole, drive in zip(poles, noise(20, 3000), strict=True):
        gamma = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], drive)
        for length in (200, 2000):
            assert find_hum(np.outer(gamma[-length:], noise(12)), 1000) is None


def test_real_recordings(public_data):
    assert find_hum(read_rat_recording().magnitude, 2000) is None
    for values in np.load(public_data / "real" / "allen_v1_flashes.npz").values():
        assert find_hum(values, 1250) is None
    # Its spectrum has sharp lines at 60, 180 and 300 Hz.
    assert find_hum(np.load(public_data / "real" / "ibl_neuropixels.npy"), 2500)[0] == 60

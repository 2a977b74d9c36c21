import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.signal import welch

from neo_csd.simulate.rhythms import autoregressive_coefficients, rhythm_trials
from neo_csd.simulate.spheres import sphere_lfp
from tests.analysis.ongoing_signals import PROFILE, TRUE_CSD

SILENT = 0 * pq.uV


def stacked(*arguments, **keywords):
    return np.array([t.magnitude for t in rhythm_trials(*arguments, seed=0, **keywords).trials])


def test_the_chapters_coefficients_peak_at_0_199_of_the_rate():
    assert_allclose(autoregressive_coefficients(0.1987), (0.6, -0.9), atol=1e-3)


@pytest.mark.parametrize("dynamics", ["sinusoid", "autoregressive"])
def test_power_is_steady_from_the_first_sample(dynamics):
    values = stacked(dynamics, n_trials=1000, pink_noise=SILENT, white_noise=SILENT)
    assert_allclose(values[:, :, 3].std(axis=0), 100 * PROFILE[3] / np.sqrt(2), rtol=0.08)


def test_the_true_csd():
    csd = rhythm_trials(n_trials=1).csd.rescale("uA/mm**3")
    assert_allclose(csd.magnitude[1:-1], TRUE_CSD)


def test_pink_noise_falls_as_one_over_frequency():
    values = stacked(n_trials=200, amplitude=SILENT, white_noise=SILENT).reshape(-1, 14)
    hertz, power = welch(values, 200, nperseg=400, axis=0)
    slope = np.polyfit(np.log(hertz[4:-1]), np.log(power[4:-1].mean(axis=1)), 1)[0]
    assert slope == pytest.approx(-1, abs=0.05)
    assert values.std() == pytest.approx(50)


def test_spheres_share_their_overlap():
    places = [[0, 0], [0.6, 0.8], [50, 0], [0, 0]] * pq.mm
    lfp = sphere_lfp(places, radius=1 * pq.mm, duration=400 * pq.s, seed=0)
    assert_allclose(np.cov(lfp.magnitude.T)[0] / 100**2, [1, 5 / 16, 0, 1], atol=0.025)


def test_refusals():
    with pytest.raises(ValueError, match="Nyquist"):
        rhythm_trials(frequency=100 * pq.Hz)
    with pytest.raises(ValueError, match="cannot be negative"):
        rhythm_trials(white_noise=-1 * pq.uV)
    with pytest.raises(TypeError, match="radius needs a unit"):
        sphere_lfp([0, 1] * pq.mm, radius=1.2)
    with pytest.raises(ValueError, match="give 1 value or 2"):
        sphere_lfp([0, 1] * pq.mm, rhythm_amplitude=[1, 2, 3] * pq.uV)

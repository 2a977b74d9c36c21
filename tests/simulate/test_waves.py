import numpy as np
import pytest
import quantities as pq

from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.simulate.waves import gaussian_wave_profile, random_wave_profile, travelling_wave_lfp
from tests.papers import wave_reference as reference

DEPTHS = reference.DEPTHS * pq.mm
TWO = (
    [[1.25, 0.62], [1.75, 1.08]] * pq.mm,
    [[350, 130], [350, 130]] * pq.um,
    [-0.35, -0.35] * pq.rad,
    [1.0, -0.8] * CSD_UNIT,
)


def test_profile_and_lfp_match_independent_quadrature():
    x, z, values = profile = gaussian_wave_profile(*TWO)
    expected = reference.two_gaussians(x.magnitude[:, None], z.magnitude)
    np.testing.assert_allclose(values.magnitude, expected, atol=1e-9)
    lfp = travelling_wave_lfp(profile, DEPTHS)
    assert lfp.units == pq.mV
    np.testing.assert_allclose(lfp.magnitude, reference.lfp(), atol=1e-4 * reference.lfp().max())


def test_noise_is_a_seeded_share_of_the_peak():
    profile = random_wave_profile(seed=3)
    np.testing.assert_array_equal(profile[2], random_wave_profile(seed=3)[2])
    assert not np.array_equal(profile[2], random_wave_profile(seed=4)[2])
    clean = travelling_wave_lfp(profile, DEPTHS).magnitude
    noisy, again = (travelling_wave_lfp(profile, DEPTHS, noise=0.1, seed=1) for _ in range(2))
    np.testing.assert_array_equal(noisy.magnitude, again.magnitude)
    assert np.std(noisy.magnitude - clean) == pytest.approx(0.1 * np.abs(clean).max(), rel=0.05)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"velocity": -1 * pq.mm / pq.s}, ValueError, "velocity must be positive"),
        ({"half_width": 3}, TypeError, "half_width needs a unit"),
        ({"noise": 1 * pq.uV}, TypeError, "share of the peak"),
        ({"noise": -0.1}, ValueError, "not negative"),
        ({"sampling_rate": 1e12 * pq.Hz}, ValueError, "GB of memory"),
    ],
)
def test_bad_parameters(keywords, error, message):
    with pytest.raises(error, match=message):
        travelling_wave_lfp(gaussian_wave_profile(*TWO), DEPTHS, **keywords)


def test_bad_gaussians():
    with pytest.raises(ValueError, match="one peak"):
        gaussian_wave_profile(*TWO[:3], [1.0] * CSD_UNIT)
    with pytest.raises(TypeError, match="angles need a unit"):
        gaussian_wave_profile(*TWO[:2], [0, 0], TWO[3])
    with pytest.raises(ValueError, match="too fine"):
        gaussian_wave_profile(TWO[0], TWO[1] / 1000, *TWO[2:])

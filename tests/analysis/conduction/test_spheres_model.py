import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from neo_csd.analysis.conduction import spheres


@pytest.mark.parametrize("distance", [0.0, 0.4, 1.3, 2.39])
def test_coherence_is_the_squared_shared_volume(distance):
    cap = quad(lambda x: np.pi * (1.2**2 - x**2), distance / 2, 1.2)[0]
    shared = 2 * cap / (4 / 3 * np.pi * 1.2**3)
    assert spheres.sphere_coherence(distance, 1.2) == pytest.approx(shared**2)
    assert spheres.separation_at(shared**2, 1.2) == pytest.approx(distance, abs=1e-6)


@pytest.mark.parametrize("ceiling", [1.0, 0.6])
def test_influence_predicts_how_the_fit_moves(ceiling):
    distances, free = np.linspace(0.1, 3, 30), ceiling < 1
    values = ceiling * spheres.sphere_coherence(distances, 1.2)
    assert_allclose(spheres.fit_spheres(distances, values, free_ceiling=free), (1.2, ceiling), 1e-6)
    change = 1e-3 * np.sin(distances)
    moved = spheres.fit_spheres(distances, values + change, free_ceiling=free)[0]
    influence = spheres.radius_influence(distances, 1.2, ceiling, free_ceiling=free)
    assert np.log(moved / 1.2) == pytest.approx(influence @ change, rel=0.01)

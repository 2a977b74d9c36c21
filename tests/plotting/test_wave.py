import numpy as np
import pytest
import quantities as pq
from matplotlib.figure import Figure

from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.estimators.wave.estimator import wave_csd
from neo_csd.plotting.wave import plot_wave_fit, plot_wave_profile, plot_wave_scores
from tests.papers import wave_reference as reference


@pytest.fixture(scope="module")
def fit():
    return wave_csd(
        reference.noisy(reference.lfp(), 0.002) * pq.mV,
        reference.DEPTHS * pq.mm,
        sampling_rate=1 * pq.Hz,
        length=3 * pq.mm,
        distance=6 * pq.mm,
        velocity=4 * pq.mm / pq.min,
        n_nodes=(14, 12),
        prior="identity",
        bad_channels=[2],
    )


def test_the_source_is_drawn_where_it_is_with_depth_downward(fit):
    ax = plot_wave_profile(fit, limit=2 * CSD_UNIT, ax=Figure().add_subplot())
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()[:-1, :-1].reshape(-1, 2)
    np.testing.assert_allclose(corners[mesh.get_array().argmax()], [1.25, 0.62], atol=0.1)
    assert mesh.get_clim() == pytest.approx((-2, 2))
    assert ax.yaxis_inverted()


def test_positive_potentials_are_drawn_upward(fit):
    lines = plot_wave_fit(fit, ax=Figure().add_subplot()).lines
    assert len(lines) == 2 * 15
    assert np.corrcoef(lines[0].get_ydata(), fit.lfp.magnitude[:, 0])[0, 1] == pytest.approx(-1)


def test_the_scores_dip_at_the_truth(fit):
    line = plot_wave_scores(fit, ax=Figure().add_subplot()).lines[0]
    assert line.get_xdata()[line.get_ydata().argmin()] == pytest.approx(3.5, rel=0.1)

import numpy as np
import pytest
import quantities as pq
from matplotlib.figure import Figure

import neo_csd
from neo_csd import diagnostics, plotting
from tests.report.pages import moving_sink

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width")


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="module", params=["laminar", "planar"])
def estimate(request):
    lfp = neo_csd.io.read_rat_recording() if request.param == "laminar" else moving_sink((4, 3))
    return lfp, neo_csd.make_operator(lfp, bad_channels=[4])


def assert_shows(ax, operator, values, label):
    """Check the curve along a probe, or the map of a plane, with its label and its cross."""
    if operator.parameters["model"] == "laminar":
        drawn, text = ax.lines[0].get_xdata(), ax.get_xlabel()
        assert ax.yaxis_inverted()
        assert ax.lines[0].get_ydata() == pytest.approx(operator.points.magnitude[:, 0])
        assert ax.lines[-1].get_ydata() == pytest.approx([0.5])
    else:
        shape = [len(np.unique(column)) for column in operator.points.magnitude.T]
        drawn = ax.collections[0].get_array().reshape(shape[::-1]).T.ravel()
        text = ax.figure.axes[1].get_ylabel()
        assert ax.lines[-1].get_xydata() == pytest.approx(np.array([[0.2, 0.2]]))
    np.testing.assert_allclose(drawn, np.asarray(values))
    assert label in text


def test_uncertainty(estimate, ax):
    lfp, operator = estimate
    plotting.plot_uncertainty(neo_csd.apply_operator(operator, lfp), ax=ax)
    assert_shows(ax, operator, operator.uncertainty, "SD (µA/mm³)")
    with pytest.raises(ValueError, match="no uncertainty"):
        plotting.plot_uncertainty(neo_csd.estimate_csd(lfp, method="standard"), ax=ax)


@pytest.mark.parametrize("point", [None, 5])
def test_resolution(estimate, ax, point):
    result = diagnostics.resolution(estimate[1])
    plotting.plot_resolution(result, point=point, ax=ax)
    if point is None:
        assert_shows(ax, result.operator, result.width.rescale(pq.um), "(µm)")
    else:
        assert_shows(ax, result.operator, result.matrix[:, 5], "point 5")


@pytest.mark.parametrize("channel", [None, 2])
def test_noise_propagation(estimate, ax, channel):
    result = diagnostics.noise_propagation(estimate[1])
    plotting.plot_noise_propagation(result, channel=channel, ax=ax)
    values = result.deviation if channel is None else result.maps[2]
    assert_shows(ax, result.operator, values, "(µA/mm³)")
    if ax.collections:
        low, high = ax.collections[0].get_clim()
        assert low == (0 if channel is None else -high)


def test_reliability(estimate, ax):
    result = diagnostics.reliability(estimate[1])
    plotting.plot_reliability(result, ax=ax)
    assert_shows(ax, result.operator, 100 * result.error, "(%)")


def test_eigensources(estimate, ax):
    result = diagnostics.eigensources(estimate[1])
    plotting.plot_eigensources(result, ax=ax)
    assert_shows(ax, result.operator, result.patterns[0], "eigensource")


@pytest.mark.parametrize("parameters", [{}, {"selection": "loo"}, {"source_width": 100 * pq.um}])
def test_selection_scores_star_the_choice(ax, parameters):
    operator = neo_csd.make_operator(neo_csd.io.read_rat_recording(), method="kcsd", **parameters)
    result = diagnostics.selection_scores(operator)
    plotting.plot_selection_scores(result, ax=ax)
    chosen = [operator.parameters["regularization"], float(operator.parameters["source_width"])]
    assert ax.lines[0].get_xydata()[0] == pytest.approx(chosen)
    drawn = np.ravel(ax.collections[0].get_array())
    assert (drawn.argmin(), drawn.min()) == (result.scores.argmin(), 0)
    assert ax.get_ylabel() == "source width (µm)"


def test_a_sweep_draws_only_what_survives(ax):
    lfp = neo_csd.io.read_rat_recording()
    result = diagnostics.sweep(lfp, "diameter", [250, 1000] * pq.um, method="delta")
    plotting.plot_sweep(result, ax=ax)
    assert ax.get_title() == "survives diameter from 250 µm to 1000 µm"
    assert np.array_equal(np.ravel(ax.collections[0].get_array()) != 0, result.survives.T.ravel())

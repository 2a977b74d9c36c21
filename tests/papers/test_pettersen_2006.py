"""The figures of Pettersen et al. (2006), from potentials by independent quadrature.

The paper prints few numbers. Each docstring says what it states; all other numbers are ours.
"""

from dataclasses import dataclass

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd import estimate_csd, estimators
from neo_csd.analysis import sum_index
from neo_csd.io import read_rat_recording
from neo_csd.simulate import laminar_lfp, sinusoid_profile
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    column_potentials,
    error,
    sinusoid,
    two_gaussians,
)

OIL = {"top_conductivity": 0 * SIEMENS, "surface": 0.05 * pq.mm}


@dataclass
class Fit:
    csd: np.ndarray
    error: float
    gain: float
    likeness: float


def fit(profile, method, truth=None, depths=DEPTHS, points=DEPTHS, **parameters):
    """Estimate a column that `truth` describes; give the amplitude and the shape's cosine too."""
    span = (0.1, 1.1) if profile is sinusoid else (0, 3.5)
    lfp = as_lfp(column_potentials(profile, depths, **{"span": span, **(truth or {})}), depths)
    csd = estimate_csd(lfp, method=method, points=points * pq.mm, **parameters).magnitude[0]
    true = profile(points)
    overlap = csd @ true / np.linalg.norm(true)
    return Fit(csd, error(csd, true), overlap / np.linalg.norm(true), overlap / np.linalg.norm(csd))


def test_figure_1_weights_of_the_neighbours():
    """Paper: at 5 mm delta has −1 : 2 : −1, step reaches two contacts and spline three."""
    depths = np.arange(1, 21) / 10 * pq.mm
    methods = estimators.delta_icsd, estimators.step_icsd, estimators.spline_icsd
    rows = [
        [
            method(depths, diameter=d * pq.mm, points=depths).matrix.magnitude[9]
            for method in methods
        ]
        for d in (0.1, 0.5, 1, 5)
    ]
    weights = np.array(rows)[..., 10:13] / np.array(rows)[..., 9:10]
    assert np.abs(weights).max() < 1
    assert (np.diff(weights[..., 0], axis=0) < 0).all()
    assert_allclose(weights[3, 0], [-0.5, 0, 0], atol=1e-3)
    assert_allclose(weights[3, 1:], [[-0.586, 0.1, -0.017], [-0.622, 0.171, -0.07]], atol=1e-3)


def test_figure_4_the_surface_grounds_or_flattens_the_potential():
    """Paper: zero at a perfect conductor, no slope under oil, and at 10 mm mainly a shift."""
    depths = np.r_[0, 1e-3, DEPTHS[:15]] * pq.mm

    def potentials(diameter, top):
        tissue = {"diameter": diameter * pq.mm, "top_conductivity": top * SIEMENS}
        return laminar_lfp(sinusoid_profile, depths + 1e-5 * pq.mm, **tissue).magnitude[0]

    grounded, insulated = potentials(0.5, np.inf), potentials(0.5, 0)
    assert abs(grounded[0]) < 1e-3 * np.ptp(grounded)
    assert abs(insulated[1] - insulated[0]) < 0.01 * abs(grounded[1] - grounded[0])
    change = potentials(10, 0) - potentials(10, 0.3)
    assert np.ptp(change) < 0.4 * change.mean()


def test_figure_5_dense_contacts_do_not_save_the_standard_method():
    """Paper: right at 10 mm; at 0.5 mm nearly half too low, with a false sink and source."""
    depths = np.arange(151) / 100
    where = {"depths": depths, "points": depths[1:-1], "ends": "drop"}
    narrow, middling, wide = (
        [
            fit(sinusoid, "standard", {"radius": r, "image": w, "panel": 0.01}, **where)
            for w in (-1, 0, 1)
        ]
        for r in (0.25, 1, 5)
    )
    assert max(each.error for each in wide) < 1e-4 < middling[1].error < narrow[1].error / 10
    assert_allclose([each.csd.max() for each in narrow], [0.576, 0.556, 0.535], atol=0.002)
    assert_allclose([each.csd[:9].min() for each in narrow], [-0.148, -0.229, -0.311], atol=0.002)
    assert_allclose([each.csd[110:].max() for each in narrow], 0.229, atol=0.003)


@pytest.mark.parametrize(
    ("depths", "ours"), [(DEPTHS, [0.00219, 0.000235]), (DEPTHS[:21:2], [0.0238, 0.00159])]
)
def test_figure_6_the_spline_is_best_between_the_contacts(depths, ours):
    """Paper: the spline is superior, and delta suffers from a spacing of 0.2 mm."""
    where = {"depths": depths, "points": np.linspace(0.1, 2.1, 201), "diameter": 10 * pq.mm}
    delta, spline, step = (
        fit(sinusoid, m, {"radius": 5}, **where).error for m in ("delta", "spline", "step")
    )
    assert_allclose([delta, spline], ours, rtol=0.01)
    assert spline < step


@pytest.mark.parametrize(
    ("diameter", "standard", "delta"),
    [(0.1, 0.854, 0.0654), (0.5, 0.308, 0.0067), (1, 0.142, 0.0054), (5, 0.0182, 0.0053)],
)
def test_figure_7_the_sinusoid_in_columns_of_four_diameters(diameter, standard, delta):
    """Paper: spline is always excellent, delta from 0.5 mm, and standard only at 5 mm."""
    truth, known = {"radius": diameter / 2}, {"diameter": diameter * pq.mm}
    assert fit(sinusoid, "spline", truth, **known).error < 0.0011
    assert fit(sinusoid, "delta", truth, **known).error == pytest.approx(delta, rel=0.02)
    found = fit(sinusoid, "standard", truth)
    assert found.error == pytest.approx(standard, rel=0.01)
    assert found.csd[0] < -0.09
    assert (found.csd[-1] > 0.1) == (diameter == 5)


@pytest.mark.parametrize(
    ("profile", "ours"),
    [
        (sinusoid, [0.308, 0.0067, 0.00079, 0.00093]),
        (two_gaussians, [0.327, 0.0112, 0.00113, 0.00007]),
    ],
)
def test_figure_7_our_errors_at_half_a_millimetre(profile, ours):
    """Paper: no number; step iCSD is said to do as well as the others."""
    found = [fit(profile, method).error for method in ("standard", "delta", "step", "spline")]
    assert found == pytest.approx(ours, rel=0.01, abs=5e-6)


@pytest.mark.parametrize(("method", "ours"), [("delta", [1.82, 0.71]), ("spline", [2.03, 0.77])])
def test_figure_8_a_wrong_diameter_mostly_changes_the_amplitude(method, ours):
    """Paper: too high at 0.25 mm; too low at 0.75 mm, with a smaller false sink than Vaknin's."""
    narrow, wide = (fit(two_gaussians, method, diameter=d * pq.mm) for d in (0.25, 0.75))
    standard = fit(two_gaussians, "standard")
    assert_allclose([narrow.gain, wide.gain], ours, atol=0.01)
    assert min(narrow.likeness, wide.likeness) > 0.96 > 0.86 > standard.likeness
    assert standard.csd[0] / 3 < wide.csd[0] < 0


def off_centre(offset):
    # The reference's rays must start inside the disc.
    return {"offsets": (0, min(offset, 0.2499)), "rays": 512}


@pytest.mark.parametrize(("offset", "ours"), [(0.125, [0.857, 0.903]), (0.25, [0.537, 0.563])])
def test_figure_9_a_probe_off_the_centre_keeps_the_shape(offset, ours):
    """Paper: the shape stays accurate, the amplitude falls, and standard CSD does worse."""
    standard, *inverse = (
        fit(sinusoid, m, off_centre(offset)) for m in ("standard", "delta", "spline")
    )
    assert_allclose([each.gain for each in inverse], ours, atol=0.003)
    assert all(each.likeness > 0.98 and each.error < standard.error / 2 for each in inverse)


def test_figure_10_methods_for_a_probe_at_the_edge():
    """Paper: right at the edge; on the axis too high, with false ends, the spline more so."""
    at_edge, on_axis = (
        [fit(sinusoid, m, off_centre(x), offset=0.25 * pq.mm) for m in ("delta", "spline")]
        for x in (0.25, 0)
    )
    assert_allclose([each.error for each in at_edge], [0.0065, 0.0009], atol=1e-4)
    assert_allclose([each.gain for each in on_axis], [1.71, 1.80], atol=0.01)
    assert all(each.csd[0] < -0.1 and each.csd[11] > 0.1 for each in on_axis)


@pytest.mark.parametrize(("diameter", "ours"), [(0.5, -0.457), (2, -0.910), (10, -0.299)])
def test_figure_11_an_ignored_conductor_makes_a_false_sink(diameter, ours):
    """Paper: a false sink at the first contact up to 10 mm, gone with the right conductivity."""
    truth, column = {"radius": diameter / 2, "image": -1}, {"diameter": diameter * pq.mm}
    assert fit(sinusoid, "spline", truth, **column).csd[0] == pytest.approx(ours, abs=0.002)
    right = fit(sinusoid, "spline", truth, **column, top_conductivity=np.inf * SIEMENS)
    assert right.error < 0.001


def test_figure_12_sum_indices_of_a_column_that_widens_at_the_top():
    """Paper: −0.46, −0.13, 0 and 0.05."""

    def profile(z):
        return sinusoid(z) * np.where(z < 0.45, 0.25, 1)

    def radius(z):
        return np.where(z < 0.45, 0.5, 0.25)

    lfp = as_lfp(column_potentials(profile, radius=radius), DEPTHS)
    estimates = [
        estimate_csd(lfp, method="delta", diameter=2 * radius(DEPTHS) * pq.mm),
        estimate_csd(lfp, method="delta"),
        estimate_csd(lfp, method="standard"),
        estimate_csd(lfp, method="standard", ends="drop"),
    ]
    assert [round(sum_index(csd), 2) for csd in estimates] == [-0.46, -0.13, 0, 0.05]


def test_figure_13_on_the_rat_recording_of_the_authors_toolbox():
    """Paper: sum indices of 0, about −0.1, and −0.1 to −0.25; twice the amplitude at the edge."""
    lfp = read_rat_recording()
    panels = [
        {"method": "standard"},
        {"method": "standard", "smoothing": "hamming", "points": DEPTHS[1:-1] * pq.mm},
        {"method": "delta", **OIL},
        {"method": "delta", "offset": 0.25 * pq.mm, **OIL},
        {"method": "spline", "smoothing": 0.1 * pq.mm, **OIL},
    ]
    c, d, e, f, b = (estimate_csd(lfp, **panel) for panel in panels)
    assert [round(sum_index(csd), 2) for csd in (c, d, e, f, b)] == [0, -0.1, -0.13, -0.09, -0.23]
    assert e.min() < c.min()
    assert float(f.min() / e.min()) == pytest.approx(2, abs=0.05)


def test_our_deepest_sinks_of_the_rat_recording():
    """Not in the paper: these pin our defaults, in absolute units."""
    lfp = read_rat_recording()
    delta, step = (estimate_csd(lfp, method=method) for method in ("delta", "step"))
    assert delta.dimensionality.string == "uA/mm**3"
    assert delta.magnitude.min() == pytest.approx(-33.23, abs=0.005)
    assert np.unravel_index(delta.magnitude.argmin(), delta.shape) == (138, 4)
    assert step.magnitude.min() == pytest.approx(-38.79, abs=0.005)


def test_appendix_a_the_limits_of_a_wide_and_a_narrow_column():
    """Paper: Eq. 16's matrix, here between the ends, and Eq. 20's diagonal."""
    wide, narrow = (
        estimators.delta_icsd(DEPTHS * pq.mm, diameter=d * pq.mm).matrix.magnitude
        for d in (5e3, 2e-5)
    )
    differences = 2 * np.eye(23) - np.eye(23, k=1) - np.eye(23, k=-1)
    assert_allclose(wide[1:-1], 0.3 / 0.1**2 * differences[1:-1], atol=1e-4)
    assert_allclose(narrow * 0.1 * 1e-5 / (2 * 0.3), np.eye(23), atol=1e-4)

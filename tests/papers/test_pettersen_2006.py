"""The figures of Pettersen et al. (2006), from potentials by independent quadrature."""

import numpy as np
import pytest
import quantities as pq

from neo_csd import estimate_csd
from neo_csd.analysis import sum_index
from neo_csd.io import read_rat_recording
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    column_potentials,
    error,
    sinusoid,
    two_gaussians,
)


@pytest.mark.parametrize(
    ("profile", "method", "expected"),
    [
        (sinusoid, "standard", 0.308),
        (sinusoid, "delta", 0.0067),
        (sinusoid, "step", 0.00079),
        (sinusoid, "spline", 0.00093),
        (two_gaussians, "standard", 0.327),
        (two_gaussians, "delta", 0.0112),
        (two_gaussians, "step", 0.00113),
        (two_gaussians, "spline", 0.00007),
    ],
)
def test_errors_on_the_model_profiles(profile, method, expected):
    lfp = as_lfp(column_potentials(profile, span=(0, 3.5)), DEPTHS)
    csd = estimate_csd(lfp, method=method, points=DEPTHS * pq.mm)
    assert error(csd.magnitude[0], profile(DEPTHS)) == pytest.approx(expected, rel=0.01, abs=5e-6)


def test_sum_indices_of_a_column_that_widens_at_the_top():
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


def test_deepest_sinks_of_the_rat_recording():
    lfp = read_rat_recording()
    delta, step = (estimate_csd(lfp, method=method) for method in ("delta", "step"))
    assert delta.dimensionality.string == "uA/mm**3"
    assert delta.magnitude.min() == pytest.approx(-33.23, abs=0.005)
    assert np.unravel_index(delta.magnitude.argmin(), delta.shape) == (138, 4)
    assert step.magnitude.min() == pytest.approx(-38.79, abs=0.005)


def test_a_probe_at_the_edge_of_the_column_about_doubles_the_amplitude():
    lfp = read_rat_recording()
    oil = {"method": "delta", "top_conductivity": 0 * SIEMENS, "surface": 0.05 * pq.mm}
    centred, at_edge = (estimate_csd(lfp, offset=x * pq.mm, **oil).magnitude for x in (0, 0.25))
    assert at_edge.min() / centred.min() == pytest.approx(2, abs=0.3)


def test_delta_tends_to_the_standard_method_as_the_column_widens():
    lfp = read_rat_recording()
    standard = estimate_csd(lfp, method="standard").magnitude
    errors = [
        error(estimate_csd(lfp, method="delta", diameter=width * pq.mm).magnitude, standard)
        for width in (0.5, 5, 50, 5000)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 0.1
    assert errors[-1] < 1e-6


def test_the_standard_method_is_right_only_for_a_wide_column():
    errors = [
        error(estimate_csd(lfp, method="standard").magnitude[0], sinusoid(DEPTHS))
        for radius in (0.05, 0.25, 5)
        for lfp in [as_lfp(column_potentials(sinusoid, radius=radius), DEPTHS)]
    ]
    assert errors[0] > 0.8
    assert errors[2] < 0.01

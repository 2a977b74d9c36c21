"""The experiments of Potworowski et al. (2012), from potentials by independent quadrature."""

import numpy as np
import pytest
import quantities as pq

from neo_csd import estimate_csd
from neo_csd.analysis import interpolate_channels
from tests.reference import (
    as_lfp,
    column_potentials,
    error,
    grid,
    large_sources,
    plane_potentials,
    positions_of,
    small_sources,
)

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width")

CONTACTS = grid(8, 8)
POINTS = grid(57, 57, pitch=0.025)


@pytest.fixture(scope="module")
def recorded():
    return {
        sources: as_lfp(plane_potentials(sources, CONTACTS, panels=16), CONTACTS)
        for sources in (large_sources, small_sources)
    }


def error_over_the_array(lfp, sources, **parameters):
    csd = estimate_csd(lfp, points=POINTS * pq.mm, **parameters)
    return error(csd.magnitude[0], sources(*POINTS.T))


@pytest.mark.parametrize(("sources", "bound"), [(large_sources, 0.0006), (small_sources, 0.355)])
def test_the_defaults_match_the_papers_best_parameters(recorded, sources, bound):
    assert error_over_the_array(recorded[sources], sources) <= bound
    csd = estimate_csd(recorded[sources])
    assert error(csd.magnitude[0], sources(*positions_of(csd).T)) <= bound


@pytest.mark.parametrize(
    ("sources", "method", "papers", "tolerance"),
    [
        (small_sources, "standard", 0.38, 0.03),
        (large_sources, "spline", 0.01, 0.005),
        (small_sources, "spline", 0.36, 0.01),
    ],
)
def test_the_comparators_land_near_the_papers(recorded, sources, method, papers, tolerance):
    found = error_over_the_array(recorded[sources], sources, method=method)
    assert found == pytest.approx(papers, abs=tolerance)


def test_the_standard_method_has_the_papers_error_at_the_contacts(recorded):
    csd = estimate_csd(recorded[large_sources], method="standard")
    assert error(csd.magnitude[0], large_sources(*positions_of(csd).T)) == pytest.approx(0.43, 0.03)


@pytest.mark.parametrize("selection", ["evidence", "loo", "kfold", "gcv", "lcurve"])
@pytest.mark.parametrize("basis", ["gaussian", "step"])
def test_every_basis_and_rule_beats_the_spline(recorded, basis, selection):
    parameters = {"method": "kcsd", "basis": basis, "selection": selection}
    assert error_over_the_array(recorded[large_sources], large_sources, **parameters) < 0.01


def test_the_error_falls_as_random_electrodes_are_added():
    random = np.random.default_rng(0)
    medians = {}
    for sources in (large_sources, small_sources):
        pool = random.uniform(0, 1.4, (200, 2))
        potentials = plane_potentials(sources, pool)
        for count in (8, 16, 64):
            draws = (random.choice(200, count, replace=False) for _ in range(7))
            medians[sources, count] = np.median(
                [error_over_the_array(as_lfp(potentials[d], pool[d]), sources) for d in draws]
            )
    assert medians[large_sources, 64] < 0.005 < medians[large_sources, 16] < 0.15
    assert medians[large_sources, 16] < medians[large_sources, 8]
    assert 0.2 < medians[small_sources, 64] < 0.7 < medians[small_sources, 16]


def test_an_incomplete_grid_is_best_left_incomplete(recorded):
    random = np.random.default_rng(1)
    lfp = recorded[large_sources]
    errors = []
    for missing in (random.choice(64, 4, replace=False) for _ in range(5)):
        averaged = interpolate_channels(lfp, missing, method="average")
        errors.append(
            [
                error_over_the_array(lfp, large_sources, bad_channels=missing),
                error_over_the_array(averaged, large_sources),
                error_over_the_array(lfp, large_sources, method="spline", bad_channels=missing),
            ]
        )
    incomplete, local_average, least_squares = np.mean(errors, axis=0)
    assert incomplete < 0.002
    assert incomplete < local_average / 5
    assert incomplete < least_squares / 5 < 0.02


def test_nine_random_electrodes_on_a_line():
    def sources(z):
        return np.exp(-((z - 2) ** 2) / np.pi) + 0.5 * np.exp(-((z - 7) ** 2) / (2 * np.pi))

    random = np.random.default_rng(2)
    errors = []
    for _ in range(12):
        depths = random.choice(101, 9, replace=False) / 10
        potentials = column_potentials(sources, depths, span=(-6, 16), panel=0.1, radius=0.5)
        csd = estimate_csd(as_lfp(potentials, depths), diameter=1 * pq.mm)
        errors.append(error(csd.magnitude[0], sources(positions_of(csd)[:, 0])))
    assert np.median(errors) < 0.01

"""The experiments of Potworowski et al. (2012), from potentials by independent quadrature.

There is one measure, the paper's: the squared error integrated over the array's square, over the
squared CSD, here in per cent. Each docstring says what the paper states; other numbers are ours.
"""

import numpy as np
import pytest
import quantities as pq

from neo_csd import estimate_csd
from neo_csd.analysis import interpolate_channels
from neo_csd.estimators import kernel_csd
from neo_csd.simulate import random_sources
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

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width|Neighbouring contacts")

CONTACTS = grid(8, 8)
POINTS = grid(57, 57, pitch=0.025)


@pytest.fixture(scope="module")
def recorded():
    return {
        sources: as_lfp(plane_potentials(sources, CONTACTS, panels=16), CONTACTS)
        for sources in (large_sources, small_sources)
    }


def percent(lfp, sources, method="kcsd", **parameters):
    csd = estimate_csd(lfp, method=method, points=POINTS * pq.mm, **parameters)
    return 100 * error(csd.magnitude[0], sources(*POINTS.T))


def as_captioned(width, xi, basis="gaussian"):
    """8,100 sources that reach ξ pitches past the contacts, and no ridge."""
    lengths = {"source_width": width, "margin": 0.2 * xi, "source_spacing": (1.4 + 0.4 * xi) / 89}
    return {name: value * pq.mm for name, value in lengths.items()} | {
        "basis": basis,
        "regularization": 0,
    }


@pytest.mark.parametrize(
    ("sources", "method", "ours"),
    [
        (large_sources, "standard", 22.1),
        (small_sources, "standard", 40.6),
        (large_sources, "spline", 1.47),
        (small_sources, "spline", 35.6),
    ],
)
def test_figures_1_and_2_c_and_d_the_other_methods(recorded, sources, method, ours):
    """Paper: 43 and 38 for the standard method, 1 and 36 for the spline. We do not get the 43."""
    assert percent(recorded[sources], sources, method) == pytest.approx(ours, rel=0.01)


@pytest.mark.parametrize(
    ("sources", "parameters", "ours"),
    [
        (large_sources, as_captioned(0.3, 2, "step"), 0.034),
        (large_sources, as_captioned(0.1 / 2, 1), 2.89),
        (small_sources, as_captioned(0.2 / 2, 0.5), 35.4),
        (small_sources, as_captioned(0.4 / 2, 0.5), 39.7),
        (small_sources, as_captioned(0.2**0.5, 0.5), 152),
    ],
    ids=["1E", "1F", "2E", "2F", "2E as printed"],
)
def test_figures_1_and_2_e_and_f_with_the_captions_parameters(recorded, sources, parameters, ours):
    """Paper: 0.06, 3, 35 and 66. We do not get the 66.

    Eq. 36 makes R a variance, which is far off. We read a Gaussian's SD as R / 2, since that puts
    the best R of Figs. 3 and 4 where the paper has it.
    """
    assert percent(recorded[sources], sources, **parameters) == pytest.approx(ours, rel=0.05)


@pytest.mark.parametrize(("sources", "papers"), [(large_sources, 0.06), (small_sources, 35)])
def test_figures_1_and_2_our_choice_matches_the_papers_best(recorded, sources, papers):
    """Paper: 0.06 and 35, with parameters that were picked by their error."""
    assert percent(recorded[sources], sources) <= papers


@pytest.mark.parametrize("selection", ["evidence", "loo", "kfold", "gcv", "lcurve"])
@pytest.mark.parametrize("basis", ["gaussian", "step"])
def test_figure_1_every_basis_and_rule_beats_the_spline(recorded, basis, selection):
    """Paper: 1 for the spline. It has no rules of selection."""
    assert percent(recorded[large_sources], large_sources, basis=basis, selection=selection) < 1


def test_figures_3_and_4_the_best_size_of_source():
    """Paper, on 2,000 draws to our 30: 0.15 to 0.2 for steps, 0.3 to 0.4 for Gaussians.

    It also finds Gaussians less sensitive to their size, which we do not.
    """
    draws, points = [random_sources(seed) for seed in range(30)], POINTS[::7]

    def sources(x, y):
        return np.array([draw(x * pq.mm, y * pq.mm).magnitude for draw in draws])

    potentials, truth = plane_potentials(sources, CONTACTS, panels=5) * pq.mV, sources(*points.T)

    def median(width, basis):
        operator = kernel_csd(
            CONTACTS * pq.mm, points=points * pq.mm, **as_captioned(width, 1, basis)
        )
        return np.median(list(map(error, operator.apply(potentials).magnitude, truth)))

    sizes = np.arange(1, 9) / 20
    steps = [median(size, "step") for size in sizes]
    gaussians = [median(size / 2, "gaussian") for size in sizes]
    assert 0.15 <= sizes[np.argmin(steps)] <= 0.2
    assert 0.3 <= sizes[np.argmin(gaussians)] <= 0.4


def test_figure_5_a_denser_array_resolves_more_of_the_small_sources():
    """Paper: better than the 35 of Fig. 2. It gives the pitch, 140 µm, but not the outline."""
    contacts = grid(11, 11, pitch=0.14)
    lfp = as_lfp(plane_potentials(small_sources, contacts), contacts)
    assert percent(lfp, small_sources) == pytest.approx(16.2, rel=0.05)


def scattered(random, count):
    """Draw contacts in the square, no two closer than 0.14 mm, as the paper does."""
    contacts = np.empty((0, 2))
    for place in random.uniform(0, 1.4, (20_000, 2)):
        if len(contacts) < count and np.hypot(*(contacts - place).T).min(initial=1) >= 0.14:
            contacts = np.vstack([contacts, place])
        if len(contacts) == count:
            return contacts
    return scattered(random, count)


def test_figures_6_and_7_random_contacts():
    """Paper, on 50 draws to our 5: large sources are faithful from 16; small ones 40 at 64."""
    random, medians = np.random.default_rng(0), {}
    for count in (8, 16, 64):
        draws = [scattered(random, count) for _ in range(5)]
        for sources in (large_sources, small_sources):
            lfps = (as_lfp(plane_potentials(sources, draw), draw) for draw in draws)
            medians[sources, count] = np.median([percent(lfp, sources) for lfp in lfps])
    assert medians[large_sources, 64] < 0.5 < medians[large_sources, 16] < 10
    assert medians[large_sources, 16] < medians[large_sources, 8]
    assert 30 < medians[small_sources, 64] < 50 < medians[small_sources, 16]


def line_sources(z):
    return np.exp(-((z - 2) ** 2) / np.pi) + 0.5 * np.exp(-((z - 7) ** 2) / (2 * np.pi))


def percent_on_a_line(depths, **parameters):
    """The paper gives no radius; ours is 0.5 mm."""
    potentials = column_potentials(line_sources, depths, span=(-6, 16), panel=0.1, radius=0.5)
    csd = estimate_csd(as_lfp(potentials, depths), method="kcsd", diameter=1 * pq.mm, **parameters)
    return 100 * error(csd.magnitude[0], line_sources(positions_of(csd)[:, 0]))


def test_figure_8_nine_random_contacts_on_a_line():
    """Paper: twelve draws, and no number."""
    random = np.random.default_rng(2)
    errors = [percent_on_a_line(random.choice(101, 9, replace=False) / 10) for _ in range(12)]
    assert np.median(errors) < 0.1


def test_figure_9_a_regular_line_with_one_contact_missing():
    """Paper: no number, nor the count of contacts; ours are 11, 1 mm apart."""
    errors = [percent_on_a_line(np.arange(11.0), bad_channels=[n]) for n in range(11)]
    assert max(errors) < 0.01


@pytest.mark.parametrize(("sources", "factor"), [(large_sources, 5), (small_sources, 1)])
def test_figure_10_an_incomplete_grid_is_best_left_incomplete(recorded, sources, factor):
    """Paper: kCSD alone beats local averages, strikingly so for the large sources."""
    random, lfp = np.random.default_rng(1), recorded[sources]
    errors = [
        [
            percent(lfp, sources, bad_channels=missing),
            percent(interpolate_channels(lfp, missing, method="average"), sources),
            percent(lfp, sources, "spline", bad_channels=missing),
        ]
        for missing in (random.choice(64, 4, replace=False) for _ in range(5))
    ]
    incomplete, local_average, least_squares = np.mean(errors, axis=0)
    assert factor * incomplete < min(local_average, least_squares)

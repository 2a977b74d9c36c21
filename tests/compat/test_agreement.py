"""Side by side with the installed Elephant, where Elephant is right."""

import elephant
import numpy as np
import pytest
import quantities as pq
from elephant.current_source_density import estimate_csd as elephant_csd
from elephant.current_source_density_src.KCSD import KCSD

from neo_csd import get_provenance
from neo_csd.compat import estimate_csd
from neo_csd.io.reading.rat_recording import read_rat_recording
from tests import reference
from tests.reference import DEPTHS, SIEMENS, as_lfp, error

pytestmark = [
    pytest.mark.skipif(elephant.__version__.startswith("0."), reason="compares with Elephant 1"),
    pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning"),
]

COLUMN = DEPTHS[:, None] * pq.mm
DIAM = 500e-6 * pq.m
ROUNDING = 1e-22
FILTERS = [
    {},
    {"f_type": "gaussian", "f_order": (7, 1.5)},
    {"f_type": "boxcar", "f_order": 4},
    {"f_type": "hamming", "f_order": 5},
    {"f_type": "triangular", "f_order": 31},
    {"f_type": "identity", "f_order": 1},
]


@pytest.fixture(scope="module")
def rat():
    lfp = read_rat_recording()
    lfp.t_start = -10 * pq.ms
    return lfp


def compare(bar, *arguments, **keywords):
    """Require the same kind of result, and values within `bar`; give ours."""
    ours, theirs = estimate_csd(*arguments, **keywords), elephant_csd(*arguments, **keywords)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert ours.dimensionality == theirs.dimensionality
    assert (ours.t_start, ours.sampling_rate) == (theirs.t_start, theirs.sampling_rate)
    assert ours.annotations.keys() == theirs.annotations.keys()
    for name, expected in theirs.annotations.items():
        found = ours.annotations[name]
        assert getattr(found, "units", None) == getattr(expected, "units", None)
        if len(expected) == theirs.shape[1]:
            np.testing.assert_array_equal(found, expected, strict=True)
    assert error(ours.magnitude, theirs.magnitude) <= bar
    return ours


@pytest.mark.parametrize("keywords", FILTERS)
@pytest.mark.parametrize("method", ["StandardCSD", "DeltaiCSD", "StepiCSD"])
def test_every_filter_agrees_to_rounding(rat, method, keywords):
    diam = {} if method == "StandardCSD" else {"diam": DIAM}
    compare(ROUNDING, rat, COLUMN, method, **diam, **keywords)


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("StandardCSD", {"sigma": 0.4 * SIEMENS}),
        ("StandardCSD", {"vaknin_el": False}),
        ("DeltaiCSD", {"diam": 300 * pq.um, "sigma_top": 0 * SIEMENS}),
        ("DeltaiCSD", {"diam": np.full(23, 0.5) * pq.mm, "sigma": 0.5 * SIEMENS}),
        ("StepiCSD", {"diam": DIAM, "sigma_top": 1.5 * SIEMENS, "tol": 1e-12}),
        ("StepiCSD", {"diam": DIAM, "h": 60e-6 * pq.m}),
    ],
)
def test_unfiltered_estimates_agree_to_rounding(rat, method, keywords):
    compare(ROUNDING, rat, COLUMN, method, False, **keywords)


@pytest.mark.parametrize("keywords", [*FILTERS, {"vaknin_el": False}])
def test_standard_agrees_on_a_probe_listed_from_its_tip(rat, keywords):
    compare(ROUNDING, rat, COLUMN[::-1], "StandardCSD", **keywords)


def test_delta_agrees_on_uneven_contacts_that_start_at_the_surface(rat):
    kept = [0, 1, 2, 4, 5, 9, 10, 11]
    depths = COLUMN[kept] - COLUMN[0]
    compare(ROUNDING, rat[:, kept], depths, "DeltaiCSD", diam=DIAM, sigma_top=0 * SIEMENS)


@pytest.mark.parametrize("process", [False, True])
@pytest.mark.parametrize("sample", [0, 125, 138, 200])
def test_spline_agrees_sample_by_sample(rat, sample, process):
    one = compare(1e-6, rat[sample : sample + 1], COLUMN, "SplineiCSD", process, diam=DIAM)
    whole = estimate_csd(rat, COLUMN, "SplineiCSD", process, diam=DIAM)
    assert error(whole.magnitude[sample], one.magnitude[0]) < ROUNDING


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"src_type": "gauss_lim"},
        {"src_type": "step", "lambd": 1e-4, "h": 0.25, "sigma": 0.3},
        {"lambd": 1e-3, "R_init": 0.3, "n_src_init": 60, "ext_x": 0.2},
        {"lambd": 1e-5, "xmin": 0.0, "xmax": 2.5, "gdx": 0.03},
    ],
)
def test_kcsd_agrees_along_a_probe(rat, keywords):
    compare(1e-3, rat, COLUMN, "KCSD1D", False, **keywords)


@pytest.mark.parametrize(
    "keywords", [{}, {"Rs": np.array([0.1, 0.23, 0.4]), "lambdas": np.logspace(-7, -2, 6)}]
)
def test_cross_validation_chooses_as_elephant_does(rat, keywords, capsys):
    ours = compare(1e-3, rat[::10], COLUMN, "KCSD1D", **keywords)
    announced = [float(word) for word in capsys.readouterr().out.split()[-2:]]
    chosen = get_provenance(ours)["parameters"]
    assert [chosen["R_init"]["value"], chosen["lambd"]["value"]] == pytest.approx(announced)


def test_unregularised_steps_agree_once_elephant_tabulates_finely(rat, monkeypatch):
    monkeypatch.setattr(KCSD.create_lookup, "__defaults__", (600,))
    compare(1e-8, rat, COLUMN, "KCSD1D", False, src_type="step")


@pytest.mark.parametrize(
    ("method", "process", "keywords"),
    [
        ("KCSD2D", False, {}),
        ("KCSD2D", True, {"gdx": 0.05, "gdy": 0.07}),
        ("KCSD2D", False, {"h": 0.2, "sigma": 0.3, "lambd": 1e-3, "n_src_init": 100, "gdx": 0.1}),
        ("KCSD2D", False, {"ext_x": 0.2, "ext_y": 0.1, "xmin": -0.1, "ymax": 0.8, "R_init": 0.3}),
        ("MoIKCSD", False, {"h": 0.3, "sigma_S": 1.5, "lambd": 1e-4, "gdx": 0.05, "gdy": 0.05}),
        ("MoIKCSD", True, {"gdx": 0.05, "gdy": 0.05}),
    ],
)
def test_kcsd_agrees_in_a_plane(method, process, keywords):
    contacts = reference.grid(6, 5)
    profiles = reference.large_sources, reference.small_sources
    lfp = as_lfp([reference.plane_potentials(f, contacts) for f in profiles], contacts)
    compare(1e-3, lfp, method=method, process_estimate=process, **keywords)


@pytest.mark.parametrize(
    ("counts", "process", "keywords"),
    [
        ((4, 4, 4), False, {}),
        ((3, 4, 5), False, {"src_type": "step", "sigma": 0.3, "lambd": 1e-4}),
        ((3, 4, 5), False, {"src_type": "gauss_lim", "n_src_init": 125, "ext_z": 0.1}),
        ((3, 3, 4), True, {"Rs": np.array([0.2, 0.4]), "lambdas": np.logspace(-6, -2, 3)}),
    ],
)
def test_kcsd_agrees_in_a_volume(counts, process, keywords):
    contacts = reference.grid(*counts)
    blobs = [(1, (0.2, 0.3, 0.2), 0.15), (-1, (0.3, 0.2, 0.5), 0.2)]
    lfp = as_lfp(reference.blob_potentials(contacts, blobs), contacts)
    spacings = {"gdx": 0.06, "gdy": 0.05, "gdz": 0.07}
    compare(1e-3, lfp, method="KCSD3D", process_estimate=process, **spacings, **keywords)

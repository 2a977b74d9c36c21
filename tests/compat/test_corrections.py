"""Where Elephant is wrong or gives up: the right values, by independent quadrature."""

import tracemalloc

import numpy as np
import pytest
import quantities as pq
from scipy.interpolate import RegularGridInterpolator

from neo_csd import get_provenance
from neo_csd.compat import estimate_csd
from tests import reference
from tests.reference import DEPTHS, SIEMENS, as_lfp, column_potentials, error, smooth_dipole

DIAM = 0.5 * pq.mm
LAMINAR = {
    "StandardCSD": {},
    "DeltaiCSD": {"diam": DIAM},
    "StepiCSD": {"diam": DIAM},
    "SplineiCSD": {"diam": DIAM},
    "KCSD1D": {"h": 0.25, "sigma": 0.3},
}


def laminar(method, potentials, depths=DEPTHS, **keywords):
    """Give the unfiltered estimate's depths in mm, and its density in µA/mm³."""
    csd = estimate_csd(
        as_lfp(potentials, depths),
        method=method,
        process_estimate=False,
        **{**LAMINAR[method], **keywords},
    )
    at = csd.annotations["x_coords"] * (pq.mm if method == "KCSD1D" else 1)
    density = csd / (0.1 * pq.mm) if method in ("StandardCSD", "DeltaiCSD") else csd
    return at.rescale("mm").magnitude.ravel(), density.rescale("uA/mm**3").magnitude


def staircase(edges, heights):
    return lambda z: np.concatenate([[0], heights, [0]])[np.searchsorted(edges, z)]


def test_spline_takes_many_samples_and_gives_a_coordinate_for_each_column():
    courses = np.array([[1.0], [-2.0], [0.5]])
    at, values = laminar("SplineiCSD", courses * column_potentials(smooth_dipole), num_steps=77)
    np.testing.assert_allclose(at, np.linspace(0.1, 2.3, 77))
    assert error(values, courses * smooth_dipole(at)) < 1e-5


def test_spline_is_right_with_a_contact_missing():
    depths = np.delete(DEPTHS, 9)
    at, values = laminar("SplineiCSD", column_potentials(smooth_dipole, depths), depths)
    assert error(values, smooth_dipole(at)) < 1e-4


def test_spline_has_the_surface_at_depth_zero():
    potentials = column_potentials(smooth_dipole, span=(0, 3.5), image=1)
    at, values = laminar("SplineiCSD", potentials, sigma_top=0 * SIEMENS)
    assert error(values, smooth_dipole(at)) < 1e-5


@pytest.mark.parametrize("unit", ["m", "mm", "um"])
@pytest.mark.parametrize("origin", [0.0, -0.1, -1.3])
@pytest.mark.parametrize("method", ["StepiCSD", "SplineiCSD"])
def test_neither_the_unit_of_diam_nor_the_origin_matters(method, origin, unit):
    potentials = column_potentials(smooth_dipole)
    at, values = laminar(method, potentials, DEPTHS + origin, diam=DIAM.rescale(unit))
    assert error(values, smooth_dipole(at - origin)) < 1e-3
    assert error(values, laminar(method, potentials)[1]) < 1e-20


@pytest.mark.parametrize(("count", "pitch"), [(8, 0.2), (32, 0.05), (23, 0.15)])
def test_default_steps_tile_any_probe(count, pitch, recwarn):
    depths = pitch * np.arange(1, count + 1)
    heights = np.random.default_rng(0).normal(size=count)
    profile = staircase(pitch * (np.arange(count + 1) + 0.5), heights)
    _, values = laminar("StepiCSD", column_potentials(profile, depths, span=(0, 4)), depths)
    assert error(values, heights) < 1e-12
    assert any("h defaults" in str(w.message) for w in recwarn) == (count == 23)


def test_heights_and_diameters_belong_to_the_sources():
    depths, heights = np.array([0.3, 0.1, 0.5, 0.7]), np.array([0.2, 0.1, 0.05, 0.3])
    diameters, truth = np.array([0.5, 1.0, 0.2, 0.4]), np.array([1.0, -2.0, 3.0, -1.0])
    potentials = sum(
        column_potentials(staircase([z - h / 2, z + h / 2], [c]), depths, radius=d / 2)
        for z, h, d, c in zip(depths, heights, diameters, truth, strict=True)
    )
    keywords = {"h": heights * 1e3 * pq.um, "diam": diameters * pq.mm}
    assert error(laminar("StepiCSD", potentials, depths, **keywords)[1], truth) < 1e-12


def test_a_step_ends_at_the_surface():
    heights = np.cos(np.arange(23.0))
    profile = staircase(np.arange(24) / 10 - 0.05, heights)
    potentials = column_potentials(profile, DEPTHS - 0.1, span=(0, 3), image=1)
    _, values = laminar("StepiCSD", potentials, DEPTHS - 0.1, sigma_top=0 * SIEMENS)
    assert error(values, heights) < 1e-12


def test_standard_is_exact_for_a_parabola_on_uneven_contacts():
    depths = np.array([0.1, 0.2, 0.4, 0.5, 0.9])
    csd = estimate_csd(
        as_lfp(depths**2, depths), "coordinates", "StandardCSD", False, vaknin_el=False
    )
    np.testing.assert_allclose(csd.annotations["x_coords"].magnitude[:, 0], depths[1:-1])
    np.testing.assert_allclose(csd.magnitude[0], -0.6 * np.array([0.15, 0.15, 0.25]))


@pytest.mark.parametrize("kind", ["gauss", "step", "gauss_lim"])
def test_unregularised_kcsd_gives_back_the_potentials_along_a_probe(kind):
    potentials = column_potentials(reference.two_gaussians)
    grid = {"xmin": -0.5, "xmax": 3.0, "ext_x": -0.4, "gdx": 2e-4}
    at, (values,) = laminar("KCSD1D", potentials, src_type=kind, **grid)
    again = column_potentials(lambda z: np.interp(z, at, values, 0, 0), panel=0.001)
    assert error(again, potentials) < 1e-7


def bump(x, y):
    return np.exp(-((x - 0.6) ** 2 + (y - 0.8) ** 2) / (2 * 0.2**2))


@pytest.mark.parametrize("kind", ["gauss", "step", "gauss_lim"])
@pytest.mark.parametrize(
    ("method", "line", "keywords"),
    [
        ("KCSD2D", reference.slab(0.25), {"h": 250 * pq.um, "sigma": 3 * pq.mS / pq.cm}),
        (
            "MoIKCSD",
            reference.slice_under_saline(0.3, 0.3, 1.5),
            {"h": 0.3, "sigma": 0.3, "sigma_S": 1.5},
        ),
    ],
    ids=["slab", "slice"],
)
def test_planar_amplitudes_are_absolute(method, line, keywords, kind):
    contacts = reference.grid(8, 8)
    lfp = as_lfp(reference.plane_potentials(bump, contacts, line), contacts)
    csd = estimate_csd(
        lfp,
        "coordinates",
        method,
        False,
        src_type=kind,
        R_init=0.23 if kind == "step" else 0.4,
        **keywords,
    )
    truth = bump(csd.annotations["x_coords"], csd.annotations["y_coords"])
    assert error(csd.magnitude[0], truth) < (3e-3 if kind == "step" else 1e-4)


@pytest.mark.parametrize("kind", ["step", "gauss_lim"])
def test_unregularised_kcsd_gives_back_the_potentials_in_a_plane(kind):
    contacts = reference.grid(3, 3) + 0.4
    potentials = reference.plane_potentials(reference.large_sources, contacts)
    grid = {"xmin": 0, "xmax": 1.2, "ymin": 0, "ymax": 1.2, "gdx": 0.004, "gdy": 0.004}
    sources = {"src_type": kind, "ext_x": -0.35, "ext_y": -0.35, "n_src_init": 200}
    csd = estimate_csd(
        as_lfp(potentials, contacts),
        "coordinates",
        "KCSD2D",
        False,
        h=0.5,
        sigma=0.3,
        **grid,
        **sources,
    )
    axes = csd.annotations["x_coords"][:, 0], csd.annotations["y_coords"][0]
    density = RegularGridInterpolator(axes, csd.magnitude[0])
    again = reference.plane_potentials(
        lambda x, y: density((x, y)), contacts, span=(0, 1.2), panels=30
    )
    assert error(again, potentials) < 1e-6


def test_the_default_volume_grid_is_kept_and_fits_in_memory():
    contacts = reference.grid(6, 6, 6)
    blobs = [(1, (0.5, 0.5, 0.5), 0.2)]
    lfp = as_lfp(reference.blob_potentials(contacts, blobs, sigma=1), contacts)
    tracemalloc.start()
    csd = estimate_csd(lfp, method="KCSD3D", R_init=0.4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert csd.shape == (1, 100, 100, 100)
    assert peak < 200e6
    points = np.stack([csd.annotations[f"{x}_coords"] for x in "xyz"], axis=-1)
    assert error(csd.magnitude[0], reference.blobs(points, blobs)) < 1e-2
    assert get_provenance(csd)["derived"]["grid_spacing"]["value"] == pytest.approx([1 / 99] * 3)


@pytest.mark.parametrize("method", LAMINAR)
def test_a_channel_of_nan_is_left_out(method):
    potentials = column_potentials(smooth_dipole, radius=0.25)
    at, intact = laminar(method, potentials)
    potentials[13] = np.nan
    with pytest.warns(UserWarning, match=r"Channels \[13\] are all NaN"):
        places, values = laminar(method, potentials)
    np.testing.assert_array_equal(places, at)
    # The standard method takes the column to be wide, so its own answer is the reference.
    assert error(values, intact if method == "StandardCSD" else smooth_dipole(at)) < 5e-3


@pytest.mark.filterwarnings("ignore:Channels")
@pytest.mark.parametrize("method", list(LAMINAR)[:4])
def test_nothing_is_made_up_beyond_the_last_live_contact(method):
    potentials = column_potentials(smooth_dipole)
    potentials[-1] = np.nan
    csd = estimate_csd(as_lfp(potentials, DEPTHS), method=method, **LAMINAR[method])
    beyond = csd.annotations["x_coords"].magnitude[:, 0] > 2.2001
    np.testing.assert_array_equal(np.isnan(csd.magnitude[0]), beyond)


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("method", LAMINAR)
def test_a_stray_nan_spoils_only_its_own_sample(method, count):
    potentials = np.tile(column_potentials(smooth_dipole), (count, 1))
    potentials[1, 4] = np.nan
    values = estimate_csd(as_lfp(potentials, DEPTHS), method=method, **LAMINAR[method]).magnitude
    assert np.flatnonzero(np.isnan(values).any(axis=1)).tolist() == [1]


@pytest.mark.parametrize("order", [np.arange(23)[::-1], np.random.default_rng(1).permutation(23)])
@pytest.mark.parametrize("method", LAMINAR)
def test_channel_order_is_free(method, order):
    potentials = reference.laminar_experiment(0, n_samples=30)[1]
    plain, mixed = (
        estimate_csd(as_lfp(potentials[:, o], DEPTHS[o]), method=method, **LAMINAR[method])
        for o in (np.arange(23), order)
    )
    columns = order if plain.shape[1] == 23 else slice(None)
    assert error(mixed.magnitude, plain.magnitude[:, columns]) < 1e-14
    np.testing.assert_array_equal(
        mixed.annotations["x_coords"], plain.annotations["x_coords"][columns]
    )

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_csd
from neo_csd.estimators import from_leadfield, kernel_csd
from tests.reference import (
    DEPTHS,
    as_lfp,
    blob_potentials,
    blobs,
    column_potentials,
    error,
    grid,
    laminar_experiment,
    smooth_dipole,
)

PER_CSD = pq.mV / (pq.uA / pq.mm**3)
POTENTIALS = column_potentials(smooth_dipole) * pq.mV


def discs(edges):
    """Give the lead field of the cylinders between edges, the contacts, and their centres."""
    points = (edges[1:] + edges[:-1]) / 2
    distances = np.abs(DEPTHS[:, None] - points)
    matrix = np.diff(edges) * (np.hypot(distances, 0.25) - distances) / 0.6
    return matrix * PER_CSD, DEPTHS * pq.mm, points * pq.mm


EVEN = discs(np.linspace(-0.2, 2.6, 281))


def test_with_the_same_sources_it_is_kernel_csd():
    fixed = {"source_width": 0.1 * pq.mm, "regularization": 1e-4}
    field = discs(np.linspace(-1.0025, 3.4025, 882))
    ours = from_leadfield(*field, POTENTIALS, **fixed)
    kernel = kernel_csd(DEPTHS * pq.mm, POTENTIALS, points=field[2], margin=1.1 * pq.mm, **fixed)
    inner = slice(220, -220)
    assert_allclose(
        *(each.apply(POTENTIALS).magnitude[inner] for each in (ours, kernel)), atol=1e-3
    )
    assert_allclose(*(each.uncertainty.magnitude[inner] for each in (ours, kernel)), rtol=0.03)
    assert from_leadfield(*field, **fixed).uncertainty is None


def test_the_choice_from_noisy_data_is_accurate_and_its_band_covers_the_truth():
    _, noisy, truth = laminar_experiment(0, n_samples=300)
    operator = from_leadfield(*EVEN, noisy * pq.mV)
    inner = slice(30, -30)
    found, true = (
        operator.apply(noisy * pq.mV).magnitude[:, inner],
        truth(EVEN[2].magnitude)[:, inner],
    )
    assert error(found, true) < 0.03
    assert (
        0.85 < np.mean(np.abs(found - true) < 1.96 * operator.uncertainty.magnitude[inner]) < 0.999
    )
    assert operator.origins["regularization"] == operator.origins["source_width"] == "chosen"


def test_an_uneven_shuffled_mesh_in_currents_with_a_bad_channel_and_a_common_signal():
    edges = np.r_[np.linspace(-0.2, 0.9, 221), np.linspace(0.92, 2.6, 85)]
    matrix, contacts, points = discs(edges)
    volumes = np.pi * 0.25**2 * np.diff(edges)
    order = np.random.default_rng(0).permutation(len(points))
    per_current = (matrix.magnitude / volumes / 1e3)[:, order] * pq.mV / pq.nA
    spoilt = POTENTIALS + (1 + 5 * (np.arange(23) == 7)) * pq.mV
    operator = from_leadfield(
        per_current,
        contacts,
        points[order].rescale(pq.um),
        spoilt,
        volumes=volumes[order] * pq.mm**3,
        bad_channels=[7],
        reference="unknown",
    )
    assert_allclose(operator.points.magnitude[:, 0], points.magnitude[order])
    even = from_leadfield(*EVEN, POTENTIALS, bad_channels=[7], reference="unknown")
    expected = np.interp(
        points.magnitude[order], EVEN[2].magnitude, even.apply(POTENTIALS).magnitude
    )
    assert error(operator.apply(spoilt), expected) < 1e-3


def test_lfpykits_point_sources_in_a_volume():
    lfpykit = pytest.importorskip("lfpykit")
    contacts, points = grid(5, 5, 5), grid(18, 18, 18, pitch=0.2 / 3) - 0.5 / 3
    ends = [np.repeat(1e3 * points[:, [axis]], 2, axis=1) for axis in range(3)]
    model = lfpykit.PointSourcePotential(
        lfpykit.CellGeometry(*ends, np.ones(len(points))), *1e3 * contacts.T
    )
    table = [(1, [0.4, 0.4, 0.25], 0.16), (-1, [0.4, 0.4, 0.55], 0.16)]
    potentials = blob_potentials(contacts, table) * pq.mV
    matrix = model.get_transformation_matrix() * pq.mV / pq.nA
    operator = from_leadfield(
        matrix, contacts * pq.mm, points * pq.mm, potentials, volumes=(200 / 3 * pq.um) ** 3
    )
    inner = (np.abs(points - 0.4) < 0.4).all(axis=1)
    assert error(operator.apply(potentials)[inner], blobs(points[inner], table)) < 0.01


def test_it_is_stored_applied_and_streamed_like_any_other(tmp_path):
    lfp = as_lfp(np.outer(np.arange(50), POTENTIALS.magnitude), DEPTHS)
    operator = from_leadfield(*EVEN, POTENTIALS)
    neo_csd.write_operator(operator, tmp_path / "own.npz")
    stored = neo_csd.read_operator(tmp_path / "own.npz")
    csd = neo_csd.apply_operator(stored, lfp)
    assert error(csd.magnitude[1, 30:-30], smooth_dipole(EVEN[2].magnitude[30:-30])) < 1e-3
    assert_allclose(csd.array_annotations["uncertainty"].magnitude, operator.uncertainty.magnitude)
    assert neo_csd.get_provenance(csd)["method"] == "leadfield"
    neo_csd.stream_csd(stored, lfp, tmp_path / "csd.zarr")
    assert_allclose(neo_csd.read_csd(tmp_path / "csd.zarr").magnitude, csd.magnitude, atol=1e-9)


def test_a_lead_field_in_the_wrong_order_is_doubted():
    noisy = laminar_experiment(0, n_samples=50)[1]
    shuffled = EVEN[0][np.random.default_rng(0).permutation(23)]
    with pytest.warns(neo_csd.CSDWarning, match="order of the channels"):
        from_leadfield(shuffled, *EVEN[1:], noisy * pq.mV)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"leadfield": EVEN[0].magnitude}, "leadfield has no unit"),
        ({"leadfield": EVEN[0].magnitude * pq.mV / pq.nA}, "without volumes"),
        ({"volumes": 1 * pq.mm**3}, ", with volumes. Give"),
        ({"leadfield": EVEN[0].magnitude * pq.ohm, "volumes": 1 * pq.mm}, "one positive volume"),
        ({"leadfield": EVEN[0].T}, "a row for each contact"),
        ({"leadfield": EVEN[0] * np.inf}, "real, finite"),
        ({"points": np.ones((280, 2)) * pq.mm}, "with the columns of the contacts"),
        ({"potentials": None}, "Give the potentials, or both values"),
    ],
)
def test_bad_input_is_refused(changes, message):
    arguments = dict(
        zip(("leadfield", "contacts", "points"), EVEN, strict=True), potentials=POTENTIALS
    )
    with pytest.raises((TypeError, ValueError), match=message):
        from_leadfield(**arguments | changes)

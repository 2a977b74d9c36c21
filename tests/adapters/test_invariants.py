"""What no method's answer may depend on."""

import copy
from functools import cache

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from neo_csd import apply_operator, estimate_csd, get_coordinates, make_operator
from tests.reference import (
    DEPTHS,
    SIEMENS,
    blob_potentials,
    error,
    grid,
    laminar_experiment,
    neuropixels_sites,
    positions_of,
)

LAYOUTS = {
    "line": DEPTHS[:, None],
    "staggered": neuropixels_sites(40),
    "plane": grid(6, 5),
    "volume": grid(3, 3, 4),
}
METHODS = ("standard", "delta", "step", "spline", "kcsd", "auto")
CASES = [
    (layout, method)
    for layout in LAYOUTS
    for method in METHODS
    if method != "delta" or layout in ("line", "staggered")
]

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width")
every_case = pytest.mark.parametrize(("layout", "method"), CASES)
few = settings(max_examples=3)
seeds = st.integers(0, 2**16)


@cache
def microvolts(layout):
    """Whole numbers that span the range of int16."""
    random = np.random.default_rng(0)
    if layout == "line":
        values = laminar_experiment(0, n_samples=200)[1]
    else:
        contacts = np.pad(LAYOUTS[layout], ((0, 0), (0, 3 - LAYOUTS[layout].shape[1])))
        centres = contacts[random.choice(len(contacts), 3)] + 0.03
        patterns = np.array([blob_potentials(contacts, [(1, at, 0.12)]) for at in centres])
        values = random.normal(size=(200, 3)) @ patterns
        values += random.normal(0, 0.02 * values.std(), values.shape)
    return np.round(values / np.abs(values).max() * 32767)


def signal(values, units="uV"):
    return neo.AnalogSignal(values, units=units, sampling_rate=1 * pq.kHz)


@cache
def expected(layout, method):
    return estimate_csd(signal(microvolts(layout)), LAYOUTS[layout] * pq.mm, method)


def assert_same(csd, reference, shift=0.0):
    assert csd.dimensionality.string == "uA/mm**3"
    np.testing.assert_allclose(positions_of(csd) - shift, positions_of(reference), atol=1e-9)
    assert error(csd.magnitude, reference.magnitude) < 1e-9


@every_case
@few
@given(
    volts=st.sampled_from(["V", "mV", "uV"]),
    length=st.sampled_from(["m", "cm", "um"]),
    conductivity=st.sampled_from([pq.mS / pq.cm, pq.S / pq.mm, 1 / (pq.ohm * pq.m)]),
)
def test_units(layout, method, volts, length, conductivity):
    csd = estimate_csd(
        signal(microvolts(layout)).rescale(volts),
        (LAYOUTS[layout] * pq.mm).rescale(length),
        method,
        conductivity=(0.3 * SIEMENS).rescale(conductivity),
    )
    assert_same(csd, expected(layout, method))


@every_case
@few
@given(seed=seeds)
def test_channel_order(layout, method, seed):
    order = np.random.default_rng(seed).permutation(len(LAYOUTS[layout]))
    csd = estimate_csd(signal(microvolts(layout)[:, order]), LAYOUTS[layout][order] * pq.mm, method)
    assert_same(csd, expected(layout, method))


@every_case
@pytest.mark.parametrize("shift", [-0.1, 4.9, -7.3])
def test_origin(layout, method, shift):
    csd = estimate_csd(signal(microvolts(layout)), (LAYOUTS[layout] + shift) * pq.mm, method)
    assert_same(csd, expected(layout, method), shift)


@pytest.mark.parametrize("method", METHODS)
def test_flat_column_and_listed_coordinates(method):
    listed = [depth * pq.mm if n % 2 else 1e3 * depth * pq.um for n, depth in enumerate(DEPTHS)]
    for coordinates in (DEPTHS * pq.mm, listed):
        csd = estimate_csd(signal(microvolts("line")), coordinates, method)
        assert_same(csd, expected("line", method))


@every_case
@few
@given(seed=seeds)
def test_rotation(layout, method, seed):
    def turned(positions):
        return np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))) @ rotation * pq.mm

    # Angles that keep a probe clear of the coordinate axes, to which it would snap.
    angles = np.random.default_rng(seed).uniform(10, 80, 3)
    rotation = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    reference = expected(layout, method)
    points = turned(positions_of(reference))
    # The default grid of a volume follows the coordinate axes.
    asked = {"points": points} if layout == "volume" else {}
    csd = estimate_csd(signal(microvolts(layout)), turned(LAYOUTS[layout]), method, **asked)
    distances = np.linalg.norm(points.magnitude[:, None] - positions_of(csd), axis=2)
    assert csd.shape == reference.shape
    assert distances.min(axis=1).max() < 1e-7
    assert error(csd.magnitude[:, distances.argmin(axis=1)], reference.magnitude) < 1e-7


@every_case
@pytest.mark.parametrize(
    ("dtype", "result"), [("i2", "f4"), ("f4", "f4"), ("i4", "f8"), (">f8", "f8")]
)
def test_number_types(layout, method, dtype, result):
    csd = estimate_csd(signal(microvolts(layout).astype(dtype)), LAYOUTS[layout] * pq.mm, method)
    assert csd.dtype == result
    assert_same(csd, expected(layout, method))


@every_case
@few
@given(seed=seeds, weight=st.floats(-5, 5))
def test_a_fixed_operator_is_linear(layout, method, seed, weight):
    first = microvolts(layout)
    operator = make_operator(signal(first), LAYOUTS[layout] * pq.mm, method)
    second = np.random.default_rng(seed).normal(0, 1000, first.shape)
    one, other, both = (
        apply_operator(operator, signal(values)).magnitude
        for values in (first, second, first + weight * second)
    )
    assert error(both, one + weight * other) < 1e-20
    assert error(one, first * 1e-3 @ operator.matrix.magnitude.T) < 1e-20


@every_case
def test_inputs_are_untouched_and_share_nothing(layout, method):
    lfp = signal(microvolts(layout).copy())
    coordinates = LAYOUTS[layout] * pq.mm
    lfp.annotate(coordinates=coordinates, notes=["awake"])
    conductivity = 3.0 * pq.mS / pq.cm
    before = copy.deepcopy(lfp.annotations)
    csd = estimate_csd(lfp, method=method, conductivity=conductivity)
    csd.annotations["notes"].append("asleep")
    csd.magnitude[:] = 0
    get_coordinates(csd).magnitude[:] = 0
    np.testing.assert_array_equal(lfp.magnitude, microvolts(layout))
    np.testing.assert_equal(lfp.annotations, before)
    assert (str(conductivity), lfp.dimensionality.string) == ("3.0 mS/cm", "uV")
    assert not lfp.array_annotations


@every_case
def test_a_nan_sample_spoils_only_its_own_row(layout, method):
    values = microvolts(layout).copy()
    values[50, 3] = np.nan
    csd = estimate_csd(signal(values), LAYOUTS[layout] * pq.mm, method).magnitude
    assert np.isnan(csd[50]).all()
    rest = estimate_csd(signal(np.delete(values, 50, axis=0)), LAYOUTS[layout] * pq.mm, method)
    assert error(np.delete(csd, 50, axis=0), rest.magnitude) < 1e-20

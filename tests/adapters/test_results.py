"""A result in a Neo pipeline: its metadata, its provenance and its replay."""

import json
import pickle

import neo
import numpy as np
import pytest
import quantities as pq
from elephant.signal_processing import butter
from elephant.spectral import welch_psd

from neo_csd import (
    apply_operator,
    estimate_csd,
    estimate_potential,
    get_coordinates,
    get_provenance,
    make_operator,
    replay,
    to_grid,
    with_coordinates,
)
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    blob_potentials,
    column_potentials,
    error,
    grid,
    laminar_experiment,
    large_sources,
    plane_potentials,
    positions_of,
    smooth_dipole,
)

CALLS = [
    {},
    {"bad_channels": "auto", "reference": "unknown", "resolution": 50 * pq.um},
    {"method": "standard", "ends": "drop", "smoothing": "hamming"},
    {"method": "delta", "diameter": np.linspace(1, 0.5, 23) * pq.mm, "bad_channels": ["c3"]},
    {"method": "step", "top_conductivity": np.inf * SIEMENS, "source_spacing": 0.2 * pq.mm},
    {"method": "spline", "conductivity": [0.2, 0.2, 0.4] * SIEMENS, "points": [1, 0.5] * pq.mm},
    {"method": "kcsd", "basis": "step", "selection": "gcv", "smoothing": 80 * pq.um},
    {"method": "kcsd", "source_width": 0.1 * pq.mm, "regularization": 0.001},
]


@pytest.fixture
def lfp():
    return neo.AnalogSignal(
        laminar_experiment(0, n_samples=600)[1],
        units="mV",
        sampling_rate=2 * pq.kHz,
        t_start=-50 * pq.ms,
        name="barrel",
        file_origin="rat.ns2",
        array_annotations={
            "depth": DEPTHS * pq.mm,
            "channel_names": np.array([f"c{n}" for n in range(23)]),
        },
        animal="rat 7",
    )


def test_a_result_keeps_times_and_annotations(lfp):
    csd = estimate_csd(lfp, method="step")
    assert (csd.t_start, csd.sampling_rate, len(csd)) == (-50 * pq.ms, 2 * pq.kHz, 600)
    assert (csd.annotations["animal"], csd.annotations["csd_method"]) == ("rat 7", "step")
    np.testing.assert_array_equal(get_coordinates(csd), DEPTHS[:, None] * pq.mm)


def test_a_result_keeps_the_frame_and_every_column():
    contacts = np.column_stack([np.full(23, 2.0), np.full(23, -1.0), DEPTHS[::-1]])
    csd = estimate_csd(as_lfp(column_potentials(smooth_dipole), contacts), method="delta")
    np.testing.assert_allclose(positions_of(csd), contacts[::-1])
    assert "coordinates" not in csd.annotations


def test_provenance_holds_every_value_and_its_origin(lfp):
    csd = estimate_csd(lfp, diameter=0.3 * pq.mm, bad_channels=["c5", 2])
    record = get_provenance(csd)
    assert record == json.loads(csd.annotations["csd_provenance"])
    assert (record["schema"], record["method"], record["excluded_channels"]) == (
        1,
        "adaptive",
        [2, 5],
    )
    parameters = record["parameters"]
    assert parameters["diameter"] == {"value": 0.3, "unit": "mm", "origin": "given"}
    assert parameters["conductivity"] == {"value": 0.3, "unit": "S/m", "origin": "default"}
    assert parameters["source_width"]["origin"] == "chosen"
    assert record["contacts"] == {"value": DEPTHS[:, None].tolist(), "unit": "mm"}
    assert {"name": "barrel", "file": "rat.ns2", "shape": [600, 23]}.items() <= record[
        "input"
    ].items()
    assert record["versions"]["neo"] == neo.__version__


def test_slices_keep_coordinates_and_provenance(lfp):
    csd = estimate_csd(lfp)
    for part, points in [
        (csd.time_slice(0 * pq.ms, 100 * pq.ms), slice(None)),
        (csd[:, 10:20], slice(10, 20)),
        (csd[:, 10], slice(10, 11)),
    ]:
        np.testing.assert_array_equal(get_coordinates(part), get_coordinates(csd)[points])
        assert get_provenance(part) == get_provenance(csd)


def test_elephant_filters_and_spectra(lfp):
    csd = estimate_csd(lfp, method="spline")
    filtered = butter(csd, lowpass_frequency=100 * pq.Hz)
    other_way = estimate_csd(butter(lfp, lowpass_frequency=100 * pq.Hz), DEPTHS * pq.mm, "spline")
    assert error(filtered.rescale(csd.units).magnitude, other_way.magnitude) < 1e-20
    np.testing.assert_array_equal(get_coordinates(filtered), get_coordinates(csd))
    assert get_provenance(filtered) == get_provenance(csd)
    frequencies, power = welch_psd(csd, window="hann")
    total = (power.sum(axis=1) * frequencies[1]).rescale(csd.units**2).magnitude
    assert total.sum() == pytest.approx(csd.magnitude.var(axis=0).sum(), rel=0.2)


def test_plain_nixio_keeps_coordinates_and_provenance(lfp, tmp_path):
    csd = estimate_csd(lfp, top_conductivity=np.inf * SIEMENS)
    block = neo.Block()
    block.segments.append(neo.Segment())
    block.segments[0].analogsignals.extend([lfp, csd])
    with neo.NixIO(str(tmp_path / "both.nix"), "ow") as file:
        file.write_block(block)
    with neo.NixIO(str(tmp_path / "both.nix"), "ro") as file:
        read_lfp, read_csd = file.read_block().segments[0].analogsignals
    assert get_provenance(read_csd) == get_provenance(csd)
    np.testing.assert_array_equal(get_coordinates(read_csd), get_coordinates(csd))
    assert get_coordinates(read_csd).units == pq.mm
    assert error(replay(read_csd, read_lfp).magnitude, csd.magnitude) < 1e-24


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("parameters", CALLS)
def test_replay_gives_the_same_values(lfp, parameters):
    csd = estimate_csd(lfp, **parameters)
    again = replay(csd, lfp)
    np.testing.assert_array_equal(again.magnitude, csd.magnitude)
    assert get_provenance(again)["parameters"] == get_provenance(csd)["parameters"]


@pytest.mark.parametrize("method", ["delta", "kcsd"])
def test_replay_warns_of_another_input_and_keeps_the_recorded_choices(lfp, method):
    csd = estimate_csd(lfp, method=method)
    other = lfp.copy()
    other.magnitude[317] += np.random.default_rng(0).normal(size=23)
    with pytest.warns(UserWarning, match="input differs"):
        again = get_provenance(replay(csd, other))["parameters"]
    for name, entry in get_provenance(csd)["parameters"].items():
        assert name == "signal_rank" or again[name]["value"] == entry["value"], name


def test_replay_of_trials_needs_all_of_them(lfp):
    trials = [lfp[:300], lfp[300:]]
    results = estimate_csd(trials)
    np.testing.assert_array_equal(replay(results[1], trials)[1].magnitude, results[1].magnitude)
    with pytest.raises(ValueError, match=r"fitted on other data.*read_operator"):
        replay(results[1], trials[1])


def test_trials_share_one_operator(lfp):
    trials = [lfp[:250], lfp[250:].rescale("uV")]
    joined = np.vstack([csd.magnitude for csd in estimate_csd(trials)])
    assert error(joined, estimate_csd(lfp).magnitude) < 1e-12


def test_a_channel_of_nan_is_left_out_with_a_warning(lfp):
    expected = estimate_csd(lfp, bad_channels=[6])
    lfp.magnitude[:, 6] = np.nan
    with pytest.warns(UserWarning, match=r"Channels \[6\] are all NaN"):
        csd = estimate_csd(lfp)
    np.testing.assert_allclose(csd.magnitude, expected.magnitude)
    assert get_provenance(csd)["excluded_channels"] == [6]


def test_an_operator_cannot_be_changed(lfp):
    operator = pickle.loads(pickle.dumps(make_operator(lfp)))
    with pytest.raises(AttributeError):
        operator.method = "step"
    with pytest.raises(TypeError):
        operator.parameters["diameter"] = 1 * pq.mm
    for array in (operator.matrix, operator.points, operator.contacts, *operator.factors):
        with pytest.raises(ValueError, match="read-only"):
            np.asarray(array)[0] = 0


def test_an_operator_refuses_other_contacts(lfp):
    operator = make_operator(lfp, method="step")
    with pytest.raises(ValueError, match="23 channels and the signal has 22"):
        apply_operator(operator, lfp[:, :22])
    with pytest.raises(ValueError, match="coordinates differ"):
        apply_operator(operator, with_coordinates(lfp, DEPTHS[::-1] * pq.mm))


def test_to_grid_unfolds_a_plane_and_a_volume():
    plane = estimate_csd(as_lfp(plane_potentials(large_sources, grid(8, 6)), grid(8, 6)))
    (x, y), values = to_grid(plane)
    assert (x[-1], y[-1], values.units) == (1.4 * pq.mm, 1 * pq.mm, plane.units)
    assert error(values.magnitude[0], large_sources(x.magnitude[:, None], y.magnitude)) < 0.01

    potentials = blob_potentials(grid(3, 4, 5), [(1, np.array([0.2, 0.4, 0.6]), 0.15)])
    axes, values = to_grid(estimate_csd(as_lfp(potentials, grid(3, 4, 5)), method="standard"))
    assert values.shape == (1, *map(len, axes)) == (1, 3, 4, 5)
    assert np.unravel_index(values.argmax(), values.shape) == (0, 1, 2, 3)


def test_the_potential_between_contacts():
    lfp = as_lfp(column_potentials(smooth_dipole), DEPTHS).rescale("uV")
    between = np.array([1.25, 0.55, 0.175])
    found = estimate_potential(lfp, DEPTHS * pq.mm, points=between * pq.mm)
    assert found.units == pq.uV
    np.testing.assert_allclose(positions_of(found)[:, 0], between)
    assert error(found.magnitude[0], 1e3 * column_potentials(smooth_dipole, between)) < 1e-6

    points = np.array([[0.3, 0.5], [1.1, 0.1]])
    plane = as_lfp(plane_potentials(large_sources, grid(8, 8)), grid(8, 8))
    found = estimate_potential(plane, points=points * pq.mm)
    assert error(found.magnitude[0], plane_potentials(large_sources, points)) < 1e-5


def test_provenance_does_not_depend_on_how_quantities_prints(lfp, monkeypatch):
    parameters = {"method": "step", "conductivity": 0.3 / (pq.ohm * pq.m), "diameter": 400 * pq.um}
    expected = estimate_csd(lfp, **parameters)
    monkeypatch.setattr(pq.markup.config, "use_unicode", True)
    csd = estimate_csd(lfp, **parameters)
    assert get_provenance(csd) == get_provenance(expected)
    np.testing.assert_array_equal(replay(csd, lfp).magnitude, expected.magnitude)

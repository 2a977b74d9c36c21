"""Arguments, errors and provenance of the Elephant-style function."""

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd import get_provenance, replay
from neo_csd.compat import estimate_csd
from tests.reference import DEPTHS, SIEMENS, as_lfp, grid, laminar_experiment

POTENTIALS = laminar_experiment(0, n_samples=30)[1]
COLUMN = DEPTHS[:, None] * pq.mm
DIAM = {"diam": 0.5 * pq.mm}


@pytest.mark.parametrize(
    ("annotations", "keywords"),
    [
        ({}, {"coordinates": DEPTHS * 1e3 * pq.um}),
        ({}, {"coordinates": [(z * pq.mm,) for z in DEPTHS]}),
        ({}, {"coords": list(COLUMN)}),
        ({"sites": COLUMN}, {"coordinates": "sites"}),
        ({"coordinates": COLUMN}, {"coordinates": None}),
        ({"array_annotations": {"coordinates": DEPTHS * pq.mm}}, {}),
        ({"array_annotations": {"sites": DEPTHS * pq.mm}}, {"coordinates": "sites"}),
        ({"array_annotations": {"depth": DEPTHS * pq.mm}}, {}),
    ],
)
def test_every_way_to_give_coordinates(annotations, keywords):
    csd = estimate_csd(as_lfp(POTENTIALS, **annotations), method="StandardCSD", **keywords)
    expected = estimate_csd(as_lfp(POTENTIALS), COLUMN, "StandardCSD")
    np.testing.assert_allclose(csd.magnitude, expected.magnitude, atol=1e-12)
    np.testing.assert_allclose(csd.annotations["x_coords"].magnitude, COLUMN.magnitude)


@pytest.mark.skipif(not hasattr(neo, "ChannelIndex"), reason="needs Neo 0.9")
@pytest.mark.parametrize("method", ["StandardCSD", "KCSD1D"])
def test_coordinates_in_the_channel_index(method):
    lfp, index = as_lfp(POTENTIALS), np.arange(20, 2, -1)
    lfp.channel_index = neo.ChannelIndex(index, coordinates=COLUMN[index].rescale("um"))
    csd = estimate_csd(lfp, method=method)
    expected = estimate_csd(as_lfp(POTENTIALS[:, index]), COLUMN[index], method)
    assert csd.shape == expected.shape
    np.testing.assert_allclose(csd.magnitude, expected.magnitude, atol=1e-8)
    own = csd.channel_index.coordinates.rescale("mm").magnitude
    np.testing.assert_allclose(own.ravel(), np.ravel(np.asarray(csd.annotations["x_coords"])))


@pytest.mark.parametrize(
    ("method", "keywords", "kind", "words"),
    [
        (None, {}, ValueError, "method must be one of"),
        ("KCSD2D", {}, ValueError, "For 1-D coordinates"),
        ("StandardCSD", {"coordinates": DEPTHS}, AttributeError, "needs a unit"),
        ("StandardCSD", {"coordinates": "sites"}, KeyError, "no annotation 'sites'"),
        ("StandardCSD", {"coordinates": COLUMN[1:]}, ValueError, "22 coordinates for 23"),
        ("StandardCSD", {"coordinates": np.ones((23, 4)) * pq.mm}, ValueError, "shape"),
        ("StandardCSD", {"coordinates": 0 * COLUMN}, AssertionError, "one depth"),
        ("StandardCSD", DIAM, TypeError, "does not take diam"),
        ("StandardCSD", {"sigma": 0.3}, TypeError, "sigma needs a unit"),
        ("StandardCSD", {"f_type": "median", "f_order": 3}, ValueError, "f_type must be"),
        ("StandardCSD", {"f_type": "boxcar"}, KeyError, "needs f_order"),
        ("StandardCSD", {"f_type": "gaussian", "f_order": None}, ValueError, "needs f_order"),
        ("StandardCSD", {"f_order": 3}, TypeError, "the length and the SD"),
        ("StandardCSD", {"f_order": (3, 0)}, ValueError, "SD in f_order"),
        ("StandardCSD", {"f_type": "hamming", "f_order": 2.5}, ValueError, "whole number"),
        ("DeltaiCSD", {}, ValueError, "diam="),
        ("DeltaiCSD", {"diam": 0.5}, AttributeError, "diam needs a unit"),
        ("DeltaiCSD", {"diam": -1 * pq.mm}, AssertionError, "diam must be"),
        ("DeltaiCSD", {**DIAM, "sigma_top": -1 * SIEMENS}, ValueError, "sigma_top must"),
        ("DeltaiCSD", {**DIAM, "sigma": 1 * SIEMENS, "coordinates": -COLUMN}, ValueError, "above"),
        ("StepiCSD", {**DIAM, "h": [1, 2] * pq.um}, AssertionError, "h must be"),
        ("SplineiCSD", {**DIAM, "num_steps": 0}, ValueError, "num_steps"),
        ("KCSD1D", {"src_type": "cone"}, KeyError, "src_type"),
        ("KCSD1D", {"coordinates": np.round(DEPTHS) * pq.mm}, ValueError, "same position"),
        ("KCSD1D", {"gdy": 0.1}, TypeError, "does not take gdy"),
        ("KCSD1D", {"gdx": 50}, ValueError, "in mm"),
        ("KCSD1D", {"gdx": 1e-13}, ValueError, "memory"),
        ("KCSD1D", {"xmin": 3}, ValueError, "xmax above xmin"),
        ("KCSD1D", {"ext_x": -2}, ValueError, "no room"),
        ("KCSD1D", {"sigma": 1 * pq.mm}, ValueError, "must be a conductivity"),
        ("KCSD1D", {"Rs": [0.1, -1]}, ValueError, "Rs must be"),
        ("KCSD1D", {"lambdas": []}, TypeError, "lambdas must be"),
        ("MoIKCSD", {"coordinates": grid(5, 5)[:23] * pq.mm, "sigma_S": 0}, ValueError, "sigma_S"),
    ],
)
def test_errors_have_elephants_types_and_name_the_cause(method, keywords, kind, words):
    with pytest.raises(kind, match=words):
        estimate_csd(as_lfp(POTENTIALS, DEPTHS), method=method, **keywords)


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("StandardCSD", {"f_type": "identity"}),
        ("StepiCSD", {**DIAM, "f_type": "hamming", "f_order": 5}),
        ("SplineiCSD", {**DIAM, "sigma_top": np.inf * SIEMENS}),
        ("KCSD1D", {"Rs": [200 * pq.um, 0.4 * pq.mm], "h": 0.25}),
    ],
)
def test_the_provenance_in_the_description_repeats_the_call(method, keywords, capsys):
    lfp = as_lfp(POTENTIALS.astype(np.float32), DEPTHS, subject="rat")
    before = lfp.magnitude.copy()
    csd = estimate_csd(lfp, method=method, **keywords)
    assert csd.description.startswith('{"schema"')
    assert (list(csd.annotations), csd.dtype) == (["x_coords"], np.float64)
    assert capsys.readouterr() == ("", "")
    assert list(lfp.annotations) == ["subject", "coordinates"]
    np.testing.assert_array_equal(lfp.magnitude, before)

    recorded = {
        name: pq.Quantity(np.array(entry["value"], float), entry["unit"])
        if entry["unit"]
        else entry["value"]
        for name, entry in get_provenance(csd)["parameters"].items()
    }
    np.testing.assert_array_equal(estimate_csd(lfp, **recorded).magnitude, csd.magnitude)


def test_the_chosen_parameters_are_recorded_and_suffice():
    lfp = as_lfp(POTENTIALS, DEPTHS)
    csd = estimate_csd(lfp, method="KCSD1D", Rs=[0.1, 0.4])
    parameters = get_provenance(csd)["parameters"]
    chosen = {name: p["value"] for name, p in parameters.items() if p["origin"] == "chosen"}
    assert set(chosen) == {"R_init", "lambd"}
    again = estimate_csd(lfp, method="KCSD1D", process_estimate=False, **chosen)
    np.testing.assert_array_equal(again.magnitude, csd.magnitude)


def test_replay_points_back_to_this_function():
    lfp = as_lfp(POTENTIALS, DEPTHS)
    with pytest.raises(ValueError, match=r"made by compat\.estimate_csd.*Call that function"):
        replay(estimate_csd(lfp, method="StandardCSD"), lfp)

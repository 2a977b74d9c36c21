import csv
import json

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from scipy.io import loadmat, savemat

from neo_csd import Layers, estimate_csd, with_coordinates
from neo_csd.adapters.layers import with_layers
from neo_csd.io import read_rat_recording
from neo_csd.io.results import files
from neo_csd.io.results.exports import to_xarray
from neo_csd.io.results.files import read_csd, write_csd

NAMES = ["L2/3", "=HYPERLINK(1)", "L5 µ"]
LAYERS = [NAMES[0]] * 4 + [NAMES[1]] * 3 + [NAMES[2]] * 16
DEPTHS = np.arange(100, 2400, 100)


@pytest.fixture(scope="module")
def csd():
    lfp = with_layers(read_rat_recording(), Layers([450, 750] * pq.um, NAMES))
    lfp.t_start = -20 * pq.ms
    result = estimate_csd(lfp, method="delta")
    result.annotations.update(depth_shift=-30 * pq.um, note="one\n=2;+3", nested={"a": 1}, n=2**40)
    return result


def assert_labelled(array, csd):
    assert (array.name, array.dims, array.units) == ("csd", ("time", "depth"), "uA/mm**3")
    np.testing.assert_array_equal(array.values, csd.magnitude)
    np.testing.assert_allclose(array.time, -0.02 + np.arange(250) / 2000)
    np.testing.assert_allclose(array.depth, DEPTHS)
    assert (array.time.units, array.depth.units) == ("s", "um")
    assert array.layer.values.tolist() == LAYERS
    assert json.loads(array.csd_provenance)["method"] == "delta"
    assert (array.depth_shift, array.depth_shift_units, array.n) == (-30, "um", 2**40)
    assert list(array.layer_boundaries_um) == [450, 750]


def test_to_xarray(csd, tmp_path):
    pytest.importorskip("xarray")
    assert_labelled(to_xarray(csd), csd)
    assert not np.shares_memory(to_xarray(csd).values, csd)
    write_csd(csd, tmp_path / "a.nc")
    assert_labelled(to_xarray(read_csd(tmp_path / "a.nc", lazy=True)), csd)


def test_points_in_a_plane_have_a_coordinate_for_each_axis(csd, tmp_path):
    xarray = pytest.importorskip("xarray")
    planar = with_coordinates(csd[:, :4], [[0, 0], [0, 0.1], [0.2, 0], [0.2, 0.1]] * pq.mm)
    write_csd(planar, tmp_path / "a.nc")
    for array in (to_xarray(planar), xarray.load_dataarray(tmp_path / "a.nc")):
        assert array.dims == ("time", "point")
        np.testing.assert_allclose([array.x, array.y], [[0, 0, 200, 200], [0, 100, 0, 100]])


@pytest.mark.parametrize(("engine", "module"), [("scipy", "scipy"), ("netcdf4", "netCDF4")])
def test_netcdf(csd, tmp_path, engine, module):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip(module)
    write_csd(csd, tmp_path / "a.nc")
    array = xarray.load_dataarray(tmp_path / "a.nc", engine=engine)
    assert_labelled(array, csd)
    assert array.layer_names.splitlines() == NAMES


def test_matlab(csd, tmp_path):
    write_csd(csd, tmp_path / "a.mat")
    file = loadmat(tmp_path / "a.mat", simplify_cells=True)
    np.testing.assert_array_equal(file["csd"], csd.magnitude)
    np.testing.assert_allclose(file["time"], -0.02 + np.arange(250) / 2000)
    np.testing.assert_allclose(file["depth"], DEPTHS)
    assert [file["units"][name] for name in ("csd", "time", "depth")] == ["uA/mm**3", "s", "um"]
    assert (file["sampling_rate"], list(file["layer"])) == (2000, LAYERS)
    assert json.loads(file["provenance"])["method"] == "delta"
    assert list(file["annotations"]["layer_names"]) == NAMES
    assert file["annotations"]["depth_shift"] == -30


def test_csv(csd, tmp_path):
    write_csd(csd, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", comment="#", index_col="time (s)")
    assert table.columns[4] == "csd (uA/mm**3) at depth 500 um"
    np.testing.assert_allclose(table.to_numpy(), csd.magnitude, rtol=1e-12)
    np.testing.assert_allclose(table.index, -0.02 + np.arange(250) / 2000)
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as file:
        notes = {row[0][2:]: row[1:] for row in csv.reader(file) if row[0].startswith("#")}
    assert json.loads(*notes["csd_provenance"])["method"] == "delta"
    np.testing.assert_allclose(np.array(notes["depth (um)"], float), DEPTHS)
    assert notes["layer_names"] == ["L2/3", "'=HYPERLINK(1)", "L5 µ"]
    assert (notes["note"], notes["depth_shift"]) == (["one", "'=2;'+3"], ["-30.0"])
    with pytest.raises(ValueError, match="must end in one of"):
        read_csd(tmp_path / "a.csv")


def test_refusals(csd, tmp_path, monkeypatch):
    savemat(tmp_path / "lfp.mat", {"csd": np.eye(3)})
    with pytest.raises(ValueError, match="is no result"):
        read_csd(tmp_path / "lfp.mat")
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match=r"at most; write \.nwb or \.zarr"):
        write_csd(csd, tmp_path / "a.mat")

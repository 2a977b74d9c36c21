import json
import pickle

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.io.reading.contents import describe_file
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, write_nwb

pytest.importorskip("pynwb")

VALUES = counts(100, 4)
PLAIN = {"data": VALUES, "rate": 500.0}
PROBE = {"rel_x": [0, 0, 0, 0], "rel_y": [0, 50, 100, 150]}


def test_scale_factors_rows_and_positions(tmp_path):
    lfp = {
        "data": VALUES[:, :3],
        "rows": [3, 0, 2],
        "inside": "LFP",
        "rate": 1250.0,
        "starting_time": 12.5,
        "conversion": 2e-7,
        "channel_conversion": [1.0, 2.0, 0.5],
        "offset": -1e-3,
    }
    electrodes = {**PROBE, "x": [1] * 4, "y": [10, 30, 50, 70], "z": [3] * 4}
    path = write_nwb(tmp_path / "a.nwb", {"s#1": lfp, "s#2": PLAIN}, electrodes=electrodes)
    lazy = pickle.loads(pickle.dumps(read_lfp(path, lazy=True)))
    volts = VALUES[:, :3] * 2e-7 * [1, 2, 0.5] - 1e-3
    assert_allclose(lazy.load().rescale("V").magnitude, volts, rtol=1e-6)
    assert_allclose(lazy.read_samples(5, 9, [2, 1]), volts[5:9, [2, 1]], rtol=1e-6)
    assert (lazy.t_start, lazy.sampling_rate) == (12.5 * pq.s, 1250 * pq.Hz)
    assert lazy.array_annotations["channel_ids"].tolist() == ["13", "10", "12"]
    assert_array_equal(get_coordinates(lazy).rescale("um"), [[0, 150], [0, 0], [0, 100]])
    assert read_lfp(path, stream="acquisition/s").shape == (100, 4)


def test_timestamps(tmp_path):
    even = 7 + np.arange(100) / 400
    stamps = {
        "even": even,
        "paused": even + 2 * (np.arange(100) >= 60),
        "drifting": 7 + np.linspace(1, 1.3, 100) ** 3,
        "random": np.sort(np.random.default_rng(0).random(100)),
    }
    series = {name: {"data": VALUES, "timestamps": times} for name, times in stamps.items()}
    path = write_nwb(tmp_path / "a.nwb", series, electrodes=PROBE)
    lfp = read_lfp(path, stream="even")
    assert (lfp.t_start, lfp.sampling_rate) == (7 * pq.s, 400 * pq.Hz)
    later = read_lfp(path, stream="paused", segment=1)
    assert_allclose(later.times.magnitude, stamps["paused"][60:])
    assert_array_equal(later.magnitude, VALUES[60:])
    for name in ("drifting", "random"):
        with pytest.raises(OSError, match="not evenly spaced"):
            read_lfp(path, stream=name)
    with pytest.raises(ValueError, match=r"4 streams.*drifting.*even.*stream="):
        read_lfp(path)
    assert [len(stream.segments) for stream in describe_file(path).streams] == [0, 1, 2, 0]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "have none"),
        ([0, np.nan, 100, 150], "missing for channel 11"),
        ([5, 5, 5, 5], "identical"),
        ([0.1, 0.2, 0.3, 0.4], "0.1 apart, which is implausible for µm"),
    ],
)
def test_doubtful_positions_are_reported_and_not_used(tmp_path, y, message):
    electrodes = y and {"x": [1] * 4, "y": y, "z": [2] * 4}
    path = write_nwb(tmp_path / "a.nwb", {"lfp": PLAIN}, electrodes=electrodes)
    with pytest.warns(UserWarning, match=f"{message}.*geometry="):
        assert "y" not in read_lfp(path).array_annotations


def test_interval_tables_are_events(tmp_path):
    trials = [
        {"start_time": 1.0, "stop_time": 2.0, "flash_time": np.nan, "side": "left"},
        {"start_time": 3.0, "stop_time": 4.5, "flash_time": 3.25, "side": "right"},
    ]
    events = read_events(write_nwb(tmp_path / "a.nwb", {}, trials=trials))
    assert {name: event.magnitude.tolist() for name, event in events.items()} == {
        "trials": [1, 3],
        "trials.flash_time": [3.25],
    }
    assert events["trials"].array_annotations["stop_time"].tolist() == [2, 4.5]
    assert events["trials.flash_time"].array_annotations["side"].tolist() == ["right"]


def test_a_truncated_file_is_an_error(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", {"lfp": PLAIN})
    path.write_bytes(path.read_bytes()[:20000])
    with pytest.raises(OSError, match=r"cannot be read as an NWB file.*truncated"):
        read_lfp(path)


def test_public_files(public_data):
    path = public_data / "nwb" / "nwbexplorer_test_LFP.nwb"
    with pytest.warns(UserWarning, match="identical"):
        lfp = read_lfp(path, stream="test_eS2")
    assert (lfp.shape, lfp.sampling_rate) == ((10, 2), 10 * pq.Hz)
    assert lfp.array_annotations["channel_ids"].tolist() == ["2", "4"]
    path = public_data / "nwb" / "dandi000009_ecephys.nwb"
    with pytest.raises(OSError, match="no ElectricalSeries"):
        read_lfp(path)
    assert len(read_events(path)["trials"]) == 412


def test_the_lfp_band_as_neuroconv_names_it_and_the_start_of_the_session(tmp_path):
    series = {"ElectricalSeriesAP": PLAIN, "ElectricalSeriesLF": PLAIN, "HalfRate": PLAIN}
    lfp = read_lfp(write_nwb(tmp_path / "a.nwb", series, electrodes=PROBE))
    assert lfp.name == "ElectricalSeriesLF"
    assert lfp.annotations["session_start_time"] == "2020-01-01T00:00:00+00:00"


@pytest.mark.parametrize(
    ("electrodes", "x", "per_shank"),
    [
        ({"rel_x": [0] * 4, "rel_y": [0, 50, 0, 50]}, [0] * 4, True),
        ({"rel_x": [0] * 4, "rel_y": [0, 50, 25, 75]}, [0] * 4, True),
        ({"rel_x": [0, 0, 200, 200], "rel_y": [0, 50, 0, 50]}, [0, 0, 200, 200], False),
        (
            {"rel_y": [0, 50] * 2, "x": [0, 0, 9, 9], "y": [0, 50] * 2, "z": [0] * 4},
            [0, 0, 9, 9],
            False,
        ),
    ],
)
def test_shanks_that_lie_on_each_other_have_frames_of_their_own(tmp_path, electrodes, x, per_shank):
    path = write_nwb(tmp_path / "a.nwb", {"lfp": PLAIN}, electrodes=electrodes, shanks="aabb")
    lfp = read_lfp(path)
    assert lfp.array_annotations["shank"].tolist() == list("aabb")
    assert get_coordinates(lfp).magnitude[:, 0].tolist() == x
    assert lfp.annotations.get("positions_per_shank", False) == per_shank
    assert "positions_per_shank" not in read_lfp(path, channels=[2, 3]).annotations


def copy_as_zarr(item, folder):
    """Lay an HDF5 group out as hdmf-zarr does, which does not run beside Zarr 3."""
    import h5py
    import numcodecs

    folder.mkdir()
    attributes = {
        key: {"value": {"path": item.file[value].name}}
        if isinstance(value, h5py.Reference)
        else np.asarray(value).tolist()
        for key, value in item.attrs.items()
    }
    if isinstance(item, h5py.Group):
        (folder / ".zgroup").write_text('{"zarr_format": 2}')
        attributes["zarr_link"] = []
        for name in set(item) - {"specifications"}:
            if isinstance(link := item.get(name, getlink=True), h5py.SoftLink):
                attributes["zarr_link"].append({"name": name, "path": link.path, "source": "."})
            else:
                copy_as_zarr(item[name], folder / name)
    else:
        values, codec = np.atleast_1d(item[()]), None
        content = values.tobytes()
        if h5py.check_ref_dtype(item.dtype):
            codec, content = "pickle", b"never read"
        elif h5py.check_string_dtype(item.dtype):
            values = values.astype(object)
            codec, content = "vlen-bytes", numcodecs.VLenBytes().encode(values)
        about = {"shape": values.shape, "chunks": values.shape, "dtype": values.dtype.str}
        about |= {"filters": codec and [{"id": codec}], "compressor": None, "fill_value": 0}
        (folder / ".zarray").write_text(json.dumps({**about, "order": "C", "zarr_format": 2}))
        (folder / ".".join("0" * values.ndim)).write_bytes(content)
    (folder / ".zattrs").write_text(json.dumps(attributes, default=bytes.decode))


def test_nwb_stored_as_zarr(tmp_path):
    pytest.importorskip("zarr")
    series = {"lfp": {**PLAIN, "conversion": 1e-6, "rows": [3, 2, 1, 0]}}
    trials = [{"start_time": 0.1, "stop_time": 0.2, "side": "left"}]
    path = write_nwb(tmp_path / "a.nwb", series, electrodes=PROBE, trials=trials)
    with pytest.importorskip("h5py").File(path) as file:
        copy_as_zarr(file, tmp_path / "a.nwb.zarr")
    lfp = pickle.loads(pickle.dumps(read_lfp(tmp_path / "a.nwb.zarr", lazy=True))).load()
    assert_allclose(lfp.rescale("uV").magnitude, VALUES, rtol=1e-6)
    assert get_coordinates(lfp).magnitude[:, 1].tolist() == [150, 100, 50, 0]
    assert lfp.annotations["session_start_time"] == "2020-01-01T00:00:00+00:00"
    assert read_events(tmp_path / "a.nwb.zarr")["trials"].array_annotations["side"] == ["left"]


def test_a_series_in_another_file_and_then_its_loss(tmp_path):
    other = write_nwb(tmp_path / "raw.nwb", {"raw": PLAIN}, electrodes={"rel_y": [0, 9, 18, 27]})
    series = dict.fromkeys(["lfp", "part"], PLAIN | {"data": -VALUES})
    path = write_nwb(tmp_path / "a.nwb", series, electrodes=PROBE)
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "a") as file:
        file["acquisition/raw"] = h5py.ExternalLink("raw.nwb", "acquisition/raw")
        del file["acquisition/part/data"]
        file["acquisition/part/data"] = h5py.ExternalLink("raw.nwb", "acquisition/raw/data")
    raw = read_lfp(path, stream="raw")
    assert_array_equal(raw.magnitude, VALUES)
    assert get_coordinates(raw).magnitude[:, 1].tolist() == [0, 9, 18, 27]
    assert_array_equal(read_lfp(path, stream="part").magnitude, VALUES)
    other.unlink()
    assert_array_equal(read_lfp(path).magnitude, -VALUES)
    with pytest.raises(OSError, match=r"lacks its data.*link"):
        read_lfp(path, stream="part")


def test_shanks_are_known_without_a_column_of_their_names(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", {"lfp": PLAIN}, electrodes=PROBE, shanks="abba")
    with pytest.importorskip("h5py").File(path, "a") as file:
        del file["general/extracellular_ephys/electrodes/group_name"]
    assert read_lfp(path).array_annotations["shank"].tolist() == list("abba")


def test_a_column_named_like_an_index_is_kept_and_one_of_pairs_is_not(tmp_path):
    row = {"stop_time": 9.0, "image": "cat", "image_index": 4, "pair": ["x", "y"]}
    trials = [{"start_time": time, **row} for time in (2.0, 1.0)]
    columns = read_events(write_nwb(tmp_path / "a.nwb", {}, trials=trials))["trials"]
    assert sorted(columns.array_annotations) == ["image", "image_index", "stop_time"]

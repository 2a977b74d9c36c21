import contextlib
import datetime
import itertools
import json
import os
import pickle
import shutil
import sys
import types

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from neo_csd.io.results import atomic
from neo_csd.io.results import files as results
from neo_csd.io.results.files import read_csd, write_csd
from neo_csd.io.results.metadata import decode_metadata, encode_metadata

NEEDS = {".nix": "nixio", ".nwb": "pynwb", ".zarr": "zarr", ".mat": "scipy", ".nc": "scipy"}
AWKWARD = {
    "velocity": 3.2 * pq.mm / pq.min,
    "profile": np.arange(6.0).reshape(2, 3) * pq.uA / pq.mm**3,
    "one": [5.0] * pq.um,
    "step": 3 * pq.CompoundUnit("0.195*uV"),
    "share": 3 * pq.percent,
    "long": "µ\n" * 100_000,
    "empty": "",
    "nul": "a\0b\udcff",
    "nothing": None,
    "flag": True,
    "huge": 2**70,
    "unbounded": [float("inf"), float("nan")],
    "mixed": [1, "two", (3.0, None)],
    "single": ["only"],
    "none": [],
    "nested": {"a": {1: 2 * pq.s}, "array": "not one"},
    "small": np.float32(0.1),
    "matrix": np.eye(2, dtype=np.int16),
    "raw": b"\x00\xff",
    "when": datetime.datetime(2020, 1, 2, 3, 4, 5, tzinfo=datetime.timezone.utc),
    "day": np.datetime64("2020-01-02"),
    "units": "not the signal's",
    "nix_name": "from another file",
    "a/b": 1,
    "data": "named like a field of SciPy's",
    "layer_boundaries_um": [150.0, 250.0],
    "layer_names": ["L2/3", "=L4", "L5 µ"],
    "depth_shift": -30.0 * pq.um,
}


@pytest.fixture(params=list(NEEDS))
def path(request, tmp_path):
    pytest.importorskip(NEEDS[request.param])
    return tmp_path / f"résultat 1{request.param}"


def make_signal(n_points=3, units="uA/mm**3", dtype=np.float32, n_samples=40):
    values = np.random.default_rng(0).normal(0, 100, (n_samples, n_points)).astype(dtype)
    return neo.AnalogSignal(
        values,
        units=units,
        t_start=-12.5 * pq.ms,
        sampling_rate=2.5000123 * pq.kHz,
        name="CSD <b>",
        description="of a rat",
        file_origin="rat.ns2",
        csd_provenance='{"schema": 1}',
        array_annotations={
            "depth": (0.1 + 0.1 * np.arange(n_points)) * pq.mm,
            "uncertainty": np.full(n_points, 0.5) * pq.uA / pq.mm**3,
            "channel_names": np.array([f"é{i}" for i in range(n_points)]),
        },
    )


def assert_same(actual, expected):
    assert type(actual) is type(expected)
    if isinstance(expected, dict):
        assert list(actual) == list(expected)
        for key in expected:
            assert_same(actual[key], expected[key])
    elif isinstance(expected, (list, tuple)):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, (np.ndarray, float)):
        assert getattr(actual, "dimensionality", None) == getattr(expected, "dimensionality", None)
        assert np.shape(actual) == np.shape(expected)
        assert np.asarray(actual).dtype == np.asarray(expected).dtype
        np.testing.assert_array_equal(np.asarray(actual), np.asarray(expected))
    else:
        assert actual == expected


def assert_same_signal(actual, expected):
    assert_same(actual, expected)
    assert float(actual.t_start.rescale("s")) == float(expected.t_start.rescale("s"))
    for name in ("sampling_rate", "name", "description", "file_origin", "annotations"):
        assert_same(getattr(actual, name), getattr(expected, name))
    assert_same(dict(actual.array_annotations), dict(expected.array_annotations))


@pytest.mark.parametrize(
    ("n_points", "units", "dtype", "n_samples"),
    [(12, "uA/mm**3", np.float32, 40), (1, "V", np.float64, 1), (2, "dimensionless", np.int16, 3)],
)
def test_everything_comes_back(path, n_points, units, dtype, n_samples):
    signal = make_signal(n_points, units, dtype, n_samples)
    signal.annotations.update(AWKWARD)
    names = list(signal.annotations)
    write_csd(signal, path)
    assert list(signal.annotations) == names
    assert_same_signal(read_csd(path), signal)
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]


def test_a_lazy_result_is_read_in_part_pickled_and_converted(path, monkeypatch):
    monkeypatch.setattr(results, "CHUNK_BYTES", 7 * 5 * 4)
    signal = make_signal(5)
    signal.magnitude[3] = np.nan
    write_csd(signal, path)
    proxy = pickle.loads(pickle.dumps(read_csd(path, lazy=True)))
    part = proxy.load(time_slice=(signal.times[5], signal.times[30]), channel_indexes=[4, 1])
    np.testing.assert_array_equal(part.magnitude, signal.magnitude[5:30, [4, 1]])
    assert float(part.t_start.rescale("ms")) == pytest.approx(float(signal.times[5].rescale("ms")))
    np.testing.assert_allclose(part.array_annotations["depth"].magnitude, [0.5, 0.2])
    write_csd(proxy, path, overwrite=True)
    assert_same_signal(read_csd(path), signal)


def test_a_lazy_result_fails_once_its_file_is_replaced_or_gone(path):
    write_csd(make_signal(), path)
    proxy = read_csd(path, lazy=True)
    write_csd(make_signal(units="mA/mm**3"), path, overwrite=True)
    with pytest.raises(ValueError, match="has been replaced"):
        proxy.load()
    proxy = read_csd(path, lazy=True)
    path.rename(path.with_name("elsewhere"))
    with pytest.raises(ValueError, match="removed since it was opened"):
        proxy.load()


@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.parametrize("killed", [True, False])
@pytest.mark.parametrize("fatal", [0, 1, 2])
def test_a_store_is_whole_wherever_its_replacement_stops(
    tmp_path, monkeypatch, can_exchange, killed, fatal
):
    pytest.importorskip("zarr")
    path, rename, calls = tmp_path / "a.zarr", os.rename, itertools.count()
    write_csd(make_signal(2), path)

    def failing(*names):
        if (call := next(calls)) == fatal or (killed and call > fatal):
            raise OSError("stopped")
        rename(*names)

    with monkeypatch.context() as patch, contextlib.suppress(OSError):
        if not can_exchange:
            patch.setattr(atomic, "_exchange", lambda *_: False)
        patch.setattr(os, "rename", failing)
        write_csd(make_signal(3), path, overwrite=True)
    assert path.exists() or killed
    read = read_csd(path)
    assert_same_signal(read, make_signal(read.shape[1]))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot flush a folder")
def test_every_file_is_flushed_before_the_result_has_its_name(path, monkeypatch):
    flushed, fsync = set(), os.fsync

    def watched(descriptor):
        if not path.exists():
            flushed.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    write_csd(make_signal(), path)
    assert {each.stat().st_ino for each in (path, *path.rglob("*"))} <= flushed


@pytest.mark.parametrize(
    ("annotations", "start", "zero"),
    [
        ({"session_start_time": "2021-03-04T05:06:07+01:00"}, "2021-03-04T05:06:07+01:00", None),
        ({"session_start_time": "2021-03-04T05:06:07"}, "2021-03-04T05:06:07", None),
        ({"session_start_time": "last Tuesday"}, "1970-01-01T00:00:00+00:00", None),
        (
            {
                "session_start_time": "2021-03-04T05:06:07Z",
                "timestamps_reference_time": "2021-03-04T06:00:00Z",
            },
            "2021-03-04T05:06:07+00:00",
            "2021-03-04T06:00:00+00:00",
        ),
    ],
)
def test_an_nwb_result_starts_when_its_recording_did(tmp_path, annotations, start, zero):
    pynwb = pytest.importorskip("pynwb")
    signal = make_signal()
    signal.annotations.update(annotations)
    write_csd(signal, tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "r") as io:
        file = io.read()
    assert file.session_start_time.isoformat().startswith(start)
    assert file.timestamps_reference_time.isoformat().startswith(zero or start)


def test_a_scaled_unit_keeps_its_scale(path):
    unit = pq.CompoundUnit("0.25*uV")
    write_csd(neo.AnalogSignal(np.int16([[4, 8]]), units=unit, sampling_rate=1 * pq.Hz), path)
    np.testing.assert_allclose(read_csd(path).rescale("uV").magnitude, [[1, 2]], rtol=1e-6)


def test_neo_reads_the_nix_file(tmp_path):
    pytest.importorskip("nixio")
    signal = make_signal(12)
    signal.annotations.update(AWKWARD)
    write_csd(signal, tmp_path / "a.nix")
    with neo.NixIO(str(tmp_path / "a.nix"), "ro") as io:
        (read,) = io.read_block().segments[0].analogsignals
    np.testing.assert_array_equal(read.rescale("uA/mm**3").magnitude, signal.magnitude)
    np.testing.assert_allclose(*(s.times.rescale("s").magnitude for s in (read, signal)))
    assert_same(read.array_annotations["depth"], signal.array_annotations["depth"])
    assert read.annotations["csd_provenance"] == '{"schema": 1}'
    assert read.annotations["velocity"] == AWKWARD["velocity"]


@pytest.mark.parametrize(
    ("units", "name", "si", "factor"),
    [("uA/mm**3", "csd", "A/m^3", 1e3), ("uV", "potential", "volts", 1e-6)],
)
def test_the_nwb_file_is_valid_and_in_si_units(tmp_path, units, name, si, factor):
    pynwb = pytest.importorskip("pynwb")
    signal = make_signal(units=units)
    write_csd(signal, tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "r") as io:
        assert not pynwb.validate(io=io)
        module = io.read().processing["ecephys"]
        series = module[name]
        assert (series.unit, series.starting_time) == (si, -0.0125)
        assert series.rate == pytest.approx(2500.0123, rel=1e-12)
        np.testing.assert_allclose(series.get_data_in_units(), signal.magnitude * factor, rtol=1e-6)
        np.testing.assert_allclose(module["points"]["depth"][:], [100, 200, 300])
        assert series.comments == '{"schema": 1}'


def test_xarray_opens_the_zarr_store(tmp_path, monkeypatch):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("zarr")
    monkeypatch.setattr(results, "CHUNK_BYTES", 7 * 3 * 4)
    signal = make_signal()
    write_csd(signal, tmp_path / "a.zarr")
    dataset = xarray.open_zarr(tmp_path / "a.zarr", consolidated=True)
    csd = dataset["csd"]
    assert csd.dims == ("time", "point")
    assert [item.units for item in (csd, csd.time, csd.depth)] == ["uA/mm**3", "s", "um"]
    np.testing.assert_array_equal(csd.values, signal.magnitude)
    np.testing.assert_allclose(csd.time.values, signal.times.rescale("s").magnitude)
    np.testing.assert_allclose(csd.depth.values, [100, 200, 300])
    assert dataset.attrs["csd_provenance"] == '{"schema": 1}'


def test_nothing_is_replaced_unasked_and_never_the_input(path):
    write_csd(make_signal(2), path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_csd(make_signal(3), path)
    derived = make_signal(3)
    derived.file_origin = str(path)
    with pytest.raises(ValueError, match="is the input"):
        write_csd(derived, path, overwrite=True)
    assert read_csd(path).shape[1] == 2


def test_a_folder_of_other_things_is_never_replaced(path):
    path.mkdir()
    (path / "thesis.tex").write_text("years of work")
    with pytest.raises(OSError, match="is a folder"):
        write_csd(make_signal(), path, overwrite=True)
    assert (path / "thesis.tex").exists()


def test_a_failed_write_leaves_the_old_result(path):
    write_csd(make_signal(2), path)

    def broken(start, stop, channels):
        raise OSError("the cable came out")

    with pytest.raises(OSError, match="cable"):
        write_csd(results.LazySignal(broken, 40, make_signal()), path, overwrite=True)
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]
    assert read_csd(path).shape[1] == 2


def test_a_result_larger_than_the_disk_is_refused(path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=100))
    with pytest.raises(OSError, match="GB free; make room"):
        write_csd(make_signal(), path)


@pytest.mark.parametrize("content", [b"", b"not a result" * 100])
def test_a_misnamed_file_is_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is damaged, or is no result"):
        read_csd(path)


def test_a_result_that_lost_a_part_is_refused(path):
    write_csd(make_signal(), path)
    if path.is_dir():
        chunk = path / "csd" / "0.0"
        chunk.write_bytes(chunk.read_bytes()[:-4])
        with pytest.raises(ValueError, match="chunk 0 of"):
            read_csd(path)
        chunk.unlink()
    else:
        path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"damaged|lacks 1 of its 1 chunks"):
        read_csd(path)


def test_wrong_arguments_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"must end in one of \.nix, \.nwb, \.zarr"):
        write_csd(make_signal(), tmp_path / "a.txt")
    with pytest.raises(TypeError, match="not a list"):
        write_csd([make_signal()], tmp_path / "a.nix")
    with pytest.raises(FileNotFoundError, match="Create it first"):
        write_csd(make_signal(), tmp_path / "no" / "a.nix")
    with pytest.raises(FileNotFoundError):
        read_csd(tmp_path / "a.nix")


def test_a_later_format_is_refused():
    stored = json.loads(encode_metadata(make_signal(), 40))
    with pytest.raises(ValueError, match=r"format version 2.*upgrade"):
        decode_metadata(json.dumps({**stored, "format_version": 2}), "a.nix")


@pytest.mark.parametrize("symbol", ["().__class__", "(9**9**9**9)", "furlongs_of_csd"])
def test_a_unit_in_a_file_is_never_run_as_code(symbol):
    stored = json.loads(encode_metadata(make_signal(), 40))
    stored["units"]["unit"] = [[symbol, 1]]
    with pytest.raises(ValueError, match="damaged"):
        decode_metadata(json.dumps(stored), "a.nix")


def test_an_annotation_with_no_form_in_a_file_is_reported():
    signal = make_signal()
    signal.annotations["probe"] = object()
    with pytest.warns(UserWarning, match="'probe' is not saved"):
        text = encode_metadata(signal, 40)
    assert list(decode_metadata(text, "a.nix")[0].annotations) == ["csd_provenance"]


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_any_plain_annotation_survives(value):
    signal = make_signal()
    signal.annotations["value"] = value
    assert_same(decode_metadata(encode_metadata(signal, 40), "a")[0].annotations["value"], value)


@given(st.data())
def test_damaged_metadata_give_a_clear_error_or_a_signal(data):
    text = encode_metadata(make_signal(), 40)
    place = data.draw(st.integers(0, len(text) - 1))
    damaged = text[:place] + data.draw(st.sampled_from('0-"}xe')) + text[place + 1 :]
    try:
        outcome = decode_metadata(damaged, "a.nix")[0].shape[0]
    except ValueError as error:
        outcome = str(error)
    assert outcome == 0 or "a.nix" in outcome

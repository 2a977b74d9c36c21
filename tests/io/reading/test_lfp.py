import pickle
from functools import partial

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.io.reading.contents import describe_file
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from neo_csd.io.recordings import sources
from tests.io.formats.test_open_ephys import write_legacy
from tests.io.formats.test_tdt import write as write_tdt
from tests.io.recordings import counts, nsx_bytes, write_spikeglx

VALUES = counts(3000, 4)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.ns2").write_bytes(nsx_bytes([(30000, VALUES)], [5, 6, 9, 129], analog=[129]))
    return tmp_path / "a.ns2"


def test_times_select_the_nearest_samples_without_the_end(path):
    lfp = read_lfp(path, t_start=1010.4 * pq.ms, t_stop=1.0196 * pq.s)
    assert_array_equal(lfp.magnitude, VALUES[10:20, :3] / 4)
    assert float(lfp.t_start) == pytest.approx(1.01)


@pytest.mark.parametrize(
    "choice", [{"channels": [2, 0]}, {"channels": ["ELEC9", 0]}, {"channel_ids": [9, "5"]}]
)
def test_channels_by_index_name_or_id(path, choice):
    for depths in ([10, 20, 30], [30, 10]):
        lfp = read_lfp(path, geometry=depths * pq.um, **choice)
        assert_array_equal(lfp.magnitude, VALUES[:, [2, 0]] / 4)
        assert_array_equal(get_coordinates(lfp).magnitude, [[30], [10]])


def test_a_proxy_is_small_and_reads_only_what_is_asked(path, monkeypatch):
    sent = pickle.dumps(read_lfp(path, lazy=True))
    assert len(sent) < 5000
    read, sizes = sources.read_array, []
    monkeypatch.setattr(sources, "read_array", lambda f, at, n: sizes.append(n) or read(f, at, n))
    assert_array_equal(pickle.loads(sent).read_samples(7, 17), VALUES[7:17, :3] / 4)
    assert sizes == [10 * 4 * 2]


def test_reading_in_small_blocks_changes_nothing(path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 50)
    assert_array_equal(read_lfp(path).magnitude, VALUES[:, :3] / 4)


def test_a_file_that_shrinks_under_a_proxy_is_an_error(path):
    lazy = read_lfp(path, lazy=True)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(OSError, match="shrunk"):
        lazy.load()


def test_a_resampled_slice_is_a_slice_of_the_resampled_whole(path):
    whole = read_lfp(path, resample=250 * pq.Hz)
    part = read_lfp(path, resample=250 * pq.Hz, t_start=2 * pq.s, t_stop=2.2 * pq.s)
    assert_allclose(part.magnitude, whole.magnitude[250:300], rtol=1e-6)
    assert (part.t_start, get_provenance(part)["method"]) == (2 * pq.s, "resample")


def test_gain_and_units(path, tmp_path):
    overruled = read_lfp(path, gain=[1, 2, 4] * pq.mV, channels=[2])
    assert_array_equal(overruled.rescale("mV").magnitude, VALUES[:, [2]] * 4.0)
    assert "in place of the file's own scale" in overruled.annotations["read_notes"]
    np.save(tmp_path / "a.npy", VALUES)
    rate = {"sampling_rate": 1 * pq.kHz}
    for scale in [{"gain": 2 * pq.uV}, {"gain": 0.002, "units": "mV"}, {"units": 2 * pq.uV}]:
        lfp = read_lfp(tmp_path / "a.npy", **scale, **rate)
        assert_allclose(lfp.rescale("uV").magnitude, VALUES * 2.0, rtol=1e-6)
    with pytest.raises(ValueError, match=r"no unit.*units=.*gain="):
        read_lfp(tmp_path / "a.npy", **rate)
    with pytest.raises(ValueError, match=r"no sampling rate.*sampling_rate="):
        read_lfp(tmp_path / "a.npy", units="µV")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"stream": "lfp"}, ValueError, r"no streams named 'lfp'.*electrodes \(3 channels\)"),
        ({"segment": 1}, ValueError, "no segment 1"),
        ({"segment": "0"}, TypeError, "index from 0"),
        ({"channels": [5]}, ValueError, "from 0 to 2.*channel_ids="),
        ({"channels": [0, 0]}, ValueError, "each once"),
        ({"channels": [0.5]}, TypeError, "whole numbers or names"),
        ({"channel_ids": [0]}, ValueError, "the ids are 5, 6, 9"),
        ({"channels": [0], "channel_ids": [5]}, ValueError, "not both"),
        ({"t_start": 0 * pq.s}, ValueError, "from 1 s to 4 s"),
        ({"t_start": 2}, TypeError, "needs a unit"),
        ({"t_start": 2 * pq.s, "t_stop": 2 * pq.s}, ValueError, "no sample"),
        ({"units": "mV"}, ValueError, "its own scale"),
        ({"units": "ms"}, ValueError, "units must be"),
        ({"gain": 0.25}, TypeError, "needs a unit"),
        ({"gain": 0 * pq.uV}, ValueError, "other than zero"),
        ({"sampling_rate": 2 * pq.kHz}, ValueError, "sampled at 1000 Hz"),
        ({"variable": "lfp"}, ValueError, r"\.mat file"),
        ({"geometry": [1, 2] * pq.mm}, ValueError, "2 positions, but 3 channels"),
        ({"geometry": [1, 2, 3]}, TypeError, "needs a unit"),
    ],
)
def test_bad_arguments(path, arguments, error, message):
    with pytest.raises(error, match=message):
        read_lfp(path, **arguments)


def test_the_description_lists_streams_even_if_the_events_are_damaged(path):
    path.with_suffix(".nev").write_bytes(b"junk")
    contents = describe_file(path)
    assert (contents.format, contents.lfp, contents.events) == ("Blackrock", "electrodes", {})
    assert [(s.kind, s.n_channels, s.units) for s in contents.streams] == [
        ("electrodes", 3, "uV"),
        ("auxiliary", 1, "mV"),
    ]
    assert contents.streams[0].segments[0].duration == 3 * pq.s
    assert "a.nev cannot be read" in contents.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "time_s\n1.5\n0.25\n",
        "Stimulus times of rat 3\r\n\r\nTime (ms)\r\n250\r\n\r\n1500\r\n",
        "trial;Time [s];duration (s)\n1;0,25;9\n2;1,5;9\n",
        "time (s)\n0,25\n1,5\n",
        "# time (µs)\n2.5e5\n1.5e6\n",
        "seconds\n0.25\n1.5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_event_tables(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    events = read_events(tmp_path / "a.txt")
    assert list(events) == ["time"]
    assert_allclose(events["time"].rescale("s").magnitude, [0.25, 1.5])


def test_a_row_without_a_time_is_reported(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,label\n,a\n2,b\n")
    with pytest.warns(UserWarning, match="line 2 of a.csv has no time"):
        assert read_events(tmp_path / "a.csv")["time"].labels.tolist() == ["b"]


def test_event_columns_and_labels(tmp_path):
    (tmp_path / "a.csv").write_text("label,flash_s,Tone (ms)\nb,2,\na,1,500\n")
    events = read_events(tmp_path / "a.csv")
    assert {name: (e.magnitude.tolist(), e.labels.tolist()) for name, e in events.items()} == {
        "flash": ([1, 2], ["a", "b"]),
        "tone": ([0.5], ["a"]),
    }


@pytest.mark.parametrize("text", ["time\n1\n2\n", "1\n2\n", "time (samples)\n1\n"])
def test_event_times_without_a_unit_are_refused(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(OSError, match=r"unit.*time_s"):
        read_events(tmp_path / "a.csv")


@pytest.mark.parametrize("write", [write_legacy, write_tdt, partial(write_spikeglx, band="lf")])
def test_the_hidden_copies_that_macos_leaves_on_a_drive_are_passed_over(tmp_path, write):
    write(tmp_path, values=counts(1024, 385 if isinstance(write, partial) else 2))
    expected = read_lfp(tmp_path, gain=1 * pq.uV)
    for path in list(tmp_path.iterdir()):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7" + bytes(4092))
    assert_array_equal(read_lfp(tmp_path, gain=1 * pq.uV).magnitude, expected.magnitude)

import json

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, write_open_ephys


def test_open_ephys_without_auxiliary_channels(tmp_path):
    values, names = counts(50, 4), ["CH1", "CH2", "AUX1", "ADC1"]
    write_open_ephys(tmp_path, values, names)
    path = write_open_ephys(tmp_path, values[::-1], names, recording=2, first_sample=9000)
    assert_allclose(read_lfp(tmp_path, segment=0).magnitude, values[:, :2] * 0.195, rtol=1e-6)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(UserWarning, match="truncated"):
        lfp = read_lfp(path)
    assert lfp.t_start == 9 * pq.s
    assert_allclose(lfp.magnitude, values[:0:-1, :2] * 0.195, rtol=1e-6)


def test_open_ephys_signals_and_events_share_the_synchronised_clock(tmp_path):
    values = np.zeros((5000, 2), "<i2")
    values[4000] = 100
    stream = write_open_ephys(tmp_path, values, ["CH1", "CH2"]).parent
    seconds = 271 + np.arange(5000) / 1000.5
    np.save(stream / "timestamps.npy", seconds)
    home = stream.parents[1]
    lines = home / "events" / "NI-DAQmx-102.PXIe" / "TTL"
    lines.mkdir(parents=True)
    arrays = {"timestamps": seconds[[4000, 4100]], "sample_numbers": [7, 9], "states": [1, -1]}
    for name, array in arrays.items():
        np.save(lines / f"{name}.npy", array)
    structure = json.loads((home / "structure.oebin").read_text())
    structure["events"] = [
        {"folder_name": "NI-DAQmx-102.PXIe/TTL/", "channel_name": "TTL", "sample_rate": 30000}
    ]
    (home / "structure.oebin").write_text(json.dumps(structure))
    onset = read_events(tmp_path)["TTL"].times[0]
    assert_allclose(read_lfp(tmp_path, t_start=onset).magnitude[0], 19.5, rtol=1e-6)

    np.save(stream / "timestamps.npy", np.full(5000, -1.0))
    with pytest.warns(UserWarning, match="events may not line up"):
        assert read_lfp(tmp_path).t_start == 3 * pq.s


def test_public_open_ephys_recording(public_data):
    folder = public_data / "openephys"
    path = next(folder.rglob("continuous.dat"))
    microvolts = np.fromfile(path, "<i2").reshape(2000, 384) * 0.195
    for given in (folder, path, path.parent, path.parents[2] / "structure.oebin"):
        lfp = read_lfp(given)
        assert_allclose(lfp.rescale("uV").magnitude, microvolts, rtol=1e-6)
        positions = get_coordinates(lfp).magnitude
        assert_array_equal(positions[:3] - positions[0], [[0, 0], [32, 3840], [0, 20]])
    assert_allclose(lfp.array_annotations["sample_delay"].magnitude, np.arange(384) // 2 % 12 / 3e4)
    assert np.flatnonzero(lfp.array_annotations["is_reference"]).tolist() == [191]
    assert lfp.annotations["session_start_time"] == "2024-09-23T10:13:00"


def test_lost_samples_are_nan_and_a_long_gap_is_a_segment(tmp_path):
    values = counts(6, 1)
    path = write_open_ephys(tmp_path, values, ["CH1"])
    np.save(path.with_name("sample_numbers.npy"), [0, 1, 4, 5, 9000, 9001])
    with pytest.warns(UserWarning, match="lost 2 samples"):
        lfp = read_lfp(path, segment=0)
    assert_allclose(lfp.magnitude[:, 0], np.insert(values[:4, 0] * 0.195, [2, 2], np.nan), 1e-6)
    assert "NaN for a gap of 2 samples" in lfp.annotations["read_notes"]
    assert read_lfp(path, segment=1).t_start == 9 * pq.s


def add_events(samples, folders):
    home = samples.parents[2]
    structure = json.loads((home / "structure.oebin").read_text())
    for folder, (name, arrays) in folders.items():
        (home / "events" / folder).mkdir(parents=True)
        structure["events"].append(
            {"folder_name": f"{folder}/", "channel_name": name, "sample_rate": 1000}
        )
        for key, array in arrays.items():
            np.save(home / "events" / folder / f"{key}.npy", array)
    (home / "structure.oebin").write_text(json.dumps(structure))


def test_before_version_0_6_timestamps_count_samples(tmp_path):
    path = write_open_ephys(tmp_path, counts(900, 1), ["CH1"])
    path.with_name("sample_numbers.npy").rename(path.with_name("timestamps.npy"))
    first = {"timestamps": [3100, 3200, 3500], "channel_states": [1, -1, 1]}
    second = {"timestamps": [3300], "channel_states": [2]}
    add_events(path, {"PXI-100.0/TTL_1": ("A", first), "PXI-100.0/TTL_2": ("B", second)})
    events = read_events(tmp_path)
    assert read_lfp(tmp_path).t_start == 3 * pq.s
    assert_allclose(events["A"].magnitude, [3.1, 3.5])
    assert_allclose(events["B"].magnitude, [3.3])


@pytest.mark.parametrize(
    ("samples", "states", "words"),
    [
        ([1, 2, 2, 3, 3, 4], [-1, 1, 3, -1, -3, 3], [0, 5, 5, 0, 0, 4]),
        ([1, 2, 3, 4], [-1, 1, -1, 3], [0, 5, 0, 4]),
    ],
)
def test_lines_that_rise_together_each_give_an_onset(tmp_path, samples, states, words):
    arrays = {"sample_numbers": samples, "timestamps": np.divide(samples, 1000), "states": states}
    arrays["full_words"] = np.array(words, "<u8")
    add_events(write_open_ephys(tmp_path, counts(9, 1), ["CH1"]), {"Board/TTL": ("TTL", arrays)})
    event = read_events(tmp_path)["TTL"]
    assert_allclose(event.magnitude, [0.002, 0.002, 0.004])
    assert event.labels.tolist() == ["1", "3", "3"]


def write_legacy(folder, values, *, name="100_CH{}", ticks=None, recordings=0):
    layout = [
        ("tick", "<i8"),
        ("n", "<u2"),
        ("recording", "<u2"),
        ("data", ">i2", 1024),
        ("end", "V10"),
    ]
    records = np.zeros(len(values) // 1024, layout)
    records["tick"] = 1024 * np.arange(len(records)) if ticks is None else ticks
    records["n"], records["recording"] = 1024, recordings
    for at, column in enumerate(values.T, start=1):
        fields = {"channel": f"'CH{at}'", "sampleRate": 1000, "bitVolts": 0.5}
        fields["date_created"] = "'4-May-2021 93007'"
        header = "".join(f"header.{key} = {value};\n" for key, value in fields.items())
        records["data"] = column.reshape(-1, 1024)
        path = folder / f"{name.format(at)}.continuous"
        path.write_bytes(header.encode().ljust(1024) + records.tobytes())
    return path


@pytest.mark.parametrize("name", ["100_CH{}", "100_{}", "100_RhythmData-A_CH{}", "100_{}_2"])
def test_legacy_channels_come_in_the_order_of_their_numbers(tmp_path, name):
    values = counts(2048, 11)
    for path in (write_legacy(tmp_path, values, name=name), tmp_path):
        lfp = read_lfp(path, t_start=1 * pq.s)
        assert_array_equal(lfp.rescale("uV").magnitude, values[1000:] / 2)
    assert lfp.annotations["session_start_time"] == "2021-05-04T09:30:07"


def test_a_legacy_pause_is_a_segment_and_a_lost_record_is_nan(tmp_path):
    values = counts(3072, 2)
    write_legacy(tmp_path, values, ticks=[0, 1536, 2600], recordings=[0, 0, 1])
    with pytest.warns(UserWarning, match="lost 512 samples"):
        first = read_lfp(tmp_path, segment=0).magnitude
    assert np.isnan(first[1024:1536]).all()
    assert_array_equal(first[1536:], values[1024:2048] / 2)
    second = read_lfp(tmp_path, segment=1)
    assert (float(second.t_start), len(second)) == (2.6, 1024)


def test_legacy_onsets_are_the_rising_edges_of_ttl_lines(tmp_path):
    write_legacy(tmp_path, counts(1024, 1))
    rows = [(500, 0, 3, 100, 1, 0, 0), (600, 0, 3, 100, 0, 0, 0), (650, 0, 5, 100, 1, 0, 0)]
    events = np.array([*rows, (700, 0, 3, 100, 1, 2, 0)], "<i8,<i2,u1,u1,u1,u1,<u2")
    (tmp_path / "all_channels.events").write_bytes(bytes(1024) + events.tobytes())
    event = read_events(tmp_path)["all_channels"]
    assert_allclose(event.magnitude, [0.5, 0.7])
    assert event.labels.tolist() == ["3#100#0", "3#100#2"]


def test_the_name_of_a_legacy_file_tells_an_analog_input(tmp_path):
    write_legacy(tmp_path, counts(1024, 3))
    write_legacy(tmp_path, counts(1024, 2), name="100_ADC{}")
    assert read_lfp(tmp_path).shape == (1024, 3)
    assert read_lfp(tmp_path, stream="Signals ADC", channels="ADC2").units == pq.V


def test_streams_have_the_indices_of_neo_and_messages_their_metadata(tmp_path):
    path = write_open_ephys(tmp_path, counts(9, 3), ["CH1", "ADC1", "AUX1"])
    names = [read_lfp(path, stream=index).name.rpartition("Data")[2] for index in range(3)]
    assert names == ["", " auxiliary", "_ADC"]
    arrays = {"timestamps": [3001], "metadata": np.array([(7, b"on")], "i4,S2")}
    add_events(path, {"Network/BINARY_group_1": ("net", arrays)})
    assert read_events(path)["net"].labels.tolist() == ["f0=7;f1=on"]

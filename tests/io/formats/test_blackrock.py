import struct

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.io.reading.contents import describe_file
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, nev_bytes, nsx_bytes

VALUES = counts(200, 3)


@pytest.fixture
def write(tmp_path):
    def write(content, name="a.ns2"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("spec", [(2, 2), (2, 3), (3, 0)])
def test_samples_start_ids_and_names(write, spec):
    write(b"a damaged sibling", "a.ns6")
    write(b"a damaged sibling", "a.nev")
    labels = ["µ1", "b\0\xff junk", "c"]
    lfp = read_lfp(write(nsx_bytes([(4500, VALUES)], [7, 2, 96], spec=spec, labels=labels)))
    assert_array_equal(lfp.rescale("uV").magnitude, VALUES * 0.25)
    assert (lfp.t_start, lfp.sampling_rate) == (0.15 * pq.s, 1000 * pq.Hz)
    assert lfp.array_annotations["channel_ids"].tolist() == ["7", "2", "96"]
    assert lfp.array_annotations["channel_names"].tolist() == ["µ1", "b", "c"]


@pytest.mark.parametrize(
    ("ids", "analog"), [([1, 2, 129], [129]), ([129, 200, 257], [257]), ([1, 130, 10241], [10241])]
)
def test_analog_inputs_are_a_stream_apart(write, ids, analog):
    path = write(nsx_bytes([(0, VALUES)], ids, analog=analog))
    assert_array_equal(read_lfp(path).magnitude, VALUES[:, :2] * 0.25)
    inputs = read_lfp(path, stream="analog_inputs")
    assert_array_equal(inputs.rescale("mV").magnitude, VALUES[:, 2:] * 0.5)


def test_specification_2_1_takes_its_gain_from_the_nev_or_the_user(write):
    path = write(nsx_bytes([(0, VALUES)], [1, 2, 129], spec=(2, 1)))
    for arguments in [{}, {"units": "uV"}]:
        with pytest.raises(ValueError, match=r"no gain for channel 1, 2.*\.nev.*gain="):
            read_lfp(path, **arguments)
    assert_array_equal(read_lfp(path, gain=0.5 * pq.uV).magnitude, VALUES[:, :2] * 0.5)
    write(nev_bytes([], spec=(2, 1), nanovolts={1: 250, 2: 1000, 129: 21516}), "a.nev")
    assert_array_equal(read_lfp(path).magnitude, VALUES[:, :2] * [0.25, 1])
    inputs = read_lfp(path, stream="analog_inputs").rescale("V")
    assert_allclose(inputs.magnitude, VALUES[:, 2:] * 5.0 / 32767, rtol=1e-6)


def test_pauses_make_segments_and_jitter_does_not(write):
    packets = [(0, VALUES[:50]), (1501, VALUES[50:51]), (1529, VALUES[51:80]), (2400, VALUES[:0])]
    path = write(nsx_bytes([*packets, (90000, VALUES[80:])], [1, 2, 3]))
    with pytest.raises(ValueError, match=r"2 segments.*1 \(from 3 s, 120 samples\).*segment=0"):
        read_lfp(path)
    assert_array_equal(read_lfp(path, segment=0).magnitude, VALUES[:80] * 0.25)
    second = read_lfp(path, segment=1, t_start=3.01 * pq.s)
    assert_array_equal(second.magnitude, VALUES[90:] * 0.25)


def test_ptp_timestamps_give_the_start_the_pauses_and_the_true_rate(write):
    values = counts(3000, 3)
    seconds = 1.7e9 + np.arange(3000) / 999.0 + 5 * (np.arange(3000) >= 2900)
    packets = [(int(t * 1e9), row[None]) for t, row in zip(seconds, values, strict=True)]
    path = write(nsx_bytes(packets, [1, 2, 3], spec=(3, 0), clock=10**9))
    first, second = (read_lfp(path, segment=segment) for segment in (0, 1))
    assert_array_equal(np.vstack([first.magnitude, second.magnitude]), values * 0.25)
    assert_allclose(first.times.magnitude - 1.7e9, seconds[:2900] - 1.7e9, atol=1e-5)
    assert float(second.t_start) == pytest.approx(seconds[2900], abs=1e-5)


@pytest.mark.parametrize("spec", [(2, 1), (2, 3), (3, 0)])
def test_a_truncated_file_gives_its_whole_samples(write, spec):
    path = write(nsx_bytes([(0, VALUES)], [1, 2, 3], spec=spec)[:-15])
    with pytest.warns(UserWarning, match="truncated"):
        assert_array_equal(read_lfp(path, gain=1 * pq.uV).magnitude, VALUES[:197])


def test_a_recording_that_was_never_closed_is_read_to_its_end(write):
    path = write(nsx_bytes([(0, VALUES[:0])], [1, 2, 3]) + VALUES.tobytes())
    with pytest.warns(UserWarning, match="not closed"):
        assert_array_equal(read_lfp(path).magnitude, VALUES * 0.25)


def port(tick, value, reason=1):
    return tick, 0, struct.pack("<BBH", reason, 0, value)


@pytest.mark.parametrize("spec", [(2, 3), (3, 0)])
def test_events_come_from_the_nev(write, spec):
    packets = [port(3000, 65000), (4000, 5, b"\1"), port(6000, 7, 129), port(90000, 2)]
    packets += [(1500, 0xFFFF, bytes(6) + b"go"), (7500, 0xFFFF, b"\1" + bytes(5) + b"\xb5\0s\0")]
    write(nev_bytes(packets, spec=spec), "a.nev")
    events = read_events(write(nsx_bytes([(0, VALUES)], [1, 2, 3], spec=spec)))
    assert {name: (e.magnitude.tolist(), e.labels.tolist()) for name, e in events.items()} == {
        "digital_input_port": ([0.1, 3.0], ["65000", "2"]),
        "serial_input_port": ([0.2], ["7"]),
        "comments": ([0.05, 0.25], ["go", "µs"]),
    }


def test_events_after_a_reset_of_the_clock_are_kept_apart(write):
    events = read_events(write(nev_bytes([port(90000, 1), port(3000, 2)]), "a.nev"))
    assert {name: float(event[0]) for name, event in events.items()} == {
        "digital_input_port@clock0": 3.0,
        "digital_input_port@clock1": 0.1,
    }


def test_neo_finds_the_same_events(write):
    pytest.importorskip("neo", minversion="0.14")
    content = nev_bytes([port(3000, 9), (4000, 1, b""), port(9000, 4)], nanovolts={1: 250})
    path = write(content, "a.nev")
    theirs = neo.io.BlackrockIO(str(path)).read_segment().events[0]
    ours = read_events(path)[theirs.name]
    assert_allclose(ours.magnitude, theirs.rescale("s").magnitude)
    assert_array_equal(ours.labels, theirs.labels)


@pytest.mark.parametrize("name", ["anonymized", "spec_2_2", "spec_3_0_paused"])
def test_public_files_agree_with_neo(public_data, name):
    pytest.importorskip("neo", minversion="0.14.4")
    path = public_data / "blackrock" / f"{name}.ns3"
    segments = neo.io.BlackrockIO(str(path), gap_tolerance_ms=1).read_block().segments
    assert len(describe_file(path).streams[0].segments) == len(segments)
    for index, segment in enumerate(segments):
        ours, theirs = read_lfp(path, segment=index), segment.analogsignals[0]
        assert_allclose(ours.magnitude, theirs.rescale(ours.units).magnitude, rtol=1e-6)
        assert (ours.t_start, ours.sampling_rate) == (theirs.t_start, theirs.sampling_rate)
        assert_array_equal(*(s.array_annotations["channel_ids"] for s in (ours, theirs)))


def ptp(seconds, values):
    ticks = 1_700_000_000 * 10**9 + np.round(seconds * 1e9).astype(np.int64)
    packets = [(int(tick), row[None]) for tick, row in zip(ticks, values, strict=True)]
    return nsx_bytes(packets, [1, 2, 3], spec=(3, 0), clock=10**9, period=1)


def test_samples_that_ptp_dropped_are_nan_and_the_rest_keep_their_times(write):
    values, kept = counts(3000, 3), np.setdiff1d(np.arange(3000), [500, 900, 901, 902, 2000])
    with pytest.warns(UserWarning, match="lost 5 samples"):
        lfp = read_lfp(write(ptp(kept / 30000, values[kept])))
    assert_array_equal(lfp.magnitude[kept], values[kept] * 0.25)
    assert np.isnan(lfp.magnitude).sum() == 15
    assert lfp.sampling_rate == 30 * pq.kHz
    assert lfp.annotations["session_start_time"] == "2020-01-01T00:00:00+00:00"


@pytest.mark.parametrize("delay", [2.5e-5, 3e-4, 5e-3, -1e-3])
@pytest.mark.parametrize("which", [[700], [700, 701, 702, 1500, 2200], [1, 2998]])
def test_a_few_stray_ptp_stamps_are_no_pause(write, delay, which):
    values, seconds = counts(3000, 3), np.arange(3000) / 30000
    seconds[which] += delay
    lfp = read_lfp(write(ptp(seconds, values)))
    assert_array_equal(lfp.magnitude, values * 0.25)
    assert (float(lfp.t_start), float(lfp.sampling_rate)) == (1.7e9, 30000)


def test_a_late_first_stamp_and_noisy_stamps_are_no_pause(write):
    values = counts(3000, 3)
    seconds = (np.arange(3000) + np.random.default_rng(0).uniform(-0.3, 0.3, 3000)) / 30000
    seconds[0] += 2e-3
    lfp = read_lfp(write(ptp(seconds, values)))
    assert_allclose(lfp.times.magnitude - 1.7e9, np.arange(3000) / 30000, atol=2e-5)


def test_a_late_last_stamp_begins_no_segment(tmp_path):
    values, ticks = counts(50, 2), 10**6 * np.arange(50)
    ticks[-1] += 700_000
    packets = [(int(tick), row[None]) for tick, row in zip(ticks, values, strict=True)]
    (tmp_path / "a.ns2").write_bytes(nsx_bytes(packets, [1, 2], spec=(3, 0), clock=10**9))
    lfp = read_lfp(tmp_path / "a.ns2")
    assert (len(lfp), float(lfp.sampling_rate)) == (50, 1000)

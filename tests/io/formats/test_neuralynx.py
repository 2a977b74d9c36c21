import pickle
import struct

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.io.reading.contents import describe_file
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts

RECORD = [("us", "<u8"), ("fields", "<u4", 2), ("count", "<u4"), ("samples", "<i2", 512)]
START = 7_000_000


def header(name, created="10:00:00", more=""):
    text = f"######## Neuralynx\r\n-TimeCreated 2020/01/02 {created}\r\n-AcqEntName {name}\r\n"
    return (text + more).encode().ljust(16384, b"\0")


def write(folder, values, *, seconds=None, valid=512, rate=2000, file="{}", created="10:00:00"):
    """A count is -0.5 µV; `seconds` are the records' times."""
    records = np.zeros(len(values) // 512, RECORD)
    seconds = np.arange(len(records)) * 512 / rate if seconds is None else np.array(seconds)
    records["us"], records["count"] = START + np.round(1e6 * seconds), valid
    for at, column in enumerate(values.T, start=1):
        records["samples"] = column.reshape(-1, 512)
        more = f"-SamplingFrequency {rate}\r\n-ADBitVolts 0.0000005\r\n-InputInverted True\r\n"
        path = folder / f"{file.format(f'CSC{at}')}.ncs"
        path.write_bytes(header(f"CSC{at}", created, more) + records.tobytes())
    return path


def test_channels_come_in_the_order_of_their_numbers(tmp_path):
    values = counts(1024, 12)
    for path in (write(tmp_path, values), tmp_path):
        lfp = pickle.loads(pickle.dumps(read_lfp(path, lazy=True))).load()
        assert_array_equal(lfp.rescale("uV").magnitude, values * -0.5)
    assert read_lfp(path, stream="CSC").name == "stream0_2000Hz_0mVRange_DSPFilter0"
    assert (lfp.t_start, lfp.sampling_rate) == (0 * pq.s, 2 * pq.kHz)
    assert lfp.annotations["session_start_time"] == "2020-01-02T10:00:00"


@pytest.mark.parametrize(("nominal", "true"), [(2000, 2000.4), (32556, 1e6 / 31), (32000, 32000.3)])
def test_the_stamps_give_the_true_rate(tmp_path, nominal, true):
    write(tmp_path, counts(512 * 400, 1), seconds=np.arange(400) * 512 / true, rate=nominal)
    assert float(read_lfp(tmp_path).sampling_rate) == pytest.approx(true, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*lost")
@pytest.mark.parametrize("rate", [2000, 32000])
@pytest.mark.parametrize("gap", [0, 1.5e-4, 3e-4, 5e-4, 7e-4, 1e-3, 0.02, 5])
@pytest.mark.parametrize("valid", [512, 100])
def test_every_sample_keeps_its_time_through_gaps_and_short_records(tmp_path, rate, gap, valid):
    lengths = np.where(np.arange(30) % 7 == 3, valid, 512)
    seconds = (np.cumsum(lengths) - lengths) / rate + gap * ((np.arange(30) + 3) // 7)
    values, real = counts(30 * 512, 1), np.arange(512) < lengths[:, None]
    write(tmp_path, values, seconds=seconds, valid=lengths, rate=rate)
    count = len(describe_file(tmp_path).streams[0].segments)
    parts = [read_lfp(tmp_path, segment=at) for at in range(count)]
    found = np.concatenate([part.magnitude[:, 0] for part in parts])
    times = np.concatenate([part.times.magnitude for part in parts])[~np.isnan(found)]
    assert_array_equal(found[~np.isnan(found)], values[real.ravel(), 0] * -0.5)
    assert_allclose(times, (seconds[:, None] + np.arange(512) / rate)[real], 0, 0.5 / rate)
    assert count == 1 or gap


@pytest.mark.parametrize("file", ["{}_0001", "rat2_{}"])
def test_a_file_beside_other_recordings_is_read_with_its_own(tmp_path, file):
    ours, theirs = counts(1024, 2), counts(1536, 3, seed=1)
    path = write(tmp_path, ours)
    other = write(tmp_path, theirs, file=file, created="11:00:00", seconds=[9, 9.256, 9.512])
    (tmp_path / "blackrock.nev").write_bytes(b"NEURALEV" + bytes(500))
    assert_array_equal(read_lfp(path).magnitude, ours * -0.5)
    assert_array_equal(read_lfp(other).magnitude, theirs * -0.5)
    with pytest.raises(ValueError, match="2 streams"):
        read_lfp(tmp_path)


def test_events_share_the_clock_of_the_samples(tmp_path):
    path = write(tmp_path, counts(1024, 1))
    rows = [(-500_000, 19, 0, b"Starting Recording"), (1000, 11, 4, b"on"), (3000, 11, 4, b"on")]
    records = [struct.pack("<6xQhh38x128s", START + us, *rest) for us, *rest in rows]
    (tmp_path / "Events.nev").write_bytes(header("Events") + b"".join(records))
    assert read_lfp(path).t_start == 0.5 * pq.s
    for given in (path, tmp_path, tmp_path / "Events.nev"):
        assert_allclose(read_events(given)["Events event_id=11 ttl=4"].magnitude, [0.501, 0.503])


def test_a_channel_that_was_cut_short_shortens_the_rest(tmp_path):
    values = counts(1536, 2)
    path = write(tmp_path, values)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="truncated|do not all cover"):
        assert_array_equal(read_lfp(tmp_path).magnitude, values[:1024] * -0.5)


def change_header(path, old, new):
    content = path.read_bytes()
    path.write_bytes(content[:16384].replace(old, new)[:16384].ljust(16384) + content[16384:])


def test_streams_have_the_names_and_indices_of_neo_and_a_split_probe_is_read_whole(tmp_path):
    values = counts(1024, 4)
    write(tmp_path, values)
    change_header(tmp_path / "CSC2.ncs", b"-ADBit", b"-InputRange 2000\r\n-ADBit")
    change_header(tmp_path / "CSC4.ncs", b"CSC4", b"AUX1")
    first, second = (f"stream{n}_2000Hz_{2 * n}mVRange_DSPFilter0" for n in (0, 1))
    streams = [(first, [0, 2]), (f"{first} auxiliary", [3]), (second, [1]), ("CSC", [0, 1, 2])]
    for index, (name, columns) in enumerate(streams):
        for wanted in (index, name):
            lfp = read_lfp(tmp_path / "CSC1.ncs", stream=wanted)
            assert_array_equal(lfp.magnitude, values[:, columns] * -0.5)
    assert read_lfp(tmp_path).name == "CSC"


def test_renamed_files_without_the_usual_first_line_are_one_recording(tmp_path):
    values = counts(1024, 2)
    write(tmp_path, values)
    for name, place in [("CSC1", "top"), ("CSC2", "bottom")]:
        change_header(tmp_path / f"{name}.ncs", b"######## ", b"")
        (tmp_path / f"{name}.ncs").rename(tmp_path / f"{name}_{place}.ncs")
    assert_array_equal(read_lfp(tmp_path).magnitude, values * -0.5)


def test_a_gap_between_the_only_two_records_is_not_taken_for_a_slow_clock(tmp_path):
    write(tmp_path, counts(1024, 1), seconds=[0, 0.2567])
    later = read_lfp(tmp_path, segment=1)
    assert (float(later.t_start), float(later.sampling_rate)) == (0.2567, 2000)


def test_channels_that_lost_different_records_stay_in_step(tmp_path):
    values = counts(4 * 512, 2)
    write(tmp_path, values, seconds=np.array([0, 1, 3, 4]) * 0.256)
    write(tmp_path, values[:, :1], seconds=np.array([0, 2, 3, 4]) * 0.256)
    with pytest.warns(UserWarning, match="do not all cover"):
        first, later = (read_lfp(tmp_path, segment=at) for at in (0, 1))
    assert (len(first), float(later.t_start)) == (512, 0.768)
    assert_array_equal(later.magnitude, values[1024:] * -0.5)

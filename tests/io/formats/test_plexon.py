import socket
import struct
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.io.formats.plexon import blocks as plexon_blocks
from neo_csd.io.reading.contents import describe_file
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, plx_block, plx_blocks, plx_bytes

CHANNELS = [("FP01", 64, 1000, 1, 1000), ("FP02", 65, 1000, 2, 500), ("FP03", 66, 1000, 5, 50)]
NUMBERS = [64, 65, 66]
MILLIVOLTS = 5000 / 32768 / np.array([1000, 1000, 250])
VALUES = counts(500, 3)


@pytest.fixture(autouse=True)
def _small_windows(monkeypatch):
    monkeypatch.setattr(plexon_blocks, "_SMALLEST_WINDOW", 1000)


@pytest.fixture
def write(tmp_path):
    def write(blocks, channels=CHANNELS, **arguments):
        (tmp_path / "a.plx").write_bytes(plx_bytes(channels, blocks, **arguments))
        return tmp_path / "a.plx"

    return write


def assert_any_slice_is_right(lazy, expected):
    assert_allclose(lazy.load().rescale("mV").magnitude, expected, rtol=1e-6)
    random = np.random.default_rng(0)
    for _ in range(60):
        start = random.integers(len(expected))
        stop = min(start + random.integers(1, 200), len(expected))
        columns = random.integers(expected.shape[1], size=random.integers(1, 4))
        part = lazy.read_samples(start, stop, columns)
        assert_allclose(part, expected[start:stop, columns], rtol=1e-6)


@pytest.mark.parametrize("values", [VALUES, VALUES % 6], ids=["noise", "samples like headers"])
def test_every_slice_is_right_among_spikes_and_events(write, values):
    blocks = plx_blocks(values, NUMBERS, 2**32 - 4000, sizes=(6, 7, 1, 90))
    for at in range(len(blocks), 0, -5):
        blocks[at:at] = [plx_block(1, 9, 1, [5, 0] * 16), plx_block(4, 9, 1), plx_block(5, 0, 64)]
    lazy = read_lfp(write(blocks), lazy=True)
    assert float(lazy.t_start) == (2**32 - 4000) / 40000
    assert_any_slice_is_right(lazy, values * MILLIVOLTS)


def test_channels_stored_one_after_another(write):
    blocks = [b for c in range(3) for b in plx_blocks(VALUES[:, [c]], [64 + c], sizes=(11 + c,))]
    assert_any_slice_is_right(read_lfp(write(blocks), lazy=True), VALUES * MILLIVOLTS)


@pytest.mark.parametrize(
    ("version", "gains"), [(101, [1000, 2000, 5000]), (102, [1000, 1000, 250])]
)
def test_old_versions_have_twelve_bits(write, version, gains):
    lfp = read_lfp(write(plx_blocks(VALUES, NUMBERS), version=version))
    assert_allclose(lfp.magnitude, VALUES * (5000 / 2048 / np.array(gains)), rtol=1e-6)


def test_the_lfp_is_picked_among_streams(write):
    channels = [("WB01", 0, 40000, 1, 1), ("AI01", 9, 1000, 0, 1), ("SPKC01", 5, 40000, 1, 1)]
    blocks = [*plx_blocks(VALUES, NUMBERS), plx_block(5, 0, 0, [1, 2]), plx_block(5, 0, 9, [3])]
    path = write(blocks, channels + CHANNELS)
    assert read_lfp(path).array_annotations["channel_names"].tolist() == ["FP01", "FP02", "FP03"]
    assert read_lfp(path, stream="wb").sampling_rate == 40 * pq.kHz
    assert [stream.name for stream in describe_file(path).streams] == ["WB", "AI", "FP"]
    with pytest.raises(ValueError, match=r"no gain for channel 9.*gain="):
        read_lfp(path, stream="AI")


def test_pauses_make_segments(write):
    path = write(plx_blocks(VALUES[:200], NUMBERS, 40) + plx_blocks(VALUES[200:], NUMBERS, 80000))
    with pytest.raises(ValueError, match="2 segments"):
        read_lfp(path)
    second = read_lfp(path, segment=1, lazy=True)
    assert second.t_start == 2 * pq.s
    assert_any_slice_is_right(second, VALUES[200:] * MILLIVOLTS)


def test_a_block_lost_on_one_channel_shifts_nothing(write):
    blocks = plx_blocks(VALUES, NUMBERS, sizes=(10,))
    del blocks[3 * 20 + 1]
    with pytest.warns(UserWarning, match="leaving out 10 samples"):
        second = read_lfp(write(blocks), segment=1)
    assert float(second.t_start) == pytest.approx(0.21)
    assert_allclose(second.magnitude, VALUES[210:] * MILLIVOLTS, rtol=1e-6)


@pytest.mark.parametrize("cut", [1, 20, 35, 50])
def test_a_truncated_file_gives_its_whole_samples(write, cut):
    with pytest.warns(UserWarning, match="truncated|leaving out") as caught:
        lfp = read_lfp(write([b"".join(plx_blocks(VALUES, NUMBERS, sizes=(10,)))[:-cut]]))
    assert "truncated" in str(caught[0].message)
    assert_allclose(lfp.magnitude, VALUES[:490] * MILLIVOLTS, rtol=1e-6)


def test_garbage_among_the_blocks_is_an_error(write):
    blocks = plx_blocks(VALUES, NUMBERS)
    blocks[100] = b"\xff" * 30
    with pytest.raises(OSError, match="no data block begins at byte"):
        read_lfp(write(blocks))


def test_events(write):
    blocks = [plx_block(4, 4000, 257, unit=40000 - 65536), plx_block(4, 2**32, 3)]
    events = read_events(write(blocks, events={257: "Strobed", 3: "Flash", 4: "Unused"}))
    assert {name: (e.magnitude.tolist(), e.labels.tolist()) for name, e in events.items()} == {
        "Flash": ([2**32 / 40000], ["0"]),
        "Strobed": ([0.1], ["40000"]),
    }


def test_the_public_file_against_a_plain_walk_over_its_blocks(public_data):
    path = public_data / "plexon" / "16sp_lfp_with_2coords.plx"
    data, at, traces = path.read_bytes(), 7504 + 64 * 1020 + (49 + 192) * 296, {}
    while at < len(data):
        kind, _, _, channel, _, waveforms, words = struct.unpack_from("<hHIhhhh", data, at)
        if kind == 5:
            traces.setdefault(channel, []).extend(struct.unpack_from(f"<{words}h", data, at + 16))
        at += 16 + 2 * waveforms * words
    lazy = read_lfp(path, lazy=True)
    assert_any_slice_is_right(lazy, np.transpose(list(traces.values())) * 2500 / 32768 / 1000)
    assert float(lazy.t_start) == 0.004525
    assert_array_equal(lazy.array_annotations["channel_ids"], [str(c) for c in traces])
    with pytest.raises(OSError, match="no continuous signal"):
        read_lfp(public_data / "plexon" / "ts_freq_zero.plx")


def test_pl2_without_the_dll_says_what_to_do_and_downloads_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("went online"))
    (tmp_path / "a.pl2").write_bytes(bytes(2000))
    with pytest.raises(OSError, match=r"copy PL2FileReader.*convert the file to \.plx"):
        read_lfp(tmp_path / "a.pl2")
    assert [entry.name for entry in tmp_path.iterdir()] == ["a.pl2"]


@pytest.mark.parametrize("window", [3000, 9000, 1 << 20])
@pytest.mark.parametrize("disturbed", [False, True])
def test_rounds_of_many_channels_among_other_blocks(tmp_path, monkeypatch, window, disturbed):
    monkeypatch.setattr(plexon_blocks, "_SMALLEST_WINDOW", window)
    values, numbers = counts(260, 40), list(range(40, 0, -1))
    blocks = plx_blocks(values[:130], numbers, sizes=(6, 7))
    blocks += plx_blocks(values[130:], numbers, 80000, sizes=(6, 7))
    for at in range(len(blocks) - 40, 0, -120):
        extra = [plx_block(1, 5, 1, [5, 0] * 16), plx_block(4, at, 257, unit=at)]
        extra.append(plx_block(5, 40 * (at // 120), 50, [at // 120]))
        blocks[at + 17 * disturbed : at + 17 * disturbed] = extra
    channels = [(f"FP{n:02}", n, 1000, 1, 1000) for n in numbers] + [("AI01", 50, 1000, 1, 1000)]
    path = tmp_path / "a.plx"
    path.write_bytes(plx_bytes(channels, blocks, events={257: "Strobed"}))
    step = np.float32(5 / 32768)
    assert_allclose(read_lfp(path, segment=0).magnitude, values[:130] * step, rtol=1e-6)
    later = read_lfp(path, segment=1, lazy=True)
    assert later.t_start == 2 * pq.s
    assert_allclose(later.read_samples(5, 99, [30, 2]), values[135:229, [30, 2]] * step, rtol=1e-6)
    assert_allclose(read_lfp(path, stream="AI").magnitude[:, 0], np.arange(1, 14) * step, atol=1e-7)
    assert read_events(path)["Strobed"].labels.tolist() == list(map(str, range(120, 1561, 120)))

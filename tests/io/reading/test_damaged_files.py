"""Whatever is done to a file, it gives a result no larger than itself or a clear error."""

import io
import json
import struct
import tracemalloc

import numpy as np
import pytest
import quantities as pq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from neo_csd.io.geometry import read_geometry
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, nev_bytes, nsx_bytes, plx_block, plx_blocks, plx_bytes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

VALUES = counts(12, 2)
RATE = {"sampling_rate": 1 * pq.kHz}
GAIN = {"gain": 1 * pq.uV, "segment": 0}


def npy_bytes():
    buffer = io.BytesIO()
    np.save(buffer, VALUES)
    return buffer.getvalue()


def recording(path):
    return read_lfp(path, **GAIN)


def array(path):
    return read_lfp(path, **GAIN, **RATE)


def events(path):
    return np.concatenate([[], *(event.magnitude for event in read_events(path).values())])


def geometry(path):
    return read_geometry(path).positions


PROBE = {
    "ndim": 2,
    "si_units": "um",
    "contact_positions": [[0, 0], [0, 20]],
    "contact_plane_axes": [[[1, 0], [0, 1]]] * 2,
    "contact_shapes": ["circle"] * 2,
    "contact_shape_params": [{"radius": 5}] * 2,
    "device_channel_indices": [1, 0],
    "annotations": {},
    "contact_annotations": {},
}
PLX = plx_bytes(
    [("FP01", 0, 1000, 1, 1000), ("FP02", 1, 1000, 1, 1000)],
    [*plx_blocks(VALUES, [0, 1], sizes=(5,)), plx_block(4, 9, 1)],
)
SINGLES = [(30 * at, VALUES[at : at + 1]) for at in range(12)]
SOUND = {
    "old.ns2": (nsx_bytes([(0, VALUES)], [1, 2], spec=(2, 1)), recording),
    "a.ns2": (nsx_bytes([(0, VALUES[:5]), (150, VALUES[5:])], [1, 2]), recording),
    "ptp.ns2": (nsx_bytes(SINGLES, [1, 2], spec=(3, 0)), recording),
    "a.nev": (nev_bytes([(5, 0, b"\1\0\7"), (9, 0xFFFF, b"\1")], nanovolts={1: 250}), events),
    "a.plx": (PLX, recording),
    "events.plx": (PLX, events),
    "a.npy": (npy_bytes(), array),
    "samples.csv": (("a,b\n" + "".join(f"{a},{b}\n" for a, b in VALUES)).encode(), array),
    "timed.csv": (b"time_ms;a\n0;1,5\n1;2\n2;3\n3;4\n", recording),
    "events.csv": (b'label,"Time (ms)"\na,1.5\nb,20\n', events),
    "probe.csv": ("Probe\nchannel;x (µm);y_mm\n1;0;0,1\n2;5;0,2\n".encode(), geometry),
    "wide.csv": ("channel\tdepth_um\n1\t0\n2\t50\n".encode("utf-16"), geometry),
    "a.cmp": (b"// map\nname\n0 1 A 1 elec1-1\n1 1 B 2 elec1-2\n", geometry),
    "a.prb": (
        b"channel_groups = {0: {'channels': range(2), 'geometry': {0: (0, 1), 1: (0, 2*3)}}}",
        geometry,
    ),
    "a.json": (json.dumps({"probes": [PROBE]}).encode(), geometry),
}
PATCHES = st.one_of(
    st.binary(min_size=1, max_size=4),
    st.sampled_from([struct.pack("<I", n) for n in (0, 1, 2**15, 2**31 - 1, 2**31, 2**32 - 1)]),
    st.text('0159,;.-"\n\t e#([]', min_size=1, max_size=4).map(str.encode),
)
EDITS = st.tuples(
    st.sampled_from(["overwrite", "overwrite", "insert", "delete", "cut"]),
    st.integers(-750, 520),
    PATCHES,
)


@pytest.mark.parametrize("name", SOUND)
def test_damage_gives_a_result_or_a_clear_error(name, tmp_path):
    sound, read = SOUND[name]
    if name == "a.json":
        pytest.importorskip("probeinterface")
    path = tmp_path / name
    path.write_bytes(sound)
    assert read(path).size

    @settings(max_examples=80)
    @example([("overwrite", 6, b"\2")])
    @given(st.lists(EDITS, min_size=1, max_size=3))
    def check(edits):
        content = bytearray(sound)
        for edit, at, patch in edits:
            at %= max(len(content), 1)
            stop = {"insert": at, "cut": len(content)}.get(edit, at + len(patch))
            content[at:stop] = patch if edit in ("overwrite", "insert") else b""
        path.write_bytes(content)
        tracemalloc.start()
        try:
            assert read(path).size <= len(content)
        except (OSError, ValueError) as error:
            message = str(error)
        else:
            message = name
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert name in message
        assert peak < 30e6

    check()


@pytest.mark.parametrize("name", ["old.ns2", "a.ns2", "ptp.ns2", "a.plx", "a.npy"])
def test_a_file_cut_anywhere_gives_only_true_samples(name, tmp_path):
    sound, read = SOUND[name]
    lengths = set()
    for cut in range(1, 120):
        (tmp_path / name).write_bytes(sound[:-cut])
        try:
            lfp = read(tmp_path / name)
        except OSError:
            continue
        if lfp.shape[1] == 2:
            np.testing.assert_array_equal(lfp.magnitude, VALUES[: len(lfp)])
            lengths.add(len(lfp))
    assert len(lengths) > 2


@pytest.mark.parametrize(
    "suffix", ["ns5", "nev", "plx", "nwb", "nix", "mat", "npy", "csv", "rhd", "dat", "h5", "xyz"]
)
def test_empty_missing_and_misnamed_files(suffix, tmp_path):
    if suffix in ("nwb", "nix", "mat", "h5"):
        pytest.importorskip("h5py")
    path = tmp_path / f"a.{suffix}"
    with pytest.raises(FileNotFoundError):
        read_lfp(path)
    other = SOUND["a.ns2" if suffix == "plx" else "a.plx"][0]
    for content in [b"", bytes(9000), np.random.default_rng(0).bytes(9000), other]:
        path.write_bytes(content)
        with pytest.raises(OSError, match=rf"^a\.{suffix} "):
            array(path)

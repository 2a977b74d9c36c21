import pickle
import struct

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts

RATE, BEGUN = 24414.0625 / 8, 1_620_120_600.0
VOLTS = (counts(256, 11) / 1e8).astype("<f4")


def entry(kind, store, seconds, *, channel=0, value=0, words=10, form=0):
    number = struct.pack("<d" if isinstance(value, float) else "<q", value)
    head = struct.pack("<ii4sHHd", words, kind, store, channel, 0, BEGUN + seconds)
    return head + number + struct.pack("<if", form, RATE)


def write(folder, values=VOLTS, *, in_sev=False, pause=0.0):
    """A block with the store LFP1, in packets of 64 samples, and two onsets of the epoc Ori_."""
    folder.mkdir(exist_ok=True)
    form = 0 if values.dtype.kind == "f" else 2
    entries, data = [bytes(40), entry(0x8801, b"\1", 0)], b""
    for at in range(0, len(values), 64):
        for channel, column in enumerate(values[at : at + 64].T, start=1):
            seconds = at / RATE + pause * (at >= 128)
            more = {"channel": channel, "value": len(data), "words": 10 + column.nbytes // 4}
            entries.append(entry(0x8101 + 16 * in_sev, b"LFP1", seconds, form=form, **more))
            data += column.tobytes()
    entries += [entry(0x101, b"Ori_", t, value=value) for t, value in [(0.01, 45.0), (0.05, 22.5)]]
    entries += [entry(0x102, b"Ori\\", 0.06), entry(0x8801, b"\2", 1)]
    (folder / "tank_block.tsq").write_bytes(b"".join(entries))
    (folder / "tank_block.tev").write_bytes(b"" if in_sev else data)
    for channel, column in enumerate(values.T if in_sev else [], start=1):
        fields = (40 + column.nbytes, b"SEV", 3, b"LFP1", channel, 11, 4, form, 8, 2)
        head = struct.pack("<Q3sB4sHHH2xBBH12x", *fields)
        (folder / f"tank_block_LFP1_Ch{channel}.sev").write_bytes(head + column.tobytes())
    return folder


@pytest.mark.parametrize("in_sev", [False, True])
def test_float_stores_are_in_volts(tmp_path, in_sev):
    block = write(tmp_path / "block", in_sev=in_sev)
    for path in (block, block / "tank_block.tsq", tmp_path):
        lazy = pickle.loads(pickle.dumps(read_lfp(path, lazy=True)))
        assert_array_equal(lazy.load().rescale("V").magnitude, VOLTS)
        assert_array_equal(lazy.read_samples(60, 130, [9, 1]), VOLTS[60:130, [9, 1]])
    assert (float(lazy.t_start), float(lazy.sampling_rate)) == (0, RATE)
    assert lazy.annotations["session_start_time"] == "2021-05-04T09:30:00+00:00"


def test_epocs_are_labelled_with_their_values(tmp_path):
    events = read_events(write(tmp_path))
    assert list(events) == ["Ori_"]
    assert_allclose(events["Ori_"].magnitude, [0.01, 0.05], atol=1e-6)
    assert events["Ori_"].labels.tolist() == ["45", "22.5"]


def test_a_pause_makes_a_segment(tmp_path):
    later = read_lfp(write(tmp_path, pause=0.5), segment=1)
    assert float(later.t_start) == pytest.approx(128 / RATE + 0.5, abs=1e-6)
    assert_array_equal(later.magnitude, VOLTS[128:])


def test_what_cannot_be_known_is_asked_for(tmp_path):
    with pytest.raises(ValueError, match="store of integers"):
        read_lfp(write(tmp_path / "one", counts(128, 2)))
    for path in write(tmp_path / "two", in_sev=True).glob("*.sev"):
        path.unlink()
    with pytest.raises(OSError, match=r"lacks its \.sev files"):
        read_lfp(tmp_path / "two")
    with pytest.raises(OSError, match="several TDT blocks"):
        read_lfp(tmp_path)

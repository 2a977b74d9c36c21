import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts

VALUES = counts(30, 2)


def write_edf(path, starts=(0, 1, 2), kind="EDF+C"):
    """Three records of a second at 10 Hz; the whole range of counts is -1 to 3 mV."""
    fields = [
        ("0", 8),
        ("X X X X", 80),
        ("Startdate X X X X", 80),
        ("04.05.21", 8),
        ("09.30.00", 8),
    ]
    fields += [(1024, 8), (kind, 44), (3, 8), (1, 8), (3, 4)]
    columns = [(["a", "b", "EDF Annotations"], 16), ([""] * 3, 80), (["mV", "mV", ""], 8)]
    columns += [([limit] * 3, 8) for limit in (-1, 3, -32768, 32767)]
    columns += [([""] * 3, 80), ([10, 10, 30], 8), ([""] * 3, 32)]
    fields += [(value, width) for values, width in columns for value in values]
    content = "".join(str(value).ljust(width) for value, width in fields).encode()
    marks = ["+0\x150\x14flash\x14\0", "+1.5\x150\x14flash\x14tone\x14\0", "+2\x14rest\x14\0"]
    for start, record, mark in zip(starts, np.split(VALUES, 3), marks, strict=True):
        content += record.T.tobytes() + f"+{start}\x14\x14\0{mark}".encode().ljust(60, b"\0")
    path.write_bytes(content)
    return path


def test_edf_scale_and_annotations_from_zero_seconds(tmp_path):
    lfp, events = (read(write_edf(tmp_path / "a.edf")) for read in (read_lfp, read_events))
    assert_allclose(lfp.rescale("mV").magnitude, (VALUES + 32768.0) * 4 / 65535 - 1, atol=1e-6)
    assert lfp.annotations["session_start_time"] == "2021-05-04T09:30:00"
    assert events["Event"].magnitude.tolist() == [0, 1.5, 1.5]
    assert events["Event"].labels.tolist() == ["flash", "flash", "tone"]
    assert events["Epoch"].magnitude.tolist() == [2]


def test_an_interrupted_edf_has_segments(tmp_path):
    later = read_lfp(write_edf(tmp_path / "a.edf", (0, 1, 7.25), "EDF+D"), segment=1)
    assert (float(later.t_start), len(later)) == (7.25, 10)


def write_brainvision(folder, form="INT_16", order="MULTIPLEXED", more=""):
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation={order}\nNumberOfChannels=2\n"
        f"SamplingInterval=1000\n[Binary Infos]\nBinaryFormat={form}\n"
        "[Channel Infos]\n; a remark\nCh1=a\\1b,,0.5,µV\nCh2=c,,,mV\n",
        encoding="cp1252",
    )
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20210504093000000000\nMk2=Stimulus,S  1,1,1,0\n"
        f"Mk3=Stimulus,S  2,26,1,0\n{more}"
    )
    stored = VALUES.astype("<i2" if form == "INT_16" else "<f4")
    (folder / "a.eeg").write_bytes((stored.T if order == "VECTORIZED" else stored).tobytes())
    return folder / "a.vhdr"


@pytest.mark.parametrize("form", ["INT_16", "IEEE_FLOAT_32"])
@pytest.mark.parametrize("order", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_scale_and_markers_counted_from_one(tmp_path, form, order):
    path = write_brainvision(tmp_path, form, order)
    lfp = read_lfp(path.with_suffix(".eeg"))
    assert_allclose(lfp.rescale("uV").magnitude, VALUES * [0.5, 1000], rtol=1e-6)
    assert lfp.array_annotations["channel_names"].tolist() == ["a,b", "c"]
    assert_allclose(read_events(path)["Stimulus"].magnitude, [0, 0.025])


def test_a_brainvision_pause_moves_the_samples_and_the_markers_after_it(tmp_path):
    path = write_brainvision(tmp_path, more="Mk4=New Segment,,21,1,0,20210504093010000000\n")
    assert read_lfp(path, segment=1).t_start == 10 * pq.s
    assert_allclose(read_events(path)["Stimulus"].magnitude, [0, 10.005])


def test_an_auxiliary_input_is_no_electrode(tmp_path):
    header, edf = write_brainvision(tmp_path), write_edf(tmp_path / "a.edf")
    header.write_bytes(header.read_bytes().replace(b"Ch2=c", b"Ch2=Aux1"))
    edf.write_bytes(edf.read_bytes().replace(b"b".ljust(16), b"AUX 1".ljust(16)))
    for path, other in [(header, "Signals auxiliary"), (edf, "stream ((10.0,) Hz) auxiliary")]:
        assert read_lfp(path).shape == read_lfp(path, stream=other).shape == (30, 1)

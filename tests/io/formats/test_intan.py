import pickle
import struct

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, write_intan


def test_intan_is_read_by_a_process_that_never_opened_it(tmp_path):
    values = counts(240, 3).view("<u2")
    sent = pickle.dumps(read_lfp(write_intan(tmp_path / "a.rhd", values), lazy=True))
    assert pickle.loads(sent).t_start == 2 * pq.s
    part = pickle.loads(sent).read_samples(50, 130, [2, 0])
    assert_allclose(part, (values[50:130, [2, 0]] - 32768.0) * 0.195, rtol=1e-6, atol=1e-6)


def test_truncated_intan(tmp_path):
    values = counts(240, 3).view("<u2")
    path = write_intan(tmp_path / "a.rhd", values)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.warns(UserWarning, match="truncated"):
        assert_allclose(read_lfp(path).magnitude, (values[:180] - 32768.0) * 0.195, atol=1e-3)


def test_lost_samples_are_nan(tmp_path):
    values = counts(240, 3).view("<u2")
    with pytest.warns(UserWarning, match="lost 5 samples"):
        lfp = read_lfp(write_intan(tmp_path / "a.rhd", values, skip=5))
    assert np.isnan(lfp.magnitude[120:125]).all()
    assert_allclose(lfp.magnitude[125:], (values[120:] - 32768.0) * 0.195, atol=1e-3)


def text(string):
    return struct.pack("<I", 2 * len(string)) + string.encode("utf-16-le")


def header(suffix):
    """Version 3 at 1 kHz, with two amplifiers, an analog input and the digital inputs 0 and 9."""
    rhs = suffix == "rhs"
    head = struct.pack("<Ihhf", 0xD69127AC if rhs else 0xC6912702, 3, 0, 1000)
    head += bytes(60 if rhs else 36) + 3 * text("") + struct.pack("<hh", rhs, 13) + text("n/a")
    head += struct.pack("<h", 1) + 2 * text("A") + struct.pack("<3h", 1, 5, 2)
    channels = [("A-000", 0, 0), ("A-001", 1, 0), ("ANALOG-IN-1", 0, 3)]
    channels += [("DIGITAL-IN-01", 0, 4 + rhs), ("DIGITAL-IN-10", 9, 4 + rhs)]
    for name, order, kind in channels:
        head += 2 * text(name) + struct.pack("<4h", order, order, kind, 1) + bytes(20 + 2 * rhs)
    return head


@pytest.mark.parametrize("suffix", ["rhd", "rhs"])
@pytest.mark.parametrize("layout", ["one file", "by signal", "by channel"])
def test_every_layout_gives_samples_inputs_and_digital_onsets(tmp_path, suffix, layout):
    values, ticks = counts(256, 3), np.arange(-100, 156, dtype="<i4")
    unsigned, words = (values + 32768.0).astype("<u2"), np.zeros(256, "<u2")
    words[50:60], words[128:] = 1, 1 + 512
    direct, steps = unsigned[:, :2] % 1024, values[:, :2] % 511 - 255
    stim = (np.abs(steps) + 256 * (steps < 0) + 8192).astype("<u2")
    path = tmp_path / f"info.{suffix}"
    path.write_bytes(header(suffix))
    files = {"time": ticks}
    if layout == "one file":
        columns = [
            ticks,
            *unsigned.T[:2],
            *[*direct.T, *stim.T] * (suffix == "rhs"),
            unsigned[:, 2],
            words,
        ]
        blocks = [column[at : at + 128].tobytes() for at in (0, 128) for column in columns]
        path, files = tmp_path / f"rat_210504_093000.{suffix}", {}
        path.write_bytes(header(suffix) + b"".join(blocks))
        assert read_lfp(path).annotations["session_start_time"] == "2021-05-04T09:30:00"
    elif layout == "by signal":
        files |= {"amplifier": values[:, :2], "analogin": unsigned[:, 2], "digitalin": words}
        files |= {"dcamplifier": direct, "stim": stim}
    else:
        files |= {f"amp-A-00{at}": values[:, at] for at in (0, 1)}
        files |= {"board-ANALOG-IN-1": unsigned[:, 2], "board-DIGITAL-IN-01": words & 1}
        files |= {f"dc-A-00{at}": direct[:, at] for at in (0, 1)}
        files |= {f"stim-A-00{at}": stim[:, at] for at in (0, 1)}
        files["board-DIGITAL-IN-10"] = words >> 9
    for name, content in files.items():
        (tmp_path / f"{name}.dat").write_bytes(content.tobytes())
    lfp, events = read_lfp(path), read_events(path)
    assert_allclose(lfp.rescale("uV").magnitude, values[:, :2] * 0.195, atol=1e-3)
    assert float(lfp.t_start) == -0.1
    analog = read_lfp(path, stream="USB board ADC input channel")
    assert_allclose(analog.rescale("V").magnitude, values[:, 2:] * 312.5e-6, atol=1e-6)
    assert_allclose(events["DIGITAL-IN-01"].magnitude, [-0.05, 0.028])
    assert_allclose(events["DIGITAL-IN-10"].magnitude, [0.028])
    lines = read_lfp(path, stream=2, gain=1 * pq.V)
    assert lines.name == "USB board digital input channel"
    assert_allclose(lines.magnitude, np.column_stack([words & 1, words >> 9]))
    if suffix == "rhs":
        found = read_lfp(path, stream=3, channel_ids=["A-001_DC"])
        assert found.name == "DC Amplifier channel"
        assert_allclose(found.rescale("mV").magnitude, 19.23 * (direct[:, 1:] - 512.0), atol=1e-3)
        assert_allclose(read_lfp(path, stream="Stim channel", gain=1 * pq.V).magnitude, steps)

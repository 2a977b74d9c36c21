import gc
import pickle
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates, with_coordinates
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts


@pytest.mark.parametrize("suffix", [".nix", ".mat"])
def test_files_of_neo_objects(tmp_path, suffix):
    values = counts(40, 3).astype(float)
    block = neo.Block()
    for index in range(2):
        segment = neo.Segment()
        lfp = neo.AnalogSignal(
            values + index, "mV", sampling_rate=2 * pq.kHz, t_start=250 * pq.ms, name="probe"
        )
        speed = neo.AnalogSignal(values[:, :1], "m/s", sampling_rate=1 * pq.Hz, name="speed")
        segment.analogsignals.extend([with_coordinates(lfp, [0, 1, 3] * pq.mm), speed])
        segment.events.append(neo.Event([260 + index] * pq.ms, np.array(["on"]), name="flash"))
        block.segments.append(segment)
    path = tmp_path / f"a{suffix}"
    if suffix == ".nix":
        with neo.NixIO(str(path), "ow") as io:
            io.write_block(block)
    else:
        neo.NeoMatlabIO(str(path)).write_block(block)
        if neo.__version__.startswith("0.9."):
            with pytest.raises(OSError, match=r"needs Neo 0\.14"):
                read_lfp(path)
            return
    lfp = pickle.loads(pickle.dumps(read_lfp(path, segment=1, channels=[2, 0], lazy=True))).load()
    assert_array_equal(lfp.rescale("mV").magnitude, values[:, [2, 0]] + 1)
    assert (float(lfp.t_start), float(lfp.sampling_rate)) == pytest.approx((0.25, 2000))
    assert_allclose(read_events(path)["flash@segment1"].magnitude, [0.261])
    if suffix == ".nix":
        assert_array_equal(get_coordinates(lfp).rescale("mm").magnitude, [[3], [0]])


def write_winedr(path, values):
    fields = {"NC": 2, "NP": values.size, "NBH": 2048, "AD": 5, "ADCMAX": 32767, "DT": 0.001}
    for at in range(2):
        fields |= {f"YN{at}": f"ch{at}", f"YU{at}": "mV", f"YCF{at}": 1, f"YAG{at}": 1}
        fields |= {f"YZ{at}": 0, f"YO{at}": at}
    head = "".join(f"{key}={value}\r\n" for key, value in fields.items())
    path.write_bytes(head.encode().ljust(2048, b"\0") + values.tobytes())
    return path


def test_another_format_is_marked_as_unchecked_and_left_unmapped(tmp_path):
    pytest.importorskip("neo", minversion="0.14")
    values = counts(50, 2)
    path = write_winedr(tmp_path / "a.EDR", values)
    lfp = pickle.loads(pickle.dumps(read_lfp(path, lazy=True))).load()
    assert_allclose(lfp.magnitude, values * (5 / 32768), rtol=1e-6)
    assert "WinEdr format is unchecked" in lfp.annotations["read_notes"]
    gc.collect()
    maps = Path("/proc/self/maps")
    assert not maps.exists() or str(path) not in maps.read_text()


@pytest.mark.parametrize("version", ["0.9.0", "0.13.4"])
def test_another_format_needs_a_new_neo(tmp_path, monkeypatch, version):
    monkeypatch.setattr(neo, "__version__", version)
    with pytest.raises(OSError, match=rf"needs Neo 0.14 or later, as {version}"):
        read_lfp(write_winedr(tmp_path / "a.EDR", counts(50, 2)))

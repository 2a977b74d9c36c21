import re

import numpy as np
import pytest

from tests.cli.recordings import evoked_microvolts, run, save_nwb


def test_streams_events_and_geometry_are_shown(capsys, tmp_path):
    pytest.importorskip("pynwb")
    save_nwb(tmp_path / "rat.nwb")
    status, out, err = run(capsys, f"info '{tmp_path}/rat.nwb'")
    assert (status, err) == (0, "")
    for told in ("12 channels", "2000 samples at 1000 Hz", "0 to 1100 um", "none of 12 channels"):
        assert told in out
    assert re.search(r"trials +8 +0.2 to 1.99", out)


def test_suspect_channels_are_named(capsys, tmp_path):
    values = evoked_microvolts() + 30 * np.sin(np.arange(2000) / 20)[:, None]
    values[:, 2] = 0
    values[:, 7] = np.random.default_rng(1).normal(0, 500, len(values))
    np.save(tmp_path / "lfp.npy", values)
    line = f"info '{tmp_path}/lfp.npy'"

    def suspects(options):
        return re.findall(r"^ +(\d+) +\d+ ", run(capsys, f"{line} {options}")[1], re.MULTILINE)

    assert "not checked" in run(capsys, line)[1]
    assert suspects("--units uV --sampling-rate 1kHz") == ["2"]
    assert suspects("--units uV --sampling-rate 1kHz --pitch 100um") == ["2", "7"]
    assert run(capsys, f"{line} --stream nothing")[0] == 1


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("blackrock/spec_3_0_paused.ns3", "segment 1:"),
        ("blackrock/spec_2_1.ns3", "of unknown scale"),
        ("plexon/16sp_lfp_with_2coords.plx", "16 channels in mV"),
        ("nwb/dandi000009_ecephys.nwb", "Streams:    none"),
        ("openephys", "384 channels"),
    ],
)
def test_recordings_of_other_software(capsys, public_data, name, told):
    status, out, _ = run(capsys, f"info '{public_data / name}'")
    assert status == 0
    assert told in out

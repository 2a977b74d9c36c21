import numpy as np
import pytest

from neo_csd.adapters.wave.estimate import wave_profile
from neo_csd.io.results.files import read_csd
from tests.cli.recordings import run
from tests.papers import wave_reference as reference


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("wave.npy", reference.noisy(reference.lfp(np.arange(0, 136, 0.1)), 0.005))
    return (
        "wave wave.npy --units mV --sampling-rate 10Hz --pitch 100um --first-depth 100um "
        "--length 3mm --n-nodes 16 12"
    )


def test_from_a_file_to_a_profile_and_a_figure(command, capsys, tmp_path):
    options = "--distance 6mm --velocity-limits 3mm/min 6mm/min --time-step 1s --prior identity"
    status, out, err = run(capsys, f"{command} {options} -o wave.nix --plot wave.png")
    assert (status, err) == (0, "")
    assert out.count("95 % interval") == 2
    csd = read_csd("wave.nix")
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(4, rel=0.05)
    assert float(wave_profile(csd)[2].max()) == pytest.approx(1, abs=0.2)
    assert (tmp_path / "wave.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--velocity 4mm/min --distance 60mm", "never passes the probe"),
        ("--velocity 0mm/min", "must be positive"),
        ("--velocity 4mm/min --t-stop 10s", "too short"),
    ],
)
def test_refusals_leave_no_file(command, capsys, tmp_path, options, message):
    status, _, err = run(capsys, f"{command} {options} -o wave.nix")
    assert status != 0
    assert message in err
    assert not (tmp_path / "wave.nix").exists()

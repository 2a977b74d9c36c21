import numpy as np
import pytest

from neo_csd import get_provenance, read_csd
from tests.analysis.preprocessing.signals import NEUROPIXELS_TURNS, hum, response
from tests.cli.recordings import run
from tests.io.recordings import write_spikeglx

STANDARD = "--method standard --ends drop"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steps(csd):
    return [step["method"] for step in get_provenance(csd)["steps"]]


@pytest.mark.parametrize("command", ["estimate {} -o out/{}_csd.nc", "batch {} -o out --format nc"])
def test_neuropixels_is_aligned_unless_told_not_to(capsys, tmp_path, command):
    times = (np.arange(1000)[:, None] + NEUROPIXELS_TURNS[:48]) / 2500
    counts = 12_000 * np.sin(2 * np.pi * 50 * times) / (1 + np.arange(48) % 2)
    path = write_spikeglx(tmp_path, "lf", counts.round().astype("<i2"), saved=range(48), sync=False)
    line = f"{command.format(path.name, path.stem)} {STANDARD} --overwrite"
    (tmp_path / "out").mkdir()
    assert "up to 0.37 ms late" in run(capsys, line)[1]
    aligned = read_csd(f"out/{path.stem}_csd.nc")
    assert "Aligned" not in run(capsys, f"{line} --no-align-samples")[1]
    striped = read_csd(f"out/{path.stem}_csd.nc")
    assert (steps(aligned), steps(striped)) == (["align_samples"], [])
    assert aligned.std() < 0.01 * striped.std()


def test_trials_are_aligned_after_the_band_pass_and_a_whole_recording_before(capsys, tmp_path):
    counts = np.random.default_rng(0).integers(-500, 500, (5000, 48), "<i2")
    path = write_spikeglx(tmp_path, "lf", counts, saved=range(48), sync=False)
    (tmp_path / "events.txt").write_text("time_s\n3\n")
    line = f"estimate {path.name} {STANDARD} --band 10Hz 300Hz"
    run(capsys, f"{line} -o whole.nc")
    run(capsys, f"{line} -o trial.nc --events events.txt --window 0ms 100ms")
    whole, trial = read_csd("whole.nc"), read_csd("trial.nc")
    assert steps(whole) == ["align_samples", "band_pass"] == steps(trial)[1::-1]
    scale = float(trial.std())
    np.testing.assert_allclose(trial.magnitude, whole.magnitude[2500:2750], atol=1e-4 * scale)


@pytest.mark.parametrize("option", ["--mains", "--mains auto", "--mains 60Hz"])
def test_mains(capsys, option):
    np.save("clean.npy", response(3000))
    np.save("hum.npy", response(3000) + hum(3000, 60.05))
    line = f"--units uV --sampling-rate 1kHz --pitch 100um {STANDARD}"
    assert "none found" in run(capsys, f"estimate clean.npy {line} -o a.nc --mains")[1]
    assert (
        "removed at 60, 180, 240 Hz" in run(capsys, f"estimate hum.npy {line} -o b.nc {option}")[1]
    )
    clean, cleaned = read_csd("a.nc"), read_csd("b.nc")
    assert abs(cleaned - clean).max() < 1e-3 * abs(clean).max()
    status, _, error = run(capsys, f"estimate hum.npy {line} -o c.nc --align-samples")
    assert (status, "does not tell when" in error) == (1, True)

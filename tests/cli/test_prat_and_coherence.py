import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.provenance.record import decode_parameters, get_provenance
from neo_csd.cli.main import main
from neo_csd.io.results.files import read_csd
from neo_csd.simulate.spheres import sphere_lfp
from tests.analysis.ongoing_signals import profile_error, sinusoids


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, values, rate=200, pitch=100):
        np.save("lfp.npy", values.reshape(-1, values.shape[-1]))
        name, *options = line.split()
        source = f"lfp.npy --units uV --sampling-rate {rate}Hz --pitch {pitch}um".split()
        status = main([name, *source, *options])
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def rhythm():
    rng = np.random.default_rng(0)
    return sinusoids(rng, 60) + 5 * rng.normal(size=(60, 40, 14))


def test_prat_finds_the_peak_and_writes_the_csd(run, rhythm, tmp_path):
    status, out, err = run("prat --method standard --ends drop -o a.nix --plot a.png", rhythm)
    assert (status, err) == (0, "")
    assert "60 epochs of 200 ms, realigned at 10 Hz" in out
    assert profile_error(read_csd("a.nix")) < 0.005
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_prat_keeps_a_bad_channel_out_of_the_alignment(run, rhythm):
    rhythm[:, :, 6] = 1e4 * np.random.default_rng(1).normal(size=(60, 40))
    line = "prat --frequency 10Hz --alignment reference --bad-channels 6 -o a.nix"
    assert run(line, rhythm)[::2] == (0, "")
    step = get_provenance(read_csd("a.nix"))["steps"][-1]
    assert decode_parameters(step)["reference_channel"] in (3, 10)


def test_prat_takes_windows_before_events(run, rhythm, tmp_path):
    (tmp_path / "events.txt").write_text("time_s\n1\n2\n3\n")
    status, out, err = run("prat --frequency 10Hz --events events.txt --window -200ms 0ms", rhythm)
    assert status == 0, err
    assert "3 epochs of 200 ms" in out


def test_coherence_fits_the_radius_and_writes_each_pair(run, tmp_path):
    lfp = sphere_lfp(np.arange(12) * 250 * pq.um, rhythm_amplitude=200 * pq.uV, seed=0)
    line = "coherence --rhythm auto --csd --method standard -o a.csv --plot a.png"
    status, out, err = run(line, lfp.magnitude, rate=128, pitch=250)
    assert (status, err) == (0, "")
    assert float(out.split("Radius:")[1].split()[0]) == pytest.approx(1.2, rel=0.08)
    assert "at 4.5 Hz" in out
    assert "Of the CSD" in out
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert len(table) == 66
    assert table["distance_mm"][0] == 0.25
    assert table["coherence"][0] == pytest.approx(0.713, abs=0.03)
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_coherence_of_one_pair_needs_no_fit(run, rhythm):
    status, out, _ = run("coherence --channels 0,1 --plot a.png", rhythm)
    assert status == 0
    assert "not fitted" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("prat --frequency 120Hz", "above the Nyquist frequency"),
        ("prat --frequency 0Hz", "must be positive"),
        ("prat --frequency 4Hz --epoch-length 200ms", "shorter than one cycle"),
        ("coherence --band 12Hz 130Hz", "above the Nyquist frequency"),
        ("coherence --method step", "--method goes with --csd"),
    ],
)
def test_errors_are_one_line(run, rhythm, line, message):
    status, _, err = run(line, rhythm)
    assert status == 1
    assert message in err
    assert err.count("\n") == 1

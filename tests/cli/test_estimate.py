import os
import signal
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.analysis.preprocessing.filters import band_pass, resample
from neo_csd.estimators.problem import limits
from neo_csd.io.reading.lfp import read_lfp
from neo_csd.io.results import nwb as results_nwb
from neo_csd.io.results.files import read_csd
from tests.cli.recordings import DEPTHS, ONSETS, evoked_microvolts, run, save_nwb

pytest.importorskip("nixio")
pytest.importorskip("pynwb")
BARE = "estimate lfp.npy --units uV --sampling-rate 1kHz"
PLACED = f"{BARE} --pitch 100um"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("lfp.npy", evoked_microvolts())


def library_lfp():
    return neo.AnalogSignal(evoked_microvolts(), units="uV", sampling_rate=1 * pq.kHz)


def assert_result(path, expected):
    scale = np.abs(expected.magnitude).max()
    np.testing.assert_allclose(read_csd(path).magnitude, expected.magnitude, atol=1e-5 * scale)


@pytest.mark.parametrize("name", ["csd.nix", "csd.nwb", "csd.zarr"])
def test_a_parabola_gives_its_csd_in_absolute_units(capsys, name):
    pytest.importorskip("zarr")
    np.save("lfp.npy", np.outer(np.ones(50), 1000 * (DEPTHS / 1000) ** 2).T)
    status, out, err = run(
        capsys,
        f"{PLACED} --first-depth 0.2mm --method standard --ends drop --conductivity 0.4S/m "
        f"-o {name} --plot csd.png",
    )
    assert (status, err) == (0, "")
    csd = read_csd(name)
    np.testing.assert_allclose(csd.rescale("uA/mm**3").magnitude, np.full((50, 10), -0.8))
    np.testing.assert_allclose(get_coordinates(csd).magnitude.ravel(), DEPTHS[1:-1] + 200)
    for told in ("longer axis", "from a depth of 200 um", "conductivity 0.4 S/m", "standard", name):
        assert told in out
    assert Path("csd.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ("", {}),
        (
            "--method spline --diameter 1mm --top-conductivity 0S/m --surface -0.2mm "
            "--conductivity 0.3,0.3,0.2S/m --lateral-profile gaussian --resolution 25um "
            "--smoothing 50um --bad-channels 3,7 --source-spacing 150um --reference unknown",
            {
                "method": "spline",
                "diameter": 1 * pq.mm,
                "top_conductivity": 0 * pq.S / pq.m,
                "surface": -0.2 * pq.mm,
                "conductivity": [0.3, 0.3, 0.2] * pq.S / pq.m,
                "lateral_profile": "gaussian",
                "resolution": 25 * pq.um,
                "smoothing": 50 * pq.um,
                "bad_channels": [3, 7],
                "source_spacing": 150 * pq.um,
                "reference": "unknown",
            },
        ),
        (
            "--method kcsd --model laminar --basis step --source-width 120um --margin 100um "
            "--selection loo --denoise --offset 50um --points 100,250,600um",
            {
                "method": "kcsd",
                "model": "laminar",
                "basis": "step",
                "source_width": 120 * pq.um,
                "margin": 100 * pq.um,
                "selection": "loo",
                "denoise": True,
                "offset": 50 * pq.um,
                "points": [100, 250, 600] * pq.um,
            },
        ),
    ],
)
def test_options_mean_what_the_parameters_mean(capsys, options, parameters):
    assert run(capsys, f"{PLACED} {options} -o csd.nwb")[0] == 0
    expected = estimate_csd(library_lfp(), DEPTHS * pq.um, **parameters)
    assert_result("csd.nwb", expected)
    recorded = get_provenance(read_csd("csd.nwb"))["parameters"]
    given = {name for name, entry in recorded.items() if entry["origin"] == "given"}
    assert given >= set(parameters) - {"method"}


def test_geometry_channels_and_filters(capsys):
    rows = "".join(f"{i + 1};{DEPTHS[i] / 1000:.1f}\n".replace(".", ",") for i in range(11, -1, -1))
    Path("probe.csv").write_text(f"Channel;Depth (mm)\n{rows}")
    options = "--geometry probe.csv --channels 0-4,6-11 --resample 500Hz --band 5Hz 100Hz"
    assert run(capsys, f"{BARE} {options} --method step -o csd.nwb")[0] == 0
    kept = np.delete(np.arange(12), 5)
    lfp = band_pass(resample(library_lfp()[:, kept], 500 * pq.Hz), [5, 100] * pq.Hz)
    assert_result("csd.nwb", estimate_csd(lfp, DEPTHS[kept] * pq.um, method="step"))


def test_the_evoked_csd_of_an_nwb_file(capsys):
    save_nwb("rat.nwb")
    status, out, err = run(
        capsys,
        "estimate rat.nwb --events trials --window -50ms 100ms --baseline -50ms 0ms --reject 1mV "
        "--method step -o csd.nix",
    )
    assert status == 0
    assert err == "neo-csd: warning: dropped 1 of 8 trials: 1 outside the recording (7)\n"
    assert "averaged 7 of 8" in out
    csd = read_csd("csd.nix")
    sample, point = np.unravel_index(csd.magnitude.argmin(), csd.shape)
    assert float(csd.times[sample].rescale("ms")) == pytest.approx(30)
    assert DEPTHS[point] == 500
    assert "500" in out.splitlines()[out.splitlines().index("Sinks:      1, earliest first") + 2]


def test_events_come_from_a_table_and_are_picked_by_label(capsys):
    rows = "".join(f"{1000 * time},{'ab'[i % 2]}\n" for i, time in enumerate(ONSETS))
    Path("flashes.csv").write_text(f"time_ms,label\n{rows}")
    line = f"{PLACED} --events flashes.csv --window 0ms 80ms --method delta -o csd.nix"
    assert "labels: a, b" in run(capsys, f"{line} --event-labels c")[2]
    assert run(capsys, f"{line} --event-labels b")[0] == 0
    starts = np.rint(1000 * ONSETS[1::2]).astype(int)
    values = np.mean([evoked_microvolts()[start : start + 80] for start in starts], axis=0)
    average = neo.AnalogSignal(values, units="uV", sampling_rate=1 * pq.kHz)
    assert_result("csd.nix", estimate_csd(average, DEPTHS * pq.um, method="delta"))


@pytest.mark.parametrize(
    ("name", "options", "keywords"),
    [
        ("plexon/16sp_lfp_with_2coords.plx", "--t-stop 2s", {"t_stop": 2 * pq.s}),
        ("blackrock/anonymized.ns3", "", {}),
        ("blackrock/spec_3_0_paused.ns3", "--segment 1", {"segment": 1}),
    ],
)
def test_recordings_of_other_software(capsys, public_data, name, options, keywords):
    line = f"estimate '{public_data / name}' {options} --pitch 50um --method delta -o csd.nwb"
    assert run(capsys, line)[0] == 0
    lfp = read_lfp(public_data / name, **keywords)
    assert_result("csd.nwb", estimate_csd(lfp, 50 * np.arange(lfp.shape[1]) * pq.um, "delta"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate missing.ns2 -o a.nix", "missing.ns2: No such file"),
        ("estimate lfp.npy --pitch 1mm -o a.nix", "--sampling-rate 1kHz"),
        (f"{BARE} -o a.nix", "give --geometry FILE"),
        (PLACED, "nowhere to put the result"),
        ("estimate missing.ns2 -o a.txt", "must end in one of .nix, .nwb, .zarr"),
        ("estimate missing.ns2 -o a.nix --plot a.gif", "must end in one of .png"),
        ("estimate missing.ns2 -o no/a.nix", "does not exist"),
        ("estimate missing.ns2 -o old.nwb", "old.nwb exists"),
        ("estimate old.nwb -o ./link.nwb --overwrite", "is an input"),
        ("estimate old.nwb -o a.nix", "cannot be read as"),
        (f"{PLACED} -o a.nix --channels 0-3,5", "have gaps"),
        (f"{BARE} -o a.nix --first-depth 1mm", "goes with --pitch"),
        (f"{PLACED} -o a.nix --window 0ms 5ms", "--window needs --events"),
        (f"{PLACED} -o a.nix --events flash", "needs a window"),
        (f"{PLACED} -o a.nix --events flash --window 0ms 5ms", "no events named 'flash'"),
        (f"{PLACED} -o a.nix --method standard --diameter 1mm", "diameter"),
        (f"{PLACED} -o a.nwb --resume", "--resume is for"),
        (f"{PLACED} -o a.nix --workers 2", "workers are for"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(capsys, line, message):
    Path("old.nwb").write_text("precious")
    os.link("old.nwb", "link.nwb")
    status, _, err = run(capsys, line)
    assert (status, err.count("\n")) == (1, 1)
    assert message in err
    assert sorted(os.listdir()) == ["lfp.npy", "link.nwb", "old.nwb"]
    assert Path("old.nwb").read_text() == "precious"


def test_a_result_that_cannot_fit_is_refused_with_the_alternative(capsys, monkeypatch):
    np.lib.format.open_memmap("lfp.npy", "w+", np.int16, (10**7, 12))
    monkeypatch.setattr(limits, "memory_budget", lambda: 3e8)
    status, _, err = run(capsys, f"{PLACED} -o csd.nix")
    assert status == 1
    assert "Stream it into -o OUT.zarr" in err


def test_workers_resume_and_overwrite(capsys):
    pytest.importorskip("distributed")
    line = f"{PLACED} --method step -o csd.zarr"
    status, out, err = run(capsys, f"{line} --workers 1 --progress")
    assert status == 0
    assert "Workers:    1" in out
    assert "100%" in err
    assert_result("csd.zarr", estimate_csd(library_lfp(), DEPTHS * pq.um, method="step"))
    assert run(capsys, f"{line} --resume")[0] == 0
    assert "other parameters (diameter)" in run(capsys, f"{line} --resume --diameter 1mm")[2]
    assert run(capsys, f"{line} --overwrite --diameter 1mm")[0] == 0
    assert "diameter 1 mm" in run(capsys, "info csd.zarr")[1]


def test_pitch_never_closes_a_gap_silently(capsys, public_data):
    plexon = f"estimate '{public_data}/plexon/16sp_lfp_with_2coords.plx' --t-stop 1s"
    options = "--pitch 100um --method standard -o csd.nix --overwrite"
    status, _, err = run(capsys, f"{plexon} {options} --channels FP01,FP02,FP04,FP05")
    assert (status, "have gaps" in err) == (1, True)
    assert run(capsys, f"{plexon} {options} --channels FP04,FP03,FP02,FP01")[::2] == (0, "")
    status, _, err = run(capsys, f"estimate '{public_data}/blackrock/anonymized.ns3' {options}")
    assert (status, "ids (1, 2, 5, 15, 20) have gaps" in err) == (0, True)


def test_a_suspect_channel_is_named_until_it_is_left_out(capsys):
    line = f"{PLACED} --method step --band 0Hz 200Hz -o csd.nix --overwrite"
    assert "Suspect" not in run(capsys, line)[1]
    values = evoked_microvolts()
    values[:, 4] = 0
    np.save("lfp.npy", values)
    assert "Suspect:    channel 4 (dead); used" in run(capsys, line)[1]
    out = run(capsys, f"{line} --bad-channels auto")[1]
    assert "Suspect" not in out
    assert "Left out:   channel 4: dead" in out


def test_a_nix_result_is_refused_before_it_is_computed(capsys, monkeypatch):
    # 10**6 samples at 56 points fit once, but not twice as NIX needs them.
    np.lib.format.open_memmap("lfp.npy", "w+", np.int16, (10**6, 12))
    monkeypatch.setattr(limits, "memory_budget", lambda: 3e8)
    status, out, err = run(capsys, f"{PLACED} --method spline --resolution 20um -o csd.nix")
    assert (status, "Result:" in out, "Stream it into" in err) == (1, False, True)


def test_remedies_name_options_and_not_functions(capsys):
    save_nwb("rat.nwb")
    err = run(capsys, "estimate rat.nwb --top-conductivity 0S/m -o csd.nix")[2]
    assert "--depth-direction increasing or decreasing" in err
    os.mkdir("csd.zarr.partial")
    assert "repeat the run with --resume" in run(capsys, "info csd.zarr")[2]


def test_a_terminated_run_leaves_no_temporary_file(capsys, monkeypatch):
    monkeypatch.setattr(results_nwb, "write_behind", lambda *_: signal.raise_signal(signal.SIGTERM))
    before = signal.getsignal(signal.SIGTERM)
    assert run(capsys, f"{PLACED} --method step -o csd.nwb")[::2] == (130, "neo-csd: interrupted\n")
    assert os.listdir() == ["lfp.npy"]
    assert signal.getsignal(signal.SIGTERM) == before

"""The code on a page is run, and must give the values of the result."""

import ast
import json

import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd import analysis, simulate
from neo_csd.report.script import steps
from tests.cli.recordings import DEPTHS, ONSETS, evoked_microvolts, run, save_nwb
from tests.report.pages import Page, report

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width", "ignore:dropped 1 of")

BARE = "lfp.npy --gain 0.195uV --sampling-rate 1kHz --pitch 100um"
WINDOW = (-50 * pq.ms, 100 * pq.ms)


@pytest.fixture(autouse=True)
def _with_recordings(tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    np.save("lfp.npy", (evoked_microvolts() / 0.195).astype("int16"))


@pytest.fixture
def lfp():
    return neo_csd.read_lfp(
        "lfp.npy", geometry=DEPTHS * pq.um, gain=0.195 * pq.uV, sampling_rate=1 * pq.kHz
    )


def assert_repeats(page, csd, **variables):
    assert ("Before you run it" in page.text("code")) == bool(variables)
    again = page.run(**variables)["csd"]
    again = again.load() if hasattr(again, "load") else again
    np.testing.assert_allclose(again.magnitude, csd.magnitude, atol=1e-5 * float(abs(csd).max()))
    assert float(again.t_start.rescale(pq.s)) == pytest.approx(float(csd.t_start.rescale(pq.s)))
    assert np.array_equal(neo_csd.get_coordinates(again), neo_csd.get_coordinates(csd))


def command(capsys, tmp_path, line):
    status, out, err = run(capsys, f"{line} --report page.html")
    assert status == 0, err
    assert "Wrote:      page.html" in out
    return Page(tmp_path / "page.html")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            "lfp.nwb --resample 500Hz --band 2Hz 100Hz --events trials --window -50ms 100ms "
            "--baseline -50ms 0ms --reject 1mV --bad-channels 3 --depth-direction increasing "
            "--top-conductivity 0S/m --surface -100um -o csd.nix",
            ["to 500 Hz", "high-pass at 2 Hz", "7 trials of 8", "−50 to 0 ms", "1 mV", "as 0 S/m"],
        ),
        (
            f"{BARE} --channels 2-9 --resample 250Hz --t-start 0.4s --t-stop 1.2s --method spline "
            "--first-depth 200um --top-conductivity infS/m --smoothing hamming -o csd.nwb",
            ["8 contacts", "∞ S/m", "Hamming"],
        ),
        (f"{BARE} --t-start 1s --band 0Hz 80Hz --method step -o csd.nix", ["(low-pass at 80 Hz)"]),
    ],
)
def test_estimate(capsys, tmp_path, options, words):
    if options.startswith("lfp.nwb"):
        save_nwb(tmp_path / "lfp.nwb")
    page = command(capsys, tmp_path, f"estimate {options}")
    assert 'class="notice"' not in page.source
    assert [word for word in words if word not in page.text("methods")] == []
    assert_repeats(page, neo_csd.read_csd(options.split()[-1]))


@pytest.mark.parametrize(
    "source",
    [
        "blackrock/spec_3_0_paused.ns3 --segment 1 --channels 4-11 --pitch 50um",
        "plexon/16sp_lfp_with_2coords.plx --t-stop 1s --pitch 100um",
        "openephys --channels 0-39",
    ],
)
def test_recordings_of_other_programs(capsys, tmp_path, public_data, source):
    page = command(capsys, tmp_path, f"estimate {public_data}/{source} --method delta -o csd.nix")
    assert_repeats(page, neo_csd.read_csd("csd.nix"))


def test_a_long_result_is_streamed_again(capsys, tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    monkeypatch.setattr(steps, "_MOST_VALUES_IN_MEMORY", 1000)
    page = command(capsys, tmp_path, f"estimate {BARE} --method standard -o csd.zarr")
    assert "stream_csd" in page.code
    assert_repeats(page, neo_csd.read_csd("csd.zarr"))


def test_batch(capsys, tmp_path):
    assert run(capsys, f"batch {BARE} --method standard -o out --format nix --report html")[0] == 0
    assert_repeats(Page(tmp_path / "out/lfp_csd.html"), neo_csd.read_csd("out/lfp_csd.nix"))


@pytest.mark.parametrize("options", ["", "--frequency 10Hz --events t.txt --window 0ms 200ms"])
def test_prat(capsys, tmp_path, options):
    values = np.vstack([t.magnitude for t in simulate.rhythm_trials(n_trials=40, seed=0).trials])
    values[:, 5] = 0
    np.save("rhythm.npy", values)
    (tmp_path / "t.txt").write_text("time_s\n1\n2\n3\n")
    source = "rhythm.npy --units uV --sampling-rate 200Hz --pitch 100um --bad-channels auto"
    page = command(capsys, tmp_path, f"prat {source} --method delta {options} -o csd.nix")
    assert "common phase at 10 Hz" in page.text("methods")
    assert "Chen Y" in page.text("methods")
    assert "5 5 500 found dead" in page.text("contacts")
    assert page.figures("realignment") == (not options)
    assert ("10 Hz chosen" in page.text("realignment")) == (not options)
    assert_repeats(page, neo_csd.read_csd("csd.nix"))


def test_wave(capsys, tmp_path):
    profile = simulate.random_wave_profile(seed=0)
    lfp = simulate.travelling_wave_lfp(profile, np.arange(1, 9) * 200 * pq.um, noise=0.01, seed=0)
    np.save("wave.npy", lfp.magnitude)
    page = command(
        capsys,
        tmp_path,
        "wave wave.npy --units mV --sampling-rate 1Hz --pitch 200um --first-depth 200um --length "
        "3mm --velocity 4mm/min --n-nodes 10 8 --prior identity --bad-channels 2 -o csd.nix",
    )
    csd = neo_csd.read_csd("csd.nix")
    assert [page.figures(part) for part in ("lfp-and-csd", "parameters")] == [3, 1]
    assert f"half-width {float(csd.annotations['wave_half_width']):.3g} mm" in page.text(
        "uncertainty"
    )
    assert "Moshkforoush A" in page.text("methods")
    assert_repeats(page, csd)


def test_coherence(capsys, tmp_path):
    lfp = simulate.sphere_lfp(np.arange(9) * 0.3 * pq.mm, rhythm_amplitude=99 * pq.uV, seed=0)
    np.save("ongoing.npy", lfp.magnitude)
    source = f"ongoing.npy --units uV --sampling-rate {float(lfp.sampling_rate)}Hz --pitch 300um"
    options = "--rhythm auto --electrode-noise --csd --method standard -o pairs.csv"
    page = command(capsys, tmp_path, f"coherence {source} {options}")
    found = page.run()
    written = np.loadtxt("pairs.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(found["curve"].coherence, written[:, 3])
    np.testing.assert_allclose(found["rhythm"].coherence, written[:, 5])
    assert f"Radius {float(found['fit'].radius):.3g} mm" in page.text("coherence")
    assert found["csd_curve"].provenance["steps"][-1]["method"] == "standard"
    assert "Holsheimer J, Feenstra BW (1977)" in page.text("methods")


@pytest.mark.parametrize("layouts", [[[0, 0.5, 1]] * 2, [[0, 0.5, 1], [0, 1, 2]], [[0, 1], [0, 2]]])
def test_a_curve_pooled_from_several_recordings(tmp_path, layouts):
    lfps = [simulate.sphere_lfp(layout * pq.mm, seed=n) for n, layout in enumerate(layouts)]
    curve = analysis.coherence_by_distance(lfps)
    page = report(curve, tmp_path, lfp=lfps)
    assert "list of signals" in page.text("code")
    again = page.run(lfp=lfps)["curve"]
    assert np.array_equal(again.coherence, curve.coherence)
    assert np.array_equal(again.distances, curve.distances)


def test_repairs_cuts_and_steps_after_the_csd(lfp, tmp_path):
    mended = analysis.interpolate_channels(analysis.denoise_in_time(lfp)[100:1900], [4])
    csd = neo_csd.estimate_csd(mended, method="delta", diameter=np.linspace(3, 6, 12) / 10 * pq.mm)
    average = analysis.event_average(csd, ONSETS * pq.s, WINDOW)[20:]
    page = report(average, tmp_path, lfp=mended)
    assert "since been through event_average" in page.text("lfp-and-csd")
    assert_repeats(page, average)


def test_one_trial_of_many(lfp, tmp_path):
    with pytest.warns(UserWarning, match="dropped"):
        trials = analysis.cut_trials(lfp, [-5, *ONSETS] * pq.s, WINDOW)
    csd = neo_csd.estimate_csd(trials)[3]
    assert_repeats(report(csd, tmp_path), csd)


def test_channels_in_another_order(tmp_path):
    order = np.roll(np.arange(12), 5)
    keywords = {"gain": 0.195 * pq.uV, "sampling_rate": 1 * pq.kHz, "geometry": DEPTHS * pq.um}
    lfp = neo_csd.read_lfp("lfp.npy", channels=order, **keywords)
    csd = neo_csd.estimate_csd(lfp, method="standard")
    assert_repeats(report(csd, tmp_path, lfp=lfp), csd)


def test_what_the_record_cannot_tell_is_asked_for(lfp, tmp_path):
    rat = neo_csd.io.read_rat_recording()
    for part in (rat * 2, lfp[:, 2:9], analysis.band_pass(lfp, [5, 100] * pq.Hz)[:, 2:9]):
        csd = neo_csd.estimate_csd(part, method="standard")
        assert_repeats(report(csd, tmp_path), csd, lfp=part)


def test_text_in_the_code_stays_a_string(tmp_path):
    name = "a'\"); print(1) #\n\\ <b>&amp;.npy"
    (tmp_path / "lfp.npy").rename(tmp_path / name)
    lfp = neo_csd.read_lfp(name, geometry=DEPTHS * pq.um, units="uV", sampling_rate=1 * pq.kHz)
    csd = neo_csd.estimate_csd(lfp, method="standard")
    record = neo_csd.get_provenance(csd)
    record["parameters"]["x=print(2), y"] = {"value": 1, "unit": None, "origin": "given"}
    csd.annotations["csd_provenance"] = json.dumps(record)
    page = report(csd, tmp_path)
    nodes = list(ast.walk(ast.parse(page.code)))
    assert {node.id for node in nodes if isinstance(node, ast.Name)} == {
        *("np", "pq", "neo_csd", "contacts", "lfp", "csd")
    }
    assert_repeats(page, csd)


def test_hum_and_skew_are_removed_again(lfp, tmp_path):
    hum = np.outer(np.sin(2 * np.pi * 50 * np.arange(2000) / 1000), np.arange(12))
    np.save("lfp.npy", np.load("lfp.npy") + 30 * hum)
    keywords = {"gain": 0.195 * pq.uV, "sampling_rate": 1 * pq.kHz, "geometry": DEPTHS * pq.um}
    clean = analysis.remove_mains(neo_csd.read_lfp("lfp.npy", **keywords))
    aligned = analysis.align_samples(clean, delays=np.arange(12) * 30 * pq.us)
    csd = neo_csd.estimate_csd(aligned, method="delta")
    assert_repeats(report(csd, tmp_path), csd)


def test_the_average_of_some_trials_in_layered_tissue(lfp, tmp_path):
    trials = analysis.cut_trials(lfp, ONSETS * pq.s, WINDOW)
    average = analysis.event_average(trials[1::2], baseline=(-50 * pq.ms, 0 * pq.ms))
    layers = neo_csd.Layers([450] * pq.um, [0.3, 0.2] * pq.S / pq.m)
    csd = neo_csd.estimate_csd(average, method="delta", conductivity=layers)
    assert_repeats(report(csd, tmp_path), csd)

"""The commands compare, layers and average, and the options that they share with estimate."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import quantities as pq

import neo_csd
from neo_csd.simulate import evoked_trials
from tests.cli.recordings import run
from tests.report.pages import Page

READ = "--units mV --sampling-rate 1kHz --pitch 50um"
CUT = "--events events.tsv --window -50ms 100ms"
LABELS = ["=dim", "bright", "blank"] * 12


def session(layer=450, seed=0):
    """Trials of 150 ms end to end, in the order of LABELS."""
    conditions = [
        evoked_trials(12, gain=gain, input_layer=layer * pq.um, noise=0.4, seed=seed + n)
        for n, gain in enumerate((1, 2, 0))
    ]
    return np.array(conditions).swapaxes(0, 1).reshape(-1, 24)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("lfp.npy", session())
    rows = [f"{0.05 + 0.15 * n:.2f}\t0.1\t{label}\n" for n, label in enumerate(LABELS)]
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))


def succeed(capsys, line):
    status, out, err = run(capsys, line)
    assert status == 0, err
    return out


def repeated(name):
    page = Page(Path(name))
    assert "Before you run it" not in page.text("code")
    assert "assert_allclose" in page.code
    return page, page.run()


def test_compare_gives_a_figure_a_table_and_a_report(capsys):
    out = succeed(
        capsys,
        f"compare lfp.npy {READ} {CUT} --conditions bright =dim --paired --n-permutations 100 "
        "--band 0Hz 200Hz --layers L4,600um,=L5 -o clusters.csv --plot a.svg --report a.html "
        "--color-limit 7uA/mm3 --colormap coolwarm --time-range 0ms 80ms",
    )
    assert "bright (n = 12) minus =dim (n = 12)" in out
    table = pd.read_csv("clusters.csv")
    first = table.nsmallest(1, "t_sum").iloc[0]
    assert (first.p_value, first.layer) == (0.01, "'=L5")
    assert first.peak_depth_um == pytest.approx(750, abs=30)
    assert ">bright − =dim</text>" in Path("a.svg").read_text(encoding="utf-8")
    page, found = repeated("a.html")
    assert "paired t" in page.text("methods")
    assert "Maris E" in page.text("methods")
    assert found["result"].clusters[0].mass == pytest.approx(table.t_sum[0])


def test_trials_that_are_already_cut(capsys):
    np.save("cut.npy", session().reshape(36, 150, 24).transpose(2, 1, 0))
    Path("labels.txt").write_text("\n".join(LABELS))
    cut = f"cut.npy {READ} --trials channel,time,trial --first-sample-time -50ms --method delta"
    whole = f"lfp.npy {READ} {CUT} --method delta"
    compare = "compare --conditions bright =dim,blank --n-permutations 20"
    for number, (one, other) in enumerate(
        [
            (f"estimate {cut}", f"estimate {whole}"),
            (f"{compare} {cut} --trial-labels labels.txt", f"{compare} {whole}"),
        ]
    ):
        succeed(capsys, f"{one} -o a{number}.nix")
        succeed(capsys, f"{other} -o b{number}.nix")
        first, second = (neo_csd.read_csd(f"{name}{number}.nix") for name in "ab")
        np.testing.assert_allclose(first.magnitude, second.magnitude, atol=1e-9)
        assert first.t_start == second.t_start


@pytest.mark.parametrize(
    "events",
    [
        "--events samples.npy --event-units samples --t-start 10ms",
        "--event-channel 24 --event-threshold 2",
    ],
)
def test_events_from_sample_numbers_and_from_a_channel(capsys, events):
    onsets = 200 + 150 * np.arange(35)
    trigger = np.zeros(5400)
    trigger[onsets[:, None] + np.arange(10)] = 5
    np.save("samples.npy", onsets)
    np.save("more.npy", np.column_stack([session(), trigger]))
    succeed(
        capsys,
        f"estimate more.npy {READ} --channels 0-23 {events} --window -50ms 100ms --method delta "
        "-o csd.nix --table sinks.csv",
    )
    step = neo_csd.get_provenance(neo_csd.read_csd("csd.nix"))["steps"][-1]
    assert step["parameters"]["events"]["value"] == pytest.approx(onsets / 1000, abs=6e-4)
    assert pd.read_csv("sinks.csv").depth_um[0] == 450


def test_each_shank_has_its_own_result_and_one_picture(capsys):
    np.save("two.npy", np.hstack([session(350), session(600)]))
    rows = [f"{x},{y}\n" for x in (0, 400) for y in range(0, 1200, 50)]
    Path("probe.csv").write_text("x_um,y_um\n" + "".join(rows))
    line = (
        "estimate two.npy --units mV --sampling-rate 1kHz --geometry probe.csv --depth-direction "
        f"increasing {CUT} --per-shank --method delta -o csd.nix --table sinks.csv --plot a.svg "
        "--report a.html"
    )
    succeed(capsys, line)
    assert [pd.read_csv(f"sinks_shank{n}.csv").y_um[0] for n in (0, 1)] == [350, 600]
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert (picture.count(">shank "), picture.count("← sink")) == (2, 1)
    again = repeated("a_shank1.html")[1]["csd"]
    np.testing.assert_allclose(again.magnitude, neo_csd.read_csd("csd_shank1.nix").magnitude)
    assert "csd_shank0.nix exists" in run(capsys, line.replace("a.svg", "b.svg"))[2]


def test_layers_of_three_animals_and_their_average(capsys):
    for number, layer in enumerate((350, 450, 600)):
        np.save("lfp.npy", session(layer, seed=layer))
        extras = "--table layers.csv --report layers.html --plot layers.png" * (number == 2)
        succeed(capsys, f"layers lfp.npy {READ} {CUT} --method spline -o rat{number}.nix {extras}")
    assert pd.read_csv("layers.csv").depth_um[0] == pytest.approx(600, abs=25)
    assert "earliest sink" in repeated("layers.html")[0].text("methods")
    for align, start in (("input-layer", -350), ("pattern", 0)):
        succeed(
            capsys,
            f"average rat0.nix rat1.nix rat2.nix --align {align} -o mean.nix --standard-error "
            "error.nix --table depths.csv --report mean.html --overwrite",
        )
        shifts = [float(csd.annotations["depth_shift"]) for csd in repeated("mean.html")[1]["csds"]]
        assert shifts == pytest.approx(start - np.array([0, 100, 250]), abs=30)
    assert set(pd.read_csv("depths.csv")["count"]) == {1, 2, 3}
    assert neo_csd.read_csd("error.nix").name == "standard error"


def test_the_report_of_layers_without_events_repeats_itself(capsys):
    assert "No input layer was found" in succeed(capsys, f"layers lfp.npy {READ} --report a.html")
    assert Page(Path("a.html")).run()["found"].power is not None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"compare lfp.npy {READ} {CUT}", "one or two of the labels: =dim, blank, bright"),
        (f"compare lfp.npy {READ} {CUT} --conditions bright dark", "no event has the label 'dark'"),
        (f"compare lfp.npy {READ} {CUT} --conditions bright bright,blank", "share a label"),
        (f"compare lfp.npy {READ} {CUT} --conditions bright blank =dim", "one or two of the"),
        (f"compare lfp.npy {READ}", "needs trials"),
        (f"layers lfp.npy {READ} -o a.nix", "no CSD"),
        (f"estimate lfp.npy {READ} --plot a.png --colormap sunset", "no colour map 'sunset'"),
        (f"estimate lfp.npy {READ} --plot a.png --layers L4,300um", "L2/3,350um"),
        (f"estimate lfp.npy {READ} -o a.csv --table a.csv", "same name"),
        ("average a.nix a.nix", "each only once"),
    ],
)
def test_refusals(capsys, line, message):
    status, _, err = run(capsys, line)
    assert status != 0
    assert message in err


def test_errors_about_events_name_the_options_of_events(capsys):
    Path("bare.csv").write_text("onset\n1\n2\n")
    line = f"compare lfp.npy {READ} --window -50ms 100ms"
    assert "give --event-units" in run(capsys, f"{line} --events bare.csv")[2]
    refusal = run(capsys, f"{line} --events bare.csv --event-edge falling")[2]
    assert "--event-threshold and --event-edge apply" in refusal


def test_a_comparison_says_what_its_operator_was_fitted_to(capsys):
    out = succeed(capsys, f"compare lfp.npy {READ} {CUT} --conditions bright blank --report a.html")
    counts = re.search(r"\(n = (\d+)\) minus blank \(n = (\d+)\)", out).groups()
    assert f"averaged-trials {sum(map(int, counts))}," in out
    methods = Page(Path("a.html")).text("methods")
    assert "from the mean of all trials and the strongest contrasts" in methods
    assert "fitted to the mean of" not in methods

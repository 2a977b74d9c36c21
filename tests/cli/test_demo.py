import re

import pytest
import quantities as pq

import neo_csd
from tests.cli.recordings import run

FILES = ["neo_csd_demo.html", "neo_csd_demo.nix", "neo_csd_demo.png"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_names_the_sink_of_its_result_and_runs_twice(capsys, tmp_path):
    for _ in range(2):
        status, out, err = run(capsys, "demo")
        assert (status, err) == (0, "")
        assert sorted(path.name for path in tmp_path.iterdir()) == FILES
    peak, depth, time = map(
        float, re.search(r"Main sink: +(\S+) .* (\d+) um, (\S+) ms", out).groups()
    )
    # The diameter is unknown, so the peak lies between those of the narrowest and widest column.
    lfp = neo_csd.io.read_rat_recording()
    narrow, wide = (
        float(neo_csd.estimate_csd(lfp, method="delta", diameter=size * pq.mm).min())
        for size in (0.4, 2.4)
    )
    assert narrow < peak < wide
    assert (depth, time) == (pytest.approx(500, abs=50), pytest.approx(69, abs=0.5))
    assert float(neo_csd.read_csd("neo_csd_demo.nix").min()) == pytest.approx(peak, abs=0.05)
    assert (tmp_path / "neo_csd_demo.png").read_bytes().startswith(b"\x89PNG")
    assert "Pettersen and Hagen" in out


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_the_user_stops_it_before_anything_is_written(capsys, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, _, err = run(capsys, "demo")
    assert status == 1
    assert f"{name} exists and the demo did not write it" in err
    assert "another folder" in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_another_result_of_the_same_recording_is_not_the_demos(capsys):
    csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording(), method="delta")
    neo_csd.write_csd(csd, "neo_csd_demo.nix")
    assert run(capsys, "demo")[0] == 1
    assert neo_csd.read_csd("neo_csd_demo.nix").annotations["csd_method"] == "delta"

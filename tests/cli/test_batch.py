import os
from pathlib import Path

import numpy as np
import pytest

from neo_csd.io.results.files import read_csd
from tests.cli.recordings import DEPTHS, run

pytest.importorskip("pynwb")
OPTIONS = "--units uV --sampling-rate 1kHz --pitch 100um --method standard --ends drop -o out"
FILES = "day1/lfp.npy broken.npy missing.npy day2/lfp.npy"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day in (1, 2):
        os.mkdir(f"day{day}")
        np.save(f"day{day}/lfp.npy", np.outer(np.ones(50), day * 1000 * (DEPTHS / 1000) ** 2))
    Path("broken.npy").write_bytes(b"not an array")


@pytest.mark.parametrize(("suffix", "where"), [("nwb", ""), ("zarr", "--workers 2")])
def test_a_bad_file_stops_no_other(capsys, suffix, where):
    if where:
        pytest.importorskip("distributed")
    status, out, err = run(capsys, f"batch {FILES} {OPTIONS} --format {suffix} {where}")
    assert status == 1
    assert err == "neo-csd: error: 2 of 4 recordings failed; the table gives the causes\n"
    table = [line.split()[:2] for line in out.splitlines()[-4:]]
    outcomes = ["done", "failed", "failed", "done"]
    assert table == [list(row) for row in zip(FILES.split(), outcomes, strict=True)]
    assert sorted(os.listdir("out")) == [f"day{day}_lfp_csd.{suffix}" for day in (1, 2)]
    for day in (1, 2):
        np.testing.assert_allclose(read_csd(f"out/day{day}_lfp_csd.{suffix}").magnitude, -0.6 * day)


def test_results_are_replaced_only_when_asked(capsys):
    line = f"batch day1/lfp.npy {OPTIONS} --plot svg"
    assert run(capsys, line)[0] == 0
    assert sorted(os.listdir("out")) == ["lfp_csd.nwb", "lfp_csd.svg"]
    status, out, _ = run(capsys, f"{line} --conductivity 1S/m")
    assert (status, "exists" in out) == (1, True)
    np.testing.assert_allclose(read_csd("out/lfp_csd.nwb").magnitude, -0.6)
    assert run(capsys, f"{line} --conductivity 1S/m --overwrite")[0] == 0
    np.testing.assert_allclose(read_csd("out/lfp_csd.nwb").magnitude, -2)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("day1/lfp.npy ./day1/lfp.npy", "is given twice"),
        ("day1/lfp.npy out/lfp_csd.nwb --overwrite", "is one of the inputs"),
        ("day1/lfp.npy --resume", "--resume is for"),
        ("day1/lfp.npy --window 0ms 1ms", "needs --events"),
    ],
)
def test_a_fault_of_the_whole_batch_is_refused_at_once(capsys, files, message):
    status, out, err = run(capsys, f"batch {files} {OPTIONS}")
    assert (status, out) == (1, "")
    assert message in err
    assert not Path("out").exists()

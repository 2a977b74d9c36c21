import csv

import numpy as np

from neo_csd.io import read_rat_recording
from tests.cli.recordings import run

READ = "rat.npy --units uV --sampling-rate 2kHz --pitch 100um"


def test_a_fault_is_named_written_drawn_and_warned_of_once(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = read_rat_recording().rescale("uV").magnitude.copy()
    values[:, 7] *= -1
    np.save("rat.npy", values)
    status, out, err = run(capsys, f"check {READ} -o contacts.csv --plot contacts.png")
    assert (status, err) == (0, "")
    assert "22 of 23 contacts are good; inverted: channel 7." in out
    with open("contacts.csv", encoding="utf-8-sig") as file:
        verdicts = [row["verdict"] for row in csv.DictReader(file)]
    assert verdicts == ["good"] * 7 + ["inverted"] + ["good"] * 15
    assert (tmp_path / "contacts.png").read_bytes().startswith(b"\x89PNG")

    _, out, err = run(capsys, f"estimate {READ} -o rat.nix")
    assert "Suspect" not in out
    assert "inverted: channel 7. See neo-csd check, and leave them out with --bad-channels" in err

import csv

import numpy as np
import pytest

from neo_csd.io.results.tables import write_table


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    labels = ["=1+1", " +cmd", "-2/3", "@SUM(A1)", "\t=1", 'L4, "deep"', "µ"]
    write_table(tmp_path / "a.csv", ["=label", "peak"], [(x, np.float32(-1.5)) for x in labels])
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=label", "peak"]
    assert [row[0] for row in rows] == [f"'{x}" for x in labels[:5]] + labels[5:]
    assert {row[1] for row in rows} == {"-1.5"}


def test_a_table_that_fails_midway_leaves_the_old_one(tmp_path):
    write_table(tmp_path / "a.csv", ["x"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_table(tmp_path / "a.csv", ["x"], ([1 / x] for x in (1, 0)), overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["x\n1\n"]

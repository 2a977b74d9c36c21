"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from neo_csd.io.results.atomic import new_file
from neo_csd.io.results.disk_space import naming_full_disk

# Where decimals have a comma, a spreadsheet begins a new cell at a semicolon too.
_BEFORE_A_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@＝＋－＠])|^(?=[\t\r\n])")


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return _BEFORE_A_FORMULA.sub(r"\1'", value) if isinstance(value, str) else value


def write_table(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    *,
    overwrite: bool = False,
) -> None:
    """Write a table, whole or not at all. Give numbers as numbers: "-1.5" is taken for text."""
    with naming_full_disk(Path(path)), new_file(path, overwrite=overwrite) as temporary:
        write_rows(temporary, chain([header], rows))


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows straight into a file."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file).writerows(map(as_cell, row) for row in rows)

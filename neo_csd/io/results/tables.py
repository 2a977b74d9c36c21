"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from neo_csd.io.results.atomic import new_file
from neo_csd.io.results.disk_space import naming_full_disk

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    ):
        return f"'{value}"
    return value


def write_table(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    *,
    overwrite: bool = False,
) -> None:
    """Write a table, whole or not at all. Give numbers as numbers: "-1.5" is taken for text."""
    with (
        naming_full_disk(Path(path)),
        new_file(path, overwrite=overwrite) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(as_cell, header))
        writer.writerows(map(as_cell, row) for row in rows)

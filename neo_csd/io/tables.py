"""Text tables as people and spreadsheets save them: encodings, separators, numbers, headers."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.problems import UnreadableFileError, damaged

SEPARATORS = ("\t", ";", ",", "|", " ")
"""In order of preference; the last stands for any run of white space."""

TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "usec", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["minutes", "minute"], 60.0),
}

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf)", re.ASCII)
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z][A-Z/0]+[!?]")
_UNIT_CELL = re.compile(
    r"[(\[]?([muμnc]?[msv]|[mu]?secs?|(milli|micro)?(second|volt|meter|metre)s?|microns?|samples?)[)\]]?",
    re.IGNORECASE,
)
_NO_UNIT = re.compile(
    r"[(\[]?([-–—#/1]*|n/?a|none|text|str(ing)?|a\.?u\.?|unitless)[)\]]?", re.IGNORECASE
)
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,2000}"(?![^,;\t\n])')
_DRESSED_NUMBER = re.compile(r"\W*\d[\d.,]*(e[-+]?\d+)? *([munμ]?[vs])?\W*", re.IGNORECASE)
_LINES_BEFORE_HEADER = 200


def read_text(path: Path) -> str:
    """Decode a text file in any Unicode encoding or cp1252, with plain newlines and spaces."""
    with path.open("rb") as file:
        beginning = file.read(4096)
        encoding = next((name for mark, name in _MARKS if beginning.startswith(mark)), None)
        if encoding is None and 3 * beginning.count(0) > len(beginning):
            odd, even = beginning[1::2].count(0), beginning[::2].count(0)
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        _refuse_binary(path, beginning.decode(encoding or "latin-1", "ignore"))
        require_memory(8 * path.stat().st_size, f"Reading {path.name}", "Save it as .npy instead.")
        data = beginning + file.read()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise damaged(path, "text", f"it is not valid {encoding}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    _refuse_binary(path, text)
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", text).replace("\u2212", "-")
        text = unicodedata.normalize("NFKC", text)
    return text


def _refuse_binary(path: Path, text: str) -> None:
    if "\0" in text.rstrip("\0"):
        raise damaged(path, "text", "it holds binary data (save a spreadsheet as .csv)")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """List the lines that hold more than separators, numbered from 1."""
    if '"' in text:  # a quoted cell may run over several lines
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    lines, number = [], 1
    for line in text.split("\n"):
        if line.strip(' \t;,|"') and not line.startswith("```"):
            lines.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return lines


def is_comment(line: str) -> bool:
    """Tell whether a line is a remark."""
    text = line.lstrip(' \t"')
    return text.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(text)


def split_line(line: str, separator: str) -> list[str]:
    """Split a line into trimmed cells."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def split_header(line: str, separator: str) -> list[str]:
    """Split a line of headings, which may be written as a remark; a unit stays with its name."""
    line = re.sub(r"^ *(#|%|//)+ *", "", line)
    if separator == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line)
    return split_line(line, separator)


def is_row_of_units(cells: list[str]) -> bool:
    """Tell a second header line, which gives the unit of each column."""
    others = [cell for cell in cells if not _UNIT_CELL.fullmatch(cell)]
    plain = [cell for cell in others if not _NO_UNIT.fullmatch(cell) or cell == "1"]
    if not plain and any(cell.strip("()[]") in ("-", "–", "—") for cell in cells):
        return True
    return len(plain) <= len(cells) - len(others) > 0 and not any(map(is_number, plain))


def with_units(headings: list[str], units: list[str]) -> list[str]:
    """Join headings with the row of units below them."""
    bare = [unit.strip("()[]") * bool(_UNIT_CELL.fullmatch(unit)) for unit in units] + [""] * len(
        headings
    )
    return [
        f"{name} ({unit})" if unit else name for name, unit in zip(headings, bare, strict=False)
    ]


def name_and_unit(heading: str, units: Mapping[str, float]) -> tuple[str, str | None]:
    """Split ``depth_um``, ``Depth (µm)`` or ``x [mm]`` into a lower-case name and its unit.

    Brackets give a unit even if it is not among `units`.
    """
    text = heading.casefold().replace("μ", "u").strip(" '")
    bracket = re.search(r"[(\[{]\s*(?:in )?([^()\[\]{}]*)[)\]}]\s*$", text)
    words = re.findall(r"[^\W_]+", text[: bracket.start()] if bracket else text)
    if words[-2:] in (["u", "v"], ["m", "v"], ["n", "v"]):
        words[-2:] = ["".join(words[-2:])]
    if bracket:
        unit = bracket[1].strip(" .")
        twice = len(words) > 1 and unit in units and units.get(words[-1]) == units[unit]
        return " ".join(words[:-1] if twice else words), unit or None
    if words[-2:] in (["layer", "v"], ["lamina", "v"], ["l", "v"]):
        return " ".join(words), None
    if len(words) > 1 and words[-1] in units:
        return " ".join(words[:-1]).removesuffix(" in"), words[-1]
    return " ".join(words), None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark, or stands for a missing one."""
    digits = re.sub(r"(?<=\d)[ '’.,](?=\d)", "", cell).replace(",", ".")
    return cell.lower() in _MISSING or bool(_NUMBER.fullmatch(digits))


def is_text(cell: str) -> bool:
    """Tell words from numbers, and from the faulty numbers ``(5)``, ``5 mV`` and ``#REF!``."""
    return not (
        is_number(cell) or _DRESSED_NUMBER.fullmatch(cell) or _SPREADSHEET_ERROR.match(cell)
    )


def parse_numbers(
    path: Path, cells: Sequence[str], lines: Sequence[int], separator: str
) -> np.ndarray:
    """Read cells that share a decimal mark; a blank or "NaN" gives NaN."""
    cells = [re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", cell) for cell in cells]
    decimal = _decimal_mark(path, cells, lines, separator)
    thousands = "." if decimal == "," else ","
    values = np.full(len(cells), np.nan)
    for at, cell in enumerate(cells):
        if cell.lower() in _MISSING:
            continue
        text = cell
        if thousands in cell:
            grouped = _GROUPED[thousands].fullmatch(cell.partition(decimal)[0])
            text = cell.replace(thousands, "") if grouped else ""
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            raise UnreadableFileError(
                f"line {lines[at]} of {path.name} has {cell[:40]!r} where a number belongs; "
                f"write plain numbers, all with {decimal!r} as the decimal mark"
            )
        values[at] = float(text)
    return values


def _decimal_mark(path: Path, cells: list[str], lines: Sequence[int], separator: str) -> str:
    doubtful = {}
    for at, cell in enumerate(cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0:
            continue
        mark = cell[last]
        if not _GROUPED[mark].fullmatch(cell):
            return mark
        if cell.count(mark) > 1:
            return "." if mark == "," else ","
        doubtful[mark] = at
    usual = "," if separator == ";" else "."
    # 1,200 among 800 and 900 is as likely to be grouped thousands as to be 1.2.
    hundreds = separator == ";" and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    for mark, at in doubtful.items():
        if mark != usual or hundreds:
            raise UnreadableFileError(
                f"line {lines[at]} of {path.name} has {cells[at]!r}, where {mark!r} may mark "
                "decimals or thousands; save the numbers without grouping, with a decimal point "
                "and commas between the columns"
            )
    return usual


@dataclass(frozen=True)
class Table:
    """The headings of a text table and its rows of cells, with their line numbers."""

    path: Path
    headings: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def column(self, index: int) -> list[str]:
        """Give one column's cells."""
        return [row[index] for row in self.rows]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Give some columns as a (rows, columns) array."""
        cells = [row[column] for row in self.rows for column in columns]
        lines = [line for line in self.lines for _ in columns]
        return parse_numbers(self.path, cells, lines, self.separator).reshape(-1, len(columns))


def read_column(path: Path) -> np.ndarray | None:
    """Read a file that has one number a line and no header; None for any other."""
    lines = [
        (n, line.strip()) for n, line in numbered_lines(read_text(path)) if not is_comment(line)
    ]
    if not lines or not all(_NUMBER.fullmatch(line) for _, line in lines):
        return None
    return np.array([float(line) for _, line in lines])


def read_table(path: Path, known: Callable[[str], bool], needs: str) -> Table:
    """Read the table below the line with the most `known` headings; `needs` describes them."""
    lines = numbered_lines(read_text(path))
    best, best_score = None, (0, False, 0, 0)

    def gives_units(cells: list[str], headings: list[str]) -> bool:
        if is_comment(cells[0]) and len(cells) != len(headings):
            return False
        fits = any(
            known(h) and _UNIT_CELL.fullmatch(c) for h, c in zip(headings, cells, strict=False)
        )
        return is_row_of_units(cells) or (fits and not any(map(_NUMBER.fullmatch, cells)))

    for at, (_, line) in enumerate(lines[:_LINES_BEFORE_HEADER]):
        separated = False
        for separator in SEPARATORS:
            # Spaces would pass over an empty cell, and move those after it to other columns.
            if separated and separator == " ":
                continue
            cells = split_header(line[:4000], separator)
            count = sum(map(known, cells))
            if not count or (best and best[0] == at - 1 and gives_units(cells, best[2])):
                continue
            below = (text for _, text in lines[at + 1 : at + 50] if not is_comment(text))
            split = (split_line(text[:4000], separator) for text in below)
            values = next((row for row in split if not gives_units(row, cells)), [""])
            separated |= len(values) == len(cells) > 1
            fitting = sum(
                known(cell) and bool(value) and is_number(value)
                for cell, value in zip(cells, values, strict=False)
            )
            # A title may use a heading's words too, but has no numbers right below it.
            score = (fitting, not is_comment(line), count, len(cells) * (len(values) <= len(cells)))
            if score > best_score:
                best, best_score = (at, separator, cells), score
    if best is None:
        raise UnreadableFileError(f"{path.name} has no header line that names {needs}")
    at, separator, headings = best
    rows, numbers = [], []
    for number, line in lines[at + 1 :]:
        cells = split_line(line, separator)
        if number == lines[at + 1][0] and gives_units(cells, headings):
            headings = with_units(headings, cells)
            continue
        if is_comment(line) or line == lines[at][1]:
            continue
        if any(cells[len(headings) :]):
            raise UnreadableFileError(
                f"line {number} of {path.name} has {len(cells)} cells under {len(headings)} "
                "headings; with decimal commas, separate the columns by semicolons"
            )
        rows.append((cells + [""] * len(headings))[: len(headings)])
        numbers.append(number)
    if not rows:
        raise UnreadableFileError(f"{path.name} has a header but no rows")
    return Table(path, headings, rows, numbers, separator)

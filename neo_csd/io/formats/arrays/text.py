"""Samples in a text table, with or without a header and a column of times."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from neo_csd.io.formats.arrays.bare import loaded_stream
from neo_csd.io.problems import UnreadableFileError, damaged, listing, warn_truncated
from neo_csd.io.recordings.sources import InMemory
from neo_csd.io.recordings.streams import RecordingFile, Segment, Stream, common_unit
from neo_csd.io.recordings.timeline import even_stretches
from neo_csd.io.tables import (
    SEPARATORS,
    TIME_UNITS,
    is_comment,
    is_number,
    is_row_of_units,
    is_text,
    name_and_unit,
    numbered_lines,
    parse_numbers,
    read_text,
    split_header,
    split_line,
    with_units,
)
from neo_csd.warning import warn

_KIND = "a table of samples"
_TIMES = {"time", "times", "t", "timestamp", "timestamps"}
_COUNTERS = {"", "index", "sample", "samples", "unnamed 0"}
_CHANNELS = {"channel", "chan", "ch", "channel id", "electrode"}
_VOLTAGES = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


def open_text_array(path: Path, n_contacts: int | None) -> RecordingFile:
    """Read a whole table."""
    lines = numbered_lines(read_text(path))
    body = [(number, line) for number, line in lines if not is_comment(line)]
    separator = _separator(path, [line for _, line in body[-3:]])
    lines, notes = _without_text_columns(lines, body, separator)
    body = [(number, line) for number, line in lines if not is_comment(line)]
    first = next(
        (at for at, (_, line) in enumerate(body) if _holds_numbers(split_line(line, separator))),
        len(body) - 1,
    )
    body = body[first:]
    headings = _headings(path, lines, body, separator)
    while headings is None and _last_column_is_empty(body, separator):
        body = [(number, line.rstrip(" ").removesuffix(separator)) for number, line in body]
        headings = _headings(path, lines, body, separator)
    width = len(split_line(body[0][1], separator))
    unnamed = headings is None
    if (
        len(body) > 2
        and is_row_of_units(units := split_line(body[1][1], separator))
        and any(map(str.isalpha, "".join(units)))
    ):
        headings, body = with_units(split_line(body[0][1], separator), units), body[2:]
        unnamed = False
    elif (
        len(body) > 2
        and all(map(is_text, units))
        and _why_a_header(path, [body[0], *body[2:]], separator)
    ):
        headings, body, unnamed = split_line(body[0][1], separator), body[2:], False
        notes.append("Took the first row, and the row of text under it, for a header.")
    elif unnamed and (reason := _why_a_header(path, body, separator)):
        headings, body = split_line(body[0][1], separator), body[1:]
        notes.append(f"Took the first row, which {reason}, for a header.")
    elif headings and _is_scale(path, _first_rows(path, body, separator), None):
        body = body[1:]
        notes.append("Took the row under the names, which steps evenly like depths, for a header.")
    if len(body) > 1 and len(split_line(body[-1][1], separator)) < width:
        warn_truncated(path, "its whole rows")
        body = body[:-1]

    labelled = all(is_text(split_line(line, separator)[0]) for _, line in body)
    if headings and headings[0].casefold() in _CHANNELS:
        labelled = True
    elif headings and _is_depth(headings[0]) and (len(body) < width or is_number(headings[-1])):
        if len(body) >= width:
            raise UnreadableFileError(
                f"{headings[0]!r} in {path.name} may name the header row or the first column; "
                "write time_ms there if the columns are channels, or channel if the rows are"
            )
        labelled = True
    values = _values(path, body, separator, width, skip=int(labelled))
    if labelled:
        labels = [split_line(line, separator)[0] for _, line in body]
        stream = _named_stream(path, labels, values.T)
        stream.notes.append("Read each row as a channel, named by its first cell.")
    elif unnamed or headings is None:
        indexed = headings is not None and not headings[0] and np.all(np.diff(values[:, 0]) > 0)
        stream = loaded_stream(path, path.stem, values[:, int(indexed) :], n_contacts)
        steps = np.diff(values[:100, int(indexed)])
        rows_are_channels = len(stream.ids) == len(values) != values.shape[1]
        if rows_are_channels and _is_scale(path, values[:, int(indexed) :].T, "column"):
            stream = loaded_stream(path, path.stem, values[:, int(indexed) + 1 :], n_contacts)
            notes.append("Took the first column, which steps evenly, for the channels' labels.")
        elif len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.05):
            warn(
                f"the first column of {path.name} rises evenly, but is read as samples; if it "
                "holds times, add a header line that names it time_s or time_ms"
            )
    else:
        stream = _named_stream(path, headings, values)
    stream.kind = "electrodes"
    stream.notes += notes
    return RecordingFile("text", [stream])


def _is_depth(heading: str) -> bool:
    return bool(re.fullmatch(r"(?i)depths?([ _]*[(\[]?[muμ]m[)\]]?)?", heading))


def _holds_numbers(cells: list[str]) -> bool:
    """Tell a row of samples, which may begin with a channel's name, from a title or a header."""
    numbers = cells if is_number(cells[0]) or len(cells) < 3 else cells[1:]
    named = name_and_unit(cells[0], TIME_UNITS)[0] in _TIMES | _CHANNELS | (_COUNTERS - {""})
    named = named or _is_depth(cells[0])
    return (
        not named and any(map(is_number, filter(None, numbers))) and not any(map(is_text, numbers))
    )


def _separator(path: Path, lines: list[str]) -> str:
    for separator in SEPARATORS:
        for line in lines:
            cells = split_line(line, separator)
            if len(cells) > 1 and _holds_numbers(cells):
                return separator
    if any(_holds_numbers([line.strip()]) for line in lines):
        return ","
    for separator in SEPARATORS:  # beside columns of text
        cells = split_line(lines[-1], separator) if lines else []
        if 2 * sum(bool(cell) and is_number(cell) for cell in cells) >= len(cells) > 1:
            return separator
    raise damaged(path, _KIND, "its last lines are not rows of numbers")


def _without_text_columns(
    lines: list[tuple[int, str]], body: list[tuple[int, str]], separator: str
) -> tuple[list[tuple[int, str]], list[str]]:
    """Take out columns of remarks, such as layers or clock times, but not the channels' names."""
    last = [split_line(line, separator) for _, line in body[-3:]]
    width = max(map(len, last))
    some = [split_line(body[len(body) * at // 4][1], separator) for at in (1, 2, 3)]
    if not any(is_text(cell) for cells in [*some, *last[-2:]] for cell in cells):
        return lines, []
    rows = [cells for _, line in body if len(cells := split_line(line, separator)) == width]
    head = rows[0]
    # A column is text if most of it is: "4" may stand among "L2/3" and "Layer V".
    shares = np.mean([list(map(is_text, row)) for row in rows[1:] or rows], axis=0)
    texts = set(np.flatnonzero(shares > 0.5).tolist())
    names = [row[0] for row in rows[1:]]
    named = head[0].casefold() in _CHANNELS
    timed = any(name_and_unit(cell, TIME_UNITS)[0] in _TIMES for cell in head[1:])
    headed = not any(is_number(cell) for cell in head[1:]) and len(rows) > width + 1
    repeated = len(set(names)) < len(names) and len(rows) > width
    if named or not (timed or headed or repeated):
        texts -= {0}
    if not texts or len(texts) == width:
        return lines, []

    def kept(line: str) -> str:
        cells = split_header(line, separator) if is_comment(line) else split_line(line, separator)
        if len(cells) != width:
            return line
        quoted = (
            f'"{c}"' if separator in c else c for at, c in enumerate(cells) if at not in texts
        )
        return "# " * is_comment(line) + separator.join(quoted)

    notes = [
        f"Left out column {at + 1} ({head[at][:40]!r}), which holds text." for at in sorted(texts)
    ]
    return [(number, kept(line)) for number, line in lines], notes


def _why_a_header(path: Path, body: list[tuple[int, str]], separator: str) -> str | None:
    """Say why a first row of numbers is no sample."""
    if _counts_columns(body, separator):
        return "counts the columns"
    scale = _is_scale(path, _first_rows(path, body, separator), "row")
    return "steps evenly like depths or times" if scale else None


def _first_rows(path: Path, body: list[tuple[int, str]], separator: str) -> np.ndarray:
    """Give the numbers of some rows, without a first column that has no heading; else nothing."""
    rows = [split_line(line, separator) for _, line in body[:50]]
    skip = int(not rows[0][0])
    cells = [cell for row in rows for cell in row[skip:]]
    numbers = [number for (number, _), row in zip(body, rows, strict=False) for _ in row[skip:]]
    if len({len(row) for row in rows}) == 1 and all(map(is_number, cells)):
        with suppress(UnreadableFileError):
            return parse_numbers(path, cells, numbers, separator).reshape(len(rows), -1)
    return np.empty((0, 0))


def _is_scale(path: Path, values: np.ndarray, word: str | None) -> bool:
    """Tell whether the first row labels the others, as depths do; refuse if it only may.

    `word` is what a row is in the file; None below a line of names, where doubt means a sample.
    """
    values = values[:50]
    steps = np.diff(values, axis=1)
    ordered = np.all(steps > 0, axis=1) | np.all(steps < 0, axis=1)
    if len(values) < 4 or not steps.size or not ordered[0] or not np.isfinite(values[0]).all():
        return False
    even = ordered & (np.ptp(steps, axis=1) <= 0.02 * np.abs(steps[:, 0])) & (steps.shape[1] > 1)
    changes = np.abs(np.diff(np.nan_to_num(values), axis=0)).mean(axis=1)
    apart = len(values) > 8 and changes[0] > 6 * changes[1:].max()
    whole = np.all(values == np.round(values), axis=1)
    fives = np.all(np.nan_to_num(values) % 5 == 0, axis=1) & (steps.shape[1] > 2 - even[0])
    rounder = any(own[0] and own[1:].mean() < 0.1 for own in (whole, fives))
    unlike = apart or (rounder and steps.shape[1] > 1)
    if word is None:
        return bool(even[0] and unlike and even[1:].mean() < 0.2)
    if even[0] and (unlike or (steps.shape[1] > 3 and even[1:].mean() < 0.2)):
        return True
    rare = steps.shape[1] > 6 and not ordered[1:].any()
    if unlike or rare or (even[0] and steps.shape[1] > 2 and not ordered[1:].any()):
        raise UnreadableFileError(
            f"the first {word} of {path.name} ({listing(f'{v:g}' for v in values[0])}) may be a "
            f"header of depths or a {word} of samples; remove it, or put a line of channel names "
            "above the samples"
        )
    return False


def _last_column_is_empty(body: list[tuple[int, str]], separator: str) -> bool:
    # The last line may have lost its final separator.
    return all(line.rstrip(" ").endswith(separator) for _, line in body[:-1] or body)


def _headings(
    path: Path, lines: list[tuple[int, str]], body: list[tuple[int, str]], separator: str
) -> list[str] | None:
    """Find the line above the samples that has a heading for each column."""
    width = len(split_line(body[0][1], separator))
    above = [entry for entry in lines[:1000] if entry[0] < body[0][0]]
    units: list[str] = []
    for number, line in above[::-1][:5]:
        cells = split_header(line, separator)
        if not units and is_row_of_units(cells):
            units = cells
            continue
        while cells and not cells[-1]:
            cells.pop()
        numeric = [cell for cell in cells if cell and is_number(cell)]
        whole = all(cell.isdigit() for cell in numeric)
        # A header may have whole numbers, but only one line can be that.
        again = any(
            not is_comment(text)
            and 2 * sum(map(str.isdigit, split_line(text, separator))) >= width > 2
            for at, text in above[-5:]
            if at < number
        )
        if not is_comment(line) and 2 * len(numeric) >= width and (again or not whole):
            raise UnreadableFileError(
                f"line {number} of {path.name} mixes samples with text; correct or remove it"
            )
        if len(cells) == width and (width > 1 or not is_comment(line)):
            return with_units(cells, units)
        # R gives no heading to its column of row numbers.
        firsts = [split_line(row, separator)[0] for _, row in body[:4]]
        if len(cells) == width - 1 and firsts == ["1", "2", "3", "4"]:
            return ["", *cells]
    return with_units([str(column) for column in range(width)], units) if units else None


def _counts_columns(body: list[tuple[int, str]], separator: str) -> bool:
    """Tell the header 0, 1, 2, ... that pandas writes for an array, or 1, 2, 3, ..."""
    cells = split_line(body[0][1], separator)
    cells = cells if cells[0] else cells[1:]
    counting = [[str(n) for n in range(origin, origin + len(cells))] for origin in (0, 1)]
    if len(body) < 2 or len(cells) < 3 or cells not in counting:
        return False
    following = [str(int(cells[-1]) + 1 + n) for n in range(len(cells))]
    return split_line(body[1][1], separator) != following


def _values(
    path: Path, body: list[tuple[int, str]], separator: str, width: int, skip: int
) -> np.ndarray:
    if separator != ";" and not skip:
        try:
            return np.loadtxt(
                (line for _, line in body),
                delimiter=separator.strip(" ") or None,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            pass  # the slower way below takes more spellings, and names the line at fault
    cells = []
    for number, line in body:
        row = split_line(line, separator)
        if len(row) != width:
            raise UnreadableFileError(
                f"line {number} of {path.name} has {len(row)} cells, and line {body[0][0]} has "
                f"{width}; give all rows the same length"
            )
        cells += row[skip:]
    numbers = [number for number, _ in body for _ in range(width - skip)]
    if blank := cells.count(""):
        warn(f"{path.name} has {blank} empty cells; reading them as NaN")
    return parse_numbers(path, cells, numbers, separator).reshape(len(body), width - skip)


def _named_stream(path: Path, headings: list[str], values: np.ndarray) -> Stream:
    """Make a stream of the (time, columns) array whose columns have these headings."""
    parsed = [name_and_unit(heading, {**TIME_UNITS, **_VOLTAGES}) for heading in headings]
    others = [at for at, (name, _) in enumerate(parsed) if name in _TIMES | _COUNTERS]
    columns = [at for at in range(len(headings)) if at not in others]
    if not columns or not values.size:
        raise damaged(path, _KIND, "it has no column of samples")
    samples = values[:, columns]

    def find_segments() -> list[Segment]:
        clock = next((at for at in others if parsed[at][1] in TIME_UNITS), None)
        if clock is None:
            return [Segment(0.0, len(samples), None, InMemory(samples))]
        seconds = values[:, clock] * TIME_UNITS[parsed[clock][1] or ""]
        if not np.isfinite(seconds).all():
            rows = listing(1 + np.flatnonzero(~np.isfinite(seconds)))
            raise UnreadableFileError(f"sample {rows} of {path.name} has no time; fill it in")
        found = even_stretches(lambda a, b: seconds[a:b], len(seconds), path.name)
        return [stretch.segment(InMemory(samples), np.arange(len(columns))) for stretch in found]

    units, factors = common_unit([parsed[at][1] or "" for at in columns])
    stated = bool(np.isfinite(factors).any())
    unit_suffix = re.compile(r"(?i)[ _]*[(\[]?(?<![^ _(\[])[munµμ]?v[)\]]?$")
    return Stream(
        path.stem,
        "electrodes",
        ids=[str(column) for column in range(len(columns))],
        names=[
            unit_suffix.sub("", headings[at]) if parsed[at][1] else headings[at] for at in columns
        ],
        stored_dtype=samples.dtype,
        find_segments=find_segments,
        units=units if stated else None,
        gains=factors if stated else 1.0,
        bare=True,
        notes=[f"Did not take column {headings[at]!r} for a channel." for at in others],
    )

"""Blackrock .cmp maps: column, row, bank, pin and label of each electrode."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import quantities as pq

from neo_csd.io.geometry.geometry import Geometry
from neo_csd.io.problems import UnreadableFileError, damaged, listing
from neo_csd.io.tables import is_comment, numbered_lines, read_text
from neo_csd.warning import warn

_UTAH_PITCH = 400.0
_PINS = 32
_ROW = re.compile(r"(\d{1,4}) (\d{1,4}) ([A-Z]) (\d{1,4})(?: (.*))?", re.IGNORECASE | re.ASCII)
_ARRAY = re.compile(r"(?:^| )([a-z]\w*)-\d+$", re.IGNORECASE)


def read_cmp(path: Path, pitch: float | None, array: str | int | None) -> Geometry:
    """Read a map; `pitch` is in µm."""
    ids: list[str] = []
    cells, arrays = [], []
    for number, line in numbered_lines(read_text(path)):
        if is_comment(line):
            continue
        words = re.findall(r'[^\s,;"]+', line.partition("//")[0])
        row = _ROW.fullmatch(" ".join(words))
        if row is None and not ids and not re.match(r"\d+ \d+ \S", " ".join(words)):
            continue  # the map's description
        if row is None or not 1 <= int(row[4]) <= _PINS:
            raise UnreadableFileError(
                f"line {number} of {path.name} is {line.strip()[:60]!r}; a row of a map is "
                f"column, row, bank (A, B, ...), pin (1 to {_PINS}) and an optional label"
            )
        ids.append(str(_PINS * (ord(row[3].upper()) - ord("A")) + int(row[4])))
        cells.append((int(row[1]), int(row[2])))
        named = _ARRAY.search(row[5] or "")
        arrays.append(named[1].lower() if named else "")
    if not ids:
        raise damaged(path, "a Blackrock map", "it has no rows of column, row, bank and pin")

    names = sorted(set(arrays) - {""})
    kept = np.ones(len(ids), bool)
    notes = [] if pitch else [f"Assumed the Utah array's pitch of {_UTAH_PITCH:g} µm."]
    if array is not None:
        if str(array).lower() not in names:
            known = f"name one of {listing(names)}" if names else "its labels name no arrays"
            raise ValueError(f"{path.name} has no array {array!r}; {known}")
        kept = np.array(arrays) == str(array).lower()
    elif len(names) > 1:
        warn(
            f"{path.name} maps {len(names)} arrays ({listing(names)}) and does not tell how far "
            f'apart they lie; read one at a time, as array="{names[0]}"'
        )
    return Geometry(
        tuple(np.array(ids)[kept].tolist()),
        np.array(cells, float)[kept] * (pitch or _UTAH_PITCH) * pq.um,
        "id",
        path.name,
        left_out=tuple(np.array(ids)[~kept].tolist()),
        notes=tuple(notes),
    )

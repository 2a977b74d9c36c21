"""Blackrock .nev files: digital, serial and comment events, and the gains of specification 2.1."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from neo import Event

from neo_csd.io.problems import damaged, warn_truncated
from neo_csd.io.recordings.sources import BLOCK_BYTES, read_bytes
from neo_csd.io.recordings.streams import gather_events, header_text

_KIND = "a Blackrock NEV file"
_HEADER = struct.Struct("<8sBB2xIII308xI")
_EXTENSION = struct.Struct("<8sH2xH18x")
_COMMENT = 0xFFFF
_LAST_ELECTRODE = 10_000
# Some systems overflow the 16-bit field with the analog inputs' 152,588 nV a count.
_OVERFLOWED = {21516: 5e9 / 32767}


class _Header(NamedTuple):
    version: tuple[int, int]
    size: int
    packet_size: int
    clock: int
    extensions: bytes


def nev_beside(path: Path) -> Path | None:
    """Find the .nev file that belongs to an .nsX file."""
    siblings = (path.with_suffix(suffix) for suffix in (".nev", ".NEV"))
    return next((sibling for sibling in siblings if sibling.is_file()), None)


def is_nev(path: Path) -> bool:
    """Tell Blackrock's .nev files from those of Neuralynx, which begin with a text header."""
    with path.open("rb") as file:
        return file.read(4) != b"####"


def read_nev_gains(path: Path) -> dict[int, float]:
    """Give the microvolts of one count for each channel id."""
    return {
        number: _OVERFLOWED.get(nanovolts, nanovolts) / 1000
        for tag, number, nanovolts in _EXTENSION.iter_unpack(_read_header(path).extensions)
        if tag == b"NEUEVWAV" and nanovolts
    }


def read_nev_events(path: Path) -> dict[str, Event]:
    """Read the events, labelled with the port's value or the comment's text."""
    header = _read_header(path)
    stamp = np.dtype("<u8" if header.version[0] == 3 else "<u4")
    body = header.packet_size - stamp.itemsize - 2
    packet = np.dtype([("tick", stamp), ("id", "<u2"), ("body", "u1", body)])
    n_packets, rest = divmod(path.stat().st_size - header.size, header.packet_size)
    if rest:
        warn_truncated(path, "its whole events")
    parts = []
    resets, latest = 0, 0.0
    step = BLOCK_BYTES // header.packet_size
    with path.open("rb") as file:
        for at in range(0, n_packets, step):
            length = min(step, n_packets - at) * packet.itemsize
            packets = np.frombuffer(
                read_bytes(file, header.size + at * packet.itemsize, length), packet
            )
            seconds = packets["tick"] / header.clock
            # Only spikes and port values come in order; a comment bears the time it was begun.
            ordered = np.flatnonzero(packets["id"] <= _LAST_ELECTRODE)
            jumps = ordered[np.diff(seconds[ordered], prepend=latest) < -0.1]
            clocks = resets + np.searchsorted(jumps, np.arange(len(packets)), side="right")
            resets, latest = int(clocks[-1]), seconds[ordered[-1]] if len(ordered) else latest
            for name, rows, labels in _events_in(packets, header.version):
                cuts = np.flatnonzero(np.diff(clocks[rows])) + 1
                for part, texts in zip(np.split(rows, cuts), np.split(labels, cuts), strict=True):
                    if len(part):
                        parts.append((name, int(clocks[part[0]]), seconds[part], texts))
    return gather_events(parts, apart="clock" if resets else None)


def _events_in(
    packets: np.ndarray, version: tuple[int, int]
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    body = packets["body"]
    changed = (packets["id"] == 0) & (body[:, 0] & 1 == 1)
    serial = body[:, 0] & 0x80 != 0
    found = []
    for name, mask in [("digital_input_port", ~serial), ("serial_input_port", serial)]:
        rows = np.flatnonzero(changed & mask)
        found.append((name, rows, (body[rows, 2] + 256 * body[rows, 3].astype(int)).astype(str)))
    if version >= (2, 3):
        rows = np.flatnonzero(packets["id"] == _COMMENT)
        found.append(("comments", rows, np.array([_comment(body[row]) for row in rows], str)))
    return found


def _comment(body: np.ndarray) -> str:
    text = body[6:].tobytes()
    if body[0] == 1:
        return text.decode("utf-16-le", "replace").split("\0")[0]
    return header_text(text)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        data = file.read(_HEADER.size)
        if data[:8] not in (b"NEURALEV", b"BREVENTS"):
            raise damaged(path, _KIND, f"it begins with {data[:8]!r}")
        if len(data) < _HEADER.size:
            raise damaged(path, _KIND, "it ends inside its header")
        _, major, minor, size, packet_size, clock, n_extensions = _HEADER.unpack(data)
        if major not in (2, 3):
            raise damaged(path, _KIND, f"its specification, {major}.{minor}, is unknown")
        end = _HEADER.size + n_extensions * _EXTENSION.size
        smallest = 16 if major == 3 else 12
        if size != end or not clock or not smallest <= packet_size <= 4096:
            raise damaged(path, _KIND, "its headers contradict each other")
        if size > path.stat().st_size:
            raise damaged(path, _KIND, "it ends inside its headers")
        return _Header((major, minor), size, packet_size, clock, file.read(end - _HEADER.size))

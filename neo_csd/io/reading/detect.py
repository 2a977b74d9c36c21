"""Choose the reader for a file or a folder."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import neo

from neo_csd.io.formats.arrays.bare import open_npy
from neo_csd.io.formats.arrays.matlab import open_mat
from neo_csd.io.formats.arrays.text import open_text_array
from neo_csd.io.formats.blackrock.nev import is_nev, read_nev_events
from neo_csd.io.formats.blackrock.nsx import open_blackrock
from neo_csd.io.formats.intan import open_intan
from neo_csd.io.formats.neo_objects import open_nix, open_whole
from neo_csd.io.formats.neo_raw import Opener, open_raw
from neo_csd.io.formats.neuroscope import NeuroScopeReader
from neo_csd.io.formats.nwb import open_nwb
from neo_csd.io.formats.open_ephys import open_open_ephys
from neo_csd.io.formats.plexon.pl2 import open_pl2
from neo_csd.io.formats.plexon.plx import open_plexon
from neo_csd.io.formats.spikeglx import open_spikeglx
from neo_csd.io.problems import UnreadableFileError, existing_path
from neo_csd.io.recordings.streams import RecordingFile

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_ARRAYS = {".npy": open_npy, ".mat": open_mat, **dict.fromkeys(TEXT_SUFFIXES, open_text_array)}
_RECORDINGS = {
    ".rhd": open_intan,
    ".rhs": open_intan,
    ".plx": open_plexon,
    ".pl2": open_pl2,
    ".nwb": open_nwb,
    ".nix": open_nix,
}
_READ_WHOLE = {".ibw": "IgorIO", ".pxp": "IgorIO", ".dam": "BrainwareDamIO", ".kwik": "KwikIO"}
# Read elsewhere here, or holding no signals, or accepting any bytes as samples.
_NOT_TRIED = {
    *("Blackrock", "Plexon", "Plexon2", "NIX", "OpenEphysBinary", "SpikeGLX", "Intan"),
    *("Phy", "RawBinarySignal", "Example"),
}


def open_file(path: str | os.PathLike[str], n_contacts: int | None = None) -> RecordingFile:
    """Open a recording; `n_contacts` helps to tell which axis of a bare array is time."""
    file = existing_path(path, folder=True)
    suffix = file.suffix.lower()
    if file.is_dir():
        return _open_folder(file)
    if re.fullmatch(r"\.ns[1-9]", suffix):
        return open_blackrock(file)
    if suffix == ".nev" and is_nev(file):
        events = read_nev_events(file)
        return RecordingFile("Blackrock events", [], lambda: events)
    if suffix in _RECORDINGS:
        return _RECORDINGS[suffix](file)
    if suffix in _ARRAYS:
        return _ARRAYS[suffix](file, n_contacts)
    if suffix in _READ_WHOLE:
        return open_whole(file, getattr(neo.io, _READ_WHOLE[suffix]))
    if suffix == ".oebin" or (file.name == "continuous.dat" and _in_open_ephys(file)):
        return open_open_ephys(file)
    if suffix in (".bin", ".meta") and file.with_suffix(".meta").is_file():
        return open_spikeglx(file)
    if suffix == ".h5" and _is_nix(file):
        return open_nix(file)
    return _open_with_neo(file, {suffix})


def _is_nix(file: Path) -> bool:
    import h5py

    try:
        with h5py.File(file, "r") as opened:
            return opened.attrs.get("format") in ("nix", b"nix")
    except OSError:
        return False


def _in_open_ephys(path: Path) -> bool:
    return any((folder / "structure.oebin").is_file() for folder in path.parents[:3])


def _holds(folder: Path, pattern: str, depth: int) -> bool:
    return any(any(folder.glob("*/" * level + pattern)) for level in range(depth + 1))


def _open_folder(folder: Path) -> RecordingFile:
    if _in_open_ephys(folder) or _holds(folder, "structure.oebin", 3):
        return open_open_ephys(folder)
    if _holds(folder, "*.meta", 2):
        return open_spikeglx(folder)
    if (folder / "info.rhd").is_file() or (folder / "info.rhs").is_file():
        return open_file(next(folder.glob("info.rh[ds]")))
    return _open_with_neo(folder, {entry.suffix.lower() for entry in [folder, *folder.iterdir()]})


def _adapted(reader: type) -> Callable[..., Any]:
    if reader is neo.rawio.NeuroScopeRawIO:
        return NeuroScopeReader
    if "gap_tolerance_ms" in inspect.signature(reader).parameters:
        # Without it, Neo refuses a paused recording instead of cutting it into segments.
        return partial(reader, gap_tolerance_ms=1.0)
    return reader


def _open_with_neo(path: Path, suffixes: set[str]) -> RecordingFile:
    failures = []
    for reader in neo.rawio.rawiolist:
        name = reader.__name__.removesuffix("RawIO")
        extensions = {f".{extension.lower()}" for extension in reader.extensions}
        wants_folder = reader.rawmode == "one-dir"
        if name in _NOT_TRIED or not extensions & suffixes or (path.is_dir() and not wants_folder):
            continue
        try:
            source = path.parent if wants_folder and path.is_file() else path
            file = open_raw(Opener(_adapted(reader), source, name))
        except (UnreadableFileError, ImportError) as error:
            failures.append(error)
            continue
        if file.streams:
            return file
    if len(failures) == 1 and not suffixes & {".dat", ".bin", ".raw"}:
        raise failures[0]
    raise UnreadableFileError(
        f"{path.name} is not a recording in a known format; give a Blackrock .nsX, Plexon .plx, "
        ".nwb or .nix file, an Open Ephys or SpikeGLX folder, another file that Neo reads, or an "
        "array as .npy, .mat or .csv"
    ) from (failures[0] if failures else None)

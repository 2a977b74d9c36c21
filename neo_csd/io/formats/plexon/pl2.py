"""Plexon .pl2 files, through Neo and Plexon's own library."""

from __future__ import annotations

import platform
import shutil
from functools import partial
from pathlib import Path

import neo

from neo_csd.io.formats.plexon.plx import kind_of, prefix_of
from neo_csd.io.formats.through_neo.raw import Opener, open_raw, require_new_neo
from neo_csd.io.recordings.streams import RecordingFile


def open_pl2(path: Path) -> RecordingFile:
    """Open a .pl2 file if Plexon's DLL is where Neo keeps it; it is never downloaded."""
    wide = platform.architecture()[0] == "64bit" and platform.system() in ("Windows", "Darwin")
    library = Path.home() / ".plexon_dlls_for_neo" / f"PL2FileReader{'64' if wide else ''}.dll"
    steps = []
    if not library.is_file():
        steps.append(f"copy {library.name} from Plexon's offline files SDK into {library.parent}")
    if platform.system() != "Windows" and not shutil.which("wine"):
        steps.append("install Wine and the Python package zugbruecke")
    if steps:
        raise OSError(
            f"{path.name} can only be read with Plexon's DLL, which is not ready here and is never "
            f"downloaded; {' and '.join(steps)}, or convert the file to .plx with PlexUtil"
        )
    require_new_neo(f"reading {path.name}")
    make = partial(neo.rawio.Plexon2RawIO, pl2_dll_file_path=library)
    file = open_raw(Opener(make, path, "Plexon PL2"))
    for stream in file.streams:
        stream.aliases, stream.name = [stream.name], prefix_of(stream.names[0])
        stream.kind = kind_of(stream.name)
        stream.notes.append(
            "Neo joins the parts of a paused .pl2 file: times after a pause are early."
        )
    return file

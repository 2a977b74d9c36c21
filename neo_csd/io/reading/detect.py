"""Choose the reader for a file or a folder."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import neo

from neo_csd.io.formats import neuroscope
from neo_csd.io.formats.arrays.bare import open_npy
from neo_csd.io.formats.arrays.matlab import open_mat
from neo_csd.io.formats.arrays.text import open_text_array
from neo_csd.io.formats.blackrock.nev import is_nev, read_nev_events
from neo_csd.io.formats.blackrock.nsx import open_blackrock
from neo_csd.io.formats.brainvision import open_brainvision
from neo_csd.io.formats.edf import open_edf
from neo_csd.io.formats.intan import open_intan
from neo_csd.io.formats.neuralynx import open_neuralynx
from neo_csd.io.formats.neuropixels.spikeglx import companion, open_spikeglx
from neo_csd.io.formats.nwb.series import open_nwb
from neo_csd.io.formats.nwb.trees import is_nwb_zarr
from neo_csd.io.formats.open_ephys.binary import home_of, open_open_ephys
from neo_csd.io.formats.open_ephys.legacy import open_legacy_open_ephys
from neo_csd.io.formats.plexon.pl2 import open_pl2
from neo_csd.io.formats.plexon.plx import open_plexon
from neo_csd.io.formats.tdt import open_tdt
from neo_csd.io.formats.through_neo.objects import is_nix, open_nix, open_whole
from neo_csd.io.formats.through_neo.raw import open_with_neo, unchecked
from neo_csd.io.problems import UnreadableFileError, existing_path, listing
from neo_csd.io.recordings.streams import RecordingFile

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_RECORDINGS = {
    **dict.fromkeys([".rhd", ".rhs"], open_intan),
    **dict.fromkeys([".ncs", ".nev"], open_neuralynx),
    **dict.fromkeys([".continuous", ".events", ".openephys"], open_legacy_open_ephys),
    **dict.fromkeys([".tsq", ".tev", ".tbk", ".tdx", ".tin", ".tnt", ".sev"], open_tdt),
    **dict.fromkeys([".vhdr", ".vmrk"], open_brainvision),
    ".edf": open_edf,
    ".oebin": open_open_ephys,
    ".plx": open_plexon,
    ".pl2": open_pl2,
    ".nwb": open_nwb,
    ".nix": open_nix,
}
_READ_WHOLE = {".ibw": "IgorIO", ".pxp": "IgorIO", ".dam": "BrainwareDamIO", ".kwik": "KwikIO"}


def open_file(
    path: str | os.PathLike[str], n_contacts: int | None = None, axes: Sequence[str] | None = None
) -> RecordingFile:
    """Open a recording.

    `n_contacts` helps to tell which axis of a matrix is time; `axes` names those of trials.
    """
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
    if suffix in (".npy", ".mat"):
        return (open_npy if suffix == ".npy" else open_mat)(file, n_contacts, axes)
    if suffix in TEXT_SUFFIXES:
        return open_text_array(file, n_contacts)
    if suffix in _READ_WHOLE:
        return unchecked(open_whole(file, getattr(neo.io, _READ_WHOLE[suffix])))
    if file.name == "continuous.dat" and home_of(file):
        return open_open_ephys(file)
    if suffix in (".bin", ".cbin", ".meta", ".ch") and companion(file, ".meta").is_file():
        return open_spikeglx(companion(file, ".cbin") if suffix == ".ch" else file)
    if suffix == ".cbin":
        raise UnreadableFileError(f"{file.name} needs its SpikeGLX .meta file beside it")
    if suffix in neuroscope.SUFFIXES and file.with_suffix(".vhdr").is_file():
        return open_brainvision(file)
    if suffix in (*neuroscope.SUFFIXES, ".xml") and neuroscope.is_neuroscope(
        file.with_suffix(".xml")
    ):
        return neuroscope.open_neuroscope(file)
    if suffix == ".dat" and (info := next(file.parent.glob("info.rh[ds]"), None)):
        return open_intan(info)
    if suffix == ".h5" and is_nix(file):
        return open_nix(file)
    return open_with_neo(file, {suffix})


def _holds(folder: Path, pattern: str, depth: int) -> bool:
    return any(any(folder.glob("*/" * level + pattern)) for level in range(depth + 1))


def _open_folder(folder: Path) -> RecordingFile:
    suffixes = {entry.suffix.lower() for entry in [folder, *folder.iterdir()]}
    if is_nwb_zarr(folder):
        return open_nwb(folder)
    if ".ncs" in suffixes:
        return open_neuralynx(folder)
    if ".continuous" in suffixes:
        return open_legacy_open_ephys(folder)
    if home_of(folder) or _holds(folder, "structure.oebin", 3):
        return open_open_ephys(folder)
    if _holds(folder, "*.meta", 2):
        return open_spikeglx(folder)
    if info := next(folder.glob("info.rh[ds]"), None):
        return open_intan(info)
    if ".sev" in suffixes or _holds(folder, "*.tsq", 1):
        return open_tdt(folder)
    inside = sorted({path.parent for path in folder.glob("*/*.continuous")})
    inside += filter(neuroscope.is_neuroscope, sorted(folder.glob("*.xml")))
    if len(inside) > 1:
        names = listing(path.name for path in inside)
        raise UnreadableFileError(f"{folder.name} holds several recordings; name one of {names}")
    if inside and inside[0].is_file():
        return neuroscope.open_neuroscope(inside[0], (".lfp", ".eeg", ".dat"))
    return open_file(inside[0]) if inside else open_with_neo(folder, suffixes)

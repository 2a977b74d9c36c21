"""What the readers of Open Ephys and SpikeGLX share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.io.formats.neo_raw import Opener, open_raw
from neo_csd.io.geometry.probes import probe_geometry
from neo_csd.io.recordings.streams import RecordingFile, Stream


def open_folder(reader_name: str, folder: Path, format_name: str) -> tuple[Opener, RecordingFile]:
    """Open a folder with the Neo reader of that name."""
    reader = getattr(neo.rawio, reader_name, None)
    if reader is None:
        raise ImportError(f"reading {format_name} needs Neo 0.10 or later; upgrade it")
    opener = Opener(reader, folder, format_name)
    return opener, open_raw(opener)


def locate_on_probe(
    read: Callable[[int], tuple[Any, Path]], stream: Stream, segment: int, columns: np.ndarray
) -> tuple[pq.Quantity, str | None, str]:
    """Place a stream's channels on the probe that ``read(segment)`` gives with its file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            probe, path = read(segment)
    except Exception as error:
        raise ValueError(f"probeinterface cannot read the probe ({str(error)[:200]})") from error
    geometry = probe_geometry([probe], path.name)
    if len(geometry) != len(stream.ids):
        raise ValueError(f"{path.name} has {len(geometry)} contacts for {len(stream.ids)} channels")
    positions = geometry.match(None, None, len(stream.ids), columns)[1]
    return positions, geometry.depth_direction, path.name

"""SpikeGLX recordings, through Neo and probeinterface."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo import Event

from neo_csd.io.formats.neo_raw import Opener, places
from neo_csd.io.formats.neuropixels import locate_on_probe, open_folder
from neo_csd.io.problems import warn_truncated
from neo_csd.io.recordings.sources import BLOCK_BYTES, Frames
from neo_csd.io.recordings.streams import RecordingFile, Segment, Stream, make_event


def open_spikeglx(path: Path) -> RecordingFile:
    """Open a folder, or the one stream and segment of a .bin or .meta file."""
    opener, file = open_folder("SpikeGLXRawIO", path if path.is_dir() else path.parent, "SpikeGLX")
    reader = opener.reader()
    streams = []
    for stream in file.streams:
        name = re.sub("(-SYNC| auxiliary)$", "", stream.name)
        infos = [reader.signals_info_dict[segment, name] for _, segment in places(reader)]
        kept = [
            at
            for at, info in enumerate(infos)
            if info["sample_length"] and (path.is_dir() or Path(info["bin_file"]).stem == path.stem)
        ]
        if not kept:
            continue
        infos = [infos[at] for at in kept]
        stream.find_segments = partial(_spikeglx_segments, stream.find_segments, kept, infos)
        if stream.kind != "auxiliary":
            stream.ids = stream.names
            stream.locate = partial(
                locate_on_probe, partial(_spikeglx_probe, infos, stream.names), stream
            )
            _correct_gains(stream, infos[0]["meta"])
        streams.append(stream)
    return RecordingFile(file.format, streams, partial(_spikeglx_events, opener))


def _spikeglx_segments(
    find: Callable[[], list[Segment]], kept: list[int], infos: list[dict[str, Any]]
) -> list[Segment]:
    segments = find()
    for info in infos:
        path = Path(info["bin_file"])
        size = path.stat().st_size
        if size < int(info["meta"].get("fileSizeBytes", 0)) and not size % (2 * info["num_chan"]):
            warn_truncated(path)
    return [segments[at] for at in kept]


def _correct_gains(stream: Stream, meta: dict[str, Any]) -> None:
    """Neo takes gains by column, and the last column for sync, even if a subset was saved."""
    table = [entry.split() for entry in meta["imroTbl"]]
    # Only probes with a separate LFP band have gains for each channel.
    split_bands = int(meta.get("acqApLfSy", "0,1").split(",")[1]) > 0
    gains = np.full(len(stream.ids), np.ravel(stream.gains)[0])
    if split_bands and len(table[0]) in (5, 6):
        field = 4 if stream.kind == "LFP" else 3
        rows = [int(name[2:]) % len(table) for name in stream.names]
        gains *= float(table[0][field]) / np.array([float(table[row][field]) for row in rows])
    elif not split_bands and stream.kind == "spike band":
        stream.kind = "wideband"
    stream.gains = gains


def _spikeglx_probe(
    infos: list[dict[str, Any]], names: Sequence[str], segment: int
) -> tuple[Any, Path]:
    from probeinterface import read_spikeglx

    meta = Path(infos[segment]["meta_file"])
    # The saved channels of an LFP file are numbered after the spike band's, and probeinterface
    # then finds none. So it is shown a header that lists the channels' own numbers.
    subset = ",".join(name[2:] for name in names)
    header = re.sub(rb"(?<=snsSaveChanSubset=)[^\r\n]*", subset.encode(), meta.read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, meta.name).write_bytes(header)
        return read_spikeglx(Path(folder, meta.name)), meta


def _spikeglx_events(opener: Opener) -> dict[str, Event]:
    """Find the rising edges of the digital lines.

    Neo counts them from the file's start rather than the run's, and reads only the first
    segment and eight lines.
    """
    edges: dict[str, list[np.ndarray]] = {}
    for (_, name), info in sorted(opener.reader().signals_info_dict.items()):
        if name != "nidq" or not info["digital_channels"]:
            continue
        frames = Frames.plain(Path(info["bin_file"]), np.dtype("<u2"), info["num_chan"], 0)
        columns = np.arange(len(info["analog_channels"]), info["num_chan"])
        t_start = float(info["meta"].get("firstSample", 0)) / info["sampling_rate"]
        for at in range(0, info["sample_length"] - 1, BLOCK_BYTES):
            words = frames(at, min(at + BLOCK_BYTES + 1, info["sample_length"]), columns)
            risen = words[1:] & ~words[:-1]
            for line in info["digital_channels"]:
                word, bit = divmod(int(line[2:]), 16)
                samples = at + 1 + np.flatnonzero(risen[:, word] >> bit & 1)
                if len(samples):
                    edges.setdefault(line, []).append(t_start + samples / info["sampling_rate"])
    return {line: make_event(line, np.concatenate(times)) for line, times in edges.items()}

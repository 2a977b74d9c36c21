"""Files that hold Neo's own objects: NIX, and whatever Neo can only read whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import (
    POSITION_ANNOTATIONS,
    POSITION_COLUMNS,
    get_coordinates,
)
from neo_csd.io.formats.through_neo.raw import require_new_neo
from neo_csd.io.problems import library_errors
from neo_csd.io.recordings.sources import InMemory
from neo_csd.io.recordings.streams import (
    Placement,
    RecordingFile,
    Segment,
    Stream,
    clocks_overlap,
    gather_events,
    kind_by_name,
)

if TYPE_CHECKING:
    import nixio

_Signal: TypeAlias = neo.AnalogSignal | LazySignal
_OF_POSITION = {*POSITION_COLUMNS, *POSITION_ANNOTATIONS}
_OF_READING = {
    "channel_ids",
    "channel_names",
    "channel_indices",
    "nix_name",
    "read_notes",
    "read_choices",
}

# The signals of one segment, and its events as (name, seconds, labels).
_Contents = tuple[list[_Signal], list[tuple[str, np.ndarray, np.ndarray]]]


def open_whole(path: Path, reader: type) -> RecordingFile:
    """Open a file through a Neo IO that has no lazy mode."""
    name = reader.__name__.removesuffix("IO")
    with library_errors(path, f"a {name} file"):
        try:
            segments = [part for block in reader(str(path)).read() for part in block.segments]
        except Exception:
            require_new_neo(f"reading {path.name}")
            raise
        return _recording_file(
            name,
            [
                (
                    list(part.analogsignals),
                    [_marks(e.name, e.times, e.labels) for e in [*part.events, *part.epochs]],
                )
                for part in segments
            ],
        )


def is_nix(path: Path) -> bool:
    """Tell a NIX file from other HDF5 files."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return file.attrs.get("format") in ("nix", b"nix")
    except OSError:
        return False


def open_nix(path: Path) -> RecordingFile:
    """Open a NIX file written by Neo, reading no samples.

    Neo's NixIO loads everything, and its lazy reader ignores the unit of the sampling period.
    """
    import nixio

    segments: list[_Contents] = []
    with library_errors(path, "a NIX file"), nixio.File.open(str(path), "r") as file:
        for block in file.blocks:
            for group in block.groups:
                if group.type != "neo.segment":
                    continue
                arrays: dict[str, list[nixio.DataArray]] = {}
                for array in group.data_arrays:
                    if array.type == "neo.analogsignal":
                        arrays.setdefault(array.name.rpartition(".")[0], []).append(array)
                tags = [tag for tag in group.multi_tags if tag.type in ("neo.event", "neo.epoch")]
                signals = [_nix_signal(path, block.name, channels) for channels in arrays.values()]
                segments.append((signals, [_nix_marks(tag) for tag in tags]))
    return _recording_file("NIX", segments)


@dataclass(frozen=True)
class _NixChannels:
    path: Path
    datasets: tuple[str, ...]

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        import h5py

        with library_errors(self.path, "a NIX file"), h5py.File(self.path, "r") as file:
            return np.array([file[self.datasets[channel]][start:stop] for channel in channels]).T


def _nix_signal(path: Path, block: str, channels: list[nixio.DataArray]) -> LazySignal:
    from neo.io.nixio import create_quantity

    first = channels[0]
    time = first.dimensions[0]
    attributes = neo.NixIO._nix_attr_to_neo(first)
    attributes.setdefault("t_start", create_quantity(time.offset or 0.0, time.unit))
    template = neo.AnalogSignal(
        create_quantity(np.empty((0, len(channels)), first.dtype), first.unit or ""),
        sampling_period=create_quantity(time.sampling_interval, time.unit),
        **attributes,
    )
    datasets = tuple(f"/data/{block}/data_arrays/{array.name}/data" for array in channels)
    return LazySignal(_NixChannels(path, datasets), len(first), template)


def _nix_marks(tag: nixio.MultiTag) -> tuple[str, np.ndarray, np.ndarray]:
    times = pq.Quantity(tag.positions[:], tag.positions.unit)
    return _marks(tag.metadata["neo_name"], times, tag.positions.dimensions[0].labels)


def _marks(
    name: str | None, times: pq.Quantity, labels: Sequence[str]
) -> tuple[str, np.ndarray, np.ndarray]:
    name = str(name or "events")
    seconds = np.ravel(times.rescale("s").magnitude)
    texts = np.asarray(labels, str) if len(labels) == len(seconds) else np.full(len(seconds), name)
    return name, seconds, texts


def _recording_file(format_name: str, segments: list[_Contents]) -> RecordingFile:
    groups: dict[tuple[object, ...], list[_Signal]] = {}
    for signals, _ in segments:
        keys = [
            (s.name or "signal", s.shape[1], str(s.units), s.dtype, str(_labels(s)))
            for s in signals
        ]
        for at, (key, signal) in enumerate(zip(keys, signals, strict=True)):
            groups.setdefault((*key, keys[:at].count(key)), []).append(signal)
    names = [str(key[0]) for key in groups]
    streams = [
        _stream(name if names.count(name) == 1 else f"{name}#{at}", signals)
        for at, (name, signals) in enumerate(zip(names, groups.values(), strict=True))
    ]
    limits = [
        (float(signals[0].t_start.rescale("s")), float(signals[0].t_stop.rescale("s")))
        for signals, _ in segments
        if signals
    ]
    parts = [
        (name, at, seconds, labels)
        for at, (_, marks) in enumerate(segments)
        for name, seconds, labels in marks
    ]
    apart = "segment" if clocks_overlap(limits) else None
    return RecordingFile(format_name, streams, partial(gather_events, parts, apart=apart))


def _labels(signal: _Signal) -> tuple[list[str], list[str]]:
    ids = [str(i) for i in signal.array_annotations.get("channel_ids", range(signal.shape[1]))]
    return ids, [str(name) for name in signal.array_annotations.get("channel_names", ids)]


def _stream(name: str, signals: list[_Signal]) -> Stream:
    first = signals[0]
    symbol = first.units.dimensionality.string
    units = symbol if symbol in ("V", "mV", "uV") else "uV"
    voltage = first.units.simplified.dimensionality == pq.V.simplified.dimensionality
    counts = first.units.simplified.dimensionality == pq.dimensionless.dimensionality
    ids, names = _labels(first)
    own = _OF_POSITION | _OF_READING | {"depth_direction"}
    annotated = {*first.array_annotations, *{"coordinates"}.intersection(first.annotations)}
    return Stream(
        name,
        kind_by_name(name) if voltage or counts else "auxiliary",
        ids=ids,
        names=names,
        stored_dtype=first.dtype,
        find_segments=lambda: [
            Segment(
                float(signal.t_start.rescale("s")),
                signal.shape[0],
                float(signal.sampling_rate.rescale("Hz")),
                signal.read_samples
                if isinstance(signal, LazySignal)
                else InMemory(signal.magnitude),
            )
            for signal in signals
        ],
        units=units if voltage else None,
        gains=float(first.units.rescale(units)) if voltage else 1.0,
        locate=partial(_locate, signals) if _OF_POSITION & annotated else None,
        bare="channel_ids" not in first.array_annotations
        or bool(first.annotations.get("channel_ids_are_columns")),
        annotations={key: value for key, value in first.annotations.items() if key not in own},
        array_annotations={k: v for k, v in first.array_annotations.items() if k not in own},
    )


def _locate(signals: list[_Signal], segment: int, columns: np.ndarray) -> Placement:
    signal = [signal for signal in signals if signal.shape[0]][segment]
    direction = signal.annotations.get("depth_direction")
    return Placement(get_coordinates(signal)[columns], direction, "the signal's annotations")

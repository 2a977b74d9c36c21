"""The ElectricalSeries and interval tables of an NWB file, found through pynwb."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq
from neo import Event
from scipy.spatial import KDTree

from neo_csd.adapters.lazy import Part
from neo_csd.io.problems import UnreadableFileError, library_errors, listing, require_working_pynwb
from neo_csd.io.recordings.sources import Hdf5Dataset
from neo_csd.io.recordings.streams import RecordingFile, Segment, Stream, make_event
from neo_csd.io.recordings.timeline import even_stretches

_KIND = "an NWB file"
_PLAUSIBLE_SPACING = (3.0, 20_000.0)  # µm between neighbouring contacts
_FRAMES = [("rel_x", "rel_y", "rel_z"), ("x", "y", "z")]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from pynwb import NWBHDF5IO

    require_working_pynwb()
    with library_errors(path, _KIND), warnings.catch_warnings():
        # pynwb remarks on schema versions and metadata that do not bear on the samples.
        warnings.simplefilter("ignore")
        with NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
            yield io, io.read()


def open_nwb(path: Path) -> RecordingFile:
    """Open an NWB file, with a stream for each ElectricalSeries wherever it is stored."""
    from pynwb.ecephys import ElectricalSeries, SpikeEventSeries

    with _opened(path) as (io, nwb):
        found = {
            io.manager.get_builder(item).path.removeprefix("root/"): item
            for item in nwb.all_children()
            if isinstance(item, ElectricalSeries) and not isinstance(item, SpikeEventSeries)
        }
        names = [series.name for series in found.values()]
        streams = [
            _stream(series, place, unique=names.count(series.name) == 1)
            for place, series in sorted(found.items())
        ]
    return RecordingFile("NWB", streams, partial(_events, path))


def _stream(series: Any, place: str, *, unique: bool) -> Stream:
    table, rows = series.electrodes.table, np.asarray(series.electrodes.data[:], int)
    ids = [str(number) for number in np.asarray(table.id.data[:])[rows]]
    label = next((name for name in ("channel_name", "label") if name in table.colnames), None)
    gains = _decimal(series.conversion)
    if series.channel_conversion is not None:
        gains = gains * _decimal(series.channel_conversion[:])
    axes = {
        axis: np.asarray(table[axis].data[:], float)[rows]
        for frame in _FRAMES
        for axis in frame
        if axis in table.colnames
    }
    devices = np.array([group.device.name for group in table["group"].data[:]])[rows]
    stamps = series.timestamps
    name = series.name if unique else place
    return Stream(
        name,
        "LFP" if "lfp" in place.lower() else "electrodes",
        ids=ids,
        names=_texts(table[label].data[:])[rows].tolist() if label else ids,
        stored_dtype=series.data.dtype,
        find_segments=partial(
            _segments,
            name,
            Hdf5Dataset(Path(series.data.file.filename), series.data.name),
            series.data.shape,
            (len(ids), np.size(gains)),
            (series.starting_time, series.rate)
            if stamps is None
            else (Hdf5Dataset(Path(stamps.file.filename), stamps.name), len(stamps)),
        ),
        units="V",
        gains=gains,
        offsets=float(_decimal(getattr(series, "offset", 0.0))),
        locate=partial(_locate, axes, devices, ids),
        aliases=[place, f"/{place}"],
    )


def _decimal(value: Any) -> np.ndarray:
    """Widen a factor; single precision would turn 1e-6 into 9.99999997e-7."""
    return np.asarray(value).astype(str).astype(float)


def _texts(values: Any) -> np.ndarray:
    return np.array(
        [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    )


def _segments(
    name: str,
    source: Hdf5Dataset,
    shape: tuple[int, ...],
    counts: tuple[int, int],
    timing: tuple[Any, Any],
) -> list[Segment]:
    n_electrodes, n_gains = counts
    subject = f"series {name} of {source.path.name}"
    if (shape[1:] or (1,)) != (n_electrodes,) or n_gains not in (1, n_electrodes):
        raise UnreadableFileError(
            f"{subject} has the shape {shape} and {n_gains} scale factors for {n_electrodes} "
            "electrodes; NWB stores (time, electrodes), so the file must be written again"
        )
    if not isinstance(timing[0], Hdf5Dataset):
        t_start, rate = float(timing[0] or 0.0), float(timing[1])
        return [Segment(t_start, shape[0], rate, source)]
    stamps, n_stamps = timing
    if n_stamps != shape[0]:
        raise UnreadableFileError(
            f"{subject} has {n_stamps} timestamps for {shape[0]} samples; write it again"
        )
    stretches = even_stretches(lambda a, b: stamps(a, b, np.zeros(1, int))[:, 0], n_stamps, subject)
    return [
        Segment(t_start, n_samples, rate, Part(source, first, np.arange(n_electrodes)))
        for t_start, first, n_samples, rate in stretches
    ]


def _locate(
    axes: dict[str, np.ndarray], devices: np.ndarray, ids: list[str], _: int, columns: np.ndarray
) -> tuple[pq.Quantity, None, str]:
    problems = []
    for frame in _FRAMES:
        present = [axis for axis in frame if axis in axes and np.isfinite(axes[axis]).any()]
        if not present:
            continue
        width = 3 if frame[2] in present else 2
        positions = np.column_stack(
            [axes[axis] if axis in present else np.zeros(len(ids)) for axis in frame[:width]]
        )
        problem = _problem(positions, columns, ids)
        if frame is _FRAMES[0] and len(set(devices[columns])) > 1:
            problem = f"are relative to different devices ({listing(sorted(set(devices)))})"
        if problem is None:
            origin = f"the electrodes table ({', '.join(present)}, in µm)"
            return positions[columns] * pq.um, None, origin
        problems.append(f"{', '.join(present)} {problem}")
    raise ValueError(
        "the electrodes' " + " and ".join(problems) if problems else "the electrodes have none"
    )


def _problem(positions: np.ndarray, columns: np.ndarray, ids: list[str]) -> str | None:
    finite = np.isfinite(positions).all(axis=1)
    if not finite[columns].all():
        return f"are missing for channel {listing(ids[c] for c in columns if not finite[c])}"
    if len(np.unique(positions[columns], axis=0)) < len(columns):
        return "are identical for several channels"
    distinct = np.unique(positions[finite], axis=0)
    if len(distinct) > 1:
        spacing = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
        if not _PLAUSIBLE_SPACING[0] <= spacing <= _PLAUSIBLE_SPACING[1]:
            return f"put neighbours {spacing:.3g} apart, which is implausible for µm"
    return None


def _events(path: Path) -> dict[str, Event]:
    events = {}
    with _opened(path) as (_, nwb):
        tables = {**nwb.intervals, **(getattr(nwb, "events", None) or {})}
        for item in nwb.all_children():
            if getattr(item, "neurodata_type", None) == "TimeIntervals":
                tables.setdefault(item.name, item)
        for name, table in tables.items():
            columns = _plain_columns(table)
            starts = columns.pop(
                "start_time" if "start_time" in columns else "timestamp", np.empty(0)
            )
            if not len(starts):
                continue
            events[name] = make_event(name, starts, table.id.data[:], columns)
            for column, times in columns.items():
                timed = column.endswith("_time") and column != "stop_time"
                if timed and times.dtype.kind == "f" and np.isfinite(times).any():
                    key = f"{name}.{column}"
                    events[key] = make_event(key, times, table.id.data[:], columns)
    return events


def _plain_columns(table: Any) -> dict[str, np.ndarray]:
    """Give the columns with one number or text a row."""
    columns = {}
    for name in table.colnames:
        column = table[name]
        if hasattr(column, "target") or len(getattr(column.data, "shape", ())) != 1:
            continue
        values = np.asarray(column.data[:])
        if values.dtype.kind in "biuf":
            columns[name] = values
        elif all(isinstance(value, (str, bytes)) for value in values):
            columns[name] = _texts(values)
    return columns

"""The ElectricalSeries and interval tables of an NWB file."""

from __future__ import annotations

import re
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import quantities as pq
from neo import Event
from numpy.typing import ArrayLike

from neo_csd.io.formats.nwb.trees import Dataset, Tree, groups, open_tree, text
from neo_csd.io.problems import UnreadableFileError, listing
from neo_csd.io.recordings.streams import Placement, RecordingFile, Segment, Stream, make_event
from neo_csd.io.recordings.timeline import even_stretches

_PLAUSIBLE_SPACING = (3.0, 20_000.0)  # µm between neighbouring contacts
_FRAMES = [("rel_x", "rel_y", "rel_z"), ("x", "y", "z")]
_LFP = re.compile(r"(?i:lfp)|(?<![A-Z])LF(?![a-z])|(?<![a-zA-Z])lf(?![a-z])")


def open_nwb(path: Path) -> RecordingFile:
    """Open an NWB file, with a stream for each ElectricalSeries wherever it is stored."""
    with open_tree(path) as tree:
        places = sorted(
            place
            for place, members in groups(tree)
            if {"data", "electrodes"} <= set(members)
            and text(tree.attributes(place).get("neurodata_type")) != "SpikeEventSeries"
        )
        names = [place.rpartition("/")[2] for place in places]
        streams = [
            _stream(tree, place, name if names.count(name) == 1 else place[1:], path)
            for place, name in zip(places, names, strict=True)
        ]
        times: dict[str, str] = {
            key: str(_values(tree, f"/{key}")[0]).replace("Z", "+00:00")
            for key in ("session_start_time", "timestamps_reference_time")
            if key in tree.members("/")
        }
    if len(set(times.values())) == 1:
        times.pop("timestamps_reference_time", None)
    for stream in streams:
        stream.annotations.update(times)
    return RecordingFile("NWB", streams, partial(_events, path))


def _values(tree: Tree, place: str) -> np.ndarray:
    values = tree.values(place)
    if values is None:
        raise ValueError(f"{place} holds neither numbers nor text")
    return values


def _stream(tree: Tree, place: str, name: str, path: Path) -> Stream:
    members, scale = tree.members(place), tree.attributes(f"{place}/data")
    table = tree.target(f"{place}/electrodes", "table")
    rows = _values(tree, f"{place}/electrodes").astype(int)
    wanted = ["id", "channel_name", "label", "group_name", *_FRAMES[0], *_FRAMES[1]]
    electrodes = {key: values[rows] for key, values in _columns(tree, table, wanted).items()}
    ids = electrodes["id"].astype(str).tolist()
    shanks = electrodes.get("group_name", np.full(len(ids), "0")).astype(str)
    devices = {}
    for shank in set(shanks.tolist()):
        link = f"{table.rpartition('/')[0]}/{shank}/device"
        known = "device" in tree.members(link.rpartition("/")[0]) and tree.is_link(link)
        devices[shank] = tree.target(link) if known else ""
    gains = _decimal(scale.get("conversion", 1.0))
    if "channel_conversion" in members:
        gains = gains * _decimal(_values(tree, f"{place}/channel_conversion"))
    data = tree.dataset(f"{place}/data")
    timing: Dataset | tuple[float, float]
    if "timestamps" in members:
        timing = tree.dataset(f"{place}/timestamps")
    else:
        start = f"{place}/starting_time"
        timing = float(_values(tree, start)[0]), float(tree.attributes(start)["rate"])
    subject = f"series {name} of {path.name}"
    return Stream(
        name,
        "LFP" if _LFP.search(place) else "electrodes",
        ids=ids,
        names=electrodes.get("channel_name", electrodes.get("label", np.array(ids)))
        .astype(str)
        .tolist(),
        stored_dtype=data.dtype,
        find_segments=partial(_segments, subject, data, len(ids), np.size(gains), timing),
        units="V",
        gains=gains,
        offsets=float(_decimal(scale.get("offset", 0.0))),
        locate=partial(_locate, electrodes, shanks, devices),
        aliases=[place[1:], place],
        files=[data.file],
        array_annotations={"shank": shanks},
    )


def _decimal(value: ArrayLike) -> np.ndarray:
    """Widen a factor; single precision would turn 1e-6 into 9.99999997e-7."""
    return np.asarray(value).astype(str).astype(float)


def _segments(
    subject: str,
    data: Dataset,
    n_electrodes: int,
    n_gains: int,
    timing: Dataset | tuple[float, float],
) -> list[Segment]:
    shape = data.shape
    if (shape[1:] or (1,)) != (n_electrodes,) or n_gains not in (1, n_electrodes):
        raise UnreadableFileError(
            f"{subject} has the shape {shape} and {n_gains} scale factors for {n_electrodes} "
            "electrodes; NWB stores (time, electrodes), so the file must be written again"
        )
    if not isinstance(timing, Dataset):
        return [Segment(timing[0], shape[0], timing[1], data.source)]
    if timing.shape != shape[:1]:
        raise UnreadableFileError(
            f"{subject} has {timing.shape[0]} timestamps for {shape[0]} samples; write it again"
        )
    found = even_stretches(
        lambda a, b: timing.source(a, b, np.zeros(1, int))[:, 0], shape[0], subject
    )
    return [stretch.segment(data.source, np.arange(n_electrodes)) for stretch in found]


def _locate(
    table: dict[str, np.ndarray],
    shanks: np.ndarray,
    devices: dict[str, str],
    _: int,
    columns: np.ndarray,
) -> Placement:
    ids, problems, own_frames = table["id"].astype(str).tolist(), [], None
    members = [columns[shanks[columns] == shank] for shank in np.unique(shanks[columns])]
    for frame in _FRAMES:
        present = [axis for axis in frame if axis in table and np.isfinite(table[axis]).any()]
        if not present:
            continue
        width = 3 if frame[2] in present else 2
        positions = np.column_stack(
            [table[axis] if axis in present else np.zeros(len(ids)) for axis in frame[:width]]
        ).astype(float)
        origin = f"the electrodes table ({', '.join(present)}, in µm)"
        apart = frame is _FRAMES[0] and (
            len({devices[shank] for shank in shanks[columns]}) > 1
            or any(_overlap(positions[a], positions[b]) for a, b in combinations(members, 2))
        )
        found = [_problem(positions, rows, ids) for rows in (members if apart else [columns])]
        if any(found):
            problems.append(f"{', '.join(present)} {next(filter(None, found))}")
        elif apart:
            own_frames = Placement(positions[columns] * pq.um, None, origin, per_shank=True)
        else:
            return Placement(positions[columns] * pq.um, None, origin)
    if own_frames:
        return own_frames
    raise ValueError(
        "the electrodes' " + " and ".join(problems) if problems else "the electrodes have none"
    )


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell groups that lie on each other, so that each must be relative to an origin of its own."""
    return bool(np.all((first.min(0) <= second.max(0)) & (second.min(0) <= first.max(0))))


def _problem(positions: np.ndarray, columns: np.ndarray, ids: list[str]) -> str | None:
    from scipy.spatial import KDTree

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
    with open_tree(path) as tree:
        for place, members in groups(tree):
            kind = text(tree.attributes(place or "/").get("neurodata_type"))
            timed = {"start_time", "stop_time"} <= set(members) or "timestamp" in members
            if "id" not in members or not (timed or kind == "TimeIntervals"):
                continue
            name, columns = place.rpartition("/")[2], _columns(tree, place, members)
            name, ids = place[1:] if name in events else name, columns.pop("id")
            starts = columns.pop(
                "start_time" if "start_time" in columns else "timestamp", np.empty(0)
            )
            if not len(starts):
                continue
            events[name] = make_event(name, starts, ids, columns)
            for column, times in columns.items():
                timed = column.endswith("_time") and column != "stop_time"
                if timed and times.dtype.kind == "f" and np.isfinite(times).any():
                    key = f"{name}.{column}"
                    events[key] = make_event(key, times, ids, columns)
    return events


def _columns(tree: Tree, table: str, wanted: list[str]) -> dict[str, np.ndarray]:
    """Give those of the wanted columns that have one number or text a row."""
    members = set(tree.members(table))
    columns = {}
    for name in wanted:
        place = f"{table}/{name}"
        ragged = f"{name}_index" in members or (name.endswith("_index") and name[:-6] in members)
        if name in members and not ragged and not tree.members(place):
            values = tree.values(place)
            if values is not None and values.ndim == 1:
                columns[name] = values
    return columns

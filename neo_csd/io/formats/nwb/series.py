"""The ElectricalSeries and interval tables of an NWB file."""

from __future__ import annotations

import re
from functools import partial
from itertools import chain, combinations
from pathlib import Path

import numpy as np
import quantities as pq
from neo import Event
from numpy.typing import ArrayLike

from neo_csd.io.formats.nwb.trees import Dataset, Node, groups, open_tree, text
from neo_csd.io.problems import UnreadableFileError, listing, refuse
from neo_csd.io.recordings.streams import (
    Kind,
    Placement,
    RecordingFile,
    Segment,
    Stream,
    make_event,
    volts_per,
)
from neo_csd.io.recordings.timeline import even_stretches

_PLAUSIBLE_SPACING = (3.0, 20_000.0)  # µm between neighbouring contacts
_FRAMES = [("rel_x", "rel_y", "rel_z"), ("x", "y", "z")]
_LFP = re.compile(r"(?i:lfp)|(?<![A-Z])LF(?![a-z])|(?<![a-zA-Z])lf(?![a-z])")


def open_nwb(path: Path) -> RecordingFile:
    """Open an NWB file, with a stream for each ElectricalSeries wherever it is stored."""
    with open_tree(path) as root:
        series = {place: node for place, node in groups(root) if _is_series(node)}
        names = {place: place.rpartition("/")[2] for place in sorted(series)}
        twice = {name for name in names.values() if list(names.values()).count(name) > 1}
        streams = [
            _stream(series[place], place, place[1:] if name in twice else name, path)
            for place, name in names.items()
        ]
        keys = ["session_start_time", "timestamps_reference_time"]
        times = {k: str(v[0]).replace("Z", "+00:00") for k, v in _columns(root, keys).items()}
    if len(set(times.values())) == 1:
        times.pop("timestamps_reference_time", None)
    for stream in streams:
        stream.annotations.update(times)
    return RecordingFile("NWB", streams, partial(_events, path))


def _is_series(node: Node) -> bool:
    """Tell an ElectricalSeries, or an extension's kind of one, by what it holds."""
    kind = text(node.attributes.get("neurodata_type"))
    if kind == "SpikeEventSeries" or not {"data", "electrodes"} <= set(node.members):
        return False
    data, region = node.get("data"), node.get("electrodes")
    if data is None or region is None or "table" not in region.attributes:
        return kind == "ElectricalSeries"
    return kind == "ElectricalSeries" or volts_per(text(data.attributes.get("unit"))) == 1


def _member(node: Node, name: str, subject: str) -> Node:
    if (member := node.get(name)) is None:
        raise UnreadableFileError(
            f"{subject} lacks its {name}; if that is a link, put the file that it leads to back"
        )
    return member


def _stream(series: Node, place: str, name: str, path: Path) -> Stream:
    subject = f"series {name} of {path.name}"
    kind: Kind = "LFP" if _LFP.search(place) else "electrodes"
    try:
        samples, region = (_member(series, key, subject) for key in ("data", "electrodes"))
        stamped = "timestamps" in series.members
        clock = _member(series, "timestamps" if stamped else "starting_time", subject)
    except UnreadableFileError as problem:  # the file's other series are still of use
        return Stream(name, kind, [], [], np.dtype(float), partial(refuse, str(problem)))
    own = _columns(series, ["electrodes", "channel_conversion", "starting_time"])
    table, rows = region.table(), own["electrodes"].astype(int)
    columns = _columns(table, ["id", "channel_name", "label", "group_name", *chain(*_FRAMES)])
    if "group_name" not in columns and (group := table.get("group")):
        columns["group_name"] = np.array(group.referents() or ["0"] * len(columns["id"]))
    electrodes = {key: values[rows] for key, values in columns.items()}
    ids = electrodes["id"].astype(str)
    shanks = electrodes.get("group_name", np.full(len(ids), "0")).astype(str)
    data, scale = samples.dataset(), samples.attributes
    gains = _decimal(scale.get("conversion", 1.0)) * _decimal(own.get("channel_conversion", 1.0))
    timing = (
        clock.dataset()
        if stamped
        else (float(own["starting_time"][0]), np.asarray(clock.attributes["rate"], float).item())
    )
    return Stream(
        name,
        kind,
        ids=ids.tolist(),
        names=electrodes.get("channel_name", electrodes.get("label", ids)).astype(str).tolist(),
        stored_dtype=data.dtype,
        find_segments=partial(_segments, subject, data, len(ids), np.size(gains), timing),
        units="V",
        gains=gains,
        offsets=_decimal(scale.get("offset", 0.0)).item(),
        locate=partial(_locate, electrodes, shanks, _devices(table, set(shanks.tolist()))),
        aliases=[place[1:], place],
        files=[data.file],
        array_annotations={"shank": shanks},
    )


def _devices(table: Node, shanks: set[str]) -> dict[str, int]:
    """Number the devices of the electrode groups, which lie beside their table."""
    found = {shank: (group := table.parent.get(shank)) and group.get("device") for shank in shanks}
    devices = list(found.values())
    return {shank: devices.index(device) for shank, device in found.items()}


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
    devices: dict[str, int],
    _: int,
    columns: np.ndarray,
) -> Placement:
    ids, problems, own_frames = table["id"].astype(str).tolist(), [], None
    members = [columns[shanks[columns] == shank] for shank in np.unique(shanks[columns])]
    for frame in _FRAMES:
        present = [a for a in frame if a in table and np.isfinite(table[a].astype(float)).any()]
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
    with open_tree(path) as root:
        for place, node in groups(root):
            kind, members = text(node.attributes.get("neurodata_type")), node.members
            timed = {"start_time", "stop_time"} <= set(members) or "timestamp" in members
            if "id" not in members or not (timed or kind == "TimeIntervals"):
                continue
            name, columns = place.rpartition("/")[2], _columns(node, members)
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


def _columns(table: Node, wanted: list[str]) -> dict[str, np.ndarray]:
    """Give those of the wanted columns that have one number or text a row."""
    columns = {}
    for name in wanted:
        column, index = table.get(name), table.get(f"{name}_index")
        if column and not any(node and "target" in node.attributes for node in (column, index)):
            values = column.values()
            if values is not None and values.ndim == 1:
                columns[name] = values
    return columns

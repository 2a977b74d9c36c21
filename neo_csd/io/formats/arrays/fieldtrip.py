"""FieldTrip's raw and timelock structures, as variables of a MATLAB file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from neo_csd.io.formats.arrays.variables import Array, Variable
from neo_csd.io.problems import damaged
from neo_csd.io.recordings.streams import Segment, Stream
from neo_csd.io.recordings.timeline import even_stretches

_KIND = "FieldTrip data"


def is_fieldtrip(value: Variable) -> bool:
    """Tell a structure with channel labels, times, and trials or their average."""
    return (
        isinstance(value, dict)
        and {"label", "time"} <= set(value)
        and bool({"trial", "avg"} & set(value))
    )


def fieldtrip_streams(path: Path, name: str, data: dict[str, Variable]) -> list[Stream]:
    """Make a stream of the average and one of the trials, which are its segments."""
    labels = [str(label) for label in _cells(data["label"])]
    fields = [field for field in ("avg", "trial") if field in data]
    ids = [str(column) for column in range(len(labels))]
    streams = []
    for field in fields:
        trials = _trials(path, data, field)
        times = _cells(data["time"])
        times = times * len(trials) if len(times) == 1 else times
        info = data.get("trialinfo")
        rows = None
        if field == "trial" and isinstance(info, Array) and info.shape[0] == len(trials):
            rows = info.load()

        def segments(
            trials: list[Array] = trials,
            times: list[Variable] = times,
            rows: np.ndarray | None = rows,
        ) -> list[Segment]:
            if len(times) != len(trials):
                raise damaged(
                    path, _KIND, f"it has {len(times)} time axes for {len(trials)} trials"
                )
            found = [_segment(path, *pair, len(labels)) for pair in zip(trials, times, strict=True)]
            for segment, row in zip(found, [] if rows is None else rows, strict=False):
                segment.annotations["trialinfo"] = row
            return found

        streams.append(
            Stream(
                f"{name}.{field}".lstrip("."),
                "electrodes" if field == fields[0] else "trials",
                ids=ids,
                names=labels,
                stored_dtype=trials[0].dtype,
                find_segments=segments,
                bare=True,
                aliases=[name] if field == fields[0] else [],
                notes=[f"Read the field {field} of a FieldTrip structure."],
            )
        )
    return streams


def _cells(value: Variable) -> list[Variable]:
    return value if isinstance(value, list) else [value]


def _trials(path: Path, data: dict[str, Variable], field: str) -> list[Array]:
    arrays = [cell for cell in _cells(data[field]) if isinstance(cell, Array)]
    order = str(data.get("dimord", "chan_time"))
    known = order in ("chan_time", "rpt_chan_time", "subj_chan_time", "{rpt}_chan_time")
    if not known or not arrays or len(arrays) != len(_cells(data[field])):
        raise damaged(path, _KIND, f"its {field} is not real numbers by channel and time ({order})")
    if len(arrays[0].shape) == 3:
        return [Array.of(trial) for trial in arrays[0].load()]
    return arrays


def _segment(path: Path, trial: Array, time: Variable, n_channels: int) -> Segment:
    seconds = time.load().ravel() if isinstance(time, Array) else np.empty(0)
    if trial.shape != (n_channels, len(seconds)):
        raise damaged(
            path,
            _KIND,
            f"a trial of shape {trial.shape} has {n_channels} labels and {len(seconds)} times",
        )
    first, *others = even_stretches(lambda a, b: seconds[a:b], len(seconds), path.name)
    if others:
        raise damaged(path, _KIND, "the times of a trial have gaps")
    return Segment(first.t_start, len(seconds), first.rate, trial.source(1))

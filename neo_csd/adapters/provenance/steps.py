"""What the steps of a provenance tell of the signals that passed between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode, decode_parameters
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.sampling import fingerprint
from neo_csd.estimators.methods import METHODS
from neo_csd.estimators.problem.units import factor

Record = Mapping[str, Any]
CSD_METHODS = (*METHODS, "wave")
FILTERS = ("resample", "band_pass", "remove_mains", "align_samples")

_KEEP_TIMES = (*FILTERS, "denoise_in_time", "interpolate_channels", *METHODS)
_TAKE_EPOCHS = ("phase_realigned_average", "coherence_by_distance", "rhythm_coherence")
_CUT = ("cut_trials", "event_average", "average_trials")


def steps_of(record: Record) -> list[Record]:
    """List every step of a provenance, the last one included."""
    return [*record.get("steps", []), record]


def seconds(time: pq.Quantity) -> float:
    """Give a time as a number of seconds."""
    return float(time.magnitude) * factor(time, pq.s)


def hertz(record: Record) -> float:
    """Give the sampling rate of a step's input."""
    return float(decode(record["input"]["sampling_rate"]).rescale(pq.Hz))


def is_input(recording: Recording, record: Record) -> bool:
    """Tell whether a recording has the samples and times of a step's input."""
    source = record["input"]
    shift = seconds(recording.t_start) - seconds(decode(source["t_start"]))
    return (
        [recording.n_samples, recording.n_channels] == source["shape"]
        and bool(np.isclose(recording.rate, hertz(record), rtol=1e-9))
        and abs(shift) * recording.rate < 0.5
        and fingerprint([recording]) == source["fingerprint"]
    )


def times_of_result(step: Record) -> tuple[float, int] | None:
    """Give the start and the number of samples of what a step made, where they are known."""
    values, rate, n_samples = decode_parameters(step), hertz(step), step["input"]["shape"][0]
    if step["method"] in _CUT:
        first, last = np.rint(values["window"].rescale(pq.s).magnitude * rate).astype(int).tolist()
        return first / rate, last - first
    if step["method"] == "resample":
        n_samples = int((n_samples - 1) * float(values["rate"].rescale(pq.Hz)) / rate + 1e-6) + 1
    start = seconds(decode(step["input"]["t_start"]))
    return (start, n_samples) if step["method"] in _KEEP_TIMES else None


def first_repeatable(steps: list[Record]) -> int:
    """Find the earliest step from which every later one can be repeated from its record."""
    first = 0
    for index, step in enumerate(steps):
        if step["method"] not in (*_KEEP_TIMES, *_TAKE_EPOCHS, *_CUT, "wave"):
            first = index + 1
        elif index and not _follows(steps[index - 1], step):
            first = index
    return first


def _follows(before: Record, step: Record) -> bool:
    if before["method"] in CSD_METHODS:
        return not took_several(step)
    has_same_channels = before["input"]["shape"][1] == step["input"]["shape"][1]
    is_placed_alike = before["contacts"] == step["contacts"] or before["contacts"]["value"] is None
    is_fed = before["method"] == "cut_trials" or not took_several(step)
    return has_same_channels and is_placed_alike and is_fed


def took_several(step: Record) -> bool:
    """Tell whether a step pooled more epochs than its recorded input holds: it took a list."""
    values = decode_parameters(step)
    count = values.get("n_trials", values.get("n_epochs", 1))
    if step["method"] not in _TAKE_EPOCHS:
        return step["method"] == "average_trials" and count > 1
    length = round(seconds(values["epoch_length"]) * hertz(step))
    return bool(count * length > step["input"]["shape"][0])

"""The line of a script that reads the recording again, as far as a result tells how."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance import decode
from neo_csd.adapters.recording import Recording
from neo_csd.io.rat_recording import read_rat_recording
from neo_csd.report.literals import Source, call
from neo_csd.report.subject import Record, hertz, is_input, seconds

_RAT_FILE = "test_data.mat"


def is_rat_recording(step: Record) -> bool:
    """Tell whether a step took the recording that Elephant installs, whole and unchanged."""
    if step["input"]["file"] != _RAT_FILE:
        return False
    try:
        return is_input(Recording(read_rat_recording()), step)
    except FileNotFoundError:
        return False


def reading_line(step: Record, annotations: Mapping[str, Any], lfp: Recording | None) -> str | None:
    """Spell the `read_lfp` call that gives a first step's input; None if that is not known.

    A provenance holds the file and the times. The rest comes from the notes that `read_lfp` left
    in the annotations, and a choice of channels from the LFP itself.
    """
    source = step["input"]
    if source["file"] is None or "recorded_channels" not in annotations:
        return None
    notes, count = str(annotations.get("read_notes", "")), int(annotations["recorded_channels"])
    keywords: dict[str, Any] = {}
    if stream := re.search(r"^Read (.*), one of \d+ streams in the file\.$", notes, re.MULTILINE):
        keywords["stream"] = stream[1]
    if segment := re.search(r"^Read segment (\d+) of", notes, re.MULTILINE):
        keywords["segment"] = int(segment[1])
    if "Took each stored number as" in notes:
        gain = re.search(r"^Took each stored number as ([-+.e\d]+) ([mu]?V)\b", notes, re.MULTILINE)
        if gain is None:
            return None
        keywords["gain"] = pq.Quantity(float(gain[1]), gain[2])

    channels = None if lfp is None else lfp.array_annotations.get("channel_indices")
    if channels is not None and len(channels) == source["shape"][1]:
        if not np.array_equal(channels, np.arange(count)):
            keywords["channels"] = [int(channel) for channel in channels]
    elif source["shape"][1] != count:
        return None
    # read_lfp would take as many positions as the file has channels to be in the file's order.
    is_reordered = "channels" in keywords and len(keywords["channels"]) == count
    if step["contacts"]["value"] is not None and not is_reordered:
        keywords["geometry"] = Source("contacts")
    start, rate = seconds(decode(source["t_start"])), hertz(step)
    keywords |= {
        "sampling_rate": rate * pq.Hz,
        "t_start": start * pq.s,
        "t_stop": round(start + source["shape"][0] / rate, 9) * pq.s,
        "lazy": True,
    }
    return call("lfp", "neo_csd.read_lfp", str(source["file"]), keywords=keywords)

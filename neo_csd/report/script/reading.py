"""The line of a script that reads the recording again, as far as a result tells how."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode
from neo_csd.adapters.provenance.steps import Record, hertz, is_input, seconds
from neo_csd.adapters.recording import Recording
from neo_csd.io.reading.rat_recording import read_rat_recording
from neo_csd.report.script.literals import Source, call

_RAT_FILE = "test_data.mat"
_CHOICES = ("stream", "segment", "gain", "channels", "first_sample_time")


def reading_line(step: Record, annotations: Mapping[str, Any], lfp: Recording | None) -> str | None:
    """Spell the `read_lfp` call that gives a first step's input; None if that is not known.

    A provenance holds the file and the times, and `read_lfp` left its choices in an annotation.
    The LFP itself tells best which channels were kept since.
    """
    source = step["input"]
    with suppress(FileNotFoundError):
        if source["file"] == _RAT_FILE and is_input(Recording(read_rat_recording()), step):
            return "lfp = neo_csd.io.read_rat_recording()"
    if source["file"] is None or "read_choices" not in annotations:
        return None
    count = int(annotations["recorded_channels"])
    choices = json.loads(annotations["read_choices"])
    keywords = {name: decode(choices[name]) for name in _CHOICES if name in choices}
    channels = None if lfp is None else lfp.array_annotations.get("channel_indices")
    if channels is None or len(channels) != source["shape"][1]:
        channels = keywords.get("channels", range(count))
    if len(channels) != source["shape"][1]:
        return None
    keywords["channels"] = [int(channel) for channel in channels]
    if np.array_equal(channels, np.arange(count)):
        del keywords["channels"]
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
    return call("lfp", "read_lfp", str(source["file"]), keywords)

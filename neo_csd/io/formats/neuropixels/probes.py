"""What a Neuropixels probe's model tells: when each channel is sampled, and its references."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

from neo_csd.io.recordings.streams import Placement

if TYPE_CHECKING:
    from probeinterface import Probe

_WIDEBAND_RATE, _LFP_RATE = 30_000, 2_500
# By part number, or by SpikeGLX's probe type.
_REFERENCES = {
    r"0|PRB_1_.*|(NP)?1[034]\d\d": [191],
    r"21|24|PRB2_.*|NP20[01]0": [127],
    "3A": [36, 75, 112, 151, 188, 227, 264, 303, 340, 379],
}
_IRREGULAR_TURNS = r"(NP)?(12\d\d|3000)"


def site_annotations(
    model: str,
    channels: np.ndarray,
    *,
    two_bands: bool,
    lfp_band: bool,
    schedule: list[list[int]] | None = None,
) -> dict[str, np.ndarray]:
    """Give ``is_reference`` and ``sample_delay`` of channels counted from 0.

    Channels share converters and are sampled in turns; `schedule` lists the channels of each
    turn, where the file does. A 1.0 probe, which has `two_bands`, spends a thirteenth turn of
    each spike-band sample on one turn of the LFP band.
    """
    sites = next((s for pattern, s in _REFERENCES.items() if re.fullmatch(pattern, model)), [])
    annotations = {"is_reference": np.isin(channels, sites)}
    n_turns = len(schedule) if schedule else 12 if two_bands else 16
    turns = channels // 2 % n_turns
    if schedule:
        turn_of = {channel: turn for turn, group in enumerate(schedule) for channel in group}
        turns = np.array([turn_of[channel] for channel in channels.tolist()])
    elif re.fullmatch(_IRREGULAR_TURNS, model):
        return annotations
    pace = n_turns * _LFP_RATE if two_bands and lfp_band else (n_turns + two_bands) * _WIDEBAND_RATE
    return {**annotations, "sample_delay": turns / pace * pq.s}


def place_on_probe(
    read: Callable[[], Probe], origin: str, n_channels: int, columns: np.ndarray
) -> Placement:
    """Place some of a stream's channels on the probe that probeinterface reads."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            probe = read()
            order = np.argsort(probe.device_channel_indices)
    except Exception as error:
        raise ValueError(f"probeinterface cannot read the probe ({str(error)[:200]})") from error
    if len(order) != n_channels:
        raise ValueError(f"{origin} has {len(order)} contacts for {n_channels} channels")
    shanks = [""] * n_channels if probe.shank_ids is None else probe.shank_ids
    rows = order[columns]
    named = np.array([str(shank) or "0" for shank in shanks])
    return Placement(probe.contact_positions[rows] * pq.um, "decreasing", origin, named[rows])

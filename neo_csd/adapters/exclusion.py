"""Which channels to leave out: those named, found or marked, and those with no numbers."""

from collections.abc import Callable, Collection, Iterable

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import find_record
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.sampling import fit_potentials
from neo_csd.adapters.types import Channels
from neo_csd.estimators.contacts.faults import TooLittleError, find_faults
from neo_csd.estimators.contacts.hum import find_hum
from neo_csd.estimators.problem.problem import channel_index
from neo_csd.warning import warn

SCRAMBLED = (
    "The potentials would be far smoother with the channels in another order, so the channel map "
    "is probably wrong. diagnostics.check_contacts proposes an order."
)
_MARKS = {"skipped": "marked bad in the file", "is_reference": "reference site"}


def listed_channels(bad_channels: Channels | None, recording: Recording) -> list[int]:
    """Turn one or several indices or channel names into indices."""
    if bad_channels is None:
        return []
    if isinstance(bad_channels, str) or not isinstance(bad_channels, Iterable):
        bad_channels = [bad_channels]
    indices = []
    for channel in bad_channels:
        if isinstance(channel, str):
            indices.append(_named_channel(channel, recording.names))
        else:
            indices.append(channel_index(channel, recording.n_channels))
    return sorted(set(indices))


def empty_channels(recordings: list[Recording]) -> list[int]:
    """List the channels that are NaN throughout a recording in which others are not."""
    empty = np.zeros(recordings[0].n_channels, dtype=bool)
    n_blank = 0
    for recording in recordings:
        suspects = np.flatnonzero(np.isnan(recording.read(0, 1)[0]))
        if len(suspects):
            values = (
                fit_potentials([recording]).magnitude if recording.is_lazy else recording.read()
            )
            suspects = suspects[np.isnan(values[:, suspects]).all(axis=0)]
        if len(suspects) == len(empty):
            n_blank += 1
        else:
            empty[suspects] = True
    if n_blank == len(recordings):
        raise ValueError("Every sample of every channel is NaN. Check how the signal was made.")
    return np.flatnonzero(empty).tolist()


def marked_channels(recording: Recording) -> dict[int, str]:
    """Give the reason for each channel that its file marks as no contact to use."""
    marks = (
        recording.array_annotations
        if _MARKS.keys() & recording.signal.array_annotations.keys()
        else {}
    )
    return {
        channel: reason
        for name, reason in _MARKS.items()
        for channel in np.flatnonzero(marks.get(name, ())).tolist()
    }


def exclusions(
    bad_channels: Channels | None,
    recordings: list[Recording],
    sample: Callable[[], pq.Quantity] | None = None,
    *,
    warns_of_faults: bool = False,
) -> dict[int, str]:
    """Give the reason for each channel that is listed, found, marked in its file or all NaN.

    `sample` gives the potentials that stand for the recordings.
    """
    first = recordings[0]
    is_automatic = isinstance(bad_channels, str) and bad_channels == "auto"
    listed = [] if is_automatic else listed_channels(bad_channels, first)
    reasons = {**marked_channels(first), **dict.fromkeys(listed, "given")}
    empty = [channel for channel in empty_channels(recordings) if channel not in reasons]
    if empty:
        warn(f"Channels {empty} are all NaN, and are left out.")
    reasons |= dict.fromkeys(empty, "all NaN")
    if not (is_automatic or warns_of_faults):
        return reasons
    try:
        potentials = sample() if sample else fit_potentials(recordings)
        found = find_faults(first.positions, potentials, first.depth_direction, reasons)
    except TooLittleError:
        if is_automatic:
            raise
        return reasons
    if found.order is not None:
        warn(SCRAMBLED)
    if is_automatic:
        return found.reasons
    if faults := found.describe(reasons):
        warn(
            f"Faulty contacts draw false sinks and sources: {faults}. See "
            'diagnostics.check_contacts, and leave them out with bad_channels="auto" or by number.'
        )
    return reasons


def find_mains(recording: Recording, excluded: Collection[int]) -> float | None:
    """Give the frequency of hum that is strong enough to matter, unless it has been removed."""
    record = find_record(recording.signal)
    if record and any(step["method"] == "remove_mains" for step in (*record["steps"], record)):
        return None
    middle, reach = recording.n_samples // 2, round(recording.rate)
    positions: pq.Quantity = recording.positions
    along = np.lexsort(positions.magnitude.T[np.argsort(np.ptp(positions.magnitude, axis=0))])
    columns = along[~np.isin(along, list(excluded))]
    hum = find_hum(
        recording.read(max(middle - reach, 0), middle + reach)[:, columns], recording.rate
    )
    return None if hum is None else hum[0]


def _named_channel(name: str, names: list[str] | None) -> int:
    if names is None:
        raise ValueError(
            f"bad_channels names {name!r}, but the signal has no channel_names. "
            'Give indices from 0, or "auto".'
        )
    if names.count(name) != 1:
        shown = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
        raise ValueError(
            f"bad_channels names {name!r}, and {names.count(name)} channels have that name. "
            f"Give indices from 0, or one of {shown}."
        )
    return names.index(name)

"""Which channels to leave out: those named, those found, and those with no numbers."""

from collections.abc import Iterable

import numpy as np

from neo_csd.adapters.recording import Recording
from neo_csd.adapters.sampling import fit_potentials
from neo_csd.adapters.types import Channels
from neo_csd.estimators.contacts.faults import find_bad_contacts
from neo_csd.estimators.problem.problem import channel_index
from neo_csd.warning import warn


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


def exclusions(bad_channels: Channels | None, recordings: list[Recording]) -> dict[int, str]:
    """Give the reason for each channel that `bad_channels` lists or finds, or that is all NaN."""
    if isinstance(bad_channels, str) and bad_channels == "auto":
        found = find_bad_contacts(recordings[0].positions, fit_potentials(recordings))
        return {**found, **exclusions(None, recordings)}
    reasons = dict.fromkeys(listed_channels(bad_channels, recordings[0]), "given")
    empty = [channel for channel in empty_channels(recordings) if channel not in reasons]
    if empty:
        warn(f"Channels {empty} are all NaN, and are left out.")
    return {**reasons, **dict.fromkeys(empty, "all NaN")}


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

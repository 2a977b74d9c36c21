"""One view of every kind of Neo input: in memory or lazy, whole or a choice of channels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.foreign import from_foreign
from neo_csd.adapters.placement.finding import annotated_positions
from neo_csd.adapters.placement.wiring import (
    as_text,
    channel_names,
    chosen_columns,
    find_placement,
    require_positions,
)
from neo_csd.adapters.types import ChannelIndex, Container, Coordinates, Signal, Signals, is_loaded
from neo_csd.chunks import map_on_threads, with_progress
from neo_csd.estimators.problem.units import factor, unit_name

_CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Recording:
    """Some `columns` (None: all) of a signal or proxy, with their positions where known.

    `given_names` are those that a container has for these columns.
    """

    signal: Signal
    columns: np.ndarray | None = None
    positions: pq.Quantity | None = None
    depth_direction: str | None = None
    given_names: list[str] | None = None

    @cached_property
    def n_samples(self) -> int:
        return int(self.signal.shape[0])

    @cached_property
    def n_channels(self) -> int:
        return int(self.signal.shape[1]) if self.columns is None else len(self.columns)

    @cached_property
    def rate(self) -> float:
        """The sampling rate in Hz."""
        rate = self.signal.sampling_rate
        return float(rate.magnitude) * factor(rate, pq.Hz)

    @property
    def t_start(self) -> pq.Quantity:
        return self.signal.t_start

    @cached_property
    def units(self) -> pq.Quantity:
        return self.signal.units

    @cached_property
    def is_lazy(self) -> bool:
        return not is_loaded(self.signal)

    @property
    def array_annotations(self) -> dict[str, Any]:
        """Copies of the array annotations of these columns."""
        chosen = slice(None) if self.columns is None else self.columns
        return {key: value[chosen].copy() for key, value in self.signal.array_annotations.items()}

    @property
    def names(self) -> list[str] | None:
        """The channels' names, if the signal or its container has any."""
        names = self.signal.array_annotations.get("channel_names")
        if names is None:
            return self.given_names
        return as_text(names if self.columns is None else names[self.columns])

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the samples that `read` gives."""
        return np.dtype(self.signal.dtype) if self._is_ours else self.read(0, 1).dtype

    @property
    def _is_ours(self) -> bool:
        """Whether this is a lazy signal of this package, which any thread may read."""
        return hasattr(self.signal, "read_samples")

    @cached_property
    def _magnitudes(self) -> np.ndarray:
        return np.asarray(self.signal.magnitude)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Give samples `start` to `stop` as (time, channels), in `units`; do not change them."""
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if not self.is_lazy:
            values = self._magnitudes[start:stop]
        elif self._is_ours:
            return np.asarray(self.signal.read_samples(start, stop, self.columns))
        else:
            values = self._load(start, stop)
        return np.asarray(values if self.columns is None else values[:, self.columns])

    def read_windows(self, windows: Sequence[tuple[int, int]]) -> Iterator[np.ndarray]:
        """Give several ranges of samples, side by side where that can be done."""
        spread = map_on_threads if self._is_ours and len(windows) > 1 else map
        return spread(lambda window: self.read(*window), windows)

    def map(self, function: Callable[[np.ndarray, pq.Quantity], np.ndarray]) -> np.ndarray:
        """Apply ``function(values, units)`` sample by sample, reading a proxy in chunks."""
        step = max(_CHUNK_VALUES // self.n_channels, 1) if self.is_lazy else self.n_samples
        starts = range(0, self.n_samples, step)

        def part(start: int) -> np.ndarray:
            return function(self.read(start, start + step), self.units)

        if len(starts) == 1:
            return part(0)
        parts = map_on_threads(part, starts) if self._is_ours else map(part, starts)
        for start, values in zip(starts, with_progress(parts, len(starts), "Reading"), strict=True):
            if start == 0:
                result = np.empty((self.n_samples, values.shape[1]), values.dtype)
            result[start : start + step] = values
        return result

    def _load(self, start: int, stop: int) -> np.ndarray:
        # Neo's proxies take times, and old ones round them unevenly: ask for more, then trim.
        origin = float(self.t_start.magnitude) * factor(self.t_start, pq.s)
        begin = None if start < 2 else (origin + (start - 1) / self.rate) * pq.s
        end = None if stop > self.n_samples - 3 else (origin + (stop + 2) / self.rate) * pq.s
        window = (self.t_start if begin is None else begin, end)
        loaded = self.signal.load(time_slice=window, strict_slicing=False)
        first = round((float(loaded.t_start.rescale(pq.s)) - origin) * self.rate)
        values = loaded.magnitude[start - first : stop - first]
        return np.asarray(values * factor(loaded.units, self.units))


def open_recordings(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    voltage: bool = True,
    placed: bool = True,
) -> tuple[list[Recording], bool]:
    """Open any input as recordings on the same channels; also tell whether it was a collection.

    `voltage` requires a voltage unit, and `placed` requires coordinates.
    """
    lfp = from_foreign(lfp)
    members, holder = _members(lfp)
    if coordinates is None and holder is not None and annotated_positions(holder) is not None:
        coordinates = holder
    recordings = []
    for member in members:
        placement = find_placement(member, coordinates)
        if placed:
            require_positions(placement, member)
        signal = member.obj if isinstance(member, neo.ChannelView) else member
        if isinstance(holder, ChannelIndex):
            placement = replace(placement, names=channel_names(holder, signal) or placement.names)
        columns = placement.columns
        names = placement.names_of(columns, signal.shape[1])
        recordings.append(
            Recording(signal, columns, placement.positions, placement.depth_direction, names)
        )
        _check_samples(recordings[-1], voltage)
    _check_alike(recordings)
    return recordings, members[0] is not lfp


def open_recording(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    voltage: bool = True,
    placed: bool = True,
) -> Recording:
    """Open an input that must be a single signal."""
    recordings, _ = open_recordings(lfp, coordinates, voltage=voltage, placed=placed)
    if len(recordings) != 1:
        raise TypeError(f"Expected one signal, but got {len(recordings)}. Pass one of them.")
    return recordings[0]


def _members(lfp: Signals) -> tuple[list[Signal], Container | None]:
    holder = None
    if isinstance(lfp, ChannelIndex):
        members, holder = [_indexed(lfp, signal) for signal in lfp.analogsignals], lfp
    elif isinstance(lfp, neo.Group):
        viewed = [view.obj for view in lfp.channelviews]
        unviewed = [s for s in lfp.analogsignals if not any(s is other for other in viewed)]
        members, holder = [*unviewed, *lfp.channelviews], lfp
    elif hasattr(lfp, "get_analogsignals_from_trial_as_list") and hasattr(lfp, "n_trials"):
        signals_of = lfp.get_analogsignals_from_trial_as_list
        members = [_only_signal(signals_of(trial), trial) for trial in range(lfp.n_trials)]
    elif isinstance(lfp, list | tuple) or type(lfp).__name__ == "ObjectList":
        members = list(lfp)
    else:
        members = [lfp]
    if not members:
        raise ValueError(f"The {type(lfp).__name__} holds no signals. Give at least one.")
    return members, holder


def _indexed(channel_index: Container, signal: Signal) -> neo.ChannelView:
    columns = chosen_columns(channel_index, signal)
    return neo.ChannelView(signal, np.arange(signal.shape[1]) if columns is None else columns)


def _only_signal(signals: list[Signal], number: int) -> Signal:
    if len(signals) != 1:
        raise ValueError(
            f"Trial {number} holds {len(signals)} analog signals, so it is unclear which is the "
            "LFP. Pass a list with the LFP of each trial."
        )
    return signals[0]


def _check_samples(recording: Recording, voltage: bool) -> None:
    if np.dtype(recording.signal.dtype).kind not in "iuf":
        raise TypeError(
            f"The signal holds {recording.signal.dtype} values. Give real numbers: take the real "
            "and imaginary parts one at a time."
        )
    if recording.n_samples == 0:
        raise ValueError("The signal has no samples. Check the time slice that made it.")
    if not voltage:
        return
    try:
        factor(recording.units, pq.V)
    except ValueError:
        name = unit_name(recording.units)
        cause = "has no unit (dimensionless)" if name == "dimensionless" else f"is in {name}"
        raise ValueError(
            f"The signal {cause}, and a field potential must be a voltage. Give the LFP in a "
            "unit such as uV or mV."
        ) from None


def same_positions(first: pq.Quantity, second: pq.Quantity) -> bool:
    """Tell whether two sets of positions agree, row by row, to 10 nm."""
    return first.shape == second.shape and bool(
        np.abs(
            first.magnitude * factor(first, pq.m) - second.magnitude * factor(second, pq.m)
        ).max()
        <= 1e-8
    )


def _check_alike(recordings: list[Recording]) -> None:
    first = recordings[0]
    for number, other in enumerate(recordings[1:], start=1):
        if other.n_channels != first.n_channels:
            raise ValueError(
                f"Signal {number} has {other.n_channels} channels and signal 0 has "
                f"{first.n_channels}. Trials must share their channels; treat these apart."
            )
        both_placed = first.positions is not None and other.positions is not None
        if both_placed and not same_positions(first.positions, other.positions):
            raise ValueError(
                f"Signal {number} has other coordinates than signal 0. Trials must share their "
                "contacts, in one order; treat these apart."
            )


def require_one_frame(recording: Recording) -> None:
    """Refuse shanks whose positions the file gives each in a frame of its own."""
    if recording.signal.annotations.get("positions_per_shank"):
        shanks = set(recording.array_annotations.get("shank", ()))
        own, used = annotated_positions(recording.signal), recording.positions
        if own is not None and recording.columns is not None:
            own = own[recording.columns]
        if len(shanks) > 1 and own is not None and same_positions(own, used):
            raise ValueError(
                f"The positions on these {len(shanks)} shanks are each relative to their own "
                "shank. Take one at a time, with split_shanks or --per-shank, or give a geometry "
                "that places them all."
            )

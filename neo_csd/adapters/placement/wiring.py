"""Which column of a signal each position belongs to, by a container, a probe or a geometry."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from types import SimpleNamespace

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.placement.direction import annotated_direction, direction_for, probe_direction
from neo_csd.adapters.placement.finding import annotated_positions, holders_of, holds_view
from neo_csd.adapters.types import ChannelIndex, Container, Coordinates, Signal, require_signal
from neo_csd.estimators.problem.layout import as_positions


@dataclass(frozen=True)
class Placement:
    """Positions of a signal's `columns` (None: all, in order), and which way is down.

    `names` holds, by column of the signal, the channel names that a container gives.
    """

    positions: pq.Quantity | None = None
    columns: np.ndarray | None = None
    depth_direction: str | None = None
    names: dict[int, str] | None = None

    def names_of(self, columns: np.ndarray | None, n_channels: int) -> list[str] | None:
        """List the names of some columns (None: all), if each has one."""
        wanted = range(n_channels) if columns is None else columns.tolist()
        if self.names is None or not set(wanted) <= set(self.names):
            return None
        return [self.names[column] for column in wanted]


def find_placement(signal: Signal, coordinates: Coordinates | None = None) -> Placement:
    """Place a signal or ChannelView by the given coordinates, or else by those it carries."""
    if isinstance(signal, neo.ChannelView):
        return _place_view(signal, coordinates)
    require_signal(signal)
    if coordinates is None:
        found = _look_up(signal)
    elif is_wiring(coordinates):
        found = wire(coordinates, signal)
    else:
        found = Placement(as_positions(coordinates))
    if found.positions is not None and found.columns is None:
        check_count(found.positions, signal.shape)
    return _completed(found, signal, is_given=coordinates is not None)


def _completed(found: Placement, signal: Signal, *, is_given: bool) -> Placement:
    """Add the direction and the names that the signal itself carries."""
    direction = found.depth_direction or annotated_direction(signal)
    if is_given:
        direction = direction_for(found.positions, direction)
    names, own_index = found.names, getattr(signal, "channel_index", None)
    if names is None and own_index is not None:
        # An index that does not fit the signal matters only when it is asked for positions.
        with contextlib.suppress(ValueError):
            names = channel_names(own_index, signal)
    return replace(found, depth_direction=direction, names=names)


def _place_view(view: neo.ChannelView, coordinates: Coordinates) -> Placement:
    signal = view.obj
    require_signal(signal)
    index = chosen_columns(view, signal)
    index = np.arange(signal.shape[1]) if index is None else index
    is_given = coordinates is not None
    if is_given and not is_wiring(coordinates):
        found = Placement(in_index_order(as_positions(coordinates), index, signal), index)
    elif is_given and not holds_view(coordinates, view):
        found = wire(coordinates, signal, index)
    elif (own := annotated_positions(view)) is not None:
        direction = annotated_direction(coordinates) if is_given else None
        found = Placement(in_index_order(own, index, signal), index, direction)
    else:
        found = wire(coordinates, signal, index) if is_given else _look_up(signal, view)
    positions = found.positions
    if positions is not None and found.columns is not index:
        if found.columns is None:
            check_count(positions, signal.shape)
        placed = range(signal.shape[1]) if found.columns is None else found.columns.tolist()
        row_of = {column: row for row, column in enumerate(placed)}
        if missing := sorted(set(index.tolist()) - set(row_of)):
            raise ValueError(f"Channels {missing} of the view have no coordinates. Give them one.")
        positions = positions[[row_of[column] for column in index.tolist()]]
    direction = annotated_direction(view) or found.depth_direction
    found = Placement(positions, index, direction, channel_names(view, signal) or found.names)
    return _completed(found, signal, is_given=is_given)


def _look_up(signal: Signal, view: neo.ChannelView | None = None) -> Placement:
    positions = annotated_positions(signal)
    if positions is not None:
        return Placement(positions)
    own_index = getattr(signal, "channel_index", None)
    if own_index is not None and (found := from_container(own_index, signal)).positions is not None:
        return found
    holders = holders_of(signal)
    for candidates in ([holder for holder in holders if holds_view(holder, view)], holders):
        placements = [from_container(holder, signal) for holder in candidates]
        placements = [placement for placement in placements if placement.positions is not None]
        if len(placements) > 1:
            raise ValueError(
                f"{len(placements)} groups of channels hold this signal with coordinates of their "
                "own. Pass the one that you mean, as the input or as coordinates."
            )
        if placements:
            return placements[0]
    return Placement()


def require_positions(placement: Placement, signal: Signal) -> pq.Quantity:
    """Give the placement's positions, or say how to provide them."""
    if placement.positions is None:
        raise ValueError(
            f"The signal has no coordinates for its {signal.shape[1]} channels. Pass them, as in "
            f"coordinates=np.arange({signal.shape[1]}) * 100 * pq.um, or attach them with "
            "with_coordinates or read_lfp(geometry=...)."
        )
    return placement.positions


def is_wiring(coordinates: object) -> bool:
    """Tell coordinates that name their channels from a plain list of positions."""
    marks = ("contact_positions", "probes", "positions_for")
    return is_container(coordinates) or any(hasattr(coordinates, mark) for mark in marks)


def is_container(candidate: object) -> bool:
    """Tell whether this is one of Neo's groupings of channels."""
    return isinstance(candidate, (ChannelIndex, neo.Group, neo.ChannelView))


def wire(coordinates: Coordinates, signal: Signal, wanted: np.ndarray | None = None) -> Placement:
    """Place a signal by a wiring, which need only cover the `wanted` columns."""
    if hasattr(coordinates, "positions_for"):
        positions = coordinates.positions_for(signal if wanted is None else _labels(signal, wanted))
        return Placement(positions, wanted, getattr(coordinates, "depth_direction", None))
    if not is_container(coordinates):
        return _from_probe(coordinates, signal, wanted)
    placement = from_container(coordinates, signal)
    if placement.positions is None:
        raise ValueError(
            f"The {type(coordinates).__name__} holds no coordinates. Give it some, or pass "
            "a Quantity of positions."
        )
    return placement


def check_count(positions: pq.Quantity, shape: tuple[int, ...]) -> None:
    """Refuse any number of positions but one for each column of `shape`."""
    if len(positions) != shape[1]:
        remedy = (
            f"The signal has {shape[0]} samples, so it looks transposed: time must be its "
            "first axis."
            if len(positions) == shape[0]
            else "Give one position for each channel."
        )
        raise ValueError(f"Got {len(positions)} coordinates for {shape[1]} channels. {remedy}")


def in_index_order(positions: pq.Quantity, columns: np.ndarray, signal: Signal) -> pq.Quantity:
    """Check positions that are listed for the chosen `columns`, or else for the whole signal."""
    if len(positions) == signal.shape[1] != len(columns):
        return positions[columns]
    check_count(positions, (signal.shape[0], len(columns)))
    return positions


def from_container(container: Container, signal: Signal) -> Placement:
    """Place a signal by a ChannelIndex, ChannelView or Group, which may lack positions."""
    chooser = _view_for(container, signal) if isinstance(container, neo.Group) else container
    carriers = [container] if chooser is None else [chooser, container]
    found = (annotated_positions(carrier) for carrier in carriers)
    positions = next((given for given in found if given is not None), None)
    if positions is None:
        return Placement()
    columns = None if chooser is None else chosen_columns(chooser, signal)
    if columns is not None:
        positions = in_index_order(positions, columns, signal)
    names = None if chooser is None else channel_names(chooser, signal)
    return Placement(positions, columns, annotated_direction(*carriers), names)


def chosen_columns(chooser: Container, signal: Signal) -> np.ndarray | None:
    """Read a ChannelIndex's or ChannelView's index as columns; None means all, in order."""
    n_channels = signal.shape[1]
    columns = np.atleast_1d(np.asarray(chooser.index))
    if columns.dtype == object or not columns.size:
        return None
    columns = np.flatnonzero(columns) if columns.dtype == bool else columns.astype(int)
    is_view = isinstance(chooser, neo.ChannelView)
    held = [chooser.obj] if is_view else chooser.analogsignals
    is_foreign = bool(held) and not any(other is signal for other in held)
    if is_foreign and all(other.shape[1] != n_channels for other in held):
        if len(columns) == n_channels:
            return None
        raise ValueError(
            f"The {type(chooser).__name__} picks {len(columns)} of {held[0].shape[1]} channels, "
            f"and this signal has {n_channels}. Pass a Quantity with its own positions."
        )
    if columns.max() >= n_channels or columns.min() < -n_channels:
        # Older readers index each stream by its channels' numbers in the whole file.
        if not is_view and len(columns) == n_channels and (np.diff(columns) > 0).all():
            return None
        raise ValueError(
            f"The index names channels up to {columns.max()}, but the signal has {n_channels}. "
            "Index its columns from 0."
        )
    columns = columns % n_channels
    if np.array_equal(columns, np.arange(n_channels)):
        return None
    if is_view and is_foreign and len(columns) == n_channels:
        raise ValueError(
            "The ChannelView reorders another signal, so it is unclear whether this one is in the "
            "old order or the new. Make a view of this signal, or pass a Quantity of positions."
        )
    return columns


def channel_names(chooser: Container, signal: Signal) -> dict[int, str] | None:
    """Give a ChannelIndex's or ChannelView's names by column of the signal."""
    names = getattr(chooser, "array_annotations", {}).get("channel_names")
    names = getattr(chooser, "channel_names", ()) if names is None else names
    if not np.size(names):
        return None
    columns = chosen_columns(chooser, signal)
    if columns is None or len(names) != len(columns):
        columns = np.arange(signal.shape[1])
    if len(names) != len(columns):
        return None
    return dict(zip(columns.tolist(), as_text(names), strict=True))


def as_text(names: Iterable[object]) -> list[str]:
    """Spell channel names, which older files store as bytes."""
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _view_for(group: neo.Group, signal: Signal) -> neo.ChannelView | None:
    """Give the view whose index the group's positions follow, if there is one."""
    views = [view for view in group.channelviews if view.obj is signal]
    if not views and not any(held is signal for held in group.analogsignals):
        views = list(group.channelviews)
    if not any(annotated_positions(carrier) is not None for carrier in (group, *views)):
        return None
    if any(not np.array_equal(view.index, views[0].index) for view in views):
        raise ValueError(
            f"The Group holds {len(views)} views of different channels. Pass the ChannelView "
            "that you mean, as the input or as coordinates."
        )
    return views[0] if views else None


def _labels(signal: Signal, columns: np.ndarray) -> SimpleNamespace:
    """Describe some columns of a signal as a reader describes part of a recording."""
    labels = {name: values[columns] for name, values in signal.array_annotations.items()}
    annotations = dict(signal.annotations)
    if "channel_indices" not in labels:
        labels["channel_indices"], annotations["recorded_channels"] = columns, signal.shape[1]
    shape = (signal.shape[0], len(columns))
    return SimpleNamespace(shape=shape, array_annotations=labels, annotations=annotations)


def _from_probe(probe: Coordinates, signal: Signal, wanted: np.ndarray | None) -> Placement:
    parts = getattr(probe, "probes", [probe])
    if len(parts) != 1:
        raise ValueError(
            f"The ProbeGroup holds {len(parts)} probes. Pass one of them, with a ChannelView of "
            "its channels."
        )
    probe = parts[0]
    if probe.device_channel_indices is None:
        raise ValueError(
            "The Probe is not wired to channels. Call probe.set_device_channel_indices(...), "
            "with np.arange(n) if the contacts are in channel order."
        )
    contacts = _wired_contacts(np.asarray(probe.device_channel_indices), signal, wanted)
    positions = pq.Quantity(probe.contact_positions[contacts].astype(float), probe.si_units)
    return Placement(positions, wanted, probe_direction(positions))


def _wired_contacts(channels: np.ndarray, signal: Signal, wanted: np.ndarray | None) -> list[int]:
    """Find each column's contact; the wiring may count the signal's columns or its file's."""
    n_channels = signal.shape[1]
    contact_of = {channel: row for row, channel in enumerate(channels.tolist()) if channel >= 0}
    if len(contact_of) < (channels >= 0).sum():
        raise ValueError("The Probe wires two contacts to one channel. Give each its own, or -1.")
    columns = np.arange(n_channels) if wanted is None else wanted
    counts = [columns] if max(contact_of, default=0) < n_channels else []
    if "channel_indices" in signal.array_annotations:
        counts.append(np.asarray(signal.array_annotations["channel_indices"], int)[columns])
    counts = [numbers for numbers in counts if set(numbers.tolist()) <= set(contact_of)]
    if not counts:
        unwired = sorted(set(columns.tolist()) - set(contact_of))
        raise ValueError(
            f"The Probe wires {len(contact_of)} contacts and the signal has {n_channels} channels"
            + (f"; channels {unwired} have no contact" if unwired else "")
            + ". Wire each channel, counted from 0, to exactly one contact, or pass a ChannelView "
            "of the wired channels."
        )
    if not np.array_equal(counts[0], counts[-1]):
        raise ValueError(
            "The signal's channels are not in the order of its file, so it is unclear which order "
            "the Probe's wiring counts. For the file's, use read_lfp(geometry=probe); else pass "
            "a Quantity of positions."
        )
    return [contact_of[number] for number in counts[0].tolist()]

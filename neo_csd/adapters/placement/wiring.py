"""Which column of a signal each position belongs to, by a container, a probe or a geometry."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.estimators.problem.layout import as_positions

CONVERTED_COLUMNS = ("coordinates_dim0", "coordinates_dim1", "coordinates_dim2")

# Neo 0.10 removed ChannelIndex; an empty tuple makes isinstance() false.
ChannelIndex: Any = getattr(neo, "ChannelIndex", ())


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


def is_wiring(coordinates: Any) -> bool:
    """Tell coordinates that name their channels from a plain list of positions."""
    marks = ("contact_positions", "probes", "positions_for")
    return is_container(coordinates) or any(hasattr(coordinates, mark) for mark in marks)


def is_container(candidate: Any) -> bool:
    """Tell whether this is one of Neo's groupings of channels."""
    return isinstance(candidate, (ChannelIndex, neo.Group, neo.ChannelView))


def wire(coordinates: Any, signal: Any, wanted: np.ndarray | None = None) -> Placement:
    """Place a signal by a wiring, which need only cover the `wanted` columns."""
    if hasattr(coordinates, "positions_for"):
        positions = coordinates.positions_for(signal if wanted is None else _labels(signal, wanted))
        return Placement(positions, wanted, coordinates.depth_direction)
    if not is_container(coordinates):
        return _from_probe(coordinates, signal, wanted)
    placement = from_container(coordinates, signal)
    if placement.positions is None:
        raise ValueError(
            f"The {type(coordinates).__name__} holds no coordinates. Give it some, or pass "
            "a Quantity of positions."
        )
    return placement


def annotated_positions(carrier: Any) -> pq.Quantity | None:
    """Give the positions in the annotations of a signal or a container, if it has any."""
    columns = getattr(carrier, "array_annotations", {})
    for names in (("depth",), ("x", "y", "z"), ("coordinates",), CONVERTED_COLUMNS):
        present = [name for name in names if name in columns]
        if present:
            values = [_with_unit(columns[name], carrier) for name in present]
            label = f"The array annotation {', '.join(present)}"
            parts = [as_positions(value, label) for value in values]
            stacked = np.hstack([part.rescale(parts[0].units).magnitude for part in parts])
            return pq.Quantity(stacked, parts[0].dimensionality)
    coordinates = getattr(carrier, "coordinates", None)
    if coordinates is None:
        coordinates = carrier.annotations.get("coordinates")
    return None if coordinates is None else as_positions(coordinates)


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


def in_index_order(positions: pq.Quantity, columns: np.ndarray, signal: Any) -> pq.Quantity:
    """Check positions that are listed for the chosen `columns`, or else for the whole signal."""
    if len(positions) == signal.shape[1] != len(columns):
        return positions[columns]
    check_count(positions, (signal.shape[0], len(columns)))
    return positions


def from_container(container: Any, signal: Any) -> Placement:
    """Place a signal by a ChannelIndex, ChannelView or Group, which may lack positions."""
    chooser = _view_for(container, signal) if isinstance(container, neo.Group) else container
    carriers = [container] if chooser is None else [chooser, container]
    found = (annotated_positions(carrier) for carrier in carriers)
    positions = next((given for given in found if given is not None), None)
    if positions is None:
        return Placement()
    directions = [carrier.annotations.get("depth_direction") for carrier in carriers]
    columns = None if chooser is None else chosen_columns(chooser, signal)
    if columns is not None:
        positions = in_index_order(positions, columns, signal)
    names = None if chooser is None else channel_names(chooser, signal)
    return Placement(positions, columns, directions[0] or directions[-1], names)


def chosen_columns(chooser: Any, signal: Any) -> np.ndarray | None:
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


def channel_names(chooser: Any, signal: Any) -> dict[int, str] | None:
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


def as_text(names: Any) -> list[str]:
    """Spell channel names, which older files store as bytes."""
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _view_for(group: Any, signal: Any) -> Any:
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


def _with_unit(column: Any, carrier: Any) -> Any:
    units = carrier.annotations.get("coordinate_units")
    lost_its_unit = np.size(column) == 1 and not isinstance(column, pq.Quantity)
    return pq.Quantity(column, units) if lost_its_unit and units else column


def _labels(signal: Any, columns: np.ndarray) -> SimpleNamespace:
    """Describe some columns of a signal as a reader describes part of a recording."""
    labels = {name: values[columns] for name, values in signal.array_annotations.items()}
    annotations = dict(signal.annotations)
    if "channel_indices" not in labels:
        labels["channel_indices"], annotations["recorded_channels"] = columns, signal.shape[1]
    shape = (signal.shape[0], len(columns))
    return SimpleNamespace(shape=shape, array_annotations=labels, annotations=annotations)


def _from_probe(probe: Any, signal: Any, wanted: np.ndarray | None) -> Placement:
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
    spans = np.ptp(positions.magnitude, axis=0)
    runs_along_y = positions.shape[1] == 2 and spans[1] > spans[0]
    return Placement(positions, wanted, "decreasing" if runs_along_y else None)


def _wired_contacts(channels: np.ndarray, signal: Any, wanted: np.ndarray | None) -> list[int]:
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

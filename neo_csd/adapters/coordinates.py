"""Finding the positions of a signal's channels, and putting them on a signal."""

import copy
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.dataobject import ArrayDict

from neo_csd.estimators.layout import as_positions
from neo_csd.estimators.problem import checked_direction
from neo_csd.estimators.units import unit_name

POSITION_ANNOTATIONS = ("coordinates", "coordinate_units", "x_coords", "y_coords", "z_coords")
_CONVERTED_COLUMNS = ("coordinates_dim0", "coordinates_dim1", "coordinates_dim2")
POSITION_COLUMNS = ("depth", "x", "y", "z", "coordinates", *_CONVERTED_COLUMNS)

# Neo 0.10 removed ChannelIndex; an empty tuple makes isinstance() false.
ChannelIndex: Any = getattr(neo, "ChannelIndex", ())


@dataclass(frozen=True)
class Placement:
    """Positions of a signal's `columns` (None: all, in order), and which way is down."""

    positions: pq.Quantity | None = None
    columns: np.ndarray | None = None
    depth_direction: str | None = None


def get_coordinates(signal: Any) -> pq.Quantity:
    """Give the position of each channel of an LFP or a CSD.

    Parameters
    ----------
    signal : AnalogSignal, proxy or ChannelView
        Positions are looked up in its array annotations (``depth``; ``x``, ``y``, ``z``; or
        ``coordinates``), in ``annotations["coordinates"]``, in its ``channel_index``, and in a
        ChannelIndex or Group that holds it, in that order.

    Returns
    -------
    Quantity, shape (channels, d)

    Examples
    --------
    >>> import neo, numpy as np, quantities as pq, neo_csd
    >>> lfp = neo.AnalogSignal(np.zeros((5, 2)), units="uV", sampling_rate=1 * pq.kHz,
    ...                        array_annotations={"depth": [0.1, 0.2] * pq.mm})
    >>> print(neo_csd.get_coordinates(lfp).T)
    [[0.1 0.2]] mm
    """
    placement = find_placement(signal)
    positions = require_positions(placement, signal)
    if placement.columns is None or isinstance(signal, neo.ChannelView):
        return positions
    return _for_every_channel(placement, signal)


def with_coordinates(signal: Any, coordinates: Any, *, depth_direction: str | None = None) -> Any:
    """Copy a signal and give each channel of the copy a position.

    Parameters
    ----------
    signal : AnalogSignal, proxy or ChannelView
        A proxy stays lazy.
    coordinates : Quantity, list of Quantities, ChannelIndex, Group or Probe
        One position for each channel: shape (n,) or (n, 1 to 3). One column means depth.
    depth_direction : {"increasing", "decreasing"}, optional
        How the coordinate along the probe changes with depth, for more than one column.

    Returns
    -------
    AnalogSignal or proxy

    Examples
    --------
    >>> import neo, numpy as np, quantities as pq, neo_csd
    >>> lfp = neo.AnalogSignal(np.zeros((5, 3)), units="uV", sampling_rate=1 * pq.kHz)
    >>> print(neo_csd.with_coordinates(lfp, [0, 50, 100] * pq.um).array_annotations["depth"])
    [  0.  50. 100.] um
    """
    if isinstance(signal, neo.ChannelView):
        viewed = signal.obj
        signal = viewed[:, signal.index] if is_loaded(viewed) else viewed.load()[:, signal.index]
    require_signal(signal)
    placement = find_placement(signal, coordinates)
    positions = _for_every_channel(placement, signal)
    result = signal.copy() if is_loaded(signal) else copy.copy(signal)
    result.annotations = copy.deepcopy(signal.annotations)
    result.array_annotations = ArrayDict(signal.shape[1])
    result.array_annotations.update(copy.deepcopy(dict(signal.array_annotations)))
    place(result, positions, depth_direction or placement.depth_direction)
    return result


def place(signal: Any, positions: pq.Quantity, depth_direction: str | None) -> None:
    """Annotate a signal that was just made with its positions, in place of any others."""
    for name in POSITION_COLUMNS:
        signal.array_annotations.pop(name, None)
    for name in (*POSITION_ANNOTATIONS, "depth_direction"):
        signal.annotations.pop(name, None)
    names = ("depth",) if positions.shape[1] == 1 else ("x", "y", "z")
    for name, column in zip(names, positions.magnitude.T, strict=False):
        signal.array_annotations[name] = pq.Quantity(column.copy(), positions.dimensionality)
    # Neo and NIX both strip the unit from the array annotations of a single channel.
    signal.annotations["coordinate_units"] = unit_name(positions)
    if depth_direction is not None:
        signal.annotations["depth_direction"] = checked_direction(depth_direction, positions)
    if ChannelIndex:
        index = np.arange(len(positions))
        signal.channel_index = ChannelIndex(index=index, coordinates=positions.copy())
        signal.channel_index.analogsignals.append(signal)


def is_loaded(signal: Any) -> bool:
    """Tell a signal in memory from a lazy proxy."""
    return isinstance(signal, neo.AnalogSignal)


def is_signal(candidate: Any) -> bool:
    """Tell whether this is an AnalogSignal or a proxy for one."""
    return is_loaded(candidate) or getattr(candidate, "proxy_for", None) is neo.AnalogSignal


def require_signal(candidate: Any) -> None:
    """Refuse anything but an AnalogSignal or a proxy for one."""
    if isinstance(candidate, neo.IrregularlySampledSignal):
        raise TypeError(
            "The signal is an IrregularlySampledSignal. Resample it at a regular rate into "
            "an AnalogSignal first."
        )
    if not is_signal(candidate):
        remedy = (
            "Read a file with neo_csd.read_lfp."
            if isinstance(candidate, str) or hasattr(candidate, "__fspath__")
            else "Wrap (time, channels) values as neo.AnalogSignal(values, units='uV', "
            "sampling_rate=1 * pq.kHz), or pick the signal out of its Segment."
        )
        raise TypeError(
            f"Expected a neo.AnalogSignal, but got {type(candidate).__name__}. {remedy}"
        )


def find_placement(signal: Any, coordinates: Any = None) -> Placement:
    """Place a signal or ChannelView by the given coordinates, or else by those it carries."""
    if isinstance(signal, neo.ChannelView):
        return _place_view(signal, coordinates)
    require_signal(signal)
    found = _look_up(signal) if coordinates is None else _interpret(coordinates, signal)
    direction = found.depth_direction or signal.annotations.get("depth_direction")
    if found.positions is None:
        return Placement(depth_direction=direction)
    if found.columns is None:
        _check_count(found.positions, signal.shape)
    if found.positions.shape[1] == 1 and coordinates is not None:
        direction = None
    return Placement(found.positions, found.columns, direction)


def require_positions(placement: Placement, signal: Any) -> pq.Quantity:
    """Give the placement's positions, or say how to provide them."""
    if placement.positions is None:
        raise ValueError(
            f"The signal has no coordinates for its {signal.shape[1]} channels. Pass them, as in "
            f"coordinates=np.arange({signal.shape[1]}) * 100 * pq.um, or attach them with "
            "with_coordinates or read_lfp(geometry=...)."
        )
    return placement.positions


def _for_every_channel(placement: Placement, signal: Any) -> pq.Quantity:
    positions = require_positions(placement, signal)
    if placement.columns is None:
        return positions
    missing = np.setdiff1d(np.arange(signal.shape[1]), placement.columns)
    if len(missing):
        raise ValueError(
            f"Channels {missing.tolist()} have no coordinates. Give them one, or slice the "
            "signal to the channels that have."
        )
    return positions[np.argsort(placement.columns)]


def _check_count(positions: pq.Quantity, shape: tuple[int, ...]) -> None:
    if len(positions) != shape[1]:
        remedy = (
            f"The signal has {shape[0]} samples, so it looks transposed: time must be its "
            "first axis."
            if len(positions) == shape[0]
            else "Give one position for each channel."
        )
        raise ValueError(f"Got {len(positions)} coordinates for {shape[1]} channels. {remedy}")


def _place_view(view: Any, coordinates: Any) -> Placement:
    require_signal(view.obj)
    index = np.arange(view.obj.shape[1])[view.index]
    direction = view.annotations.get("depth_direction")
    direction = direction or view.obj.annotations.get("depth_direction")
    own = _annotated_positions(view) if coordinates is None else None
    if own is None and coordinates is not None and not _is_wiring(coordinates):
        own = as_positions(coordinates)
        direction = direction if own.shape[1] > 1 else None
    if own is not None and len(own) != len(index) and len(own) == view.obj.shape[1]:
        own = own[index]
    if own is not None:
        _check_count(own, view.shape)
        return Placement(own, index, direction)
    whole = find_placement(view.obj, coordinates)
    if whole.positions is None:
        return Placement(None, index, direction)
    placed = list(range(view.obj.shape[1]) if whole.columns is None else whole.columns)
    if missing := sorted(set(index.tolist()) - set(placed)):
        raise ValueError(f"Channels {missing} of the view have no coordinates. Give them one.")
    rows = [placed.index(column) for column in index]
    return Placement(whole.positions[rows], index, whole.depth_direction or direction)


def _is_wiring(coordinates: Any) -> bool:
    marks = ("contact_positions", "probes", "positions_for")
    is_probe_or_geometry = any(hasattr(coordinates, mark) for mark in marks)
    return is_probe_or_geometry or isinstance(
        coordinates, (ChannelIndex, neo.Group, neo.ChannelView)
    )


def _interpret(coordinates: Any, signal: Any) -> Placement:
    if not _is_wiring(coordinates):
        return Placement(as_positions(coordinates))
    if hasattr(coordinates, "positions_for"):
        return Placement(coordinates.positions_for(signal), None, coordinates.depth_direction)
    if isinstance(coordinates, (ChannelIndex, neo.Group, neo.ChannelView)):
        placement = _from_container(coordinates, signal)
        if placement.positions is None:
            raise ValueError(
                f"The {type(coordinates).__name__} holds no coordinates. Give it some, or pass "
                "a Quantity of positions."
            )
        return placement
    return _from_probe(coordinates, signal.shape[1])


def _look_up(signal: Any) -> Placement:
    positions = _annotated_positions(signal)
    if positions is not None:
        return Placement(positions)
    own_index = getattr(signal, "channel_index", None)
    if own_index is not None and own_index.coordinates is not None:
        return _from_container(own_index, signal)
    found = [_from_container(holder, signal) for holder in _holders(signal)]
    found = [placement for placement in found if placement.positions is not None]
    if len(found) > 1:
        raise ValueError(
            f"{len(found)} groups of channels hold this signal with coordinates of their own. "
            "Pass the one that you mean, as the input or as coordinates."
        )
    return found[0] if found else Placement()


def _holders(signal: Any) -> list[Any]:
    block = getattr(getattr(signal, "segment", None), "block", None)
    if block is None:
        return []
    groups = list(block.groups)
    for group in groups:
        groups.extend(group.groups)
    return [
        holder
        for holder in (*getattr(block, "channel_indexes", ()), *groups)
        if any(held is signal for held in holder.analogsignals)
        or any(view.obj is signal for view in getattr(holder, "channelviews", ()))
    ]


def _annotated_positions(carrier: Any) -> pq.Quantity | None:
    columns = getattr(carrier, "array_annotations", {})
    for names in (("depth",), ("x", "y", "z"), ("coordinates",), _CONVERTED_COLUMNS):
        present = [name for name in names if name in columns]
        if present:
            values = [_with_unit(columns[name], carrier) for name in present]
            label = f"The array annotation {', '.join(present)}"
            parts = [as_positions(value, label) for value in values]
            stacked = np.hstack([part.rescale(parts[0].units).magnitude for part in parts])
            return pq.Quantity(stacked, parts[0].dimensionality)
    coordinates = carrier.annotations.get("coordinates")
    return None if coordinates is None else as_positions(coordinates)


def _with_unit(column: Any, carrier: Any) -> Any:
    units = carrier.annotations.get("coordinate_units")
    lost_its_unit = np.size(column) == 1 and not isinstance(column, pq.Quantity)
    return pq.Quantity(column, units) if lost_its_unit and units else column


def _from_container(container: Any, signal: Any) -> Placement:
    if isinstance(container, neo.Group):
        views = [view for view in container.channelviews if view.obj is signal]
        if len(views) == 1 and _annotated_positions(views[0]) is not None:
            return _from_container(views[0], signal)
        positions = _annotated_positions(container)
        index = views[0].index if len(views) == 1 else None
    else:
        given = getattr(container, "coordinates", None)
        positions = _annotated_positions(container) if given is None else as_positions(given)
        index = container.index
    columns = None if index is None else indexed_columns(index, signal.shape[1])
    if positions is not None and columns is not None:
        if len(positions) == signal.shape[1] != len(columns):
            positions = positions[columns]
        _check_count(positions, (signal.shape[0], len(columns)))
    return Placement(positions, columns, container.annotations.get("depth_direction"))


def indexed_columns(index: Any, n_channels: int) -> np.ndarray | None:
    """Read a container's index as columns of its signal; None means all, in order."""
    columns = np.atleast_1d(np.asarray(index))
    if columns.dtype == object or not columns.size:
        return None
    columns = np.flatnonzero(columns) if columns.dtype == bool else columns.astype(int)
    if columns.max() >= n_channels or columns.min() < -n_channels:
        # Neo 0.9's readers index each stream by its channels' numbers in the whole file.
        if len(columns) == n_channels and (np.diff(columns) > 0).all():
            return None
        raise ValueError(
            f"The index names channels up to {columns.max()}, but the signal has {n_channels}. "
            "Index its columns from 0."
        )
    columns = columns % n_channels
    return None if np.array_equal(columns, np.arange(n_channels)) else columns


def _from_probe(probe: Any, n_channels: int) -> Placement:
    parts = getattr(probe, "probes", [probe])
    if len(parts) != 1:
        raise ValueError(
            f"The ProbeGroup holds {len(parts)} probes. Pass one of them, with its channels."
        )
    probe = parts[0]
    if probe.device_channel_indices is None:
        raise ValueError(
            "The Probe is not wired to channels. Call probe.set_device_channel_indices(...), "
            "with np.arange(n) if the contacts are in channel order."
        )
    channels = np.asarray(probe.device_channel_indices)
    wired = np.flatnonzero(channels >= 0)
    wired = wired[np.argsort(channels[wired])]
    if not np.array_equal(channels[wired], np.arange(n_channels)):
        unwired = np.setdiff1d(np.arange(n_channels), channels).tolist()
        raise ValueError(
            f"The Probe wires {len(wired)} contacts and the signal has {n_channels} channels"
            + (f"; channels {unwired} have no contact" if unwired else "")
            + ". Wire each channel, counted from 0, to exactly one contact."
        )
    positions = pq.Quantity(np.array(probe.contact_positions[wired], dtype=float), probe.si_units)
    spans = np.ptp(positions.magnitude, axis=0)
    runs_along_y = positions.shape[1] == 2 and spans[1] > spans[0]
    return Placement(positions, None, "decreasing" if runs_along_y else None)

"""Finding the positions of a signal's channels, and putting them on a signal."""

import contextlib
import copy
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.dataobject import ArrayDict

from neo_csd.adapters.placement.wiring import (
    CONVERTED_COLUMNS,
    ChannelIndex,
    Placement,
    annotated_positions,
    channel_names,
    check_count,
    chosen_columns,
    from_container,
    in_index_order,
    is_wiring,
    wire,
)
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.problem import checked_direction
from neo_csd.estimators.problem.units import unit_name

POSITION_ANNOTATIONS = ("coordinates", "coordinate_units", "x_coords", "y_coords", "z_coords")
POSITION_COLUMNS = ("depth", "x", "y", "z", "coordinates", *CONVERTED_COLUMNS)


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
        A proxy stays lazy; a ChannelView gives its channels in memory.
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
    placement = find_placement(signal, coordinates)
    if isinstance(signal, neo.ChannelView):
        positions, columns = require_positions(placement, signal), placement.columns
        signal = result = _resolve(signal)
    else:
        positions, columns = _for_every_channel(placement, signal), None
        result = signal.copy() if is_loaded(signal) else copy.copy(signal)
    names = placement.names_of(columns, len(positions))
    labels = {} if names is None else {"channel_names": np.array(names)}
    labels.update(copy.deepcopy(dict(signal.array_annotations)))
    result.annotations = copy.deepcopy(signal.annotations)
    result.array_annotations = ArrayDict(signal.shape[1])
    result.array_annotations.update(labels)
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
    link_channel_index(signal, positions)


def link_channel_index(signal: Any, positions: pq.Quantity) -> None:
    """Give a signal that was just made a ChannelIndex of its own, where Neo still has them."""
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
    if coordinates is None:
        found = _look_up(signal)
    elif is_wiring(coordinates):
        found = wire(coordinates, signal)
    else:
        found = Placement(as_positions(coordinates))
    if found.positions is not None and found.columns is None:
        check_count(found.positions, signal.shape)
    return _completed(found, signal, is_given=coordinates is not None)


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


def _completed(found: Placement, signal: Any, *, is_given: bool) -> Placement:
    """Add the direction and the names that the signal itself carries."""
    direction = found.depth_direction or signal.annotations.get("depth_direction")
    if is_given and found.positions is not None and found.positions.shape[1] == 1:
        direction = None
    names, own_index = found.names, getattr(signal, "channel_index", None)
    if names is None and own_index is not None:
        # An index that does not fit the signal matters only when it is asked for positions.
        with contextlib.suppress(ValueError):
            names = channel_names(own_index, signal)
    return replace(found, depth_direction=direction, names=names)


def _resolve(view: Any) -> neo.AnalogSignal:
    whole = view.obj[:] if is_loaded(view.obj) else view.obj.load()
    if ChannelIndex:
        # Neo would slice this too, and fail where it indexes only some of the channels.
        whole.channel_index = None
    return whole[:, view.index]


def _place_view(view: Any, coordinates: Any) -> Placement:
    signal = view.obj
    require_signal(signal)
    index = chosen_columns(view, signal)
    index = np.arange(signal.shape[1]) if index is None else index
    is_given = coordinates is not None
    if is_given and not is_wiring(coordinates):
        found = Placement(in_index_order(as_positions(coordinates), index, signal), index)
    elif is_given and not _holds_view(coordinates, view):
        found = wire(coordinates, signal, index)
    elif (own := annotated_positions(view)) is not None:
        direction = coordinates.annotations.get("depth_direction") if is_given else None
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
    direction = view.annotations.get("depth_direction") or found.depth_direction
    found = Placement(positions, index, direction, channel_names(view, signal) or found.names)
    return _completed(found, signal, is_given=is_given)


def _holds_view(holder: Any, view: Any) -> bool:
    return any(held is view for held in getattr(holder, "channelviews", ()))


def _look_up(signal: Any, view: Any = None) -> Placement:
    positions = annotated_positions(signal)
    if positions is not None:
        return Placement(positions)
    own_index = getattr(signal, "channel_index", None)
    if own_index is not None and (found := from_container(own_index, signal)).positions is not None:
        return found
    holders = _holders(signal)
    for candidates in ([holder for holder in holders if _holds_view(holder, view)], holders):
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


def _holders(signal: Any) -> list[Any]:
    block = getattr(getattr(signal, "segment", None), "block", None)
    if block is None:
        return []
    groups = list(block.groups)
    for group in groups:
        groups.extend(child for child in group.groups if not any(child is g for g in groups))
    return [
        holder
        for holder in (*getattr(block, "channel_indexes", ()), *groups)
        if any(held is signal for held in holder.analogsignals)
        or any(view.obj is signal for view in getattr(holder, "channelviews", ()))
    ]

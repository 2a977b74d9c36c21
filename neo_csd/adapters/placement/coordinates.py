"""Reading the positions of a signal's channels, and putting them on a signal."""

import copy

import neo
import numpy as np
import quantities as pq
from neo.core.dataobject import ArrayDict

from neo_csd.adapters.placement.direction import annotate_direction
from neo_csd.adapters.placement.finding import POSITION_ANNOTATIONS, POSITION_COLUMNS
from neo_csd.adapters.placement.wiring import Placement, find_placement, require_positions
from neo_csd.adapters.types import ChannelIndex, Coordinates, Signal, is_loaded
from neo_csd.estimators.problem.units import unit_name


def get_coordinates(signal: Signal) -> pq.Quantity:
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


def with_coordinates(
    signal: Signal, coordinates: Coordinates, *, depth_direction: str | None = None
) -> Signal:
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
    result.annotations.pop("positions_per_shank", None)
    place(result, positions, depth_direction or placement.depth_direction)
    return result


def place(signal: Signal, positions: pq.Quantity, depth_direction: str | None) -> None:
    """Annotate a signal that was just made with its positions, in place of any others."""
    for name in POSITION_COLUMNS:
        signal.array_annotations.pop(name, None)
    for name in POSITION_ANNOTATIONS:
        signal.annotations.pop(name, None)
    names = ("depth",) if positions.shape[1] == 1 else ("x", "y", "z")
    for name, column in zip(names, positions.magnitude.T, strict=False):
        signal.array_annotations[name] = pq.Quantity(column.copy(), positions.dimensionality)
    # Neo and NIX both strip the unit from the array annotations of a single channel.
    signal.annotations["coordinate_units"] = unit_name(positions)
    annotate_direction(signal, positions, depth_direction)
    link_channel_index(signal, positions)


def link_channel_index(signal: Signal, positions: pq.Quantity) -> None:
    """Give a signal that was just made a ChannelIndex of its own, where Neo still has them."""
    if ChannelIndex:
        index = np.arange(len(positions))
        signal.channel_index = ChannelIndex(index=index, coordinates=positions.copy())
        signal.channel_index.analogsignals.append(signal)


def _for_every_channel(placement: Placement, signal: Signal) -> pq.Quantity:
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


def _resolve(view: neo.ChannelView) -> neo.AnalogSignal:
    whole = view.obj[:] if is_loaded(view.obj) else view.obj.load()
    if ChannelIndex:
        # Neo would slice this too, and fail where it indexes only some of the channels.
        whole.channel_index = None
    return whole[:, view.index]

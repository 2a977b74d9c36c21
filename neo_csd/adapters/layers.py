"""Named layers on a signal, and where along the probe its channels lie."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import quantities as pq
from neo.core.dataobject import ArrayDict

from neo_csd.adapters.types import Signal, is_loaded, require_signal
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import factor, micrometres, to_si

# Plain numbers and words, which every file format keeps.
_BOUNDARIES, _NAMES = "layer_boundaries_um", "layer_names"


class HasLayers(Protocol):
    """A result that offers layers, as that of `analysis.find_layers` does."""

    @property
    def layers(self) -> Layers: ...


def with_layers(signal: Signal | Sequence[Signal], layers: Layers | HasLayers) -> Any:
    """Copy a signal and name the layers along its probe.

    The layers pass from an LFP to its CSD and into files. Plots draw them, and tables of sinks
    and clusters name them.

    Parameters
    ----------
    signal : AnalogSignal, proxy, or a list of them
        An LFP or a CSD. A proxy stays lazy.
    layers : Layers, or the result of `analysis.find_layers`
        Boundaries in the signal's own depths or positions along the probe, and a name for each
        layer.

    Returns
    -------
    AnalogSignal, proxy, or a list of them
        With the annotations ``layer_boundaries_um`` and ``layer_names``.

    Examples
    --------
    >>> import neo_csd
    >>> layers = Layers([450, 750] * pq.um, ["L2/3", "L4", "L5"])
    >>> csd = neo_csd.estimate_csd(with_layers(neo_csd.io.read_rat_recording(), layers))
    >>> min(neo_csd.analysis.find_sinks(csd), key=lambda sink: sink.peak).layer
    'L4'
    """
    layers = getattr(layers, "layers", layers)
    if not (isinstance(layers, Layers) and layers.are_named):
        raise TypeError(
            "with_layers takes named layers, as in Layers([350, 500] * pq.um, ['L2/3', 'L4', "
            "'L5']), or the result of find_layers. Layers of conductivity go in conductivity=."
        )
    if isinstance(signal, list | tuple):
        return [with_layers(each, layers) for each in signal]
    source: Any = signal
    require_signal(source)
    result = source.copy() if is_loaded(source) else copy.copy(source)
    result.annotations = copy.deepcopy(source.annotations)
    result.array_annotations = ArrayDict(source.shape[1])
    result.array_annotations.update(copy.deepcopy(dict(source.array_annotations)))
    annotate_layers(result, layers)
    return result


def annotate_layers(signal: Signal, layers: Layers | None) -> None:
    """Put layers on a signal that was just made, in place of any others."""
    for name in (_BOUNDARIES, _NAMES):
        signal.annotations.pop(name, None)
    if layers is not None:
        boundaries = micrometres(to_si(layers.boundaries, "boundaries", "length"))
        signal.annotations[_BOUNDARIES] = boundaries.magnitude.tolist()
        signal.annotations[_NAMES] = list(layers.values)


def layers_of(signal: Signal) -> Layers | None:
    """Give a signal's layers, with boundaries in µm, or None if it has none."""
    if _BOUNDARIES not in signal.annotations:
        return None
    boundaries = np.array(signal.annotations[_BOUNDARIES], dtype=float)
    return Layers(boundaries * pq.um, [str(name) for name in signal.annotations[_NAMES]])


def layer_names(signal: Signal, positions: pq.Quantity) -> list[str | None]:
    """Name the layer of each of a signal's positions; None where it has no layers."""
    layers = layers_of(signal)
    if layers is None:
        return [None] * len(positions)
    along = micrometres(along_probe(positions)).magnitude
    return [layers.values[n] for n in np.searchsorted(layers.boundaries.magnitude, along, "right")]


def along_probe(positions: pq.Quantity) -> np.ndarray:
    """Give positions along a laminar probe, or else along the last axis that varies, in metres."""
    places = positions.magnitude * factor(positions, pq.m)
    varying = np.flatnonzero(np.ptp(places, axis=0) > 1e-9)
    if len(varying) > 1 and (layout := Layout.of(positions)).model == "laminar":
        return np.asarray(layout.local[:, 0])
    return np.asarray(places[:, varying[-1] if len(varying) else -1])

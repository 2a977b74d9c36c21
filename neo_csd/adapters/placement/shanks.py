"""One laminar signal for each shank of a probe."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import quantities as pq
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import KDTree

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.types import Coordinates, Signal, Signals
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import factor

# Neighbouring columns of one shank are nearer than this, in metres, and shanks are further apart.
_WIDEST_GAP = 99e-6
_FEWEST_CONTACTS = 3
_REMEDY = "Say which shank each channel is on, as in lfp.array_annotate(shank=names)."


def split_shanks(lfp: Signals, coordinates: Coordinates | None = None) -> dict[str, Any]:
    """Give each shank of a probe as a signal of its own.

    The array annotation ``shank`` says which channels belong together. Without it, shanks are the
    parallel lines of contacts that lie 100 µm or more apart, named "0", "1" and so on by position.
    Each keeps its coordinates, direction of depth, annotations and order of channels.

    Parameters
    ----------
    lfp : AnalogSignal, proxy, or trials
        A proxy stays lazy.
    coordinates : Quantity, ChannelIndex, Group or Probe, optional

    Returns
    -------
    dict
        A signal for each shank's name or, for trials, a list of them.

    Examples
    --------
    >>> import neo_csd
    >>> sites = [(x, y) for x in (0, 250) for y in range(0, 400, 50)] * pq.um
    >>> lfp = neo_csd.as_lfp(np.zeros((10, 16)), sites, units="uV", sampling_rate=1 * pq.kHz)
    >>> {name: shank.shape for name, shank in split_shanks(lfp).items()}
    {'0': (10, 8), '1': (10, 8)}
    """
    recordings, many = open_recordings(lfp, coordinates, voltage=False, placed=False)
    first = recordings[0]
    names = np.asarray(first.array_annotations.get("shank", [])).astype(str)
    if len(set(names)) < 2 and first.positions is not None:
        found = _by_geometry(first.positions, first.depth_direction).astype(str)
        names = names if len(names) and len(set(found)) == 1 else found
    if not len(names):
        raise ValueError(f"The signal has neither coordinates nor shanks. {_REMEDY}")
    shanks = {}
    for name in sorted(set(names.tolist()), key=lambda name: (len(name), name)):
        parts = [_shank(each, np.flatnonzero(names == name), name) for each in recordings]
        shanks[name] = parts if many else parts[0]
    return shanks


def _by_geometry(positions: pq.Quantity, depth_direction: str | None) -> np.ndarray:
    """Number each contact's shank, by the direction along which contacts lie closest."""
    if _is_laminar(positions):
        return np.zeros(len(positions), dtype=int)
    places = positions.magnitude * factor(positions, pq.m)
    candidates = []
    for direction in _directions(places):
        across = places - np.outer(places @ direction, direction)
        numbers = fclusterdata(across, _WIDEST_GAP, "distance")
        shanks = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
        if all(len(on) >= _FEWEST_CONTACTS and _is_laminar(positions[on]) for on in shanks):
            pitch = np.median([np.ptp(places[on] @ direction) / (len(on) - 1) for on in shanks])
            shanks.sort(key=lambda on: tuple(across[on].mean(axis=0).round(6)))
            candidates.append((round(pitch, 7), shanks))
    if not candidates:
        raise ValueError(f"The contacts do not lie on parallel shanks. {_REMEDY}")
    least, shanks = min(candidates, key=lambda candidate: candidate[0])
    rivals = {tuple(other[0]) for pitch, other in candidates if pitch == least}
    if len(rivals) > 1 and depth_direction is None:
        raise ValueError(f"On this even grid, rows and columns could both be shanks. {_REMEDY}")
    numbers = np.empty(len(places), dtype=int)
    for number, on in enumerate(shanks):
        numbers[on] = number
    return numbers


def _directions(places: np.ndarray) -> list[np.ndarray]:
    """Give the axes, last first as depth is, and the line through the nearest two contacts."""
    distances, neighbours = KDTree(places).query(places, k=2)
    nearest, directions = distances[:, 1].argmin(), list(np.eye(places.shape[1])[::-1])
    if (distance := distances[nearest, 1]) > 0:
        slanted = (places[neighbours[nearest, 1]] - places[nearest]) / distance
        directions += [slanted] * bool(np.abs(slanted).max() < 0.999)
    return directions


def _is_laminar(positions: pq.Quantity) -> bool:
    return len(positions) < 2 or Layout.of(positions).model == "laminar"


@dataclass(frozen=True, eq=False)
class _Channels:
    recording: Recording

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return self.recording.read(start, stop)[:, channels]


def _shank(whole: Recording, channels: np.ndarray, name: str) -> Signal:
    columns = channels if whole.columns is None else whole.columns[channels]
    part = replace(whole, columns=columns)
    values = np.empty((0, len(columns)), whole.signal.dtype) if whole.is_lazy else part.read()
    signal = bare_signal(values, whole, whole.units)
    signal.name = f"{signal.name}, shank {name}" if signal.name else f"shank {name}"
    signal.array_annotations.update(part.array_annotations)
    if whole.names is not None:
        signal.array_annotate(channel_names=np.array(whole.names)[channels])
    if whole.positions is not None:
        place(signal, whole.positions[channels], whole.depth_direction)
    if not whole.is_lazy:
        return signal
    if isinstance(whole.signal, LazySignal):
        # Its own selection reads and filters only these channels.
        part = Recording(whole.signal.select(channels=columns))
    return LazySignal(_Channels(part), whole.n_samples, signal)

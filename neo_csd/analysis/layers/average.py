"""The average over animals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.layers import along_probe, annotate_layers, layer_names, layers_of
from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.adapters.recording import Recording, open_recording, same_positions
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Signal, is_signal
from neo_csd.analysis.evoked.windows import Trials
from neo_csd.analysis.layers.alignment import align_depths
from neo_csd.analysis.tables import Columns, Tabular
from neo_csd.analysis.wave.registration import average_profiles
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.units import CSD_UNIT, factor, micrometres, si_factor
from neo_csd.estimators.wave.profiles import Profile


@dataclass(frozen=True, eq=False, repr=False)
class CsdAverage(Tabular):
    """The mean of several CSDs. Its table has a row for each depth, at the time of its peak.

    Attributes
    ----------
    mean : AnalogSignal
        At each point, over the CSDs that reach it. Layers that all share lie at their mean depths.
    standard_error : AnalogSignal
        Of that mean; NaN where fewer than two CSDs reach.
    count : ndarray of int
        How many CSDs reach each point.
    csds : list of AnalogSignal
        Those that were averaged.
    """

    mean: neo.AnalogSignal
    standard_error: neo.AnalogSignal
    count: np.ndarray
    csds: list[Signal]

    def summary(self) -> str:
        return (
            f"The mean of {len(self.csds)} CSDs at {len(self.count)} points, "
            f"{(self.count == len(self.csds)).sum()} of which all of them reach."
        )

    def columns(self) -> Columns:
        positions = get_coordinates(self.mean)
        peaks = np.nan_to_num(np.abs(self.mean.magnitude)).argmax(axis=0), np.arange(len(positions))
        layers = layer_names(self.mean, positions)
        return {
            "depth_um": micrometres(along_probe(positions)).magnitude.tolist(),
            **({} if layers[0] is None else {"layer": layers}),
            "count": self.count.tolist(),
            "peak_time_ms": self.mean.times.rescale(pq.ms).magnitude[peaks[0]].round(9).tolist(),
            "peak_uA_per_mm3": self.mean.magnitude[peaks].tolist(),
            "standard_error_uA_per_mm3": self.standard_error.magnitude[peaks].tolist(),
        }


def grand_average(
    profiles: Sequence[Signal] | Sequence[Profile],
    landmarks: Sequence[pq.Quantity] | None = None,
    *,
    transform: str | None = None,
    stiffness: float | Sequence[float] | None = None,
) -> Any:
    """Average the CSDs of several animals, or register and average their wave profiles.

    Parameters
    ----------
    profiles : list of AnalogSignal, or list of (x, z, values)
        CSDs with the same times and depths, as from `align_depths`; each counts once. Or wave
        profiles, which are averaged on the grid of the first.
    landmarks : list of Quantity, optional
        For CSDs, as in `align_depths`, which then runs first. For each wave profile, the (n, 2)
        positions of the same features in the same order: each is warped onto their mean positions.
        Without them, each profile is moved linearly onto the first.
    transform : {"shift", "translation", "stretch"}, optional
        For wave profiles without landmarks: see `register_linear`.
    stiffness : float, optional
        For wave profiles with landmarks: see `register_landmarks`.

    Returns
    -------
    CsdAverage, or GrandAverage for wave profiles

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording(), method="delta")
    >>> average = grand_average([csd, csd * 3])
    >>> print(average.mean.min().round(1), average.count[0])
    -66.5 uA/mm**3 2
    >>> x, z, values = neo_csd.simulate.random_wave_profile(seed=0)
    >>> average = grand_average([(x, z, values), (x + 0.2 * pq.mm, z, 3 * values)])
    >>> round(float(average.profile[2].max() / values.max()), 3)
    2.0
    """
    if is_signal(profiles):
        raise TypeError("A grand average needs a list of two or more CSDs, but got one signal.")
    if isinstance(profiles, Mapping):
        raise TypeError("A grand average needs a list, but got a dict. Give list(csds.values()).")
    members: list[Any] = list(profiles)
    if not any(map(is_signal, members)):
        return average_profiles(members, landmarks, transform, stiffness)
    if transform is not None or stiffness is not None:
        raise ValueError("transform and stiffness are for wave profiles. Leave them out.")
    if len(members) < 2:
        raise ValueError("A grand average needs two or more CSDs, but got 1.")
    return _of_csds(members if landmarks is None else align_depths(members, landmarks=landmarks))


def _of_csds(csds: list[Signal]) -> CsdAverage:
    recordings = [open_recording(csd, voltage=False) for csd in csds]
    first = recordings[0]
    for number, recording in enumerate(recordings):
        si_factor(recording.units, f"Signal {number}", "csd")
        if not same_positions(recording.positions, first.positions) or (
            np.asarray(first.positions).shape[1] > 1
            and recording.depth_direction != first.depth_direction
        ):
            raise ValueError(
                f"CSD {number} has other depths than CSD 0, so adding them would misalign them. "
                "Put them on one axis with align_depths first."
            )
    trials = Trials.already_cut(recordings)
    values = trials.stack().astype(float) * factor(first.units, CSD_UNIT)
    counts = (~np.isnan(values)).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / counts
        error = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (counts * (counts - 1)))
    shifts = [each.signal.annotations.get("depth_shift") for each in recordings]
    parameters = {
        "n_signals": len(csds),
        "files": [each.signal.file_origin for each in recordings],
        "depth_shifts": None if any(shift is None for shift in shifts) else shifts,
    }
    signals = []
    for name, result in (("grand average", mean), ("standard error", error)):
        step = {**parameters, "statistic": name}
        signal = derived_signal(
            result, first, "grand_average", step, units=CSD_UNIT, t_start=trials.t_start
        )
        signal.name, signal.file_origin = name, None
        for key in first.signal.annotations.keys() & signal.annotations.keys():
            if key != "csd_provenance" and not _is_shared(key, recordings):
                del signal.annotations[key]
        annotate_layers(signal, _mean_layers(recordings))
        signal.array_annotate(count=counts.max(axis=0))
        signals.append(signal)
    return CsdAverage(signals[0], signals[1], counts.max(axis=0), csds)


def _is_shared(annotation: str, recordings: list[Recording]) -> bool:
    texts = {repr(each.signal.annotations.get(annotation)) for each in recordings}
    return len(texts) == 1 or annotation == "coordinate_units"


def _mean_layers(recordings: list[Recording]) -> Layers | None:
    found = [layers for each in recordings if (layers := layers_of(each.signal)) is not None]
    if len(found) < len(recordings) or len({layers.values for layers in found}) > 1:
        return None
    boundaries = np.mean([layers.boundaries.magnitude for layers in found], axis=0)
    return Layers(boundaries * pq.um, found[0].values)

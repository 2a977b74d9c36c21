"""The result of a comparison between conditions."""

from dataclasses import dataclass, field

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.layers import layer_names
from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.analysis.evoked.clusters import ClusterTest
from neo_csd.analysis.tables import Columns, Tabular, position_names
from neo_csd.estimators.operator import Operator

ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Cluster:
    """Neighbours in space and time at which the difference passes the threshold with one sign.

    Attributes
    ----------
    p_value
        The share of labellings whose largest cluster is at least as large.
    mass
        The sum of t over the cluster.
    start, stop
        Its first and last time, in ms.
    extent
        Its least and greatest position, in µm: shape (2, coordinate columns).
    peak, peak_time, position, layer
        The largest difference in it, in µA/mm³, and when and where that lies.
    mask
        Which (time, point) values of the difference belong to it.
    """

    p_value: float
    mass: float
    start: pq.Quantity
    stop: pq.Quantity
    extent: pq.Quantity
    peak: pq.Quantity
    peak_time: pq.Quantity
    position: pq.Quantity
    layer: str | None
    _labels: np.ndarray = field(repr=False)
    _number: int = field(repr=False)

    @property
    def mask(self) -> np.ndarray:
        return np.asarray(self._labels == self._number)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """The outcome of `compare_conditions`. It prints as the table of its clusters.

    Attributes
    ----------
    means
        The mean CSD of each condition, by name.
    difference
        The first condition's CSD minus the second's, or minus its own baseline.
    t
        The test statistic, shaped like the difference; NaN where nothing was tested.
    clusters
        All of them, the largest first. `significant` holds those with p ≤ 0.05.
    counts
        How many trials or animals each condition has.
    operator
        The one that made every CSD; None if CSDs were given.
    """

    means: dict[str, neo.AnalogSignal]
    difference: neo.AnalogSignal
    t: np.ndarray
    clusters: list[Cluster]
    counts: dict[str, int]
    operator: Operator | None

    @property
    def significant(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.p_value <= ALPHA]

    def summary(self) -> str:
        sides = [f"{name} (n = {count})" for name, count in self.counts.items()]
        return (
            f"{' minus '.join([*sides, 'its baseline'][:2])}: {len(self.significant)} of "
            f"{len(self.clusters)} clusters with p <= {ALPHA}."
        )

    def columns(self) -> Columns:
        def each(name: str, index: int | tuple[int, ...] = ()) -> list[float]:
            return [float(np.asarray(getattr(cluster, name))[index]) for cluster in self.clusters]

        columns: Columns = {"p_value": each("p_value"), "t_sum": each("mass")}
        columns |= {"start_ms": each("start"), "stop_ms": each("stop")}
        count = get_coordinates(self.difference).shape[1]
        for axis, name in enumerate(position_names(count)):
            columns[f"{name}_from_um"] = each("extent", (0, axis))
            columns[f"{name}_to_um"] = each("extent", (1, axis))
            columns[f"peak_{name}_um"] = each("position", axis)
        if any(cluster.layer is not None for cluster in self.clusters):
            columns["layer"] = [cluster.layer for cluster in self.clusters]
        return columns | {"peak_time_ms": each("peak_time"), "peak_uA_per_mm3": each("peak")}


def describe_clusters(
    test: ClusterTest, tested: slice, difference: neo.AnalogSignal
) -> list[Cluster]:
    labels, values = np.zeros(difference.shape, dtype=int), difference.magnitude
    labels[tested] = test.labels
    positions = get_coordinates(difference).rescale(pq.um).round(9)
    layers, times = layer_names(difference, positions), difference.times.rescale(pq.ms).round(9)
    times, places = times.magnitude, positions.magnitude
    by_cluster = np.argsort(labels, axis=None, kind="stable")
    parts = np.split(by_cluster, np.cumsum(np.bincount(labels.ravel()))[:-1])[1:]
    clusters = []
    for index, part in enumerate(parts):
        samples, points = np.unravel_index(part, labels.shape)
        peak = np.abs(values[samples, points]).argmax()
        clusters.append(
            Cluster(
                float(test.p_values[index]),
                float(test.masses[index]),
                pq.Quantity(times[samples.min()], pq.ms),
                pq.Quantity(times[samples.max()], pq.ms),
                pq.Quantity([places[points].min(axis=0), places[points].max(axis=0)], pq.um),
                pq.Quantity(values[samples[peak], points[peak]], difference.dimensionality),
                pq.Quantity(times[samples[peak]], pq.ms),
                pq.Quantity(places[points[peak]].copy(), pq.um),
                layers[points[peak]],
                labels,
                index + 1,
            )
        )
    return clusters

"""What was found of the input layer."""

from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.analysis.tables import Columns, Tabular
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.layers import Layers

_THICKNESS = 200.0 * pq.um
_WIDEST_AGREEMENT = 150.0 * pq.um


@dataclass(frozen=True, eq=False)
class LayerEvidence:
    """What one route to the input layer found.

    Attributes
    ----------
    note
        The evidence in words, or why there is none.
    depth, interval
        In µm, the interval at 95 %; None if nothing was found.
    """

    note: str
    depth: pq.Quantity | None = None
    interval: pq.Quantity | None = None


@dataclass(frozen=True, eq=False, repr=False)
class LayerEstimate(Tabular):
    """The outcome of `find_layers`. Where coordinates are not depths, "depth" is along the probe.

    Attributes
    ----------
    input_layer, interval
        From the earliest sink or, failing that, from the motif; None if neither was found.
    evoked, spectral
        The evidence of the earliest sink, and of the spectrolaminar motif.
    agree
        Whether the two lie within 150 µm or their intervals overlap; None without both.
    layers
        Three layers for `with_layers`; `as_layers` takes another thickness than 200 µm.
    csd, operator, onset
        The CSD in which the sink was sought, what made it, and when the sink stood out.
    power
        Depths, and the relative power of alpha-beta and of gamma there.
    positions, depth_direction, provenance
        The contacts, and the record of this step.
    """

    evoked: LayerEvidence
    spectral: LayerEvidence
    csd: neo.AnalogSignal | None
    operator: Operator | None
    onset: pq.Quantity | None
    power: tuple[pq.Quantity, np.ndarray, np.ndarray] | None
    positions: pq.Quantity
    depth_direction: str | None
    provenance: dict[str, Any]

    @property
    def input_layer(self) -> pq.Quantity | None:
        return self._best.depth

    @property
    def interval(self) -> pq.Quantity | None:
        return self._best.interval

    @property
    def agree(self) -> bool | None:
        one, other = self.evoked, self.spectral
        if one.depth is None or one.interval is None or other.interval is None:
            return None
        overlap = one.interval[0] <= other.interval[1] and other.interval[0] <= one.interval[1]
        return bool(overlap or abs(one.depth - other.depth) <= _WIDEST_AGREEMENT)

    @property
    def layers(self) -> Layers:
        return self.as_layers()

    def as_layers(self, thickness: pq.Quantity = _THICKNESS) -> Layers:
        """Centre a layer of an assumed `thickness` on the depth found, which does not tell it."""
        if self.input_layer is None:
            raise ValueError(f"{self.summary()} Give boundaries from histology as neo_csd.Layers.")
        names = {
            "increasing": ["superficial", "input", "deep"],
            "decreasing": ["deep", "input", "superficial"],
        }.get(self.depth_direction or "", ["before input", "input", "after input"])
        return Layers([self.input_layer - thickness / 2, self.input_layer + thickness / 2], names)

    def summary(self) -> str:
        if self.input_layer is None or self.interval is None:
            return (
                f"No input layer was found. Earliest sink: {self.evoked.note}. "
                f"Spectrolaminar motif: {self.spectral.note}."
            )
        low, high = self.interval.magnitude
        route = "earliest sink" if self._best is self.evoked else "spectrolaminar motif"
        text = (
            f"The input layer is at {float(self.input_layer):.0f} um ({low:.0f} to {high:.0f}), "
            f"by the {route}."
        )
        if self.agree is None or self.spectral.depth is None:
            other = self.spectral if self._best is self.evoked else self.evoked
            outcome = "was not tried" if other.note.startswith("not sought") else "did not find it"
            return f"{text} The other route {outcome}."
        verdict = "agrees" if self.agree else "disagrees"
        return f"{text} The spectrolaminar motif {verdict}: {float(self.spectral.depth):.0f} um."

    def columns(self) -> Columns:
        routes = (self.evoked, self.spectral)
        found = np.array(
            [
                [np.nan] * 3 if route.interval is None else np.r_[route.depth, route.interval]
                for route in routes
            ]
        )
        return {
            "route": ["earliest sink", "spectrolaminar motif"],
            **dict(zip(("depth_um", "low_um", "high_um"), found.T.tolist(), strict=True)),
            "note": [route.note for route in routes],
        }

    @property
    def _best(self) -> LayerEvidence:
        return self.spectral if self.evoked.depth is None else self.evoked

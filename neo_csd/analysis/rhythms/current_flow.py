"""Total transmembrane current flow: the rectified CSD, integrated over depth."""

from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import make_operator
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs
from neo_csd.estimators.problem.layout import Layout

FLOW_UNIT = pq.uA / pq.mm**2


class CurrentFlow:
    """One laminar CSD operator for the live channels of some epochs, and the depth integral.

    Channels that the operator excludes are taken out of the epochs, so they sway no phase.
    """

    def __init__(
        self,
        epochs: Epochs,
        trials: Signals,
        coordinates: Coordinates | None,
        method: str,
        parameters: dict[str, Any],
    ) -> None:
        layout = Layout.of(epochs.first.positions, parameters.get("model"))
        if layout.model != "laminar":
            raise ValueError(
                f"current flow is integrated along a laminar probe, but these contacts are "
                f"{layout.model}; pick the channels of one shank, or give model='laminar'"
            )
        if method == "auto":
            # What stands below the noise of single trials is just what averaging is to reveal.
            parameters = {"denoise": False, **parameters}
        self.operator = make_operator(trials, coordinates, method, **parameters)
        epochs.leave_out(self.operator.excluded)
        unit_inputs = epochs.widen(np.eye(len(epochs.live)))
        self.matrix = self.operator.apply_to_array(unit_inputs, epochs.units)
        points = self.operator.points.rescale(pq.mm).magnitude
        points = points.reshape(len(points), -1)
        if len(points) < 2:
            raise ValueError("the CSD has one point, so no extent in depth; give more contacts")
        self._shares = np.gradient(np.linalg.norm(points - points[0], axis=1))

    def csd(self, potentials: np.ndarray) -> np.ndarray:
        """The CSD in µA/mm³ of real or complex values whose last axis is the live channels."""
        return potentials @ self.matrix

    def of_waveform(self, csd: np.ndarray) -> np.ndarray:
        """The mean flow in µA/mm² of a CSD whose last axes are time and points."""
        return np.abs(csd).mean(axis=-2) @ self._shares

    def shares_of_trials(self, potentials: np.ndarray, order: np.ndarray) -> np.ndarray:
        """What each (time, channel) trial adds to the flow of the average, to first order.

        Rectifying would turn noise into flow, so the signs come from the trials earlier in `order`.
        With signs from all other trials, the shares' errors would be correlated.
        """
        shares, total = np.empty(len(order)), self.csd(potentials[order[0]])
        for trial in order[1:]:
            csd = self.csd(potentials[trial])
            shares[trial] = (np.sign(total) * csd).mean(axis=0) @ self._shares
            total += csd
        shares[order[0]] = shares[order[1:]].mean()
        return shares

    def of_sinusoid(self, amplitudes: np.ndarray) -> np.ndarray:
        """The flow in µA/mm², averaged over a cycle, of complex CSD amplitudes."""
        return 2 / np.pi * np.abs(amplitudes) @ self._shares

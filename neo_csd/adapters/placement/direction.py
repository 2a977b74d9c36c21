"""The direction of depth: whether the coordinate along a probe grows into the brain.

It is never guessed. One column of positions is depth, and needs no direction.
"""

import numpy as np
import quantities as pq

from neo_csd.adapters.types import Container, Signal
from neo_csd.estimators.problem.problem import checked_direction

_ANNOTATION = "depth_direction"


def annotated_direction(*carriers: Signal | Container) -> str | None:
    """Give the direction of the first signal or container that states one."""
    return next(filter(None, (carrier.annotations.get(_ANNOTATION) for carrier in carriers)), None)


def probe_direction(positions: pq.Quantity) -> str | None:
    """Give the direction of a probeinterface Probe, whose y grows from the tip upward."""
    spans = np.ptp(positions.magnitude, axis=0)
    return "decreasing" if len(spans) == 2 and spans[1] > spans[0] else None


def direction_for(positions: pq.Quantity | None, direction: str | None) -> str | None:
    """Carry a direction over to other positions, unless they are depths."""
    return None if positions is not None and positions.shape[1] == 1 else direction


def annotate_direction(signal: Signal, positions: pq.Quantity, direction: str | None) -> None:
    """State the direction on a signal that was just made, in place of any other."""
    signal.annotations.pop(_ANNOTATION, None)
    if direction is not None:
        signal.annotations[_ANNOTATION] = checked_direction(direction, positions)

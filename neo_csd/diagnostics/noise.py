"""How noise at the contacts spreads into the estimate."""

from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.diagnostics.forward import require_operator
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.units import CSD_UNIT, to_si

_MICROVOLT = 1 * pq.uV


@dataclass(frozen=True, eq=False)
class NoisePropagation:
    """The CSD that noise at the contacts causes.

    Attributes
    ----------
    operator : Operator
    maps : Quantity, shape (channels, points)
        The CSD made by one SD of noise on each channel alone.
    deviation : Quantity, shape (points,)
        The SD of the CSD under independent noise on all channels.
    """

    operator: Operator
    maps: pq.Quantity
    deviation: pq.Quantity


def noise_propagation(operator: Operator, noise: pq.Quantity = _MICROVOLT) -> NoisePropagation:
    """Give the CSD that noise on each contact causes, and their combined SD.

    Parameters
    ----------
    operator : Operator
    noise : Quantity, default 1 µV
        The noise's SD: one value, or one for each channel.

    Returns
    -------
    NoisePropagation

    Examples
    --------
    >>> from neo_csd.estimators import standard_csd
    >>> operator = standard_csd([0.1, 0.2, 0.3] * pq.mm, ends="drop")
    >>> print(noise_propagation(operator, 10 * pq.uV).maps.T.round(6))
    [[-0.3  0.6 -0.3]] uA/mm**3
    """
    require_operator(operator)
    millivolts = to_si(noise, "noise", "voltage").ravel() * 1e3
    if len(millivolts) not in (1, len(operator.contacts)) or (millivolts < 0).any():
        raise ValueError(
            f"noise must be one SD, or one for each of the {len(operator.contacts)} channels, "
            f"and not negative; got {noise}."
        )
    maps = (operator.matrix.magnitude * millivolts).T
    return NoisePropagation(operator, maps * CSD_UNIT, np.linalg.norm(maps, axis=0) * CSD_UNIT)

"""Tissue in layers along a laminar probe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.units import as_quantity, to_si


@dataclass(frozen=True, eq=False, init=False)
class Layers:
    """Depths at which the tissue changes, and what lies above, between and below them.

    Parameters
    ----------
    boundaries : Quantity, shape (n,)
        Increasing depths; where the coordinates are not depths, positions along the probe.
    values : Quantity or sequence of str, n + 1 of them
        Conductivities for ``conductivity=``, or names for `with_layers`. The first lies before
        the first boundary.

    Examples
    --------
    >>> import quantities as pq
    >>> Layers([350, 500] * pq.um, ["L2/3", "L4", "L5"]).values
    ('L2/3', 'L4', 'L5')
    """

    boundaries: pq.Quantity
    values: pq.Quantity | tuple[str, ...]

    def __init__(self, boundaries: pq.Quantity, values: pq.Quantity | Sequence[str]) -> None:
        depths = as_quantity(boundaries, "boundaries", "length").reshape(-1)
        if not len(depths) or (np.diff(to_si(depths, "boundaries", "length")) <= 0).any():
            raise ValueError(f"boundaries must be one or more increasing depths, but got {depths}.")
        depths.flags.writeable = False
        is_listed = isinstance(values, list | tuple) or np.ndim(values) == 1
        if is_listed and all(isinstance(value, str) for value in values):
            within = tuple(map(str, values))
        else:
            conductivities = as_quantity(values, "values, unless they are names,", "conductivity")
            conductivities = conductivities.reshape(-1)
            to_si(conductivities, "The conductivity of a layer", "conductivity", positive=True)
            conductivities.flags.writeable = False
            within = conductivities
        if len(within) != len(depths) + 1:
            raise ValueError(
                f"{len(depths)} boundaries make {len(depths) + 1} layers, but got {len(within)} "
                "values. Give one for each layer, with those before the first boundary and after "
                "the last."
            )
        object.__setattr__(self, "boundaries", depths)
        object.__setattr__(self, "values", within)

    @property
    def are_named(self) -> bool:
        """Whether the values are names, and not conductivities."""
        return isinstance(self.values, tuple)

"""Delta-source inverse CSD."""

import numpy as np
import quantities as pq

from neo_csd.estimators.inverse import invert_by_rows
from neo_csd.estimators.operator import Operator, build_operator
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.tissue import take_column
from neo_csd.estimators.standard import interpolate_rows
from neo_csd.physics.forward.bases import cell_edges


def delta_icsd(
    coordinates: pq.Quantity,
    *,
    model: str | None = None,
    conductivity: pq.Quantity | Layers | None = None,
    top_conductivity: pq.Quantity | None = None,
    surface: pq.Quantity | None = None,
    diameter: pq.Quantity | None = None,
    lateral_profile: str | None = None,
    offset: pq.Quantity | None = None,
    points: pq.Quantity | None = None,
    resolution: pq.Quantity | None = None,
    smoothing: pq.Quantity | str | None = None,
    bad_channels: BadChannels | None = None,
    reference: str | None = None,
    depth_direction: str | None = None,
) -> Operator:
    """Build the inverse of the potentials of a thin sheet of current at each row of contacts.

    On the axis of a disc of radius R, a sheet at the distance d gives (√(d² + R²) − d) / 2σ for
    each unit of planar density (Pettersen et al. 2006, Eq. 8). That density is divided by the
    row's share of depth to give a volume density. The probe must be laminar.

    Parameters
    ----------
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    points, resolution : Quantity, optional
        Interpolate the estimate by cubic spline; by default there is one point a row.
    **others : optional
        As for `neo_csd.estimate_csd`; None means the default.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import numpy as np, quantities as pq
    >>> delta_icsd(np.arange(1, 24) * 100 * pq.um, bad_channels=[7])
    <Operator delta: 22 of 23 contacts to 22 points>
    """
    problem = Problem.of(
        coordinates,
        model=model,
        conductivity=conductivity,
        top_conductivity=top_conductivity,
        surface=surface,
        diameter=diameter,
        lateral_profile=lateral_profile,
        offset=offset,
        points=points,
        resolution=resolution,
        smoothing=smoothing,
        bad_channels=bad_channels,
        reference=reference,
        depth_direction=depth_direction,
    )
    if not problem.is_laminar:
        raise ValueError(
            f'method="delta" needs a laminar probe, and the model is {problem.layout.model}. '
            'Use method="kcsd", or "step" or "spline" on a regular grid.'
        )
    filter_ = problem.take_smoothing()
    column, offsets = take_column(problem)
    rows, row = problem.rows
    shares = np.diff(np.clip(cell_edges(rows), *column.tissue))
    forward = column.sheet_potentials(rows[row], offsets, rows) * shares
    weights = filter_.of_nodes(
        rows, invert_by_rows(problem, forward, problem.take_unknown_reference())
    )
    return build_operator(problem, "delta", *interpolate_rows(problem, rows, weights, "delta"))

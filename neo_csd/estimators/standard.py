"""Standard CSD: the second derivative of the potential."""

import numpy as np
import quantities as pq

from neo_csd.estimators.operator import Operator, build_operator
from neo_csd.estimators.problem.grids import contact_points, require_lattice
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.points import require_within, take_points
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.tissue import take_conductivity, take_principal_frame, take_strata
from neo_csd.physics.forward.bases import interpolating_basis
from neo_csd.physics.forward.differences import row_means, second_difference
from neo_csd.physics.forward.lattices import Lattice
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.forward.sources import SeparableSources


def standard_csd(
    coordinates: pq.Quantity,
    *,
    model: str | None = None,
    conductivity: pq.Quantity | Layers | None = None,
    points: pq.Quantity | None = None,
    resolution: pq.Quantity | None = None,
    smoothing: pq.Quantity | str | None = None,
    bad_channels: BadChannels | None = None,
    reference: str | None = None,
    depth_direction: str | None = None,
    ends: str | None = None,
) -> Operator:
    """Build the operator C = −σ ∇²φ from three-point differences.

    It takes the activity to be uniform across the probe, so it underestimates a narrow column.
    Contacts at one depth are averaged. In two and three dimensions it needs a regular grid.
    With a conductivity in `Layers` it is C = −(σφ′)′.

    Parameters
    ----------
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    ends : {"vaknin", "drop"}, optional
        Take the potential to stay constant beyond the end contacts (the default), or give no
        estimate there. A three-point `smoothing` then drops one more at each end.
    points, resolution : Quantity, optional
        Interpolate the estimate by cubic spline; by default there is one point a row.
    model, conductivity, smoothing, bad_channels, reference, depth_direction : optional
        As for `neo_csd.estimate_csd`; None means the default.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import numpy as np, quantities as pq
    >>> depths = np.arange(5) * 0.1 * pq.mm
    >>> parabola = depths.magnitude**2 * pq.mV
    >>> print(standard_csd(depths, ends="drop").apply(parabola).round(6))
    [-0.6 -0.6 -0.6] uA/mm**3
    """
    problem = Problem.of(
        coordinates,
        model=model,
        conductivity=conductivity,
        points=points,
        resolution=resolution,
        smoothing=smoothing,
        bad_channels=bad_channels,
        reference=reference,
        depth_direction=depth_direction,
        ends=ends,
    )
    filter_ = problem.take_smoothing()
    problem.take_unknown_reference()
    drops_ends = problem.settings.take_word("ends") == "drop"
    n_dropped = drops_ends * (2 if filter_.weights else 1)
    problem.refuse_unused("standard", later=("conductivity", "points", "resolution"))
    build = _along_probe if problem.is_laminar else _on_grid
    return build_operator(problem, "standard", *build(problem, filter_, n_dropped))


def interpolate_rows(
    problem: Problem, rows: np.ndarray, weights: np.ndarray, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """Move weights that estimate at the rows to the requested points, if there are any."""
    points = take_points(problem, rows[:, None])
    if points is None:
        return rows[:, None], weights
    within = require_within(points, rows[:, None], method)
    if len(rows) == 1:
        return points, np.repeat(weights, len(points), axis=0)
    return points, interpolating_basis(rows)(within[:, 0]) @ weights


def _along_probe(
    problem: Problem, smoothing: Smoothing, n_dropped: int
) -> tuple[np.ndarray, np.ndarray]:
    problem.warn_of_crowded_rows()
    rows, row = problem.rows
    strata = take_strata(problem)
    between = take_conductivity(problem)[2] if strata is None else strata.mean_conductivities(rows)
    weights = -second_difference(rows, between)[:, row] * row_means(row)
    kept, weights = _trim_and_smooth(rows, weights, smoothing, n_dropped)
    return interpolate_rows(problem, kept, weights, "standard")


def _on_grid(
    problem: Problem, smoothing: Smoothing, n_dropped: int
) -> tuple[np.ndarray, np.ndarray]:
    conductivity, frame = take_principal_frame(problem)
    lattice = require_lattice(problem, frame, "standard")
    weights = lattice.fill(-lattice.laplacian(conductivity)).reshape(*lattice.shape, -1)
    axes = []
    for number, axis in enumerate(lattice.axes):
        moved = np.moveaxis(weights, number, 0)
        kept, flat = _trim_and_smooth(axis, moved.reshape(len(axis), -1), smoothing, n_dropped)
        weights = np.moveaxis(flat.reshape(len(kept), *moved.shape[1:]), 0, number)
        axes.append(kept)
    weights = weights.reshape(-1, len(problem.used))
    indices = lattice.indices - n_dropped
    inner = Lattice(axes, indices[((indices >= 0) & (indices < list(map(len, axes)))).all(axis=1)])
    points = take_points(problem, inner.positions @ frame)
    if points is None:
        return contact_points(inner) @ frame, weights[np.sort(inner.nodes)]
    if min(inner.shape) < 2:
        raise ValueError('Too few contacts are left to interpolate between. Use ends="vaknin".')
    within = require_within(points @ frame.T, inner.positions, "standard")
    splines = SeparableSources([interpolating_basis(axis) for axis in axes])
    return points, splines.density(within, Smoothing(), problem.pitch) @ weights


def _trim_and_smooth(
    nodes: np.ndarray, weights: np.ndarray, smoothing: Smoothing, n_dropped: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(nodes) <= 2 * n_dropped:
        raise ValueError(
            f'Too few contacts: ends="drop" leaves nothing of {len(nodes)} rows. Use "vaknin".'
        )
    if n_dropped:
        weights = np.pad(weights[1:-1], ((1, 1), (0, 0)))
    kept = slice(n_dropped, len(nodes) - n_dropped)
    return nodes[kept], smoothing.of_nodes(nodes, weights)[kept]

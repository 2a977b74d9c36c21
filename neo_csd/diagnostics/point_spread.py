"""How an operator blurs the true CSD."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.diagnostics.forward import check_tissue_names, require_operator, tissue_problem
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.tissue import take_column, take_medium
from neo_csd.estimators.problem.units import micrometres
from neo_csd.physics.forward.bases import step_basis
from neo_csd.physics.forward.sources import BallSources

_UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}


@dataclass(frozen=True, eq=False)
class Resolution:
    """The estimate of a unit CSD in the cell round each point.

    Attributes
    ----------
    operator : Operator
    matrix : ndarray, shape (points, points)
        Column j is the estimate of a source at point j: its point spread.
    width : Quantity, shape (points,)
        The full width of each point spread at half its peak. In a plane or volume, the diameter
        of a disc or ball as large as the region above half the peak.
    """

    operator: Operator
    matrix: np.ndarray
    width: pq.Quantity


def resolution(operator: Operator, **tissue: Any) -> Resolution:
    """Give the resolution matrix of an operator, and the width of its point spread.

    A denoised operator passes only the patterns of the data that it was fitted on, so its spread
    is wide. To judge the probe itself, make the operator with ``denoise=False``.

    Parameters
    ----------
    operator : Operator
        With points on a grid.
    **tissue
        The true `diameter`, `thickness` and so on, where they differ from what the operator
        assumes. For the standard method the truth has the default sizes.

    Returns
    -------
    Resolution

    Examples
    --------
    >>> from neo_csd.estimators import step_icsd
    >>> print(resolution(step_icsd(np.arange(1, 9) * 100 * pq.um)).width[3].round(3))
    100.0 um
    """
    require_operator(operator)
    check_tissue_names(tissue)
    count = len(operator.points)
    require_memory(24 * count**2, "The resolution matrix", "Use a coarser resolution.")
    if count < 2:
        raise ValueError("The operator has one point. Make it with a grid of points.")
    problem = tissue_problem(operator, **tissue)
    points = problem.layout.to_local(operator.points)
    if problem.is_laminar:
        column, offsets = take_column(problem)
        (forward,) = column.potentials(problem.local[:, 0], offsets, [step_basis(points[:, 0])])
    else:
        medium, frame = take_medium(problem)
        axes = PointGrid.of(operator.points).lattice.axes
        if len(axes) != points.shape[1]:
            raise ValueError(
                "The operator's points must fill its plane or volume. Leave out points."
            )
        cell = np.prod([np.diff(axis).mean() for axis in axes])
        radius = (cell / _UNIT_BALL[len(axes)]) ** (1 / len(axes))
        forward = BallSources(medium, points @ frame.T, radius).potentials(problem.local @ frame.T)
    problem.settings.refuse_unused(f"The {problem.layout.model} model")
    matrix = np.linalg.multi_dot([*operator.factors, forward])
    excess = matrix - matrix.max(axis=0) / 2
    if problem.is_laminar:
        higher, lower = np.maximum(excess[:-1], excess[1:]), np.minimum(excess[:-1], excess[1:])
        width = np.diff(points[:, 0]) @ np.clip(higher / np.maximum(higher - lower, 1e-300), 0, 1)
    else:
        width = 2 * radius * (excess >= 0).sum(axis=0) ** (1 / len(axes))
    return Resolution(operator, matrix, micrometres(width))

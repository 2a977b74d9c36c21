"""Inverse CSD: assume a shape of the sources, and invert their potentials."""

from collections.abc import Callable
from functools import partial

import numpy as np

from neo_csd.estimators.operator import Operator, build_operator
from neo_csd.estimators.problem.grids import contact_points, require_lattice
from neo_csd.estimators.problem.points import take_grid, take_points
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.tissue import take_column, take_medium
from neo_csd.estimators.problem.units import micrometres
from neo_csd.physics.forward.bases import Basis, spline_basis, step_basis
from neo_csd.physics.forward.differences import inverse, row_centres
from neo_csd.physics.forward.sources import SeparableSources
from neo_csd.warning import warn

_BASES: dict[str, Callable[..., Basis]] = {"step": step_basis, "spline": spline_basis}


def continuous_icsd(problem: Problem, method: str) -> Operator:
    """Build step or spline iCSD, along a probe or on a grid."""
    smoothing = problem.take_smoothing()
    unknown_reference = problem.take_unknown_reference()
    later = ("points", "resolution", "source_spacing")
    points = take_grid(problem) if method == "spline" else take_points(problem)
    if problem.is_laminar:
        column, offsets = take_column(problem)
        problem.refuse_unused(method, later=later)
        frame, default_points = np.eye(1), problem.rows[0][:, None]
        (nodes,) = _take_nodes(problem, [problem.rows[0]], len(problem.rows[0]))
        sources = SeparableSources([_BASES[method](nodes)], column.tissue)
        (forward,) = column.potentials(
            problem.rows[0][problem.rows[1]],
            offsets,
            sources.bases,
            radius_steps=nodes if method == "step" else None,
        )
    else:
        medium, frame = take_medium(problem)
        problem.refuse_unused(method, later=later)
        lattice = require_lattice(problem, frame, method)
        default_points = contact_points(lattice) @ frame
        axes = _take_nodes(problem, lattice.axes, len(problem.used))
        sources = SeparableSources([_BASES[method](axis, repeat_ends=True) for axis in axes])
        forward = medium.separable_potentials(problem.local @ frame.T, sources.bases)
    if points is None:
        points = default_points
    _warn_beyond(points @ frame.T, sources, method)
    density = sources.density(points @ frame.T, smoothing, problem.pitch)
    if problem.is_laminar:
        weights = invert_by_rows(problem, forward, unknown_reference, density)
        return build_operator(problem, method, points, weights)
    to_sources = inverse(forward, ignore_constant=unknown_reference)
    _require_determined(forward, to_sources, method)
    return build_operator(problem, method, points, density @ to_sources)


def invert_by_rows(
    problem: Problem,
    forward: np.ndarray,
    unknown_reference: bool,
    density: np.ndarray | None = None,
) -> np.ndarray:
    """Invert the potentials of laminar sources, after reducing each row of contacts to one."""
    rows, row = problem.rows
    problem.warn_of_crowded_rows()
    invert = partial(inverse, ignore_constant=unknown_reference, density=density)
    if len(rows) == len(row):
        return invert(forward[np.argsort(row)])[:, row]
    shares = row_centres(row, problem.layout.across[problem.used, 0])
    by_row = (np.arange(len(rows))[:, None] == row) * shares
    return np.asarray(invert(by_row @ forward)[:, row] * shares)


def _take_nodes(problem: Problem, axes: list[np.ndarray], n_potentials: int) -> list[np.ndarray]:
    """Place the sources on the contacts' own grid or, where it has too many, on a coarser one."""
    settings = problem.settings
    counts = np.array([len(axis) for axis in axes])
    extents = np.array([axis[-1] - axis[0] for axis in axes])
    if settings.is_given("source_spacing"):
        wanted = (
            np.maximum(np.round(extents / settings.take_length("source_spacing") + 1e-6), 1) + 1
        )
        if (wanted > counts).any() or wanted.prod() > n_potentials:
            raise ValueError(
                f"source_spacing={settings.values['source_spacing']} makes {wanted.prod():.0f} "
                f"sources, more than these {n_potentials} rows or contacts can determine. "
                'Give a wider spacing, or use method="kcsd".'
            )
        counts = wanted.astype(int)
    elif counts.prod() == n_potentials:
        settings.take("source_spacing")
        return axes
    else:
        while counts.prod() > n_potentials and counts.max() > 2:
            counts = np.maximum(counts - 1, 2)
        settings.take("source_spacing", micrometres((extents / (counts - 1)).max()))
    return [np.linspace(axis[0], axis[-1], n) for axis, n in zip(axes, counts, strict=True)]


def _require_determined(forward: np.ndarray, weights: np.ndarray, method: str) -> None:
    has_too_few = forward.shape[0] < forward.shape[1]
    if has_too_few or np.abs(forward).max() * np.abs(weights).max() > 1e7:
        raise ValueError(
            f'The contacts leave some sources of method="{method}" undetermined. Give a wider '
            'source_spacing, or use method="kcsd".'
        )


def _warn_beyond(points: np.ndarray, sources: SeparableSources, method: str) -> None:
    ends = np.array([basis.breaks[[0, -1]] for basis in sources.bases])
    if np.maximum(ends[:, 0] - points, points - ends[:, 1]).max() > 1e-8:
        warn(
            f'Some points lie beyond the sources of method="{method}". The CSD is zero there by '
            "assumption, not by measurement."
        )

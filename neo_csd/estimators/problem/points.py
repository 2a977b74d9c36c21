"""Where the CSD is estimated."""

import numpy as np

from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import micrometres
from neo_csd.physics.forward.frames import grid_points

MOST_WEIGHTS = 2**27

_DEFAULT_POINTS = {1: 256, 2: 4096, 3: 4096}
_POINTS_PER_PITCH = (4, 3, 2, *(0.8**power for power in range(80)))


def take_points(problem: Problem, span: np.ndarray | None = None) -> np.ndarray | None:
    """Take `points` or `resolution` as local positions; None if neither is given.

    A grid covers the positions `span`, by default the used contacts.
    """
    settings = problem.settings
    if settings.is_given("points") and settings.is_given("resolution"):
        raise ValueError("Got both points and resolution. Give one of them.")
    if settings.is_given("resolution"):
        spacing = settings.take_length("resolution")
        lower, upper = _bounds(problem, span)
        counts = np.floor((upper - lower) / spacing + 1e-6) + 1
        check_size(counts.prod(), problem)
        return grid_points([a + spacing * np.arange(n) for a, n in zip(lower, counts, strict=True)])
    if not settings.is_given("points"):
        return None
    points = settings.values["points"] = as_positions(settings.take("points"), "points")
    check_size(len(points), problem)
    local = problem.local_points(points)
    return np.sort(local, axis=0) if problem.is_laminar else local


def take_grid(problem: Problem) -> np.ndarray:
    """Take `points` or `resolution`, or else lay an even grid over the used contacts."""
    given = take_points(problem)
    if given is not None:
        return given
    lower, upper = _bounds(problem, None)
    pitches = (upper - lower) / problem.pitch
    budget = max(_DEFAULT_POINTS[len(lower)], 1.25 * len(problem.used))
    for density in _POINTS_PER_PITCH:
        counts = np.maximum(np.rint(pitches * density + 1e-6), 1).astype(int) + 1
        if counts.astype(float).prod() <= budget:
            break
    problem.settings.take("resolution", micrometres(((upper - lower) / (counts - 1)).max()))
    return grid_points([np.linspace(*ends) for ends in zip(lower, upper, counts, strict=True)])


def require_within(points: np.ndarray, nodes: np.ndarray, method: str) -> np.ndarray:
    """Refuse to extrapolate a method that knows the CSD only at its nodes."""
    lower, upper = nodes.min(axis=0), nodes.max(axis=0)
    beyond = np.maximum(lower - points, points - upper).max()
    if beyond > 1e-8:
        raise ValueError(
            f'points reach {beyond * 1e6:.4g} µm beyond the contacts at which method="{method}" '
            'has an estimate. Keep them within these contacts, or use method="kcsd".'
        )
    return np.asarray(np.clip(points, lower, upper))


def _bounds(problem: Problem, span: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if span is None:
        span = problem.rows[0][:, None] if problem.is_laminar else problem.local
    return span.min(axis=0), span.max(axis=0)


def check_size(n_points: float, problem: Problem) -> None:
    """Refuse more points than an operator can hold."""
    most = MOST_WEIGHTS // max(len(problem.used), 128)
    if n_points > most:
        raise ValueError(
            f"Asked for {n_points:,.0f} points, and the limit for {len(problem.used):,} contacts "
            f"is {most:,}. Give a coarser resolution or fewer points."
        )

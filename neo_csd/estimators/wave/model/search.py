"""The search for a wave's velocity, half-width and passage, and for its prior."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize

from neo_csd.estimators.wave.model.intervals import interval, residual_inflation, valley_floor
from neo_csd.estimators.wave.model.inverse import Candidate, WaveProblem
from neo_csd.estimators.wave.model.landscape import (
    PRIOR,
    VELOCITY,
    WAVE,
    Landscape,
    SearchSpace,
    reflect,
)

_CHI_SQUARED_95 = 3.84
_CLEARLY_BETTER = 20.0
_MOST_MOVES = 3
_MOST_THREADS = 4

Report = Callable[[float], None]


@dataclass(frozen=True)
class SearchResult:
    """The best candidate, scores over velocities by half-widths, and a 95 % interval for each."""

    best: Candidate
    axes: list[np.ndarray]
    scores: np.ndarray
    intervals: list[tuple[float, float]]


def search_wave(problem: WaveProblem, space: SearchSpace, report: Report) -> SearchResult:
    """Find the best wave, then map the scores around it. `report` is told the share done."""
    landscape = Landscape(problem, space)
    point = _find_minimum(landscape, _between(report, 0, 0.2))
    report(0.4)

    for _ in range(_MOST_MOVES if space.movable else 0):
        if not (shift := _passage_shift(landscape, point)):
            break
        space = replace(space, time=space.time + shift)
        landscape = Landscape(problem, space)
        point = _find_minimum(landscape, _between(report, 0.4, 0.4))

    result = _survey(landscape, point, _between(report, 0.5, 0.75))
    if landscape.searched and landscape.lowest[0] < landscape.score(point) - _inflation(
        landscape, point
    ):
        # The map has shown a better valley than the one that it was drawn around.
        point = _descend(landscape, landscape.lowest[1])
        result = _survey(landscape, point, _between(report, 0.8, 0.9))
        if landscape.lowest[0] < landscape.score(point) - _inflation(landscape, point):
            best = landscape.candidate(_descend(landscape, landscape.lowest[1]))
            result = replace(result, best=best)
    report(1.0)
    best = result.best
    intervals = zip(result.intervals, (best.velocity, best.half_width), strict=True)
    return replace(
        result, intervals=[(min(low, at), max(high, at)) for (low, high), at in intervals]
    )


def _find_minimum(landscape: Landscape, report: Report) -> np.ndarray:
    """Score a coarse grid of waves, and descend from the best."""
    axes = _coarse_axes(landscape)
    scores = _score_grid(landscape, axes, landscape.first_guess, report)
    row, column = np.unravel_index(scores.argmin(), scores.shape)
    return _descend(landscape, landscape.first_guess(np.array([axes[0][row], axes[1][column]])))


def _coarse_axes(landscape: Landscape) -> list[np.ndarray]:
    axes = []
    for (low, high), step in zip(landscape.limits, (landscape.velocity_step, 0.6), strict=True):
        count = int(np.clip(np.ceil((high - low) / step) + 1, 5, 60)) if high > low else 1
        axes.append(np.linspace(low, high, count))
    return axes


def _score_grid(
    landscape: Landscape,
    axes: list[np.ndarray],
    with_prior: Callable[[np.ndarray], np.ndarray],
    report: Report,
) -> np.ndarray:
    points = [
        [with_prior(np.array([velocity, width])) for width in axes[1]] for velocity in axes[0]
    ]
    rows = [[landscape.candidate(point) for point in row] for row in points]
    with _threads() as pool:
        for done, _ in enumerate(pool.map(landscape.problem.score_in_turn, rows), start=1):
            report(done / len(rows))
    return np.array([[landscape.score(point) for point in row] for row in points])


def _descend(landscape: Landscape, point: np.ndarray) -> np.ndarray:
    """Improve the wave and the prior in turn."""
    # The wave comes first: a prior chosen for a wrong wave is rough, to absorb the misfit.
    wave = landscape.searched
    if wave:
        point = _minimise(landscape, point, wave, tolerance=0.03)
    if landscape.space.smooth:
        point = _minimise(landscape, point, PRIOR, tolerance=0.15)
    if landscape.space.smooth and wave:
        point = _minimise(landscape, point, wave, tolerance=0.01)
        point = _minimise(landscape, point, PRIOR, tolerance=0.15, reach=0.4)
        point = _minimise(landscape, point, wave, tolerance=0.01, reach=0.3)
    return point


def _minimise(
    landscape: Landscape, point: np.ndarray, free: list[int], tolerance: float, reach: float = 1.0
) -> np.ndarray:
    """Move the `free` numbers of a point downhill."""

    def placed(values: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[free] = values
        moved[:2] = reflect(moved[:2], landscape.limits)
        return moved

    start = point[free]
    simplex = np.vstack([start, start + np.diag(reach * landscape.steps(point)[free])])
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": 0.3, "maxfev": 55}
    found = minimize(
        lambda x: landscape.score(placed(x)), start, method="Nelder-Mead", options=options
    )
    return placed(found.x)


def _passage_shift(landscape: Landscape, point: np.ndarray) -> float:
    """Return the least move of the wave in time that fits about as well as any move does."""
    best = landscape.candidate(point)
    shifts = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 10 * landscape.length / best.velocity
    tolerance = _CLEARLY_BETTER * _inflation(landscape, point)
    moved = (replace(best, passage_time=landscape.space.time + shift) for shift in shifts)
    scores = np.array([landscape.problem.score(candidate) for candidate in moved])
    return float(shifts[np.argmax(scores <= scores.min() + tolerance)])


def _inflation(landscape: Landscape, point: np.ndarray) -> float:
    """Return the rise of the score that counts as one unit of χ², given correlated residuals."""
    problem, best = landscape.problem, landscape.candidate(point)
    return residual_inflation(problem.residuals(best, problem.solve(best)[0]))


def _survey(landscape: Landscape, point: np.ndarray, report: Report) -> SearchResult:
    """Map the scores around a minimum, and read an interval for each parameter off the map."""
    space, best = landscape.space, landscape.candidate(point)
    if not landscape.searched:
        known = [np.array([best.velocity]), np.array([best.half_width])]
        scores = np.array([[landscape.score(point)]])
        return SearchResult(best, known, scores, [space.velocity, space.half_width])
    inflation = _inflation(landscape, point)
    rise = _CHI_SQUARED_95 * inflation
    axes = _fine_axes(landscape, point, inflation)
    scores = _score_grid(landscape, axes, lambda wave: np.r_[wave, point[2:]], report)
    profiles = [scores, scores.T]
    floors = [valley_floor(profiles[axis], axes[1 - axis]) for axis in WAVE]
    sides = [(axis, step) for axis in WAVE for step in (-1, 1)] if space.smooth else []
    branches = [Landscape(landscape.problem.branch(), space) for _ in sides]

    def widened(branch: Landscape, side: tuple[int, int]) -> np.ndarray:
        axis, step = side
        return _widened(branch, point, axis, step, axes, profiles[axis], floors[axis], rise)

    with _threads() as pool:
        for (axis, _), floor in zip(sides, list(pool.map(widened, branches, sides)), strict=True):
            floors[axis] = np.minimum(floors[axis], floor)
    landscape.lowest = min((each.lowest for each in (landscape, *branches)), key=itemgetter(0))
    intervals = []
    for axis, floor in enumerate(floors):
        low, high = landscape.value(axis, interval(axes[axis], floor, rise))
        if axis == VELOCITY and space.lead and axis in landscape.searched:
            slack = np.exp(_slack(landscape, point, inflation))
            low = min(low, max(best.velocity / slack, space.velocity[0]))
            high = max(high, min(best.velocity * slack, space.velocity[1]))
        intervals.append((float(low), float(high)))
    return SearchResult(best, [landscape.value(n, axes[n]) for n in WAVE], scores, intervals)


def _fine_axes(landscape: Landscape, point: np.ndarray, inflation: float) -> list[np.ndarray]:
    """Add points to the coarse axes that resolve the minimum, however sharp it is."""
    axes = _coarse_axes(landscape)
    for axis, spread in zip(landscape.searched, _spreads(landscape, point, inflation), strict=True):
        near = point[axis] + spread * np.array([-3.5, -2, -1, 0, 1, 2, 3.5])
        near = np.unique(np.clip(near, *landscape.limits[axis]))
        apart = np.abs(axes[axis][:, None] - near).min(axis=1) > spread / 4
        apart[[0, -1]] = True
        axes[axis] = np.union1d(axes[axis][apart], near)
    return axes


def _spreads(landscape: Landscape, point: np.ndarray, inflation: float) -> np.ndarray:
    """Return rough SDs of the searched logarithms, from the curvature of the score."""
    lowest = landscape.score(point)

    def rise(step: np.ndarray) -> float:
        return (landscape.score(point + step) + landscape.score(point - step)) / 2 - lowest

    steps = 0.03 * np.eye(len(point))[landscape.searched]
    for step in steps:
        for _ in range(3):
            step *= np.clip(np.sqrt(2 * inflation / max(rise(step), 1e-9)), 0.02, 2.0)
    curvature = np.diag([max(rise(step), 1e-9) for step in steps])
    correlation = 0.0
    if len(steps) == 2:
        cross = (rise(steps[0] + steps[1]) - rise(steps[0] - steps[1])) / 4
        correlation = min(abs(cross) / np.sqrt(curvature.diagonal().prod()), 0.97)
    variances = inflation / curvature.diagonal() / (1 - correlation**2)
    return np.clip(steps.sum(axis=1) * np.sqrt(variances), 1e-5, 0.2)


def _widened(
    landscape: Landscape,
    point: np.ndarray,
    axis: int,
    step: int,
    axes: list[np.ndarray],
    scores: np.ndarray,
    floor: np.ndarray,
    rise: float,
) -> np.ndarray:
    """Lower the `floor`, the least score at each value of one parameter, on one side.

    The grid holds the prior fixed, which would make an interval too narrow. So the prior is
    chosen afresh past the end of the interval, for as long as that widens it.
    """
    floor = floor.copy()
    free = [other for other in landscape.searched if other != axis] + PRIOR
    end = np.flatnonzero(floor <= floor.min() + rise)[::step][-1]
    for row in np.arange(len(floor))[end::step][1:]:
        point = point.copy()
        point[[axis, 1 - axis]] = axes[axis][row], axes[1 - axis][scores[row].argmin()]
        point = _minimise(landscape, point, free, tolerance=0.15, reach=0.5)
        floor[row] = min(floor[row], landscape.score(point))
        if floor[row] > floor.min() + rise:
            break
    return floor


def _slack(landscape: Landscape, point: np.ndarray, inflation: float) -> float:
    """Return how far the log velocity may err by only sliding the wave within its length.

    With a known distance the score favours a velocity that puts the wave against one end of
    its length, though nothing says that it lies there.
    """
    space = landscape.space
    in_place = replace(space, time=landscape.candidate(point).passage_time, lead=0.0)
    by_shape = 2 * _spreads(Landscape(landscape.problem, in_place), point, inflation)[0]
    return float(min(by_shape, landscape.length / 3 / abs(space.lead)))


def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))


def _between(report: Report, start: float, stop: float) -> Report:
    return lambda share: report(start + (stop - start) * share)

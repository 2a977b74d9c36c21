"""The search for a wave's velocity, half-width and passage, and for its prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from neo_csd.estimators.wave.model.intervals import interval, residual_inflation, valley_floor
from neo_csd.estimators.wave.model.inverse import Candidate, SmoothPrior, WaveProblem

_CHI_SQUARED_95 = 3.84
_CLEARLY_BETTER = 20.0
_CENTRE_SD_IN_LENGTHS = 1 / 8


@dataclass(frozen=True)
class SearchSpace:
    """Limits of the velocity and half-width, equal where known, and where the wave is.

    The wave's centre has ``lead`` left to travel at ``time``. With ``movable``, that time is only
    a first guess.
    """

    velocity: tuple[float, float]
    half_width: tuple[float, float]
    time: float
    lead: float = 0.0
    movable: bool = False
    smooth: bool = True

    def passage_time(self, velocity: float) -> float:
        """Return when the centre of a wave of this velocity passes the probe."""
        return self.time + self.lead / velocity


@dataclass(frozen=True)
class SearchResult:
    """The best candidate, scores over velocities by half-widths, and a 95 % interval for each."""

    best: Candidate
    axes: list[np.ndarray]
    scores: np.ndarray
    intervals: list[tuple[float, float]]


def search_wave(
    problem: WaveProblem, space: SearchSpace, report: Callable[[float], None]
) -> SearchResult:
    """Search a coarse grid, descend from its best point, then map the scores around the minimum.

    ``report`` is told what share of the work is done.
    """
    search = _Search(problem, space)
    coarse = search.coarse_axes()
    search.take_best(coarse, lambda share: report(0.2 * share))
    search.descend()
    report(0.4)
    for _ in range(3):
        if not (space.movable and search.move_passage()):
            break
        search.take_best(coarse, lambda share: None)
        search.descend()
    if not search.searched:
        best = search.candidate(search.point)
        known = [np.array([best.velocity]), np.array([best.half_width])]
        scores = np.array([[problem.score(best)]])
        return SearchResult(best, known, scores, [space.velocity, space.half_width])

    done = 0.5

    def mapping(share: float) -> None:
        report(done + 0.5 * (1 - done) * share)

    for _ in range(2):
        inflation = residual_inflation(search.residuals())
        rise = _CHI_SQUARED_95 * inflation
        axes = search.fine_axes(coarse, inflation)
        scores = search.grid(axes, mapping)
        best, lowest = search.candidate(search.point), search.score(search.point)
        floors = [search.floor(axis, axes, scores, rise) for axis in (0, 1)]
        if search.lowest[0] > lowest - inflation:
            break
        search.point, done = search.lowest[1], 0.8
        search.descend()
    else:
        best = search.candidate(search.point)
    report(1.0)

    intervals = []
    for axis, value in enumerate((best.velocity, best.half_width)):
        low, high = search.value(axis, interval(axes[axis], floors[axis], rise))
        intervals.append((min(float(low), value), max(float(high), value)))
    if space.lead and 0 in search.searched:
        slack = np.exp(search.slack(inflation))
        low, high = np.clip([best.velocity / slack, best.velocity * slack], *space.velocity)
        intervals[0] = (min(intervals[0][0], float(low)), max(intervals[0][1], float(high)))
    return SearchResult(best, [search.value(n, axes[n]) for n in (0, 1)], scores, intervals)


class _Search:
    """A point is the logarithms of the velocity and half-width, then the four numbers of the prior.

    The prior's lengths in x are held as times, which the data fix whatever the velocity.
    """

    def __init__(self, problem: WaveProblem, space: SearchSpace) -> None:
        self.problem, self.space = problem, space
        x, z = problem.kernel.nodes
        self.length, self.depth = x[-1], np.ptp(z)
        self.prior_limits = np.log(
            [
                [0.6 * (x[1] - x[0]), 2 * self.length],
                [0.6 * (z[1] - z[0]), 2 * self.depth],
                [self.length / 10, 2 * self.length],
            ]
        )
        self.limits = np.log([space.velocity, space.half_width])
        self.duration = self.length / np.exp(self.limits[0].mean())
        self.searched = [axis for axis in (0, 1) if np.ptp(self.limits[axis]) > 0]
        self.point = self._start(self.limits.mean(axis=1))
        self.descended = False
        self.lowest = (np.inf, self.point)

    def _start(self, wave: np.ndarray) -> np.ndarray:
        velocity = np.exp(wave[0])
        duration = self.length / velocity
        centre = self.space.passage_time(velocity) / self.duration
        return np.r_[wave, np.log([duration / 9, self.depth / 9, duration / 3]), centre]

    def value(self, axis: int, logarithms: np.ndarray) -> np.ndarray:
        """Undo the logarithm, giving a limit back exactly."""
        low, high = (self.space.velocity, self.space.half_width)[axis]
        inner = np.where(logarithms >= self.limits[axis, 1], high, np.exp(logarithms))
        return np.where(logarithms <= self.limits[axis, 0], low, inner)

    def candidate(self, point: np.ndarray) -> Candidate:
        velocity, half_width = (float(self.value(axis, point[axis])) for axis in (0, 1))
        passage_time = self.space.passage_time(velocity)
        if not self.space.smooth:
            return Candidate(velocity, half_width, passage_time, None)
        lengths = np.exp(_reflect(point[2:5] + point[0] * np.array([1, 0, 1]), self.prior_limits))
        centre = self.length / 2 - velocity * (point[5] * self.duration - passage_time)
        prior = SmoothPrior(*map(float, [*lengths, np.clip(centre, 0, self.length)]))
        return Candidate(velocity, half_width, passage_time, prior)

    def score(self, point: np.ndarray) -> float:
        candidate = self.candidate(point)
        score = self.problem.score(candidate)
        if self.space.lead and 0 in self.searched and candidate.prior is not None:
            # A distance says that the currents lie about the middle of the length. Left unsaid,
            # weak data favour a velocity that pushes them against one end.
            score += ((candidate.prior.centre / self.length - 0.5) / _CENTRE_SD_IN_LENGTHS) ** 2
        if score < self.lowest[0]:
            self.lowest = (score, point)
        return score

    def residuals(self) -> np.ndarray:
        best = self.candidate(self.point)
        return self.problem.residuals(best, self.problem.solve(best)[0])

    def _velocity_step(self) -> float:
        # With a known distance the velocity also moves the wave, by at most a third of it a step.
        return float(self.length / max(3 * abs(self.space.lead), 4 * self.length))

    def coarse_axes(self) -> list[np.ndarray]:
        axes = []
        for (low, high), step in zip(self.limits, (self._velocity_step(), 0.6), strict=True):
            count = int(np.clip(np.ceil((high - low) / step) + 1, 5, 60)) if high > low else 1
            axes.append(np.linspace(low, high, count))
        return axes

    def _at(self, velocity: float, half_width: float) -> np.ndarray:
        wave = np.array([velocity, half_width])
        return np.r_[wave, self.point[2:]] if self.descended else self._start(wave)

    def grid(self, axes: list[np.ndarray], report: Callable[[float], None]) -> np.ndarray:
        scores = np.empty((len(axes[0]), len(axes[1])))
        for row, velocity in enumerate(axes[0]):
            scores[row] = [self.score(self._at(velocity, half_width)) for half_width in axes[1]]
            report((row + 1) / len(scores))
        return scores

    def take_best(self, axes: list[np.ndarray], report: Callable[[float], None]) -> None:
        scores = self.grid(axes, report)
        row, column = np.unravel_index(np.argmin(scores), scores.shape)
        self.point = self._at(axes[0][row], axes[1][column])

    def descend(self) -> None:
        # The wave comes first: a prior chosen for a wrong wave is rough, to absorb the misfit.
        if self.searched:
            self._minimise(self.searched, tolerance=0.03)
        if self.space.smooth:
            self._minimise([2, 3, 4, 5], tolerance=0.15)
        if self.space.smooth and self.searched:
            self._minimise(self.searched, tolerance=0.01)
            self._minimise([2, 3, 4, 5], tolerance=0.15, reach=0.4)
            self._minimise(self.searched, tolerance=0.01, reach=0.3)
        self.descended = True

    def _minimise(self, free: list[int], tolerance: float, reach: float = 1.0) -> None:
        def placed(values: np.ndarray) -> np.ndarray:
            point = self.point.copy()
            point[free] = values
            point[:2] = _reflect(point[:2], self.limits)
            return point

        passage = self.length / np.exp(self.point[0]) / self.duration
        steps = reach * np.array([self._velocity_step() / 3, 0.2, 0.3, 0.3, -0.4, 0.1 * passage])
        start = self.point[free]
        simplex = np.vstack([start, start + np.diag(steps[free])])
        options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": 0.3}
        found = minimize(
            lambda values: self.score(placed(values)),
            start,
            method="Nelder-Mead",
            options={**options, "maxfev": 55},
        )
        self.point = placed(found.x)

    def move_passage(self) -> bool:
        """Move the wave by the least that fits about as well as any move does."""
        best = self.candidate(self.point)
        shifts = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 10 * self.length / best.velocity
        scores = np.array(
            [self.problem.score(replace(best, passage_time=self.space.time + s)) for s in shifts]
        )
        tolerated = scores.min() + _CLEARLY_BETTER * residual_inflation(self.residuals())
        shift = float(shifts[np.argmax(scores <= tolerated)])
        self.space = replace(self.space, time=self.space.time + shift)
        if shift:
            self.lowest, self.descended = (np.inf, self.point), False
        return shift != 0

    def floor(
        self, axis: int, axes: list[np.ndarray], scores: np.ndarray, rise: float
    ) -> np.ndarray:
        """Return the least score at each value of one parameter.

        The grid holds the prior fixed, which would make an interval too narrow. So the prior is
        chosen afresh past each end of the interval, for as long as that widens it.
        """
        scores = scores.T if axis else scores
        floor = valley_floor(scores, axes[1 - axis])
        if not self.space.smooth:
            return floor
        best = self.point
        free = [other for other in self.searched if other != axis] + [2, 3, 4, 5]
        inside = np.flatnonzero(floor <= floor.min() + rise)
        for outward in (range(inside[0] - 1, -1, -1), range(inside[-1] + 1, len(floor))):
            for row in outward:
                self.point = self.point.copy()
                self.point[[axis, 1 - axis]] = axes[axis][row], axes[1 - axis][scores[row].argmin()]
                self._minimise(free, tolerance=0.15, reach=0.5)
                floor[row] = min(floor[row], self.score(self.point))
                if floor[row] > floor.min() + rise:
                    break
            self.point = best
        return floor

    def fine_axes(self, coarse: list[np.ndarray], inflation: float) -> list[np.ndarray]:
        """Add points to the coarse axes that resolve the minimum, however sharp it is."""
        axes = list(coarse)
        for axis, spread in zip(self.searched, self._spreads(inflation), strict=True):
            near = self.point[axis] + spread * np.array([-3.5, -2, -1, 0, 1, 2, 3.5])
            near = np.unique(np.clip(near, *self.limits[axis]))
            apart = np.abs(coarse[axis][:, None] - near).min(axis=1) > spread / 4
            apart[[0, -1]] = True
            axes[axis] = np.union1d(coarse[axis][apart], near)
        return axes

    def slack(self, inflation: float) -> float:
        """Return how far the log velocity may err by only sliding the wave within its length.

        With a known distance the score favours a velocity that puts the wave against one end of
        its length, though nothing says that it lies there.
        """
        space = self.space
        self.space = replace(space, time=self.candidate(self.point).passage_time, lead=0.0)
        by_shape = 2 * self._spreads(inflation)[0]
        self.space = space
        return float(min(by_shape, self.length / 3 / abs(space.lead)))

    def _spreads(self, inflation: float) -> np.ndarray:
        """Return rough SDs of the searched logarithms, from the curvature of the score."""
        lowest = self.score(self.point)

        def rise(step: np.ndarray) -> float:
            return (self.score(self.point + step) + self.score(self.point - step)) / 2 - lowest

        steps = 0.03 * np.eye(len(self.point))[self.searched]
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


def _reflect(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Fold values back within their limits, against which a clipped simplex would flatten."""
    return np.clip(2 * np.clip(values, *limits.T) - values, *limits.T)

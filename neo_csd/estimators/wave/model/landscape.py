"""The score of a wave as a function of six numbers, over which the search moves."""

from dataclasses import dataclass

import numpy as np

from neo_csd.estimators.wave.model.inverse import Candidate, SmoothPrior, WaveProblem

VELOCITY, HALF_WIDTH = WAVE = (0, 1)
PRIOR = [2, 3, 4, 5]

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


class Landscape:
    """A point is the logarithms of the velocity and half-width, then the four numbers of the prior.

    The prior's lengths in x are held as times, which the data fix whatever the velocity.
    `lowest` is the best score that has been asked for, with its point.
    """

    def __init__(self, problem: WaveProblem, space: SearchSpace) -> None:
        self.problem, self.space = problem, space
        x, z = problem.kernel.nodes
        self.length, self._depth = x[-1], np.ptp(z)
        self.limits = np.log([space.velocity, space.half_width])
        self.searched = [axis for axis in WAVE if np.ptp(self.limits[axis]) > 0]
        # With a known distance the velocity also moves the wave, by at most a third of it a step.
        self.velocity_step = float(self.length / max(3 * abs(space.lead), 4 * self.length))
        self.lowest = (np.inf, np.zeros(6))
        self._duration = self.length / np.exp(self.limits[VELOCITY].mean())
        self._prior_limits = np.log(
            [
                [0.6 * (x[1] - x[0]), 2 * self.length],
                [0.6 * (z[1] - z[0]), 2 * self._depth],
                [self.length / 10, 2 * self.length],
            ]
        )

    def first_guess(self, wave: np.ndarray) -> np.ndarray:
        """Return the point of a wave with a prior of middling smoothness."""
        velocity = np.exp(wave[VELOCITY])
        duration = self.length / velocity
        centre = self.space.passage_time(velocity) / self._duration
        return np.r_[wave, np.log([duration / 9, self._depth / 9, duration / 3]), centre]

    def steps(self, point: np.ndarray) -> np.ndarray:
        """Return a telling step from a point along each axis."""
        passage = self.length / np.exp(point[VELOCITY]) / self._duration
        return np.array([self.velocity_step / 3, 0.2, 0.3, 0.3, -0.4, 0.1 * passage])

    def value(self, axis: int, logarithms: np.ndarray) -> np.ndarray:
        """Undo the logarithm, giving a limit back exactly."""
        low, high = (self.space.velocity, self.space.half_width)[axis]
        inner = np.where(logarithms >= self.limits[axis, 1], high, np.exp(logarithms))
        return np.where(logarithms <= self.limits[axis, 0], low, inner)

    def candidate(self, point: np.ndarray) -> Candidate:
        """Return the wave and the prior that a point stands for."""
        velocity, half_width = (float(self.value(axis, point[axis])) for axis in WAVE)
        passage_time = self.space.passage_time(velocity)
        if not self.space.smooth:
            return Candidate(velocity, half_width, passage_time, None)
        lengths = point[2:5] + point[VELOCITY] * np.array([1, 0, 1])
        x_scale, z_scale, extent = np.exp(reflect(lengths, self._prior_limits)).tolist()
        centre = self.length / 2 - velocity * (point[5] * self._duration - passage_time)
        prior = SmoothPrior(x_scale, z_scale, extent, float(min(max(centre, 0), self.length)))
        return Candidate(velocity, half_width, passage_time, prior)

    def score(self, point: np.ndarray) -> float:
        """Return a point's score; lower is better."""
        candidate = self.candidate(point)
        score = self.problem.score(candidate)
        if self.space.lead and VELOCITY in self.searched and candidate.prior is not None:
            # A distance says that the currents lie about the middle of the length. Left unsaid,
            # weak data favour a velocity that pushes them against one end.
            score += ((candidate.prior.centre / self.length - 0.5) / _CENTRE_SD_IN_LENGTHS) ** 2
        if score < self.lowest[0]:
            self.lowest = (score, point)
        return score


def reflect(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Fold values back within their limits, against which a clipped simplex would flatten."""
    return np.clip(2 * np.clip(values, *limits.T) - values, *limits.T)

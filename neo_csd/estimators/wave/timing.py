"""Which samples of a recording waveCSD fits, and where among them the wave is.

Times count from the recording's first sample.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si
from neo_csd.estimators.wave.model.landscape import SearchSpace
from neo_csd.estimators.wave.model.passage import find_passage
from neo_csd.estimators.wave.profiles import limits_to_si
from neo_csd.warning import warn

_FEWEST_STEPS = 8
_FEWEST_STEPS_IN_PASSAGE = 4
_REACH_IN_LENGTHS = 4
_LEAST_RECORDED_SHARE = 0.75


@dataclass(frozen=True)
class Timing:
    """A recording that starts at `origin` on its own clock, with `factor` samples to a step."""

    n_samples: int
    rate: float
    origin: float
    factor: int
    length: float

    @property
    def step(self) -> float:
        return self.factor / self.rate

    @property
    def duration(self) -> float:
        return (self.n_samples - 1) / self.rate

    def steps_within(self, start: float, stop: float) -> range:
        """Give the steps from one time to another, whether recorded or not."""
        first = np.ceil(start / self.step - 1e-6)
        return range(int(first), int(np.floor(stop / self.step + 1e-6)) + 1)

    def recorded_steps(self, start: float, stop: float) -> range:
        """Give the recorded steps from one time to another."""
        return self.steps_within(max(start, 0), min(stop, self.duration))

    def span(self, start: float, stop: float) -> str:
        """Spell two times on the recording's clock."""
        return f"from {self.origin + start:.5g} to {self.origin + stop:.5g} s"

    def passage(self, velocity: float, centre: float) -> tuple[float, float]:
        """Give the times at which a wave reaches the probe and leaves it."""
        half = self.length / velocity / 2
        return centre - half, centre + half

    def recorded_share(self, velocity: float, centre: float, steps: range) -> float:
        """Give the share of a passage that lies within some steps."""
        start, stop = self.passage(velocity, centre)
        overlap = min(stop, (steps.stop - 0.5) * self.step) - max(
            start, (steps.start - 0.5) * self.step
        )
        return max(overlap, 0) / (stop - start)


def take_timing(
    settings: Settings,
    n_samples: int,
    rate: float,
    origin: float,
    x: np.ndarray,
    velocity: tuple[float, float],
) -> Timing:
    """Take `time_step`, a whole number of samples: by default the wave moves half a node in it."""
    wanted = settings.take("time_step", kind="time")
    if wanted is None:
        factor = max(int((x[1] - x[0]) / velocity[1] / 2 * rate), 1)
    else:
        samples = scalar_si(wanted, "time_step", "time") * rate
        if samples < 0.999:
            raise ValueError(
                f"time_step, {wanted}, is shorter than the recording's {1 / rate:.4g} s between "
                "samples. Lengthen it, or leave it out."
            )
        factor = round(samples)
    settings.values["time_step"] = factor / rate * pq.s
    return Timing(n_samples, rate, origin, factor, float(x[-1]))


def locate_wave(
    settings: Settings,
    timing: Timing,
    velocity: tuple[float, float],
    half_width: tuple[float, float],
    smooth: bool,
    reduce: Callable[[range], np.ndarray],
) -> tuple[SearchSpace, range, np.ndarray]:
    """Take or find the wave's place; give the search's limits, the steps to fit and the data."""
    if settings.is_given("distance") and settings.is_given("passage_time"):
        raise ValueError("distance and passage_time both say where the wave is. Give only one.")
    window = (0.0, timing.duration)
    if settings.is_given("fit_window"):
        given = settings.take("fit_window", kind="time")
        start, stop = limits_to_si(given, "fit_window", "time", positive=False)
        window = (start - timing.origin, stop - timing.origin)
    steps = timing.recorded_steps(*window)
    _require_enough(timing, steps, velocity)

    values = None
    typical = float(np.sqrt(velocity[0] * velocity[1]))
    if settings.is_given("distance"):
        time, lead = 0.0, settings.take_length("distance", positive=False) - timing.length / 2
    elif settings.is_given("passage_time"):
        given = settings.take("passage_time", kind="time")
        time, lead = scalar_si(given, "passage_time", "time", positive=False) - timing.origin, 0.0
    else:
        values = reduce(steps)
        time, lead = _found_passage(values, timing, steps, typical), 0.0
    space = SearchSpace(velocity, half_width, time, lead, values is not None, smooth)

    candidates = [(speed, space.passage_time(speed)) for speed in np.geomspace(*velocity, 201)]
    likeliest = max(
        candidates, key=lambda wave: (timing.recorded_share(wave[0], wave[1], steps), wave[0])
    )
    require_passage(timing, steps, *likeliest)
    if settings.is_given("fit_window"):
        return space, steps, reduce(steps) if values is None else values

    # Much further off the wave may not exist, and other events do.
    reach = timing.length * max(_REACH_IN_LENGTHS / typical, 1 / velocity[0])
    centres = [centre for _, centre in candidates]
    near = timing.recorded_steps(min(centres) - reach, max(centres) + reach)
    settings.choose(
        "fit_window", (timing.origin + np.array([near[0], near[-1]]) * timing.step) * pq.s
    )
    return space, near, reduce(near) if values is None else values[near.start : near.stop]


def require_passage(timing: Timing, steps: range, velocity: float, centre: float) -> None:
    """Raise unless most of the passage lies within the steps."""
    share = timing.recorded_share(velocity, centre, steps)
    if share >= _LEAST_RECORDED_SHARE:
        return
    facts = _passage_facts(timing, steps, velocity, centre)
    if share == 0:
        raise ValueError(
            f"The wave never passes the probe within the recording: {facts}. "
            "Check distance or passage_time, and the velocity."
        )
    raise ValueError(
        f"The recording is too short: {facts}, which is {share:.0%} of the passage. Give more of "
        "the recording, or check length, the velocity, and distance or passage_time."
    )


def check_fitted_passage(
    timing: Timing, steps: range, usable: np.ndarray, velocity: float, centre: float
) -> None:
    """Raise or warn if the samples do not cover the passage that was fitted."""
    require_passage(timing, steps, velocity, centre)
    during = timing.steps_within(*timing.passage(velocity, centre))
    recorded = usable[max(during.start - steps.start, 0) : during.stop - steps.start]
    if recorded.sum() < max(_FEWEST_STEPS_IN_PASSAGE, _LEAST_RECORDED_SHARE * len(recorded)):
        raise ValueError(
            f"Only {recorded.sum()} of {len(recorded)} steps of the passage hold finite values on "
            "every channel. Put channels with gaps in bad_channels, or shorten time_step."
        )
    if timing.recorded_share(velocity, centre, steps) < 0.97:
        facts = _passage_facts(timing, steps, velocity, centre)
        warn(
            f"Part of the passage was not recorded: {facts}. "
            "That end of the profile is poorly determined."
        )


def _passage_facts(timing: Timing, steps: range, velocity: float, centre: float) -> str:
    return (
        f"at {velocity * 6e4:.3g} mm/min the wave passes "
        f"{timing.span(*timing.passage(velocity, centre))}, and the samples run "
        f"{timing.span(steps[0] * timing.step, steps[-1] * timing.step)}"
    )


def _require_enough(timing: Timing, steps: range, velocity: tuple[float, float]) -> None:
    slowest, fastest = (timing.length / speed for speed in velocity)
    if slowest < _FEWEST_STEPS_IN_PASSAGE * timing.step:
        raise ValueError(
            f"The wave passes in {slowest:.3g} s, under {_FEWEST_STEPS_IN_PASSAGE} steps of "
            f"{timing.step:.3g} s. Shorten time_step, or check length and the velocity."
        )
    held = len(steps) * timing.step
    if len(steps) < _FEWEST_STEPS or held < _LEAST_RECORDED_SHARE * fastest:
        raise ValueError(
            f"The recording is too short: it offers {len(steps)} steps of {timing.step:.3g} s, and "
            f"the wave takes {fastest:.3g} s or more to pass. Give the whole passage in "
            f"{_FEWEST_STEPS} or more steps, or check length, the velocity and any fit_window."
        )


def _found_passage(values: np.ndarray, timing: Timing, steps: range, velocity: float) -> float:
    found = None
    if np.isfinite(values).all(axis=1).sum() >= _FEWEST_STEPS:
        found = find_passage(values, timing.length / velocity / timing.step)
    if found is None:
        raise ValueError(
            "The wave never passes the probe within the recording, as far as the samples "
            f"{timing.span(steps[0] * timing.step, steps[-1] * timing.step)} show: nothing rises "
            "above the noise and falls again. Give more of the recording, or passage_time."
        )
    return (steps.start + found) * timing.step

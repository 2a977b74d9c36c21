"""From the potentials of simulated generators to a noisy Neo signal."""

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.placement.coordinates import place
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import scalar_si, to_si


def sampled_density(values: object, shape: tuple[int, ...]) -> np.ndarray:
    """Check what a user's CSD function returned, and give it as (nodes, generators) in A/m³."""
    density = to_si(values, "The simulated CSD", "csd")
    if density.shape[density.ndim - len(shape) :] != shape or density.ndim > len(shape) + 1:
        raise ValueError(
            f"The simulated CSD has the shape {density.shape} for positions of shape {shape}. "
            "Return one value a position, with an optional first axis of generators."
        )
    return density.reshape(-1, np.prod(shape)).T


def simulated_lfp(
    problem: Problem,
    potentials: np.ndarray,
    time_courses: np.ndarray | None,
    sampling_rate: pq.Quantity,
    noise: float | pq.Quantity,
    seed: int | None,
) -> neo.AnalogSignal:
    """Mix (contacts, generators) volts by their time courses, and add white noise."""
    scalar_si(sampling_rate, "sampling_rate", "frequency")
    n_generators = potentials.shape[1]
    courses = (
        np.ones((1, n_generators)) if time_courses is None else np.asarray(time_courses, float)
    )
    courses = courses.reshape(len(courses), -1)
    if courses.shape[1] != n_generators:
        raise ValueError(
            f"time_courses has {courses.shape[1]} columns for {n_generators} generators. "
            "Give the shape (time, generators)."
        )
    values = courses @ potentials.T * 1e3
    if isinstance(noise, pq.Quantity):
        deviation = scalar_si(noise, "noise", "voltage", positive=False) * 1e3
    else:
        deviation = noise * np.sqrt(np.mean(values**2))
    if not deviation >= 0:
        raise ValueError(f"noise must be zero or positive, but got {noise}.")
    values += np.random.default_rng(seed).normal(0, deviation, values.shape)
    lfp = neo.AnalogSignal(values, units="mV", sampling_rate=sampling_rate, name="simulated LFP")
    place(lfp, problem.layout.coordinates, problem.settings.values["depth_direction"])
    return lfp

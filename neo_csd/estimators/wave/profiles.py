"""Checks on a wave's profile, the triple (x, z, values), and on the numbers that place a wave."""

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_csd.estimators.problem.units import CSD_UNIT, factor, to_si

Profile = tuple[pq.Quantity, pq.Quantity, pq.Quantity]

VELOCITY_UNIT = pq.mm / pq.min


def profile_to_si(profile: object, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn a profile into SI floats, or say what is wrong with it."""
    if not isinstance(profile, tuple | list) or len(profile) != 3:
        raise TypeError(
            f"{name} must be the triple (x, z, values), but got a {type(profile).__name__}. "
            "wave_profile(csd) gives it for an estimate."
        )
    x, z = (axis_to_si(profile[n], f"{axis} of {name}") for n, axis in enumerate("xz"))
    values = to_si(profile[2], f"the values of {name}", "csd")
    if values.shape != (len(x), len(z)) or min(values.shape) < 2:
        raise ValueError(
            f"The values of {name} have the shape {values.shape}, for {len(x)} positions in x and "
            f"{len(z)} in z. Give a row for each x and a column for each z, two or more of each."
        )
    return x, z, values


def profile_from_si(x: np.ndarray, z: np.ndarray, values: np.ndarray) -> Profile:
    """Give SI floats as a profile in mm and µA/mm³."""
    return millimetres(x), millimetres(z), values * factor(pq.A / pq.m**3, CSD_UNIT) * CSD_UNIT


def millimetres(metres: ArrayLike) -> pq.Quantity:
    """Express SI lengths in mm, without the last digits that conversion leaves."""
    return pq.Quantity(np.round(np.asarray(metres) * 1e3, 12) + 0.0, pq.mm)


def per_minute(metres_per_second: ArrayLike) -> pq.Quantity:
    """Express SI velocities in mm/min, without the last digits that conversion leaves."""
    values = np.asarray(metres_per_second) * factor(pq.m / pq.s, VELOCITY_UNIT)
    return pq.Quantity(np.round(values, 11), VELOCITY_UNIT.dimensionality)


def axis_to_si(positions: pq.Quantity, name: str) -> np.ndarray:
    """Turn the rising positions along one axis into metres."""
    values = np.atleast_1d(to_si(positions, name, "length"))
    if values.ndim != 1 or not len(values) or (np.diff(values) <= 0).any():
        raise ValueError(f"{name} must be one row of rising positions. Sort them and drop repeats.")
    return values


def limits_to_si(
    limits: pq.Quantity, name: str, kind: str, *, positive: bool
) -> tuple[float, float]:
    """Turn a pair (low, high) into SI floats."""
    values = to_si(limits, name, kind, positive=positive)
    if values.shape != (2,) or values[0] >= values[1]:
        raise ValueError(f"{name} must be two values, the lower first, but got {limits}.")
    return float(values[0]), float(values[1])


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """Check that `value` is a whole number within limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be a whole number, but got {value!r}.")
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least} to {most}, but got {value}.")
    return int(value)

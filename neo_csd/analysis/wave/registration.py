"""Co-registration of wave profiles, and their grand average across animals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import quantities as pq
from scipy.spatial.distance import pdist

from neo_csd.analysis.wave.warps import (
    Grid,
    Warp,
    grid_points,
    least_jacobian,
    linear_warp,
    profile_reader,
    thin_plate_warp,
)
from neo_csd.estimators.problem.units import choice, to_si
from neo_csd.estimators.wave.profiles import Profile, millimetres, profile_from_si, profile_to_si

TRANSFORMS = ("shift", "translation", "stretch")


@dataclass(frozen=True, eq=False)
class Registration:
    """One profile, carried onto the grid of another.

    Attributes
    ----------
    profile : (x, z, values)
        The registered profile. It is zero where it does not reach.
    displacement : Quantity, shape (len(x), len(z), 2)
        How far in x and z the value at each point was moved to get there.
    covered : ndarray of bool, shape (len(x), len(z))
        Where the profile reaches.
    """

    profile: Profile
    displacement: pq.Quantity
    covered: np.ndarray


@dataclass(frozen=True, eq=False)
class GrandAverage:
    """The mean of registered profiles.

    Attributes
    ----------
    profile : (x, z, values)
        At each point, the mean of the profiles that reach it; zero if none does.
    standard_deviation : Quantity
        Across those profiles; NaN where there are fewer than two.
    count : ndarray of int
        How many profiles reach each point.
    registrations : list of Registration
    """

    profile: Profile
    standard_deviation: pq.Quantity
    count: np.ndarray
    registrations: list[Registration]


def register_linear(
    profile: Profile, reference: Profile, *, transform: str = "shift"
) -> Registration:
    """Move a profile to where it correlates best with a reference.

    Parameters
    ----------
    profile, reference : (x, z, values)
        As `wave_profile` gives them. Their grids may differ.
    transform : {"shift", "translation", "stretch"}
        A shift along x, as a wrong velocity causes; a shift in x and z; or a shift and a stretch
        in both. Values are carried over unscaled.

    Returns
    -------
    Registration
        On the reference's grid.

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile
    >>> x, z, values = reference = random_wave_profile(seed=0)
    >>> moved = register_linear((x + 0.2 * pq.mm, z, values), reference)
    >>> round(float(moved.displacement[0, 0, 0]), 3)
    -0.2
    """
    source, target = profile_to_si(profile, "profile"), profile_to_si(reference, "reference")
    return _carried(source, target, _linear(source, target, transform, "profile"))


def register_landmarks(
    profile: Profile,
    reference: Profile,
    landmarks: pq.Quantity,
    reference_landmarks: pq.Quantity,
    *,
    stiffness: float | Sequence[float] = 0.01,
) -> Registration:
    """Warp a profile with an approximating thin-plate spline, so that its landmarks meet others.

    Parameters
    ----------
    profile, reference : (x, z, values)
        Only the grid of the reference is used.
    landmarks, reference_landmarks : Quantity, shape (n, 2)
        The x and z of the same three or more features in each, not all on one line.
    stiffness : float, or one for each landmark
        0 makes the landmarks meet exactly, and large values leave an affine map. Give an
        uncertain landmark a larger one.

    Returns
    -------
    Registration
        On the reference's grid.

    Raises
    ------
    ValueError
        If the warp folds or mirrors: its Jacobian is not positive everywhere on the grid.

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile
    >>> profile = random_wave_profile(seed=0)
    >>> marks = [[1, 0.4], [2, 0.4], [1, 1.2], [2, 1.2]] * pq.mm
    >>> moved = register_landmarks(profile, profile, marks, marks + [0, 0.1] * pq.mm)
    >>> round(float(moved.displacement[0, 0, 1]), 3)
    0.1
    """
    source, target = profile_to_si(profile, "profile"), profile_to_si(reference, "reference")
    marks = _landmarks(landmarks, "landmarks", source)
    goals = _landmarks(reference_landmarks, "reference_landmarks", target)
    return _carried(source, target, _thin_plate(marks, goals, target, stiffness, "profile"))


def average_profiles(
    profiles: Sequence[Profile],
    landmarks: Sequence[pq.Quantity] | None,
    transform: str | None,
    stiffness: float | Sequence[float] | None,
) -> GrandAverage:
    """Register wave profiles and average them, for `grand_average`."""
    grids = [profile_to_si(profile, f"profile {n}") for n, profile in enumerate(profiles)]
    if len(grids) < 2:
        raise ValueError(f"A grand average needs two or more profiles, but got {len(grids)}.")
    target = grids[0]
    if landmarks is None:
        if stiffness is not None:
            raise ValueError("stiffness applies to landmarks. Give landmarks, or leave it out.")
        kind = "shift" if transform is None else transform
        warps = [_linear(grid, target, kind, f"profile {n}") for n, grid in enumerate(grids)]
    else:
        if transform is not None:
            raise ValueError("transform applies without landmarks. Leave one of them out.")
        if len(landmarks) != len(grids):
            raise ValueError(
                f"There are {len(grids)} profiles and {len(landmarks)} sets of landmarks. "
                "Give one set for each profile."
            )
        sets = [_landmarks(landmarks[n], f"landmarks {n}", grid) for n, grid in enumerate(grids)]
        _require_same_count(sets)
        goals = np.mean(sets, axis=0)
        _require_spread(goals, "The mean landmarks")
        stiffness = 0.01 if stiffness is None else stiffness
        warps = [
            _thin_plate(marks, goals, target, stiffness, f"profile {n}")
            for n, marks in enumerate(sets)
        ]

    moved = [_carried(grid, target, warp) for grid, warp in zip(grids, warps, strict=True)]
    x, z, first = moved[0].profile
    values = np.array([each.profile[2].magnitude for each in moved])
    covered = np.array([each.covered for each in moved])
    count = covered.sum(axis=0)
    mean = values.sum(axis=0) / np.maximum(count, 1)
    variance = np.sum(covered * (values - mean) ** 2, axis=0) / np.where(
        count > 1, count - 1, np.nan
    )
    return GrandAverage((x, z, mean * first.units), np.sqrt(variance) * first.units, count, moved)


def _carried(source: Grid, target: Grid, warp: Warp) -> Registration:
    points = grid_points(*target[:2])
    origins = warp(points)
    values, covered = profile_reader(source)(origins)
    return Registration(
        profile_from_si(*target[:2], values), millimetres(points - origins), covered
    )


def _linear(source: Grid, target: Grid, transform: str, name: str) -> Warp:
    choice(transform, "transform", TRANSFORMS)
    if not (source[2].any() and target[2].any()):
        raise ValueError(f"The {name} or its reference is zero everywhere, so nothing aligns them.")
    if transform == "shift" and min(source[1][-1], target[1][-1]) <= max(
        source[1][0], target[1][0]
    ):
        raise ValueError(
            f'The {name} shares no depths with its reference. Use transform="translation".'
        )
    if source is target:
        return lambda points: points
    return linear_warp(
        source, target, in_depth=transform != "shift", stretch=transform == "stretch"
    )


def _landmarks(given: pq.Quantity, name: str, grid: Grid) -> np.ndarray:
    marks = to_si(given, name, "length")
    if marks.ndim != 2 or marks.shape[1] != 2 or len(marks) < 3:
        raise ValueError(
            f"{name} have the shape {marks.shape}. Give three or more rows of x and z."
        )
    outside = np.flatnonzero(~profile_reader(grid)(marks)[1])
    if len(outside):
        raise ValueError(
            f"Rows {outside.tolist()} of {name} lie outside their profile. Check their unit, "
            "and that x comes before z."
        )
    _require_spread(marks, name)
    return marks


def _require_spread(marks: np.ndarray, name: str) -> None:
    longest, shortest = np.linalg.svd(marks - marks.mean(axis=0), compute_uv=False)
    if shortest <= 1e-6 * longest or pdist(marks).min() <= 1e-6 * longest:
        raise ValueError(f"{name} lie on one line or repeat a point. Spread them over x and z.")


def _require_same_count(sets: list[np.ndarray]) -> None:
    counts = [len(marks) for marks in sets]
    if len(set(counts)) > 1:
        raise ValueError(f"The sets hold {counts} landmarks. Mark the same features in each.")


def _thin_plate(
    marks: np.ndarray,
    goals: np.ndarray,
    target: Grid,
    stiffness: float | Sequence[float],
    name: str,
) -> Warp:
    _require_same_count([marks, goals])
    weights = np.asarray(stiffness)
    if isinstance(stiffness, pq.Quantity) or weights.dtype.kind not in "iuf":
        raise TypeError(f"stiffness must be a plain number, but got {stiffness!r}.")
    if (
        weights.shape not in ((), (len(marks),))
        or not (np.isfinite(weights) & (weights >= 0)).all()
    ):
        raise ValueError(
            f"stiffness must be finite and not negative, one value or {len(marks)}, "
            f"but got {stiffness!r}."
        )
    warp = thin_plate_warp(marks, goals, np.broadcast_to(weights, len(marks)).astype(float))
    jacobian, (x, z) = least_jacobian(warp, *target[:2])
    if jacobian <= 0:
        raise ValueError(
            f"The warp of {name} folds: its Jacobian is {jacobian:.2g} at x = {x * 1e3:.3g} mm, "
            f"z = {z * 1e3:.3g} mm. Check that the landmarks are in the same order in each "
            "profile, or raise stiffness."
        )
    return warp

"""The potential between the contacts, by kCSD or by local averaging."""

from typing import Any

import numpy as np
import quantities as pq

from neo_csd.estimators.kernel.choice import fit_kernel
from neo_csd.estimators.kernel.estimator import relate
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.points import check_size
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import to_si
from neo_csd.physics.forward.lattices import local_average

_NEIGHBOURHOOD = 1.2


def potential_weights(
    coordinates: pq.Quantity, potentials: pq.Quantity, points: Any, **parameters: Any
) -> tuple[Problem, tuple[np.ndarray, ...]]:
    """Fit kCSD, and give the factors that map the used contacts to the potential at `points`."""
    problem = Problem.of(coordinates, **parameters)
    places = as_positions(points, "points")
    check_size(len(places), problem)
    local = problem.local_points(places)
    offsets = problem.layout.offsets_of(places) if problem.is_laminar else np.zeros((len(local), 0))
    fit = fit_kernel(problem, potentials)
    problem.settings.refuse_unused("estimate_potential")
    if problem.is_laminar:
        offsets[:, 1] += to_si(problem.settings.values["offset"], "offset", "length")
    kernel = fit.choice.kernel

    def features(rows: slice) -> np.ndarray:
        return fit.bases.potentials_at(kernel, local[rows], offsets[rows])

    factors = fit.factors(relate(fit, kernel, features, len(local))[0])
    if problem.settings.values["reference"] == "unknown":
        # The fit knows differences only, so add the common level that it leaves in the data.
        fitted = fit.search.decomposed(kernel)[0].mean(axis=0, keepdims=True)
        level = _product(fit.factors(fit.search.cross_kernel(kernel, fitted)))
        factors = (_product(factors) - level + 1 / len(problem.used),)
    return problem, factors


def neighbour_weights(coordinates: pq.Quantity, missing: list[int]) -> np.ndarray:
    """Give the weights on the other contacts that make each missing one its neighbours' mean.

    Neighbours are the nearest contact on each side along each axis, weighted by closeness.
    """
    positions = as_positions(coordinates).magnitude
    separations = positions[None] - positions[missing, None]
    distances = np.linalg.norm(separations, axis=2)
    distances[np.arange(len(missing)), missing] = np.inf
    distances = np.maximum(distances, 1e-9 * np.ptp(positions, axis=0).max())
    main_axis = np.abs(separations).argmax(axis=2)
    is_ahead = np.take_along_axis(separations, main_axis[..., None], axis=2)[..., 0] > 0
    side = 2 * main_axis + is_ahead
    # Rank by distance with the diagonals held back, so a grid's edge finds none beyond itself.
    reach = 3 * distances.min(axis=1, keepdims=True)
    is_straight = np.abs(separations).max(axis=2) > 0.75 * distances
    weights = np.zeros_like(distances)
    for number in range(2 * positions.shape[1]):
        on_side = np.where((side == number) & is_straight & (distances <= reach), distances, np.inf)
        is_near = np.isfinite(on_side) & (on_side <= 1.001 * on_side.min(axis=1, keepdims=True))
        weights += is_near / distances / np.maximum(is_near.sum(axis=1, keepdims=True), 1)
    lonely = ~weights.any(axis=1)
    weights[lonely] = distances[lonely] <= _NEIGHBOURHOOD * distances[lonely].min(
        axis=1, keepdims=True
    )
    # A trace of the nearest good contact keeps a cluster of missing ones solvable.
    to_known = distances.copy()
    to_known[:, missing] = np.inf
    weights[np.arange(len(missing)), to_known.argmin(axis=1)] += 1e-13 * weights.max(axis=1)
    return local_average(weights, np.array(missing))


def _product(factors: tuple[np.ndarray, ...]) -> np.ndarray:
    return factors[0] if len(factors) == 1 else factors[0] @ factors[1]

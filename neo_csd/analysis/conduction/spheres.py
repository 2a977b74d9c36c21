"""Holsheimer and Feenstra's model: each electrode hears a sphere of independent sources."""

import numpy as np
from scipy import optimize


def sphere_coherence(distances: np.ndarray, radius: float) -> np.ndarray:
    """The square of the fraction of volume that two spheres share."""
    u = np.minimum(np.asarray(distances) / (2 * radius), 1.0)
    return ((1 - u) ** 2 * (2 + u) / 2) ** 2


def separation_at(coherence: float, radius: float) -> float:
    """The distance at which the model falls to `coherence`, the root of a cubic."""
    return float(4 * radius * np.sin(np.arcsin(1 - np.sqrt(coherence)) / 3))


def fit_spheres(
    distances: np.ndarray, coherence: np.ndarray, *, free_ceiling: bool
) -> tuple[float, float]:
    """The least-squares radius, and the coherence at no distance (1 unless `free_ceiling`)."""

    def ceiling_for(shape: np.ndarray) -> float:
        if not free_ceiling or not shape.any():
            return 1.0
        return float(np.clip(shape @ coherence / (shape @ shape), 0.0, 1.0))

    def misfit(log_radius: float) -> float:
        shape = sphere_coherence(distances, np.exp(log_radius))
        return float(np.sum((ceiling_for(shape) * shape - coherence) ** 2))

    # The misfit is flat for spheres that do not touch, so a local search needs a good start.
    grid = np.linspace(
        np.log(distances[distances > 0].min() / 2), np.log(1e3 * distances.max()), 80
    )
    best = int(np.argmin([misfit(value) for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-9})
    radius = float(np.exp(found.x))
    return radius, ceiling_for(sphere_coherence(distances, radius))


def fit_with_common_signal(
    distances: np.ndarray, coherence: np.ndarray, radius: float
) -> tuple[float, float]:
    """The radius, and the coherence far away, allowing for own noise and a signal common to all."""

    def residuals(values: np.ndarray) -> np.ndarray:
        local, common, scale = values
        shared = np.sqrt(sphere_coherence(distances, scale * radius))
        return (common + local * shared) ** 2 - coherence

    found = optimize.least_squares(residuals, [0.8, 0.15, 0.9], bounds=([0, 0, 0.01], [1, 1, 100]))
    return float(found.x[2] * radius), float(found.x[1] ** 2)


def radius_influence(
    distances: np.ndarray, radius: float, ceiling: float, *, free_ceiling: bool
) -> np.ndarray:
    """How much the fitted log radius moves per unit change of each pair's coherence."""
    u = np.minimum(distances / (2 * radius), 1.0)
    shape = sphere_coherence(distances, radius)
    slope = 3 * ceiling * np.sqrt(shape) * u * (1 - u**2)
    columns = [slope, shape] if free_ceiling else [slope]
    return np.linalg.pinv(np.column_stack(columns))[0]

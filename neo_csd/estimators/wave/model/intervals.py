"""Intervals for a wave's parameters, from how its score rises around the minimum."""

import numpy as np


def residual_inflation(residuals: np.ndarray) -> float:
    """Return how many residuals are worth one independent one, over time and contacts."""
    values = residuals[np.isfinite(residuals).all(axis=1)]
    energy = np.sum(values**2)
    if energy == 0:
        return 1.0
    in_time = 1.0
    for lag in range(1, len(values) // 4):
        correlation = np.sum(values[lag:] * values[:-lag]) / energy
        if correlation <= 0:
            break
        in_time += 2 * correlation
    n_steps, n_contacts = values.shape
    by_chance = (1 + np.sqrt(n_contacts * in_time / n_steps)) ** 2
    across = np.linalg.norm(values, 2) ** 2 * n_contacts / energy / by_chance
    return float(in_time * max(across, 1.0))


def valley_floor(scores: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return the least score of each row, looking between its points with a parabola."""
    floor = scores.min(axis=1)
    for row, column in enumerate(scores.argmin(axis=1)):
        if 0 < column < len(axis) - 1:
            near = slice(column - 1, column + 2)
            gaps = np.diff(axis[near])
            if gaps.max() < 4 * gaps.min():
                bend, slope, _ = np.polyfit(axis[near] - axis[column], scores[row, near], 2)
                floor[row] -= slope**2 / (4 * bend) if bend > 0 else 0.0
    return np.maximum(floor, scores.min())


def interval(axis: np.ndarray, scores: np.ndarray, rise: float) -> np.ndarray:
    """Return the outermost points at which the scores stand ``rise`` above their least."""
    heights = np.sqrt((scores - scores.min()) / rise)
    inside = np.flatnonzero(heights <= 1)
    ends = []
    for inner, outer in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
        pair = [inner, outer if 0 <= outer < len(axis) else inner]
        ends.append(np.interp(1.0, heights[pair], axis[pair]))
    return np.array(ends)

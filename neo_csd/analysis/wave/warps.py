"""Maps of the x-z plane that carry one profile onto another."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator, RectBivariateSpline
from scipy.optimize import minimize
from scipy.signal import correlate

Grid = tuple[np.ndarray, np.ndarray, np.ndarray]
# Takes points of the target, shape (..., 2), to the points of the source that belong there.
Warp = Callable[[np.ndarray], np.ndarray]

_JACOBIAN_POINTS = 201


def grid_points(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return every (x, z) of a grid, with the shape (x, z, 2)."""
    return np.stack(np.meshgrid(x, z, indexing="ij"), axis=-1)


def profile_reader(profile: Grid) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Return a function that gives a profile's values at points, and which points it covers."""
    x, z, values = profile
    spline = RectBivariateSpline(x, z, values, kx=min(3, len(x) - 1), ky=min(3, len(z) - 1))
    centre = np.array([x[0] + x[-1], z[0] + z[-1]]) / 2
    reach = np.array([np.ptp(x), np.ptp(z)]) * (0.5 + 1e-6)

    def read(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covered = (np.abs(points - centre) <= reach).all(axis=-1)
        return spline.ev(points[..., 0], points[..., 1]) * covered, covered

    return read


def linear_warp(source: Grid, target: Grid, *, in_depth: bool, stretch: bool) -> Warp:
    """Return the shift, and stretch, that best correlates the source with the target."""
    read, points = profile_reader(source), grid_points(*target[:2])
    sizes = np.ptp(points, axis=(0, 1))
    centre = points[0, 0] + sizes / 2
    free = np.array([True, in_depth, stretch, stretch and in_depth])
    goal = target[2] / np.linalg.norm(target[2])

    def warp_of(values: np.ndarray) -> Warp:
        full = np.zeros(4)
        full[free] = values
        return lambda places: centre + (places - centre) * np.exp(full[2:]) + full[:2] * sizes

    def mismatch(values: np.ndarray) -> float:
        moved = read(warp_of(values)(points))[0]
        return float(1 - np.sum(moved * goal) / max(np.linalg.norm(moved), 1e-300))

    start = np.r_[_best_overlap(source, target, in_depth) / sizes, 0, 0][free]
    simplex = np.vstack([start, start + 0.02 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-10}
    return warp_of(minimize(mismatch, start, method="Nelder-Mead", options=options).x)


def _best_overlap(source: Grid, target: Grid, in_depth: bool) -> np.ndarray:
    """Try every shift on a coarse grid, as the correlation has many local maxima."""
    low = np.min([(x[0], z[0]) for x, z, _ in (source, target)], axis=0)
    high = np.max([(x[-1], z[-1]) for x, z, _ in (source, target)], axis=0)
    count = 128
    points = grid_points(*np.linspace(low, high, count).T)
    overlap = correlate(
        *(profile_reader(grid)(points)[0] for grid in (source, target)), method="fft"
    )
    if not in_depth:
        overlap[:, np.arange(2 * count - 1) != count - 1] = -np.inf
    lags = np.array(np.unravel_index(np.argmax(overlap), overlap.shape)) - (count - 1)
    return lags * (high - low) / (count - 1)


def thin_plate_warp(source: np.ndarray, target: np.ndarray, stiffness: np.ndarray) -> Warp:
    """Return the approximating thin-plate spline from landmarks of the target to the source's.

    Lengths are divided by the landmarks' RMS radius, which leaves the stiffness without a unit.
    """
    centre = target.mean(axis=0)
    radius = np.sqrt(np.sum((target - centre) ** 2) / len(target))
    spline = RBFInterpolator(
        (target - centre) / radius, source, kernel="thin_plate_spline", smoothing=stiffness
    )
    return lambda places: spline((places.reshape(-1, 2) - centre) / radius).reshape(places.shape)


def least_jacobian(warp: Warp, x: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least determinant of a warp's Jacobian over a grid's area, and where it lies."""
    axes = [np.linspace(axis[0], axis[-1], _JACOBIAN_POINTS) for axis in (x, z)]
    points = grid_points(*axes)
    along, down = np.gradient(warp(points), *axes, axis=(0, 1))
    determinants = along[..., 0] * down[..., 1] - along[..., 1] * down[..., 0]
    worst = np.unravel_index(np.argmin(determinants), determinants.shape)
    return float(determinants[worst]), points[worst]

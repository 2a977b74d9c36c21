"""Directions, rows and spacings of a set of points."""

import numpy as np
import scipy


def principal_axes(positions: np.ndarray) -> np.ndarray:
    """Give the directions of a point cloud as rows, the longest first."""
    centred = positions - positions.mean(axis=0)
    return _point_forward(np.linalg.eigh(centred.T @ centred)[1].T[::-1])


def box_axes(positions: np.ndarray) -> np.ndarray:
    """Give the edges' directions of the smallest box round points that span 2 or 3 dimensions.

    Unlike principal axes, these are defined for a square grid too, and turn with the points.
    """
    size = positions.shape[1]
    scaled = (positions - positions.mean(axis=0)) / np.ptp(positions, axis=0).max()
    hull = scipy.spatial.ConvexHull(scaled)
    corners = scaled[hull.vertices]
    normals = hull.equations[:, :size]
    normals = normals[np.unique(np.round(_point_forward(normals), 6), axis=0, return_index=True)[1]]
    frames = [np.eye(size)]
    for normal in normals:
        across = np.linalg.svd(normal[None])[2][1:]
        if size == 3:
            across = box_axes(corners @ across.T) @ across
        frames.append(np.vstack([across, normal]))
    volumes = np.array([np.ptp(corners @ frame.T, axis=0).prod() for frame in frames])
    best = _point_forward(frames[int(np.argmax(volumes <= volumes.min() * (1 + 1e-9)))])
    return best[np.argsort(np.abs(best).argmax(axis=1), kind="stable")]


def group_levels(values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Merge values that lie within `tolerance`; give the sorted levels and each value's level."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    level = np.zeros(len(values), dtype=int)
    level[order[1:]] = (ordered[1:] - ordered[:-1] > tolerance * (1 + 1e-6)).cumsum()
    return np.bincount(level, values) / np.bincount(level), level


def nearest_neighbours(positions: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Give the distances to, and indices of, each point's `count` nearest others."""
    distances, indices = scipy.spatial.cKDTree(positions).query(positions, k=count + 1)
    return distances[:, 1:], indices[:, 1:]


def grid_points(axes: list[np.ndarray]) -> np.ndarray:
    """List the nodes of a grid, the last axis varying fastest."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _point_forward(directions: np.ndarray) -> np.ndarray:
    largest = np.round(np.abs(directions), 9).argmax(axis=1)
    return directions * np.sign(directions[np.arange(len(directions)), largest])[:, None]

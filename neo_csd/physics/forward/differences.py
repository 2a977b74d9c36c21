"""Finite differences, and the weights that reduce a row of contacts to one potential."""

import numpy as np

from neo_csd.physics.forward.bases import extend


def second_difference(nodes: np.ndarray, between: np.ndarray | float = 1.0) -> np.ndarray:
    """Give the three-point (σφ′)′ at sorted, possibly uneven, nodes, with σ `between` them.

    The end rows take the potential to stay constant beyond the ends (Vaknin et al. 1988).
    """
    gaps = np.diff(extend(nodes))
    to_previous = 2 / (gaps[:-1] * (gaps[:-1] + gaps[1:]))
    to_next = 2 / (gaps[1:] * (gaps[:-1] + gaps[1:]))
    matrix = np.diag(between * to_previous[1:], -1) + np.diag(between * to_next[:-1], 1)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def row_means(row: np.ndarray) -> np.ndarray:
    """Give each contact's weight in the mean of its row."""
    return np.asarray(1 / np.bincount(row)[row])


def row_centres(row: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Give each contact's weight in its row's potential, interpolated to the probe's axis.

    Rows of a checkerboard lie alternately left and right of the axis. Their plain means would
    turn a gradient across the probe into stripes along it.
    """
    means = row_means(row)
    centres = np.bincount(row, means * offsets)
    deviations = offsets - centres[row]
    spreads = np.bincount(row, deviations**2)
    straddles_axis = centres**2 <= spreads * (1 + 1e-6) / np.bincount(row)
    slopes = np.divide(centres, spreads, where=straddles_axis & (spreads > 0), out=0 * centres)
    return np.asarray(means - slopes[row] * deviations)


def inverse(
    forward: np.ndarray, *, ignore_constant: bool, density: np.ndarray | None = None
) -> np.ndarray:
    """Invert a forward matrix, by least squares if it has fewer sources than potentials.

    With `ignore_constant`, give the smallest sources that fit up to a common potential. With
    each source's `density` at some points, give the map to these points.
    """
    is_square = forward.shape[0] == forward.shape[1]
    if is_square and density is not None and not ignore_constant:
        return np.linalg.solve(forward.T, density.T).T
    weights = np.linalg.inv(forward) if is_square else np.linalg.pinv(forward, rcond=1e-13)
    if ignore_constant:
        common = weights.sum(axis=1)
        common /= np.linalg.norm(common)
        weights -= np.outer(common, common @ weights)
    return np.asarray(weights if density is None else density @ weights)

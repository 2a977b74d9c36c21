"""Each contact against what a smooth potential through its neighbours predicts for it."""

import numpy as np
import scipy

from neo_csd.physics.forward.frames import nearest_neighbours

_PREDICTORS = 8
_SMOOTH_OVER_SPACINGS = 2.5
_ROUGHNESS = 0.2
_LEAST_MISFIT = 2e-3
_WEAK_SHARE = 0.05
_MOST_EVENED_CONTACTS = 512


def shapes_of(covariance: np.ndarray) -> np.ndarray:
    """Give the covariance of the channels' time courses, whatever their sizes.

    Weaker patterns count beside the strongest: a fault in the wiring shows in all of them.
    """
    if len(covariance) <= _MOST_EVENED_CONTACTS:
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(values, 0)
        knee = max(_WEAK_SHARE * values[-1], 10 * np.median(values))
        covariance = vectors * (values / (values + knee)) @ vectors.T
    sizes = np.sqrt(covariance.diagonal() + _WEAK_SHARE * np.median(covariance.diagonal()) + 1e-300)
    return np.asarray(covariance / np.outer(sizes, sizes))


class Prediction:
    """For each contact, the variances of its signal, of its prediction and of their difference.

    `score` is the size of that difference over what is usual in this recording.
    """

    def __init__(self, positions: np.ndarray, covariance: np.ndarray) -> None:
        count = len(positions)
        self.covariance = covariance
        self.distances, self.around = nearest_neighbours(positions, min(_PREDICTORS, count - 1))
        self.weights, leeway = _interpolate(positions, self.distances, self.around)
        among = covariance[self.around[:, :, None], self.around[:, None, :]]
        self.own = covariance.diagonal()
        self.shared = (np.take_along_axis(covariance, self.around, 1) * self.weights).sum(axis=1)
        self.predicted = np.einsum("ij,ijk,ik->i", self.weights, among, self.weights) + 1e-300
        self.misfit = np.maximum(self.own - 2 * self.shared + self.predicted, 0)
        self.ambient = np.median(self.own[self.around[:, :4]], axis=1) + 0.1 * np.median(self.own)
        self.leeway = leeway / np.median(leeway)
        expected = (self.ambient + 1e-300) * self.leeway
        self.expected = expected * max(np.median(self.misfit / expected), _LEAST_MISFIT)
        self.score = np.sqrt(self.misfit / self.expected)

    @property
    def slope(self) -> np.ndarray:
        """The gain of each contact against its prediction."""
        return np.asarray(self.shared / self.predicted)

    @property
    def is_foreseeable(self) -> np.ndarray:
        """Whether a contact is surrounded or, at an edge, the potential before it is level."""
        nearest, second = self.around[:, :2].T
        step = self.own[nearest] + self.own[second] - 2 * self.covariance[nearest, second]
        return np.asarray((self.leeway < 1.5) | (step < 0.04 * self.own[nearest]))

    def residuals(self) -> "scipy.sparse.csr_array":
        """Give the matrix from the potentials to their differences from the predictions."""
        count, width = self.around.shape
        columns = np.column_stack([np.arange(count), self.around]).ravel()
        values = np.column_stack([np.ones(count), -self.weights]).ravel()
        return scipy.sparse.csr_array(
            (values, columns, np.arange(count + 1) * (width + 1)), (count, count)
        )

    def remedies(self, suspects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the fall in the summed squared scores if a suspect is dropped, or two exchanged."""
        residuals = self.residuals()
        rows = (residuals.T @ (residuals[:, suspects].toarray() / self.expected[:, None])).T
        stiffness, pulled = rows[:, suspects], rows @ self.covariance
        dropped = (pulled * rows).sum(axis=1) / stiffness.diagonal()
        apart = separations(self.covariance[np.ix_(suspects, suspects)])
        return dropped, 2 * separations(pulled[:, suspects]) - apart * separations(stiffness)


def separations(matrix: np.ndarray) -> np.ndarray:
    """Give Aᵢᵢ + Aⱼⱼ − Aᵢⱼ − Aⱼᵢ: for a covariance, the variance of each pair's difference."""
    diagonal = matrix.diagonal()
    return np.asarray(diagonal[:, None] + diagonal - matrix - matrix.T)


def _interpolate(
    positions: np.ndarray, distances: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give a Gaussian process's weights on the neighbours, and the variance that it leaves."""
    reach = _SMOOTH_OVER_SPACINGS * np.median(distances[:, :4].mean(axis=1)) / 1.5
    group = positions[np.column_stack([np.arange(len(positions)), around])] / reach
    kernel = 10 + np.exp(-((group[:, :, None] - group[:, None]) ** 2).sum(axis=3) / 2)
    kernel += _ROUGHNESS * np.eye(group.shape[1])
    weights = np.linalg.solve(kernel[:, 1:, 1:], kernel[:, 1:, :1])[..., 0]
    return weights, kernel[:, 0, 0] - (weights * kernel[:, 0, 1:]).sum(axis=1)

"""Scores of a kernel and a ridge, from the channel covariance alone. Lower is better.

With A = (K + λI)⁻¹ and the covariance S, one eigendecomposition of K serves every λ.
"""

from dataclasses import dataclass

import numpy as np

_FOLDS = 5


@dataclass(frozen=True)
class Spectrum:
    """A kernel's eigenvalues, relative to its mean diagonal `scale`, and its eigenvectors."""

    values: np.ndarray
    vectors: np.ndarray
    scale: float

    @classmethod
    def of(cls, potentials: np.ndarray, *, ignore_constant: bool = False) -> "Spectrum":
        """Decompose K = BBᵀ; with `ignore_constant`, in the space orthogonal to a constant."""
        kernel = potentials @ potentials.T
        scale = float(kernel.trace() / len(kernel))
        kernel /= scale
        if ignore_constant:
            # Centring leaves the constant an eigenvector; -1 sorts it first, to be dropped.
            kernel = centred(kernel) - 1 / len(kernel)
        values, vectors = np.linalg.eigh(kernel)
        first = int(ignore_constant)
        return cls(np.maximum(values[first:], 0), vectors[:, first:], scale)

    def power(self, covariance: np.ndarray) -> np.ndarray:
        """Give the data's variance along each eigenvector."""
        power = np.einsum("ij,ij->j", covariance @ self.vectors, self.vectors)
        return np.asarray(np.maximum(power, 1e-18 * covariance.trace()))


def centred(matrix: np.ndarray) -> np.ndarray:
    """Remove the mean over channels from both sides of a symmetric matrix."""
    means = matrix.mean(axis=0)
    return np.asarray(matrix - means - means[:, None] + means.mean())


def evidence(values: np.ndarray, power: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """Give n·log tr(AS) − log det A: −2 log likelihood a sample, with the amplitude fitted."""
    total = values + ridges[:, None]
    return np.asarray(len(values) * np.log((1 / total) @ power) + np.log(total).sum(axis=1))


def scores(
    selection: str,
    spectrum: Spectrum,
    covariance: np.ndarray,
    ridges: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """Score each ridge. `order` lists the contacts in space, for dealing them into folds."""
    if selection == "evidence":
        return evidence(spectrum.values, spectrum.power(covariance), ridges)
    gains = 1 / (spectrum.values + ridges[:, None])
    if selection == "gcv":
        return np.asarray(gains**2 @ spectrum.power(covariance) / gains.sum(axis=1) ** 2)
    if selection == "lcurve":
        return _lcurve(spectrum.values, spectrum.power(covariance), ridges)
    vectors = spectrum.vectors
    rotated = vectors.T @ covariance @ vectors
    folds = [order[start::_FOLDS] for start in range(min(_FOLDS, len(order)))]
    errors = np.empty(len(ridges))
    for number, gain in enumerate(gains):
        rows = vectors * gain
        if selection == "loo":
            residuals = rows / np.einsum("ij,ij->i", rows, vectors)[:, None]
        else:
            residuals = np.vstack([np.linalg.solve(rows[f] @ vectors[f].T, rows[f]) for f in folds])
        errors[number] = np.einsum("ij,ij->", residuals @ rotated, residuals)
    return errors


def _lcurve(values: np.ndarray, power: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """Score by distance from the L-curve's corner, where it bulges most from its chord.

    Curves of different kernels cannot be compared, so the corner scores as its evidence.
    """
    gains = 1 / (values + ridges[:, None])
    # Below the smallest eigenvalue the solution no longer changes, and above 1 it only fades.
    on_curve = np.flatnonzero((ridges >= values[0] / 10) & (ridges <= 1))
    if len(on_curve) < 3:
        return evidence(values, power, ridges)
    curve = np.log([(ridges[:, None] * gains) ** 2 @ power, gains**2 @ (values * power)])
    curve -= curve[:, on_curve[:1]]
    chord = curve[:, on_curve[-1]]
    bulge = (chord[1] * curve[0] - chord[0] * curve[1]) / np.hypot(*chord)
    corner = on_curve[bulge[on_curve].argmax()]
    at_corner = evidence(values, power, ridges[[corner]])
    return np.asarray(at_corner + np.hypot(*(curve - curve[:, [corner]])))

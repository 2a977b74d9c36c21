"""Ridge regression from its normal equations, scored at every ridge for one factorisation."""

import ctypes
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cython_lapack, lapack

# Ridges are relative to the trace of the Gram matrix. Below this range its rounding errors show.
_RIDGES = np.logspace(-13, 2, 151)
_STRIDE = 5
# The share of the data's energy that the forward model's own error could account for.
_MODEL_ERROR = 1e-9


class RidgeProblem:
    """Minimise ``|y - Bw|² + ridge * trace(BᵀB) * |w|²``, given BᵀB, Bᵀy, yᵀy and ``len(y)``."""

    def __init__(self, gram: np.ndarray, projection: np.ndarray, energy: float, count: int) -> None:
        self._trace = max(float(np.trace(gram)), np.finfo(float).tiny)
        self._gram, self._projection = gram, projection
        self._energy, self._count = energy, count

    def solve(self, ridge: float) -> np.ndarray:
        """Return the weights ``w``."""
        shifted = self._gram / self._trace + ridge * np.eye(len(self._gram))
        return cho_solve(cho_factor(shifted), self._projection) / self._trace

    def select(self, selection: str, ridge: float | None = None) -> tuple[float, float]:
        """Return the best score and its ridge, or the score of the ridge given.

        The score is -2 log evidence with the noise variance at its best value, or ``n log GCV``,
        less that of explaining nothing. Either differs between models as a χ² does.
        """
        if ridge is not None:
            return float(self.scores(selection, np.array([ridge]))[0]), ridge
        middle = _STRIDE * int(np.argmin(self.scores(selection, _RIDGES[::_STRIDE])))
        ridges = _RIDGES[max(middle - _STRIDE, 0) : middle + _STRIDE + 1]
        scores = self.scores(selection, ridges)
        best = int(np.argmin(scores))
        if best in (0, len(scores) - 1):
            return float(scores[best]), float(ridges[best])
        before, lowest, after = scores[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * lowest + after))
        score = lowest - shift * (before - after) / 4
        return float(score), float(ridges[best] * (_RIDGES[1] / _RIDGES[0]) ** shift)

    def scores(self, selection: str, ridges: np.ndarray) -> np.ndarray:
        """Return the score of each ridge."""
        diagonal, couplings = self._tridiagonal
        size = len(self._gram)
        # All ridges are factorised in one call, as uncoupled blocks, each from its last row up.
        blocks = np.zeros((2, len(ridges), size))
        blocks[0], blocks[1, :, :-1] = diagonal[:0:-1] + ridges[:, None], couplings[:0:-1]
        main, beside = blocks.reshape(2, -1)
        pivots, _, failed = lapack.dpttrf(main, beside[: max(len(main) - 1, 1)], 1, 1)
        if failed:
            # LAPACK stops there, and the pivots of every later ridge would be wrong.
            raise np.linalg.LinAlgError("The wave's fit is singular; give a larger regularization.")
        pivots, couplings = pivots.reshape(-1, size).T[::-1], couplings**2
        penalised = 1 + _MODEL_ERROR - couplings[0] / pivots[0]
        if selection == "evidence":
            misfit = self._count * np.log(np.maximum(penalised, _MODEL_ERROR))
            return misfit + np.log(pivots).sum(axis=0) - size * np.log(ridges)

        slopes = np.ones_like(pivots)
        for row in range(size - 2, -1, -1):
            slopes[row] += couplings[row + 1] * slopes[row + 1] / pivots[row + 1] ** 2
        residual = penalised - ridges * couplings[0] * slopes[0] / pivots[0] ** 2
        freedom = self._count - size + ridges * (slopes / pivots).sum(axis=0)
        share = np.maximum(freedom, 1) / self._count
        scores = self._count * np.log(np.maximum(residual, _MODEL_ERROR) / share**2)
        # GCV is 0/0 as the fit comes to pass through every sample.
        return np.where(freedom >= 1, scores, np.abs(scores).max())

    @cached_property
    def _tridiagonal(self) -> tuple[np.ndarray, np.ndarray]:
        # Tridiagonalising the Gram matrix bordered by Bᵀy leaves the border a single entry. The
        # determinant and the misfit then follow from the pivots, without any eigenvectors.
        bordered = np.zeros((len(self._gram) + 1,) * 2, order="F")
        np.divide(self._gram.T, self._trace, out=bordered[1:, 1:])
        bordered[1:, 0] = self._projection / np.sqrt(self._trace) / np.sqrt(self._energy)
        return _tridiagonalise(bordered)


def _tridiagonalise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reduce the lower triangle of float64 columns in place; give the two diagonals."""
    size = len(matrix)
    if (dsytrd := _dsytrd_without_the_gil()) is None:
        return lapack.dsytrd(matrix, lower=1, lwork=32 * size, overwrite_a=1)[1:3]
    diagonal, couplings, reflectors = np.empty((3, size))
    work = np.empty(32 * size)
    n, n_work, status = (np.array(value, np.intc) for value in (size, len(work), 0))
    arrays = n, matrix, n, diagonal, couplings, reflectors, work, n_work, status
    dsytrd(b"L", *(array.ctypes.data for array in arrays))
    return diagonal, couplings[:-1]


@cache
def _dsytrd_without_the_gil() -> Callable[..., None] | None:
    """Bind SciPy's C entry to LAPACK, since its Python wrapper stops all other threads."""
    capsule = getattr(cython_lapack, "__pyx_capi__", {}).get("dsytrd")
    if capsule is None:
        return None
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.startswith(b"void (char *, int *,"):
        return None
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(address)

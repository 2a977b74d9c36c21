"""The cheapest order in which to filter a long recording and apply an operator to it.

Sources are smoother than the sites of a dense probe, so its matrix is the product of two thin
ones. The first is applied as early as it can be, and what follows works on fewer columns.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.adapters.mixing import mixed
from neo_csd.adapters.recording import Recording
from neo_csd.analysis.preprocessing.stages import samples_of
from neo_csd.chunks import one_blas_thread
from neo_csd.estimators.operator import Operator, csd_scale, for_product, multiply, result_dtype

_WORTH_SPLITTING = 300


@dataclass(frozen=True)
class Product:
    """Turns some `columns` of a source into the CSD."""

    columns: np.ndarray
    factors: tuple[np.ndarray, ...]
    scale: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return multiply(values, self.factors, self.scale, np.arange(len(self.columns)))


def plan(operator: Operator, recording: Recording) -> tuple[Source, Product]:
    """Give the source to read, and what is then left to do."""
    source, columns = samples_of(recording), operator.used_channels
    factors = _thinned(operator.factors, recording)
    if len(factors) > 1:
        source = mixed(source, columns, for_product(factors[-1], result_dtype(recording.dtype)))
        columns, factors = np.arange(len(factors[-1])), factors[:-1]
    return source, Product(columns, factors, csd_scale(recording.units))


def _thinned(factors: tuple[np.ndarray, ...], recording: Recording) -> tuple[np.ndarray, ...]:
    """Split a matrix into two thin factors, where what they lack is below single precision."""
    shape = len(factors[0]), factors[-1].shape[1]
    is_single = result_dtype(recording.dtype) == np.float32
    if not is_single or recording.n_samples < _WORTH_SPLITTING * min(shape):
        return factors
    with one_blas_thread():
        left, sizes, right = np.linalg.svd(reduce(np.matmul, factors), full_matrices=False)
    rank = max(int((sizes > 1e-7 * sizes[0]).sum()), 1)
    if rank * sum(shape) > 0.8 * sum(factor.size for factor in factors):
        return factors
    return left[:, :rank] * sizes[:rank], right[:rank]

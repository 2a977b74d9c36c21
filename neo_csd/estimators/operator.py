"""The matrix that turns potentials into a CSD."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any

import numpy as np
import quantities as pq
from numpy.typing import DTypeLike

from neo_csd.estimators.dask_arrays import apply_lazily
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import CSD_UNIT, si_factor

_CHUNK_VALUES = 2**20
_NEGLIGIBLE_WEIGHT = 1e-25
STREAM_REMEDY = (
    "Stream it to a .zarr or .nwb file with stream_csd, take a time slice, "
    "or ask for fewer points with a coarser resolution."
)


def result_dtype(input_dtype: DTypeLike) -> np.dtype:
    """Give float32 for float32 or 16-bit input, and float64 for the rest."""
    dtype = np.dtype(input_dtype)
    is_short = dtype.itemsize == 2 or (dtype.kind == "f" and dtype.itemsize == 4)
    return np.dtype(np.float32 if is_short else np.float64)


def require_result_fits(n_samples: int, n_points: int, input_dtype: DTypeLike) -> None:
    """Refuse an in-memory result that is too large."""
    n_bytes = n_samples * n_points * result_dtype(input_dtype).itemsize
    what = f"A result of {n_samples:,} samples by {n_points:,} points"
    require_memory(n_bytes, what, STREAM_REMEDY)


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """An immutable linear map from the potentials at contacts to the CSD at points.

    Estimators and `make_operator` build it; `read_operator` reads one back.

    Attributes
    ----------
    method : str
        The method that built it.
    contacts : Quantity, shape (channels, d)
        Every channel's position, excluded ones too.
    points : Quantity, shape (points, d)
        Where the CSD is estimated.
    factors : tuple of ndarray
        Matrices whose product maps volts at the used contacts to A/m³. A denoised operator has
        two thin ones, which makes it quick to apply.
    parameters, origins : mapping
        Each parameter's value, and whether it was "given", a "default" or "chosen" from data.
    excluded : mapping
        The reason for which each left-out channel was left out.
    uncertainty : Quantity or None
        For kCSD and the adaptive method, the SD of the error at each point.
    scores : mapping
        The selection ``score`` over ``source_width`` (m) and ``regularization``, and the adaptive
        method's fit. Read them with `diagnostics.selection_scores` and `diagnostics.explain`.
    fitted_on : str or None
        A fingerprint of the data that shaped the matrix, if any did.

    Examples
    --------
    >>> import numpy as np, quantities as pq
    >>> from neo_csd.estimators import standard_csd
    >>> operator = standard_csd([0.1, 0.2, 0.3] * pq.mm, ends="drop")
    >>> print(operator.apply([[0.0, -1.0, 0.0]] * pq.mV).round(6))
    [[-60.]] uA/mm**3
    """

    method: str
    contacts: pq.Quantity
    points: pq.Quantity
    factors: tuple[np.ndarray, ...]
    parameters: Mapping[str, Any]
    origins: Mapping[str, str]
    excluded: Mapping[int, str] = field(default_factory=dict)
    uncertainty: pq.Quantity | None = None
    scores: Mapping[str, np.ndarray] = field(default_factory=dict)
    fitted_on: str | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, _frozen(getattr(self, item.name)))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        values = (getattr(self, item.name) for item in fields(self))
        return Operator, tuple(dict(v) if isinstance(v, Mapping) else v for v in values)

    def __repr__(self) -> str:
        return (
            f"<Operator {self.method}: {len(self.used_channels)} of {len(self.contacts)} "
            f"contacts to {len(self.points)} points>"
        )

    @property
    def used_channels(self) -> np.ndarray:
        """Indices of the channels that are not excluded."""
        channels = np.arange(len(self.contacts))
        return np.delete(channels, list(self.excluded)) if self.excluded else channels

    @property
    def matrix(self) -> pq.Quantity:
        """The weights, shape (points, channels), in µA/mm³ per mV; zero for excluded channels."""
        weights = np.zeros((len(self.points), len(self.contacts)))
        first, *rest = self.factors
        weights[:, self.used_channels] = (first @ rest[0] if rest else first) * 1e-6
        return _frozen(pq.Quantity(weights, CSD_UNIT / pq.mV))

    def apply(self, potentials: pq.Quantity, *, units: pq.Quantity | None = None) -> pq.Quantity:
        """Turn potentials into the CSD.

        Parameters
        ----------
        potentials : Quantity, shape (time, channels) or (channels,)
            In any voltage unit. A Dask array is mapped lazily; it needs `units`.
        units : Quantity, optional
            The voltage unit of a Dask array.

        Returns
        -------
        Quantity, shape (time, points) or (points,)
            In µA/mm³. A Dask array gives a Dask array of magnitudes in that unit.
        """
        if hasattr(potentials, "dask"):
            shape = len(self.points), len(self.contacts)
            return apply_lazily(self.apply_to_array, shape, potentials, units)
        if not isinstance(potentials, pq.Quantity) or units is not None:
            raise TypeError(
                "potentials must be a Quantity, as in values * pq.uV; units= is for Dask arrays."
            )
        values = self.apply_to_array(np.atleast_2d(potentials.magnitude), potentials.units)
        return pq.Quantity(values if potentials.ndim > 1 else values[0], CSD_UNIT)

    def apply_to_array(self, values: np.ndarray, units: pq.Quantity) -> np.ndarray:
        """Map bare (time, channels) magnitudes in `units` to magnitudes in µA/mm³."""
        if values.ndim != 2 or values.shape[1] != len(self.contacts):
            raise ValueError(
                f"The operator takes (time, {len(self.contacts)} channels), but the potentials "
                f"have the shape {values.shape}. Make an operator for these contacts, or "
                "transpose the potentials if time is their last axis."
            )
        return multiply(values, self.factors, csd_scale(units), self.used_channels)


def csd_scale(units: pq.Quantity) -> float:
    """Give what makes an operator's factors take `units` to µA/mm³."""
    return si_factor(units, "potentials", "voltage") * 1e-3


def build_operator(
    problem: Problem,
    method: str,
    points: np.ndarray,
    *factors: np.ndarray,
    uncertainty: pq.Quantity | None = None,
    scores: Mapping[str, np.ndarray] | None = None,
) -> Operator:
    """Wrap the factors that map a problem's used contacts to local `points`."""
    problem.refuse_unused(method)
    if not all(np.isfinite(factor.sum()) for factor in factors):
        raise ValueError(
            f'method="{method}" has no finite solution for these contacts and parameters. '
            "Check the units of the coordinates and of each length."
        )
    return Operator(
        method,
        problem.layout.coordinates,
        problem.layout.to_world(points),
        factors,
        problem.settings.values,
        problem.settings.origins,
        problem.excluded,
        uncertainty,
        scores or {},
    )


def multiply(
    values: np.ndarray, factors: tuple[np.ndarray, ...], scale: float, channels: np.ndarray
) -> np.ndarray:
    """Compute ``scale * values[:, channels] @ product(factors).T`` with no whole-array copy."""
    if values.dtype.kind not in "iuf":
        raise TypeError(f"Potentials must be real numbers, not {values.dtype}.")
    dtype = result_dtype(values.dtype)
    shape = (len(values), len(factors[0]))
    require_result_fits(*shape, dtype)
    last = for_product(factors[0] * scale, dtype)
    earlier = [for_product(matrix, dtype) for matrix in factors[:0:-1]]
    result = np.empty(shape, dtype)
    uses_all = len(channels) == values.shape[1]
    needs_no_copy = uses_all and values.dtype == dtype and not earlier
    step = max(len(values) if needs_no_copy else _CHUNK_VALUES // values.shape[1], 256)
    with np.errstate(invalid="ignore"):
        for start in range(0, len(values), step):
            chunk = values[start : start + step]
            chunk = (chunk if uses_all else chunk.take(channels, axis=1)).astype(dtype, copy=False)
            for matrix in earlier:
                chunk = chunk @ matrix
            np.matmul(chunk, last, out=result[start : start + step])
    return result


def for_product(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Give a factor as what (time, columns) values of this type are multiplied by."""
    if dtype == np.float32:
        # Far tails would become subnormal numbers, which many processors multiply slowly.
        size = np.abs(matrix)
        matrix = np.where(size < _NEGLIGIBLE_WEIGHT * size.max(), 0, matrix).astype(dtype)
    return matrix.T


def _frozen(value: object) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    elif isinstance(value, Mapping):
        return MappingProxyType({key: _frozen(item) for key, item in value.items()})
    elif isinstance(value, tuple | list):
        return tuple(_frozen(item) for item in value)
    return value

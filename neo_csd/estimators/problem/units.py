"""Checked conversion between Quantities and bare SI floats."""

import math
from collections.abc import Sequence

import numpy as np
import quantities as pq

CSD_UNIT = pq.uA / pq.mm**3

_SI_UNIT_AND_EXAMPLE = {
    "length": (pq.m, "500 * pq.um"),
    "time": (pq.s, "200 * pq.ms"),
    "frequency": (pq.Hz, "10 * pq.Hz"),
    "conductivity": (pq.S / pq.m, "0.3 * pq.S / pq.m"),
    "velocity": (pq.m / pq.s, "3 * pq.mm / pq.min"),
    "voltage": (pq.V, "10 * pq.uV"),
    "csd": (pq.A / pq.m**3, "1 * pq.uA / pq.mm**3"),
}

# A rescale in quantities costs as much as building a small operator.
_known_factors: dict[tuple[str, str], float] = {}


def unit_name(quantity: pq.Quantity) -> str:
    """Spell a Quantity's unit in ASCII, as ``quantities`` parses it, whatever its settings."""
    powers = list(quantity.dimensionality.items())
    if len(powers) == 1 and powers[0][1] == 1:
        return str(powers[0][0].symbol)
    above: list[str] = []
    below: list[str] = []
    for unit, power in sorted(powers, key=lambda item: item[0].format_order):
        term = unit.symbol if abs(power) == 1 else f"{unit.symbol}**{abs(power):g}"
        (above if power > 0 else below).append(term)
    if not below:
        return "*".join(above) or "dimensionless"
    divisor = below[0] if len(below) == 1 else f"({'*'.join(below)})"
    return f"{'*'.join(above) or 1}/{divisor}"


def factor(units: pq.Quantity, target: pq.Quantity) -> float:
    """Give the number that turns magnitudes in `units` into magnitudes in `target`."""
    key = (unit_name(units), unit_name(target))
    if key not in _known_factors:
        exact = float(pq.Quantity(1.0, units.dimensionality).rescale(target.dimensionality))
        _known_factors[key] = float(f"{exact:.15g}")
    return _known_factors[key]


def si_factor(units: pq.Quantity, name: str, kind: str) -> float:
    """Give the factor from `units` to SI, refusing a unit of another kind."""
    si_unit, example = _SI_UNIT_AND_EXAMPLE[kind]
    try:
        return factor(units, si_unit)
    except ValueError:
        raise ValueError(
            f"{name} must be a {kind}, but its unit is {unit_name(units)}. "
            f"Give it a unit of {kind}, as in {example}."
        ) from None


def as_quantity(value: object, name: str, kind: str) -> pq.Quantity:
    """Copy a Quantity, or nested lists of them, into one float Quantity of the given kind."""
    if isinstance(value, pq.Quantity):
        si_factor(value, name, kind)
        if value.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be real numbers, not {value.dtype}.")
        return pq.Quantity(np.array(value.magnitude, dtype=float), value.dimensionality)
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0:
        value = list(value)
    if isinstance(value, list | tuple) and value:
        parts = [as_quantity(part, name, kind) for part in value]
        if len({part.shape for part in parts}) > 1:
            raise ValueError(f"The entries of {name} differ in length. Give each the same number.")
        magnitudes = [part.magnitude * factor(part, parts[0]) for part in parts]
        return pq.Quantity(np.array(magnitudes), parts[0].dimensionality)
    shown = f"an array of shape {shape}" if (shape := getattr(value, "shape", ())) else repr(value)
    raise TypeError(
        f"{name} needs a unit, but got {shown}. "
        f"Give a Quantity of {kind}, as in {_SI_UNIT_AND_EXAMPLE[kind][1]}."
    )


def to_si(value: object, name: str, kind: str, *, positive: bool = False) -> np.ndarray:
    """Turn a Quantity into finite SI floats, or say what is wrong with it."""
    is_real = isinstance(value, pq.Quantity) and value.dtype == float
    quantity: pq.Quantity = value if is_real else as_quantity(value, name, kind)
    values = np.asarray(quantity.magnitude * si_factor(quantity, name, kind))
    numbers = values.ravel().tolist() if values.size <= 3 else [values.min(), values.max()]
    if not all(map(math.isfinite, numbers)):
        raise ValueError(f"{name} must be finite, but got {_brief(quantity)}.")
    if positive and min(numbers, default=1) <= 0:
        raise ValueError(f"{name} must be positive, but got {_brief(quantity)}.")
    return values


def scalar_si(value: object, name: str, kind: str, *, positive: bool = True) -> float:
    """Turn a Quantity that holds one value into an SI float."""
    values = to_si(value, name, kind, positive=positive)
    if values.size != 1:
        raise ValueError(f"{name} must be one value, but got {values.size}.")
    return float(values.reshape(()))


def choice(value: object, name: str, allowed: Sequence[str]) -> str:
    """Check that `value` is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    return value


def micrometres(metres: float | np.ndarray) -> pq.Quantity:
    """Express SI lengths in µm, without the last digits that conversion leaves."""
    return pq.Quantity(np.rint(metres * 1e15) / 1e9, pq.um)


def _brief(quantity: pq.Quantity) -> str:
    return f"{np.array2string(quantity.magnitude, threshold=8)} {unit_name(quantity)}"

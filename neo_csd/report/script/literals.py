"""Recorded values as Python source, in which text is never anything but a quoted string."""

import math
import re
import textwrap
from collections.abc import Mapping

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.units import unit_name

_WIDTH, _MOST_LINES = 88, 6


class Source(str):
    """Code of our own making, which `literal` leaves as it is."""


def literal(value: object) -> str:
    """Spell a value so that Python reads it back exactly."""
    if isinstance(value, Source):
        return value
    if isinstance(value, Layers):
        return f"neo_csd.Layers({literal(value.boundaries)}, {literal(value.values)})"
    if isinstance(value, pq.Quantity):
        magnitude, unit = literal(value.magnitude), unit_name(value)
        if re.fullmatch("[A-Za-z]+(/[A-Za-z]+)?", unit):
            names = unit.split("/")
            if all(isinstance(getattr(pq, name, None), pq.UnitQuantity) for name in names):
                return f"{magnitude} * " + " / ".join(f"pq.{name}" for name in names)
        return f"pq.Quantity({magnitude}, {unit!r})"
    if isinstance(value, np.ndarray | np.generic):
        return literal(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    return repr(value if value is None or isinstance(value, int | float) else str(value))


def assign(name: str, value: pq.Quantity) -> str:
    """Spell the assignment of an array of numbers, in a few lines or else in one long one."""
    text = literal(value)
    if not (_WIDTH < len(name) + len(text) + 3 < _MOST_LINES * _WIDTH and text.startswith("[")):
        return f"{name} = {text}"
    numbers, _, unit = text[1:].rpartition("]")
    lines = textwrap.wrap(numbers, _WIDTH - 4, break_on_hyphens=False)
    return "\n    ".join([f"{name} = [", *lines]) + f"\n]{unit}"


def call(target: str, function: str, first: object, keywords: Mapping[str, object]) -> str:
    """Spell a call of the package. The names must be our own, never those from a record."""
    parts = [literal(first), *(f"{name}={literal(value)}" for name, value in keywords.items())]
    start = f"{target} = neo_csd.{function}("
    if len(line := f"{start}{', '.join(parts)})") <= _WIDTH:
        return line
    return "\n".join([start, *(f"    {part}," for part in parts), ")"])

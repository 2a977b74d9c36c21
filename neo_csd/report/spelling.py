"""Numbers and recorded values, spelt for a reader."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode
from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.plotting.style import unit_label

CSD = unit_label(CSD_UNIT)

_MOST_LISTED = 8
_MOST_CHARACTERS = 500


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, with a true minus sign and no exponent in everyday sizes."""
    text = f"{value + 0.0:.{digits}g}"
    if "e+" in text and abs(value) < 1e7:
        text = f"{value:.0f}"
    return text.replace("-", "−").replace("inf", "∞")


def spell(value: object, digits: int = 4) -> str:
    """Spell any value briefly, with its unit."""
    if isinstance(value, pq.Quantity):
        unit = unit_label(value).replace("dimensionless", "")
        return f"{spell(value.magnitude, digits)} {unit}".strip()
    if isinstance(value, np.ndarray | np.generic):
        return (
            f"{value.size:,} values" if value.size > _MOST_LISTED else spell(value.tolist(), digits)
        )
    if isinstance(value, list | tuple):
        if len(value) > _MOST_LISTED:
            return f"{len(value):,} values"
        return ", ".join(spell(item, digits) for item in value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value, digits)
    text = "none" if value is None else str(value)
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"


def spell_entry(entry: Mapping[str, Any]) -> str:
    """Spell a value of the provenance."""
    return spell(decode(entry))


def moment(seconds: float, unit: tuple[str, float]) -> str:
    """Spell a time in a unit that `time_unit` gave."""
    name, per_second = unit
    return f"{number(round(seconds * per_second, 6), 10)} {name}"


def counted(count: int, noun: str) -> str:
    """Spell "1 sink" or "2 sinks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

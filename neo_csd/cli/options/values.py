"""Turn words such as ``100um`` or ``0-7,12`` into values; each is a ``type=`` for argparse."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

import quantities as pq

_UNITS = {
    "length": {"um": pq.um, "mm": pq.mm, "cm": pq.cm, "m": pq.m, "nm": pq.nm},
    "time": {"ms": pq.ms, "s": pq.s, "us": pq.us, "min": pq.min, "h": pq.h},
    "frequency": {"Hz": pq.Hz, "kHz": pq.kHz},
    "voltage": {"uV": pq.uV, "mV": pq.mV, "V": pq.V},
    "conductivity": {
        f"{siemens}/{length}": getattr(pq, siemens) / getattr(pq, length)
        for siemens in ("S", "mS")
        for length in ("m", "cm", "mm")
    },
    "csd": {"uA/mm3": pq.uA / pq.mm**3, "A/m3": pq.A / pq.m**3},
    "velocity": {
        f"{length}/{time}": getattr(pq, length) / getattr(pq, time)
        for time in ("s", "min", "ms")
        for length in ("mm", "m", "cm", "um")
    },
}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*(.*?)\s*")
_MOST_CHANNELS = 1_000_000


def unit(kind: str) -> Callable[[str], pq.Quantity]:
    """Return a parser of a unit's name, such as ``uV``."""

    def parse(text: str) -> pq.Quantity:
        name = text.strip().replace("µ", "u").replace("μ", "u")
        name = re.sub(r"\*\*3|\^3|³", "3", name)
        if name not in _UNITS[kind]:
            allowed = ", ".join(_UNITS[kind])
            raise ArgumentTypeError(f"{text!r} is not a unit of {kind}; use one of {allowed}")
        return _UNITS[kind][name]

    return parse


def quantity(kind: str, *, infinite: bool = False) -> Callable[[str], pq.Quantity]:
    """Return a parser of one length, time, frequency, voltage, conductivity, CSD or velocity."""
    usual = next(iter(_UNITS[kind]))

    def parse(text: str) -> pq.Quantity:
        match = _NUMBER_AND_UNIT.fullmatch(text)
        if not match:
            raise ArgumentTypeError(f"{text!r} is not a {kind}; write one like 10{usual}")
        number, name = float(match[1]), match[2]
        if math.isinf(number):
            if not infinite:
                raise ArgumentTypeError(f"{text!r} is not finite")
            name = name or usual
        if not name:
            raise ArgumentTypeError(f"{text!r} has no unit; write it like {match[1]}{usual}")
        return number * unit(kind)(name)

    return parse


def quantities(kind: str) -> Callable[[str], pq.Quantity]:
    """Return a parser of one value or several, as ``1mm,500um`` or ``0.3,0.3,0.2S/m``."""

    def parse(text: str) -> pq.Quantity:
        *first, last = text.split(",")
        final = quantity(kind)(last)
        if not first:
            return final
        values = []
        for word in first:
            match = _NUMBER_AND_UNIT.fullmatch(word)
            bare = match is not None and not match[2]
            value = float(word) * final.units if bare else quantity(kind)(word)
            values.append(float(value.rescale(final.units)))
        if len(values) == 1 and text.count(",") == 1 and first[0].strip().lstrip("-").isdigit():
            raise ArgumentTypeError(
                f"{text!r} may hold a decimal comma; write a point, or give each value its unit"
            )
        return pq.Quantity([*values, float(final)], final.units)

    return parse


def indices(text: str) -> list[int]:
    """Parse ``0-7,12``. A range includes both ends and may run downwards."""
    picked = indices_or_names(text)
    for item in picked:
        if isinstance(item, str):
            raise ArgumentTypeError(f"{item!r} is not an index or a range; write them like 0-7,12")
    return [int(item) for item in picked]


def indices_or_names(text: str) -> list[int | str]:
    """Parse ``0-7,12`` into indices from 0, and ``FP01,FP02`` into names."""
    picked: list[int | str] = []
    for word in map(str.strip, text.split(",")):
        if match := re.fullmatch(r"(\d+)(?:-(\d+))?", word):
            first, last = int(match[1]), int(match[2] or match[1])
            if abs(last - first) > _MOST_CHANNELS:
                raise ArgumentTypeError(f"the range {word} is longer than any recording has")
            step = 1 if last >= first else -1
            picked.extend(range(first, last + step, step))
        elif not word or re.fullmatch(r"[-\d:.\s]+", word):
            raise ArgumentTypeError(f"cannot read {word!r} in {text!r}; write it like 0-7,12")
        else:
            picked.append(word)
    return picked


def count(text: str) -> int:
    """Parse a whole number of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


TIME_SPAN: dict[str, Any] = {"type": quantity("time"), "nargs": 2, "metavar": ("START", "STOP")}

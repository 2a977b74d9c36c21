"""The record of which value each parameter took, and why."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.estimators.methods import PARAMETERS
from neo_csd.estimators.problem.units import as_quantity, choice, scalar_si

_PLAIN = (str, int, float)


class Settings:
    """Collects each parameter's value and origin: "given", "default" or "chosen".

    It starts from the caller's arguments, where None means not given. An estimator takes each
    parameter as it needs it, so whatever was given and never taken can be refused.
    """

    def __init__(self, **arguments: object) -> None:
        self._given = {name: value for name, value in arguments.items() if value is not None}
        self.values: dict[str, Any] = {}
        self.origins: dict[str, str] = {}
        self._preset: set[str] = set()

    @classmethod
    def of(cls, function: Callable[..., object], **arguments: object) -> "Settings":
        """Start from arguments of a `function`, where its own defaults count as not given."""
        defaults = {name: p.default for name, p in inspect.signature(function).parameters.items()}
        preset = {name for name, default in defaults.items() if default is not None}
        for name, value in arguments.items():
            if value is defaults[name] or (isinstance(value, _PLAIN) and value == defaults[name]):
                arguments[name] = None
        settings = cls(**arguments)
        settings._preset = preset
        return settings

    def is_given(self, name: str) -> bool:
        """Tell whether the caller gave this parameter."""
        return name in self._given

    def take(self, name: str, default: object = None, *, kind: str | None = None) -> Any:
        """Record and return the given value or the default; with `kind`, as a checked Quantity."""
        value = self._given.get(name, default)
        if kind is not None and name in self._given:
            value = as_quantity(value, name, kind)
        self.values[name] = value
        self.origins[name] = "given" if name in self._given else "default"
        return value

    def take_word(self, name: str, allowed: tuple[str, ...] = ()) -> str:
        """Take one of the `allowed` words, or of the table's; the first is the default."""
        allowed = allowed or PARAMETERS[name].choices
        return choice(self.take(name, allowed[0]), name, allowed)

    def take_length(
        self, name: str, default: pq.Quantity | None = None, *, positive: bool = True
    ) -> float:
        """Take a single length, in metres."""
        return scalar_si(self.take(name, default, kind="length"), name, "length", positive=positive)

    def take_flag(self, name: str, default: bool) -> bool:
        """Take True or False."""
        value = self.take(name, default)
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, but got {value!r}.")
        return bool(value)

    def choose(self, name: str, value: object) -> None:
        """Record a value that was chosen from the data."""
        self.values[name] = value
        self.origins[name] = "chosen"

    def note(self, used: Mapping[str, object], *, defaults: Collection[str] = ()) -> None:
        """Record the values that a step used. One in place of None is chosen, but `defaults`."""
        for name, value in used.items():
            is_default = name in self._preset or name in defaults
            self.values[name] = value
            self.origins[name] = (
                "given" if self.is_given(name) else "default" if is_default else "chosen"
            )

    def refuse_unused(self, user: str, *, later: tuple[str, ...] = ()) -> None:
        """Raise if a given parameter has not been taken and is not among those taken `later`."""
        unused = [name for name in self._given if name not in self.values and name not in later]
        if unused:
            raise ValueError(
                f"{user} does not use {', '.join(unused)}. Leave it out, or choose a method "
                "and model that use it."
            )

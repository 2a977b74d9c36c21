"""The record of which value each parameter took, and why."""

from typing import Any

import numpy as np

from neo_csd.estimators.problem.units import as_quantity, choice, scalar_si


class Settings:
    """Collects each parameter's value and origin: "given", "default" or "chosen".

    It starts from the caller's arguments, where None means not given. An estimator takes each
    parameter as it needs it, so whatever was given and never taken can be refused.
    """

    def __init__(self, **arguments: Any) -> None:
        self._given = {name: value for name, value in arguments.items() if value is not None}
        self.values: dict[str, Any] = {}
        self.origins: dict[str, str] = {}

    def is_given(self, name: str) -> bool:
        """Tell whether the caller gave this parameter."""
        return name in self._given

    def take(self, name: str, default: Any = None, *, kind: str | None = None) -> Any:
        """Record and return the given value or the default; with `kind`, as a checked Quantity."""
        value = self._given.get(name, default)
        if kind is not None and name in self._given:
            value = as_quantity(value, name, kind)
        self.values[name] = value
        self.origins[name] = "given" if name in self._given else "default"
        return value

    def take_word(self, name: str, allowed: tuple[str, ...]) -> str:
        """Take one of the `allowed` words; the first is the default."""
        return choice(self.take(name, allowed[0]), name, allowed)

    def take_length(self, name: str, default: Any = None, *, positive: bool = True) -> float:
        """Take a single length, in metres."""
        return scalar_si(self.take(name, default, kind="length"), name, "length", positive=positive)

    def take_flag(self, name: str, default: bool) -> bool:
        """Take True or False."""
        value = self.take(name, default)
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, but got {value!r}.")
        return bool(value)

    def choose(self, name: str, value: Any) -> None:
        """Record a value that was chosen from the data."""
        self.values[name] = value
        self.origins[name] = "chosen"

    def refuse_unused(self, user: str, *, later: tuple[str, ...] = ()) -> None:
        """Raise if a given parameter has not been taken and is not among those taken `later`."""
        unused = [name for name in self._given if name not in self.values and name not in later]
        if unused:
            raise ValueError(
                f"{user} does not use {', '.join(unused)}. Leave it out, or choose a method "
                "and model that use it."
            )

"""Elephant's method names, the keywords of each, and what a method hands back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import quantities as pq

_FILTER = ("f_type", "f_order")
_INVERSE = ("diam", "sigma", "sigma_top", *_FILTER)
_KERNEL = ("src_type", "sigma", "h", "n_src_init", "lambd", "R_init", "lambdas", "Rs")


def _grid_keywords(letters: str) -> tuple[str, ...]:
    return tuple(name for x in letters for name in (f"ext_{x}", f"{x}min", f"{x}max", f"gd{x}"))


_DIMENSIONS_AND_KEYWORDS = {
    "StandardCSD": (1, ("sigma", "vaknin_el", *_FILTER)),
    "DeltaiCSD": (1, _INVERSE),
    "StepiCSD": (1, (*_INVERSE, "h", "tol")),
    "SplineiCSD": (1, (*_INVERSE, "num_steps", "tol")),
    "KCSD1D": (1, (*_KERNEL, *_grid_keywords("x"))),
    "KCSD2D": (2, (*_KERNEL, *_grid_keywords("xy"))),
    "MoIKCSD": (2, (*_KERNEL, *_grid_keywords("xy"), "MoI_iters", "sigma_S")),
    "KCSD3D": (3, (*_KERNEL, *_grid_keywords("xyz"))),
}


class GeometryError(ValueError, AssertionError):
    """A bad length or position, which Elephant reports by a failed assertion."""


@dataclass(frozen=True)
class Estimate:
    """Values with time first, Elephant's annotations, and figures that follow from the keywords."""

    values: np.ndarray
    units: pq.Quantity
    annotations: dict[str, Any]
    derived: dict[str, Any] = field(default_factory=dict)


def check_method(method: str | None, n_dimensions: int, keywords: Iterable[str]) -> None:
    """Refuse a method that does not suit the coordinates, and keywords that it does not take."""
    suitable = [name for name, (n, _) in _DIMENSIONS_AND_KEYWORDS.items() if n == n_dimensions]
    if method not in suitable:
        raise ValueError(
            f"For {n_dimensions}-D coordinates, method must be one of "
            f"{', '.join(map(repr, suitable))}; got {method!r}."
        )
    allowed = _DIMENSIONS_AND_KEYWORDS[method][1]
    if unknown := [name for name in keywords if name not in allowed]:
        raise TypeError(
            f"{method} does not take {', '.join(unknown)}. Its keywords are {', '.join(allowed)}."
        )


def whole_number(value: object, name: str, least: int) -> int:
    """Check that a count is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a whole number, but got {value!r}.")
    if not (value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number of at least {least}, but got {value}.")
    return int(value)

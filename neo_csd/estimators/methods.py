"""Which estimator serves a method, and which parameter names it takes."""

import difflib
import inspect
from collections.abc import Callable, Iterable
from functools import cache

from neo_csd.estimators.delta import delta_icsd
from neo_csd.estimators.kernel.estimator import kernel_csd
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.spline import spline_icsd
from neo_csd.estimators.standard import standard_csd
from neo_csd.estimators.step import step_icsd

ESTIMATORS: dict[str, Callable[..., Operator]] = {
    "auto": kernel_csd,
    "standard": standard_csd,
    "delta": delta_icsd,
    "step": step_icsd,
    "spline": spline_icsd,
    "kcsd": kernel_csd,
}

# What "auto" resolves to may change, so it takes nothing that is peculiar to one method.
_PECULIAR = {
    "source_spacing",
    "ends",
    "basis",
    "source_width",
    "regularization",
    "margin",
    "selection",
}
_FOREIGN_METHODS = {
    "standardcsd": "standard",
    "deltaicsd": "delta",
    "stepicsd": "step",
    "splineicsd": "spline",
    **dict.fromkeys(("kcsd1d", "kcsd2d", "kcsd3d", "moikcsd"), "kcsd"),
}
_FOREIGN_PARAMETERS = {
    "sigma": "conductivity",
    "sigma_top": "top_conductivity",
    "sigma_S": "top_conductivity",
    "diam": "diameter",
    "h": "thickness (planar) or diameter (laminar)",
    "vaknin_el": "ends",
    "src_type": "basis",
    "n_src_init": "source_spacing",
    "process_estimate": "smoothing or selection",
    "coords": "coordinates",
    **dict.fromkeys(("f_type", "f_order"), "smoothing"),
    **dict.fromkeys(("lambd", "lambdas"), "regularization"),
    **dict.fromkeys(("R_init", "Rs"), "source_width"),
    **dict.fromkeys(("ext_x", "ext_y", "ext_z"), "margin"),
    **dict.fromkeys(("num_steps", "gdx", "gdy", "gdz"), "resolution"),
    **dict.fromkeys(("xmin", "xmax", "ymin", "ymax", "zmin", "zmax"), "points"),
}


@cache
def parameter_names(method: str) -> tuple[str, ...]:
    """List the keyword parameters of a method."""
    parameters = inspect.signature(ESTIMATORS[method]).parameters.values()
    names = [item.name for item in parameters if item.kind is item.KEYWORD_ONLY]
    return tuple(name for name in names if method != "auto" or name not in _PECULIAR)


def check_names(method: str, names: Iterable[str]) -> None:
    """Refuse an unknown method, and parameters that the method does not take."""
    if not isinstance(method, str) or method not in ESTIMATORS:
        spelt = str(method).lower()
        near = _FOREIGN_METHODS.get(spelt) or _closest(spelt, ESTIMATORS)
        raise ValueError(
            f"method must be one of {', '.join(map(repr, ESTIMATORS))}; got {method!r}."
            + (f" Did you mean {near!r}?" if near else "")
        )
    for name in names:
        if name not in parameter_names(method):
            raise TypeError(_complaint(method, name))


def _complaint(method: str, name: str) -> str:
    users = [other for other in ESTIMATORS if name in parameter_names(other)]
    if users:
        return (
            f'method="{method}" does not use {name}. Leave it out, or choose '
            f"method={' or '.join(map(repr, users))}."
        )
    if name in _FOREIGN_PARAMETERS:
        return (
            f"{name} is Elephant's name; here it is {_FOREIGN_PARAMETERS[name]}. To run Elephant "
            "calls unchanged, import estimate_csd from neo_csd.compat."
        )
    near = _closest(name, {known for other in ESTIMATORS for known in parameter_names(other)})
    return (
        f"Unknown parameter {name!r}. "
        + (f"Did you mean {near!r}? " if near else "")
        + f'method="{method}" takes {", ".join(parameter_names(method))}.'
    )


def _closest(word: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(known), n=1)), None)

"""Refusing an unknown method or parameter, with the name that was probably meant."""

import difflib
from collections.abc import Iterable

from neo_csd.estimators.methods import METHOD_CHOICES, PARAMETERS, parameter_names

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


def check_names(method: str, names: Iterable[str]) -> None:
    """Refuse an unknown method, and parameters that the method does not take."""
    if not isinstance(method, str) or method not in METHOD_CHOICES:
        spelt = str(method).lower()
        near = _FOREIGN_METHODS.get(spelt) or _closest(spelt, METHOD_CHOICES)
        raise ValueError(
            f"method must be one of {', '.join(map(repr, METHOD_CHOICES))}; got {method!r}."
            + (f" Did you mean {near!r}?" if near else "")
        )
    known = parameter_names(method)
    for name in names:
        if name not in known:
            raise TypeError(_complaint(method, name))


def _complaint(method: str, name: str) -> str:
    users = [other for other in METHOD_CHOICES if name in parameter_names(other)]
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
    near = _closest(name, PARAMETERS)
    return (
        f"Unknown parameter {name!r}. "
        + (f"Did you mean {near!r}? " if near else "")
        + f'method="{method}" takes {", ".join(parameter_names(method))}.'
    )


def _closest(word: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(known), n=1)), None)

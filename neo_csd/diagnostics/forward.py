"""Setting up again the forward model that an operator was built on."""

from collections.abc import Iterable
from typing import Any

from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.problem import Problem

TISSUE = (
    "conductivity",
    "top_conductivity",
    "surface",
    "diameter",
    "lateral_profile",
    "offset",
    "thickness",
    "slab_profile",
)
_KERNEL = ("reference", "basis", "source_width", "source_spacing", "margin", "regularization")


def require_operator(operator: Operator, *, kernel_for: str | None = None) -> None:
    """Refuse anything but an Operator; with `kernel_for`, anything but a kCSD operator."""
    if not isinstance(operator, Operator):
        raise TypeError(
            f"Expected an Operator, but got {type(operator).__name__}. Make one with make_operator."
        )
    if kernel_for and operator.method != "kcsd":
        raise ValueError(
            f'{kernel_for} exist only for method="kcsd", and this operator is "{operator.method}".'
        )


def tissue_problem(operator: Operator, **changes: Any) -> Problem:
    """Give the operator's contacts in the tissue that it assumes, but for the `changes`."""
    parameters = operator.parameters
    given = {name: parameters[name] for name in TISSUE if operator.origins.get(name) == "given"}
    return Problem.of(
        operator.contacts,
        model=parameters["model"],
        depth_direction=parameters["depth_direction"],
        bad_channels=operator.excluded,
        **{**given, **changes},
    )


def kernel_problem(operator: Operator, **changes: Any) -> Problem:
    """Give the problem of a kCSD operator, with its basis and ridge fixed."""
    return tissue_problem(
        operator, **{name: operator.parameters[name] for name in _KERNEL}, **changes
    )


def check_tissue_names(names: Iterable[str]) -> None:
    """Refuse parameters that do not describe the tissue."""
    if unknown := [name for name in names if name not in TISSUE]:
        raise TypeError(f"Unknown parameter {unknown[0]!r}. The tissue takes {', '.join(TISSUE)}.")

"""Setting up again the forward model that an operator was built on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from neo_csd.estimators.adaptive.estimator import inverse_of
from neo_csd.estimators.adaptive.sources import laminar_sources, plain_sources, take_columns
from neo_csd.estimators.adaptive.terms import Terms
from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.problem import Problem
from neo_csd.physics.inverse.mixture import Mixture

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
_GRID = ("source_width", "source_spacing", "margin")
_KERNEL = (*_GRID, "reference", "basis", "regularization")


def require_operator(operator: Operator, *, kernel_for: str | None = None) -> None:
    """Refuse anything but an Operator; with `kernel_for`, any that has no kernel."""
    if not isinstance(operator, Operator):
        raise TypeError(
            f"Expected an Operator, but got {type(operator).__name__}. Make one with make_operator."
        )
    if kernel_for and operator.method not in ("kcsd", "adaptive"):
        raise ValueError(
            f'{kernel_for} exist only for method="kcsd" and "adaptive", and this operator is '
            f'"{operator.method}".'
        )


def tissue_problem(operator: Operator, **changes: Any) -> Problem:
    """Give the operator's contacts in the tissue that it assumes, but for the `changes`."""
    if operator.method == "leadfield":
        raise ValueError(
            "An operator from a lead field does not keep its forward model. Multiply its matrix by "
            "the lead field to see how it blurs."
        )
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


def adaptive_fit(operator: Operator) -> tuple[Terms, Mixture]:
    """Give the terms of an adaptive operator, and their fit in V²."""
    parameters, scores = operator.parameters, operator.scores
    if "gain" not in scores:
        raise ValueError("This operator was made from potentials of zero. Make it from others.")
    if parameters["sources"] == "balanced":
        problem = tissue_problem(operator, diameter_limits=parameters.get("diameter_limits"))
        sets = laminar_sources(problem, *take_columns(problem))
    else:
        problem = tissue_problem(operator, **{name: parameters[name] for name in _GRID})
        sets = [plain_sources(KernelBases(problem), 0)]
        if (wider := parameters.get("wider_source_width")) is not None:
            sets.append(plain_sources(KernelBases(tissue_problem(operator, source_width=wider)), 0))
    terms = Terms(problem, sets, parameters["terms"] == "all", parameters["reference"] == "unknown")
    return terms, Mixture(scores["amplitude"], scores["noise"], scores["gain"])


def adaptive_inverse(operator: Operator, terms: Terms) -> np.ndarray:
    """Give what an adaptive operator does before its cross kernel."""
    return inverse_of(terms, operator.scores, keeps_rest="averaged_trials" in operator.parameters)


def check_tissue_names(names: Iterable[str]) -> None:
    """Refuse parameters that do not describe the tissue."""
    if unknown := [name for name in names if name not in TISSUE]:
        raise TypeError(f"Unknown parameter {unknown[0]!r}. The tissue takes {', '.join(TISSUE)}.")

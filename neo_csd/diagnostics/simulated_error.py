"""Where an operator recovers simulated sources, and where it does not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.diagnostics.forward import check_tissue_names, require_operator, tissue_problem
from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.units import micrometres, to_si
from neo_csd.physics.forward.smoothing import Smoothing

_WIDTHS_IN_PITCHES = np.array([0.75, 1.5, 3])


@dataclass(frozen=True, eq=False)
class Reliability:
    """The error of an operator on random sources.

    Attributes
    ----------
    operator : Operator
    error : ndarray, shape (points,)
        Σ (estimate − truth)² / Σ truth² over the simulations: 0 is perfect, and 1 is no better
        than answering zero.
    """

    operator: Operator
    error: np.ndarray


def reliability(
    operator: Operator,
    *,
    source_widths: pq.Quantity | None = None,
    noise: float = 0.01,
    n_simulations: int = 200,
    seed: int = 0,
    **tissue: Any,
) -> Reliability:
    """Map an operator's error over random sums of Gaussian sources.

    A denoised operator passes only the patterns of the data that it was fitted on, so random
    sources defeat it. To judge the probe itself, make the operator with ``denoise=False``.

    Parameters
    ----------
    operator : Operator
    source_widths : Quantity, optional
        The SDs of the sources; by default 0.75, 1.5 and 3 times the distance between contacts.
    noise : float
        The SD of white noise, as a share of the potentials' root mean square.
    n_simulations : int
        For each width.
    seed : int
    **tissue
        The true `diameter`, `thickness` and so on, where they differ from the operator's.

    Returns
    -------
    Reliability

    Examples
    --------
    >>> from neo_csd.estimators import spline_icsd
    >>> error = reliability(spline_icsd(np.arange(1, 24) * 100 * pq.um), noise=0).error
    >>> bool(error[44] < 0.01 < error[0])
    True
    """
    require_operator(operator)
    check_tissue_names(tissue)
    if not noise >= 0 or n_simulations < 1:
        raise ValueError(
            f"noise must not be negative and n_simulations must be at least 1; got {noise} and "
            f"{n_simulations}."
        )
    if source_widths is None:
        widths = _WIDTHS_IN_PITCHES * tissue_problem(operator).pitch
    else:
        widths = to_si(source_widths, "source_widths", "length", positive=True).ravel()
    random = np.random.default_rng(seed)
    squared_error = squared_truth = np.zeros(len(operator.points))
    for width in widths:
        problem = tissue_problem(operator, source_width=micrometres(width), **tissue)
        bases = KernelBases(problem)
        problem.settings.refuse_unused(f"The {problem.layout.model} model")
        forward = bases.potentials(0)
        amplitudes = random.normal(size=(forward.shape[1], n_simulations))
        potentials = forward @ amplitudes
        potentials += random.normal(0, noise * np.sqrt(np.mean(potentials**2)), potentials.shape)
        truth = bases.density(0, problem.layout.to_local(operator.points), Smoothing()) @ amplitudes
        estimate = np.linalg.multi_dot([*operator.factors, potentials])
        squared_error = squared_error + ((estimate - truth) ** 2).sum(axis=1)
        squared_truth = squared_truth + (truth**2).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Reliability(operator, squared_error / squared_truth)

"""How well the CSDs from the odd and from the even contacts agree."""

import warnings
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import fit_operator, map_recordings
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Coordinates, Signal
from neo_csd.diagnostics.forward import tissue_problem
from neo_csd.estimators.names import check_names
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import micrometres
from neo_csd.physics.forward.frames import grid_points, nearest_neighbours
from neo_csd.warning import CSDWarning

_POINTS_PER_PITCH = 2
_MOST_POINTS = 4096


@dataclass(frozen=True, eq=False, repr=False)
class SplitHalf:
    """Two CSDs that share no contact, and how far apart they are.

    Attributes
    ----------
    even, odd : AnalogSignal
        From every second contact, counted along the array from 0.
    disagreement : float
        Σ (even − odd)² / Σ ((even + odd) / 2)²: 0 is full agreement, and 4 is none.
    detail : Quantity
        The length over which the CSD from all contacts changes by its own size. Blurring lowers
        the disagreement and raises this, so compare methods at a like detail.
    """

    even: neo.AnalogSignal
    odd: neo.AnalogSignal
    disagreement: float
    detail: pq.Quantity

    def __repr__(self) -> str:
        return f"disagreement  {self.disagreement:.3g}\ndetail        {float(self.detail):.3g} um"


def split_half(lfp: Signal, coordinates: Coordinates | None = None, **parameters: Any) -> SplitHalf:
    """Estimate the CSD from the even and from the odd contacts, and compare the two.

    This judges any method on a real recording, with no known truth. Each half has half the
    contacts, so the whole is better than they show. An error that both share, such as a wrong
    diameter, does not show.

    Parameters
    ----------
    lfp : AnalogSignal
        Slice it to the time that matters.
    coordinates : optional
    **parameters
        `method` and the other parameters of `neo_csd.estimate_csd`. By default the points keep
        clear of the outermost contacts.

    Returns
    -------
    SplitHalf

    Examples
    --------
    >>> import neo_csd
    >>> split_half(neo_csd.io.read_rat_recording()).disagreement < 0.5
    True
    """
    method = parameters.pop("method", "auto")
    check_names(method, parameters)
    recording = open_recording(lfp, coordinates)
    first = fit_operator([recording], method, parameters)
    problem = tissue_problem(first)
    if parameters.get("points") is None:
        parameters["points"] = _inner_points(problem, parameters.pop("resolution", None))
    is_odd = _checkerboard(problem)
    estimates = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CSDWarning)
        for dropped in (problem.used[is_odd], problem.used[~is_odd], problem.used[:0]):
            excluded = {**first.excluded, **dict.fromkeys(dropped.tolist(), "other half")}
            try:
                operator = fit_operator([recording], method, parameters, excluded)
            except ValueError as error:
                raise ValueError(f"Half of the contacts give no estimate. {error}") from None
            estimates.append(map_recordings(operator, [recording], False))
    even, odd, whole = (csd.magnitude.astype(float) for csd in estimates)
    distances, neighbours = nearest_neighbours(problem.layout.to_local(operator.points))
    slopes = (whole[:, neighbours[:, 0]] - whole) / distances[:, 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        disagreement = 4 * np.nansum((even - odd) ** 2) / np.nansum((even + odd) ** 2)
        detail = np.sqrt(np.nansum(whole**2) / np.nansum(slopes**2))
    return SplitHalf(estimates[0], estimates[1], float(disagreement), micrometres(detail))


def _checkerboard(problem: Problem) -> np.ndarray:
    """Tell the odd contacts: every second along a probe, or the black squares of a grid."""
    places = np.round(problem.positions, 8)
    if not problem.is_laminar:
        levels = [np.unique(column, return_inverse=True) for column in places.T]
        if np.prod([len(values) for values, _ in levels]) <= 1.5 * len(places):
            return np.asarray(sum(level for _, level in levels) % 2 == 1)
    return np.asarray(np.argsort(np.lexsort(places.T[::-1])) % 2 == 1)


def _inner_points(problem: Problem, resolution: pq.Quantity | None) -> pq.Quantity:
    """Lay a grid where both halves have contacts on either side."""
    lower, upper = problem.local.min(axis=0), problem.local.max(axis=0)
    if problem.is_laminar:
        rows = problem.rows[0]
        inset = min(3, (len(rows) - 2) // 2)
        lower, upper = rows[[inset]], rows[[-1 - inset]]
    finest = (np.prod(upper - lower) / _MOST_POINTS) ** (1 / len(lower))
    step = max(problem.pitch / _POINTS_PER_PITCH, finest)
    step = step if resolution is None else float(resolution.rescale(pq.m))
    axes = [np.arange(a, b + 1e-6 * step, step) for a, b in zip(lower, upper, strict=True)]
    return problem.layout.to_world(grid_points(axes))

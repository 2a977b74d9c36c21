"""Choosing kCSD's basis, ridge and denoising from the potentials.

In order: `fit_kernel` takes the parameters, `_denoised` decides whether to keep only the strongest
components, `refine` settles the width and the margin, and `_record` writes down the choice.
"""

import numbers
from dataclasses import dataclass, replace

import numpy as np
import quantities as pq

from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.samples import (
    Projector,
    Samples,
    project,
    take_denoise,
    thin_factors,
)
from neo_csd.physics.inverse.denoising import Components, find_components
from neo_csd.physics.inverse.kernel_fit import RIDGES, Choice, KernelSearch
from neo_csd.physics.inverse.selection import evidence
from neo_csd.warning import warn

_SMALLEST_RIDGE = 1e-14
_RIDGE_WITHOUT_DATA = 1e-3
_RIDGE_OF_NOISE = 0.3


@dataclass(frozen=True)
class KernelFit:
    """The chosen kernel, and the covariance in V² (denoised, if it is) that it was chosen on.

    `projector` holds the thin factors of the denoising map, and `noise` each contact's SD.
    """

    bases: KernelBases
    search: KernelSearch
    choice: Choice
    covariance: np.ndarray | None
    projector: Projector | None = None
    noise: np.ndarray | None = None

    @property
    def scores(self) -> dict[str, np.ndarray]:
        """The table of scores with its axes, as an Operator keeps it."""
        widths = [grid.width for grid in self.bases.grids[: len(self.choice.scores)]]
        return {
            "source_width": np.array(widths),
            "regularization": self.search.ridges,
            "score": self.choice.scores,
        }

    def factors(self, cross: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the matrices whose product maps volts to the features behind a cross kernel."""
        if self.projector is None:
            return (self.search.weights(self.choice, cross),)
        synthesis, analysis = self.projector
        return thin_factors(self.search.weights(self.choice, cross, synthesis), analysis)


def fit_kernel(problem: Problem, potentials: pq.Quantity | None) -> KernelFit:
    """Take kCSD's parameters, and choose those that are not given."""
    bases = KernelBases(problem)
    ignore_constant = problem.take_unknown_reference()
    selection = problem.settings.take_word("selection")
    search = new_search(bases, take_ridges(problem), ignore_constant=ignore_constant)
    samples = Samples.of(problem, potentials)
    denoise = take_denoise(problem, len(samples.values), by_default=False)
    problem.refuse_unused("kcsd", later=("points", "resolution", "smoothing"))

    has_choice = len(search.ridges) > 1 or len(bases.grids) > 1
    if denoise or has_choice:
        samples = samples.without_offsets(problem)
    covariance = samples.seen(ignore_constant=ignore_constant)
    if covariance is None:
        return _without_data(bases, search, has_potentials=potentials is not None)

    fit = _denoised(bases, search, selection, covariance, samples.values) if denoise else None
    if denoise:
        problem.settings.choose("signal_rank", fit and fit.projector and len(fit.projector[1]))
    fit = fit or KernelFit(bases, search, search.choose(selection, covariance), covariance)
    first, n_widths = fit.choice.kernel, len(bases.grids)
    fit = refine(fit, selection)
    _record(fit, searches_width=n_widths > 1)
    if n_widths > 1 and first in (0, n_widths - 1):
        _warn_at_edge(problem, is_narrowest=first == 0)
    return fit


def new_search(bases: KernelBases, ridges: np.ndarray, *, ignore_constant: bool) -> KernelSearch:
    """Set up the search among some bases and ridges."""
    positions = np.hstack([bases.positions, bases.offsets])
    return KernelSearch(
        bases.potentials, len(bases.grids), positions, ridges, ignore_constant=ignore_constant
    )


def refine(fit: KernelFit, selection: str) -> KernelFit:
    """Move from the best score to a narrower width that is as good, then try other margins."""
    choice = fit.search.prefer_narrower(fit.choice) if selection == "evidence" else fit.choice
    if len(fit.bases.grids) > 1 and not fit.search.is_tiled and fit.covariance is not None:
        variants = fit.bases.vary_margin(choice.kernel)
        choice = fit.search.reconsider(choice, variants, selection, fit.covariance)
    return replace(fit, choice=choice)


def _denoised(
    bases: KernelBases,
    search: KernelSearch,
    selection: str,
    covariance: np.ndarray,
    samples: np.ndarray,
) -> KernelFit | None:
    """Choose on the components above a floor of noise, if there is one and removing it helps."""
    components = find_components(covariance, samples)
    if components is None or not _is_credible(components, search, covariance):
        return None
    projector, denoised = project(components, covariance, ignore_constant=search.ignore_constant)
    choice = search.choose(selection, denoised)
    if not _removes_most_noise(components, search, choice.kernel, covariance, denoised):
        return None
    return KernelFit(bases, search, choice, denoised, projector, components.deviations)


def _is_credible(components: Components, search: KernelSearch, covariance: np.ndarray) -> bool:
    """Tell a noise floor from a few generators that happen to be equally strong."""
    if 2 * components.n_noise >= len(covariance):
        return True
    plain = search.choose("evidence", covariance)
    spectrum = search.decomposed(plain.kernel)[1]
    amplitude = np.mean(spectrum.power(covariance) * search.gains(plain.kernel, plain.ridge))
    return bool(np.median(components.deviations**2) <= 3 * amplitude * search.ridges[plain.ridge])


def _removes_most_noise(
    components: Components,
    search: KernelSearch,
    kernel: int,
    covariance: np.ndarray,
    denoised: np.ndarray,
) -> bool:
    """Judge by the ridge that the data call for before and after.

    Drift and gain errors hide among the signal's components. Where they outweigh the floor that
    is removed, denoising gains nothing and only misleads the choice of the kernel.
    """
    spectrum = search.decomposed(kernel)[1]
    before, after = (
        RIDGES[evidence(spectrum.values, spectrum.power(data), RIDGES).argmin()]
        for data in (covariance, denoised)
    )
    has_few_components = 4 * components.rank <= len(covariance)
    return bool(before / after > (3 if has_few_components else 9))


def _record(fit: KernelFit, *, searches_width: bool) -> None:
    fit.bases.record(fit.choice.kernel, was_chosen=searches_width)
    if len(fit.search.ridges) == 1:
        return
    ridge = float(fit.search.ridges[fit.choice.ridge])
    fit.bases.problem.settings.choose("regularization", ridge)
    if ridge >= _RIDGE_OF_NOISE:
        warn(
            "Neighbouring contacts share so little that kCSD takes much of the signal for noise, "
            "and shrinks the CSD towards zero. Check that the coordinates are in the order of the "
            'channels, and try bad_channels="auto".'
        )


def _without_data(bases: KernelBases, search: KernelSearch, *, has_potentials: bool) -> KernelFit:
    settings = bases.problem.settings
    kernel = ridge = 0
    if len(bases.grids) > 1 or len(search.ridges) > 1:
        if not has_potentials:
            raise ValueError(
                "kCSD chooses source_width and regularization from the potentials. "
                "Give the potentials, or both values."
            )
        warn(
            "The potentials are zero throughout, so kCSD cannot choose its parameters from them. "
            "Do not use this operator on other data."
        )
        kernel = len(bases.grids) // 2
        ridge = int(np.abs(search.ridges - _RIDGE_WITHOUT_DATA).argmin())
    bases.record(kernel, was_chosen=False)
    settings.take("regularization", float(search.ridges[ridge]))
    return KernelFit(bases, search, Choice(kernel, ridge, np.zeros((0, 0))), None)


def take_ridges(problem: Problem) -> np.ndarray:
    ridge = problem.settings.take("regularization")
    if ridge is None:
        return RIDGES
    if isinstance(ridge, bool) or not isinstance(ridge, numbers.Real):
        raise TypeError(f"regularization must be a plain number such as 1e-4, but got {ridge!r}.")
    if not 0 <= float(ridge) < np.inf:
        raise ValueError(f"regularization must be zero or positive and finite, but got {ridge}.")
    return np.array([max(float(ridge), _SMALLEST_RIDGE)])


def _warn_at_edge(problem: Problem, *, is_narrowest: bool) -> None:
    meaning = (
        'finer than the contacts resolve, or a contact may be bad (try bad_channels="auto")'
        if is_narrowest
        else 'wider than the array, or one signal may sit on all channels (try reference="unknown")'
    )
    width = float(problem.settings.values["source_width"])
    warn(
        f"The chosen source_width, {width:.4g} µm, is at the edge of its search range: the "
        f"sources may be {meaning}."
    )

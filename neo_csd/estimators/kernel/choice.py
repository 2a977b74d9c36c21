"""Choosing kCSD's basis, ridge and denoising from the potentials."""

import numbers
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import si_factor
from neo_csd.physics.inverse.denoising import (
    FEWEST_SAMPLES,
    Components,
    covariance_of,
    find_components,
)
from neo_csd.physics.inverse.kernel_fit import RIDGES, Choice, KernelSearch
from neo_csd.physics.inverse.offsets import are_offsets
from neo_csd.physics.inverse.selection import centred, evidence
from neo_csd.warning import warn

_SMALLEST_RIDGE = 1e-14
_SAMPLES_PER_CONTACT = 2
_FEWEST_AUTOMATIC_SAMPLES = 100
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
    projector: tuple[np.ndarray, np.ndarray] | None = None
    noise: np.ndarray | None = None

    def factors(self, cross: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the matrices whose product maps volts to the features behind a cross kernel."""
        if self.projector is None:
            return (self.search.weights(self.choice, cross),)
        thin, analysis = (
            self.search.weights(self.choice, cross, self.projector[0]),
            self.projector[1],
        )
        is_quicker = thin.size + analysis.size < 0.7 * len(thin) * analysis.shape[1]
        return (thin, analysis) if is_quicker else (thin @ analysis,)


def fit_kernel(problem: Problem, potentials: pq.Quantity | None) -> KernelFit:
    """Take kCSD's parameters, and choose those that are not given."""
    settings = problem.settings
    bases = KernelBases(problem)
    ignore_constant = problem.take_unknown_reference()
    selection = settings.take_word("selection")
    ridges = _take_ridges(problem)
    samples, volts_per_unit = _finite_samples(problem, potentials)
    denoise = _take_denoise(problem, len(samples))
    problem.refuse_unused("kcsd", later=("points", "resolution", "smoothing"))
    positions = np.hstack([bases.positions, bases.offsets])
    search = KernelSearch(
        bases.potentials, len(bases.grids), positions, ridges, ignore_constant=ignore_constant
    )
    raw = covariance_of(samples) if len(samples) else np.zeros((1, 1))
    if denoise or len(ridges) > 1 or len(bases.grids) > 1:
        samples, raw = _without_offsets(problem, samples, raw, positions)
    raw = raw * volts_per_unit**2
    covariance = centred(raw) if ignore_constant else raw
    if not np.trace(covariance) > 1e-14 * np.trace(raw):
        return _fit_without_data(bases, search, potentials)

    projector = noise = choice = None
    components = find_components(covariance, samples) if denoise else None
    if components is not None and _is_credible(components, search, covariance):
        synthesis, analysis = components.projector()
        if ignore_constant:
            analysis = analysis - analysis.mean(axis=1, keepdims=True)
        denoised = synthesis @ (analysis @ covariance @ analysis.T) @ synthesis.T
        trial = search.choose(selection, denoised)
        if _removes_most_noise(components, search, trial.kernel, covariance, denoised):
            covariance, choice = denoised, trial
            projector, noise = (synthesis, analysis), components.deviations
    if denoise:
        settings.choose("signal_rank", None if projector is None else len(projector[1]))
    choice = choice or search.choose(selection, covariance)
    searches_width = len(bases.grids) > 1
    at_edge = (
        choice.kernel if searches_width and choice.kernel in (0, len(bases.grids) - 1) else None
    )
    if selection == "evidence":
        choice = search.prefer_narrower(choice)
    if searches_width and not search.is_tiled:
        choice = search.reconsider(choice, bases.vary_margin(choice.kernel), selection, covariance)
    bases.record(choice.kernel, was_chosen=searches_width)
    if len(ridges) > 1:
        settings.choose("regularization", float(ridges[choice.ridge]))
    if len(ridges) > 1 and ridges[choice.ridge] >= _RIDGE_OF_NOISE:
        warn(
            "Neighbouring contacts share so little that kCSD takes much of the signal for noise, "
            "and shrinks the CSD towards zero. Check that the coordinates are in the order of the "
            'channels, and try bad_channels="auto".'
        )
    if at_edge is not None:
        _warn_at_edge(problem, is_narrowest=at_edge == 0)
    return KernelFit(bases, search, choice, covariance, projector, noise)


def _without_offsets(
    problem: Problem, samples: np.ndarray, covariance: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take out the channels' means if they are offsets, which would call for a huge ridge."""
    if len(samples) < _FEWEST_AUTOMATIC_SAMPLES:
        return samples, covariance
    means = samples.mean(axis=0, dtype=float)
    fluctuations = covariance - np.outer(means, means)
    if not are_offsets(means, fluctuations, positions):
        return samples, covariance
    problem.settings.choose("steady_offsets", True)
    warn(
        "The channels have steady offsets, so the CSD's mean over time is an artefact. kCSD chose "
        "its parameters on the fluctuations. Subtract a baseline, or filter with a high-pass."
    )
    return samples - means, fluctuations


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


def _fit_without_data(
    bases: KernelBases, search: KernelSearch, potentials: pq.Quantity | None
) -> KernelFit:
    settings = bases.problem.settings
    kernel = ridge = 0
    if len(bases.grids) > 1 or len(search.ridges) > 1:
        if potentials is None:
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


def _take_ridges(problem: Problem) -> np.ndarray:
    ridge = problem.settings.take("regularization")
    if ridge is None:
        return RIDGES
    if isinstance(ridge, bool) or not isinstance(ridge, numbers.Real):
        raise TypeError(f"regularization must be a plain number such as 1e-4, but got {ridge!r}.")
    if not 0 <= float(ridge) < np.inf:
        raise ValueError(f"regularization must be zero or positive and finite, but got {ridge}.")
    return np.array([max(float(ridge), _SMALLEST_RIDGE)])


def _take_denoise(problem: Problem, n_samples: int) -> bool:
    settings = problem.settings
    value = settings.take("denoise", False)
    if isinstance(value, str) and value == "auto":
        needed = max(_SAMPLES_PER_CONTACT * len(problem.used), _FEWEST_AUTOMATIC_SAMPLES)
        settings.values["denoise"], settings.origins["denoise"] = n_samples >= needed, "default"
        return n_samples >= needed
    denoise = settings.take_flag("denoise", False)
    if denoise and n_samples < FEWEST_SAMPLES:
        raise ValueError(
            f"denoise needs at least {FEWEST_SAMPLES} samples to tell noise from signal, and got "
            f"{n_samples}. Give a longer signal, or leave denoise out."
        )
    return denoise


def _finite_samples(problem: Problem, potentials: pq.Quantity | None) -> tuple[np.ndarray, float]:
    if potentials is None:
        return np.zeros((0, len(problem.used))), 1.0
    values, volts_per_unit = checked_potentials(potentials, len(problem.layout.coordinates))
    if problem.excluded:
        values = values[:, problem.used]
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values, volts_per_unit
    is_whole = is_finite.all(axis=1)
    if not is_whole.any():
        worst = problem.used[is_finite.sum(axis=0).argmin()]
        raise ValueError(
            f"Every sample has NaN in some channel, most often in channel {worst}. "
            "Put such channels in bad_channels."
        )
    return values[is_whole], volts_per_unit


def checked_potentials(potentials: pq.Quantity, n_contacts: int) -> tuple[np.ndarray, float]:
    """Give bare (time, channels) values and the volts in their unit."""
    if not isinstance(potentials, pq.Quantity):
        raise TypeError("potentials need a unit, as in values * pq.uV.")
    values = np.atleast_2d(potentials.magnitude)
    if values.ndim != 2 or values.shape[1] != n_contacts or not len(values):
        raise ValueError(
            f"potentials have the shape {potentials.shape} for {n_contacts} contacts. "
            f"Give (time, {n_contacts})."
        )
    return values, si_factor(potentials, "potentials", "voltage")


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

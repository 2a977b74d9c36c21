"""The adaptive method: local sources among a common signal, distant sources, gains and noise."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import quantities as pq

from neo_csd.chunks import blas_threads_for
from neo_csd.estimators.adaptive.choice import Candidates, Evidence, weigh
from neo_csd.estimators.adaptive.landscape import landscape
from neo_csd.estimators.adaptive.terms import Terms
from neo_csd.estimators.kernel.choice import KernelFit
from neo_csd.estimators.operator import Operator, build_operator
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.points import take_grid
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.samples import (
    Samples,
    own_noise,
    passed_variance,
    take_denoise,
    thin_factors,
)
from neo_csd.estimators.problem.units import CSD_UNIT, micrometres
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.inverse.mixture import Mixture
from neo_csd.warning import warn

# The share of the estimate that stands for what the model leaves out, a given width's error first.
_MODEL_ERROR = 0.12
_LEAST_LOCAL_POWER = 0.05
_MOST_RESIDUALS = 2**14


def adaptive_csd(
    coordinates: pq.Quantity,
    potentials: pq.Quantity,
    *,
    model: str | None = None,
    conductivity: pq.Quantity | Layers | None = None,
    top_conductivity: pq.Quantity | None = None,
    surface: pq.Quantity | None = None,
    diameter: pq.Quantity | None = None,
    diameter_limits: pq.Quantity | None = None,
    lateral_profile: str | None = None,
    offset: pq.Quantity | None = None,
    thickness: pq.Quantity | None = None,
    slab_profile: str | None = None,
    points: pq.Quantity | None = None,
    resolution: pq.Quantity | None = None,
    smoothing: pq.Quantity | str | None = None,
    bad_channels: BadChannels | None = None,
    reference: str | None = None,
    depth_direction: str | None = None,
    denoise: bool | str | None = None,
) -> Operator:
    """Fit local sources beside all else that a recording holds, and build their operator.

    The contacts' covariance is modelled as G (Σ aⱼ Kⱼ + common + distant) G + noise, with a gain
    and a noise for each contact, and fitted by its evidence. Only the local sources Kⱼ make the
    CSD. Without a `diameter`, the estimate is the best on average over `diameter_limits`.

    Parameters
    ----------
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    potentials : Quantity, shape (time, channels) or (trials, time, channels)
        For trials, the operator is fitted to their mean.
    **others : optional
        As for `neo_csd.estimate_csd`; None means the default.

    Returns
    -------
    Operator
        Its `uncertainty` is the SD of the error at each point; for trials, in one trial.

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> adaptive_csd(neo_csd.get_coordinates(lfp), lfp.magnitude * lfp.units)
    <Operator adaptive: 23 of 23 contacts to 89 points>
    """
    problem = Problem.of(
        coordinates,
        model=model,
        conductivity=conductivity,
        top_conductivity=top_conductivity,
        surface=surface,
        diameter=diameter,
        diameter_limits=diameter_limits,
        lateral_profile=lateral_profile,
        offset=offset,
        thickness=thickness,
        slab_profile=slab_profile,
        points=points,
        resolution=resolution,
        smoothing=smoothing,
        bad_channels=bad_channels,
        reference=reference,
        depth_direction=depth_direction,
        denoise=denoise,
    )
    filter_ = problem.take_smoothing()
    local = take_grid(problem)
    candidates = Candidates(problem)
    samples, trial_noise = _mean_of_trials(problem, potentials)
    denoise = take_denoise(problem, len(samples.values), by_default=True)
    evidence = weigh(problem, samples, denoise=denoise)
    problem.refuse_unused("adaptive")
    if evidence is None:
        return _without_data(candidates, local, filter_)

    with blas_threads_for(len(problem.used)):
        terms, mixture, search = candidates.choose(evidence)
        scores = _record(terms, mixture, search, evidence)
        precision = terms.precision(mixture)
        _warn_if_unsupported(terms, mixture, precision, evidence, len(samples.values))
        cross, prior = terms.cross_kernel(mixture, local, filter_)
        weights = cross @ precision
        if len(terms.sets[0].potentials) > 1:
            variance = _variance_over_columns(terms, mixture, evidence, weights, local, filter_)
        else:
            variance = _posterior(weights, cross, prior)
            variance += terms.is_full * _MODEL_ERROR**2 * _power(weights, evidence)
        variance *= evidence.variance
        factors: tuple[np.ndarray, ...] = (weights,)
        if evidence.projector is not None and trial_noise is not None:
            factors = (cross @ inverse_of(terms, scores, keeps_rest=True) * evidence.variance,)
        elif evidence.projector is not None:
            factors = thin_factors(weights @ evidence.projector[0], evidence.projector[1])
    for deviations in (evidence.noise, trial_noise):
        if deviations is not None:
            variance += passed_variance(factors, deviations)
    uncertainty = pq.Quantity(np.sqrt(variance) * 1e-3, CSD_UNIT)
    return build_operator(
        problem, "adaptive", local, *factors, uncertainty=uncertainty, scores=scores
    )


def _mean_of_trials(problem: Problem, potentials: pq.Quantity) -> tuple[Samples, np.ndarray | None]:
    """Give the samples to fit and, for trials, the SD in V of each contact's own noise in one.

    An operator that suits the noise of single trials would shrink their mean.
    """
    if potentials is None:
        raise TypeError("The adaptive method is fitted to the potentials. Give them.")
    if not isinstance(potentials, pq.Quantity) or potentials.ndim != 3:
        return Samples.of(problem, potentials).without_offsets(problem), None
    values = potentials.magnitude
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean = values.sum(axis=0, where=is_known, dtype=float) / is_known.sum(axis=0)
    some = values[:: -(-len(values) * len(mean) // _MOST_RESIDUALS)] - mean
    residuals = Samples.of(problem, pq.Quantity(some.reshape(-1, mean.shape[1]), potentials.units))
    problem.settings.choose("averaged_trials", len(values))
    samples = Samples.of(problem, pq.Quantity(mean, potentials.units)).without_offsets(problem)
    return samples, own_noise(residuals)


def inverse_of(terms: Terms, scores: Mapping[str, np.ndarray], *, keeps_rest: bool) -> np.ndarray:
    """Give what an operator with these `scores` does before its cross kernel, in 1/V².

    That is denoising, then C⁻¹. Single trials hold patterns that their mean lacks, so with
    `keeps_rest` these pass too, weighed against the noise that denoising removes.
    """
    mixture = Mixture(scores["amplitude"], scores["noise"], scores["gain"])
    precision = terms.precision(mixture)
    if "floor" not in scores:
        return precision
    noisy = replace(mixture, noise=mixture.noise + scores["floor"])
    rest = terms.precision(noisy) if keeps_rest else 0.0
    return np.asarray(rest + (precision - rest) @ scores["synthesis"] @ scores["analysis"])


def _posterior(weights: np.ndarray, cross: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(prior - np.einsum("ij,ij->i", weights, cross), 0))


def _power(weights: np.ndarray, evidence: Evidence) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->i", weights @ evidence.covariance, weights))


def _variance_over_columns(
    terms: Terms,
    mixture: Mixture,
    evidence: Evidence,
    weights: np.ndarray,
    points: np.ndarray,
    smoothing: Smoothing,
) -> np.ndarray:
    """Integrate over the possible diameters the posterior, and how far each moves the estimate."""
    variances = []
    for column in terms.by_column():
        cross, prior = column.cross_kernel(mixture, points, smoothing)
        own = cross @ column.precision(mixture)
        variances.append(_posterior(own, cross, prior) + _power(own - weights, evidence))
    return np.asarray(
        np.average(variances, axis=0, weights=[0.5, *[1] * (len(variances) - 2), 0.5])
    )


def _warn_if_unsupported(
    terms: Terms, mixture: Mixture, precision: np.ndarray, evidence: Evidence, n_samples: int
) -> None:
    local = terms.signal(mixture, range(len(terms.sets)))[terms.joint] @ precision
    power = np.vdot(local @ evidence.covariance, local) / len(local)
    floor = 0 if evidence.noise is None else np.median(evidence.noise**2) / evidence.variance
    by_chance = _LEAST_LOCAL_POWER + min(2 / np.sqrt(n_samples), 0.3)
    if power < by_chance * (np.median(terms.noise(mixture)) + floor) + 1e-8:
        warn(
            "These potentials cannot support a CSD: they are noise, or a signal common to all "
            "contacts, with next to nothing from local sources. Average trials first, and check "
            "the reference and the order of the channels."
        )


def _record(
    terms: Terms, mixture: Mixture, search: KernelFit | None, evidence: Evidence
) -> dict[str, np.ndarray]:
    """Put the choices into the settings, and give the fit in V² as the operator keeps it."""
    settings = terms.problem.settings
    settings.take("selection", "evidence")
    settings.choose("terms", "all" if terms.is_full else "local")
    settings.choose("sources", "balanced" if search is None else "plain")
    if search is None:
        scores = landscape(terms, mixture, evidence.covariance)
        row, column = np.array(scores["score"].shape) // 2
        settings.choose("source_width", micrometres(scores["source_width"][row]).round(1))
    else:
        scores, column = search.scores, search.choice.ridge
        search.bases.record(search.choice.kernel, was_chosen=True)
        if len(terms.sets) > 1:
            settings.choose("wider_source_width", micrometres(terms.sets[1].width))
    settings.choose("regularization", float(f"{scores['regularization'][column]:.3g}"))
    scores |= {
        "amplitude": mixture.amplitudes * evidence.variance,
        "noise": mixture.noise * evidence.variance,
        "gain": mixture.gains,
    }
    if evidence.projector is not None and evidence.noise is not None:
        synthesis, analysis = evidence.projector
        scores |= {"synthesis": synthesis, "analysis": analysis, "floor": evidence.noise**2}
    return scores


def _without_data(candidates: Candidates, points: np.ndarray, smoothing: Smoothing) -> Operator:
    warn(
        "These potentials cannot support a CSD: they are zero throughout, or alike on all "
        "contacts. Do not use this operator on other data."
    )
    terms, mixture = candidates.guess()
    weights = terms.cross_kernel(mixture, points, smoothing)[0] @ terms.precision(mixture)
    uncertainty = np.zeros(len(points)) * CSD_UNIT
    return build_operator(terms.problem, "adaptive", points, weights, uncertainty=uncertainty)

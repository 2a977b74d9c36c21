"""The insides of a kernel operator: its eigensources, activations and selection scores."""

from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq
from scipy.spatial.distance import cdist

from neo_csd.adapters.estimate import open_for
from neo_csd.adapters.provenance.record import make_record
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import csd_signal
from neo_csd.adapters.sampling import fingerprint, fit_potentials
from neo_csd.adapters.types import Signals
from neo_csd.diagnostics.forward import (
    adaptive_fit,
    adaptive_inverse,
    kernel_problem,
    require_operator,
)
from neo_csd.estimators.kernel.choice import fit_kernel
from neo_csd.estimators.operator import Operator, multiply
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import factor, micrometres
from neo_csd.physics.forward.quadrature import bell
from neo_csd.physics.forward.smoothing import Smoothing

_Basis = tuple[pq.Quantity, pq.Quantity, tuple[np.ndarray, ...]]


@dataclass(frozen=True, eq=False)
class Eigensources:
    """The CSD patterns that an operator's estimates are made of, the most visible first.

    Attributes
    ----------
    operator : Operator
    patterns : ndarray, shape (patterns, points)
        Each scaled to a peak of 1.
    eigenvalues : ndarray
        Of the kernel, relative to its mean diagonal.
    gains : ndarray
        The share of each pattern that the ridge lets through.
    """

    operator: Operator
    patterns: np.ndarray
    eigenvalues: np.ndarray
    gains: np.ndarray


@dataclass(frozen=True, eq=False)
class SelectionScores:
    """The score of each candidate width and ridge; lower is better.

    Attributes
    ----------
    operator : Operator
        Its `parameters` hold the rule and the choice.
    source_widths : Quantity
    regularizations : ndarray
    scores : ndarray, shape (source_widths, regularizations)
    """

    operator: Operator
    source_widths: pq.Quantity
    regularizations: np.ndarray
    scores: np.ndarray


def eigensources(operator: Operator) -> Eigensources:
    """Give the patterns whose potentials are the eigenvectors of an operator's kernel.

    Whatever part of the true CSD is orthogonal to them leaves no trace at the contacts.

    Examples
    --------
    >>> import neo_csd
    >>> eigensources(neo_csd.make_operator(neo_csd.io.read_rat_recording())).patterns.shape
    (23, 89)
    """
    require_operator(operator, kernel_for="Eigensources")
    if operator.method == "adaptive":
        terms, mixture = adaptive_fit(operator)
        kernel = terms.signal(mixture, range(len(terms.sets)))
        values, vectors = np.linalg.eigh(kernel)
        gains = np.einsum("ij,ij->j", vectors, terms.precision(mixture) @ vectors) * values
        values = np.maximum(values / values.mean(), 0)
        points = terms.problem.layout.to_local(operator.points)
        cross = terms.cross_kernel(mixture, points, Smoothing())[0] @ vectors
    else:
        problem = kernel_problem(operator)
        fit = fit_kernel(problem, None)
        density = fit.bases.density(0, problem.layout.to_local(operator.points), Smoothing())
        cross, values = fit.search.cross_kernel(0, density), fit.search.decomposed(0)[1].values
        gains = values * fit.search.gains(0, 0)
    patterns = cross.T[::-1]
    peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
    return Eigensources(operator, patterns / peaks, values[::-1], gains[::-1].clip(0, 1))


def basis_activations(operator: Operator, lfp: Signals) -> neo.AnalogSignal:
    """Give the amplitude of each basis source of kCSD or the adaptive method over time.

    The CSD is the sum of the sources times these amplitudes. The result has one channel a
    source, placed at its centre, so `neo_csd.plot_csd` draws it. The adaptive method's sources of
    several widths are expressed by Gaussians of the finest.

    Parameters
    ----------
    operator : Operator
    lfp : AnalogSignal
        For a denoised kCSD operator, the signal that it was fitted on.

    Returns
    -------
    AnalogSignal
        In µA/mm³. Its annotation ``source_width`` is the SD or radius of a source.

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> len(basis_activations(neo_csd.make_operator(lfp), lfp))
    250
    """
    require_operator(operator, kernel_for="Basis activations")
    recordings, _ = open_for(operator, lfp)
    if len(recordings) != 1:
        raise ValueError("Basis activations need one signal. Pass one of the trials.")
    activate = _adaptive_activations if operator.method == "adaptive" else _kernel_activations
    centres, width, factors = activate(operator, recordings[0])
    scale, used = factor(recordings[0].units, pq.V) * 1e-3, operator.used_channels
    values = recordings[0].map(lambda chunk, _: multiply(chunk, factors, scale, used))
    record = make_record("basis_activations", operator, recordings[0])
    activations = csd_signal(values, recordings[0], centres, record)
    activations.annotations["source_width"] = width
    return activations


def _kernel_activations(operator: Operator, recording: Recording) -> _Basis:
    is_denoised = operator.parameters.get("signal_rank") is not None
    if is_denoised and fingerprint([recording]) != operator.fitted_on:
        raise ValueError(
            "Basis activations need one signal and, for a denoised operator, the one that it was "
            "fitted on. Make the operator with denoise=False to use it on others."
        )
    problem = kernel_problem(operator, denoise=is_denoised)
    fit = fit_kernel(problem, fit_potentials([recording]) if is_denoised else None)
    potentials, spectrum = fit.search.decomposed(0)
    factors = fit.factors(potentials.T @ spectrum.vectors / spectrum.scale)
    return (
        problem.layout.to_world(fit.bases.centres(0)),
        operator.parameters["source_width"].copy(),
        factors,
    )


def _adaptive_activations(operator: Operator, _: Recording) -> _Basis:
    """Express the sources of every width by Gaussians of the finest."""
    terms, mixture = adaptive_fit(operator)
    centres, width = terms.sets[0].centres, terms.sets[0].width
    require_memory(16 * len(centres) ** 2, "Solving for the activations", 'Use method="kcsd".')
    overlaps = bell(cdist(centres, centres, "sqeuclidean") / (2 * width**2))
    cross = np.linalg.solve(overlaps, terms.cross_kernel(mixture, centres, Smoothing())[0])
    return (
        terms.problem.layout.to_world(centres),
        micrometres(width),
        (cross @ adaptive_inverse(operator, terms),),
    )


def selection_scores(operator: Operator) -> SelectionScores:
    """Give the scores by which an operator's width and ridge were chosen.

    Along a probe the adaptive method mixes three widths. Its rows then tilt that mixture to finer
    and to wider sources, and its columns scale the noise.

    Examples
    --------
    >>> import neo_csd
    >>> table = selection_scores(neo_csd.make_operator(neo_csd.io.read_rat_recording()))
    >>> table.scores.shape == (len(table.source_widths), len(table.regularizations))
    True
    """
    require_operator(operator, kernel_for="Selection scores")
    scores = operator.scores
    if not scores or scores["score"].size == 1:
        raise ValueError(
            "This operator's source_width and regularization were not chosen from data, so it "
            "has no scores. Leave one of them out."
        )
    widths = micrometres(scores["source_width"])
    return SelectionScores(operator, widths, scores["regularization"], scores["score"])

"""The insides of a kCSD operator: its eigensources, activations and selection scores."""

from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import open_for
from neo_csd.adapters.provenance.record import make_record
from neo_csd.adapters.results import csd_signal
from neo_csd.adapters.sampling import fingerprint, fit_potentials
from neo_csd.adapters.types import Signals
from neo_csd.diagnostics.forward import kernel_problem, require_operator
from neo_csd.estimators.kernel.choice import fit_kernel
from neo_csd.estimators.operator import Operator, multiply
from neo_csd.estimators.problem.units import factor, micrometres
from neo_csd.physics.forward.smoothing import Smoothing


@dataclass(frozen=True, eq=False)
class Eigensources:
    """The CSD patterns that kCSD's estimates are made of, the most visible first.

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
    """Give the patterns whose potentials are the eigenvectors of a kCSD operator's kernel.

    Whatever part of the true CSD is orthogonal to them leaves no trace at the contacts.

    Examples
    --------
    >>> import neo_csd
    >>> eigensources(neo_csd.make_operator(neo_csd.io.read_rat_recording())).patterns.shape
    (23, 89)
    """
    require_operator(operator, kernel_for="Eigensources")
    problem = kernel_problem(operator)
    fit = fit_kernel(problem, None)
    density = fit.bases.density(0, problem.layout.to_local(operator.points), Smoothing())
    patterns = fit.search.cross_kernel(0, density).T[::-1]
    peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
    values = fit.search.decomposed(0)[1].values
    return Eigensources(
        operator, patterns / peaks, values[::-1], (values * fit.search.gains(0, 0))[::-1]
    )


def basis_activations(operator: Operator, lfp: Signals) -> neo.AnalogSignal:
    """Give the amplitude of each of kCSD's basis sources over time.

    The CSD is the sum of the sources times these amplitudes. The result has one channel a
    source, placed at its centre, so `neo_csd.plot_csd` draws it.

    Parameters
    ----------
    operator : Operator
    lfp : AnalogSignal
        For a denoised operator, the signal that it was fitted on.

    Returns
    -------
    AnalogSignal
        In µA/mm³.

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> len(basis_activations(neo_csd.make_operator(lfp), lfp))
    250
    """
    require_operator(operator, kernel_for="Basis activations")
    recordings, _ = open_for(operator, lfp)
    is_denoised = operator.parameters.get("signal_rank") is not None
    if len(recordings) != 1 or (is_denoised and fingerprint(recordings) != operator.fitted_on):
        raise ValueError(
            "Basis activations need one signal and, for a denoised operator, the one that it was "
            "fitted on. Make the operator with denoise=False to use it on others."
        )
    problem = kernel_problem(operator, denoise=is_denoised)
    fit = fit_kernel(problem, fit_potentials(recordings) if is_denoised else None)
    potentials, spectrum = fit.search.decomposed(0)
    factors = fit.factors(potentials.T @ spectrum.vectors / spectrum.scale)
    scale = factor(recordings[0].units, pq.V) * 1e-3
    values = recordings[0].map(lambda chunk, _: multiply(chunk, factors, scale, problem.used))
    record = make_record("basis_activations", operator, recordings[0])
    return csd_signal(values, recordings[0], problem.layout.to_world(fit.bases.centres(0)), record)


def selection_scores(operator: Operator) -> SelectionScores:
    """Give the scores by which a kCSD operator's width and ridge were chosen.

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

"""Which terms a recording calls for, and their fit."""

from dataclasses import dataclass

import numpy as np

from neo_csd.estimators.adaptive.sources import (
    SourceSet,
    laminar_sources,
    plain_sources,
    take_columns,
)
from neo_csd.estimators.adaptive.terms import Terms
from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.kernel.choice import KernelFit, new_search, refine
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.samples import Projector, Samples, project
from neo_csd.physics.inverse.denoising import Components, find_components
from neo_csd.physics.inverse.kernel_fit import RIDGES
from neo_csd.physics.inverse.mixture import Mixture

# Samples repeat a few patterns, so they count for far fewer independent draws from the model.
_MOST_DRAWS = 30
_DRAWS_PER_PATTERN = 5
_REFERENCED_SHARE = 0.01
_MOST_SEARCHED = 512
_SAME_PATTERN = 0.015
# What free gains and noises add to the evidence by chance, for each contact: a + b / patterns.
_BY_CHANCE = 0.25, 1.2


@dataclass(frozen=True)
class Evidence:
    """What the potentials say: their `covariance`, denoised if it is, in units of `variance` V².

    `noise` holds each contact's SD in V, where a floor of noise was found and removed. Where the
    data are a few patterns, `patterns` spans them, and `blur` is the squared error of each.
    """

    covariance: np.ndarray
    variance: float
    patterns: np.ndarray | None
    blur: np.ndarray
    n_draws: float
    ignore_constant: bool
    projector: Projector | None
    noise: np.ndarray | None


def weigh(problem: Problem, samples: Samples, *, denoise: bool) -> Evidence | None:
    """Take `reference`, and reduce the samples; None if all contacts are alike."""
    settings = problem.settings
    count = len(samples.covariance)
    ignore_constant = problem.take_unknown_reference()
    # Tissue gives the contacts' mean a signal. Where it has none, it was subtracted.
    is_referenced = (
        samples.covariance.mean() < _REFERENCED_SHARE * samples.covariance.trace() / count
    )
    if is_referenced and not settings.is_given("reference"):
        settings.choose("reference", "unknown")
        ignore_constant = True
    covariance = samples.seen(ignore_constant=ignore_constant)
    if covariance is None or samples.seen(ignore_constant=True) is None:
        return None
    projector = noise = None
    spanning, sampling_noise = samples.values.T, np.zeros(count)
    components = find_components(covariance, samples.values) if denoise else None
    if components is not None and _is_floor(components, covariance):
        projector, covariance = project(components, covariance, ignore_constant=ignore_constant)
        spanning, noise = projector[0], components.deviations
        sampling_noise = noise**2 / components.n_independent
    if denoise:
        settings.choose("signal_rank", projector and len(projector[1]))
    patterns, strengths = _patterns(spanning, covariance)
    if noise is not None:
        # The patterns keep a little noise; a fit that saw none between them would chase it.
        covariance = covariance + np.diag(sampling_noise)
    n_patterns = count if patterns is None else patterns.shape[1]
    n_draws = min(_MOST_DRAWS, _DRAWS_PER_PATTERN * n_patterns, len(samples.values))
    variance = covariance.trace() / count
    return Evidence(
        covariance / variance,
        variance,
        patterns,
        sampling_noise.sum() / strengths,
        n_draws,
        ignore_constant,
        projector,
        noise,
    )


def _is_floor(components: Components, covariance: np.ndarray) -> bool:
    """Tell a floor of noise from a few generators that happen to be equally strong."""
    share = components.n_noise / len(covariance)
    is_low = np.median(components.deviations**2) < 0.05 * covariance.trace() / len(covariance)
    return share >= 0.5 or (share >= 0.25 and bool(is_low))


def _patterns(columns: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Give the main patterns and their variances, unless they fill over half of the space."""
    count = len(covariance)
    if min(columns.shape) > _MOST_SEARCHED:
        return None, np.ones(0)
    if 2 * columns.shape[1] > count:
        columns = covariance
    else:
        columns = covariance @ np.linalg.qr(columns.astype(float))[0]
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    rank = int((values > 1e-10 * values[0]).sum())
    return vectors[:, :rank] if 2 * rank <= count else None, values[:rank]


class Candidates:
    """The sources that the adaptive method may use in a problem's tissue."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.bases = None if problem.is_laminar else KernelBases(problem)
        self.laminar = (
            laminar_sources(problem, *take_columns(problem)) if problem.is_laminar else []
        )

    def choose(self, evidence: Evidence) -> tuple[Terms, Mixture, KernelFit | None]:
        """Fit all terms, or the local sources alone where the data show nothing else.

        Each term that is not there costs accuracy, which matters only for data that clean.
        """
        patterns, covariance = evidence.patterns, evidence.covariance
        search = None if self.laminar else self._search(evidence)
        sets = self.laminar if search is None else _with_wider(search)
        full = Terms(self.problem, sets, True, evidence.ignore_constant)
        mixture = full.fit(covariance, evidence.n_draws)
        if patterns is None or _holds_nuisance(patterns, evidence.blur, full):
            return full, mixture, search
        narrowed = search or self._search(evidence)
        if narrowed is not None:
            sets = [plain_sources(narrowed.bases, narrowed.choice.kernel)]
        plain = Terms(self.problem, sets, False, evidence.ignore_constant)
        alone = plain.fit(covariance, evidence.n_draws)
        gained = (alone.score - mixture.score) / len(full.joint)
        if gained < _BY_CHANCE[0] + _BY_CHANCE[1] / patterns.shape[1]:
            return plain, alone, narrowed
        return full, mixture, search

    def guess(self) -> tuple[Terms, Mixture]:
        """Give middling sources and noise, for want of data."""
        sets = (
            self.laminar
            if self.bases is None
            else [plain_sources(self.bases, len(self.bases.grids) // 2)]
        )
        ones = np.ones(len(self.problem.used))
        terms = Terms(
            self.problem, sets, False, self.problem.settings.values["reference"] == "unknown"
        )
        return terms, Mixture(np.ones(len(sets)), 1e-3 * ones, ones)

    def _search(self, evidence: Evidence) -> KernelFit | None:
        """Choose a basis as kCSD does, where the tissue is known."""
        if self.bases is None and not self.problem.settings.is_given("diameter"):
            return None
        bases = self.bases or KernelBases(self.problem)
        search = new_search(bases, RIDGES, ignore_constant=evidence.ignore_constant)
        best = search.choose("evidence", evidence.covariance)
        return refine(KernelFit(bases, search, best, evidence.covariance), "evidence")


def _with_wider(search: KernelFit) -> list[SourceSet]:
    """Add sources twice as wide as those chosen, lest broad activity pass for a distant source."""
    bases, chosen = search.bases, search.choice.kernel
    wider = [
        k for k, grid in enumerate(bases.grids) if grid.width > 1.9 * bases.grids[chosen].width
    ]
    return [plain_sources(bases, kernel) for kernel in (chosen, *wider[:1])]


def _holds_nuisance(patterns: np.ndarray, blur: np.ndarray, full: Terms) -> bool:
    """Tell whether some mixture of the data's patterns is as smooth as a distant source."""
    values, vectors = np.linalg.eigh(full.kernel(len(full.sets) + 1, full.joint))
    smooth = vectors[:, values > 1e-3 * values[-1]]
    own = patterns[full.joint] / np.linalg.norm(patterns[full.joint], axis=0)
    apart = own - smooth @ (smooth.T @ own)
    allowed = _SAME_PATTERN**2 * own.T @ own + np.diag(2 * blur)
    return bool(np.linalg.eigvalsh(apart.T @ apart - allowed)[0] < 0)

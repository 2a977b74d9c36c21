"""The profile of a wave from its potentials, and the score of each guess at its parameters."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from neo_csd.estimators.wave.model.forward import WaveKernel
from neo_csd.estimators.wave.model.kronecker import kronecker_equations, times
from neo_csd.estimators.wave.model.ridge import RidgeProblem
from neo_csd.estimators.wave.model.sampling import Sampling
from neo_csd.physics.forward.quadrature import bell

_SMALLEST_PRIOR_VARIANCE = 1e-10
_SMALLEST_TERM = 1e-8
_LIKELY_RIDGE = 1e-9
_SHRUNK_AWAY = 5e-5

Equations = tuple[RidgeProblem, np.ndarray, np.ndarray, np.ndarray]
"""The problem, the modes in x and in z, and which of their products are its unknowns."""


@dataclass(frozen=True)
class SmoothPrior:
    """A squared-exponential covariance in x and z, under a Gaussian envelope in x.

    Without the envelope the evidence would favour whichever velocity makes the wave fill its
    assumed length, and so overestimate the velocity of a shorter one.
    """

    x_scale: float
    z_scale: float
    extent: float
    centre: float


@dataclass(frozen=True)
class Candidate:
    """A guess at the wave and at its prior, which is None for the identity."""

    velocity: float
    half_width: float
    passage_time: float
    prior: SmoothPrior | None


class WaveProblem:
    """Reduced potentials (steps, contacts) and the model that is to explain them.

    Steps that hold a NaN are left out. ``offsets`` allows an unknown constant on each contact,
    and ``common`` an unknown signal on all of them.
    """

    def __init__(
        self,
        kernel: WaveKernel,
        sampling: Sampling,
        potentials: np.ndarray,
        *,
        selection: str,
        ridge: float | None = None,
        offsets: bool = False,
        common: bool = False,
    ) -> None:
        self.kernel, self._sampling, self._potentials = kernel, sampling, potentials
        self._selection, self._ridge = selection, ridge
        self._offsets, self._common = offsets, common
        self._usable = np.isfinite(potentials).all(axis=1)
        self._data = self._without_nuisance(potentials[self._usable])
        self.energy = float(np.sum(self._data**2))
        self._count = (len(self._data) - offsets) * (potentials.shape[1] - common)
        self._depth_table = self._without_common(kernel.depth_table)
        self._scores: dict[Candidate, tuple[float, float]] = {}
        self._last_ridge = _LIKELY_RIDGE
        # A search varies one parameter at a time, so the parts that depend on the others recur.
        self._path = lru_cache(4)(self._make_path)
        self._terms = lru_cache(4)(self._make_terms)
        self._modes = lru_cache(8)(self._make_modes)
        self._mixing = lru_cache(None)(self._make_mixing)

    def branch(self) -> "WaveProblem":
        """Return a copy for another thread, whose scores do not depend on this one's progress."""
        other = copy(self)
        other._scores = dict(self._scores)
        return other

    def score(self, candidate: Candidate) -> float:
        """Return the candidate's score at its best ridge; lower is better."""
        self._last_ridge = self.score_in_turn([candidate], self._last_ridge)
        return self._scores[candidate][0]

    def score_in_turn(self, candidates: Iterable[Candidate], ridge: float = _LIKELY_RIDGE) -> float:
        """Score similar candidates ahead of need, on any thread; return the last one's ridge."""
        for candidate in candidates:
            while candidate not in self._scores:
                # Unknowns that the ridge holds at zero are left out. The last ridge says which
                # they are, and a much smaller one calls for a second try.
                expected = ridge
                problem = self._normal_equations(candidate, _SHRUNK_AWAY * expected)[0]
                score, ridge = problem.select(self._selection, self._ridge)
                if ridge > expected / 10:
                    self._scores[candidate] = score, ridge
        return ridge

    def solve(self, candidate: Candidate) -> tuple[np.ndarray, float]:
        """Return the profile at the nodes, and the ridge."""
        self.score(candidate)
        ridge = self._scores[candidate][1]
        problem, x_modes, z_modes, kept = self._normal_equations(candidate, _SHRUNK_AWAY**2 * ridge)
        weights = np.zeros(x_modes.shape[1] * z_modes.shape[1])
        weights[kept] = problem.solve(ridge)
        return x_modes @ weights.reshape(x_modes.shape[1], -1) @ z_modes.T, ridge

    def residuals(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        """Return what the wave and any offsets or common signal leave; NaN at steps left out."""
        model = self._model(candidate, profile)
        residuals = np.full_like(model, np.nan)
        residuals[self._usable] = self._without_nuisance((self._potentials - model)[self._usable])
        return residuals

    def predict(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        """Return the fitted potentials, with any offsets and common signal."""
        model = self._model(candidate, profile)
        rest = self._potentials - model
        if self._offsets:
            model += rest[self._usable].mean(axis=0)
        if self._common:
            model += (self._potentials - model).mean(axis=1, keepdims=True)
        return model

    def _without_nuisance(self, values: np.ndarray) -> np.ndarray:
        if self._offsets:
            values = values - values.mean(axis=0)
        return values - values.mean(axis=1, keepdims=True) if self._common else values

    def _without_common(self, by_contact: np.ndarray) -> np.ndarray:
        return by_contact - by_contact.mean(axis=0) if self._common else by_contact

    def _model(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        lookup = self._lookup(candidate.velocity, candidate.passage_time)
        return np.asarray(lookup @ self.kernel.potentials(profile, candidate.half_width))

    def _lookup(self, velocity: float, passage_time: float) -> np.ndarray:
        travelled = velocity * (self._sampling.times - passage_time)
        return self._sampling(self.kernel.lookup(self.kernel.nodes[0][-1] / 2 - travelled))

    def _normal_equations(self, candidate: Candidate, negligible: float) -> Equations:
        x_modes, z_modes = self._prior_modes(candidate.prior)
        along, down, data = self._terms(
            candidate.velocity, candidate.passage_time, candidate.half_width
        )
        along, down = times(along, x_modes), times(down, z_modes)
        gram, projection, x_turn, z_turn, kept = kronecker_equations(along, down, data, negligible)
        problem = RidgeProblem(gram, projection, self.energy, self._count)
        return problem, x_modes @ x_turn, z_modes @ z_turn, kept

    def _prior_modes(self, prior: SmoothPrior | None) -> tuple[np.ndarray, np.ndarray]:
        """Factor the prior covariance in x and in z."""
        if prior is None:
            return np.eye(len(self.kernel.nodes[0])), np.eye(len(self.kernel.nodes[1]))
        x_modes = self._modes(0, prior.x_scale, prior.centre, prior.extent)
        return x_modes, self._modes(1, prior.z_scale, 0.0, np.inf)

    def _make_modes(self, axis: int, scale: float, centre: float, extent: float) -> np.ndarray:
        nodes = self.kernel.nodes[axis]
        envelope = np.exp(-0.5 * ((nodes - centre) / extent) ** 2)
        correlation = bell(0.5 * ((nodes[:, None] - nodes) / scale) ** 2)
        variances, vectors = np.linalg.eigh(correlation * np.outer(envelope, envelope))
        counts = variances > _SMALLEST_PRIOR_VARIANCE * variances[-1]
        return np.asarray(vectors[:, counts] * np.sqrt(variances[counts]))

    def _make_terms(
        self, velocity: float, passage_time: float, half_width: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the Kronecker factors in x and in z of one wave, and the data to explain."""
        along, data = self._path(velocity, passage_time)
        mixing, down = self._mixing(2.0 ** round(np.log2(half_width)))
        return (mixing * self.kernel.weights(half_width)) @ along, down, data

    def _make_path(self, velocity: float, passage_time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the table in x as the recording saw it, and the data, in as few rows as serve."""
        lookup, data = self._lookup(velocity, passage_time)[self._usable], self._data
        first, last = np.flatnonzero(lookup.any(axis=0))[[0, -1]]
        lookup, table = lookup[:, first : last + 1], self.kernel.travel_table[first : last + 1]
        size = len(table)
        if self._offsets:
            lookup -= lookup.mean(axis=0)
        if len(lookup) > 1.5 * size:
            triangle = np.asarray(np.linalg.qr(np.hstack([lookup, data]), mode="r"))[:size]
            lookup, data = triangle[:, :size], triangle[:, size:]
        reading = sparse.csr_matrix(lookup) if np.mean(lookup != 0) < 0.1 else lookup
        return (reading @ table.reshape(size, -1)).reshape(-1, *table.shape[1:]), data

    def _make_mixing(self, half_width: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a mix of the Gaussians into fewer terms near a half-width, and its table in z."""
        table = self.kernel.travel_table
        sizes = np.sqrt(np.einsum("tki,tki->k", table, table)) * self.kernel.weights(half_width)
        by_term = (self._depth_table * sizes[:, None]).transpose(1, 0, 2).reshape(len(sizes), -1)
        mixing, strengths, _ = np.linalg.svd(by_term, full_matrices=False)
        mixing = mixing[:, strengths >= _SMALLEST_TERM * strengths[0]].T
        return mixing / sizes, (mixing * sizes) @ self._depth_table

"""The profile of a wave from its potentials, and the score of each guess at its parameters."""

from dataclasses import dataclass

import numpy as np

from neo_csd.estimators.wave.model.forward import WaveKernel
from neo_csd.estimators.wave.model.ridge import RidgeProblem
from neo_csd.estimators.wave.model.sampling import Sampling

_SMALLEST_PRIOR_VARIANCE = 1e-10
_SMALLEST_TERM = 1e-8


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
        self._depth_table = kernel.depth_table
        if common:
            self._depth_table = self._depth_table - self._depth_table.mean(axis=0)
        self._scores: dict[Candidate, tuple[float, float]] = {}
        self._last_path: tuple[tuple[float, float], np.ndarray, np.ndarray] | None = None

    def score(self, candidate: Candidate) -> float:
        """Return the candidate's score at its best ridge; lower is better."""
        if candidate not in self._scores:
            problem = self._normal_equations(candidate)[0]
            self._scores[candidate] = problem.select(self._selection, self._ridge)
        return self._scores[candidate][0]

    def solve(self, candidate: Candidate) -> tuple[np.ndarray, float]:
        """Return the profile at the nodes, and the ridge."""
        self.score(candidate)
        ridge = self._scores[candidate][1]
        problem, x_modes, z_modes, kept = self._normal_equations(candidate)
        weights = np.zeros(x_modes.shape[1] * z_modes.shape[1])
        weights[kept] = problem.solve(ridge)
        return x_modes @ weights.reshape(x_modes.shape[1], -1) @ z_modes.T, ridge

    def residuals(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        """Return what the wave and any offsets or common signal leave; NaN at steps left out."""
        model = self._lookup(candidate) @ self.kernel.potentials(profile, candidate.half_width)
        residuals = np.full_like(model, np.nan)
        residuals[self._usable] = self._without_nuisance((self._potentials - model)[self._usable])
        return residuals

    def predict(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        """Return the fitted potentials, with any offsets and common signal."""
        model = self._lookup(candidate) @ self.kernel.potentials(profile, candidate.half_width)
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

    def _lookup(self, candidate: Candidate) -> np.ndarray:
        centre = self.kernel.nodes[0][-1] / 2
        travelled = candidate.velocity * (self._sampling.times - candidate.passage_time)
        return self._sampling(self.kernel.lookup(centre - travelled))

    def _path(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """Return the table in x as the recording saw it, and the data, in as few rows as serve."""
        key = (candidate.velocity, candidate.passage_time)
        if self._last_path is None or self._last_path[0] != key:
            lookup, data = self._lookup(candidate)[self._usable], self._data
            used = np.flatnonzero(lookup.any(axis=0))
            lookup = lookup[:, used]
            if self._offsets:
                lookup -= lookup.mean(axis=0)
            if len(lookup) > 1.5 * len(used):
                triangle = _triangle(np.hstack([lookup, data]))[: len(used)]
                lookup, data = triangle[:, : len(used)], triangle[:, len(used) :]
            self._last_path = (key, np.tensordot(lookup, self.kernel.travel_table[used], 1), data)
        return self._last_path[1:]

    def _normal_equations(
        self, candidate: Candidate
    ) -> tuple[RidgeProblem, np.ndarray, np.ndarray, np.ndarray]:
        x_modes, z_modes, kept = _prior_modes(self.kernel.nodes, candidate.prior)
        along, data = self._path(candidate)
        down = (self._depth_table @ z_modes) * self.kernel.weights(candidate.half_width)[:, None]
        along, down = _fewest_terms(along, down)
        along = along @ x_modes

        n_x, n_z = x_modes.shape[1], z_modes.shape[1]
        gram = (_term_products(along).T @ _term_products(down)).reshape(n_x, n_x, n_z, n_z)
        gram = gram.transpose(0, 2, 1, 3).reshape(n_x * n_z, -1)
        if len(kept) < len(gram):
            gram = gram[kept][:, kept]
        projection = np.tensordot(np.tensordot(data.T, along, 1), down, axes=([0, 1], [0, 1]))
        problem = RidgeProblem(gram, projection.ravel()[kept], self.energy, self._count)
        return problem, x_modes, z_modes, kept


def _prior_modes(
    nodes: tuple[np.ndarray, np.ndarray], prior: SmoothPrior | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Factor the prior covariance in x and in z, and say which products of their modes count."""
    if prior is None:
        n_x, n_z = len(nodes[0]), len(nodes[1])
        return np.eye(n_x), np.eye(n_z), np.arange(n_x * n_z)
    modes, shares = [], []
    envelopes = np.exp(-0.5 * ((nodes[0] - prior.centre) / prior.extent) ** 2), 1.0
    for axis, scale, envelope in zip(nodes, (prior.x_scale, prior.z_scale), envelopes, strict=True):
        correlation = np.exp(-0.5 * ((axis[:, None] - axis) / scale) ** 2)
        variances, vectors = np.linalg.eigh(correlation * np.outer(envelope, envelope))
        counts = variances > _SMALLEST_PRIOR_VARIANCE * variances[-1]
        modes.append(vectors[:, counts] * np.sqrt(variances[counts]))
        shares.append(variances[counts] / variances[-1])
    return modes[0], modes[1], np.flatnonzero(np.outer(*shares) > _SMALLEST_PRIOR_VARIANCE)


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _fewest_terms(along: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rewrite the sum over k of ``along[:, k] ⊗ down[:, k]`` with fewer terms."""
    sizes = np.sqrt(np.einsum("tki,tki->k", along, along))
    sizes = np.maximum(sizes, max(1e-30 * sizes.max(), 1e-150))
    by_term = (down * sizes[:, None]).transpose(1, 0, 2).reshape(len(sizes), -1)
    mixing, strengths, _ = np.linalg.svd(_triangle(by_term.T).T, full_matrices=False)
    mixing = mixing[:, strengths >= _SMALLEST_TERM * strengths[0]].T
    return (mixing / sizes) @ along, (mixing * sizes) @ down


def _term_products(factors: np.ndarray) -> np.ndarray:
    """Return ``factors[:, k].T @ factors[:, l]``, flattened, in a row for each pair of terms."""
    rows, terms, modes = factors.shape
    flat = factors.reshape(rows, -1)
    products = (flat.T @ flat).reshape(terms, modes, terms, modes)
    return products.transpose(0, 2, 1, 3).reshape(terms**2, modes**2)

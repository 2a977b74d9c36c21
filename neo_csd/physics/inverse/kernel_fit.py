"""Kernel CSD as a Gaussian process: the choice among kernels, the weights and the posterior SD."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from neo_csd.chunks import map_on_threads
from neo_csd.physics.inverse.selection import Spectrum, evidence, scores

RIDGES = 10.0 ** np.arange(-10, 2.01, 0.25)

_LARGEST_WHOLE_SEARCH = 1024
_TILE = 512
_NEGLIGIBLE_SHARE = 0.01
_NARROWER_SHARE = 0.2
# Between two of RIDGES, whose last bits depend on the processor.
_NOISELESS_RIDGE = 1.3e-5


@dataclass(frozen=True)
class Choice:
    """The indices of the best kernel and ridge, and the score of every pair."""

    kernel: int
    ridge: int
    scores: np.ndarray


class KernelSearch:
    """Candidate kernels, each given by the potentials (contacts, sources) of its basis.

    Large arrays are scored tile by tile, and only the chosen kernel is decomposed whole.
    """

    def __init__(
        self,
        potentials: Callable[[int], np.ndarray],
        n_kernels: int,
        positions: np.ndarray,
        ridges: np.ndarray,
        *,
        ignore_constant: bool,
    ) -> None:
        self.ridges = ridges
        self._potentials = potentials
        self._n_kernels = n_kernels
        self._positions = positions
        self.ignore_constant = ignore_constant
        self.is_tiled = len(positions) > _LARGEST_WHOLE_SEARCH and n_kernels > 1
        self._whole: dict[int, tuple[np.ndarray, Spectrum]] = {}
        self._tiled: dict[int, list[Spectrum]] = {}
        self._weighed: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def decomposed(self, kernel: int) -> tuple[np.ndarray, Spectrum]:
        """Give a kernel's basis potentials and spectrum."""
        if kernel not in self._whole:
            if self.is_tiled:
                self._whole.clear()
            potentials = self._potentials(kernel)
            self._whole[kernel] = potentials, self._spectrum(potentials)
        return self._whole[kernel]

    def choose(self, selection: str, covariance: np.ndarray) -> Choice:
        """Find the kernel and ridge with the best score."""
        if not self.is_tiled:
            kernels = range(self._n_kernels)
            table = np.array([self._score_whole(selection, k, covariance) for k in kernels])
            kernel, ridge = np.unravel_index(table.argmin(), table.shape)
            return Choice(int(kernel), int(ridge), table)
        parts = tiles(self._positions, np.arange(len(covariance)), _TILE)
        by_tile = [covariance[np.ix_(tile, tile)] for tile in parts]
        table = np.zeros((self._n_kernels, len(self.ridges)))
        for number in range(self._n_kernels):
            if number not in self._tiled:
                self._tiled[number] = self._spectra(self._potentials(number), parts)
            for tile, spectrum, part in zip(parts, self._tiled[number], by_tile, strict=True):
                if np.trace(part) > 0:
                    table[number] += self._score(selection, spectrum, part, tile)
        best = int(table.min(axis=1).argmin())
        return Choice(best, int(table[best].argmin()), table)

    def prefer_narrower(self, choice: Choice) -> Choice:
        """For nearly noiseless data, take the first kernel within a standard error of the best.

        Kernels come narrowest first. With no noise to suppress, one that is too narrow costs
        little, while one that is too wide rings round every sharp source.
        """
        if self.ridges[choice.ridge] >= _NOISELESS_RIDGE:
            return choice
        best = choice.scores.min(axis=1)
        kernel = int(np.argmax(best <= best.min() + np.sqrt(len(self._positions))))
        return Choice(kernel, int(choice.scores[kernel].argmin()), choice.scores)

    def reconsider(
        self, choice: Choice, variants: Mapping[int, int], selection: str, covariance: np.ndarray
    ) -> Choice:
        """Add kernels that vary a row of the table, and take the best if it scores better."""
        table = choice.scores.copy()
        best = table[choice.kernel].min()
        for kernel, row in variants.items():
            self._n_kernels = max(self._n_kernels, kernel + 1)
            own = self._score_whole(selection, kernel, covariance)
            if own.min() < best:
                table[row], best = own, own.min()
                choice = Choice(kernel, int(own.argmin()), table)
        return choice

    def cross_kernel(self, kernel: int, features: np.ndarray) -> np.ndarray:
        """Relate any (points, sources) `features` of the basis to the kernel's eigenvectors."""
        potentials, spectrum = self.decomposed(kernel)
        return np.asarray(
            np.linalg.multi_dot([features, potentials.T, spectrum.vectors]) / spectrum.scale
        )

    def gains(self, kernel: int, ridge: int) -> np.ndarray:
        """Give 1 / (eigenvalue + ridge)."""
        return np.asarray(1 / (self.decomposed(kernel)[1].values + self.ridges[ridge]))

    def weights(
        self, choice: Choice, cross: np.ndarray, then: np.ndarray | None = None
    ) -> np.ndarray:
        """Give the matrix from contacts to points, times the thin matrix `then` if there is one."""
        analysis = self.decomposed(choice.kernel)[1].vectors.T
        if then is not None:
            analysis = analysis @ then
        return np.asarray(cross @ (self.gains(choice.kernel, choice.ridge)[:, None] * analysis))

    def posterior_variance(
        self,
        choice: Choice,
        chosen: tuple[np.ndarray, np.ndarray],
        describe: Callable[[int], tuple[np.ndarray, np.ndarray]],
        covariance: np.ndarray,
        narrower: int | None = None,
    ) -> np.ndarray:
        """Give the expected squared error of the chosen estimate, averaged over the candidates.

        `describe` gives a kernel's cross kernel and each point's sum of squared sources, and
        `chosen` is that pair for the choice. Candidates count by their evidence. Wide sources
        cannot show the detail that they miss, so a `narrower` kernel has a share in any case.
        """
        kernels: Sequence[int] = [choice.kernel] if self.is_tiled else range(self._n_kernels)
        spectra = [self.decomposed(kernel)[1] for kernel in kernels]
        powers, rows = zip(*(self._weigh(kernel, covariance) for kernel in kernels), strict=True)
        table = np.array(rows)
        # Samples repeat a few spatial patterns, and only new patterns tell kernels apart.
        # Their root is used: generators are no independent draws from the prior.
        whiten = (
            self.decomposed(choice.kernel)[1].vectors
            * self.gains(choice.kernel, choice.ridge) ** 0.5
        )
        whitened = whiten.T @ covariance @ whiten
        n_patterns = np.trace(whitened) ** 2 / np.einsum("ij,ij->", whitened, whitened)
        shares = np.exp(-0.5 * max(n_patterns, 1) ** 0.5 * (table - table.min()))
        shares[shares.sum(axis=1) < _NEGLIGIBLE_SHARE * shares.sum()] = 0
        shares /= shares.sum()
        if narrower is not None and not self.is_tiled:
            shares *= 1 - _NARROWER_SHARE
            shares[narrower, table[narrower].argmin()] += _NARROWER_SHARE
        variance = np.zeros(len(chosen[0]))
        estimate = None
        for kernel, spectrum, power, share in zip(kernels, spectra, powers, shares, strict=True):
            if not share.any():
                continue
            cross, prior = chosen if kernel == choice.kernel else describe(kernel)
            gains = 1 / (spectrum.values + self.ridges[:, None])
            amplitudes = share * (gains @ power) / len(power)
            explained = cross**2 @ (amplitudes @ gains)
            variance += np.maximum(amplitudes.sum() * prior / spectrum.scale - explained, 0)
            if kernel != choice.kernel:
                estimate = self.weights(choice, chosen[0]) if estimate is None else estimate
                other = (cross * (share @ gains / share.sum())) @ spectrum.vectors.T - estimate
                variance += share.sum() * np.einsum("ij,ij->i", other @ covariance, other)
        return np.asarray(np.maximum(variance, 0))

    def solve_whole(
        self, choice: Choice, features: Iterable[np.ndarray], covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the weights and the posterior variance of blocks of (points, sources) `features`.

        For one kernel and ridge, a Cholesky factor does in a tenth of the time what `weights` and
        `posterior_variance` do with a spectrum.
        """
        potentials = self._potentials(choice.kernel)
        count, n_sources = potentials.shape
        ridge = self.ridges[choice.ridge] * np.vdot(potentials, potentials) / count
        if self.ignore_constant:
            potentials = potentials - potentials.mean(axis=0)
        kernel = potentials @ potentials.T
        kernel.flat[:: count + 1] += ridge
        factor = scipy.linalg.cho_factor(kernel.T, overwrite_a=True, check_finite=False)
        solve = partial(scipy.linalg.cho_solve, factor, check_finite=False)
        to_sources = solve(potentials).T if n_sources < count else None
        weights, variances = [], []
        for block in features:
            cross = block @ potentials.T
            weights.append(solve(cross.T).T if to_sources is None else block @ to_sources)
            explained = np.einsum("ij,ij->i", weights[-1], cross)
            variances.append(np.einsum("ij,ij->i", block, block) - explained)
        lower = np.tril(scipy.linalg.lapack.dpotri(factor[0], overwrite_c=True)[0].T)
        trace = 2 * np.vdot(lower, covariance) - lower.diagonal() @ covariance.diagonal()
        amplitude = trace / (count - self.ignore_constant)
        return np.vstack(weights), amplitude * np.concatenate(variances).clip(0)

    def _spectrum(self, potentials: np.ndarray) -> Spectrum:
        return Spectrum.of(potentials, ignore_constant=self.ignore_constant)

    def _spectra(self, potentials: np.ndarray, parts: list[np.ndarray]) -> list[Spectrum]:
        return list(map_on_threads(lambda tile: self._spectrum(potentials[tile]), parts))

    def _weigh(self, kernel: int, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the power along a kernel's eigenvectors, and the evidence for each ridge.

        Both the choice and the posterior need them, so they are kept for the latest covariance.
        """
        if kernel not in self._weighed or self._weighed[kernel][0] is not covariance:
            spectrum = self.decomposed(kernel)[1]
            power = spectrum.power(covariance)
            self._weighed[kernel] = covariance, power, evidence(spectrum.values, power, self.ridges)
        return self._weighed[kernel][1:]

    def _score_whole(self, selection: str, kernel: int, covariance: np.ndarray) -> np.ndarray:
        if selection == "evidence":
            return self._weigh(kernel, covariance)[1]
        everything = np.arange(len(covariance))
        return self._score(selection, self.decomposed(kernel)[1], covariance, everything)

    def _score(
        self, selection: str, spectrum: Spectrum, covariance: np.ndarray, contacts: np.ndarray
    ) -> np.ndarray:
        order = np.lexsort(np.round(self._positions[contacts], 9).T[::-1])
        return scores(selection, spectrum, covariance, self.ridges, order)


def tiles(positions: np.ndarray, contacts: np.ndarray, size: int) -> list[np.ndarray]:
    """Halve a set of contacts across its longest side until each part has at most `size`."""
    if len(contacts) <= size:
        return [contacts]
    own = np.round(positions[contacts], 9)
    longest = own[:, np.round(np.ptp(own, axis=0), 8).argmax()]
    halves = np.array_split(contacts[np.lexsort([*own.T, longest])], 2)
    return [tile for half in halves for tile in tiles(positions, half, size)]

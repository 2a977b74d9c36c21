"""A wave whose speed varies with depth, so that its profile shears as it travels."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from neo_csd.estimators.wave.model.forward import WaveKernel
from neo_csd.estimators.wave.model.inverse import Candidate, Equations, WaveProblem
from neo_csd.estimators.wave.model.ridge import RidgeProblem
from neo_csd.estimators.wave.model.sampling import Sampling
from neo_csd.estimators.wave.model.splines import node_splines

_MOST_SLICES_PER_NODE = 8


class Speeds:
    """Speeds at some rising `depths`: linear between them, and constant beyond.

    The wave has the shape of its profile while its centre has `lead` left to travel.
    """

    def __init__(self, depths: np.ndarray, speeds: np.ndarray, lead: float) -> None:
        self.depths, self.ratios, self.lead = depths, speeds / speeds.mean(), lead

    def travelled(self, on_average: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Return how far the centre is past the probe at each depth (columns)."""
        ratios = np.interp(depths, self.depths, self.ratios)
        return np.asarray(np.outer(on_average + self.lead, ratios) - self.lead)

    def passage(self, length: float) -> tuple[float, float]:
        """Return the mean travel at which the first depth reaches the probe and the last leaves."""
        ends = np.outer([self.lead - length / 2, self.lead + length / 2], 1 / self.ratios)
        return float(ends.min() - self.lead), float(ends.max() - self.lead)

    def slices(self, nodes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Return even depths, between which the passing wave shifts by under half a node in x."""
        x, z = nodes
        steepest = np.abs(np.diff(self.ratios) / np.diff(self.depths)).max()
        shift = steepest * (abs(self.lead) + x[-1] / 2) * (z[1] - z[0]) / (x[1] - x[0])
        count = int(np.clip(np.ceil(2 * shift), 2, _MOST_SLICES_PER_NODE))
        return np.linspace(z[0], z[-1], count * (len(z) - 1) + 1)


class ShearedProblem(WaveProblem):
    """A wave in thin slices of depth, each with its own speed; a candidate's is their mean.

    The forward matrix is then no short sum of Kronecker products, so it is held whole.
    """

    def __init__(
        self,
        speeds: Speeds,
        kernel: WaveKernel,
        sampling: Sampling,
        potentials: np.ndarray,
        **options: Any,
    ) -> None:
        super().__init__(kernel, sampling, potentials, **options)
        self._speeds, self._slices = speeds, speeds.slices(kernel.nodes)
        self._slice_table = kernel.depth_integrals(node_splines(self._slices, "not-a-knot"))
        self._lookups = lru_cache(1)(self._make_lookups)
        self._matrix = lru_cache(1)(self._make_matrix)

    def _model(self, candidate: Candidate, profile: np.ndarray) -> np.ndarray:
        matrix = self._matrix(candidate.velocity, candidate.passage_time, candidate.half_width)
        return np.einsum("itej,ij->te", matrix, profile)

    def _normal_equations(self, candidate: Candidate, negligible: float) -> Equations:
        x_modes, z_modes = self._prior_modes(candidate.prior)
        matrix = self._matrix(candidate.velocity, candidate.passage_time, candidate.half_width)
        design = np.tensordot(np.tensordot(x_modes.T, matrix, 1), z_modes, 1)[:, self._usable]
        design = self._without_nuisance(design.transpose(1, 2, 0, 3)).reshape(self._data.size, -1)
        strengths = np.einsum("ij,ij->j", design, design)
        kept = np.flatnonzero(strengths >= negligible * strengths.sum())
        design = design.take(kept, axis=1)
        gram, projection = design.T @ design, self._data.ravel() @ design
        return RidgeProblem(gram, projection, self.energy, self._count), x_modes, z_modes, kept

    def _make_lookups(self, velocity: float, passage_time: float) -> list[sparse.csr_matrix]:
        on_average = velocity * (self._sampling.times - passage_time)
        positions = self.kernel.nodes[0][-1] / 2 - self._speeds.travelled(on_average, self._slices)
        return [sparse.csr_matrix(self._sampling(self.kernel.lookup(path))) for path in positions.T]

    def _make_matrix(self, velocity: float, passage_time: float, half_width: float) -> np.ndarray:
        """Return the potential of each spline, (nodes in x, steps, contacts, nodes in z)."""
        table = self.kernel.travel_table
        down = self._slice_table * self.kernel.weights(half_width)[:, None]
        by_slice = np.empty((len(self._slices), table.shape[2], *self._potentials.shape))
        for number, lookup in enumerate(self._lookups(velocity, passage_time)):
            along = (lookup @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
            by_slice[number] = (down[:, :, number] @ along).transpose(2, 0, 1)
        splines = node_splines(self.kernel.nodes[1], self.kernel.ends)(self._slices)
        return np.tensordot(by_slice, splines, (0, 0))

"""The candidate bases of kCSD: their widths, where their sources lie, and their potentials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.tissue import take_column, take_medium
from neo_csd.estimators.problem.units import micrometres
from neo_csd.physics.forward.bases import Basis, Gaussians, Steps
from neo_csd.physics.forward.column import Column
from neo_csd.physics.forward.frames import grid_points
from neo_csd.physics.forward.medium import Medium
from neo_csd.physics.forward.quadrature import evenly
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.forward.sources import BallSources, SeparableSources

MOST_SOURCES = 40_000
MOST_POTENTIALS = 80_000_000

_WIDTH_RATIO = 2**0.5
_MOST_LAMINAR_SOURCES = 10_000
_STEPS_PER_RADIUS = {1: (8, 4, 2), 2: (8, 4, 2), 3: (3, 2)}


@dataclass(frozen=True)
class SourceGrid:
    """Sources of one `width` on the nodes of `axes`, which reach `margin` past the contacts."""

    width: float
    spacing: float
    margin: float
    axes: list[np.ndarray]


class KernelBases:
    """The bases that kCSD chooses among, narrowest first, in the problem's forward model.

    Positions are local to the problem's layout. Sources lie along the rows of `frame`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model: Column | Medium
        if problem.is_laminar:
            self.model, self.offsets = take_column(problem)
            self.frame = np.eye(1)
        else:
            self.model, self.frame = take_medium(problem)
            self.offsets = np.zeros((len(problem.used), 0))
        self.is_gaussian = problem.settings.take_word("basis") == "gaussian"
        self.positions = problem.local @ self.frame.T
        self._box = self.positions.min(axis=0), self.positions.max(axis=0)
        self._given = {
            name: problem.settings.take_length(name, positive=name != "margin")
            for name in ("source_width", "source_spacing", "margin")
            if problem.settings.is_given(name)
        }
        self.grids = self._take_grids()
        self._laminar_potentials: list[np.ndarray] = []

    def vary_margin(self, kernel: int) -> dict[int, int]:
        """Add bases whose sources stop at the contacts or reach far past; map each to its width.

        In a volume, most sources of a wide basis lie in its margin, so the next width is tried too.
        """
        if "margin" in self._given:
            return {}
        trials = [(kernel, 0.0), (kernel, 2 * (self._cell + self.grids[kernel].width))]
        if self.problem.layout.model == "volume" and kernel + 1 < len(self.grids):
            trials.append((kernel + 1, 0.0))
        variants = {}
        for row, margin in trials:
            if grid := self._grid(self.grids[row].width, margin):
                variants[len(self.grids)] = row
                self.grids.append(grid)
        return variants

    def record(self, kernel: int, *, was_chosen: bool) -> None:
        """Put the width of one basis, and what follows from it, into the settings."""
        settings, grid = self.problem.settings, self.grids[kernel]
        lengths = {
            "source_width": grid.width,
            "source_spacing": grid.spacing,
            "margin": grid.margin,
        }
        for name, length in lengths.items():
            if not settings.is_given(name):
                (settings.choose if was_chosen else settings.take)(name, micrometres(length))

    def potentials(self, kernel: int) -> np.ndarray:
        """Give the potential at each used contact (rows) of each source of one basis."""
        if isinstance(self.model, Medium):
            return self.potentials_at(kernel, self.problem.local, self.offsets)
        if kernel >= len(self._laminar_potentials):
            rows, row = self.problem.rows
            bases = [
                self._axis_basis(grid, 0) for grid in self.grids[len(self._laminar_potentials) :]
            ]
            self._laminar_potentials += self.model.potentials(rows[row], self.offsets, bases)
        return self._laminar_potentials[kernel]

    def potentials_at(self, kernel: int, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Give each source's potential at points, with their `offsets` from a laminar column."""
        sources = self._sources(kernel)
        if isinstance(sources, BallSources):
            return sources.potentials(points @ self.frame.T)
        if isinstance(self.model, Medium):
            return self.model.separable_potentials(points @ self.frame.T, sources.bases)
        return self.model.potentials(points[:, 0], offsets, sources.bases)[0]

    def density(self, kernel: int, points: np.ndarray, smoothing: Smoothing) -> np.ndarray:
        """Give each source's density at the points."""
        return self._sources(kernel).density(points @ self.frame.T, smoothing, self.problem.pitch)

    def centres(self, kernel: int) -> np.ndarray:
        """Give the local position of each source."""
        return np.asarray(grid_points(self.grids[kernel].axes) @ self.frame)

    def _sources(self, kernel: int) -> SeparableSources | BallSources:
        grid = self.grids[kernel]
        bases = [self._axis_basis(grid, number) for number in range(len(grid.axes))]
        if isinstance(self.model, Column):
            return SeparableSources(bases, self.model.tissue)
        if self.is_gaussian:
            return SeparableSources(bases)
        return BallSources(self.model, grid_points(grid.axes), grid.width)

    def _axis_basis(self, grid: SourceGrid, number: int) -> Basis:
        centres = grid.axes[number]
        if self.is_gaussian:
            return Gaussians(centres, grid.width)
        return Steps(centres - grid.width, centres + grid.width)

    def _take_grids(self) -> list[SourceGrid]:
        margin = self._given.get("margin", self._cell)
        if margin < 0:
            raise ValueError(f"margin must be zero or positive, but got {micrometres(margin)}.")
        grids = [grid for width in self._widths() if (grid := self._grid(width, margin))]
        if not grids:
            raise ValueError(
                f"These settings make more than the {self._most_sources():,} sources allowed for "
                f"{len(self.positions):,} contacts. Give a larger source_width or "
                "source_spacing, or a smaller margin."
            )
        return grids

    def _most_sources(self) -> int:
        most = _MOST_LAMINAR_SOURCES if self.problem.is_laminar else MOST_SOURCES
        return min(most, MOST_POTENTIALS // len(self.positions))

    def _grid(self, width: float, margin: float) -> SourceGrid | None:
        """Span the contacts' box and the margin evenly, unless that takes too many sources."""
        lower, upper = self._box[0] - margin, self._box[1] + margin
        for spacing in self._spacings(width):
            counts = np.maximum(np.ceil((upper - lower) / spacing - 1e-3), 1) + 1
            if counts.prod() <= self._most_sources():
                ends = zip(lower, upper, counts.astype(int), strict=True)
                return SourceGrid(width, spacing, margin, [evenly(*end) for end in ends])
        return None

    def _spacings(self, width: float) -> list[float]:
        """List the spacings to try, the best first."""
        if "source_spacing" in self._given:
            return [self._given["source_spacing"]]
        if self.is_gaussian:
            return [width]
        # A sum of few steps is a staircase.
        return [width / steps for steps in _STEPS_PER_RADIUS[self.positions.shape[1]]]

    @cached_property
    def _cell(self) -> float:
        """The side of the space that each contact has to itself."""
        pitch = self.problem.pitch
        if self.problem.is_laminar:
            return pitch
        box = np.ptp(self.positions, axis=0) + pitch
        return float((box.prod() / len(self.positions)) ** (1 / len(box)))

    def _widths(self) -> list[float]:
        spacing = self._given.get("source_spacing", 0)
        if "source_width" in self._given:
            if spacing > 2.001 * self._given["source_width"]:
                raise ValueError(
                    "source_spacing is more than twice source_width, which leaves gaps between "
                    "the sources. Give a smaller spacing, or leave it out."
                )
            return [self._given["source_width"]]
        narrowest = max(self._cell / (3.5 if self.is_gaussian else 2), spacing)
        widest = np.ptp(self.positions, axis=0).max() / 2.5
        count = max(int(np.log(widest / narrowest) / np.log(_WIDTH_RATIO) + 1e-3) + 1, 3)
        return (narrowest * _WIDTH_RATIO ** np.arange(count)).tolist()

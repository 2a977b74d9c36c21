"""The local sources of the adaptive method: dense sets of Gaussians, one width a set."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.methods import PARAMETERS
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.tissue import take_column
from neo_csd.estimators.problem.units import to_si
from neo_csd.physics.forward.bases import Gaussians
from neo_csd.physics.forward.column import Column
from neo_csd.physics.forward.smoothing import Smoothing

_FINEST_WIDTH = 40e-6
_FINEST_IN_PITCHES = 0.4
_N_WIDTHS = 3
_N_DIAMETERS = 5
_MOST_SOURCES = 10_000


@dataclass(frozen=True)
class SourceSet:
    """Independent sources of one `width`, at local `centres`.

    `potentials` is (possible columns, contacts, sources). `density` gives (points, sources).
    Balanced sources hold as much sink as source.
    """

    width: float
    centres: np.ndarray
    potentials: np.ndarray
    density: Callable[[np.ndarray, Smoothing], np.ndarray]
    is_balanced: bool = False

    @cached_property
    def scale(self) -> float:
        """The mean variance at a contact when each source has the variance 1."""
        return float(np.vdot(self.potentials, self.potentials)) / self.potentials[..., 0].size

    def kernel(self, contacts: np.ndarray | slice) -> np.ndarray:
        """Give the covariance at some contacts, whose mean diagonal over all is 1."""
        parts = (part[contacts] for part in self.potentials)
        return np.asarray(
            sum(part @ part.T for part in parts) / (self.scale * len(self.potentials))
        )


def take_columns(problem: Problem) -> tuple[list[Column], np.ndarray]:
    """Take the column that is given, or several across `diameter_limits`; and the offsets."""
    settings = problem.settings
    column, offsets = take_column(problem)
    if settings.is_given("diameter"):
        if settings.is_given("diameter_limits"):
            raise ValueError("Got both diameter and diameter_limits. Give one of them.")
        return [column], offsets
    settings.take("diameter")
    given = settings.take("diameter_limits", PARAMETERS["diameter_limits"].default, kind="length")
    limits = to_si(given, "diameter_limits", "length", positive=True)
    if limits.shape != (2,) or limits[0] > limits[1]:
        raise ValueError(
            "diameter_limits must be the least and the greatest diameter, as in "
            f"[0.4, 2.4] * pq.mm, but got {given}."
        )
    radii = np.geomspace(limits[0], limits[1], _N_DIAMETERS) / 2
    return [replace(column, radii=np.array([radius])) for radius in radii], offsets


def laminar_sources(
    problem: Problem, columns: list[Column], offsets: np.ndarray
) -> list[SourceSet]:
    """Give balanced sources of three widths, and plain ones of the widest.

    The currents of a neuron balance, which is what tells a local source from a distant one. A
    balanced source is the difference between two neighbouring Gaussians.
    """
    rows, row = problem.rows
    extent = rows[-1] - rows[0]
    finest = max(_FINEST_WIDTH, _FINEST_IN_PITCHES * problem.pitch, extent / _MOST_SOURCES)
    widths = finest * 2.0 ** np.arange(_N_WIDTHS)
    bases = []
    for width in widths:
        steps = np.ceil((extent + 2 * widths[-1]) / width - 1e-3)
        bases.append(
            Gaussians(rows[0] + extent / 2 + width * (np.arange(steps + 1) - steps / 2), width)
        )
    by_basis = zip(
        *(column.potentials(rows[row], offsets, bases) for column in columns), strict=True
    )
    potentials = [np.array(parts) for parts in by_basis]

    def plain(basis: Gaussians, points: np.ndarray, smoothing: Smoothing) -> np.ndarray:
        return smoothing.of_basis(basis, points[:, 0], problem.pitch, columns[0].tissue)

    def balanced(basis: Gaussians, points: np.ndarray, smoothing: Smoothing) -> np.ndarray:
        return np.diff(plain(basis, points, smoothing))

    sets = [
        SourceSet(
            basis.width,
            basis.centres[1:, None] - basis.width / 2,
            np.diff(own),
            partial(balanced, basis),
            is_balanced=True,
        )
        for basis, own in zip(bases, potentials, strict=True)
    ]
    widest = bases[-1]
    return [
        *sets,
        SourceSet(widest.width, widest.centres[:, None], potentials[-1], partial(plain, widest)),
    ]


def plain_sources(bases: KernelBases, kernel: int) -> SourceSet:
    """Give one of kCSD's bases as a set."""
    potentials, density = bases.potentials(kernel)[None], partial(bases.density, kernel)
    return SourceSet(bases.grids[kernel].width, bases.centres(kernel), potentials, density)

"""What the methods for regular grids in two and three dimensions share."""

import numpy as np

from neo_csd.estimators.problem.layout import ROW_TOLERANCE
from neo_csd.estimators.problem.problem import Problem
from neo_csd.physics.forward.lattices import Lattice

_JITTER_IN_PITCHES = 0.02


def require_lattice(problem: Problem, frame: np.ndarray, method: str) -> Lattice:
    """Give the grid that the used contacts lie on, along the rows of `frame`."""
    tolerance = max(ROW_TOLERANCE, _JITTER_IN_PITCHES * problem.pitch)
    lattice = Lattice.of(problem.local @ frame.T, tolerance)
    if lattice is None:
        raise ValueError(
            f'method="{method}" needs contacts that fill most of a rectangular grid, along the '
            'axes of any anisotropy, and these do not. Use method="kcsd", which takes any layout.'
        )
    return lattice


def contact_points(lattice: Lattice) -> np.ndarray:
    """List the contacts' positions in the order of the grid."""
    return np.asarray(lattice.positions[lattice.nodes.argsort()])

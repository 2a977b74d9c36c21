"""The end conditions of Elephant's spline, which are not those of the native method."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from neo_csd.physics.forward.bases import Splines, extend


def elephant_splines(nodes: np.ndarray) -> Splines:
    """Give splines that are 1 at one node and 0 at the others, and stop at the deepest.

    There the slope is −3 times the value over the spacing. One spacing above the first node the
    value is zero, and the slope is −½ of that at the first node.
    """
    knots, values = extend(nodes)[:-1], np.pad(np.eye(len(nodes)), ((1, 0), (0, 0)))
    last_slopes = -3 * values[-1] / (nodes[-1] - nodes[-2])
    level = CubicSpline(knots, values, bc_type=((1, 0 * last_slopes), (1, last_slopes)))
    tilt = CubicSpline(knots, np.zeros(len(knots)), bc_type=((1, 1.0), (1, 0.0)))
    ends: Any = (1, -level(nodes[0], 1) / (2 + tilt(nodes[0], 1))), (1, last_slopes)
    return Splines(knots, values, ends)

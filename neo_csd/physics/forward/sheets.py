"""Potentials of thin sheets of current that lie across a laminar probe.

Each function gives conductivity × potential per unit planar density, in an isotropic medium, for
a sheet with half-widths (a, b) at an axial `distance` from a contact at the lateral offset (x, y).
"""

import numpy as np
from scipy.special import erfcx

from neo_csd.physics.forward.quadrature import bell, gaussian_overlap, panel_nodes

Length = float | np.ndarray

_RIM_NODES = 48


def centred_disc(distance: np.ndarray, radius: Length) -> np.ndarray:
    """Give (√(d² + R²) − d) / 2, in a form that does not cancel far away."""
    result = distance * distance
    result += radius**2
    np.sqrt(result, out=result)
    result += distance
    return np.asarray(np.divide(radius**2 / 2, result, out=result))


def centred_gaussian(distance: np.ndarray, width: Length) -> np.ndarray:
    """Give the potential on the axis of the density exp(−r²/2·width²)."""
    return np.asarray(width * np.sqrt(np.pi / 8) * erfcx(distance / (width * np.sqrt(2))))


def disc(distance: np.ndarray, a: Length, b: Length, x: float, y: float) -> np.ndarray:
    """Integrate round the rim of an ellipse, which serves inside it, on it and outside it."""
    # Gauss–Legendre nodes crowd at the ends, so start where the rim is nearest.
    nearest = np.arctan2(y / np.mean(b), x / np.mean(a))
    angles, weights = panel_nodes(nearest + np.array([0, 2 * np.pi]), _RIM_NODES)
    squared = distance**2
    total = np.zeros(np.broadcast(distance, a).shape)
    for cosine, sine, weight in zip(np.cos(angles), np.sin(angles), weights, strict=True):
        to_rim_squared = (a * cosine - x) ** 2 + (b * sine - y) ** 2
        swept_area = a * b - b * x * cosine - a * y * sine
        total += weight * swept_area / (np.sqrt(to_rim_squared + squared) + distance)
    return total / (4 * np.pi)


def square(distance: np.ndarray, a: Length, b: Length, x: float, y: float) -> np.ndarray:
    """Sum the closed form for a rectangle over its four corners."""
    total = np.zeros(np.broadcast(distance, a).shape)
    for u in (a - x, a + x):
        for v in (b - y, b + y):
            total += u * np.arcsinh(v / np.maximum(np.hypot(u, distance), 1e-100))
            total += v * np.arcsinh(u / np.maximum(np.hypot(v, distance), 1e-100))
            total -= distance * np.arctan2(u * v, distance * np.sqrt(u**2 + v**2 + distance**2))
    return total / (4 * np.pi)


def gaussian(distance: np.ndarray, a: Length, b: Length, x: float, y: float) -> np.ndarray:
    """Write 1/r as a sum of Gaussians, under which an elliptic Gaussian sheet separates."""
    longest = max(np.max(a), np.max(b), np.max(distance), abs(x), abs(y))
    step = 0.25
    rates = np.exp(np.arange(np.log(1e-9 / longest), np.log(1e9 / np.min(np.minimum(a, b))), step))
    squared = distance**2
    total = np.zeros(np.broadcast(distance, a).shape)
    for rate in rates:
        across = gaussian_overlap(np.asarray(x), a, rate) * gaussian_overlap(np.asarray(y), b, rate)
        total += rate * across * bell(rate**2 * squared)
    return total * step / (2 * np.pi**1.5)

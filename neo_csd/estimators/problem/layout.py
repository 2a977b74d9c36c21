"""From contact coordinates to a source model and its own frame."""

import math
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.methods import PARAMETERS
from neo_csd.estimators.problem.units import as_quantity, choice, si_factor
from neo_csd.physics.forward.frames import box_axes, nearest_neighbours, principal_axes
from neo_csd.warning import warn

ROW_TOLERANCE = 1e-6

_LAMINAR_WIDTH = 100e-6 * (1 + 1e-9)
_LAMINAR_ASPECT = 3 * (1 - 1e-9)
_SNAP_COSINE = np.cos(np.radians(2))
_COLUMN_COSINE = np.cos(np.radians(10))
_FLATNESS_IN_PITCHES = 0.1


def as_positions(coordinates: object, name: str = "coordinates") -> pq.Quantity:
    """Copy coordinates into a Quantity of shape (n, 1 to 3), or say what is wrong with them."""
    positions = as_quantity(coordinates, name, "length")
    if positions.ndim < 2:
        positions = positions.reshape(-1, 1)
    if positions.ndim != 2 or not 1 <= positions.shape[1] <= 3 or not len(positions):
        raise ValueError(
            f"{name} must have the shape (n,) or (n, 1 to 3), but have {positions.shape}. "
            "Give one row for each position; transpose them if they lie the other way."
        )
    is_known = np.isfinite(positions.magnitude)
    if not is_known.all():
        unknown = np.flatnonzero(~is_known.all(axis=1))
        raise ValueError(
            f"{name} are not finite in rows {unknown.tolist()}. Give these a position, "
            "or leave them out."
        )
    return positions


@dataclass(frozen=True)
class Layout:
    """Contacts in the frame of their source model: a line, a plane or a volume.

    `axes` holds the model's directions as rows, `local` the contacts along them, and `across`
    the two offsets of each contact from a laminar axis. All but `coordinates` are in metres.
    """

    model: str
    coordinates: pq.Quantity
    metres_per_unit: float
    origin: np.ndarray
    axes: np.ndarray
    across_axes: np.ndarray

    @classmethod
    def of(cls, coordinates: pq.Quantity, model: str | None = None) -> "Layout":
        """Fit the frame of `model` to the coordinates, or infer the model from them."""
        coordinates = as_positions(coordinates)
        scale = si_factor(coordinates, "coordinates", "length")
        positions = coordinates.magnitude * scale
        if model is None:
            model = _infer_model(positions)
        if choice(model, "model", PARAMETERS["model"].choices) == "laminar":
            axes, across = np.split(_laminar_frame(positions), [1])
        else:
            axes, across = _spanning_axes(positions, model), np.zeros((0, positions.shape[1]))
        centroid = positions.mean(axis=0)
        return cls(model, coordinates, scale, centroid - centroid @ axes.T @ axes, axes, across)

    @property
    def local(self) -> np.ndarray:
        return self.to_local(self.coordinates)

    @property
    def across(self) -> np.ndarray:
        return self.offsets_of(self.coordinates)

    def to_local(self, points: pq.Quantity) -> np.ndarray:
        """Project points, shaped like the coordinates, onto the model's axes."""
        if self.model == "laminar" and points.shape[1] == 1:
            return np.asarray(points.magnitude * si_factor(points, "points", "length"))
        return np.asarray(self._in_metres(points) @ self.axes.T)

    def offsets_of(self, points: pq.Quantity) -> np.ndarray:
        """Give offsets from a laminar axis: in the probe's face, then normal to it."""
        offsets = np.zeros((len(points), 2))
        if points.shape[1] > 1:
            found = (self._in_metres(points) - self.origin) @ self.across_axes.T
            offsets[:, : found.shape[1]] = found
        return offsets

    def distances_from_model(self, points: pq.Quantity) -> np.ndarray:
        """Give each point's distance from the model's line or plane."""
        relative = self._in_metres(points) - self.origin
        return np.asarray(np.linalg.norm(relative - relative @ self.axes.T @ self.axes, axis=1))

    def to_world(self, local: np.ndarray) -> pq.Quantity:
        """Turn local positions into the frame, columns and unit of the coordinates."""
        world = (self.origin + local.reshape(len(local), -1) @ self.axes) / self.metres_per_unit
        # Rounding gives back the caller's own numbers where a point lies on a contact.
        digits = 13 - math.ceil(math.log10(max(np.abs(world).max(), 1e-30)))
        return pq.Quantity(world.round(digits) + 0.0, self.coordinates.dimensionality)

    def _in_metres(self, points: pq.Quantity) -> np.ndarray:
        if points.shape[1] != self.coordinates.shape[1]:
            raise ValueError(
                f"points have {points.shape[1]} columns and the coordinates have "
                f"{self.coordinates.shape[1]}. Give the points in the frame of the coordinates."
            )
        return np.asarray(points.magnitude * si_factor(points, "points", "length"))


def _extents(positions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.asarray(np.ptp(positions @ axes.T, axis=0))


def _flatness(positions: np.ndarray) -> float:
    pitch = np.median(nearest_neighbours(positions)[0])
    return float(max(ROW_TOLERANCE, _FLATNESS_IN_PITCHES * pitch))


def _infer_model(positions: np.ndarray) -> str:
    if positions.shape[1] == 1:
        return "laminar"
    length, *widths = _extents(positions, _laminar_frame(positions))
    if max(widths) <= _LAMINAR_WIDTH and length >= _LAMINAR_ASPECT * max(widths):
        return "laminar"
    if len(widths) == 1 or _extents(positions, principal_axes(positions))[2] <= _flatness(
        positions
    ):
        return "planar"
    return "volume"


def _laminar_frame(positions: np.ndarray) -> np.ndarray:
    size = positions.shape[1]
    if size == 1:
        return np.eye(1)
    axis = principal_axes(positions)[0]
    if axis.max() < _SNAP_COSINE:
        axis = _main_direction(positions)
    if axis.max() >= _SNAP_COSINE:
        axis = np.eye(size)[axis.argmax()]
        across = np.eye(size)[axis == 0]
    else:
        across = np.linalg.svd(axis[None])[2][1:]
    offsets = positions @ across.T
    if np.ptp(offsets, axis=0).max() > 1e-9:
        across = principal_axes(offsets) @ across
    return np.vstack([axis, across])


def _main_direction(positions: np.ndarray) -> np.ndarray:
    """Follow the columns of a staggered probe, from which its principal axis leans a little."""
    face = principal_axes(positions)[:2]
    if _extents(positions, face)[1] > ROW_TOLERANCE:
        edges = box_axes(positions @ face.T)
        if abs(edges[0, 0]) >= _COLUMN_COSINE:
            axis = edges[0] @ face
            return np.asarray(axis * np.sign(axis[np.abs(axis).argmax()]))
    return np.asarray(face[0])


def _spanning_axes(positions: np.ndarray, model: str) -> np.ndarray:
    needed = 3 if model == "volume" else 2
    size = positions.shape[1]
    principal = principal_axes(positions)
    extents = _extents(positions, principal)
    if size < needed or extents[needed - 1] <= ROW_TOLERANCE:
        raise ValueError(
            f"The {model} model needs contacts that span {needed} dimensions, and these span "
            f"{int((extents > ROW_TOLERANCE).sum())}. Leave model out to have it inferred."
        )
    if size == needed:
        return np.eye(size)
    flatness = _flatness(positions)
    spreads = np.ptp(positions, axis=0)
    if spreads.min() <= max(flatness, 1.1 * extents[2]):
        axes = np.delete(np.eye(3), spreads.argmin(), axis=0)
    else:
        axes = box_axes(positions @ principal[:2].T) @ principal[:2]
    if extents[2] > flatness:
        warn(
            f"The contacts spread {extents[2] * 1e6:.3g} µm across their plane, and the {model} "
            'model moves them into it. Use model="volume" to keep their positions.'
        )
    return axes

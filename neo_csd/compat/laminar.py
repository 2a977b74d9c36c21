"""StandardCSD, DeltaiCSD, StepiCSD and SplineiCSD in terms of the native estimators."""

import dataclasses
from typing import Any

import numpy as np
import quantities as pq
from scipy.signal import convolve

from neo_csd.adapters.recording import Recording
from neo_csd.compat.methods import Estimate, GeometryError, whole_number
from neo_csd.compat.spline_ends import elephant_splines
from neo_csd.compat.windows import take_window
from neo_csd.estimators import Operator, delta_icsd, standard_csd
from neo_csd.estimators.operator import multiply
from neo_csd.estimators.problem.layout import ROW_TOLERANCE
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.tissue import take_column
from neo_csd.estimators.problem.units import factor, scalar_si, to_si
from neo_csd.physics.forward.bases import Steps, cell_edges, interpolating_basis
from neo_csd.physics.forward.differences import inverse
from neo_csd.warning import warn

_CONDUCTIVITY = 0.3 * pq.S / pq.m
_PLANAR, _VOLUME = pq.A / pq.m**2, pq.A / pq.m**3
_ROUNDING = 1e-10


@dataclasses.dataclass(frozen=True)
class _Probe:
    """Each channel's depth in metres, and whether it has a potential."""

    depths: np.ndarray
    is_used: np.ndarray

    @property
    def live(self) -> np.ndarray:
        return np.sort(self.depths[self.is_used])

    @property
    def arguments(self) -> dict[str, Any]:
        """The contacts, as the native estimators take them."""
        return {"coordinates": self.depths * pq.m, "bad_channels": np.flatnonzero(~self.is_used)}


def laminar_estimate(
    recording: Recording, is_used: np.ndarray, settings: Settings, *, order_is_named: bool
) -> Estimate:
    """Estimate at each contact in channel order or, for the spline, on an even grid."""
    method = settings.values["method"]
    positions: pq.Quantity = recording.positions
    probe = _checked_probe(positions, is_used)
    tissue = _take_tissue(settings, probe)
    window = take_window(settings, order_is_named=order_is_named)
    x_coords = positions.rescale(
        pq.mm if method == "StandardCSD" else settings.values["diam"].units
    )
    order = np.argsort(probe.depths)
    points = probe.depths[order]
    if method in ("StepiCSD", "SplineiCSD"):
        settings.take("tol", 1e-6)

    if method == "StandardCSD":
        drops_ends = not settings.take("vaknin_el", True)
        if drops_ends:
            order = order[1:-1]
        known = _between(probe.depths[order], probe.live[1:-1] if drops_ends else probe.live)
        at = probe.depths[order][known]
        ends = "drop" if drops_ends else "vaknin"
        operator = standard_csd(**probe.arguments, **tissue, points=at * pq.m, ends=ends)
        weights = _matrix(operator) * _shares(points, at, tissue)[:, None]
    elif method == "DeltaiCSD":
        known = _between(points, probe.live)
        operator = delta_icsd(**probe.arguments, **tissue, points=points[known] * pq.m)
        weights = _matrix(operator) * _shares(points, points[known], tissue)[:, None]
    elif method == "StepiCSD":
        known = _between(points, probe.live)
        weights = _step_weights(probe, tissue, _take_steps(settings, probe))[known]
    else:
        count = whole_number(settings.take("num_steps", 200), "num_steps", 2)
        points, order = np.linspace(points[0], points[-1], count), np.arange(count)
        x_coords = (points[:, None] * pq.m).rescale(x_coords.units)
        known = _between(points, probe.live)
        weights = _spline_weights(probe, tissue, points[known])

    if method == "StandardCSD" and (np.diff(probe.depths) < 0).all() and not len(window) % 2:
        # Elephant filters this probe from its tip, and an even window leans to where it starts.
        window = np.append(window, 0)
    filtered = np.full((len(order), weights.shape[1]), np.nan)
    filtered[known] = convolve(weights, window[:, None], "same", "direct")
    samples = recording.read().astype(float, copy=False)
    factors = (filtered[np.argsort(order)],)
    values = multiply(samples, factors, factor(recording.units, pq.V), np.flatnonzero(is_used))
    units = _PLANAR if method in ("StandardCSD", "DeltaiCSD") else _VOLUME
    return Estimate(values, units, {"x_coords": x_coords[np.sort(order)]})


def _checked_probe(positions: pq.Quantity, is_used: np.ndarray) -> _Probe:
    depths = positions.magnitude[:, 0] * factor(positions, pq.m)
    if is_used.sum() < 3:
        raise ValueError(f"The method needs at least 3 channels with data; got {is_used.sum()}.")
    order = np.argsort(depths)
    closest = np.diff(depths[order]).argmin()
    first, second = order[closest : closest + 2]
    if depths[second] - depths[first] <= ROW_TOLERANCE:
        raise GeometryError(
            f"Channels {first} and {second} are within 1 µm of one depth, {positions[first, 0]}. "
            "Correct the coordinates, or use neo_csd.estimate_csd with x and y columns."
        )
    return _Probe(depths, is_used)


def _take_tissue(settings: Settings, probe: _Probe) -> dict[str, Any]:
    """Translate `sigma`, `diam` and `sigma_top` into native parameters."""
    method = settings.values["method"]
    sigma = scalar_si(settings.take("sigma", _CONDUCTIVITY), "sigma", "conductivity")
    tissue = {"conductivity": sigma * pq.S / pq.m}
    if method == "StandardCSD":
        return tissue
    if not settings.is_given("diam"):
        raise ValueError(f"{method} needs the sources' diameter, as in diam=500 * pq.um.")
    if not isinstance(settings.take("diam"), pq.Quantity):
        raise AttributeError("diam needs a unit, as in diam=500 * pq.um.")
    tissue["diameter"] = _lengths(settings, "diam", len(probe.depths)) * pq.m
    top = settings.take("sigma_top", _CONDUCTIVITY, kind="conductivity")
    if top.size != 1 or not top.magnitude >= 0:
        raise ValueError(f"sigma_top must be one value from 0 (oil) to inf, but got {top}.")
    if not np.isclose(top.magnitude * factor(top, pq.S / pq.m), sigma, rtol=1e-12, atol=0):
        tissue["top_conductivity"] = top
        if len(above := np.flatnonzero(probe.depths < -_ROUNDING)):
            raise ValueError(
                f"sigma_top differs from sigma, which puts a surface at depth 0, and channels "
                f"{above.tolist()} lie above it. Give depths below the surface, or sigma_top=sigma."
            )
    return tissue


def _lengths(settings: Settings, name: str, count: int) -> np.ndarray:
    lengths = to_si(settings.take(name), name, "length").ravel()
    if len(lengths) not in (1, count) or not (lengths > 0).all():
        raise GeometryError(
            f"{name} must be one positive length, or one for each of the {count} contacts; "
            f"got {settings.values[name]}."
        )
    return np.resize(lengths, count)


def _take_steps(settings: Settings, probe: _Probe) -> Steps:
    """Take `h` as one step a contact, sorted by depth; by default the steps tile the probe."""
    order = np.argsort(probe.depths)
    depths = probe.depths[order]
    if settings.is_given("h"):
        heights = _lengths(settings, "h", len(depths))[order]
        return Steps(depths - heights / 2, depths + heights / 2)
    settings.take("h")
    edges = cell_edges(depths)
    if len(depths) == 23 and not np.allclose(np.diff(edges), 100e-6):
        warn(
            "h defaults to the spacing of the contacts, where Elephant would take 100 µm. "
            "Give h to choose."
        )
    return Steps(edges[:-1], edges[1:])


def _step_weights(probe: _Probe, tissue: dict[str, Any], steps: Steps) -> np.ndarray:
    """Invert steps of any height; that of a dead contact follows its neighbours."""
    column, offsets = take_column(Problem.of(**probe.arguments, **tissue))
    order = np.argsort(probe.depths)
    radii = tissue["diameter"].magnitude[order] / 2
    contacts = probe.depths[probe.is_used]
    forward = np.empty((len(contacts), len(order)))
    for radius in np.unique(radii):
        alike = radii == radius
        forward[:, alike] = dataclasses.replace(column, radii=np.array([radius])).potentials(
            contacts, offsets, [Steps(steps.lower[alike], steps.upper[alike])]
        )[0]
    spread = interpolating_basis(probe.live)(probe.depths[order])
    return np.asarray(spread @ inverse(forward @ spread, ignore_constant=False))


def _spline_weights(probe: _Probe, tissue: dict[str, Any], points: np.ndarray) -> np.ndarray:
    column, offsets = take_column(Problem.of(**probe.arguments, **tissue))
    splines = elephant_splines(probe.live)
    (forward,) = column.potentials(probe.depths[probe.is_used], offsets, [splines])
    within = np.clip(points, *probe.live[[0, -1]])
    return np.asarray(splines(within) @ inverse(forward, ignore_constant=False))


def _between(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.asarray((points >= nodes[0] - _ROUNDING) & (points <= nodes[-1] + _ROUNDING))


def _matrix(operator: Operator) -> np.ndarray:
    (weights,) = operator.factors
    return weights


def _shares(depths: np.ndarray, wanted: np.ndarray, tissue: dict[str, Any]) -> np.ndarray:
    """Give the depth of tissue round the `wanted` contacts, which makes a density planar."""
    edges = np.maximum(cell_edges(depths), 0 if "top_conductivity" in tissue else -np.inf)
    return np.asarray(np.diff(edges)[np.searchsorted(depths, wanted)])

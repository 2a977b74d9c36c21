"""From the parameters of waveCSD to the pieces of its model, in SI units."""

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.tissue import take_laminar_tissue
from neo_csd.estimators.problem.units import scalar_si, to_si
from neo_csd.estimators.wave.model.forward import WaveMedium
from neo_csd.estimators.wave.model.sampling import RecordingFilter
from neo_csd.estimators.wave.profiles import (
    VELOCITY_UNIT,
    limits_to_si,
    millimetres,
    whole_number,
)

_DEFAULT_LIMITS = {
    "velocity": pq.Quantity([1.0, 10.0], VELOCITY_UNIT.dimensionality),
    "half_width": [0.5, 10.0] * pq.mm,
}
_MOST_NODES = 4096


def take_limits(settings: Settings, name: str, kind: str) -> tuple[float, float]:
    """Take the limits within which to search for a parameter; both are its value if it is given."""
    limits = f"{name}_limits"
    if not settings.is_given(name):
        given = settings.take(limits, _DEFAULT_LIMITS[name], kind=kind)
        return limits_to_si(given, limits, kind, positive=True)
    if settings.is_given(limits):
        raise ValueError(
            f"Got both {name} and {limits}. Give the value, or limits to search it in."
        )
    value = scalar_si(settings.take(name, kind=kind), name, kind)
    return value, value


def take_speeds(problem: Problem) -> tuple[tuple[float, float], np.ndarray | None]:
    """Take the velocity's limits; also the speed at each row, if it was given and varies."""
    settings = problem.settings
    if settings.is_given("velocity") and not settings.is_given("velocity_limits"):
        given = settings.take("velocity", kind="velocity")
        if given.size > 1:
            count, row = len(problem.layout.coordinates), problem.rows[1]
            if given.shape != (count,):
                raise ValueError(
                    f"velocity has {given.size} values for {count} contacts. Give one, or the "
                    "speed at the depth of each contact, in channel order."
                )
            speeds = to_si(given, "velocity", "velocity", positive=True)[problem.used]
            speeds = np.bincount(row, speeds) / np.bincount(row)
            return (float(speeds.mean()),) * 2, speeds if np.ptp(speeds) else None
    return take_limits(settings, "velocity", "velocity"), None


def take_tissue(problem: Problem) -> tuple[WaveMedium, tuple[np.ndarray, np.ndarray]]:
    """Take the medium, and the nodes in x and z of the wave within it."""
    if not problem.is_laminar:
        raise ValueError(
            f"waveCSD needs contacts along one line, and these are {problem.layout.model}. "
            "Give the channels of one laminar probe."
        )
    settings = problem.settings
    conductivity, tissue, reflection, strata = take_laminar_tissue(problem)
    if not settings.is_given("top_conductivity"):
        # Recorded as absent, since replay hands defaults back and a value would ask for a surface.
        settings.take("top_conductivity")
    surface = next((edge for edge in tissue if np.isfinite(edge)), 0.0)

    rows = problem.rows[0]
    around = np.clip([rows[0] - problem.pitch, rows[-1] + problem.pitch], *tissue)
    given = settings.take("depth_limits", millimetres(around), kind="length")
    top, bottom = limits_to_si(given, "depth_limits", "length", positive=False)
    if top < tissue[0] - 1e-9 or bottom > tissue[1] + 1e-9:
        raise ValueError(
            f"depth_limits, {given}, reach past the surface at {millimetres(surface)}. "
            "Keep them within the tissue."
        )
    if ((rows >= top - 1e-9) & (rows <= bottom + 1e-9)).sum() < 2:
        raise ValueError(
            f"depth_limits, {given}, hold fewer than two of the contacts, which lie from "
            f"{millimetres(rows[0])} to {millimetres(rows[-1])}. Give them in the contacts' frame."
        )
    length = settings.take_length("length")
    n_x, n_z = _node_counts(settings.take("n_nodes", (40, 30)))
    nodes = np.linspace(0, length, n_x), np.linspace(top, bottom, n_z)
    return WaveMedium(conductivity, surface, reflection, strata), nodes


def _node_counts(given: object) -> tuple[int, int]:
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(given) != (2,):
        raise TypeError(f"n_nodes must be two counts, along x and z, but got {given!r}.")
    n_x, n_z = (whole_number(count, "Each of n_nodes", 4, 200) for count in given)
    if n_x * n_z > _MOST_NODES:
        raise ValueError(f"n_nodes makes {n_x * n_z} nodes, and the limit is {_MOST_NODES}.")
    require_memory(40 * (n_x * n_z) ** 2, "The normal equations", "Lower n_nodes.")
    return n_x, n_z


def take_filter(settings: Settings) -> RecordingFilter | None:
    """Take the filter that the recording has been through."""
    corners = {}
    for name in ("highpass", "lowpass"):
        if settings.is_given(name):
            corners[name] = scalar_si(settings.take(name, kind="frequency"), name, "frequency")
    if not corners:
        if settings.is_given("filter_order") or settings.is_given("zero_phase"):
            raise ValueError(
                "filter_order and zero_phase describe the recording's filter. Give its highpass or "
                "lowpass too."
            )
        return None
    if corners.get("highpass", 0) >= corners.get("lowpass", np.inf):
        raise ValueError(
            "highpass, {highpass:g} Hz, must be below lowpass, {lowpass:g} Hz.".format(**corners)
        )
    # Far below its corner, a high-pass filter's gain hangs on both, so neither has a safe default.
    if not (settings.is_given("filter_order") and settings.is_given("zero_phase")):
        raise ValueError(
            "The recording's filter needs filter_order, as given to scipy.signal.butter, and "
            "zero_phase: True if it ran forwards and backwards, False if once, as in an amplifier."
        )
    order = whole_number(settings.take("filter_order"), "filter_order", 1, 8)
    zero_phase = settings.take_flag("zero_phase", False)
    return RecordingFilter(corners.get("highpass"), corners.get("lowpass"), order, zero_phase)


def take_regularization(settings: Settings) -> float | None:
    """Take the ridge, or None if it is to be chosen."""
    if not settings.is_given("regularization"):
        return None
    ridge = settings.take("regularization")
    if isinstance(ridge, bool) or not isinstance(ridge, int | float | np.floating):
        raise TypeError(f"regularization must be a plain number, but got {ridge!r}.")
    if not 1e-13 <= ridge <= 1e6:
        raise ValueError(f"regularization must be from 1e-13 to 1e6, but got {ridge}.")
    return float(ridge)

"""From the physical parameters to a forward model."""

import numpy as np
import quantities as pq

from neo_csd.estimators.methods import PARAMETERS
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import si_factor, to_si
from neo_csd.physics.forward.column import Column, image_weight
from neo_csd.physics.forward.frames import box_axes
from neo_csd.physics.forward.medium import Medium
from neo_csd.physics.forward.strata import Strata
from neo_csd.warning import warn

_CONDUCTIVITY = PARAMETERS["conductivity"].default
_SALINE = 1.5 * pq.S / pq.m
_DIAMETER = PARAMETERS["diameter"].default
_THICKNESS = PARAMETERS["thickness"].default
_ZERO = PARAMETERS["offset"].default
_ON_SURFACE = 1e-9
_LEAST_LEAKY_SLICE = 0.998


def take_conductivity(problem: Problem) -> tuple[float, float, float]:
    """Take `conductivity` as its three principal values."""
    if take_strata(problem) is not None:
        raise ValueError(
            f"conductivity in Layers needs a laminar probe, and the model is "
            f"{problem.layout.model}. Give one conductivity, or use estimators.from_leadfield."
        )
    quantity = problem.settings.take("conductivity", _CONDUCTIVITY, kind="conductivity")
    values = to_si(quantity, "conductivity", "conductivity", positive=True).ravel()
    if len(values) not in (1, 3):
        order = "across, across and along the probe" if problem.is_laminar else "along x, y and z"
        raise ValueError(f"conductivity has {len(values)} values. Give one, or three: {order}.")
    first, second, third = values.tolist() * (3 // len(values))
    return first, second, third


def take_strata(problem: Problem) -> Strata | None:
    """Take `conductivity` if it is given in layers, which fill all space."""
    layers = problem.settings.take("conductivity")
    return strata_of(layers) if isinstance(layers, Layers) else None


def strata_of(layers: Layers) -> Strata:
    """Turn layers of conductivity into SI floats."""
    if layers.are_named:
        raise TypeError(
            f"conductivity got Layers with the names {layers.values}. Give them conductivities, "
            "as in Layers([1.2] * pq.mm, [0.3, 0.15] * pq.S / pq.m); names are for with_layers."
        )
    edges = np.r_[-np.inf, to_si(layers.boundaries, "boundaries", "length"), np.inf]
    return Strata(edges, to_si(layers.values, "conductivity", "conductivity"))


def take_laminar_tissue(
    problem: Problem,
) -> tuple[tuple[float, float, float], tuple[float, float], float, Strata | None]:
    """Take the conductivity, the range that holds sources, its surface's weight and any layers."""
    strata = take_strata(problem)
    if strata is None:
        conductivity = take_conductivity(problem)
        return conductivity, *_take_surface(problem, conductivity), None
    top = -1 if problem.settings.values["depth_direction"] == "decreasing" else 0
    tissue, reflection = _take_surface(problem, (float(strata.conductivities[top]),) * 3)
    boundaries = strata.edges[1:-1]
    if boundaries[0] <= tissue[0] + _ON_SURFACE or boundaries[-1] >= tissue[1] - _ON_SURFACE:
        raise ValueError(
            "The Layers have a boundary at or above the surface, "
            f"{problem.settings.values['surface']}, "
            "where top_conductivity holds. Give only the boundaries within the tissue."
        )
    strata = Strata(np.r_[tissue[0], boundaries, tissue[1]], strata.conductivities, reflection)
    return (1.0, 1.0, 1.0), tissue, reflection, strata


def take_column(problem: Problem) -> tuple[Column, np.ndarray]:
    """Take the laminar model, and give each used contact's offsets from the column's axis."""
    settings = problem.settings
    conductivity, tissue, reflection, strata = take_laminar_tissue(problem)
    rows, row = problem.rows
    diameters = to_si(
        settings.take("diameter", _DIAMETER, kind="length"), "diameter", "length", positive=True
    ).ravel()
    count = len(problem.layout.coordinates)
    if len(diameters) not in (1, count):
        raise ValueError(
            f"diameter has {len(diameters)} values for {count} contacts. "
            "Give one, or one for each contact in channel order."
        )
    if len(diameters) > 1:
        diameters = np.bincount(row, diameters[problem.used]) / np.bincount(row)
    profile = settings.take_word("lateral_profile")
    offsets = problem.layout.across[problem.used]
    offsets[:, 1] += settings.take_length("offset", _ZERO, positive=False)
    return Column(conductivity, profile, diameters / 2, rows, tissue, reflection, strata), offsets


def take_medium(problem: Problem, *, along_coordinates: bool = False) -> tuple[Medium, np.ndarray]:
    """Take a planar, slice or volume model; also give its axes as rows in the local frame."""
    settings, model = problem.settings, problem.layout.model
    if along_coordinates:
        conductivity, frame = take_conductivity(problem), np.eye(problem.local.shape[1])
    else:
        conductivity, frame = take_principal_frame(problem)
    if model == "volume":
        return Medium(conductivity), frame
    if model == "slice" and not settings.is_given("thickness"):
        raise ValueError(
            'model="slice" needs the thickness of the slice, as in thickness=300 * pq.um.'
        )
    thickness = settings.take_length("thickness", _THICKNESS)
    profile = settings.take_word("slab_profile")
    if model == "planar":
        return Medium(conductivity, thickness, profile), frame
    if profile != "step":
        raise ValueError(
            'The sources of model="slice" fill the slice evenly, so slab_profile cannot be '
            '"gaussian". Leave it out.'
        )
    reflection = _take_reflection(problem, conductivity, _SALINE)
    if reflection > _LEAST_LEAKY_SLICE:
        raise ValueError(
            "A slice between two insulators has no potential against a distant reference. "
            "Give a top_conductivity of at least a thousandth of the tissue's."
        )
    return Medium(conductivity, thickness, profile, reflection), frame


def take_principal_frame(problem: Problem) -> tuple[tuple[float, float, float], np.ndarray]:
    """Give conductivities along the contacts' own box, or else along the tensor's own axes."""
    tensor = np.diag(take_conductivity(problem))
    axes = np.pad(problem.layout.axes, ((0, 0), (0, 3 - problem.layout.axes.shape[1])))
    within = axes @ tensor @ axes.T
    for frame in (box_axes(problem.local), np.eye(len(axes)), np.linalg.eigh(within)[1].T):
        directions = frame @ axes
        if len(directions) == 2:
            directions = np.vstack([directions, np.cross(*directions)])
        rotated = directions @ tensor @ directions.T
        if np.abs(rotated - np.diag(np.diag(rotated))).max() <= 1e-4 * tensor.max():
            first, second, third = np.diag(rotated).tolist()
            return (first, second, third), frame
    raise ValueError(
        "The contacts' plane is oblique to the axes of the anisotropic conductivity, which the "
        f"{problem.layout.model} model cannot describe. Give one conductivity, or coordinates "
        "and conductivities along the plane's own axes."
    )


def _take_reflection(
    problem: Problem, conductivity: tuple[float, float, float], default: pq.Quantity
) -> float:
    quantity = problem.settings.take("top_conductivity", default, kind="conductivity")
    values = np.ravel(quantity.magnitude) * si_factor(quantity, "top_conductivity", "conductivity")
    if len(values) != 1 or not values[0] >= 0:
        raise ValueError(
            f"top_conductivity must be one value from 0 (oil) to inf, but got {quantity}."
        )
    if 0 < values[0] < np.inf and not np.isclose(*conductivity[:2], rtol=1e-6, atol=0):
        warn(
            "With two different conductivities parallel to the surface, the effect of a finite "
            "top_conductivity is approximate: it uses their geometric mean."
        )
    return image_weight(conductivity, values[0])


def _take_surface(
    problem: Problem, conductivity: tuple[float, float, float]
) -> tuple[tuple[float, float], float]:
    settings, layout = problem.settings, problem.layout
    everywhere = (-np.inf, np.inf)
    are_depths = layout.coordinates.shape[1] == 1
    if not settings.is_given("top_conductivity"):
        tissue = settings.values["conductivity"]
        settings.take("top_conductivity", None if isinstance(tissue, Layers) else tissue)
        settings.take("surface", _ZERO if are_depths else None, kind="length")
        return everywhere, 0.0
    reflection = _take_reflection(problem, conductivity, _CONDUCTIVITY)
    direction = "increasing" if are_depths else settings.values["depth_direction"]
    if direction is None:
        raise ValueError(
            "top_conductivity needs to know which way is down. Give one column of depths, or "
            'depth_direction ("increasing" or "decreasing") through with_coordinates.'
        )
    if not are_depths and not settings.is_given("surface"):
        raise ValueError(
            "top_conductivity needs surface, the coordinate along the probe at which it crosses "
            "the pia, because these coordinates are not depths."
        )
    crossing = settings.take("surface", _ZERO, kind="length")
    if crossing.size not in (1, layout.coordinates.shape[1]) or not np.isfinite(crossing).all():
        raise ValueError(f"surface must be one coordinate or one point, but got {crossing}.")
    surface = float(layout.to_local(crossing.reshape(1, -1))[0, 0])
    depths = (problem.local[:, 0] - surface) * (1 if direction == "increasing" else -1)
    above = problem.used[depths < -_ON_SURFACE].tolist()
    if above:
        sides = "on both sides of" if len(above) < len(depths) else "all above"
        raise ValueError(
            f"The contacts lie {sides} the surface at {crossing}: channels {above} are outside "
            "the tissue. Put them in bad_channels, or correct surface."
        )
    if abs(reflection) < 1e-12:
        return everywhere, 0.0
    grounded = problem.used[depths <= _ON_SURFACE].tolist()
    if reflection == -1 and grounded:
        raise ValueError(
            f"Channels {grounded} lie on the surface, which an infinite top_conductivity holds "
            "at zero volts. Put them in bad_channels, or correct surface."
        )
    return ((surface, np.inf) if direction == "increasing" else (-np.inf, surface)), reflection

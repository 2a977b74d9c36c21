"""The potentials of any sources in a slab, a slice or a volume."""

from collections.abc import Callable

import neo
import numpy as np
import quantities as pq

from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.tissue import take_medium
from neo_csd.estimators.problem.units import to_si
from neo_csd.physics.forward.bases import interpolating_basis
from neo_csd.simulate.signals import sampled_density, simulated_lfp

_NODES = {2: 129, 3: 49}
_CONTACTS_AT_ONCE = 256
_KILOHERTZ = 1 * pq.kHz


def field_lfp(
    sources: Callable[..., pq.Quantity],
    coordinates: pq.Quantity,
    *,
    extent: pq.Quantity | None = None,
    time_courses: np.ndarray | None = None,
    sampling_rate: pq.Quantity = _KILOHERTZ,
    noise: float | pq.Quantity = 0.0,
    seed: int | None = None,
    **tissue: object,
) -> neo.AnalogSignal:
    """Simulate the LFP of known smooth sources in two or three dimensions.

    The sources are sampled at 129 nodes an axis in a plane, or 49 in a volume, and interpolated
    by cubic splines, so they must be smooth at that scale.

    Parameters
    ----------
    sources : callable
        Maps x, y and, in a volume, z to the CSD there, all Quantities. For several generators
        it returns one more, first, axis.
    coordinates : Quantity, shape (channels, 2) or (channels, 3)
        Two columns for a slab or slice, three for a volume.
    extent : Quantity, shape (2,) or (dimensions, 2), optional
        The lower and upper bound of the sources along each axis; by default the contacts' box
        and a third of its size on either side.
    time_courses, sampling_rate, noise, seed
        As for `laminar_lfp`.
    **tissue
        `model`, `conductivity`, `thickness`, `slab_profile` and `top_conductivity`, as for
        `neo_csd.estimate_csd`.

    Returns
    -------
    AnalogSignal
        In mV, with coordinates.

    Examples
    --------
    >>> from neo_csd.simulate import large_sources
    >>> contacts = np.indices((8, 8)).reshape(2, -1).T * 0.2 * pq.mm
    >>> field_lfp(large_sources, contacts, extent=[-0.5, 1.9] * pq.mm).shape
    (1, 64)
    """
    problem = Problem.of(coordinates, bad_channels=None, **tissue)
    size = problem.layout.coordinates.shape[1]
    if size == 1 or problem.local.shape[1] != size:
        raise ValueError(
            f"These {size} columns of coordinates fit the {problem.layout.model} model. Give two "
            "columns for a slab or slice, three for a volume, or use laminar_lfp."
        )
    medium, _ = take_medium(problem, along_coordinates=True)
    problem.settings.refuse_unused("field_lfp")
    positions = problem.local
    if extent is None:
        margin = np.ptp(positions, axis=0) / 3
        ends = np.column_stack([positions.min(axis=0) - margin, positions.max(axis=0) + margin])
    else:
        ends = to_si(extent, "extent", "length")
    if ends.shape not in ((2,), (size, 2)) or (np.diff(ends) <= 0).any():
        raise ValueError(f"extent must be a lower and an upper bound for each axis; got {extent}.")
    axes = [np.linspace(low, high, _NODES[size]) for low, high in np.broadcast_to(ends, (size, 2))]
    nodes = np.meshgrid(*axes, indexing="ij")
    density = sampled_density(sources(*(node * 1e3 * pq.mm for node in nodes)), nodes[0].shape)
    bases = [interpolating_basis(axis) for axis in axes]
    blocks = np.array_split(positions, -(-len(positions) // _CONTACTS_AT_ONCE))
    potentials = np.vstack(
        [medium.separable_potentials(block, bases) @ density for block in blocks]
    )
    return simulated_lfp(problem, potentials, time_courses, sampling_rate, noise, seed)

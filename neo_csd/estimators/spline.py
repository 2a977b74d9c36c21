"""Spline inverse CSD."""

import quantities as pq

from neo_csd.estimators.inverse import continuous_icsd
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.problem import BadChannels, Problem


def spline_icsd(
    coordinates: pq.Quantity,
    *,
    model: str | None = None,
    conductivity: pq.Quantity | Layers | None = None,
    top_conductivity: pq.Quantity | None = None,
    surface: pq.Quantity | None = None,
    diameter: pq.Quantity | None = None,
    lateral_profile: str | None = None,
    offset: pq.Quantity | None = None,
    thickness: pq.Quantity | None = None,
    slab_profile: str | None = None,
    points: pq.Quantity | None = None,
    resolution: pq.Quantity | None = None,
    smoothing: pq.Quantity | str | None = None,
    bad_channels: BadChannels | None = None,
    reference: str | None = None,
    depth_direction: str | None = None,
    source_spacing: pq.Quantity | None = None,
) -> Operator:
    """Invert the potentials of a CSD that is a cubic spline through the contacts.

    Along a probe the spline falls to zero value and slope one spacing beyond each end (Pettersen
    et al. 2006, Appendix B). On a regular grid it keeps its end value there, the "D" boundary.
    The points are an even grid over the contacts unless `points` or `resolution` is given.

    Parameters
    ----------
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    source_spacing : Quantity, optional
        Fit fewer sources than contacts, about this far apart, by least squares.
    **others : optional
        As for `neo_csd.estimate_csd`; None means the default.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import numpy as np, quantities as pq
    >>> spline_icsd(np.arange(1, 24) * 100 * pq.um, diameter=0.5 * pq.mm)
    <Operator spline: 23 of 23 contacts to 89 points>
    """
    problem = Problem.of(
        coordinates,
        model=model,
        conductivity=conductivity,
        top_conductivity=top_conductivity,
        surface=surface,
        diameter=diameter,
        lateral_profile=lateral_profile,
        offset=offset,
        thickness=thickness,
        slab_profile=slab_profile,
        points=points,
        resolution=resolution,
        smoothing=smoothing,
        bad_channels=bad_channels,
        reference=reference,
        depth_direction=depth_direction,
        source_spacing=source_spacing,
    )
    return continuous_icsd(problem, "spline")

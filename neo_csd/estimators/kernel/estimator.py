"""Kernel CSD."""

from collections.abc import Callable
from typing import cast

import numpy as np
import quantities as pq

from neo_csd.estimators.kernel.choice import KernelFit, fit_kernel
from neo_csd.estimators.operator import Operator, build_operator
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.points import take_grid
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.samples import passed_variance
from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.physics.forward.smoothing import Smoothing

_BLOCK_VALUES = 2**24
_WELL_POSED_RIDGE = 1e-8


def kernel_csd(
    coordinates: pq.Quantity,
    potentials: pq.Quantity | None = None,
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
    denoise: bool | str | None = None,
    basis: str | None = None,
    source_width: pq.Quantity | None = None,
    source_spacing: pq.Quantity | None = None,
    regularization: float | None = None,
    margin: pq.Quantity | None = None,
    selection: str | None = None,
) -> Operator:
    """Build the operator C = K̃ (K + λI)⁻¹ φ for contacts in any layout.

    Many overlapping sources b̃ with the potentials b give the kernel K = Σ b bᵀ and the cross
    kernel K̃ = Σ b̃ bᵀ (Potworowski et al. 2012, Eq. 17, with a ridge).

    Parameters
    ----------
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    potentials : Quantity, shape (time, channels), optional
        The data from which to choose what is not given, and to scale the uncertainty.
    denoise : bool or "auto", default False
        Suppress what the channel covariance shows to be noise. "auto" does so given at least
        100 samples and two for each contact.
    basis : {"gaussian", "step"}
    source_width : Quantity, optional
        A Gaussian's SD or a step's radius; by default chosen.
    source_spacing : Quantity, optional
        The largest distance between sources; by default a Gaussian's SD, or an eighth to half
        of a step's radius.
    regularization : float, optional
        The ridge λ, relative to the kernel's mean diagonal; by default chosen.
    margin : Quantity, optional
        How far sources reach past the contacts; chosen with the width, or else one pitch.
    selection : {"evidence", "loo", "kfold", "gcv", "lcurve"}
        The rule that chooses the width and ridge.
    **others : optional
        As for `neo_csd.estimate_csd`; None means the default.

    Returns
    -------
    Operator
        With the posterior SD at each point as its `uncertainty`, if potentials were given.

    Examples
    --------
    >>> import numpy as np, quantities as pq
    >>> contacts = np.indices((8, 8)).reshape(2, -1).T * 200 * pq.um
    >>> kernel_csd(contacts, source_width=200 * pq.um, regularization=1e-6)
    <Operator kcsd: 64 of 64 contacts to 841 points>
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
        denoise=denoise,
        basis=basis,
        source_width=source_width,
        source_spacing=source_spacing,
        regularization=regularization,
        margin=margin,
        selection=selection,
    )
    filter_ = problem.take_smoothing()
    local = take_grid(problem)
    fit = fit_kernel(problem, potentials)
    if fit.covariance is None:
        cross = relate(
            fit, fit.choice.kernel, _density(fit, fit.choice.kernel, local, filter_), len(local)
        )[0]
        zero = None if potentials is None else np.zeros(len(local)) * CSD_UNIT
        return build_operator(problem, "kcsd", local, *fit.factors(cross), uncertainty=zero)
    factors, variance = _solve(fit, local, filter_)
    uncertainty = pq.Quantity(np.sqrt(variance) * 1e-3, CSD_UNIT)
    return build_operator(
        problem, "kcsd", local, *factors, uncertainty=uncertainty, scores=fit.scores
    )


def _density(
    fit: KernelFit, kernel: int, points: np.ndarray, smoothing: Smoothing
) -> Callable[[slice], np.ndarray]:
    return lambda rows: fit.bases.density(kernel, points[rows], smoothing)


def _solve(
    fit: KernelFit, points: np.ndarray, smoothing: Smoothing
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Give the factors from volts to A/m³ at the points, and the variance of the error."""
    search, choice, covariance = fit.search, fit.choice, cast(np.ndarray, fit.covariance)
    if (
        search.is_tiled
        and fit.projector is None
        and search.ridges[choice.ridge] >= _WELL_POSED_RIDGE
    ):
        step = max(_BLOCK_VALUES // len(fit.bases.centres(choice.kernel)), 1)
        blocks = (slice(start, start + step) for start in range(0, len(points), step))
        weights, variance = search.solve_whole(
            choice, map(_density(fit, choice.kernel, points, smoothing), blocks), covariance
        )
        return (weights,), variance

    def describe(kernel: int) -> tuple[np.ndarray, np.ndarray]:
        return relate(fit, kernel, _density(fit, kernel, points, smoothing), len(points))

    chosen = describe(choice.kernel)
    factors = fit.factors(chosen[0])
    n_narrower = int((fit.scores["source_width"] < fit.bases.grids[choice.kernel].width).sum())
    narrower = n_narrower - 1 if n_narrower else None
    variance = search.posterior_variance(choice, chosen, describe, covariance, narrower)
    if fit.noise is not None:
        # The denoised covariance no longer shows the noise that passes along with the signal.
        variance += passed_variance(factors, fit.noise)
    return factors, variance


def relate(
    fit: KernelFit, kernel: int, features: Callable[[slice], np.ndarray], n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the cross kernel of some features of the sources, and their sums of squares."""
    step = max(_BLOCK_VALUES // fit.search.decomposed(kernel)[0].shape[1], 1)
    crosses, squares = [], []
    for start in range(0, n_points, step):
        block = features(slice(start, start + step))
        crosses.append(fit.search.cross_kernel(kernel, block))
        squares.append(np.einsum("ij,ij->i", block, block))
    return np.vstack(crosses), np.concatenate(squares)

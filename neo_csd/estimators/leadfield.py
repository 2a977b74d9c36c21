"""Kernel CSD on a forward model that the user supplies."""

import hashlib
from collections.abc import Iterator

import numpy as np
import quantities as pq
from scipy.spatial.distance import cdist

from neo_csd.estimators.kernel.choice import take_ridges
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.points import check_size
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.samples import Samples
from neo_csd.estimators.problem.units import CSD_UNIT, factor, micrometres, to_si, unit_name
from neo_csd.physics.forward.frames import nearest_neighbours
from neo_csd.physics.forward.quadrature import bell
from neo_csd.physics.inverse.kernel_fit import Choice, KernelSearch
from neo_csd.warning import warn

_PER_CURRENT = pq.V / pq.A
_PER_DENSITY = pq.V * pq.m**3 / pq.A
_MOST_OVERLAPS = 2**29
_BLOCK_VALUES = 2**22
_RIDGE_OF_NOISE = 0.3


def from_leadfield(
    leadfield: pq.Quantity,
    contacts: pq.Quantity,
    points: pq.Quantity,
    potentials: pq.Quantity | None = None,
    *,
    volumes: pq.Quantity | None = None,
    source_width: pq.Quantity | None = None,
    regularization: float | None = None,
    selection: str | None = None,
    reference: str | None = None,
    bad_channels: BadChannels | None = None,
    depth_direction: str | None = None,
) -> Operator:
    """Build an operator on the lead field of a finite-element model, LFPykit or the like.

    The CSD is taken to be a sum of overlapping Gaussians over the points. Their width and the
    ridge are chosen, and the uncertainty is found, as in `kernel_csd`.

    Parameters
    ----------
    leadfield : Quantity, shape (channels, points)
        The potential at each contact of a source at each point: for each unit of current, as in
        LFPykit's ``mV / nA``, or for each unit of CSD in the point's cell.
    contacts : Quantity, shape (channels,) or (channels, 1 to 3)
    points : Quantity, shape (points,) or (points, 1 to 3)
        In the frame of the contacts, in any order and at any density. They must cover all sources.
    potentials : Quantity, shape (time, channels), optional
        The data from which to choose what is not given, and to scale the uncertainty.
    volumes : Quantity, optional
        Of the tissue that each point stands for, one value or one a point. A lead field for each
        unit of current needs them.
    source_width : Quantity, optional
        The Gaussians' SD; by default chosen.
    regularization, selection, reference, bad_channels, depth_direction : optional
        As for `kernel_csd`.

    Returns
    -------
    Operator
        It gives the CSD at `points`, in their order.

    Examples
    --------
    >>> contacts, points = np.arange(1, 16) * 0.1, np.arange(80) * 0.02 + 0.01
    >>> to_discs = np.abs(contacts[:, None] - points)
    >>> leadfield = 0.02 * (np.hypot(to_discs, 0.25) - to_discs) / (2 * 0.3)
    >>> truth = np.exp(-(((points - 0.8) / 0.2) ** 2))
    >>> lfp = leadfield @ truth * pq.mV
    >>> per_csd = pq.mV / (pq.uA / pq.mm**3)
    >>> operator = from_leadfield(leadfield * per_csd, contacts * pq.mm, points * pq.mm, lfp)
    >>> print(operator.apply(lfp).max().round(2))
    1.0 uA/mm**3
    """
    problem = Problem.of(
        contacts,
        source_width=source_width,
        regularization=regularization,
        selection=selection,
        reference=reference,
        bad_channels=bad_channels,
        depth_direction=depth_direction,
    )
    settings, points = problem.settings, _checked_points(problem, points)
    field = _per_density(leadfield, volumes, (len(problem.layout.coordinates), len(points)))
    settings.take("leadfield", hashlib.sha256(field.tobytes()).hexdigest()[:16])
    sources = _Sources(problem, to_si(points, "points", "length"), field[problem.used])
    ignore_constant, rule = problem.take_unknown_reference(), settings.take_word("selection")
    ridges, widths = take_ridges(problem), sources.widths
    search = KernelSearch(
        sources.potentials, len(widths), problem.local, ridges, ignore_constant=ignore_constant
    )

    samples, has_choice = Samples.of(problem, potentials), len(widths) * len(ridges) > 1
    samples = samples.without_offsets(problem) if has_choice else samples
    covariance = samples.seen(ignore_constant=ignore_constant)
    if covariance is None and has_choice:
        raise ValueError(
            "from_leadfield chooses source_width and regularization from the potentials, and got "
            "none that differ from zero. Give the potentials, or both values."
        )
    choice = (
        Choice(0, 0, np.zeros((0, 0))) if covariance is None else search.choose(rule, covariance)
    )
    if has_choice and rule == "evidence":
        choice = search.prefer_narrower(choice)
    _record(problem, widths[choice.kernel], float(ridges[choice.ridge]))

    def describe(kernel: int) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            (search.cross_kernel(kernel, block), np.einsum("ij,ij->i", block, block))
            for _, block in sources.densities(kernel)
        ]
        return np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    chosen, uncertainty, scores = describe(choice.kernel), None, {}
    if covariance is not None:
        variance = search.posterior_variance(choice, chosen, describe, covariance)
        uncertainty = pq.Quantity(np.sqrt(variance) * factor(pq.A / pq.m**3, CSD_UNIT), CSD_UNIT)
        scores = {"source_width": widths, "regularization": ridges, "score": choice.scores}
    return Operator(
        "leadfield",
        problem.layout.coordinates,
        points,
        (search.weights(choice, chosen[0]),),
        settings.values,
        settings.origins,
        problem.excluded,
        uncertainty,
        scores,
    )


class _Sources:
    """Gaussians of several `widths` on an even lattice, so that a mesh's density does not count."""

    def __init__(self, problem: Problem, points: np.ndarray, field: np.ndarray) -> None:
        self._points, self._field = points, field
        self._spacing = float(np.median(nearest_neighbours(np.unique(points, axis=0))[0]))
        if problem.settings.is_given("source_width"):
            widths = np.array([problem.settings.take_length("source_width")])
        else:
            narrowest = max(self._spacing, problem.pitch / 3.5)
            octaves = np.log2(np.ptp(points, axis=0).max() / 2.5 / narrowest)
            widths = narrowest * 2 ** (np.arange(max(int(2 * octaves + 1e-3) + 1, 3)) / 2)
        centres = [self._lattice(width) for width in widths]
        fits = np.array([len(each) * len(points) <= _MOST_OVERLAPS for each in centres])
        if not fits.any():
            raise ValueError(
                f"{len(points):,} points and {len(centres[-1]):,} sources are too many. Give a "
                "larger source_width, or merge neighbouring points."
            )
        self.widths, self._centres = widths[fits], centres[int(fits.argmax()) :]

    def densities(self, kernel: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each source's density (columns) at a run of the points at a time."""
        centres, scale = self._centres[kernel], 2 * self.widths[kernel] ** 2
        step = max(_BLOCK_VALUES // len(centres), 1)
        for rows in (slice(start, start + step) for start in range(0, len(self._points), step)):
            yield rows, bell(cdist(self._points[rows], centres, "sqeuclidean") / scale)

    def potentials(self, kernel: int) -> np.ndarray:
        """Give the potential at each used contact (rows) of each source."""
        return np.asarray(sum(self._field[:, rows] @ part for rows, part in self.densities(kernel)))

    def _lattice(self, width: float) -> np.ndarray:
        if width < 0.999 * self._spacing:
            return self._points
        corner = self._points.min(axis=0)
        return corner + width * np.unique(np.floor((self._points - corner) / width + 0.501), axis=0)


def _checked_points(problem: Problem, points: pq.Quantity) -> pq.Quantity:
    points, contacts = as_positions(points, "points"), problem.layout.coordinates
    if points.shape[1] != contacts.shape[1] or not np.ptp(points.magnitude, axis=0).any():
        raise ValueError(
            f"points have the shape {points.shape}, and contacts {contacts.shape}. Give two or "
            "more different points, in the frame and with the columns of the contacts."
        )
    check_size(len(points), problem)
    return pq.Quantity(points.magnitude * factor(points, contacts), contacts.dimensionality)


def _per_density(
    leadfield: pq.Quantity, volumes: pq.Quantity | None, shape: tuple[int, int]
) -> np.ndarray:
    """Give a lead field as the volts of 1 A/m³ in each point's cell."""
    scale = _factor_or_none(leadfield, _PER_DENSITY if volumes is None else _PER_CURRENT)
    if scale is None:
        found = unit_name(leadfield) if isinstance(leadfield, pq.Quantity) else "no unit"
        raise (ValueError if isinstance(leadfield, pq.Quantity) else TypeError)(
            f"leadfield has {found}, {'without' if volumes is None else 'with'} volumes. Give it "
            "for each unit of current, as in matrix * pq.mV / pq.nA, with volumes; or for each "
            "unit of CSD, as in matrix * pq.mV / (pq.uA / pq.mm**3), without."
        )
    values = leadfield.magnitude
    if values.shape != shape:
        raise ValueError(
            f"leadfield has the shape {values.shape}, for {shape[0]} contacts and {shape[1]} "
            "points. Give a row for each contact and a column for each point."
        )
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all() or not values.any():
        raise ValueError(
            "leadfield must be real, finite and not all zero. A point source on a contact has "
            "no finite potential: move it, or give it a size."
        )
    if volumes is None:
        return np.asarray(values * np.float64(scale), float)
    cubic_metres = _factor_or_none(volumes, pq.m**3)
    sizes = np.asarray(volumes, float).ravel()
    if (
        cubic_metres is None
        or len(sizes) not in (1, shape[1])
        or not (sizes > 0).all()
        or np.isinf(sizes).any()
    ):
        raise ValueError(
            f"volumes must be one positive volume, or one for each of the {shape[1]} points, "
            "with a unit, as in (50 * pq.um) ** 3."
        )
    return np.asarray(values * (scale * cubic_metres * sizes))


def _factor_or_none(quantity: object, target: pq.Quantity) -> float | None:
    try:
        return factor(quantity, target) if isinstance(quantity, pq.Quantity) else None
    except ValueError:
        return None


def _record(problem: Problem, width: float, ridge: float) -> None:
    settings = problem.settings
    if not settings.is_given("source_width"):
        settings.choose("source_width", micrometres(width))
    if not settings.is_given("regularization"):
        settings.choose("regularization", ridge)
        if ridge >= _RIDGE_OF_NOISE:
            warn(
                "The lead field explains so little of the potentials that the CSD is shrunk "
                "towards zero. Check that its rows are in the order of the channels, and its "
                "columns in that of the points."
            )

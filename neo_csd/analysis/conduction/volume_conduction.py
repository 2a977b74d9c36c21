"""How far an electrode hears: the sphere model fitted to coherence against distance."""

from dataclasses import dataclass, field

import numpy as np
import quantities as pq
from scipy import stats

from neo_csd.analysis.conduction import spheres
from neo_csd.analysis.conduction.coherence import CoherenceCurve
from neo_csd.analysis.epochs import confidence_level
from neo_csd.estimators.problem.units import to_si
from neo_csd.warning import warn

NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class VolumeConductionFit:
    """The sphere model of a coherence curve.

    Attributes
    ----------
    radius : pq.Quantity
        Within which an electrode hears the model's sources.
    radius_interval : pq.Quantity
        Lower and upper bound. They are 0 or infinite where the distances do not bound the radius.
    confidence : float
    separation : pq.Quantity
        At which the model's coherence falls to 0.1 of `ceiling`.
    reach : pq.Quantity
        Half of `separation`.
    observed_separation : pq.Quantity
        At which the measured coherence first falls that low; NaN if it never does, or starts lower.
    ceiling : float
        The model's coherence at no distance.
    r_squared, rms_error : float
        The share of the pairs' variance that the model explains, and the size of what is left.
    curve : CoherenceCurve
    """

    radius: pq.Quantity
    radius_interval: pq.Quantity
    confidence: float
    separation: pq.Quantity
    reach: pq.Quantity
    observed_separation: pq.Quantity
    ceiling: float
    r_squared: float
    rms_error: float
    curve: CoherenceCurve = field(repr=False)

    def predict(self, distances: pq.Quantity) -> np.ndarray:
        """Return the model's squared coherence at these distances."""
        metres = np.abs(to_si(distances, "distances", "length"))
        return self.ceiling * spheres.sphere_coherence(metres, float(self.radius.rescale(pq.m)))


def fit_volume_conduction(
    curve: CoherenceCurve, *, electrode_noise: bool = False, confidence: float = 0.95
) -> VolumeConductionFit:
    r"""Fit the radius r within which an electrode hears independent sources.

    The model's squared coherence is the square of the volume that two spheres share:

    .. math:: C(d) = \left[(1 - u)^2 (2 + u) / 2\right]^2, \quad u = \min(d / 2r, 1).

    A warning says when coherence never falls to 0.1, as with a shared reference; when it is that
    low from the start; and when it departs from the model enough to mislead.

    Parameters
    ----------
    curve : CoherenceCurve
        From `coherence_by_distance`.
    electrode_noise : bool
        Also fit the coherence at no distance. Noise of each electrode's own lowers it, which
        would otherwise shrink the radius.
    confidence : float
        Of the interval, which covers the spectra's sampling error and the scatter among contacts.

    Examples
    --------
    >>> from neo_csd.analysis import coherence_by_distance
    >>> from neo_csd.simulate import sphere_lfp
    >>> lfp = sphere_lfp(np.arange(16) * 0.2 * pq.mm, radius=1.2 * pq.mm, seed=0)
    >>> fit = fit_volume_conduction(coherence_by_distance(lfp))
    >>> print(fit.radius.round(1), fit.reach.round(1))
    1.2 mm 0.6 mm
    """
    if not isinstance(curve, CoherenceCurve):
        raise TypeError(f"curve is a {type(curve).__name__}; give coherence_by_distance's result")
    confidence_level(confidence)
    distances, values = curve.distances.rescale(pq.mm).magnitude, np.asarray(curve.coherence)
    if not np.isfinite(values).all():
        raise ValueError("the curve holds NaN; make it again without the channels that cause it")
    n_parameters = 2 if electrode_noise else 1
    n_distances = len(np.unique(np.round(distances[distances > 0], 6)))
    if n_distances <= n_parameters:
        raise ValueError(
            f"the curve has {n_distances} different distances, and the fit needs "
            f"{n_parameters + 1}; give more contacts, or recordings at more separations"
        )
    radius, ceiling = spheres.fit_spheres(distances, values, free_ceiling=electrode_noise)
    residuals = values - ceiling * spheres.sphere_coherence(distances, radius)
    influence = spheres.radius_influence(distances, radius, ceiling, free_ceiling=electrode_noise)
    margin = min(_margin(curve, influence, residuals, confidence), 50.0)
    lower, upper = radius * np.exp(-margin), radius * np.exp(margin)
    r_squared = float(1 - np.mean(residuals**2) / values.var()) if values.var() else np.nan

    steps, means = average_by_distance(distances, values)
    level = NEGLIGIBLE * ceiling
    low = np.flatnonzero(means <= level)
    observed = np.nan
    if means[0] <= NEGLIGIBLE:
        nearest = np.inf if electrode_noise else distances[distances > 0].min()
        lower, upper = 0.0, nearest / spheres.separation_at(NEGLIGIBLE, 1.0)
        radius = min(radius, upper)
        warn(
            f"coherence is below {NEGLIGIBLE} even at {steps[0]:.3g} mm, so the contacts are too "
            "far apart, or too noisy, to measure the radius"
        )
    elif not len(low):
        lower, upper = 0.0, np.inf
        warn(
            f"coherence never falls to {level:.2g}: it is still {means[-1]:.2f} at "
            f"{steps[-1]:.3g} mm. The channels may share a reference or a rhythm in the band, or "
            "lie too close together; do not trust the radius"
        )
    else:
        around = [low[0], low[0] - 1]
        observed = float(np.interp(level, means[around], steps[around]))
        if doubt := _doubt(distances, values, radius, margin, r_squared, electrode_noise):
            warn(doubt)
    separation = spheres.separation_at(NEGLIGIBLE, radius)
    return VolumeConductionFit(
        radius * pq.mm,
        [lower, upper] * pq.mm,
        confidence,
        separation * pq.mm,
        separation / 2 * pq.mm,
        observed * pq.mm,
        ceiling,
        r_squared,
        float(np.sqrt(np.mean(residuals**2))),
        curve,
    )


def average_by_distance(distances: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean distance and mean value in steps of 5 % of the distance, nearest first."""
    steps = np.floor(np.log(np.maximum(np.round(distances, 9), 1e-9)) / np.log(1.05))
    _, index, counts = np.unique(steps, return_inverse=True, return_counts=True)
    return np.bincount(index, distances) / counts, np.bincount(index, values) / counts


def _doubt(
    distances: np.ndarray,
    values: np.ndarray,
    radius: float,
    margin: float,
    r_squared: float,
    free_ceiling: bool,
) -> str | None:
    """Say how a curve that does fall departs from the model, if enough to mislead."""
    tolerance = max(1.1, np.exp(min(margin, 0.3)))
    other, floor = spheres.fit_with_common_signal(distances, values, radius)
    if floor > 0.02 and radius > tolerance * other:
        return (
            f"coherence levels off near {floor:.2f} instead of zero, which inflates the radius; "
            "the channels may share a reference or a rhythm in the band"
        )
    if not free_ceiling:
        other, ceiling = spheres.fit_spheres(distances, values, free_ceiling=True)
        if other > tolerance * radius:
            return (
                f"coherence starts near {ceiling:.2f} instead of 1, which shrinks the radius; if "
                "the electrodes have noise of their own, give electrode_noise=True"
            )
    if not r_squared >= 0.8:
        return f"the sphere model fits poorly (R² = {r_squared:.2f}); look at the curve"
    return None


def _margin(
    curve: CoherenceCurve, influence: np.ndarray, residuals: np.ndarray, confidence: float
) -> float:
    """Half the interval of log radius. Pairs share contacts and epochs, so errors are not i.i.d."""
    quantile = (1 + confidence) / 2
    leverage = influence**2 / (influence @ influence or 1.0)
    moves = influence * residuals / np.sqrt(np.maximum(1 - leverage, 1e-3))
    contacts = curve.pairs + (curve.recordings * (curve.pairs.max() + 1))[:, None]
    by_contact = np.bincount(contacts.ravel(), np.repeat(moves, 2))
    scatter = max(by_contact @ by_contact - moves @ moves, moves @ moves)
    n_free = max(1, min(len(moves), len(np.unique(contacts))) - 1)
    squared = scatter * stats.t.ppf(quantile, n_free) ** 2
    if (n_parts := len(curve.subbands)) > 1:
        sampling = np.var(curve.subbands @ influence, ddof=1) / n_parts
        squared += sampling * stats.t.ppf(quantile, n_parts - 1) ** 2
    else:
        warn(
            "the band is too narrow to show its sampling error, so the radius's interval is too "
            "tight; widen band, or lengthen epoch_length"
        )
    return float(np.sqrt(squared))

"""The potentials from which a method chooses its parameters."""

from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import si_factor
from neo_csd.physics.inverse.denoising import FEWEST_SAMPLES, Components, covariance_of
from neo_csd.physics.inverse.offsets import are_offsets
from neo_csd.physics.inverse.selection import centred
from neo_csd.warning import warn

_SAMPLES_PER_CONTACT = 2
_FEWEST_AUTOMATIC_SAMPLES = 100

Projector = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Samples:
    """Finite (time, used contacts) `values` in any unit, and their mean products in V²."""

    values: np.ndarray
    covariance: np.ndarray
    volts_per_unit: float = 1.0

    @classmethod
    def of(cls, problem: Problem, potentials: pq.Quantity | None) -> "Samples":
        count = len(problem.used)
        if potentials is None:
            return cls(np.zeros((0, count)), np.zeros((1, 1)))
        values, volts_per_unit = checked_potentials(potentials, len(problem.layout.coordinates))
        if problem.excluded:
            values = values[:, problem.used]
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values = values[is_finite.all(axis=1)]
        if not len(values):
            raise ValueError(
                "Every sample has NaN in some channel, most often in channel "
                f"{problem.used[is_finite.sum(axis=0).argmin()]}. Put such channels in "
                "bad_channels."
            )
        return cls(values, covariance_of(values) * volts_per_unit**2, volts_per_unit)

    def without_offsets(self, problem: Problem) -> "Samples":
        """Take out the channels' means if they are offsets, which would pass for huge noise."""
        if len(self.values) < _FEWEST_AUTOMATIC_SAMPLES:
            return self
        means = self.values.mean(axis=0, dtype=float)
        volts = means * self.volts_per_unit
        fluctuations = self.covariance - np.outer(volts, volts)
        if not are_offsets(volts, fluctuations, problem.positions):
            return self
        problem.settings.choose("steady_offsets", True)
        warn(
            "The channels have steady offsets, so the CSD's mean over time is an artefact. The "
            "method was fitted to the fluctuations. Subtract a baseline, or filter with a "
            "high-pass."
        )
        return Samples(self.values - means, fluctuations, self.volts_per_unit)

    def seen(self, *, ignore_constant: bool) -> np.ndarray | None:
        """Give the covariance that a fit sees, or None if nothing is left of it."""
        covariance = centred(self.covariance) if ignore_constant else self.covariance
        return covariance if np.trace(covariance) > 1e-14 * np.trace(self.covariance) else None


def take_denoise(problem: Problem, n_samples: int, *, by_default: bool) -> bool:
    """Take `denoise`. Where it is "auto", or on `by_default`, it needs enough samples."""
    settings = problem.settings
    value = settings.take("denoise", "auto" if by_default else False)
    if isinstance(value, str) and value == "auto":
        needed = max(_SAMPLES_PER_CONTACT * len(problem.used), _FEWEST_AUTOMATIC_SAMPLES)
        settings.values["denoise"], settings.origins["denoise"] = n_samples >= needed, "default"
        return n_samples >= needed
    denoise = settings.take_flag("denoise", False)
    if denoise and n_samples < FEWEST_SAMPLES:
        raise ValueError(
            f"denoise needs at least {FEWEST_SAMPLES} samples to tell noise from signal, and got "
            f"{n_samples}. Give a longer signal, or leave denoise out."
        )
    return denoise


def project(
    components: Components, covariance: np.ndarray, *, ignore_constant: bool
) -> tuple[Projector, np.ndarray]:
    """Give the thin factors of the denoising map, and the covariance after it."""
    synthesis, analysis = components.projector()
    if ignore_constant:
        analysis = analysis - analysis.mean(axis=1, keepdims=True)
    return (synthesis, analysis), synthesis @ (analysis @ covariance @ analysis.T) @ synthesis.T


def thin_factors(thin: np.ndarray, analysis: np.ndarray) -> tuple[np.ndarray, ...]:
    """Keep two factors apart where that is quicker to apply than their product."""
    is_quicker = thin.size + analysis.size < 0.7 * len(thin) * analysis.shape[1]
    return (thin, analysis) if is_quicker else (thin @ analysis,)


def passed_variance(factors: tuple[np.ndarray, ...], deviations: np.ndarray) -> np.ndarray:
    """Give the variance at each point of independent noise with these SDs at the contacts."""
    passed = factors[-1] * deviations
    if len(factors) > 1:
        passed = factors[0] @ np.transpose(np.linalg.qr(passed.T, mode="r"))
    return np.asarray((passed**2).sum(axis=1))


def checked_potentials(potentials: pq.Quantity, n_contacts: int) -> tuple[np.ndarray, float]:
    """Give bare (time, channels) values and the volts in their unit."""
    if not isinstance(potentials, pq.Quantity):
        raise TypeError("potentials need a unit, as in values * pq.uV.")
    values = np.atleast_2d(potentials.magnitude)
    if values.ndim != 2 or values.shape[1] != n_contacts or not len(values):
        raise ValueError(
            f"potentials have the shape {potentials.shape} for {n_contacts} contacts. "
            f"Give (time, {n_contacts})."
        )
    return values, si_factor(potentials, "potentials", "voltage")


def own_noise(samples: Samples) -> np.ndarray:
    """Give the SD in V of what the other contacts cannot predict of each."""
    covariance, count = samples.covariance, len(samples.covariance)
    variances = covariance.diagonal()
    if len(samples.values) < 2 * count or not variances.any():
        return np.sqrt(variances)
    # Leaving out the mean over contacts serves data that were referenced to it as well.
    inverse = np.linalg.pinv(centred(covariance), 1e-12, hermitian=True)
    return np.asarray(np.maximum(inverse.diagonal(), 1 / variances.max()) ** -0.5)

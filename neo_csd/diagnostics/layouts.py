"""Which layout of contacts would serve best, before anything is recorded."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.analysis.tables import Columns, Tabular
from neo_csd.diagnostics.forward import TISSUE, check_tissue_names
from neo_csd.diagnostics.point_spread import Resolution, resolution
from neo_csd.diagnostics.simulated_error import Reliability, reliability
from neo_csd.estimators.kernel.basis import KernelBases
from neo_csd.estimators.methods import METHODS, parameter_names
from neo_csd.estimators.problem.problem import Problem
from neo_csd.estimators.problem.units import choice, micrometres, scalar_si, to_si
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.warning import CSDWarning

_WIDTHS_IN_PITCHES = np.array([0.75, 1.5, 3])
_METHODS = ("kcsd", "standard", "delta", "step", "spline")
_SIMULATIONS = 200


@dataclass(frozen=True, eq=False, repr=False)
class LayoutComparison(Tabular):
    """What each layout would recover of the same kind of sources, within its own extent.

    Attributes
    ----------
    names : tuple of str
    errors : ndarray, shape (layouts, source_widths)
        Σ (estimate − truth)² / Σ truth², averaged over the points.
    source_widths : Quantity
        The SDs of the simulated sources.
    reliabilities, resolutions : tuple of Reliability, tuple of Resolution
        The error over all widths and the point spread at each point, with each layout's operator.
    """

    names: tuple[str, ...]
    errors: np.ndarray
    source_widths: pq.Quantity
    reliabilities: tuple[Reliability, ...]
    resolutions: tuple[Resolution, ...]

    @property
    def error(self) -> np.ndarray:
        """Each layout's mean error over the widths: 0 is perfect, 1 no better than zero."""
        return np.asarray(self.errors.mean(axis=1))

    @property
    def resolution(self) -> pq.Quantity:
        """Each layout's median width of the point spread, at half its peak."""
        return pq.Quantity([np.median(each.width.magnitude) for each in self.resolutions], pq.um)

    def summary(self) -> str:
        widths = ", ".join(f"{width:.0f}" for width in self.source_widths.magnitude)
        best = self.names[int(self.error.argmin())]
        return f"On sources of SD {widths} µm, {best} has the least error within its extent."

    def columns(self) -> Columns:
        contacts = [
            to_si(each.operator.contacts, "contacts", "length") for each in self.resolutions
        ]
        return {
            "layout": self.names,
            "contacts": [len(each) for each in contacts],
            "extent_mm": [float(1e3 * np.ptp(each, axis=0).max()) for each in contacts],
            "error": self.error.tolist(),
            "resolution_um": self.resolution.magnitude.tolist(),
        }


def compare_layouts(
    layouts: Mapping[str, pq.Quantity] | Sequence[pq.Quantity],
    *,
    noise: float | pq.Quantity,
    amplitude: pq.Quantity | None = None,
    source_widths: pq.Quantity | None = None,
    method: str = "kcsd",
    seed: int = 0,
    **parameters: object,
) -> LayoutComparison:
    """Give the expected error and resolution of candidate layouts of contacts.

    For each layout an operator is tuned on simulated, noisy potentials, and then judged by
    `reliability` on fresh ones and by `resolution`. Sources lie among a layout's own contacts, so
    a short probe is not blamed for what lies beyond it: weigh the error against the extent.

    Parameters
    ----------
    layouts : mapping or sequence of Quantity
        The coordinates of each candidate, under its name.
    noise : float or Quantity
        The SD of white noise: a share of the potentials' root mean square, or a voltage.
    amplitude : Quantity, optional
        The root mean square of the CSD, which noise as a voltage needs.
    source_widths : Quantity, optional
        The SDs of the sources; by default 0.75, 1.5 and 3 times the layouts' median pitch.
    method : {"kcsd", "standard", "delta", "step", "spline"}
    seed : int
    **parameters
        The tissue: `model`, `conductivity`, `diameter`, `thickness` and so on, as for
        `neo_csd.estimate_csd`.

    Returns
    -------
    LayoutComparison

    Examples
    --------
    >>> layouts = {f"{n} contacts": np.linspace(0, 1.5, n) * pq.mm for n in (8, 32)}
    >>> compare_layouts(layouts, noise=0.02, source_widths=[80, 160] * pq.um).summary()
    'On sources of SD 80, 160 µm, 32 contacts has the least error within its extent.'
    """
    named = _named(layouts)
    choice(method, "method", _METHODS)
    check_tissue_names(set(parameters) - {"model", "depth_direction"})
    level = _noise_level(noise, amplitude)
    if source_widths is None:
        pitches = [Problem.of(contacts, **parameters).pitch for contacts in named.values()]
        widths = _WIDTHS_IN_PITCHES * np.median(pitches)
    else:
        widths = to_si(source_widths, "source_widths", "length", positive=True).ravel()
    taken = {name: value for name, value in parameters.items() if name in parameter_names(method)}
    tissue: dict[str, Any] = {name: value for name, value in parameters.items() if name in TISSUE}

    errors, reliabilities, resolutions = [], [], []
    for contacts in named.values():
        potentials, shares = _simulate(contacts, widths, level, amplitude is None, seed, parameters)
        data = [potentials] if METHODS[method].reads_potentials else []
        with warnings.catch_warnings():
            # Advice on faulty channels is of no use for simulated ones.
            warnings.filterwarnings("ignore", "The chosen source_width|Neighbouring", CSDWarning)
            operator = METHODS[method].estimator(contacts, *data, **taken)
        by_width = [
            reliability(operator, source_widths=width, noise=share, seed=seed + 1, **tissue).error
            for width, share in zip(micrometres(widths), shares, strict=True)
        ]
        errors.append(np.mean(by_width, axis=1))
        reliabilities.append(Reliability(operator, np.mean(by_width, axis=0)))
        resolutions.append(resolution(operator, **tissue))
    return LayoutComparison(
        tuple(named),
        np.array(errors),
        micrometres(widths),
        tuple(reliabilities),
        tuple(resolutions),
    )


def _named(layouts: Mapping[str, pq.Quantity] | Sequence[pq.Quantity]) -> dict[str, pq.Quantity]:
    if isinstance(layouts, list | tuple):
        layouts = {f"layout {number}": each for number, each in enumerate(layouts)}
    if not isinstance(layouts, Mapping) or not layouts:
        raise TypeError(
            "layouts must hold the coordinates of one or more candidates, as in "
            '{"100 µm": np.arange(16) * 100 * pq.um}.'
        )
    return {str(name): each for name, each in layouts.items()}


def _noise_level(noise: float | pq.Quantity, amplitude: pq.Quantity | None) -> float:
    """Give the noise as a share of the potentials or, with an amplitude, in V for each A/m³."""
    if isinstance(noise, pq.Quantity) != (amplitude is not None):
        raise ValueError(
            "Give noise as a share of the potentials, as in noise=0.03, or as a voltage with the "
            "CSD's amplitude, as in noise=10 * pq.uV, amplitude=1 * pq.uA / pq.mm**3."
        )
    if amplitude is not None:
        volts = scalar_si(noise, "noise", "voltage", positive=False)
        noise = volts / scalar_si(amplitude, "amplitude", "csd")
    if not isinstance(noise, Real) or not 0 <= float(noise) < np.inf:
        raise ValueError("noise must be a finite number that is zero or positive.")
    return float(noise)


def _simulate(
    contacts: pq.Quantity,
    widths: np.ndarray,
    level: float,
    is_share: bool,
    seed: int,
    parameters: Mapping[str, object],
) -> tuple[pq.Quantity, list[float]]:
    """Give noisy potentials of equally strong sources of each width, and the noise's shares."""
    random, parts, shares = np.random.default_rng(seed), [], []
    for width in micrometres(widths):
        problem = Problem.of(contacts, source_width=width, **parameters)
        bases = KernelBases(problem)
        strength = np.sqrt((bases.density(0, problem.local, Smoothing()) ** 2).sum(axis=1).mean())
        forward = bases.potentials(0) / strength
        size = np.sqrt((forward**2).sum(axis=1).mean())
        shares.append(level if is_share else level / size)
        clean = random.normal(size=(_SIMULATIONS, forward.shape[1])) @ forward.T
        parts.append(clean + random.normal(0, shares[-1] * size, clean.shape))
    return np.vstack(parts) * pq.V, shares

"""KCSD1D, KCSD2D, MoIKCSD and KCSD3D on the native forward models.

Lengths are in mm and potentials in mV, the units in which Elephant's absolute ridge is meant.
"""

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import Recording
from neo_csd.compat.kernel_settings import (
    take_grid,
    take_model,
    take_number,
    take_numbers,
    take_source_axes,
)
from neo_csd.compat.methods import Estimate
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT, factor
from neo_csd.physics.forward.frames import nearest_neighbours
from neo_csd.physics.forward.radial_sources import RadialSources
from neo_csd.physics.inverse.selection import Spectrum

_SOURCE_TYPES = ("gauss", "step", "gauss_lim")
_LAMBDAS = np.append(np.logspace(-2, -25, 25), 0)
_SMALLEST_RIDGE = 1e-14


def kernel_estimate(recording: Recording, is_used: np.ndarray, settings: Settings) -> Estimate:
    """Estimate on Elephant's grid, with its sources, after cross-validation if that is wanted."""
    positions: pq.Quantity = recording.positions
    everywhere = positions.rescale(pq.mm).magnitude
    contacts = _checked_contacts(everywhere, is_used)
    kind = settings.take("src_type", "gauss")
    if kind not in _SOURCE_TYPES:
        raise KeyError(f"src_type must be one of {', '.join(_SOURCE_TYPES)}; got {kind!r}.")
    model = take_model(settings)
    mesh = take_grid(settings, everywhere, recording.n_samples)
    grid = [np.unique(part) for part in mesh]
    axes = take_source_axes(settings, grid)
    n_sources = int(np.prod([len(axis) for axis in axes]))
    require_memory(32 * n_sources * len(contacts), "The sources", "Give a smaller n_src_init.")
    radii, lambdas = _take_candidates(settings)
    samples = recording.read()[:, is_used].astype(float) * factor(recording.units, pq.mV)
    is_choice = len(radii) * len(lambdas) > 1
    patterns = _patterns(samples) if is_choice else np.zeros((len(contacts), 0))

    best = None
    for radius in radii:
        sources, peak = _sources(kind, axes, radius)
        potentials = sources.potentials(model, contacts)
        spectrum = Spectrum.of(potentials)
        if not spectrum.scale > 0:
            raise ValueError(f"Sources of R = {radius} mm give no potential. Check its unit.")
        ridges = np.maximum(lambdas * n_sources / (peak**2 * spectrum.scale), _SMALLEST_RIDGE)
        for lambd, ridge in zip(lambdas, ridges, strict=True):
            solver = (spectrum.vectors / (spectrum.values + ridge)) @ spectrum.vectors.T
            # Elephant sums each left-out contact's error norm, and not its square.
            error = (np.linalg.norm(solver @ patterns, axis=1) / np.diag(solver)).sum()
            if best is None or error < best[0]:
                best = error, radius, lambd, ridge, sources, potentials, solver / spectrum.scale
    assert best is not None
    _, radius, lambd, ridge, sources, potentials, solver = best
    if settings.values["process_estimate"]:
        settings.choose("R_init", radius * pq.mm)
        settings.choose("lambd", lambd)

    with np.errstate(invalid="ignore"):
        if len(samples) < len(contacts):
            values = sources.combine(potentials.T @ (solver @ samples.T), grid).T
        else:
            values = samples @ sources.combine(potentials.T @ solver, grid).T
    derived = {
        "grid_spacing": [axis[1] - axis[0] for axis in grid] * pq.mm,
        "n_sources": n_sources,
        "regularization": ridge,
    }
    annotations = {f"{x}_coords": part for x, part in zip("xyz", mesh, strict=False)}
    return Estimate(values.reshape(-1, *mesh.shape[1:]), CSD_UNIT, annotations, derived)


def _checked_contacts(positions: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    contacts, channels = positions[is_used], np.flatnonzero(is_used)
    if len(contacts) <= contacts.shape[1]:
        raise ValueError(
            f"The method needs at least {contacts.shape[1] + 1} channels with data; "
            f"got {len(contacts)}."
        )
    distances = nearest_neighbours(contacts)[0]
    if not distances.all():
        twins = channels[(contacts == contacts[distances.argmin()]).all(axis=1)].tolist()
        raise ValueError(f"Channels {twins} are at the same position. Correct the coordinates.")
    return contacts


def _take_candidates(settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    radius = take_number(settings, "R_init", 0.23, "length")
    lambd = take_number(settings, "lambd", 0.0, None, "not negative")
    if not settings.take("process_estimate"):
        return np.array([radius]), np.array([lambd])
    radii = take_numbers(settings, "Rs", [radius], "length")
    return radii, take_numbers(settings, "lambdas", _LAMBDAS, None, "not negative")


def _patterns(samples: np.ndarray) -> np.ndarray:
    """Reduce the whole samples to at most one column a contact, with the same sums of squares."""
    whole = samples[np.isfinite(samples).all(axis=1)]
    if not len(whole):
        raise ValueError(
            "Every sample has NaN in some channel, so nothing is left to cross-validate on. "
            "Slice such channels away, or set them to NaN throughout."
        )
    return np.transpose(np.linalg.qr(whole, mode="r"))


def _sources(kind: str, axes: list[np.ndarray], radius: float) -> tuple[RadialSources, float]:
    """Give the sources, and the peak density that Elephant gives them, which scales its ridge."""
    if kind == "step":
        size = (radius, np.pi * radius**2, 4 / 3 * np.pi * radius**3)[len(axes) - 1]
        return RadialSources(axes, None, radius), 1 / size
    width = radius / 3
    sources = RadialSources(axes, width, radius if kind == "gauss_lim" else None)
    return sources, (2 * np.pi * width**2) ** (-len(axes) / 2)

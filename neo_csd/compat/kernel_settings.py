"""Elephant's kCSD keywords, as numbers in mm and S/m, and the grids that follow from them."""

import numpy as np
import quantities as pq

from neo_csd.compat.methods import whole_number
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import si_factor
from neo_csd.physics.forward.column import Column, image_weight
from neo_csd.physics.forward.medium import Medium

_UNITS = {"length": pq.mm, "conductivity": pq.S / pq.m}
_LEAST_SALINE_SHARE = 1e-3


def take_numbers(
    settings: Settings, name: str, default: object, kind: str | None, sign: str = "positive"
) -> np.ndarray:
    """Take bare numbers, or a Quantity of a `kind`; `sign` may also be "not negative" or "any"."""
    value = settings.take(name, default)
    if isinstance(value, list | tuple) and any(isinstance(part, pq.Quantity) for part in value):
        value = settings.take(name, kind=kind or "length")
    if isinstance(value, pq.Quantity):
        if kind is None:
            raise TypeError(f"{name} takes plain numbers, but got {value}.")
        si_factor(value, name, kind)
        value = pq.Quantity(value.magnitude.astype(float), value.units).rescale(_UNITS[kind])
    numbers = np.ravel(np.asarray(value))
    if numbers.dtype.kind not in "iuf" or not len(numbers):
        raise TypeError(f"{name} must be numeric, but got {value!r}.")
    is_allowed = {"positive": numbers > 0, "not negative": numbers >= 0, "any": True}[sign]
    if not (np.isfinite(numbers) & is_allowed).all():
        demand = "finite" if sign == "any" else f"finite and {sign}"
        raise ValueError(f"{name} must be {demand}, but got {value}.")
    numbers = numbers.astype(float)
    recorded = numbers if np.ndim(value) else numbers[0]
    settings.values[name] = recorded if kind is None else recorded * _UNITS[kind]
    return numbers


def take_number(
    settings: Settings, name: str, default: float, kind: str | None, sign: str = "positive"
) -> float:
    """Take one number, as `take_numbers` does."""
    numbers = take_numbers(settings, name, default, kind, sign)
    if len(numbers) != 1:
        raise ValueError(f"{name} must be one value, but got {len(numbers)}.")
    return float(numbers[0])


def take_model(settings: Settings) -> Column | Medium:
    """Take the tissue: `h` is a column's radius, half a slab's thickness, or a whole slice's."""
    method = settings.values["method"]
    sigma = take_number(settings, "sigma", 1.0, "conductivity")
    conductivity = (sigma, sigma, sigma)
    h = take_number(settings, "h", 1.0, "length")
    if method == "KCSD1D":
        return Column(conductivity, "disc", np.array([h]), np.zeros(1))
    if method == "KCSD2D":
        return Medium(conductivity, 2 * h)
    if method == "KCSD3D":
        return Medium(conductivity)
    whole_number(settings.take("MoI_iters", 20), "MoI_iters", 0)
    saline = take_number(settings, "sigma_S", 5.0, "conductivity", "not negative")
    if saline < _LEAST_SALINE_SHARE * sigma:
        raise ValueError(
            "A slice between two insulators has no potential against a distant reference. "
            "Give a sigma_S of at least a thousandth of sigma."
        )
    return Medium(conductivity, h, reflection=image_weight(conductivity, saline))


def take_grid(settings: Settings, contacts: np.ndarray, n_samples: int) -> np.ndarray:
    """Take the points as a mesh, (dimensions, nx[, ny[, nz]]), with ⌊extent / gdx⌋ an axis."""
    ranges = []
    for x, column in zip("xyz", contacts.T, strict=False):
        lower = take_number(settings, f"{x}min", column.min(), "length", "any")
        upper = take_number(settings, f"{x}max", column.max(), "length", "any")
        if upper <= lower:
            raise ValueError(
                f"The grid runs from {lower} to {upper} mm along {x}. Give an {x}max above {x}min, "
                "or coordinates with fewer columns."
            )
        count = (upper - lower) / take_number(settings, f"gd{x}", 0.01 * (upper - lower), "length")
        if count < 2:
            raise ValueError(
                f"gd{x} leaves fewer than 2 points in {upper - lower:.6g} mm. Give a smaller one; "
                "a plain number is in mm."
            )
        ranges.append(slice(lower, upper, count * 1j))
    n_points = np.prod([abs(part.step) for part in ranges])
    require_memory(
        8 * n_points * (2 * n_samples + len(ranges)),
        f"A result of {n_samples:,} samples by {n_points:,.0f} points",
        "Give a larger gdx (gdy, gdz), or a shorter signal.",
    )
    # NumPy rounds a fractional count differently for one axis; scripts have come to see both.
    return np.mgrid[ranges[0]][None] if len(ranges) == 1 else np.asarray(np.mgrid[tuple(ranges)])


def take_source_axes(settings: Settings, grid: list[np.ndarray]) -> list[np.ndarray]:
    """Centre about `n_src_init` equally spaced sources on the grid, widened by `ext_x`."""
    wanted = whole_number(settings.take("n_src_init", 1000), "n_src_init", 2)
    margins = [take_number(settings, f"ext_{x}", 0.0, "length", "any") for x in "xyz"[: len(grid)]]
    sides = np.array([np.ptp(axis) for axis in grid]) + 2 * np.array(margins)
    if (sides <= 0).any():
        raise ValueError("A negative ext_x, ext_y or ext_z leaves no room for sources. Raise it.")
    # The counts hang on the last bit where a side holds a whole number of sources.
    if len(grid) == 1:
        counts, spacing = np.array([wanted]), sides[0] / (wanted - 1)
    elif len(grid) == 2:
        along_x = np.roots([sides[1], sides[0] - sides[1], -sides[0] * wanted]).real.max()
        counts, spacing = np.floor([along_x, wanted / along_x]) + 1, sides[0] / (along_x - 1)
    else:
        counts = np.ceil(sides / float(sides.prod() / wanted) ** (1 / 3))
        if counts[0] < 2:
            raise ValueError(f"n_src_init={wanted} leaves one source along x. Give more.")
        spacing = sides[0] / (counts[0] - 1)
    return [
        (axis[0] + axis[-1]) / 2 + spacing * (np.arange(count) - (count - 1) / 2)
        for axis, count in zip(grid, counts, strict=True)
    ]

"""Planar waves that travel past a laminar probe."""

import neo
import numpy as np
import quantities as pq
from scipy.interpolate import RectBivariateSpline

from neo_csd.adapters.placement.coordinates import with_coordinates
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.tissue import strata_of
from neo_csd.estimators.problem.units import CSD_UNIT, scalar_si, to_si
from neo_csd.estimators.wave.model.forward import WaveKernel, WaveMedium
from neo_csd.estimators.wave.profiles import (
    Profile,
    limits_to_si,
    profile_from_si,
    profile_to_si,
    whole_number,
)

_MOST_POINTS = 401


def gaussian_wave_profile(
    centres: pq.Quantity,
    widths: pq.Quantity,
    angles: pq.Quantity,
    peaks: pq.Quantity,
    *,
    length: pq.Quantity = 3 * pq.mm,
    depth_limits: pq.Quantity = [0, 1.7] * pq.mm,
) -> Profile:
    """Make the profile of a wave from oblique Gaussian sources and sinks.

    Parameters
    ----------
    centres : Quantity, shape (n, 2)
        The x and z of each Gaussian.
    widths : Quantity, shape (n, 2)
        Its SD along its own two axes.
    angles : Quantity, shape (n,)
        How far its first axis is turned from x towards z.
    peaks : Quantity, shape (n,)
        The CSD at its centre.
    length, depth_limits : Quantity
        The profile is cut off outside 0 to `length` in x and these limits in z.

    Returns
    -------
    x, z, profile : Quantity
        As `wave_profile` gives them, on a grid that resolves the narrowest Gaussian.

    Examples
    --------
    >>> x, z, profile = gaussian_wave_profile(
    ...     [[1.5, 0.85]] * pq.mm, [[0.35, 0.13]] * pq.mm, [20] * pq.deg, [-1] * CSD_UNIT
    ... )
    >>> round(float(profile.min()), 2)
    -1.0
    """
    extent = scalar_si(length, "length", "length")
    top, bottom = limits_to_si(depth_limits, "depth_limits", "length", positive=False)
    middles = np.atleast_2d(to_si(centres, "centres", "length"))
    spreads = np.atleast_2d(to_si(widths, "widths", "length", positive=True))
    heights = np.atleast_1d(to_si(peaks, "peaks", "csd"))
    if not isinstance(angles, pq.Quantity) or angles.dimensionality.string not in ("deg", "rad"):
        raise TypeError(f"angles need a unit, but got {angles!r}. Write them as [20, -5] * pq.deg.")
    turns = np.atleast_1d(angles.rescale(pq.rad).magnitude)
    count = len(heights)
    shapes = (middles.shape, spreads.shape, turns.shape, heights.shape)
    if shapes != ((count, 2), (count, 2), (count,), (count,)) or not np.isfinite(turns).all():
        raise ValueError(
            f"centres, widths, angles and peaks have the shapes {shapes}. Give each Gaussian two "
            "coordinates, two widths, one finite angle and one peak."
        )
    counts = [2 * int(np.ceil(1.5 * size / spreads.min())) + 1 for size in (extent, bottom - top)]
    if max(counts) > _MOST_POINTS:
        raise ValueError(
            f"The narrowest of widths, {spreads.min() * 1e6:.3g} µm, is too fine for a profile of "
            "this size. Widen it, or reduce length and depth_limits."
        )
    x = np.linspace(0, extent, max(counts[0], 61))
    z = np.linspace(top, bottom, max(counts[1], 41))
    values = np.zeros((len(x), len(z)))
    for middle, spread, turn, height in zip(middles, spreads, turns, heights, strict=True):
        offsets = ((x[:, None] - middle[0]) + 1j * (z - middle[1])) * np.exp(-1j * turn)
        squares = (offsets.real / spread[0]) ** 2 + (offsets.imag / spread[1]) ** 2
        values += height * np.exp(-squares / 2)
    return profile_from_si(x, z, values)


def random_wave_profile(
    n_gaussians: int = 10,
    *,
    length: pq.Quantity = 3 * pq.mm,
    depth_limits: pq.Quantity = [0, 1.7] * pq.mm,
    amplitude: pq.Quantity = 1 * CSD_UNIT,
    seed: int | None = None,
) -> Profile:
    """Make a profile from Gaussians of random place, spread, angle and amplitude.

    Parameters
    ----------
    n_gaussians : int
    length, depth_limits : Quantity
        The centres lie in the middle half of each range, and the SDs are 6 to 12 % of the shorter.
    amplitude : Quantity
        Peaks are uniform between minus and plus this CSD.
    seed : int, optional

    Returns
    -------
    x, z, profile : Quantity

    Examples
    --------
    >>> x, z, profile = random_wave_profile(seed=0)
    >>> profile.shape == (len(x), len(z))
    True
    """
    count = whole_number(n_gaussians, "n_gaussians", 1, 10_000)
    top, bottom = limits_to_si(depth_limits, "depth_limits", "length", positive=False)
    sizes = np.array([scalar_si(length, "length", "length"), bottom - top])
    height = scalar_si(amplitude, "amplitude", "csd") * pq.A / pq.m**3
    rng = np.random.default_rng(seed)
    return gaussian_wave_profile(
        (rng.uniform(0.25, 0.75, (count, 2)) * sizes + [0, top]) * pq.m,
        rng.uniform(0.06, 0.12, (count, 2)) * max(sizes.min(), sizes.max() / 7) * pq.m,
        rng.uniform(0, 180, count) * pq.deg,
        rng.uniform(-1, 1, count) * height,
        length=length,
        depth_limits=depth_limits,
    )


def travelling_wave_lfp(
    profile: Profile,
    coordinates: pq.Quantity,
    *,
    velocity: pq.Quantity = 4 * pq.mm / pq.min,
    distance: pq.Quantity = 6 * pq.mm,
    half_width: pq.Quantity = 3.5 * pq.mm,
    conductivity: pq.Quantity | Layers = 0.3 * pq.S / pq.m,
    duration: pq.Quantity | None = None,
    sampling_rate: pq.Quantity = 1 * pq.Hz,
    noise: float = 0.0,
    seed: int | None = None,
) -> neo.AnalogSignal:
    """Simulate the LFP of a planar wave that passes a laminar probe.

    Parameters
    ----------
    profile : (x, z, values)
        The wave's CSD, a bicubic spline through these values. It travels towards greater x.
    coordinates : Quantity
        Of the contacts. The profile's z is the position along the probe.
    velocity, distance, half_width : Quantity
        The wave's speed, how far its trailing edge is from the probe at time 0, and how far its
        front reaches to either side of the probe. `velocity` may hold the speed at the depth of
        each contact; the profile is then the wave's shape at time 0.
    conductivity : Quantity or Layers
        Of an infinite, isotropic medium.
    duration : Quantity, optional
        By default the wave ends as far past the probe as it began before it.
    sampling_rate : Quantity
    noise : float
        SD of white noise, as a share of the largest absolute potential.
    seed : int, optional

    Returns
    -------
    neo.AnalogSignal
        The LFP in mV, with coordinates.

    Examples
    --------
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.01, seed=0).shape
    (136, 16)
    """
    x, z, values = profile_to_si(profile, "profile")
    start = scalar_si(distance, "distance", "length", positive=False)
    width = scalar_si(half_width, "half_width", "length")
    rate = scalar_si(sampling_rate, "sampling_rate", "frequency")
    if isinstance(noise, pq.Quantity) or not isinstance(noise, int | float | np.floating):
        raise TypeError(f"noise is a share of the peak potential, such as 0.01, but got {noise!r}.")
    if not 0 <= noise < np.inf:
        raise ValueError(f"noise must be finite and not negative, but got {noise}.")
    layout = Layout.of(coordinates)
    if layout.model != "laminar":
        raise ValueError(f"The contacts are {layout.model}. Give contacts along one line.")
    speeds = to_si(velocity, "velocity", "velocity", positive=True).ravel()
    if len(speeds) not in (1, len(layout.local)):
        raise ValueError(
            f"velocity has {len(speeds)} values for {len(layout.local)} contacts. Give one, or "
            "the speed at the depth of each contact."
        )
    length, speed = x[-1] - x[0], speeds.min()
    medium = _medium(conductivity)
    if duration is None:
        n_samples = round(max(2 * start - length, length) / speed * rate) + 1
    else:
        n_samples = max(round(scalar_si(duration, "duration", "time") * rate), 1)
    require_memory(
        8 * n_samples * (3 * len(layout.local) + 10),
        "The simulated LFP",
        "Lower its duration or sampling_rate.",
    )

    nodes = _even(x), _even(z)
    degrees = {"kx": min(3, len(x) - 1), "ky": min(3, len(z) - 1)}
    values = RectBivariateSpline(x, z, values, **degrees)(*nodes)
    times, depths = np.arange(n_samples) / rate, layout.local[:, 0]
    order = np.argsort(depths)
    by_depth = np.interp(nodes[1], depths[order], np.broadcast_to(speeds, len(depths))[order])
    reach = max(abs(start), abs(start - speeds.max() * times[-1]))
    kernel = WaveKernel((nodes[0] - x[0], nodes[1]), "not-a-knot", depths, medium, reach)
    potentials = np.zeros((n_samples, len(depths)))
    for speed in np.unique(by_depth):
        table = 1e3 * kernel.potentials(values * (by_depth == speed), width)
        potentials += kernel.lookup(start - speed * times) @ table
    if noise:
        spread = noise * np.abs(potentials).max()
        potentials += np.random.default_rng(seed).normal(0, spread, potentials.shape)
    lfp = neo.AnalogSignal(
        potentials, units="mV", sampling_rate=rate * pq.Hz, name="simulated travelling wave"
    )
    return with_coordinates(lfp, coordinates)


def _medium(conductivity: pq.Quantity | Layers) -> WaveMedium:
    if isinstance(conductivity, Layers):
        return WaveMedium((1.0, 1.0, 1.0), strata=strata_of(conductivity))
    return WaveMedium((scalar_si(conductivity, "conductivity", "conductivity"),) * 3)


def _even(axis: np.ndarray) -> np.ndarray:
    count = round(np.ptp(axis) / np.diff(axis).min()) + 1
    return np.linspace(axis[0], axis[-1], int(np.clip(count, 21, _MOST_POINTS)))

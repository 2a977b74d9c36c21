"""Potentials of known sources by plain quadrature, sharing nothing with the package.

Lengths are in mm, conductivities in S/m, the CSD in µA/mm³ and potentials in mV.
"""

import neo
import numpy as np
import quantities as pq
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import spsolve
from scipy.special import erf

DEPTHS = np.arange(1, 24) / 10
SIEMENS = pq.S / pq.m


def error(estimate, truth):
    return float(np.sum((np.asarray(estimate) - truth) ** 2) / np.sum(truth**2))


def as_lfp(millivolts, positions=None, **annotations):
    """Wrap potentials, with their positions where Elephant keeps them."""
    if positions is not None:
        annotations["coordinates"] = np.asarray(positions) * pq.mm
    values = np.atleast_2d(millivolts)
    return neo.AnalogSignal(values, units="mV", sampling_rate=1 * pq.kHz, **annotations)


def positions_of(signal):
    columns = signal.array_annotations
    names = ["depth"] if "depth" in columns else [name for name in "xyz" if name in columns]
    return np.column_stack([columns[name].rescale("mm").magnitude for name in names])


def gauss_nodes(lower, upper, panels, order=4):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.linspace(lower, upper, panels + 1)
    half = (edges[1] - edges[0]) / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), np.tile(half * weights, panels)


def sinusoid(z):
    return np.where((z > 0.1) & (z < 1.1), np.sin(2 * np.pi * (z - 0.1)), 0.0)


def two_gaussians(z):
    source = np.exp(-((z - 0.3) ** 2) / (2 * 0.08**2)) / 0.08
    return (source - np.exp(-((z - 0.8) ** 2) / (2 * 0.25**2)) / 0.25) / np.sqrt(2 * np.pi)


def smooth_dipole(z):
    return np.exp(-((z - 0.6) ** 2) / (2 * 0.15**2)) - np.exp(-((z - 1.3) ** 2) / (2 * 0.2**2))


def sheet_by_rays(distance, radius, offset, sigma, shape, rays=128):
    """Sum 1/r along rays from the foot of a contact that lies inside a sheet of unit density."""
    angles = (np.arange(rays) + 0.5) * 2 * np.pi / rays
    cos, sin = np.cos(angles), np.sin(angles)
    radius, distance = np.asarray(radius)[..., None], distance[..., None]
    along = offset[0] * cos + offset[1] * sin
    slowness = cos**2 / sigma[0] + sin**2 / sigma[1]
    height = distance**2 / sigma[2]
    if shape == "gaussian":
        roots, weights = gauss_nodes(0, 1, 8)
        sums = 0
        for root, weight in zip(roots, weights, strict=True):
            r = 7 * radius * root**2
            from_axis = r**2 + 2 * r * along + offset[0] ** 2 + offset[1] ** 2
            density = np.exp(-from_axis / (2 * radius**2))
            sums = sums + 14 * radius * root * weight * density * r / np.sqrt(
                slowness * r**2 + height
            )
    else:
        if shape == "disc":
            reach = np.sqrt(radius**2 - offset[0] ** 2 - offset[1] ** 2 + along**2) - along
        else:
            sides = (
                (radius * np.sign(cos) - offset[0]) / cos,
                (radius * np.sign(sin) - offset[1]) / sin,
            )
            reach = np.minimum(*sides)
        sums = (np.sqrt(slowness * reach**2 + height) - np.sqrt(height)) / slowness
    return sums.mean(axis=-1) / (2 * np.sqrt(np.prod(sigma)))


def column_potentials(
    profile,
    depths=DEPTHS,
    *,
    span=(-1.0, 3.5),
    panel=0.025,
    radius=0.25,
    offsets=(0.0, 0.0),
    sigma=(0.3, 0.3, 0.3),
    shape="disc",
    image=0.0,
    rays=128,
):
    """Integrate sheets over depth. Contacts and jumps must lie on multiples of `panel`."""
    z, weights = gauss_nodes(*span, round((span[1] - span[0]) / panel))
    radii = radius(z) if callable(radius) else np.full(len(z), radius)
    kernel = np.empty((len(depths), len(z)))
    offsets = np.broadcast_to(offsets, (len(depths), 2))
    for row, depth, offset in zip(kernel, depths, offsets, strict=True):
        if shape == "disc" and not offset.any() and len(set(sigma)) == 1:
            direct, mirrored = (np.hypot(d, radii) - np.abs(d) for d in (depth - z, depth + z))
            row[:] = (direct + image * mirrored) / (2 * sigma[0])
            continue
        row[:] = sheet_by_rays(depth - z, radii, offset, sigma, shape, rays)
        if image:
            row += image * sheet_by_rays(depth + z, radii, offset, sigma, shape, rays)
    return (profile(z) * weights) @ kernel.T


def finite_volume_potentials(profile, boundaries, values, under_oil=False, radius=0.25):
    """Solve ∇·σ∇φ = −C on rings round a column in layers; give φ on its axis at DEPTHS."""
    step = 0.0125
    outward = step * np.cumsum(1.12 ** np.arange(1, 85))
    r = np.r_[np.arange(33) * step, 0.4 + outward]
    z = np.r_[[] if under_oil else -outward[::-1], np.arange(201) * step, 2.5 + outward]
    r_mid, z_mid, heights, areas = (
        (r[1:] + r[:-1]) / 2,
        (z[1:] + z[:-1]) / 2,
        np.diff(z),
        np.diff(r**2),
    )
    sigma = np.asarray(values)[np.searchsorted(boundaries, z_mid)]

    def flows(conductances, grounded=0.0):
        steps = sparse.diags([-1.0, 1.0], [0, 1], (len(conductances), len(conductances) + 1))
        leak = np.r_[np.zeros(len(conductances)), grounded]
        return steps.T @ sparse.diags(conductances) @ steps + sparse.diags(leak)

    halves = heights / 2 / sigma
    along, across = flows(1 / (halves[1:] + halves[:-1])), flows(2 * r[1:-1] / np.diff(r_mid), 2.0)
    system = sparse.kron(along, sparse.diags(areas)) + sparse.kron(
        sparse.diags(sigma * heights), across
    )
    currents = np.outer(profile(z_mid) * heights, areas * (r_mid < radius))
    on_axis = spsolve(system.tocsc(), currents.ravel()).reshape(currents.shape)[:, 0]
    # The potential is linear in the resistance along the axis, also across a boundary.
    resistance = np.r_[0, np.cumsum(2 * halves)]
    return np.interp(np.interp(DEPTHS, z, resistance), resistance[1:] - halves, on_axis)


def grid(*counts, pitch=0.2):
    return np.indices(counts).reshape(len(counts), -1).T * pitch


def large_sources(x, y):
    return (
        0.5965 * np.exp((-((x - 0.1350) ** 2) - (y - 0.8628) ** 2) / 0.4464)
        - 0.9269 * np.exp((-2 * (x - 0.1848) ** 2 - (y - 0.0897) ** 2) / 0.2046)
        + 0.5910 * np.exp((-3 * (x - 1.3189) ** 2 - (y - 0.3522) ** 2) / 0.2129)
        - 0.1963 * np.exp((-4 * (x - 1.3386) ** 2 - (y - 0.5297) ** 2) / 0.2507)
    )


def small_sources(x, y):
    table = [
        (0.2, 0.2, 0.3, 0.002, 0.008),
        (-0.25, 0.2, 0.6, 0.005, 0.01),
        (0.24, 0.5, 0.3, 0.0024, 0.008),
        (-0.2, 0.5, 0.6, 0.005, 0.01),
    ]
    return sum(
        a
        / (2 * np.pi * np.sqrt(vx * vy))
        * np.exp(-((x - x0) ** 2) / vx / 2 - (y - y0) ** 2 / vy / 2)
        for a, x0, y0, vx, vy in table
    )


def slab(half_thickness=0.5, sigma=(0.3, 0.3, 0.3)):
    """Give the potential of a line through a slab, as a function of the offset from it."""

    def line(x, y):
        distance = np.sqrt(sigma[2] * (x**2 / sigma[0] + y**2 / sigma[1]))
        return np.arcsinh(half_thickness / distance) / (2 * np.pi * np.sqrt(sigma[0] * sigma[1]))

    return line


def slice_under_saline(thickness, sigma, saline):
    """Sum the images of a line through a slice that lies on an insulator."""
    weight = (sigma - saline) / (sigma + saline)

    def line(x, y):
        r = np.hypot(x, y)
        total = np.arcsinh(thickness / r)
        for n in range(1, 25):
            ends = (np.arcsinh((2 * n + side) * thickness / r) for side in (1, -1))
            total += weight**n * (next(ends) - next(ends))
        return total / (2 * np.pi * sigma)

    return line


def plane_potentials(sources, contacts, line=None, span=(-0.5, 1.9), panels=10):
    """Integrate over the four rectangles that meet at each contact, with nodes crowding to it."""
    line = line or slab()
    roots, root_weights = gauss_nodes(0, 1, panels, 5)
    potentials = []
    for contact in contacts:
        (dx, wx), (dy, wy) = (
            (
                np.concatenate([(end - at) * roots**2 for end in span]),
                np.concatenate([abs(end - at) * 2 * roots * root_weights for end in span]),
            )
            for at in contact
        )
        integrand = sources(contact[0] + dx[:, None], contact[1] + dy) * line(dx[:, None], dy)
        potentials.append(integrand @ wy @ wx)
    return np.array(potentials).T


def blobs(points, table):
    """Give the density of spherical Gaussians, listed as (amplitude, centre, SD)."""
    return sum(a * np.exp(-((points - at) ** 2).sum(-1) / (2 * sd**2)) for a, at, sd in table)


def blob_potentials(contacts, table, sigma=0.3):
    total = 0
    for amplitude, centre, sd in table:
        r = np.maximum(np.linalg.norm(contacts - centre, axis=-1), 1e-9)
        total += (
            amplitude * (2 * np.pi * sd**2) ** 1.5 * erf(r / sd / 2**0.5) / (4 * np.pi * sigma * r)
        )
    return total


def random_generators(random, count, lower=0.3, upper=2.1, bumps=3):
    """Give a function of depth with one row a generator, each a sum of Gaussian bumps."""
    centres = random.uniform(lower, upper, (count, bumps, 1))
    widths = random.uniform(0.08, 0.25, (count, bumps, 1))
    heights = random.normal(size=(count, bumps, 1))
    return lambda z: (heights * np.exp(-((z - centres) ** 2) / (2 * widths**2))).sum(axis=1)


def time_courses(random, n_samples, count, smoothness=0):
    courses = random.normal(size=(n_samples, count))
    if smoothness:
        courses = gaussian_filter1d(courses, smoothness, axis=0)
    return courses / courses.std()


def laminar_experiment(seed, count=4, noise=0.03, n_samples=2000, smoothness=0):
    """Give clean and noisy potentials at 23 contacts, and the true CSD as a function of depth."""
    random = np.random.default_rng(seed)
    generators = random_generators(random, count)
    courses = time_courses(random, n_samples, count, smoothness)
    clean = courses @ column_potentials(generators)
    noisy = clean + noise * clean.std() * random.normal(size=clean.shape)
    return clean, noisy, lambda z: courses @ generators(z)


def neuropixels_sites(count=384):
    """Give the checkerboard of a Neuropixels 1.0 shank, as x and y."""
    x = np.resize([0.043, 0.011, 0.059, 0.027], count)
    return np.column_stack([x, np.arange(count) // 2 * 0.02])


def neuropixels_experiment(seed, noise=0.05, n_samples=2000, count=4):
    """Give noisy potentials at 384 staggered sites, and the true CSD as a function of y."""
    random = np.random.default_rng(seed)
    sites = neuropixels_sites()
    generators = random_generators(random, count, 0.3, 3.5, bumps=5)
    z, weights = gauss_nodes(-1, 5, 300, 2)
    patterns = np.empty((count, len(sites)))
    for offset in np.unique(np.round(np.abs(sites[:, 0] - 0.035), 6)):
        same = np.isclose(np.abs(sites[:, 0] - 0.035), offset)
        distances, where = np.unique(np.round(np.abs(sites[same, 1:] - z), 9), return_inverse=True)
        table = sheet_by_rays(distances, 0.25, (offset, 0), (0.3, 0.3, 0.3), "disc")
        patterns[:, same] = (generators(z) * weights) @ table[where].reshape(-1, len(z)).T
    courses = time_courses(random, n_samples, count)
    clean = courses @ patterns
    noisy = clean + noise * clean.std() * random.normal(size=clean.shape)
    return noisy, lambda y: courses @ generators(y)

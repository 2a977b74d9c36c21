"""Elephant, kcsd and gpcsd, set to the same tissue as our defaults."""

import contextlib
import io
import warnings

import numpy as np
import quantities as pq
import scipy.integrate
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from tests.reference import SIEMENS, as_lfp

SMOOTHING = 0.06
RIDGES = np.logspace(-9, 0, 10)


@contextlib.contextmanager
def quietly():
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def elephant_icsd(lfp, depths, method, **options):
    """Run iCSD with Elephant's default Gaussian filter."""
    from elephant.current_source_density import estimate_csd

    arguments = {"diam": 500e-6 * pq.m, "sigma": 0.3 * SIEMENS, "sigma_top": 0.3 * SIEMENS}
    if method == "step":
        arguments["h"] = np.full(len(depths), depths[1] - depths[0]) * 1e-3 * pq.m
    with quietly():
        name = f"{method.capitalize()}iCSD"
        return estimate_csd(lfp, depths[:, None] * pq.mm, method=name, **arguments, **options)


def cross_validated_kcsd(millivolts, contacts, widths):
    """Choose among five widths (three SDs, in mm) and ten ridges; give points and estimate."""
    scipy.integrate.simps = scipy.integrate.simpson
    from kcsd import KCSD1D, KCSD2D

    with quietly():
        if contacts.shape[1] == 1:
            fit = KCSD1D(contacts, millivolts.T, sigma=0.3, h=0.25)
            points = fit.estm_x[:, None]
        else:
            fit = KCSD2D(contacts, millivolts.T, sigma=0.3, h=0.5)
            points = np.column_stack([fit.estm_x.ravel(), fit.estm_y.ravel()])
        fit.cross_validate(lambdas=RIDGES, Rs=np.asarray(widths))
        return points, fit.values("CSD").reshape(len(points), -1).T


def on_probe(name, millivolts, depths, points, *, is_told):
    """Give a peer's CSD in µA/mm³ at the points. Where it needs a diameter, that is 0.5 mm."""
    pitch = depths[1] - depths[0]
    if name == "gpcsd":
        return _gpcsd(millivolts, depths, points, is_told)
    if name == "kcsd":
        at, csd = cross_validated_kcsd(millivolts, depths[:, None], np.geomspace(0.05, 0.8, 5))
        at = at[:, 0]
    elif name == "Elephant's delta iCSD":
        planar = elephant_icsd(as_lfp(millivolts), depths, "delta")
        at, csd = depths, planar.rescale("uA/mm**2").magnitude / pitch
    else:
        smooth = gaussian_filter1d(millivolts, SMOOTHING / pitch, axis=1, mode="nearest")
        at, csd = depths, -0.3 * np.diff(np.pad(smooth, ((0, 0), (1, 1)), "edge"), 2) / pitch**2
    return CubicSpline(at, csd, axis=1)(points)


def _gpcsd(millivolts, depths, points, is_told):
    """Fit by gpcsd. Its own `predict` forms a Kronecker product; this is the same mean without."""
    scipy.integrate.trapz = scipy.integrate.trapezoid
    from gpcsd.gpcsd1d import GPCSD1D

    size, times = millivolts.std(), np.arange(len(millivolts), dtype=float)[:, None]
    values = millivolts.T / size
    np.random.seed(0)  # noqa: NPY002 (gpcsd draws its starts from the global generator)
    with quietly(), contextlib.redirect_stderr(io.StringIO()):
        model = GPCSD1D(values[:, :, None], 1e3 * depths[:, None].astype(float), times)
        if is_told:
            model.R["value"] = 250.0
        try:
            model.fit(n_restarts=2, fix_R=is_told)
        except ValueError:  # Both starts diverged.
            try:
                model.fit(n_restarts=10, fix_R=is_told)
            except ValueError:
                return np.full((len(millivolts), len(points)), np.nan)
    radius, in_space = model.R["value"], model.spatial_cov
    in_time = sum(part.compute_Kt() for part in model.temporal_cov_list)
    kernel = in_space.compKphi_1d(radius) + 1e-8 * np.eye(len(depths))
    (a, left), (b, right) = np.linalg.eigh(kernel), np.linalg.eigh(in_time)
    weights = left @ (left.T @ values @ right / (np.outer(a, b) + model.sig2n["value"])) @ right.T
    cross = in_space.compKphig_1d(1e3 * points[:, None], radius)
    return (cross.T @ weights @ in_time).T * size * 0.6e6 / radius

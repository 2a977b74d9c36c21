"""Elephant and the kcsd package, set to the same tissue as our defaults."""

import contextlib
import io
import warnings

import numpy as np
import quantities as pq
import scipy.integrate

from tests.reference import SIEMENS

RIDGES = np.logspace(-9, 0, 10)


@contextlib.contextmanager
def quietly():
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def elephant_icsd(lfp, depths, method):
    """Run iCSD with Elephant's default Gaussian filter."""
    from elephant.current_source_density import estimate_csd

    arguments = {"diam": 500e-6 * pq.m, "sigma": 0.3 * SIEMENS, "sigma_top": 0.3 * SIEMENS}
    if method == "step":
        arguments["h"] = np.full(len(depths), depths[1] - depths[0]) * 1e-3 * pq.m
    with quietly():
        name = f"{method.capitalize()}iCSD"
        return estimate_csd(lfp, depths[:, None] * pq.mm, method=name, **arguments)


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

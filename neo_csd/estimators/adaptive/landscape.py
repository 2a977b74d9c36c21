"""How the evidence falls away from a fit along a probe, for `selection_scores`."""

import numpy as np
from scipy.linalg import null_space

from neo_csd.estimators.adaptive.terms import Terms
from neo_csd.physics.inverse.mixture import Mixture
from neo_csd.physics.inverse.selection import Spectrum, evidence

_TILTS = (-2, -1, 0, 1, 2)
_RIDGE_FACTORS = 10.0 ** np.arange(-3, 3.01, 0.25)


def landscape(terms: Terms, mixture: Mixture, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """Score the fit with its sources tilted to finer and to wider ones, and with other noise.

    A row's width is the geometric mean of the sets' widths, weighted by their share of the CSD.
    The fit itself is in the middle of the table.
    """
    contacts, sets = terms.joint, terms.sets
    kernels = np.array([terms.kernel(number, contacts) for number in range(terms.n_kernels)])
    noise, gains = mixture.noise[contacts], mixture.gains[contacts]
    whiten = np.diag(noise**-0.5)
    if terms.ignore_constant:
        whiten = null_space(whiten.diagonal()[None]).T @ whiten
    whitened = whiten @ covariance[np.ix_(contacts, contacts)] @ whiten.T
    log_widths = np.log2([each.width for each in sets])
    tilted = np.tile(mixture.amplitudes, (len(_TILTS), 1))
    tilted[:, : len(sets)] *= np.exp(np.outer(_TILTS, log_widths - log_widths[-1]))
    shares = tilted[:, : len(sets)] / [each.scale for each in sets]
    spectra = []
    for amplitudes in tilted:
        kernel = (whiten * gains) @ np.tensordot(amplitudes, kernels, 1) @ (whiten * gains).T
        values, vectors = np.linalg.eigh(kernel)
        spectra.append(Spectrum(np.maximum(values / values.mean(), 0), vectors, values.mean()))
    ridges = _RIDGE_FACTORS / spectra[len(_TILTS) // 2].scale
    return {
        "source_width": 2 ** (shares @ log_widths / shares.sum(axis=1)),
        "regularization": ridges,
        "score": np.array(
            [evidence(each.values, each.power(whitened), ridges) for each in spectra]
        ),
    }

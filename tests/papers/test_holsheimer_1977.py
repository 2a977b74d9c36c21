"""Holsheimer and Feenstra (1977): volume conduction and EEG measurements within the brain.

The paper's recordings are not public, so these simulate its model. Each docstring says what the
paper states; all other numbers are ours.
"""

import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.analysis.conduction.coherence import coherence_by_distance, rhythm_coherence
from neo_csd.analysis.conduction.volume_conduction import fit_volume_conduction
from neo_csd.simulate.spheres import sphere_lfp
from tests.analysis.ongoing_signals import point_source_lfp, signal

SEPARATIONS = np.arange(0.2, 3.01, 0.2)


def two_electrode_series(**keywords):
    return [
        sphere_lfp([0, d] * pq.mm, radius=1 * pq.mm, duration=32 * pq.s, seed=seed, **keywords)
        for seed, d in enumerate(SEPARATIONS)
    ]


def test_figure_2_the_radius_of_point_sources_heard_within_a_sphere():
    """Paper: the model, with radii of 0.9 to 1.6 mm."""
    lfp = point_source_lfp(np.random.default_rng(0), np.arange(16) * 0.2, 1.2, 4096)
    fit = fit_volume_conduction(coherence_by_distance(lfp))
    assert float(fit.radius.rescale(pq.mm)) == pytest.approx(1.2, rel=0.08)
    assert fit.radius_interval[0] < 1.2 * pq.mm < fit.radius_interval[1]
    assert fit.r_squared > 0.98


@pytest.mark.parametrize("n_epochs", [1, 2])
def test_independent_noise_has_no_coherence(n_epochs):
    """Paper: the coherence is corrected for bias."""
    noise = np.random.default_rng(0).normal(size=(1024 * n_epochs, 16))
    curve = coherence_by_distance(signal(noise, rate=128))
    assert abs(curve.coherence.mean()) < 0.01
    assert 0.3 < np.mean(curve.coherence < 0) < 0.7


def test_figure_3_from_a_series_of_two_electrode_recordings():
    """Paper: r = 1.0 mm; coherence reaches 0.1 at 0.8 to 1.4 mm, for a reach of 0.4 to 0.7 mm."""
    curve = coherence_by_distance(two_electrode_series())
    np.testing.assert_allclose(curve.distances.rescale(pq.mm).magnitude, SEPARATIONS)
    fit = fit_volume_conduction(curve)
    assert float(fit.radius) == pytest.approx(1.0, rel=0.08)
    assert float(fit.separation / fit.radius) == pytest.approx(0.99, abs=0.005)
    assert fit.reach == fit.separation / 2
    assert 0.8 * pq.mm < fit.observed_separation < 1.4 * pq.mm
    assert 0.4 * pq.mm < fit.reach < 0.7 * pq.mm


def test_figure_1_theta_coherence_exceeds_the_bands_at_every_separation():
    """Paper: so it does, at 4 to 5 Hz. Here the rhythm is planted."""
    rhythm = rhythm_coherence(two_electrode_series(rhythm_amplitude=150 * pq.uV))
    assert rhythm.frequency == 4.5 * pq.Hz
    assert rhythm.excess.min() > 0.1
    assert rhythm.coherence.min() > 0.9


def test_the_csd_removes_volume_conduction():
    """Not in the paper."""
    lfp = sphere_lfp(np.arange(24) * 100 * pq.um, seed=0)
    curves = map(coherence_by_distance, (lfp, estimate_csd(lfp, method="standard", ends="drop")))
    before, after = (c.coherence[np.isclose(c.distances.magnitude, 0.3)].mean() for c in curves)
    assert before == pytest.approx(((1 - 0.125) ** 2 * 2.125 / 2) ** 2, abs=0.03)
    assert after < 0.02

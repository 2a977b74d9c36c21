"""A wave in layered tissue, and one whose speed varies with depth."""

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd import Layers, estimate_wave_csd, replay, wave_profile
from neo_csd.simulate import travelling_wave_lfp
from tests.papers import wave_reference as reference
from tests.papers.test_moshkforoush_2018 import DEPTHS, FIGURE_1, MM_PER_MIN, measures, truth
from tests.reference import SIEMENS, gauss_nodes

SPEEDS = reference.speed(DEPTHS.magnitude) * 60 * MM_PER_MIN
QUICK = {**FIGURE_1, "n_nodes": (20, 15)}
PROFILE = truth(np.linspace(0, 3, 61) * pq.mm, np.linspace(0, 1.7, 69) * pq.mm)


def signal(values):
    return neo.AnalogSignal(values, units="mV", sampling_rate=1 * pq.Hz)


@pytest.mark.parametrize(
    ("lead", "where"), [(4.5, {}), (0.0, {"distance": None, "passage_time": 67.5 * pq.s})]
)
def test_a_speed_that_differs_by_30_percent_is_recovered(lead, where):
    lfp, order = signal(reference.sheared_lfp(lead)), np.random.default_rng(0).permutation(16)
    options = {**FIGURE_1, "n_nodes": (30, 22), **where}
    csd = estimate_wave_csd(lfp[:, order], DEPTHS[order], **{**options, "velocity": SPEEDS[order]})
    rdm, mag = measures(wave_profile(csd))
    assert rdm < 0.02
    assert mag == pytest.approx(1, abs=0.002)
    z, since = csd.array_annotations["depth"].magnitude, csd.times.magnitude - 15 * (4.5 - lead)
    at_probe = reference.two_gaussians(1.5 + lead - np.outer(since, reference.speed(z)), z)
    assert_allclose(csd.magnitude, at_probe, atol=0.02)
    assert np.abs(at_probe[[0, -1]]).max() < 0.002
    assert measures(wave_profile(estimate_wave_csd(lfp, DEPTHS, **{**QUICK, **where})))[0] > 1


def test_a_speed_by_depth_is_simulated_and_replayed_with_offsets_and_a_common_signal():
    lfp = travelling_wave_lfp(PROFILE, DEPTHS, velocity=SPEEDS)[:136]
    assert_allclose(lfp.magnitude, reference.sheared_lfp(4.5), rtol=1e-4, atol=5e-7)
    unknown = {"baseline": "unknown", "reference": "unknown", "bad_channels": [3]}
    random = np.random.default_rng(0)
    lfp = signal(
        reference.noisy(lfp.magnitude, 1e-3) + random.normal(size=16) + random.normal(size=(136, 1))
    )
    csd = estimate_wave_csd(lfp, DEPTHS, **{**QUICK, "velocity": SPEEDS}, **unknown)
    assert measures(wave_profile(csd))[0] < 0.1
    assert_allclose(replay(csd, lfp).magnitude, csd.magnitude, atol=1e-6)


def test_speeds_must_match_the_contacts():
    with pytest.raises(ValueError, match="velocity has 2 values for 16 contacts"):
        estimate_wave_csd(signal(np.eye(136, 16)), DEPTHS, **{**QUICK, "velocity": SPEEDS[:2]})


def test_a_wave_between_two_boundaries_agrees_with_its_series_of_images():
    (x, x_weights), (z, z_weights) = gauss_nodes(0, 3, 15), gauss_nodes(0, 1.7, 17)
    depths, above, below = np.array([0.2, 0.9, 1.5]), -2 / 3, 0.5
    expected = 0
    for n in range(-15, 16):
        # The boundaries lie at −0.1 and 1.9 mm.
        mirror = above if n <= 0 else 1 / above
        for weight, places in ((1, z + 4 * n), (mirror, -0.2 - z + 4 * n)):
            distances = np.hypot(x[:, None] - 3.5, places - depths[:, None, None])
            lines = np.arcsinh(3.5 / distances) * reference.two_gaussians(x[:, None], z)
            expected += weight * (above * below) ** abs(n) * lines @ z_weights @ x_weights
    layers = Layers([-0.1, 1.9] * pq.mm, [1.5, 0.3, 0.1] * SIEMENS)
    found = travelling_wave_lfp(PROFILE, depths * pq.mm, distance=3.5 * pq.mm, conductivity=layers)
    assert_allclose(found.magnitude[0], expected / (2 * np.pi * 0.3), rtol=1e-4, atol=2e-7)


def test_a_wave_across_a_jump_in_conductivity():
    (x, x_weights), (z, z_weights) = gauss_nodes(0, 3, 15), gauss_nodes(0, 1.7, 34)
    depths = DEPTHS.magnitude[:, None, None]
    own = np.where(z < 0.85, 0.3, 0.15)
    direct, mirrored = (
        np.arcsinh(3.5 / np.hypot(x[:, None] - 3.5, depths - at)) for at in (z, 1.7 - z)
    )
    same_side = (direct + (2 * own - 0.45) / 0.45 * mirrored) / own
    lines = np.where((depths < 0.85) == (z < 0.85), same_side, 2 * direct / 0.45) / (2 * np.pi)
    expected = lines * reference.two_gaussians(x[:, None], z) @ z_weights @ x_weights
    layers = Layers([0.85] * pq.mm, [0.3, 0.15] * SIEMENS)
    lfp = travelling_wave_lfp(PROFILE, DEPTHS, distance=6.5 * pq.mm, conductivity=layers)
    assert_allclose(lfp.magnitude[45], expected, rtol=1e-4)

    lfp = signal(reference.noisy(lfp.magnitude, 1e-3))
    options = {**QUICK, "distance": 6.5 * pq.mm}
    layered, uniform = (
        measures(
            wave_profile(estimate_wave_csd(lfp, DEPTHS, **options, conductivity=conductivity))
        )[0]
        for conductivity in (layers, 0.3 * SIEMENS)
    )
    assert layered < 0.1 < 0.3 < uniform

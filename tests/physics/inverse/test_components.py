import numpy as np
import pytest

from neo_csd.physics.inverse.denoising import Components, covariance_of, find_components


def test_a_component_is_shrunk_to_its_strength_times_both_its_cosines():
    """In the spiked model, a signal's variance s shows as (1 + s)(1 + ratio / s)."""
    signal, ratio = 3.0, 0.25
    seen = (1 + signal) * (1 + ratio / signal)
    cosines = np.sqrt(
        (signal**2 - ratio) ** 2 / (signal**2 + ratio * signal) / (signal**2 + signal)
    )
    synthesis, analysis = Components(
        np.full(11, 2.0), np.r_[seen, np.ones(10)], np.eye(11), 1, 40
    ).projector()
    assert (synthesis @ analysis)[0, 0] == pytest.approx(np.sqrt(signal / seen) * cosines)


def test_the_rank_and_the_level_of_the_noise_are_found():
    random = np.random.default_rng(0)
    samples = random.normal(size=(4000, 3)) @ random.normal(size=(3, 40))
    noise = random.normal(0, 0.5, samples.shape)
    found = find_components(covariance_of(samples + noise), samples + noise)
    assert found.rank == 3
    np.testing.assert_allclose(found.deviations, noise.std(), rtol=0.004)

"""Denoising and bad contacts, on simulated recordings with a known CSD."""

import numpy as np
import pytest
import quantities as pq
from scipy.ndimage import gaussian_filter1d

from neo_csd import estimate_csd, get_provenance, make_operator
from neo_csd.analysis import denoise_in_time
from tests.reference import (
    DEPTHS,
    as_lfp,
    column_potentials,
    error,
    laminar_experiment,
    neuropixels_experiment,
    neuropixels_sites,
    positions_of,
)

pytestmark = pytest.mark.filterwarnings("ignore:The chosen source_width")

DENOISED = {"method": "kcsd", "denoise": "auto"}
BAD_SITES = {17: "dead", 100: "noisy", 101: "dead", 191: "dead", 250: "noisy", 383: "noisy"}


def error_of(lfp, truth, **parameters):
    csd = estimate_csd(lfp, **{**DENOISED, **parameters})
    return error(csd.magnitude, truth(positions_of(csd)[:, -1]))


def errors_against_plain(disturb, seeds=7, prepare=lambda lfp: lfp, **experiment):
    """Give the errors of kCSD with denoising and without, for each seed."""
    errors = []
    for seed in range(seeds):
        clean, noisy, truth = laminar_experiment(seed, **experiment)
        lfp = as_lfp(disturb(clean, noisy - clean, np.random.default_rng(seed + 100)), DEPTHS)
        errors.append([error_of(prepare(lfp), truth), error_of(lfp, truth, denoise=False)])
    return np.array(errors).T


def white(clean, noise, random):
    return clean + noise


def unequal(clean, noise, random):
    return clean + noise * random.lognormal(0, 0.6, 23)


def slow(clean, noise, random):
    smooth = gaussian_filter1d(noise, 10, axis=0)
    return clean + smooth * noise.std() / smooth.std()


def drifting(clean, noise, random):
    walk = np.cumsum(random.normal(size=noise.shape), axis=0)
    return clean + 0.5 * noise + walk * noise.std() / walk.std()


def miscalibrated(clean, noise, random):
    return clean * random.normal(1, 0.02, 23) + noise


@pytest.mark.parametrize(
    ("count", "noise", "share"),
    [(4, 0.03, 1 / 4), (4, 0.1, 1 / 3), (40, 0.03, 1.1), (40, 0.1, 1.1)],
)
def test_denoising_against_plain_kcsd(count, noise, share):
    denoised, plain = errors_against_plain(white, count=count, noise=noise)
    assert np.median(denoised) <= share * np.median(plain)


@pytest.mark.parametrize("count", [4, 40])
@pytest.mark.parametrize("disturb", [unequal, slow, drifting, miscalibrated])
def test_denoising_does_no_harm_in_awkward_noise(disturb, count):
    denoised, plain = errors_against_plain(disturb, count=count)
    assert np.median(denoised) <= np.median(plain) * (1 + 1e-9)


def test_denoising_in_time_helps_where_generators_are_many_and_smooth():
    denoised, plain = errors_against_plain(white, 5, denoise_in_time, count=40, smoothness=4)
    assert np.median(denoised) <= 0.45 * np.median(plain)


@pytest.mark.parametrize(("n_samples", "is_denoised"), [(1, False), (60, False), (500, True)])
def test_auto_denoises_given_enough_samples(n_samples, is_denoised):
    lfp = as_lfp(laminar_experiment(0)[1][:n_samples], DEPTHS)
    record = get_provenance(estimate_csd(lfp, **DENOISED))
    assert (record["method"], record["parameters"]["denoise"]["value"]) == ("kcsd", is_denoised)
    assert record["steps"] == []
    if is_denoised:
        assert record["parameters"]["signal_rank"]["value"] == 4


def with_bad_sites(values, seed):
    random = np.random.default_rng(seed)
    size, values = values.std(), values.copy()
    values[:, [17, 101]] = 0
    values[:, 191] = random.normal(0, 0.02 * size, len(values))
    values[:, [100, 250, 383]] += random.normal(0, [size, 0.4 * size, 3 * size], (len(values), 3))
    return values


@pytest.mark.parametrize("seed", [0, 1])
def test_a_neuropixels_shank_with_and_without_bad_sites(seed):
    noisy, truth = neuropixels_experiment(seed)
    assert error_of(as_lfp(noisy, neuropixels_sites()), truth) <= 0.005

    lfp = as_lfp(with_bad_sites(noisy, seed), neuropixels_sites())
    csd = estimate_csd(lfp, bad_channels="auto", **DENOISED)
    record = get_provenance(csd)
    found = dict(zip(record["excluded_channels"], record["exclusion_reasons"], strict=True))
    assert BAD_SITES.items() <= found.items()
    assert len(found) <= len(BAD_SITES) + 2
    assert error(csd.magnitude, truth(positions_of(csd)[:, 1])) <= 0.005


def test_an_unknown_reference_rescues_a_common_signal():
    _, noisy, truth = laminar_experiment(0)
    common = np.random.default_rng(1).normal(0, noisy.std(), (len(noisy), 1))
    lfp = as_lfp(noisy + common, DEPTHS)
    assert error_of(lfp, truth, reference="unknown") < error_of(lfp, truth) / 3
    operator = make_operator(lfp, reference="unknown")
    assert np.abs(operator.apply(np.ones(23) * pq.mV).magnitude).max() < 1e-6


@pytest.mark.parametrize("size", [0.2, 20])
@pytest.mark.parametrize("method", ["kcsd", "adaptive"])
def test_electrode_offsets_are_reported_and_do_not_blur_the_fluctuations(method, size):
    _, noisy, truth = laminar_experiment(0)
    offsets = np.random.default_rng(0).normal(0, size * noisy.std(), 23)
    with pytest.warns(UserWarning, match="steady offsets.*Subtract a baseline"):
        csd = estimate_csd(
            as_lfp(noisy + offsets, DEPTHS), method=method, diameter=0.5 * pq.mm, denoise=True
        )
    found, expected = csd.magnitude, truth(positions_of(csd)[:, 0])
    assert error(found - found.mean(axis=0), expected - expected.mean(axis=0)) < 0.002
    assert get_provenance(csd)["parameters"]["steady_offsets"]["value"] is True


@pytest.mark.parametrize("width", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("fluctuation", [0, 1])
def test_a_steady_sink_is_no_offset(width, fluctuation):
    clean, noisy, _ = laminar_experiment(0)
    sink = column_potentials(lambda z: -np.exp(-((z - 1.2) ** 2) / (2 * width**2)), panel=0.005)
    sink *= 5 * clean.std() / np.abs(sink).max()
    lfp = as_lfp(sink + noisy - (1 - fluctuation) * clean, DEPTHS)
    operator = make_operator(lfp)
    assert "steady_offsets" not in operator.parameters
    assert operator.points[operator.apply(sink * pq.mV).argmin()] == 1.2 * pq.mm

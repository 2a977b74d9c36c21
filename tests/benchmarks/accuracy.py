"""The error of the instantaneous methods, on potentials from independent quadrature."""

import numpy as np
import quantities as pq

from neo_csd import estimate_csd, get_provenance
from neo_csd.analysis import denoise_in_time
from tests import reference
from tests.benchmarks.peers import cross_validated_kcsd
from tests.estimators.kernel import test_denoising as denoising
from tests.estimators.kernel.test_estimator import BLOBS
from tests.reference import DEPTHS, as_lfp, error, grid, positions_of

SEEDS = 15
METHODS = ("standard", "delta", "step", "spline")
TOLD = {"diameter": 0.5 * pq.mm}


def white_noise():
    """Yield each experiment, and the median error of the default and of the others."""
    for count, noise in [(4, 0.03), (4, 0.1), (40, 0.03), (40, 0.1)]:
        errors = []
        for seed in range(SEEDS):
            _, noisy, truth = reference.laminar_experiment(seed, count, noise)
            points, peer = cross_validated_kcsd(noisy, DEPTHS[:, None], np.linspace(0.1, 0.7, 5))
            estimates = [
                estimate_csd(as_lfp(noisy, DEPTHS), points=points * pq.mm, **parameters).magnitude
                for parameters in (TOLD, {}, {"method": "kcsd"}, {"method": "standard"})
            ]
            errors.append([error(each, truth(points[:, 0])) for each in (*estimates, peer)])
        yield (
            f"{count} generators, {100 * noise:g} % noise",
            *map(percent, np.median(errors, axis=0)),
        )


def percent(value):
    return f"{100 * value:.3g} %"


def measure():
    yield from _clean_sources()
    yield from _noisy_sources()
    yield from _coverage()


def _clean_sources():
    for profile, name in [
        (reference.sinusoid, "Sinusoid"),
        (reference.two_gaussians, "Two Gaussians"),
    ]:
        lfp = as_lfp(reference.column_potentials(profile, span=(0, 3.5)), DEPTHS)
        estimates = (estimate_csd(lfp, method=name, points=DEPTHS * pq.mm) for name in METHODS)
        errors = (percent(error(csd.magnitude, profile(DEPTHS))) for csd in estimates)
        yield f"{name} at 23 contacts: {', '.join(METHODS)}", ", ".join(errors), ""

    contacts, points = grid(8, 8), grid(57, 57, pitch=0.025)
    for name, best in [("large", 0.06), ("small", 35.5)]:
        sources = getattr(reference, f"{name}_sources")
        potentials = reference.plane_potentials(sources, contacts, panels=16)

        def found(method, at=points, potentials=potentials, sources=sources):
            csd = estimate_csd(as_lfp(potentials, contacts), method=method, points=at * pq.mm)
            return percent(error(csd.magnitude, sources(*at.T)))

        work = f"8 × 8 contacts, {name} sources"
        at, peer = cross_validated_kcsd(potentials[None], contacts, np.linspace(0.2, 1, 5))
        theirs = f"{percent(error(peer, sources(*at.T)))} (`kcsd`); the paper's best is {best} %"
        yield f"{work}: the default", found("auto"), theirs

    line = reference.slice_under_saline(0.3, 0.3, 1.5)
    lfp = as_lfp(reference.plane_potentials(reference.large_sources, contacts, line), contacts)
    csd = estimate_csd(lfp, model="slice", thickness=0.3 * pq.mm)
    found = error(csd.magnitude, reference.large_sources(*positions_of(csd).T))
    yield "A 0.3 mm slice under saline", percent(found), ""
    csd = estimate_csd(as_lfp(reference.blob_potentials(grid(4, 5, 7), BLOBS), grid(4, 5, 7)))
    found = error(csd.magnitude, reference.blobs(positions_of(csd), BLOBS))
    yield "Two blobs in a 4 × 5 × 7 grid", percent(found), ""


def _noisy_sources():
    noisy, truth = reference.neuropixels_experiment(0)
    work = "384 staggered sites, 5 % noise"
    for case, values in [
        (work, noisy),
        (f"{work}, six of them bad", denoising.with_bad_sites(noisy, 0)),
    ]:
        csd = estimate_csd(
            as_lfp(values, reference.neuropixels_sites()), bad_channels="auto", **TOLD
        )
        left_out = len(get_provenance(csd)["excluded_channels"])
        yield (
            case,
            f"{percent(error(csd.magnitude, truth(positions_of(csd)[:, 1])))}; {left_out} left out",
            "",
        )
    default, plain = denoising.errors_against_plain(
        denoising.white, SEEDS, denoise_in_time, count=40, smoothness=4
    )
    work = "`denoise_in_time` and denoised kCSD over plain kCSD, 40 smooth generators"
    yield work, f"{np.median(default) / np.median(plain):.2f}", ""


def _coverage():
    for n_samples, count, share in [(1, 4, 0.03), (2000, 4, 0.03), (2000, 40, 0.01)]:
        name = f"{n_samples:,} of the samples, {count} generators, {100 * share:g} % noise"
        covered = []
        for seed in range(4 * SEEDS):
            _, noisy, truth = reference.laminar_experiment(seed, count, share)
            csd = estimate_csd(as_lfp(noisy[:n_samples], DEPTHS), method="kcsd")
            deviations = csd.magnitude - truth(positions_of(csd)[:, 0])[:n_samples]
            band = 1.96 * csd.array_annotations["uncertainty"].magnitude
            covered.append(np.mean(np.abs(deviations) <= band))
        yield f"Truth within kCSD's 95 % band, {name}", percent(np.mean(covered)), ""

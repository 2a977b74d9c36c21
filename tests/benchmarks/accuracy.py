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
METHODS = ("standard", "delta", "step", "spline", "auto")


def noisy_probes():
    """Yield each experiment, its bar, and the errors of each method over the seeds."""
    for count, noise, bar in [(4, 0.03, 1 / 4), (4, 0.1, 1 / 3), (40, 0.03, 1.1), (40, 0.1, 1.1)]:
        errors = {}
        for seed in range(SEEDS):
            _, noisy, truth = reference.laminar_experiment(seed, count, noise)
            points, peer = cross_validated_kcsd(noisy, DEPTHS[:, None], np.linspace(0.1, 0.7, 5))
            estimates = {"kcsd package": peer}
            for method in ("standard", "spline", "kcsd", "auto"):
                csd = estimate_csd(as_lfp(noisy, DEPTHS), method=method, points=points * pq.mm)
                estimates[method] = csd.magnitude
            for name, estimate in estimates.items():
                errors.setdefault(name, []).append(error(estimate, truth(points[:, 0])))
        yield f"{count} generators, {noise:.0%} noise".replace("%", " %"), bar, errors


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
        yield f"{name} at 23 contacts: {', '.join(METHODS)}", ", ".join(errors), "none"

    contacts, points = grid(8, 8), grid(57, 57, pitch=0.025)
    for name, bar, standard, spline in [("large", 0.06, 43, 1), ("small", 35.5, 38, 36)]:
        sources = getattr(reference, f"{name}_sources")
        potentials = reference.plane_potentials(sources, contacts, panels=16)

        def found(method, at=points, potentials=potentials, sources=sources):
            csd = estimate_csd(as_lfp(potentials, contacts), method=method, points=at * pq.mm)
            return percent(error(csd.magnitude, sources(*at.T)))

        work = f"8 × 8 contacts, {name} sources"
        yield f"{work}: default", found("auto"), f"≤ {bar} %"
        at, peer = cross_validated_kcsd(potentials[None], contacts, np.linspace(0.2, 1, 5))
        yield f"{work}: kcsd package", percent(error(peer, sources(*at.T))), "none"
        yield f"{work}: spline", found("spline"), f"the paper has {spline} %"
        yield (
            f"{work}: standard, interpolated and at the contacts",
            f"{found('standard')}, {found('standard', contacts)}",
            f"the paper has {standard} %",
        )

    line = reference.slice_under_saline(0.3, 0.3, 1.5)
    lfp = as_lfp(reference.plane_potentials(reference.large_sources, contacts, line), contacts)
    csd = estimate_csd(lfp, model="slice", thickness=0.3 * pq.mm)
    found = error(csd.magnitude, reference.large_sources(*positions_of(csd).T))
    yield "A 0.3 mm slice under saline", percent(found), "≤ 1 %"
    csd = estimate_csd(as_lfp(reference.blob_potentials(grid(4, 5, 7), BLOBS), grid(4, 5, 7)))
    found = error(csd.magnitude, reference.blobs(positions_of(csd), BLOBS))
    yield "Two blobs in a 4 × 5 × 7 grid", percent(found), "≤ 1 %"


def _noisy_sources():
    noisy, truth = reference.neuropixels_experiment(0)
    lfp = as_lfp(noisy, reference.neuropixels_sites())
    work = "384 staggered sites, 5 % noise"
    yield work, percent(denoising.error_of(lfp, truth)), "≤ 0.5 %"
    lfp = as_lfp(denoising.with_bad_sites(noisy, 0), reference.neuropixels_sites())
    csd = estimate_csd(lfp, bad_channels="auto")
    found, bad = set(get_provenance(csd)["excluded_channels"]), set(denoising.BAD_SITES)
    yield (
        f"{work}, six of them bad",
        f"{percent(error(csd.magnitude, truth(positions_of(csd)[:, 1])))}; "
        f"{len(found & bad)} found, {len(found - bad)} good ones dropped",
        "≤ 0.5 %; 6, ≤ 2",
    )
    for name, disturb in [
        ("unequal noise", denoising.unequal),
        ("slow noise", denoising.slow),
        ("drift", denoising.drifting),
        ("2 % gain errors", denoising.miscalibrated),
    ]:
        ratios = [
            np.divide(*denoising.errors_against_plain(disturb, SEEDS, count=count))
            for count in (4, 40)
        ]
        yield (
            f"Default over plain kCSD with {name}: 4 and 40 generators",
            ", ".join(f"{np.median(ratio):.2f} (worst {ratio.max():.2f})" for ratio in ratios),
            "≤ 1",
        )
    default, plain = denoising.errors_against_plain(
        denoising.white, SEEDS, denoise_in_time, count=40, smoothness=4
    )
    work = "`denoise_in_time` and the default over plain kCSD, 40 smooth generators"
    yield work, f"{np.median(default) / np.median(plain):.2f}", "≤ 0.45"


def _coverage():
    for n_samples, name in [(1, "one sample"), (2000, "2,000 samples")]:
        covered = []
        for seed in range(4 * SEEDS):
            _, noisy, truth = reference.laminar_experiment(seed)
            csd = estimate_csd(as_lfp(noisy[:n_samples], DEPTHS), method="kcsd")
            deviations = csd.magnitude - truth(positions_of(csd)[:, 0])[:n_samples]
            band = 1.96 * csd.array_annotations["uncertainty"].magnitude
            covered.append(np.mean(np.abs(deviations) <= band))
        yield f"Truth within kCSD's 95 % band, {name}", percent(np.mean(covered)), "85 to 99.5 %"

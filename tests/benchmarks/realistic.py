"""The default beside the peers, on a column of reconstructed neurons and on real recordings."""

import warnings

import numpy as np
import quantities as pq

from neo_csd import estimate_csd
from neo_csd.diagnostics import check_contacts
from tests import real
from tests.benchmarks.peers import on_probe
from tests.real import DATA
from tests.reference import as_lfp, error

NAMES = ("neo_csd", "kcsd", "gpcsd", "Elephant's delta iCSD", "smoothed second difference")
SEEDS = 3
_CASES = [
    *((500, 40, fault, True) for fault in real.FAULTS),
    (500, 20, "all faults", True),
    (500, 100, "all faults", True),
    *((size, 40, fault, False) for size in (500, 1200, 2000) for fault in ("clean", "all faults")),
]


def _ours(values, contacts, points, is_told):
    told = {"diameter": 0.5 * pq.mm} if is_told else {}
    return estimate_csd(as_lfp(values, contacts), points=points * pq.mm, **told)


def column():
    """Yield each case, each method's error, and how much of the truth our band covers."""
    for diameter, pitch, fault, is_told in _CASES:
        depths, values, truth = real.neuron_column(DATA, diameter, pitch)
        rows = []
        for seed in range(SEEDS):
            spoilt = real.with_faults(values, depths, seed, **real.FAULTS[fault])
            csd = _ours(spoilt, depths, real.POINTS, is_told)
            peers = [
                on_probe(name, spoilt, depths, real.POINTS, is_told=is_told) for name in NAMES[1:]
            ]
            band = 1.96 * csd.array_annotations["uncertainty"].magnitude
            covered = np.mean(np.abs(csd.magnitude - truth) < band)
            rows.append([*(error(each, truth) for each in (csd.magnitude, *peers)), covered])
        width = f"{diameter / 1e3:g} mm, {'given' if is_told else 'not given'}"
        yield f"{width}; {pitch} µm pitch; {fault}", *np.nanmedian(rows, axis=0).tolist()


def _halves(name, values, contacts, points, window):
    estimates = []
    for some in (slice(None), slice(0, None, 2), slice(1, None, 2)):
        if name == "neo_csd":
            estimates.append(_ours(values[:, some], contacts[some], points, True).magnitude[window])
            continue
        depths, row = np.unique(contacts[some, -1].round(6), return_inverse=True)
        by_row = values[:, some] @ (np.eye(len(depths))[row] / np.bincount(row))
        # gpcsd would take minutes on all samples, and the fixed filters need no others.
        seen, scored = (slice(None), window) if name == "kcsd" else (window, slice(None))
        estimates.append(on_probe(name, by_row[seen], depths, points, is_told=True)[scored])
    whole, even, odd = estimates
    detail = 20 * np.sqrt(np.sum(whole**2) / np.sum(np.diff(whole) ** 2))
    return 4 * np.sum((even - odd) ** 2) / np.sum((even + odd) ** 2), detail


def halves():
    """Yield rows of the disagreement between odd and even contacts, and of the detail."""
    mice = np.array(
        [
            [
                _halves(
                    name,
                    values,
                    z[:, None],
                    np.arange(0.12, z[-1] - 0.11, 0.02),
                    slice(1250, 1700, 4),
                )
                for name in NAMES
            ]
            for z, values in real.v1_animals(DATA)
        ]
    )
    sites, values = real.ibl_probe(DATA)
    probe = np.array(
        [
            _halves(
                name, values[:, :352], sites[:352], np.arange(0.2, 3.3, 0.02), slice(0, None, 10)
            )
            for name in NAMES
        ]
    )
    for case, figures, form in [
        ("V1 of 16 mice: median disagreement", np.nanmedian(mice[..., 0], axis=0), ".2f"),
        ("V1: 80th percentile", np.nanquantile(mice[..., 0], 0.8, axis=0), ".2f"),
        ("V1: median detail (µm)", np.nanmedian(mice[..., 1], axis=0), ".0f"),
        ("V1: mice on which it gave a result", np.isfinite(mice).all(axis=2).sum(axis=0), "d"),
        ("Neuropixels: disagreement", probe[:, 0], ".2f"),
        ("Neuropixels: detail (µm)", probe[:, 1], ".0f"),
    ]:
        yield case, *(format(figure, form).replace("nan", "failed") for figure in figures)


def contacts():
    """Yield how often each fault is found, when it is put on each inner contact of each mouse."""
    found = {}
    for number, (depths, values) in enumerate(real.v1_animals(DATA)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimate_csd(as_lfp(values, depths))
        found.setdefault("Healthy: no contact left out, and no warning", []).append(not caught)
        for channel in range(4, len(depths) - 8):
            for verdict, channels, spoilt in real.miswired(values, channel, number):
                reasons = check_contacts(as_lfp(spoilt, depths)).reasons
                found.setdefault(f"Found: {verdict}", []).append(bool(set(channels) & set(reasons)))
        order = np.random.default_rng(number).permutation(len(depths))
        proposed = check_contacts(as_lfp(values[:, order], depths)).suggested_order
        found.setdefault("Scrambled: told", []).append(proposed is not None)
        likeness = 0 if proposed is None else np.corrcoef(order[proposed], depths)[0, 1]
        found.setdefault(
            "Scrambled: the proposed order correlates over 0.95 with the true one or its mirror", []
        ).append(abs(likeness) > 0.95)
    for case, hits in found.items():
        yield case, f"{sum(hits)} of {len(hits)}"

"""Faults put into simulated and real recordings, and healthy ones that must pass."""

import warnings

import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

import neo_csd
from neo_csd import CSDWarning, estimate_csd, make_operator
from neo_csd.diagnostics import check_contacts
from neo_csd.io import read_rat_recording
from neo_csd.plotting import plot_contact_check
from tests import real
from tests.analysis.ongoing_signals import lazy
from tests.reference import (
    DEPTHS,
    as_lfp,
    blob_potentials,
    column_potentials,
    grid,
    laminar_experiment,
)

RAT = read_rat_recording().rescale("mV").magnitude
PLANE = grid(8, 8)


def over_a_plane():
    random = np.random.default_rng(0)
    contacts = np.pad(PLANE, ((0, 0), (0, 1)))
    blobs = [(1, [*random.uniform(0, 1.4, 2), 0.05], random.uniform(0.1, 0.3)) for _ in range(30)]
    values = random.normal(size=(400, 30)) @ [blob_potentials(contacts, [blob]) for blob in blobs]
    return values + random.normal(0, 0.01 * values.std(), values.shape)


@pytest.mark.parametrize(
    ("values", "contacts", "channel"),
    [
        (RAT, DEPTHS, 7),
        (laminar_experiment(0, 40, 0.01, 400)[1], DEPTHS, 9),
        (over_a_plane(), PLANE, 25),
    ],
    ids=["evoked", "ongoing", "plane"],
)
def test_each_fault_gets_its_verdict_and_no_other_contact_does(values, contacts, channel):
    assert check_contacts(as_lfp(values, contacts)).reasons == {}
    for verdict, channels, spoilt in real.miswired(values, channel, 0):
        check = check_contacts(as_lfp(spoilt, contacts))
        assert check.reasons == dict.fromkeys(channels, verdict)
        assert check.verdicts[channels[0]] == verdict
        assert check.partners.get(channel) == (channels[1] if len(channels) == 2 else None)


@given(seed=st.integers(0, 99), size=st.floats(1e-3, 1e3))
def test_verdicts_follow_the_channels_and_ignore_the_scale(seed, size):
    values, order = RAT * size, np.random.default_rng(seed).permutation(23)
    values[:, 5] *= -1
    check = check_contacts(as_lfp(values[:, order], DEPTHS[order]))
    assert check.reasons == {int(np.flatnonzero(order == 5)[0]): "inverted"}


def test_the_default_warns_of_a_swap_by_its_pair_and_auto_leaves_both_out():
    lfp = as_lfp(RAT[:, [*range(6), 10, 7, 8, 9, 6, *range(11, 23)]], DEPTHS)
    with pytest.warns(CSDWarning, match="swapped: channel 6 with 10") as caught:
        estimate_csd(lfp)
    assert caught[0].filename == __file__
    assert make_operator(lfp, bad_channels="auto").excluded == {6: "swapped", 10: "swapped"}
    check = check_contacts(lfp)
    assert [line.split()[::2] for line in repr(check).splitlines()[2:]] == [
        ["6", "swapped", "with"],
        ["10", "swapped", "with"],
    ]
    assert len(check.to_dataframe()) == 23
    assert [text.get_text() for text in plot_contact_check(check).texts] == ["6", "10"]


@pytest.mark.parametrize(
    "wiring",
    [np.random.default_rng(0).permutation(23), np.r_[0:23:2, 1:23:2][np.r_[0:23:2, 1:23:2]]],
)
def test_a_wrong_map_is_undone_by_the_order_proposed_and_never_unasked(wiring):
    values = laminar_experiment(1, 40, 0.01, 500)[1]
    lfp = as_lfp(values[:, wiring], DEPTHS)
    restored = wiring[check_contacts(lfp).suggested_order].tolist()
    assert restored in (list(range(23)), list(range(23))[::-1])
    with pytest.warns(CSDWarning, match="another order"):
        operator = make_operator(lfp, method="delta", bad_channels="auto")
    np.testing.assert_array_equal(operator.matrix, make_operator(lfp, method="delta").matrix)


def test_a_scrambled_plane_is_told():
    values = over_a_plane()[:, np.random.default_rng(0).permutation(64)]
    order = check_contacts(as_lfp(values, PLANE)).suggested_order
    roughness = [np.diff(each.reshape(-1, 8, 8)).var() for each in (values, values[:, order])]
    assert roughness[1] < roughness[0] / 4


@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
def test_a_contact_at_a_phase_reversal_is_quiet_and_not_dead(noise):
    dipole = column_potentials(lambda z: (z - 1.2) * np.exp(-((z - 1.2) ** 2) / 0.05))
    random = np.random.default_rng(0)
    values = np.outer(random.normal(size=500), dipole / dipole.max())
    values += random.normal(0, noise + 1e-9, values.shape)
    assert values[:, 11].std() < 0.2 * values[:, 10].std()
    assert check_contacts(as_lfp(values, DEPTHS)).reasons == {}


@pytest.mark.parametrize("shared", [0, 3])
def test_contacts_above_the_brain_are_outside(shared):
    values, depths = real_like_probe()
    random = np.random.default_rng(1)
    noise = 0.05 * random.normal(size=(len(values), 7))
    values[:, :7] = values.std() * (shared * random.normal(size=(len(values), 1)) + noise)
    check = check_contacts(lazy(as_lfp(values, depths)), depths * pq.mm)
    assert check.reasons == dict.fromkeys(range(7), "outside")
    assert float(check.surface) == pytest.approx(1e3 * depths[6:8].mean())


def real_like_probe():
    depths, random = 0.4 + 0.025 * np.arange(48), np.random.default_rng(0)
    centres = random.uniform(0.3, 1.8, (12, 1))
    patterns = column_potentials(lambda z: np.exp(-((z - centres) ** 2) / 0.03), depths)
    return random.normal(size=(600, 12)) @ patterns, depths


def test_a_reference_site_stays_in_the_signal_and_out_of_every_estimate():
    lfp = as_lfp(RAT, DEPTHS)
    lfp.array_annotations["is_reference"] = np.arange(23) == 9
    for method in ("standard", "auto"):
        assert make_operator(lfp, method=method).excluded == {9: "reference site"}
    assert check_contacts(lfp).verdicts[9] == "dead"


def test_unequal_hum_is_warned_of_until_it_is_removed():
    values = laminar_experiment(0, n_samples=3000, smoothness=5)[1]
    hum = np.outer(
        np.sin(2 * np.pi * 50 * np.arange(3000) / 1e3), np.random.default_rng(0).normal(1, 0.5, 23)
    )
    lfp = as_lfp(values + 0.2 * values.std() * hum, DEPTHS)
    with pytest.warns(CSDWarning, match="50 Hz hum"):
        estimate_csd(lfp)
    with warnings.catch_warnings():
        warnings.simplefilter("error", CSDWarning)
        estimate_csd(neo_csd.analysis.remove_mains(lfp))


def test_a_railed_contact_is_found():
    noisy = laminar_experiment(0)[1]
    rail = 3 * np.abs(noisy).max()
    noisy[500:900, 7] = rail
    assert make_operator(as_lfp(noisy, DEPTHS), bad_channels="auto").excluded == {7: "railed"}


@pytest.mark.parametrize("radius", [0.05, 0.25])
@pytest.mark.parametrize("strength", [1, 10])
def test_a_sharp_sink_is_no_bad_contact(radius, strength):
    _, noisy, _ = laminar_experiment(0)
    sink = column_potentials(
        lambda z: -np.exp(-((z - 1.2) ** 2) / (2 * 0.015**2)), panel=0.005, radius=radius
    )
    course = np.random.default_rng(1).normal(size=(len(noisy), 1))
    lfp = as_lfp(noisy + strength * noisy.std() * course * sink / np.abs(sink).max(), DEPTHS)
    assert make_operator(lfp, bad_channels="auto").excluded == {}


def test_the_rat_recording_has_no_bad_contact():
    assert make_operator(read_rat_recording(), bad_channels="auto").excluded == {}


def test_faults_in_real_recordings_are_found_and_healthy_ones_pass(public_data):
    found = {}
    for number, (depths, values) in enumerate(real.v1_animals(public_data)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CSDWarning)
            estimate_csd(as_lfp(values, depths))
        found.setdefault("healthy", []).append(not caught)
        for channel in range(4 + number % 3, len(depths) - 8, 3):
            for verdict, channels, spoilt in real.miswired(values, channel, number):
                reasons = check_contacts(as_lfp(spoilt, depths)).reasons
                found.setdefault(verdict, []).append(reasons.get(channels[0]) == verdict)
    assert {name: np.mean(hits) >= 0.85 for name, hits in found.items()} == dict.fromkeys(
        found, True
    )


def test_the_top_of_a_real_probe_is_outside(public_data):
    sites, values = real.ibl_probe(public_data)
    check = check_contacts(as_lfp(values, sites))
    assert set(check.verdicts[359:]) == {"outside"}
    assert (check.verdicts[40:350] != "good").sum() <= 12
    assert "outside: channel 358 to 383" in check.summary()
    assert float(check.surface) == pytest.approx(3590, abs=40)

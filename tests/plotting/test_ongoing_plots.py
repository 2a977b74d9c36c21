import numpy as np
import pytest
import quantities as pq
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from neo_csd.analysis.conduction.coherence import coherence_by_distance, rhythm_coherence
from neo_csd.analysis.conduction.volume_conduction import fit_volume_conduction
from neo_csd.analysis.rhythms.csd_mua import csd_mua_coherence
from neo_csd.analysis.rhythms.prestimulus import prestimulus_effect
from neo_csd.analysis.rhythms.spectra import laminar_power
from neo_csd.plotting import coherence, rhythms
from neo_csd.simulate.spheres import sphere_lfp
from tests.analysis.ongoing_signals import as_trials, signal, stimulated_trials


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_power_profile_is_sorted_with_depth_downward(ax):
    values = np.random.default_rng(0).normal(size=(5, 40, 3)) * [1, 10, 3]
    power = laminar_power(as_trials(values, depths=[300, 100, 200] * pq.um), 10 * pq.Hz)
    x, y = rhythms.plot_laminar_power(power, ax=ax).lines[0].get_data()
    assert_allclose(y, [0.1, 0.2, 0.3])
    assert_allclose(x, power.power.magnitude[0, [1, 2, 0]])
    assert ax.yaxis_inverted()
    assert ax.get_xlabel() == "power (µV²/Hz) at 10 Hz"


def test_a_map_averages_contacts_that_lie_side_by_side(ax):
    places = [[0, 0], [30, 0], [0, 200], [30, 200]] * pq.um
    mua = signal(np.tile([1, 3, np.nan, 7], (9000, 1)), depths=places)
    mesh = rhythms.plot_multiunit_activity(mua, ax=ax).collections[0]
    assert_allclose(np.reshape(mesh.get_array(), (2, -1)), np.tile([[2], [7]], 3000))


def test_many_contacts_make_a_map_of_coherence(ax):
    one, other = map(as_trials, np.random.default_rng(0).normal(size=(2, 10, 40, 9)))
    result = csd_mua_coherence(one, other)
    mesh = rhythms.plot_csd_mua_coherence(result, ax=ax).collections[0]
    assert_allclose(np.reshape(mesh.get_array(), (9, -1)), result.coherence.T)
    assert ax.yaxis_inverted()


def test_groups_are_scaled_to_a_maximum_of_one(ax):
    trials = stimulated_trials(np.random.default_rng(0), 40, 0.5)
    effect = prestimulus_effect(trials, 10 * pq.Hz, [100, 200] * pq.ms, n_permutations=9)
    assert_allclose(rhythms.plot_prestimulus_effect(effect, ax=ax).lines[0].get_xydata().max(0), 1)
    assert ax.get_legend().get_texts()[0].get_text().startswith("100 to 200 ms: r = ")


def test_a_second_curve_has_its_own_colour_and_labels_stay_text(ax):
    curve = coherence_by_distance(sphere_lfp(np.arange(9) * 0.3 * pq.mm, seed=0))
    coherence.plot_volume_conduction(fit_volume_conduction(curve), label=r"$\bad{$", ax=ax)
    coherence.plot_coherence(curve, label="second", ax=ax)
    assert ax.lines[0].get_color() != ax.lines[-1].get_color()
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize(("show", "expected"), [("phase", [30, -50]), ("amplitude", [0.5, 0.25])])
def test_phase_and_amplitude_are_seen_from_the_strongest_contact(ax, show, expected):
    lfp = sphere_lfp(
        [0, 1, 3] * pq.mm,
        rhythm_amplitude=[2, 4, 1] * pq.mV,
        rhythm_phase=[40, 10, -40] * pq.deg,
        seed=0,
    )
    coherence.plot_rhythm_coherence(rhythm_coherence(lfp), show=show, ax=ax)
    assert_allclose(ax.lines[0].get_xydata().T, [[1, 2], expected], rtol=0.02)

import numpy as np
import pytest
import quantities as pq
from scipy.signal import butter, sosfilt

import neo_csd
from neo_csd.analysis import event_average, find_layers
from neo_csd.simulate import evoked_trials

DEPTHS = np.arange(24) * 50.0


def ongoing(crossing, seed=0, sign=1):
    """Gamma that is stronger above a depth, and alpha-beta below it; for None, neither."""
    generator = np.random.default_rng(seed)
    below = 1 / (1 + np.exp(-sign * (DEPTHS - (crossing or 0)) / 120)) if crossing else 0.5
    values = 0.05 * generator.normal(size=(10_000, 24))
    for band, power in (((8, 22), below), ((60, 170), 1 - below)):
        filtered = sosfilt(
            butter(3, band, "band", fs=1000, output="sos"), generator.normal(size=(24, 10_000))
        )
        mixing = np.exp(-(((DEPTHS[:, None] - DEPTHS) / 200) ** 2))
        values += filtered.T @ (mixing / np.linalg.norm(mixing, axis=0)) * np.sqrt(power)
    return neo_csd.as_lfp(values, DEPTHS * pq.um, units="mV", sampling_rate=1 * pq.kHz)


@pytest.mark.parametrize("depth", [330, 610])
def test_the_earliest_sink_and_not_the_strongest(depth):
    trials = evoked_trials(40, input_layer=depth * pq.um, seed=depth)
    average = event_average(trials)
    for data in (trials, average, neo_csd.estimate_csd(average)):
        found = find_layers(data)
        assert found.interval[0] < depth * pq.um < found.interval[1]
        assert np.ptp(found.interval.magnitude) < 120
        assert (found.spectral.depth, found.agree) == (None, None)
    assert found.layers.values == ("superficial", "input", "deep")
    assert found.layers.boundaries.magnitude == pytest.approx([depth - 100, depth + 100], abs=25)


def test_a_probe_counted_from_its_tip_and_a_brief_artefact():
    sites = np.column_stack([0 * DEPTHS, 1150 - DEPTHS]) * pq.um
    trials = evoked_trials(30, seed=0)
    for trial in trials:
        trial[51, 18] -= 2 * pq.mV
    trials = [neo_csd.with_coordinates(t, sites, depth_direction="decreasing") for t in trials]
    found = find_layers(trials, method="delta")
    assert float(found.input_layer) == pytest.approx(700, abs=25)
    assert found.layers.values == ("deep", "input", "superficial")


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_no_layer(seed):
    for data in (evoked_trials(20, gain=0, seed=seed), ongoing(None, seed)):
        with pytest.warns(neo_csd.CSDWarning, match="No input layer was found"):
            found = find_layers(data, method="delta")
    with pytest.raises(ValueError, match="histology"):
        neo_csd.with_layers(data, found)


def test_the_motif_needs_no_stimulus_and_knows_which_way_is_up():
    found = find_layers(ongoing(600))
    assert found.evoked.depth is None
    assert float(found.input_layer) == pytest.approx(600, abs=40)
    assert found.interval[0] < 600 * pq.um < found.interval[1]
    with pytest.warns(neo_csd.CSDWarning, match="upside down"):
        assert find_layers(ongoing(600, sign=-1)).input_layer is None


def test_the_routes_agree_or_say_that_they_do_not():
    trials = evoked_trials(30, seed=0)
    assert find_layers(trials, ongoing=ongoing(480), method="delta").agree
    with pytest.warns(neo_csd.CSDWarning, match="disagrees"):
        found = find_layers(trials, ongoing=ongoing(780), method="delta")
    assert found.to_dataframe().depth_um.tolist() == pytest.approx([450, 780], abs=50)


@pytest.mark.filterwarnings("ignore::neo_csd.CSDWarning")
def test_odd_and_even_contacts_agree_in_real_mice(public_data):
    gaps = []
    for values in list(np.load(public_data / "real/allen_v1_flashes.npz").values())[:5]:
        depths = np.arange(values.shape[1]) * 40 * pq.um
        lfp = neo_csd.as_lfp(
            values, depths, units="uV", sampling_rate=1250 * pq.Hz, t_start=-1 * pq.s
        )
        odd, even = (find_layers(lfp[:, first::2]).input_layer for first in (0, 1))
        gaps.append(abs(float(odd - even)))
    assert sorted(gaps)[3] <= 80


def test_half_a_second_of_ongoing_activity_is_no_response(public_data):
    values = np.load(public_data / "real/ibl_neuropixels.npy")[:, ::4]
    depths = np.arange(96)[::-1] * 40 * pq.um
    lfp = neo_csd.as_lfp(values, depths, units="uV", sampling_rate=2.5 * pq.kHz)
    with pytest.warns(neo_csd.CSDWarning, match="does not begin quietly"):
        assert find_layers(lfp, method="delta").input_layer is None

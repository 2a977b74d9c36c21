"""Arrays, and the objects of the real SpikeInterface and MNE."""

import pickle

import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd import as_lfp, get_coordinates

DEPTHS = np.arange(8) * 50 * pq.um
COUNTS = np.random.default_rng(0).integers(-500, 500, (300, 8)).astype("int16")
RATE = {"sampling_rate": 1 * pq.kHz}


def test_an_array_with_a_gain_a_unit_or_trials():
    lfp = as_lfp(COUNTS, DEPTHS, units=0.25 * pq.uV, t_start=-20 * pq.ms, **RATE)
    assert np.array_equal(lfp.rescale("uV").magnitude, COUNTS / 4)
    assert (lfp.dtype, lfp.t_start) == (np.float32, -0.02 * pq.s)
    assert np.array_equal(get_coordinates(lfp)[:, 0], DEPTHS)
    assert as_lfp(COUNTS * pq.mV, **RATE).units == pq.mV
    values = COUNTS.reshape(3, 100, 8).astype(float)
    trials = as_lfp(values, units="µV", **RATE)
    assert np.array_equal([trial.magnitude for trial in trials], values)
    assert not np.shares_memory(trials[0], values)
    assert np.isnan(
        as_lfp(np.ma.masked_less(COUNTS, 0), units="uV", **RATE).magnitude[COUNTS < 0]
    ).all()


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (COUNTS, RATE, "neither its unit nor its rate"),
        (COUNTS, {"units": "uV", "sampling_rate": 1000}, "sampling_rate needs a unit"),
        (COUNTS, {"units": "mA", **RATE}, "units must be"),
        (COUNTS[0], {"units": "uV", **RATE}, r"\(time, channels\)"),
        (COUNTS.T, {"units": "uV", "coordinates": DEPTHS, **RATE}, "300 channels"),
        (COUNTS * pq.mV, {"units": "uV", **RATE}, "states its own units"),
        ("lfp.npy", {}, "read_lfp"),
    ],
)
def test_refusals(data, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_lfp(data, **keywords)


@pytest.fixture
def recording():
    core = pytest.importorskip("spikeinterface.core")
    from probeinterface import Probe

    recording = core.NumpyRecording([COUNTS], 1000.0, t_starts=[2.5])
    probe = Probe()
    sites = [(x, y) for x in (0, 250) for y in (0, 50, 100, 150)]
    probe.set_contacts(sites, shank_ids=list("aaaabbbb"))
    probe.set_device_channel_indices(np.arange(8)[::-1])
    return recording.set_probe(probe) or recording


def test_spikeinterface_is_lazy_scaled_and_placed(recording):
    recording.set_channel_gains(np.arange(1, 9) / 4)
    recording.set_channel_offsets(-3.0)
    recording.set_property("inter_sample_shift", np.arange(8) / 8)
    lfp = pickle.loads(pickle.dumps(as_lfp(recording)))
    assert lfp.array_annotations["sample_delay"][4] == 0.5 * pq.ms
    expected = COUNTS * np.arange(1, 9) / 4 - 3
    assert np.array_equal(lfp.load().rescale("uV").magnitude, expected)
    assert np.array_equal(lfp.read_samples(10, 20, [5, 1]), expected[10:20, [5, 1]])
    assert lfp.t_start == 2.5 * pq.s
    assert np.array_equal(*(neo_csd.estimate_csd(x, method="standard") for x in (recording, lfp)))
    shanks = neo_csd.split_shanks(lfp)
    assert np.array_equal(shanks["1"].load().magnitude, expected[:, :4])
    assert get_coordinates(shanks["1"]).magnitude.tolist() == [[250, y] for y in (150, 100, 50, 0)]
    assert shanks["1"].annotations["depth_direction"] == "decreasing"
    recording.set_channel_groups([7, 7, 7, 7, 9, 9, 9, 9])
    assert list(neo_csd.split_shanks(as_lfp(recording))) == ["7", "9"]


def test_spikeinterface_without_gains_needs_a_unit(recording):
    with pytest.raises(ValueError, match="no gains"):
        as_lfp(recording)
    assert np.array_equal(as_lfp(recording, units="mV").load().magnitude, COUNTS * 1000.0)


@pytest.fixture
def raw():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["trigger", *"abcdefgh"], 1000.0, ["stim"] + ["seeg"] * 8)
    values = np.vstack([np.zeros(300), COUNTS.T * 1e-6])
    return mne.io.RawArray(values, info, first_samp=500, verbose="error")


def test_mne_raw_in_memory_and_on_disk(raw, tmp_path):
    import mne

    places = {name: (0.01, 0.02, depth * 1e-4) for depth, name in enumerate("abcdefgh")}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    raw.info["bads"] = ["c"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    lazy = as_lfp(mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error"))
    for lfp in (as_lfp(raw), lazy.load()):
        np.testing.assert_allclose(lfp.rescale("uV").magnitude, COUNTS, rtol=1e-6)
        assert lfp.t_start == 0.5 * pq.s
        assert get_coordinates(lfp)[3].rescale("mm").magnitude == pytest.approx([10, 20, 0.3])
        assert np.flatnonzero(lfp.array_annotations["skipped"]).tolist() == [2]


def test_mne_epochs_and_evoked(raw):
    import mne

    events = [[500, 0, 1], [600, 0, 1], [700, 0, 2]]
    epochs = mne.Epochs(raw, events, {"dim": 1, "bright": 2}, -0.01, 0.02, None, verbose="error")
    trials = as_lfp(epochs, DEPTHS)
    assert len(epochs.events) == 3
    assert [trial.annotations["event_label"] for trial in trials] == ["dim", "bright"]
    np.testing.assert_allclose(trials[1].rescale("uV").magnitude, COUNTS[190:221])
    direct = neo_csd.estimate_csd(epochs, DEPTHS, method="delta")
    assert np.array_equal(direct, neo_csd.estimate_csd(trials, method="delta"))
    evoked = as_lfp(epochs.average())
    np.testing.assert_allclose(evoked.magnitude, (trials[0] + trials[1]).magnitude / 2)
    assert (evoked.t_start, evoked.annotations["n_trials"]) == (-0.01 * pq.s, 2)

import pickle

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, write_spikeglx

MICROVOLTS = 0.6e6 / 512 / np.array([250, 125] * 192)


def test_spikeglx_gives_the_lfp_band_without_sync_and_with_positions(tmp_path):
    values = counts(20, 385)
    spikes = write_spikeglx(tmp_path, "ap", values)
    for path in (write_spikeglx(tmp_path, "lf", values), tmp_path):
        lfp = read_lfp(path)
        assert_allclose(lfp.rescale("uV").magnitude, values[:, :384] * MICROVOLTS, rtol=1e-6)
    assert (lfp.t_start, lfp.annotations["depth_direction"]) == (2 * pq.s, "decreasing")
    assert_array_equal(get_coordinates(lfp).magnitude[:, 1], np.arange(384) // 2 * 20)
    with pytest.warns(UserWarning, match="spike band"):
        assert read_lfp(spikes).sampling_rate == 30 * pq.kHz


@pytest.mark.parametrize("band", ["lf", "ap"])
def test_spikeglx_subset_without_sync_has_each_channels_gain_and_position(tmp_path, band):
    values, saved = counts(20, 3), [5, 8, 101]
    path = write_spikeglx(tmp_path, band, values, saved=saved, sync=False)
    lfp = read_lfp(path, stream=f"imec0.{band}")
    gains = MICROVOLTS[saved] if band == "lf" else 0.6e6 / 512 / 500
    assert_allclose(lfp.magnitude, values * gains, rtol=1e-6)
    assert_array_equal(get_coordinates(lfp).magnitude[:, 1], [40, 80, 1000])


def test_a_spikeglx_file_names_its_segment(tmp_path):
    paths = [write_spikeglx(tmp_path, "lf", counts(20, 385), trigger=t) for t in (0, 1)]
    assert read_lfp(paths[1]).t_start == 4 * pq.s
    with pytest.raises(ValueError, match="2 segments"):
        read_lfp(tmp_path)


def test_spikeglx_digital_lines_are_events_on_the_clock_of_the_run(tmp_path):
    write_spikeglx(tmp_path, "lf", counts(20, 385))
    words = np.zeros((100, 2), "<i2")
    words[10:20, 1], words[50:, 1] = 1, 1 + (1 << 9)
    (tmp_path / "run_g0_t0.nidq.bin").write_bytes(words.tobytes())
    (tmp_path / "run_g0_t0.nidq.meta").write_text(
        "fileName=D:/run_g0_t0.nidq.bin\nfileSizeBytes=400\nfirstSample=2000\nnSavedChans=2\n"
        "niAiRangeMax=5\nniMAGain=1\nniMNGain=200\nniSampRate=1000\nniXDChans1=0:9\n"
        "snsMnMaXaDw=0,0,1,1\ntypeThis=nidq\n~snsChanMap=(0,0,32,1,1)(XA0;0:0)(XD0;1:1)\n"
    )
    events = read_events(tmp_path)
    assert list(events) == ["XD0", "XD9"]
    assert_allclose(events["XD0"].magnitude, [2.01, 2.05])
    assert_allclose(events["XD9"].magnitude, [2.05])
    assert read_lfp(tmp_path).name == "imec0.lf"
    write_spikeglx(tmp_path, "ap", counts(20, 385))
    names = ["imec0.ap", "imec0.lf", "nidq", "imec0.ap-SYNC", "imec0.lf-SYNC"]
    assert [read_lfp(tmp_path, stream=index).name for index in range(5)] == names
    word = read_lfp(tmp_path, stream="nidq", channel_ids=["nidq#XD0"])
    assert_allclose(word.rescale("V").magnitude, words[:, 1:] * (5 / 32768))


@pytest.mark.parametrize("cut", [1, 100, 770])
def test_truncated_spikeglx(tmp_path, cut):
    values = counts(20, 385)
    path = write_spikeglx(tmp_path, "lf", values)
    path.write_bytes(values.tobytes()[:-cut])
    with pytest.warns(UserWarning, match="truncated"):
        assert_allclose(read_lfp(path).magnitude, values[:19, :384] * MICROVOLTS, rtol=1e-6)


def change_meta(path, **changes):
    """Set entries of a header, or with None remove them; tildes are lost on the way."""
    meta = path.with_suffix(".meta")
    entries = dict(line.lstrip("~").split("=", 1) for line in meta.read_text().splitlines())
    lines = [f"{key}={value}\n" for key, value in (entries | changes).items() if value is not None]
    meta.write_text("".join(lines))
    return path


def renamed(path, stem):
    path.with_suffix(".meta").rename(path.with_name(f"{stem}.meta"))
    return path.rename(path.with_name(f"{stem}.bin"))


ONES = np.ones((20, 385), "<i2")
SECOND = {"acqApLfSy": "384,0,1", "imDatPrb_pn": None, "imAiRangeMax": 0.5}


@pytest.mark.parametrize(
    ("changes", "microvolts"),
    [
        ({"imroTbl": "(1110,2,0,500,125,1)" + "(0 0 0)" * 24, "imDatPrb_pn": "NP1110"}, 9.375),
        ({**SECOND, "imDatPrb_type": 24, "imMaxInt": 8192}, 0.5e6 / 8192 / 80),
        ({**SECOND, "imDatPrb_type": 21, "acqApLfSy": "384,384,1"}, 0.5e6 / 8192 / 80),
        ({**SECOND, "imDatPrb_type": 2013, "imAiRangeMax": 0.62}, 0.62e6 / 2048 / 100),
        ({**SECOND, "imDatPrb_type": 2013, "imChan0apGain": 50, "imMaxInt": 512}, 1e4 / 512),
    ],
)
def test_the_lfp_gain_of_each_model(tmp_path, changes, microvolts):
    path = change_meta(write_spikeglx(tmp_path, "lf", ONES), **changes)
    assert_allclose(
        read_lfp(path, geometry=np.arange(384) * pq.um).magnitude, microvolts, rtol=1e-6
    )


def test_each_run_in_a_folder_keeps_its_own_gain(tmp_path):
    other = renamed(write_spikeglx(tmp_path, "lf", ONES), "other_g0_t0.imec0.lf")
    change_meta(other, imAiRangeMax=1.2)
    path = write_spikeglx(tmp_path, "lf", ONES)
    assert_allclose(read_lfp(path).magnitude[0], MICROVOLTS)
    assert_allclose(read_lfp(other).magnitude[0], 2 * MICROVOLTS)
    with pytest.raises(ValueError, match=r"imec0.lf@other .* imec0.lf@run"):
        read_lfp(tmp_path)
    assert_allclose(read_lfp(tmp_path, stream="imec0.lf@other").magnitude[0], 2 * MICROVOLTS)


@pytest.mark.parametrize(
    ("band", "changes", "delays", "references"),
    [
        ("lf", {}, np.arange(384) // 2 % 12 / 12 / 2500, [191]),
        ("ap", {}, np.arange(384) // 2 % 12 / 13 / 30000, [191]),
        ("lf", {**SECOND, "imDatPrb_type": 21}, np.arange(384) % 32 // 2 / 16 / 30000, [127]),
        (
            "lf",
            {
                "imDatPrb_pn": "NP1100",
                "muxTbl": "(192,2)"
                + "".join(f"({' '.join(map(str, range(t, 384, 2)))})" for t in (1, 0)),
            },
            (1 - np.arange(384) % 2) / 2 / 2500,
            [],
        ),
    ],
)
def test_when_channels_are_sampled_and_which_are_references(
    tmp_path, band, changes, delays, references
):
    path = change_meta(write_spikeglx(tmp_path, band, ONES), **changes)
    found = read_lfp(path, stream=0, geometry=np.arange(384) * pq.um).array_annotations
    assert_allclose(found["sample_delay"].rescale("s").magnitude, delays)
    assert np.flatnonzero(found["is_reference"]).tolist() == references


@pytest.mark.parametrize("option", ["", "-no_tshift"])
def test_catgt_output_is_aligned_unless_told_not_to(tmp_path, option):
    path = renamed(write_spikeglx(tmp_path, "lf", ONES), "run_g0_tcat.imec0.lf")
    times = {
        "fileCreateTime": "2023-03-22T10:24:02",
        "fileCreateTime_original": "2022-12-21T14:47:15",
    }
    lfp = read_lfp(change_meta(path, catGTCmdline0=f"<CatGT -g=0 -lf {option}>", **times))
    assert_allclose(lfp.magnitude[0], MICROVOLTS)
    assert ("sample_delay" in lfp.array_annotations) == bool(option)
    assert lfp.annotations["session_start_time"] == "2022-12-21T14:47:15"


def test_four_shanks_keep_their_names_and_the_direction_of_depth(tmp_path):
    sites = [(c // 96, 27 + 32 * (c % 2), 15 * (c % 96 // 2), int(c != 5)) for c in range(384)]
    entries = "(NP2014,4,250,70)" + "".join("({}:{}:{}:{})".format(*site) for site in sites)
    path = write_spikeglx(tmp_path, "lf", ONES)
    lfp = read_lfp(change_meta(path, **SECOND, imDatPrb_type=2013, snsGeomMap=entries))
    assert lfp.annotations["depth_direction"] == "decreasing"
    assert lfp.array_annotations["shank"][[0, 96, 383]].tolist() == ["0", "1", "3"]
    assert_array_equal(get_coordinates(lfp).magnitude[[0, 383]], [[0, 0], [782, 705]])
    assert np.flatnonzero(lfp.array_annotations["is_reference"]).tolist() == [5]

    path.write_bytes(ONES[:, :97].tobytes())
    one = read_lfp(
        change_meta(path, nSavedChans=97, snsSaveChanSubset="480:575,768", fileSizeBytes=None)
    )
    assert set(one.array_annotations["shank"]) == {"1"}
    assert_array_equal(get_coordinates(one), get_coordinates(lfp)[96:192])


def test_compressed_files_with_the_names_that_ibl_gives(tmp_path):
    mtscomp = pytest.importorskip("mtscomp")
    values = counts(70, 385)
    path = write_spikeglx(tmp_path, "lf", values)
    data, index, meta = (
        tmp_path / f"{path.stem}.{digit * 8}-0000-0000-0000-{digit * 12}.{suffix}"
        for digit, suffix in [("a", "cbin"), ("b", "ch"), ("c", "meta")]
    )
    layout = {"sample_rate": 20, "n_channels": 385, "dtype": np.int16, "n_threads": 1}
    mtscomp.compress(path, data, index, quiet=True, check_after_compress=False, **layout)
    path.with_suffix(".meta").rename(meta)
    path.unlink()
    for given in (data, tmp_path):
        lazy = pickle.loads(pickle.dumps(read_lfp(given, lazy=True)))
        assert_allclose(lazy.read_samples(19, 60), values[19:60, :384] * MICROVOLTS, rtol=1e-6)

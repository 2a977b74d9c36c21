import pickle

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import get_coordinates, with_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.adapters.provenance.replay import replay
from neo_csd.adapters.wave.annotations import wave_fit
from neo_csd.adapters.wave.estimate import estimate_wave_csd, wave_profile
from neo_csd.analysis.preprocessing.filters import band_pass
from neo_csd.analysis.wave.mapping import map_to_wave_profile
from neo_csd.io.results.files import read_csd, write_csd
from tests.papers import wave_reference as reference

DEPTHS = reference.DEPTHS * pq.mm
WAVE = {"length": 3 * pq.mm, "velocity": 4 * pq.mm / pq.min}
KNOWN = {**WAVE, "half_width": 3.5 * pq.mm, "n_nodes": (20, 12)}


def recording(coordinates=DEPTHS, **placing):
    values = 1e3 * reference.noisy(reference.lfp(), 0.002)
    lfp = neo.AnalogSignal(
        values.astype("float32"), "uV", sampling_rate=1 * pq.Hz, t_start=5000 * pq.ms, rat="a"
    )
    return with_coordinates(lfp, coordinates, **placing)


def error(csd, origin=5.0):
    x = 6 - (csd.times.rescale(pq.s).magnitude - origin) * reference.VELOCITY
    truth = reference.two_gaussians(x[:, None], np.abs(get_coordinates(csd).magnitude[:, -1]))
    return np.linalg.norm(csd.magnitude - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module", params=[3.5 * pq.mm, None], ids=["given", "searched"])
def csd(request):
    options = {
        **KNOWN,
        "half_width": request.param,
        "n_nodes": (16, 12),
        "resolution": 0.25 * pq.mm,
    }
    return estimate_wave_csd(recording(), **options, bad_channels=[3])


def test_the_result_is_a_csd_like_any_other(csd):
    assert error(csd) < 0.12
    assert (csd.dtype, csd.dimensionality.string) == ("float32", "uA/mm**3")
    assert (csd.annotations["rat"], csd.annotations["csd_method"]) == ("a", "wave")
    assert csd.annotations["wave_velocity"] == 4 * pq.mm / pq.min
    assert float(csd.annotations["wave_half_width"]) == pytest.approx(3.5, rel=0.05)
    record = get_provenance(csd)
    assert record["excluded_channels"] == [3]
    origins = [record["parameters"][name]["origin"] for name in ("length", "prior", "passage_time")]
    assert origins == ["given", "default", "chosen"]


def test_the_signal_and_the_profile_agree_through_equation_14(csd):
    place = {"passage_time": csd.annotations["wave_passage_time"]}
    x, z, mapped = map_to_wave_profile(csd, **WAVE, **place)
    np.testing.assert_allclose(
        mapped.magnitude, wave_profile(csd, x=x, z=z)[2].magnitude, atol=0.02
    )


def through_nixio(csd, path):
    block = neo.Block()
    block.segments.append(neo.Segment())
    block.segments[0].analogsignals.append(pickle.loads(pickle.dumps(csd)))
    with neo.NixIO(str(path), "ow") as file:
        file.write_block(block)
    with neo.NixIO(str(path), "ro") as file:
        return file.read_block().segments[0].analogsignals[0]


@pytest.mark.parametrize("suffix", [".nix", ".nwb", ".zarr", "plain"])
def test_the_whole_fit_survives_a_file(csd, suffix, tmp_path):
    if suffix == "plain":
        back = through_nixio(csd, tmp_path / "wave.nix")
    else:
        write_csd(csd, tmp_path / f"wave{suffix}")
        back = read_csd(tmp_path / f"wave{suffix}", lazy=suffix == ".zarr")
    found = vars(wave_fit(back))
    for name, value in vars(wave_fit(csd)).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(np.asarray(found[name]), np.asarray(value), err_msg=name)
            assert getattr(found[name], "units", None) == getattr(value, "units", None)
    residuals = back.annotations["wave_residuals"]
    np.testing.assert_array_equal(residuals.magnitude, wave_fit(csd).residuals.magnitude)


def test_replay(csd):
    again = replay(csd, recording())
    assert again.t_start == csd.t_start
    np.testing.assert_allclose(again.magnitude, csd.magnitude, atol=1e-5)


def test_a_probe_whose_y_falls_with_depth_and_its_replay():
    positions = np.column_stack([np.full(16, 0.02), -DEPTHS.magnitude]) * pq.mm
    lfp = recording(positions, depth_direction="decreasing")
    csd = estimate_wave_csd(lfp, **KNOWN, conductivity=[0.3, 0.3, 0.3] * pq.S / pq.m)
    assert error(csd) < 0.1
    assert wave_profile(csd)[1].magnitude[[0, -1]].tolist() == [-1.7, 0]
    np.testing.assert_allclose(replay(csd, lfp).magnitude, csd.magnitude, atol=1e-5)


def test_a_long_lazy_recording_is_read_in_parts_and_only_where_needed():
    reads = []

    def source(start, stop, channels):
        reads.append((start, stop))
        times = np.arange(start, stop) / 200
        return reference.lfp(np.clip(times - 900, -300, 400))[:, channels]

    template = neo.AnalogSignal(np.empty((0, 16)), "mV", sampling_rate=200 * pq.Hz)
    lfp = LazySignal(source, 1800 * 200, template)
    csd = estimate_wave_csd(lfp, DEPTHS, **KNOWN, passage_time=967.5 * pq.s)
    assert error(csd, 900) < 0.05
    assert sum(stop - start for start, stop in reads) < 0.4 * lfp.shape[0]
    assert error(estimate_wave_csd(lfp, DEPTHS, **KNOWN), 900) < 0.05
    assert max(stop - start for start, stop in reads) < 0.4 * lfp.shape[0]


def test_an_empty_channel_is_left_out_and_the_input_is_kept():
    lfp = recording()
    lfp.magnitude[:, 7] = np.nan
    before = lfp.magnitude.copy()
    with pytest.warns(UserWarning, match=r"\[7\] are all NaN"):
        assert error(estimate_wave_csd(lfp, **KNOWN)) < 0.1
    np.testing.assert_array_equal(lfp.magnitude, before)


def test_an_unstated_high_pass_is_noticed():
    lfp = band_pass(recording(), [0.03, 0.4] * pq.Hz)
    with pytest.warns(UserWarning, match="high-passed at 0.03 Hz"):
        estimate_wave_csd(lfp, **KNOWN, distance=6 * pq.mm)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="Did you mean 'half_width'"):
        estimate_wave_csd(recording(), **WAVE, halfwidth=1 * pq.mm)
    with pytest.raises(ValueError, match="holds no fitted wave"):
        wave_profile(recording())

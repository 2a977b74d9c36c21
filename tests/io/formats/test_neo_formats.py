import json
import pickle

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates, with_coordinates
from neo_csd.io.formats import neo_raw
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, write_intan, write_open_ephys, write_spikeglx

pytest.importorskip("neo", minversion="0.14")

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


@pytest.mark.parametrize("cut", [1, 100, 770])
def test_truncated_spikeglx(tmp_path, cut):
    values = counts(20, 385)
    path = write_spikeglx(tmp_path, "lf", values)
    path.write_bytes(values.tobytes()[:-cut])
    with pytest.warns(UserWarning, match="truncated"):
        assert_allclose(read_lfp(path).magnitude, values[:19, :384] * MICROVOLTS, rtol=1e-6)


def test_open_ephys_without_auxiliary_channels(tmp_path):
    values, names = counts(50, 4), ["CH1", "CH2", "AUX1", "ADC1"]
    write_open_ephys(tmp_path, values, names)
    path = write_open_ephys(tmp_path, values[::-1], names, recording=2, first_sample=9000)
    assert_allclose(read_lfp(tmp_path, segment=0).magnitude, values[:, :2] * 0.195, rtol=1e-6)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(UserWarning, match="truncated"):
        lfp = read_lfp(path)
    assert lfp.t_start == 9 * pq.s
    assert_allclose(lfp.magnitude, values[:0:-1, :2] * 0.195, rtol=1e-6)


def test_open_ephys_signals_and_events_share_the_synchronised_clock(tmp_path):
    values = np.zeros((5000, 2), "<i2")
    values[4000] = 100
    stream = write_open_ephys(tmp_path, values, ["CH1", "CH2"]).parent
    seconds = 271 + np.arange(5000) / 1000.5
    np.save(stream / "timestamps.npy", seconds)
    home = stream.parents[1]
    lines = home / "events" / "NI-DAQmx-102.PXIe" / "TTL"
    lines.mkdir(parents=True)
    arrays = {"timestamps": seconds[[4000, 4100]], "sample_numbers": [7, 9], "states": [1, -1]}
    for name, array in arrays.items():
        np.save(lines / f"{name}.npy", array)
    structure = json.loads((home / "structure.oebin").read_text())
    structure["events"] = [
        {"folder_name": "NI-DAQmx-102.PXIe/TTL/", "channel_name": "TTL", "sample_rate": 30000}
    ]
    (home / "structure.oebin").write_text(json.dumps(structure))
    onset = read_events(tmp_path)["TTL"].times[0]
    assert_allclose(read_lfp(tmp_path, t_start=onset).magnitude[0], 19.5, rtol=1e-6)

    np.save(stream / "timestamps.npy", np.full(5000, -1.0))
    with pytest.warns(UserWarning, match="events may not line up"):
        assert read_lfp(tmp_path).t_start == 3 * pq.s


def test_open_ephys_reports_lost_samples(tmp_path):
    path = write_open_ephys(tmp_path, counts(4, 1), ["CH1"])
    np.save(path.with_name("sample_numbers.npy"), [0, 1, 12, 13])
    with pytest.warns(UserWarning, match="lost 10 samples"):
        read_lfp(path)


def test_public_open_ephys_recording(public_data):
    folder = public_data / "openephys"
    path = next(folder.rglob("continuous.dat"))
    microvolts = np.fromfile(path, "<i2").reshape(2000, 384) * 0.195
    for given in (folder, path, path.parent, path.parents[2] / "structure.oebin"):
        lfp = read_lfp(given)
        assert_allclose(lfp.rescale("uV").magnitude, microvolts, rtol=1e-6)
        assert_array_equal(get_coordinates(lfp).magnitude[:3], [[0, 0], [32, 3840], [0, 20]])


def test_intan_is_read_by_a_process_that_never_opened_it(tmp_path):
    values = counts(240, 3).view("<u2")
    sent = pickle.dumps(read_lfp(write_intan(tmp_path / "a.rhd", values), lazy=True))
    neo_raw._open.cache_clear()
    assert pickle.loads(sent).t_start == 2 * pq.s
    part = pickle.loads(sent).read_samples(50, 130, [2, 0])
    assert_allclose(part, (values[50:130, [2, 0]] - 32768.0) * 0.195, rtol=1e-6, atol=1e-6)


def test_truncated_and_discontinuous_intan(tmp_path):
    values = counts(240, 3).view("<u2")
    path = write_intan(tmp_path / "a.rhd", values)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.warns(UserWarning, match="truncated"):
        assert_allclose(read_lfp(path).magnitude, (values[:180] - 32768.0) * 0.195, atol=1e-3)
    with pytest.raises(OSError, match="not continuous"):
        read_lfp(write_intan(tmp_path / "b.rhd", values, skip=5))


@pytest.mark.parametrize(("suffix", "rate"), [(".dat", 20000), (".lfp", 1250), (".eeg", 1250)])
def test_neuroscope_field_potentials_have_their_own_rate(tmp_path, suffix, rate):
    (tmp_path / "a.xml").write_text(
        "<parameters><acquisitionSystem><nBits>16</nBits><nChannels>3</nChannels>"
        "<samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification></acquisitionSystem>"
        "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials>"
        "<anatomicalDescription><channelGroups/></anatomicalDescription></parameters>"
    )
    values = counts(10, 3)
    (tmp_path / f"a{suffix}").write_bytes(values.tobytes())
    lfp = read_lfp(tmp_path / f"a{suffix}")
    assert lfp.sampling_rate == rate * pq.Hz
    assert_allclose(lfp.rescale("mV").magnitude, values * (20 / 65536), rtol=1e-6)


def test_a_paused_neuralynx_folder(tmp_path):
    values = counts(4 * 512, 2)
    layout = [("us", "<u8"), ("fields", "<u4", 3), ("samples", "<i2", 512)]
    for channel in range(2):
        header = (
            "######## Neuralynx Data File Header\n-FileType NCS\n-FileVersion 3.4\n"
            "-TimeCreated 2020/01/01 10:00:00\n-TimeClosed 2020/01/01 10:01:00\n"
            '-ApplicationName Cheetah "6.3.2"\n-AcquisitionSystem AcqSystem1 DigitalLynxSX\n'
            f"-AcqEntName CSC{channel + 1}\n-ADChannel {channel}\n-SamplingFrequency 1000\n"
            "-ADBitVolts 0.0000005\n-InputRange 16384\n-InputInverted True\n"
        )
        records = np.zeros(4, layout)
        records["us"] = [0, 512_000, 5_000_000, 5_512_000]
        records["fields"] = channel, 1000, 512
        records["samples"] = values[:, channel].reshape(4, 512)
        content = header.encode().ljust(16384, b"\0") + records.tobytes()
        (tmp_path / f"CSC{channel + 1}.ncs").write_bytes(content)
    lfp = read_lfp(tmp_path, segment=1)
    assert lfp.t_start == 5 * pq.s
    assert_allclose(lfp.rescale("uV").magnitude, values[1024:] * -0.5, rtol=1e-6)


@pytest.mark.parametrize("suffix", [".nix", ".mat"])
def test_files_of_neo_objects(tmp_path, suffix):
    values = counts(40, 3).astype(float)
    block = neo.Block()
    for index in range(2):
        segment = neo.Segment()
        lfp = neo.AnalogSignal(
            values + index, "mV", sampling_rate=2 * pq.kHz, t_start=250 * pq.ms, name="probe"
        )
        speed = neo.AnalogSignal(values[:, :1], "m/s", sampling_rate=1 * pq.Hz, name="speed")
        segment.analogsignals.extend([with_coordinates(lfp, [0, 1, 3] * pq.mm), speed])
        segment.events.append(neo.Event([260 + index] * pq.ms, np.array(["on"]), name="flash"))
        block.segments.append(segment)
    path = tmp_path / f"a{suffix}"
    if suffix == ".nix":
        with neo.NixIO(str(path), "ow") as io:
            io.write_block(block)
    else:
        neo.NeoMatlabIO(str(path)).write_block(block)
    lfp = pickle.loads(pickle.dumps(read_lfp(path, segment=1, channels=[2, 0], lazy=True))).load()
    assert_array_equal(lfp.rescale("mV").magnitude, values[:, [2, 0]] + 1)
    assert (float(lfp.t_start), float(lfp.sampling_rate)) == pytest.approx((0.25, 2000))
    assert_allclose(read_events(path)["flash@segment1"].magnitude, [0.261])
    if suffix == ".nix":
        assert_array_equal(get_coordinates(lfp).rescale("mm").magnitude, [[3], [0]])

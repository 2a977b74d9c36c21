import argparse

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.cli.options.inputs import add_input_options, open_input
from neo_csd.io.reading.events import read_events
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts

VALUES = counts(10, 5) // 16


def write(folder, shanks=(), *, suffix=".lfp", bits=16):
    groups = "".join(
        "<group>"
        + "".join(f'<channel skip="{int(c == 3)}">{c}</channel>' for c in shank)
        + "</group>"
        for shank in shanks
    )
    (folder / "a.xml").write_text(
        f"<parameters><acquisitionSystem><nBits>{bits}</nBits><nChannels>5</nChannels>"
        "<samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification><offset>7</offset></acquisitionSystem>"
        "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials>"
        f"<anatomicalDescription><channelGroups>{groups}</channelGroups></anatomicalDescription>"
        "</parameters>"
    )
    (folder / f"a{suffix}").write_bytes(VALUES.tobytes())
    return folder / f"a{suffix}"


@pytest.mark.parametrize(("suffix", "rate"), [(".dat", 20000), (".lfp", 1250), (".eeg", 1250)])
@pytest.mark.parametrize("bits", [12, 16])
def test_rate_and_gain(tmp_path, suffix, rate, bits):
    for path in (write(tmp_path, suffix=suffix, bits=bits), tmp_path / "a.xml", tmp_path):
        lfp = read_lfp(path)
        assert lfp.sampling_rate == rate * pq.Hz
        assert_allclose(lfp.rescale("mV").magnitude, (VALUES - 7) * (20 / 2**bits), rtol=1e-6)


def test_the_anatomical_groups_give_shank_place_and_skipped_channels(tmp_path):
    found = read_lfp(write(tmp_path, [[2, 0], [3, 1]])).array_annotations
    assert found["shank"].tolist() == ["0", "1", "0", "1", ""]
    assert found["position_on_shank"].tolist() == [1, 1, 0, 0, -1]
    assert np.flatnonzero(found["skipped"]).tolist() == [3, 4]


def test_pitch_follows_the_order_on_the_shank(tmp_path):
    parser = argparse.ArgumentParser()
    add_input_options(parser)

    def depths(shanks, *more):
        arguments = parser.parse_args([str(write(tmp_path, shanks)), "--pitch", "50um", *more])
        return get_coordinates(open_input(arguments)).rescale("um").magnitude[:, 0].tolist()

    assert depths([[2, 0, 3, 1]]) == [50, 150, 0, 100]
    assert depths([[4, 2, 0], [3, 1]], "--channels", "0,4") == [100, 0]
    with pytest.raises(ValueError, match=r"lie on 2 .* --per-shank"):
        depths([[2, 0], [3, 1]])


def test_event_files(tmp_path):
    (tmp_path / "a.stm.evt").write_text("1500.5\tlight on\n200 tone\n")
    event = read_events(write(tmp_path))["stm"]
    assert_allclose(event.magnitude, [0.2, 1.5005])
    assert event.labels.tolist() == ["tone", "light on"]


def test_the_header_stands_for_the_wideband_file_and_the_folder_for_the_lfp(tmp_path):
    for suffix in (".dat", ".lfp"):
        write(tmp_path, [[1, 0, 9]], suffix=suffix)
    assert read_lfp(tmp_path / "a.xml", stream="Signals").sampling_rate == 20 * pq.kHz
    assert read_lfp(tmp_path).sampling_rate == 1250 * pq.Hz

"""The CSD among Elephant's other tools, and with Elephant imported in any order."""

import subprocess
import sys

import neo
import numpy as np
import pytest
import quantities as pq
from elephant.signal_processing import hilbert
from elephant.spectral import welch_coherence, welch_psd
from elephant.sta import spike_triggered_average

import neo_csd
from tests.reference import DEPTHS, column_potentials, error, smooth_dipole

TIMES = np.arange(2000) / 1000
RHYTHM = np.cos(2 * np.pi * 8 * TIMES)
AMPLITUDES = (1.0, 2.0, 3.0)


def write_recording(path):
    """Three trials of an 8 Hz dipole, with a spike at each peak of its source."""
    random, block = np.random.default_rng(0), neo.Block()
    for amplitude in AMPLITUDES:
        values = amplitude * np.outer(RHYTHM, column_potentials(smooth_dipole))
        values += 1e-4 * random.normal(size=values.shape)
        lfp = neo.AnalogSignal(values, units="mV", sampling_rate=1 * pq.kHz, name="LFP")
        lfp.array_annotate(depth=DEPTHS * pq.mm)
        segment = neo.Segment()
        segment.analogsignals.append(lfp)
        segment.spiketrains.append(neo.SpikeTrain(np.arange(1, 15) / 8 * pq.s, t_stop=2 * pq.s))
        block.segments.append(segment)
    with neo.NixIO(str(path), "ow") as io:
        io.write_block(block)


def read_block(path):
    with neo.NixIO(str(path), "ro") as io:
        return io.read_block()


def test_from_a_file_through_elephant_and_back(tmp_path):
    trials = pytest.importorskip("elephant.trials")
    write_recording(tmp_path / "recording.nix")
    block = read_block(tmp_path / "recording.nix")
    csds = neo_csd.estimate_csd(
        trials.TrialsFromBlock(block), diameter=0.5 * pq.mm, points=DEPTHS * pq.mm
    )
    truth, source, sink = smooth_dipole(DEPTHS), 5, 12

    for csd, segment, amplitude in zip(csds, block.segments, AMPLITUDES, strict=True):
        assert error(csd.magnitude, amplitude * np.outer(RHYTHM, truth)) < 1e-3
        frequencies, density = welch_psd(csd, frequency_resolution=1 * pq.Hz)
        assert frequencies[density[sink].argmax()] == 8 * pq.Hz
        power = (density.sum(axis=1) * pq.Hz).rescale(csd.units**2).magnitude
        assert error(power, (amplitude * truth) ** 2 / 2) < 1e-3

        _, coherence, lag = welch_coherence(
            csd[:, source], csd[:, sink], frequency_resolution=2 * pq.Hz
        )
        assert coherence[4, 0] > 0.999
        assert abs(float(lag[4, 0])) == pytest.approx(np.pi, abs=0.01)

        envelope = np.abs(hilbert(csd, padding=None).magnitude).mean(axis=0)
        assert error(envelope, amplitude * np.abs(truth)) < 1e-3

        window = (-20 * pq.ms, 20 * pq.ms)
        average = spike_triggered_average(csd, segment.spiketrains[0], window)
        assert average.units == csd.units
        assert error(average.magnitude[20], amplitude * truth) < 1e-3
        segment.analogsignals.append(csd)

    with neo.NixIO(str(tmp_path / "analysed.nix"), "ow") as io:
        io.write_block(block)
    for segment, csd in zip(read_block(tmp_path / "analysed.nix").segments, csds, strict=True):
        lfp, stored = segment.analogsignals
        assert (lfp.units, stored.units) == (pq.mV, csd.units)
        np.testing.assert_array_equal(stored.magnitude, csd.magnitude)
        np.testing.assert_array_equal(neo_csd.get_coordinates(stored), DEPTHS[:, None] * pq.mm)
        assert neo_csd.get_provenance(stored) == neo_csd.get_provenance(csd)


SCRIPT = """
import hashlib, sys
import quantities as pq

def results():
    import neo_csd
    from neo_csd import compat
    lfp = neo_csd.io.read_rat_recording()
    digest = hashlib.sha256()
    for csd in (
        neo_csd.estimate_csd(lfp, conductivity=3 * pq.mS / pq.cm),
        neo_csd.estimate_csd(lfp, method="step"),
        compat.estimate_csd(lfp, method="StepiCSD", diam=0.5 * pq.mm),
        compat.estimate_csd(lfp, method="KCSD1D", sigma=0.3 * pq.S / pq.m),
    ):
        digest.update(csd.magnitude.tobytes())
        digest.update(repr((csd.dimensionality, neo_csd.get_provenance(csd))).encode())
    print("elephant" in sys.modules, digest.hexdigest())

if sys.argv[1] == "after":
    results()
import elephant.current_source_density
results()
"""


def test_results_do_not_depend_on_when_elephant_is_imported():
    def run(when):
        command = [sys.executable, "-c", SCRIPT, when]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return [line.split() for line in output.splitlines()]

    is_imported, digests = zip(*run("after"), *run("before"), strict=True)
    assert is_imported == ("False", "True", "True")
    assert len(set(digests)) == 1

"""An Elephant script with one import changed, then Elephant's tools on a native CSD.

The left panel is the rat recording that Elephant installs. The others are simulated: three
trials of an 8 Hz dipole, with spikes that prefer the trough at its upper pole.
"""

import matplotlib.pyplot as plt
import neo
import numpy as np
import quantities as pq
from elephant.spectral import welch_psd
from elephant.sta import spike_triggered_average
from elephant.trials import TrialsFromBlock

import neo_csd
from neo_csd.compat import estimate_csd  # was: from elephant.current_source_density import ...
from neo_csd.simulate import laminar_lfp

DEPTHS = np.arange(1, 24) * 0.1 * pq.mm
TIMES = np.arange(4000) / 1000

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")

rat = neo_csd.io.read_rat_recording()
csd = estimate_csd(rat, DEPTHS[:, None], method="SplineiCSD", diam=0.5 * pq.mm)
values = csd.rescale("uA/mm**3").magnitude
limit = np.abs(values).max()
print(f"Rat cortex: deepest sink {values.min():.1f} µA/mm³")
times, depths = csd.times.rescale("ms").magnitude, csd.annotations["x_coords"].magnitude[:, 0]
mesh = left.pcolormesh(times, depths, values.T, cmap="RdBu", vmin=-limit, vmax=limit)
figure.colorbar(mesh, label="CSD (µA/mm³)")
left.set(title="Rat cortex, SplineiCSD", xlabel="Time (ms)", ylabel="Depth (mm)", ylim=(2.3, 0.1))


def dipole(depths):
    distance = (depths.rescale("mm").magnitude - np.array([[0.7], [1.4]])) / 0.2
    return [5, -5] @ np.exp(-(distance**2) / 2) * pq.uA / pq.mm**3


block, random = neo.Block(), np.random.default_rng(0)
for trial in range(3):
    rhythm = np.cos(2 * np.pi * (8 * TIMES + random.random()))
    spikes = TIMES[random.random(len(TIMES)) < 0.01 * (1 - rhythm)]
    segment = neo.Segment()
    segment.analogsignals.append(
        laminar_lfp(dipole, DEPTHS, time_courses=rhythm[:, None], noise=10 * pq.uV, seed=trial)
    )
    segment.spiketrains.append(neo.SpikeTrain(spikes * pq.s, t_stop=4 * pq.s))
    block.segments.append(segment)

csds = neo_csd.estimate_csd(TrialsFromBlock(block), points=DEPTHS, diameter=0.5 * pq.mm)
for number, csd in enumerate(csds, start=1):
    frequencies, density = welch_psd(csd[:, 6], len_segment=1000)
    middle.semilogy(frequencies.magnitude[:41], density.magnitude[0, :41], label=f"trial {number}")
    print(f"Trial {number}: the spectrum peaks at {float(frequencies[density[0].argmax()]):g} Hz")
middle.set(
    title="Simulated, spectrum at 0.7 mm",
    xlabel="Frequency (Hz)",
    ylabel="Power ((µA/mm³)²/Hz)",
)
middle.legend()

window = (-100 * pq.ms, 100 * pq.ms)
average = spike_triggered_average(csds[0], block.segments[0].spiketrains[0], window)
neo_csd.plot_csd(neo_csd.with_coordinates(average, DEPTHS), ax=right)
right.set_title("Simulated, average round spikes")
figure.savefig("elephant_pipeline.png", dpi=150)

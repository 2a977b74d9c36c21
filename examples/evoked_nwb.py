"""The evoked CSD of an NWB recording, with its sinks. The recording is simulated.

Three sinks follow each stimulus, at 700, 300 and 1200 um. One trial has an artefact.
"""

import datetime
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pynwb
import quantities as pq

from neo_csd import estimate_csd, plot_csd, read_events, read_lfp, write_csd
from neo_csd.analysis import event_average, find_sinks
from neo_csd.simulate import laminar_lfp

DEPTHS = np.arange(0.0, 1600.0, 50.0) * pq.um
STIMULI = 0.5 + 0.4 * np.arange(40)


def sinks_between_sources(depths):
    distance = (depths.rescale("um").magnitude - np.array([[700], [300], [1200]])) / 100
    return [[8], [6], [4]] * (distance**2 - 1) * np.exp(-(distance**2) / 2) * pq.uA / pq.mm**3


def write_recording(path):
    since = (np.arange(17_000)[:, None] / 1000 - STIMULI[0]) % 0.4
    courses = np.exp(-(((since - [0.02, 0.035, 0.05]) / [0.006, 0.01, 0.012]) ** 2))
    lfp = laminar_lfp(sinks_between_sources, DEPTHS, time_courses=courses, noise=20 * pq.uV, seed=0)
    volts = lfp.rescale("V").magnitude
    volts[2930:2940, 9] += 5e-3
    file = pynwb.NWBFile("simulated", "example", datetime.datetime.now().astimezone())
    shank = file.create_electrode_group("shank", "linear", "cortex", file.create_device("probe"))
    for depth in DEPTHS.magnitude:
        file.add_electrode(group=shank, location="cortex", rel_x=0.0, rel_y=depth)
    rows = file.create_electrode_table_region(list(range(len(DEPTHS))), "all contacts")
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="LFP", data=volts, electrodes=rows, rate=1000.0)
    )
    for time in STIMULI:
        file.add_trial(start_time=time, stop_time=time + 0.2)
    with pynwb.NWBHDF5IO(str(path), "w") as io:
        io.write(file)


with tempfile.TemporaryDirectory() as folder:
    recording = Path(folder, "rat.nwb")
    write_recording(recording)

    # NWB does not say which way is down, so the positions are given as depths.
    lfp = read_lfp(recording, geometry=DEPTHS, lazy=True)
    average = event_average(
        lfp,
        read_events(recording)["trials"],
        (-30 * pq.ms, 100 * pq.ms),
        baseline=(-30 * pq.ms, 0 * pq.ms),
        reject="auto",
    )
    csd = estimate_csd(average)
    write_csd(csd, Path(folder, "csd.nwb"))

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
plot_csd(csd, ax=ax)
for number, sink in enumerate(find_sinks(csd), start=1):
    onset, depth = float(sink.onset), float(sink.depth.rescale("mm"))
    print(f"sink {number}: {depth:.2f} mm, from {onset:.0f} ms, peak {float(sink.peak):.1f} uA/mm3")
    ax.annotate(
        f"sink {number}", (onset, depth), (-25, depth), va="center", arrowprops={"arrowstyle": "->"}
    )
ax.set_title(f"Simulated evoked CSD, {average.annotations['n_trials']} trials, with sink onsets")
figure.savefig("evoked_nwb.png", dpi=150)

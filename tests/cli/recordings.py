"""Files for the commands to work on, and a way to run them."""

import datetime
import shlex

import numpy as np

from neo_csd.cli.main import main

DEPTHS = 100.0 * np.arange(12)
ONSETS = 0.2 + 0.25 * np.arange(7)


def run(capsys, line):
    """Return the exit status, stdout and stderr of a command line."""
    return main(shlex.split(line)), *capsys.readouterr()


def evoked_microvolts():
    """Two seconds at 1 kHz: noise, and a trough at 500 um, 30 ms after each onset."""
    times = np.arange(2000) / 1000
    course = np.exp(-((times[:, None] - ONSETS - 0.03) ** 2) / (2 * 0.005**2)).sum(axis=1)
    response = -200 * np.outer(course, np.exp(-((DEPTHS - 500) ** 2) / (2 * 200**2)))
    return response + np.random.default_rng(0).normal(0, 0.5, response.shape)


def save_nwb(path):
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.ecephys import ElectricalSeries

    file = NWBFile("test", "test", datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc))
    group = file.create_electrode_group("shank", "shank", "cortex", file.create_device("probe"))
    for depth in DEPTHS:
        file.add_electrode(group=group, location="cortex", rel_x=0.0, rel_y=depth)
    rows = file.create_electrode_table_region(list(range(len(DEPTHS))), "all")
    file.add_acquisition(
        ElectricalSeries(
            name="LFP", data=evoked_microvolts(), electrodes=rows, rate=1000.0, conversion=1e-6
        )
    )
    for onset in [*ONSETS, 1.99]:
        file.add_trial(start_time=onset, stop_time=onset + 0.1)
    with NWBHDF5IO(str(path), "w") as io:
        io.write(file)

"""The default beside denoised kCSD: python default_and_kcsd.py [FOLDER].

The rat recording is from the iCSD toolbox of Pettersen and Hagen. FOLDER adds three mice from its
allen_v1_flashes.npz: mean flash responses in V1, recorded by the Allen Institute.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

import neo_csd

recordings = {"Rat barrel cortex": neo_csd.io.read_rat_recording()}
for folder in sys.argv[1:]:
    with np.load(Path(folder, "allen_v1_flashes.npz")) as sessions:
        for number in (0, 3, 13):
            values = sessions[sessions.files[number]]
            recordings[f"Mouse {number}, V1"] = neo_csd.as_lfp(
                values - values[:1250].mean(axis=0),
                np.arange(values.shape[1]) * 40 * pq.um,
                units="uV",
                sampling_rate=1250 * pq.Hz,
                t_start=-1 * pq.s,
            )

figure, axes = plt.subplots(
    2, len(recordings), figsize=(4 * len(recordings), 7), squeeze=False, layout="constrained"
)
methods = {"denoised kCSD": {"method": "kcsd", "denoise": "auto"}, "default": {}}
for column, (name, lfp) in zip(axes.T, recordings.items(), strict=True):
    for ax, (label, parameters) in zip(column, methods.items(), strict=True):
        csd = neo_csd.estimate_csd(lfp, **parameters)
        shown = csd.time_slice(0 * pq.ms, min(csd.t_stop, 250 * pq.ms))
        neo_csd.plot_csd(shown, ax=ax).set_title(f"{name}: {label}")
        print(f"{name}, {label}: deepest sink {float(shown.min()):.1f} µA/mm³")
figure.savefig("default_and_kcsd.png", dpi=90)

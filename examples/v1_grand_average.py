"""The mean flash response of 16 mice's visual cortex, aligned on the input layer.

    python v1_grand_average.py FOLDER

FOLDER holds allen_v1_flashes.npz: for each mouse an array of time by contacts in µV, 40 µm apart
and top first, at 1250 Hz with the flash at 1 s. The recordings are the Allen Institute's (Visual
Coding, Neuropixels), by way of github.com/atleer/Laminar-Population-Analysis.
"""

import sys
from pathlib import Path

import numpy as np
import quantities as pq

import neo_csd
from neo_csd import analysis, plotting

files = sorted(Path(sys.argv[1]).rglob("allen_v1_flashes.npz")) if len(sys.argv) == 2 else []
if not files:
    sys.exit(__doc__)

csds = []
for name, values in np.load(files[0]).items():
    depths = np.arange(values.shape[1]) * 40 * pq.um
    values = values - values[:1250].mean(axis=0)
    lfp = neo_csd.as_lfp(values, depths, units="uV", sampling_rate=1250 * pq.Hz, t_start=-1 * pq.s)
    found = analysis.find_layers(lfp, bad_channels="auto")
    print(f"{name}: {found.summary()}")
    if found.input_layer is not None:
        csds.append(neo_csd.with_layers(found.csd, found))

average = analysis.grand_average(analysis.align_depths(csds, landmarks="input_layer"))
print(average.summary())
figure = plotting.plot_grand_average(average, time_range=[-20, 150] * pq.ms, least_count=8)
plotting.save_figure(figure, "v1_grand_average.png", dpi=100, overwrite=True)

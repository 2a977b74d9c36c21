"""A whisker response in rat barrel cortex, by every laminar method.

The recording is real. It comes from the iCSD toolbox of Pettersen and Hagen.
"""

import matplotlib.pyplot as plt
import quantities as pq

from neo_csd import estimate_csd, plot_csd
from neo_csd.io import read_rat_recording

lfp = read_rat_recording()
figure, axes = plt.subplots(2, 3, figsize=(12, 7), sharex=True, sharey=True, layout="constrained")
figure.suptitle("Rat barrel cortex, on one colour scale")

calls = {
    "standard": {"method": "standard"},
    "delta iCSD": {"method": "delta"},
    "step iCSD": {"method": "step"},
    "spline iCSD": {"method": "spline"},
    "kCSD": {"method": "kcsd"},
    "adaptive, the default": {},
}
for ax, (name, parameters) in zip(axes.flat, calls.items(), strict=True):
    csd = estimate_csd(lfp, **parameters)
    print(f"{name}: deepest sink {float(csd.min()):.1f} µA/mm³")
    plot_csd(csd, ax=ax, limit=65 * pq.uA / pq.mm**3, colorbar=ax in axes[:, -1])
    ax.set_title(name)
    ax.label_outer()
figure.savefig("rat_laminar_methods.png", dpi=100)

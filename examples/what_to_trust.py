"""What the estimate of a real rat recording can be trusted for.

The recording comes from the iCSD toolbox of Pettersen and Hagen.
"""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import apply_operator, diagnostics, make_operator, plotting
from neo_csd.io import read_rat_recording

lfp = read_rat_recording()
operator = make_operator(lfp, method="kcsd")
spread = diagnostics.resolution(operator)
print(f"Median width of the point spread: {np.median(spread.width.magnitude):.0f} µm")

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
figure.suptitle("kCSD of rat barrel cortex")
sweep = diagnostics.sweep(lfp, "diameter", [0.25, 0.5, 2] * pq.mm, method="kcsd")
plotting.plot_sweep(sweep, ax=axes[0, 0])
plotting.plot_selection_scores(diagnostics.selection_scores(operator), ax=axes[0, 1])
plotting.plot_resolution(spread, ax=axes[0, 2])
plotting.plot_uncertainty(apply_operator(operator, lfp), ax=axes[1, 0])
plotting.plot_noise_propagation(diagnostics.noise_propagation(operator, 10 * pq.uV), ax=axes[1, 1])
plotting.plot_reliability(diagnostics.reliability(operator), ax=axes[1, 2])
figure.savefig("what_to_trust.png", dpi=100)

"""Measure how far an electrode hears, and tell a rhythm from passive spread. Simulated data."""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_csd
from neo_csd.analysis import coherence_by_distance, fit_volume_conduction, rhythm_coherence
from neo_csd.plotting import plot_coherence, plot_rhythm_coherence, plot_volume_conduction
from neo_csd.simulate import sphere_lfp

# Independent sources heard within 1.2 mm, and a theta rhythm whose phase turns with depth.
lfp = sphere_lfp(
    np.arange(24) * 125 * pq.um,
    radius=1.2 * pq.mm,
    rhythm_amplitude=np.linspace(200, 120, 24) * pq.uV,
    rhythm_phase=np.linspace(0, -150, 24) * pq.deg,
    seed=0,
)
fit = fit_volume_conduction(coherence_by_distance(lfp))
print(f"Radius {fit.radius.round(2)}, within {fit.radius_interval.round(2)}")
csd = estimate_csd(lfp, method="standard", ends="drop")
theta = rhythm_coherence(lfp)

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
plot_volume_conduction(fit, label="LFP", ax=axes[0])
plot_coherence(coherence_by_distance(csd), label="CSD", ax=axes[0]).set_title("12 to 30 Hz")
plot_rhythm_coherence(theta, ax=axes[1]).set_title("Theta exceeds passive spread")
plot_rhythm_coherence(theta, show="phase", ax=axes[2]).set_title("and its phase turns")
figure.suptitle("Volume conduction in a simulated recording")
figure.savefig("volume_conduction.png", dpi=120)

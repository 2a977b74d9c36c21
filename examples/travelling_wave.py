"""Recover the currents of a simulated wave that travels past a laminar probe, and its velocity."""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_wave_csd, wave_profile
from neo_csd.analysis import relative_difference
from neo_csd.plotting import plot_wave_fit, plot_wave_profile, plot_wave_scores
from neo_csd.simulate import random_wave_profile, travelling_wave_lfp

x, z, values = truth = random_wave_profile(length=3 * pq.mm, seed=0)
depths = np.arange(1, 17) * 100 * pq.um
wave = {"distance": 6 * pq.mm, "half_width": 3 * pq.mm}
lfp = travelling_wave_lfp(truth, depths, velocity=5 * pq.mm / pq.min, **wave, noise=0.01, seed=0)

csd = estimate_wave_csd(lfp, length=3 * pq.mm, **wave, velocity_limits=[3, 7] * pq.mm / pq.min)
velocity = float(csd.annotations["wave_velocity"])
rdm = relative_difference(wave_profile(csd, x=x, z=z), truth)
print(f"Velocity {velocity:.2f} mm/min, RDM {rdm:.2f}")

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
figure.suptitle("A simulated travelling wave, with 1 % noise")
plot_wave_profile(truth, limit=abs(values).max(), ax=axes[0, 0]).set_title("True, at 5 mm/min")
plot_wave_profile(csd, limit=abs(values).max(), ax=axes[0, 1])
axes[0, 1].set_title(f"waveCSD: {velocity:.2f} mm/min, RDM {rdm:.2f}")
plot_wave_fit(csd, ax=axes[1, 0])
plot_wave_scores(csd, ax=axes[1, 1])
figure.savefig("travelling_wave.png", dpi=120)

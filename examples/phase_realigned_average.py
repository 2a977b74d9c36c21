"""Find the generator of an ongoing 10 Hz rhythm that a plain average cancels. Simulated data."""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_csd, plot_csd, with_coordinates
from neo_csd.analysis import csd_spectrum, phase_realigned_average
from neo_csd.plotting import plot_csd_spectrum
from neo_csd.simulate import rhythm_trials

rhythm = rhythm_trials("autoregressive", seed=0)
spectrum = csd_spectrum(rhythm.trials, ends="drop")
print(f"The current flow peaks at {spectrum.peak_frequency}")

mean = np.mean([trial.magnitude for trial in rhythm.trials], axis=0)
plain = with_coordinates(rhythm.trials[0].duplicate_with_new_data(mean), rhythm.depths)
realigned = phase_realigned_average(rhythm.trials, spectrum.peak_frequency)

figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
for ax, average, title in [(axes[0], plain, "Plain"), (axes[1], realigned, "Phase-realigned")]:
    csd = estimate_csd(average, method="standard", ends="drop")
    plot_csd(csd, ax=ax, limit=0.8 * pq.uA / pq.mm**3)
    ax.set_title(f"{title} average")
plot_csd_spectrum(spectrum, ax=axes[2]).set_title("CSD spectrum")
figure.suptitle("500 simulated trials of a rhythm in 1/f noise")
figure.savefig("phase_realigned_average.png", dpi=120)

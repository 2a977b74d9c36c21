"""A Neuropixels shank with dead and noisy sites, found and left out. Simulated data."""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_csd, get_provenance, plot_csd, with_coordinates
from neo_csd.simulate import laminar_lfp

sites = np.column_stack([np.resize([43, 11, 59, 27], 384), np.arange(384) // 2 * 20]) * pq.um


def generators(heights):
    """Two sinks, each between the sources that return its current."""
    u = (heights.rescale("mm").magnitude - np.array([[2.6], [1.4]])) / 0.18
    return 5 * (u**2 - 1) * np.exp(-(u**2) / 2) * pq.uA / pq.mm**3


milliseconds = np.arange(1000)[:, None] / 2.5
courses = np.sin(2 * np.pi * milliseconds / [125, 80]) * np.exp(-((milliseconds / 150 - 1.3) ** 2))
lfp = laminar_lfp(
    generators, sites, time_courses=courses, sampling_rate=2.5 * pq.kHz, noise=0.05, seed=0
)
lfp = with_coordinates(lfp, sites, depth_direction="decreasing")
values = lfp.magnitude
values[:, [140, 141, 191]] = 0
values[:, [60, 255, 330]] += np.random.default_rng(0).normal(0, 2 * values.std(), (1000, 3))

csd = estimate_csd(lfp, bad_channels="auto")
record = get_provenance(csd)
print(dict(zip(record["excluded_channels"], record["exclusion_reasons"], strict=True)))
print(f"Deepest sink {float(csd.min()):.2f} µA/mm³, for {5 * np.abs(courses).max():.2f} simulated")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
figure.suptitle("A simulated Neuropixels shank: sinks of 5 µA/mm³, 5 % noise, six bad sites")
plot_csd(estimate_csd(lfp, method="standard"), ax=left).set_title("Standard CSD of all sites")
plot_csd(csd, ax=right).set_title('The default, with bad_channels="auto"')
figure.savefig("neuropixels_bad_sites.png", dpi=100)

"""A brain slice on a multielectrode array, and a grid of contacts in a volume. Simulated data."""

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_csd, get_coordinates, plot_csd
from neo_csd.simulate import field_lfp, large_sources


def contacts(*counts):
    return np.indices(counts).reshape(len(counts), -1).T * 200 * pq.um


def dipole(x, y, z):
    x, y, z = (axis.rescale("mm").magnitude for axis in (x, y, z))
    sink, source = (
        np.exp(-((x - 0.3) ** 2 + (y - 0.4) ** 2 + (z - at) ** 2) / 0.08) for at in (0.4, 0.8)
    )
    return (source - sink) * pq.uA / pq.mm**3


def error(csd, sources):
    truth = sources(*get_coordinates(csd).T).magnitude
    return np.sum((csd.magnitude[0] - truth) ** 2) / np.sum(truth**2)


# A slice's model cannot be told from its contacts, so it is named.
tissue = {"model": "slice", "thickness": 300 * pq.um, "top_conductivity": 1.5 * pq.S / pq.m}
in_slice = estimate_csd(
    field_lfp(large_sources, contacts(8, 8), **tissue), bad_channels=[27], **tissue
)
in_volume = estimate_csd(field_lfp(dipole, contacts(4, 5, 7)))

errors = error(in_slice, large_sources), error(in_volume, dipole)
print("Squared error: slice {:.3%}, volume {:.3%}".format(*errors))

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 5), layout="compressed")
figure.suptitle("Simulated sources, and the squared error of their estimates")
plot_csd(in_slice, ax=left)
left.set_title(f"A slice under saline: {errors[0]:.3%}")
plot_csd(in_volume, section=("y", 0.4 * pq.mm), ax=right)
right.set_title(f"A volume, cut at y = 0.4 mm: {errors[1]:.3%}")
figure.savefig("slice_and_volume.png", dpi=100)

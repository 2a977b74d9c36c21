"""The CSD of a slice on an array, from LFPykit's forward model. Needs `pip install lfpykit`.

The recording is simulated, by LFPykit too, from sources on a finer grid than the lead field's.
"""

import lfpykit
import matplotlib.pyplot as plt
import neo
import numpy as np
import quantities as pq

from neo_csd import apply_operator, get_coordinates, plot_csd
from neo_csd.estimators import from_leadfield
from neo_csd.plotting import plot_uncertainty

THICKNESS = 300  # µm, as all lengths in LFPykit
CONTACTS = np.indices((8, 8)).reshape(2, -1).T * 200.0


def forward_model(step):
    """Give points `step` apart, and the mV at the contacts of 1 nA through the slice at each."""
    axis = np.arange(-200 + step / 2, 1600, step)
    x, y = (values.ravel() for values in np.meshgrid(axis, axis, indexing="ij"))
    heights = np.tile([0.0, THICKNESS], (len(x), 1))
    lines = lfpykit.CellGeometry(np.c_[x, x], np.c_[y, y], heights, np.ones(len(x)))
    where = {"x": CONTACTS[:, 0], "y": CONTACTS[:, 1], "z": np.zeros(64)}
    array = lfpykit.RecMEAElectrode(lines, sigma_T=0.3, sigma_S=1.5, h=THICKNESS, **where)
    return np.c_[x, y], array.get_transformation_matrix() * pq.mV / pq.nA


def true_csd(points):
    sink, source = (np.exp(-((points - at) ** 2).sum(1) / 250**2) for at in (500, [1000, 800]))
    return (source - sink) * pq.uA / pq.mm**3


points, matrix = forward_model(25)
currents = true_csd(points) * 25**2 * THICKNESS * pq.um**3
clean = matrix.magnitude @ currents.rescale("nA").magnitude
noisy = clean + np.random.default_rng(0).normal(0, 0.01 * clean.std(), 64)
lfp = neo.AnalogSignal(noisy[None], units="mV", sampling_rate=1 * pq.kHz)

points, matrix = forward_model(50)
volume = 50**2 * THICKNESS * pq.um**3
operator = from_leadfield(matrix, CONTACTS * pq.um, points * pq.um, noisy * pq.mV, volumes=volume)
csd = apply_operator(operator, lfp)

truth = true_csd(get_coordinates(csd).rescale("um").magnitude).magnitude
error = np.sum((csd.magnitude[0] - truth) ** 2) / np.sum(truth**2)
print(f"Squared error {error:.2%}, deepest sink {float(csd.min()):.2f} µA/mm³")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
figure.suptitle("A simulated sink and source of 1 µA/mm³, on LFPykit's lead field")
plot_csd(csd, ax=left).set_title(f"Estimate: squared error {error:.2%}")
plot_uncertainty(csd, ax=right).set_title("Uncertainty")
figure.savefig("lfpykit_leadfield.png", dpi=100)

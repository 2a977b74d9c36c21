"""From a Blackrock file and its map to the planar CSD under a Utah array. Simulated data."""

import struct
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

from neo_csd import estimate_csd, plot_csd, read_lfp
from neo_csd.simulate import field_lfp

SINK, SOURCE = (1.2, 2.2), (2.5, 1.3)  # mm


def sources(x, y):
    x, y = x.rescale("mm").magnitude, y.rescale("mm").magnitude
    sink, source = (np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.3) for a, b in (SINK, SOURCE))
    return (source - sink) * pq.uA / pq.mm**3


def write_session(folder):
    """Stand in for a recording: 96 electrodes on a 10 x 10 grid, wired in a shuffled order."""
    cells = [(c, r) for c in range(10) for r in range(10) if c % 9 or r % 9]
    cells = np.random.default_rng(0).permutation(cells)
    rows = [f"{c} {r} {'ABC'[n // 32]} {n % 32 + 1}" for n, (c, r) in enumerate(cells)]
    (folder / "array.cmp").write_text("\n".join(["Simulated array", *rows]))

    response = np.exp(-(((np.arange(200) - 60) / 15) ** 2))
    lfp = field_lfp(sources, cells * 400 * pq.um, time_courses=response, noise=5 * pq.uV, seed=0)
    with (folder / "session.ns2").open("wb") as file:
        file.write(struct.pack("<8s2BI272x2I16xI", b"NEURALCD", 2, 3, 314 + 66 * 96, 30, 30000, 96))
        for number in range(1, 97):
            scale = (-32764, 32764, -8191, 8191, b"uV")  # 0.25 µV a count
            file.write(struct.pack("<2sH16s2x4h16s20x", b"CC", number, b"chan%d" % number, *scale))
        file.write(struct.pack("<B2I", 1, 0, len(lfp)))
        file.write(np.rint(4 * lfp.rescale("uV").magnitude).astype("<i2").tobytes())


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_session(folder)
    lfp = read_lfp(folder / "session.ns2", geometry=folder / "array.cmp")

print(lfp.annotations["read_notes"])
csd = estimate_csd(lfp, thickness=1 * pq.mm)
print(f"Deepest sink {float(csd.min()):.2f} µA/mm³")

figure, ax = plt.subplots(figsize=(6.4, 5.4), layout="constrained")
plot_csd(csd, time=60 * pq.ms, ax=ax)
figure.suptitle("Simulated Utah array: a sink and a source of 1 µA/mm³")
figure.savefig("utah_array_blackrock.png", dpi=120)

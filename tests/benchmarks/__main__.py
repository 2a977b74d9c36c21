"""Measure everything, and rewrite the manual's page of figures: python -m tests.benchmarks.

Each table's rows are kept in build/benchmarks. Name tables, as ``races wave``, to measure only
those again.
"""

import json
import os
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from neo_csd.plotting.style import LINE_COLOURS
from tests.benchmarks import accuracy, ongoing, reading, realistic, speed, streaming, study, wave

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = (
    "neo_csd",
    "elephant",
    "kcsd",
    "gpcsd",
    "spikeinterface",
    "neo",
    "numpy",
    "scipy",
    "zarr",
)
BESIDE = ["Case", "neo_csd", "Peer or baseline"]
TABLES = {
    "races": (speed.races, ["Case", "neo_csd", "Peer", "Times as fast"]),
    **{
        module.__name__.rpartition(".")[2]: (module.measure, BESIDE)
        for module in (speed, reading, streaming, wave, ongoing, study, accuracy)
    },
    "white": (
        accuracy.white_noise,
        ["Case", "Default", "Default, diameter not given", "Our kCSD", "Standard", "`kcsd`"],
    ),
    "contacts": (realistic.contacts, ["Case", "neo_csd"]),
    "column": (realistic.column, ["Diameter; pitch; faults", *realistic.NAMES, "Our band covers"]),
    "halves": (realistic.halves, ["Case", *realistic.NAMES]),
}


def seconds(value):
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def spelt(name, row):
    if name == "races":
        return [row[0], *map(seconds, row[1:]), f"{row[2] / row[1]:,.0f}"]
    if name == "column":
        least = min(row[1:-1])
        errors = (f"**{e:.3f}**" if e == least else f"{e:.3f}" for e in row[1:-1])
        return [row[0], *errors, f"{100 * row[-1]:.0f} %"]
    return row


def table(name, rows):
    header = TABLES[name][1]
    lines = [header, ["---"] * len(header), *(spelt(name, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(column, races):
    figure = Figure(figsize=(10, 11), layout="constrained")
    upper, lower = (part.subplots() for part in figure.subfigures(2))
    cases, *errors, _ = zip(*column, strict=True)
    for number, (name, own) in enumerate(zip(realistic.NAMES, errors, strict=True)):
        rows = np.arange(len(cases)) + 0.12 * (number - 2)
        upper.plot(own, rows, "osD^v"[number], color=LINE_COLOURS[number], label=name)
    upper.set_yticks(range(len(cases)), cases)
    upper.set(xscale="log", xlabel="error e", ylim=(len(cases) - 0.5, -0.5))
    upper.set_title("Error on a column of reconstructed neurons")
    upper.hlines(np.arange(len(cases) - 1) + 0.5, *upper.get_xlim(), color="0.9")
    upper.margins(x=0)
    upper.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    ratios = [peer / ours for _, ours, peer in races]
    bars = lower.barh([work for work, *_ in races], ratios, color=LINE_COLOURS[0], log=True)
    lower.bar_label(bars, [f"{ratio:,.0f}×" for ratio in ratios], padding=3)
    lower.set(xlabel="the peer's time over ours", xlim=(1, 8 * max(ratios)))
    lower.set_title("Speed against Elephant (iCSD) and kcsd")
    lower.invert_yaxis()
    figure.savefig(ROOT / "doc/images/figures.png", dpi=100)


def machine():
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    threads = os.environ.get("OMP_NUM_THREADS")
    return (
        f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}"
        f"{f' (OMP_NUM_THREADS={threads})' if threads else ''}, {platform.system()}, "
        f"Python {platform.python_version()}"
    )


def main(wanted):
    warnings.simplefilter("ignore")
    kept = ROOT / "build/benchmarks"
    kept.mkdir(parents=True, exist_ok=True)
    for name in wanted or TABLES:
        rows = list(TABLES[name][0]())
        (kept / f"{name}.json").write_text(json.dumps(rows))
        print(table(name, rows), end="\n\n", flush=True)
    if not all((kept / f"{name}.json").exists() for name in TABLES):
        return
    rows = {name: json.loads((kept / f"{name}.json").read_text()) for name in TABLES}
    page = Path(__file__).with_name("figures_page.txt").read_text(encoding="utf-8")
    page = page.format(
        machine=machine(),
        versions=", ".join(f"{name} {version(name)}" for name in PACKAGES),
        seeds=accuracy.SEEDS,
        **{name: table(name, rows[name]) for name in TABLES},
    )
    draw(rows["column"], rows["races"])
    (ROOT / "doc/figures.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])

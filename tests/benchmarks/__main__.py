"""Measure everything, and rewrite the manual's page of figures: python -m tests.benchmarks."""

import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from neo_csd.plotting.style import LINE_COLOURS
from tests.benchmarks import accuracy, ongoing, reading, speed, streaming, wave

DOC = Path(__file__).resolve().parents[2] / "doc"
PACKAGES = ("neo_csd", "elephant", "kcsd", "neo", "numpy", "scipy", "dask", "zarr")
NAMES = {
    "standard": "standard",
    "spline": "spline iCSD",
    "kcsd package": "kcsd package",
    "kcsd": "plain kCSD",
    "auto": "default",
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    print(text, end="\n\n", flush=True)
    return text


def topic(module):
    return table(["Work", "Measured", "Bar or aim"], list(module.measure()))


def seconds(value):
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def race_table(races):
    rows = []
    for work, ours, peer, bar, goal in races:
        ratio = peer / ours
        verdict = "goal met" if ratio >= goal else "bar met" if ratio >= bar else "**bar not met**"
        bars = f"{bar:,.0f}×, {goal:,.0f}×"
        rows.append([work, seconds(ours), seconds(peer), f"{ratio:,.0f}×", bars, verdict])
    return table(["Work", "Ours", "Peer", "Ratio", "Bar, goal", "Outcome"], rows)


def probe_table(probes):
    rows = []
    for work, bar, errors in probes:
        medians = {name: np.median(errors[name]) for name in NAMES}
        ratio = medians["auto"] / medians["kcsd package"]
        rows.append([work, *map(accuracy.percent, medians.values()), f"{ratio:.2f} (≤ {bar:.2f})"])
    return table(["Data", *NAMES.values(), "default over kcsd package (bar)"], rows)


def draw(probes, races):
    figure = Figure(figsize=(10, 8), layout="constrained")
    upper, lower = (part.subplots() for part in figure.subfigures(2, height_ratios=(4, 5)))
    for number, (name, label) in enumerate(NAMES.items()):
        medians = [100 * np.median(errors[name]) for *_, errors in probes]
        rows = np.arange(len(probes)) + 0.1 * (number - 2)
        upper.plot(medians, rows, "sD^vo"[number], color=LINE_COLOURS[4 - number], label=label)
    upper.set_yticks(range(len(probes)), [work for work, *_ in probes])
    upper.set(xscale="log", xlabel="median error (%)", ylim=(len(probes) - 0.5, -0.5))
    upper.set_title("Error on 23 simulated contacts")
    upper.hlines(np.arange(len(probes) - 1) + 0.5, *upper.get_xlim(), color="0.9")
    upper.margins(x=0)
    upper.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ratios = [peer / ours for _, ours, peer, *_ in races]
    bars = lower.barh([work for work, *_ in races], ratios, color=LINE_COLOURS[0], log=True)
    lower.bar_label(bars, [f"{ratio:,.0f}×" for ratio in ratios], padding=3)
    lower.set(xlabel="the peer's time over ours", xlim=(1, 8 * max(ratios)))
    lower.set_title("Speed against Elephant (iCSD) and kcsd (kCSD)")
    lower.invert_yaxis()
    figure.savefig(DOC / "images/figures.png", dpi=100)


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


def main():
    warnings.simplefilter("ignore")
    races, probes = list(speed.races()), list(accuracy.noisy_probes())
    page = Path(__file__).with_name("figures_page.txt").read_text(encoding="utf-8")
    page = page.format(
        machine=machine(),
        versions=", ".join(f"{name} {version(name)}" for name in PACKAGES),
        seeds=accuracy.SEEDS,
        races=race_table(races),
        probes=probe_table(probes),
        **{
            module.__name__.rpartition(".")[2]: topic(module)
            for module in (accuracy, speed, reading, streaming, wave, ongoing)
        },
    )
    draw(probes, races)
    (DOC / "figures.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()

"""Find the sinks of an evoked CSD, and when each begins."""

import numbers
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.adapters.layers import layer_names
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.analysis.evoked.windows import Span
from neo_csd.analysis.tables import Columns, Tabular, position_names
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import CSD_UNIT, factor, scalar_si, to_si

_NOISE_SDS = 5.0
_POSTERIOR_SDS = (2.0, 4.0)
_FEWEST_BASELINE_SAMPLES = 10
_ONSET_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Sink:
    """One sink of a CSD.

    Attributes
    ----------
    depth
        Of its peak, in um; None unless the CSD's coordinates are depths.
    position
        Of its peak, in um, in all the CSD's coordinate columns.
    onset
        When it reached a fifth of its peak there, in ms.
    peak_time
        When it was strongest, in ms.
    peak
        The CSD then and there, in uA/mm**3; negative.
    index
        The column of the CSD that holds the peak.
    layer
        The name of the layer that holds the peak, if the CSD has layers.
    """

    depth: pq.Quantity | None
    position: pq.Quantity
    onset: pq.Quantity
    peak_time: pq.Quantity
    peak: pq.Quantity
    index: int
    layer: str | None = None


class Sinks(Tabular, list[Sink]):
    """A list of sinks, earliest first, which prints as a table and has `to_dataframe`."""

    position_names: tuple[str, ...] = ("depth",)

    def summary(self) -> str:
        if not self:
            return "No sink stands out from the noise."
        return f"{len(self)} sinks, earliest first." if len(self) > 1 else "1 sink."

    def columns(self) -> Columns:
        columns: Columns = {
            f"{name}_um": [float(sink.position[axis]) for sink in self]
            for axis, name in enumerate(self.position_names)
        }
        if any(sink.layer is not None for sink in self):
            columns["layer"] = [sink.layer for sink in self]
        return columns | {
            "onset_ms": [float(sink.onset) for sink in self],
            "peak_time_ms": [float(sink.peak_time) for sink in self],
            "peak_uA_per_mm3": [float(sink.peak) for sink in self],
        }


def find_sinks(
    csd: Signal,
    *,
    window: Span | None = None,
    threshold: float | pq.Quantity = 0.2,
) -> Sinks:
    """List the sinks of a CSD, earliest onset first.

    A sink is a minimum in space and time that is stronger than the threshold, and that a ridge
    of half the threshold parts from every stronger one. Where the CSD has at least 10 samples
    before both time 0 and the window, they are the baseline, and both must also exceed 5 of its
    root mean squares. Without a baseline they must exceed 4 SDs of the CSD's own ``uncertainty``,
    where it has one; if the clearest sink has under 8, half as many as it has, but at least 2. The
    onset is when the CSD at the peak's position last passed a fifth of the peak, so it does not
    depend on the sink's strength. If an earlier sink is still there, it is the turning point
    between the two.

    Parameters
    ----------
    csd
        A laminar CSD, or one on a grid.
    window
        ``(start, stop)`` in which peaks are sought. By default from time 0 on, if the CSD
        spans it, and else all of it.
    threshold
        A share of the strongest sink in the window, or a positive CSD with its unit.

    Returns
    -------
    Sinks
        A list of `Sink`, with ``to_dataframe()``.

    Examples
    --------
    >>> import neo
    >>> t, z = np.ogrid[0:60, 0:1000:100]
    >>> values = -np.exp(-((t - 20) ** 2) / 50 - (z - 600) ** 2 / 2e4)
    >>> csd = neo.AnalogSignal(values, units="uA/mm**3", sampling_rate=1 * pq.kHz,
    ...                        array_annotations={"depth": z[0] * pq.um})
    >>> (sink,) = find_sinks(csd)
    >>> print(sink.depth, sink.onset.round(), sink.peak_time)
    600.0 um 11.0 ms 20.0 ms
    """
    recording = open_recording(csd, voltage=False)
    if recording.units.simplified.dimensionality != CSD_UNIT.simplified.dimensionality:
        raise ValueError(
            f"csd is in {recording.units.dimensionality}, not a current per volume; "
            "pass the result of estimate_csd"
        )
    require_memory(
        32 * recording.n_samples * recording.n_channels,
        "Finding sinks in a CSD this long",
        "Average around events first, or load a part of it.",
    )
    positions: pq.Quantity = recording.positions
    positions = positions.rescale(pq.um).round(9)
    values = np.asarray(recording.read(0, recording.n_samples), dtype=float)
    values = values * float(recording.units.rescale(CSD_UNIT))
    values[~np.isfinite(values)] = np.nan
    origin = float(recording.t_start.rescale(pq.s)) * recording.rate
    first, last = search_range(window, origin, recording.rate, len(values))
    noise = _NOISE_SDS * baseline_noise(values[: max(0, min(first, round(-origin)))])
    if not noise.any() and "uncertainty" in recording.array_annotations:
        noise = _own_floor(values[first:last], recording.array_annotations["uncertainty"])
    level = _level(threshold, -np.nanmin(values[first:last], initial=0.0))
    floor, ridge = np.maximum(level, noise), np.maximum(level / 2, noise)
    layers = layer_names(recording.signal, positions)

    def milliseconds(sample: float) -> pq.Quantity:
        return (origin + sample) * 1000 / recording.rate * pq.ms

    sinks = Sinks()
    sinks.position_names = position_names(positions.shape[1])
    cells = grid_cells(positions)
    for offset, index in _peaks(values[first:last], cells, floor, ridge):
        sample = first + offset
        sinks.append(
            Sink(
                depth=positions[index, 0] if positions.shape[1] == 1 else None,
                position=positions[index].copy(),
                onset=milliseconds(_onset(values[: sample + 1, index], ridge[index])),
                peak_time=milliseconds(sample),
                peak=values[sample, index] * CSD_UNIT,
                index=index,
                layer=layers[index],
            )
        )
    sinks.sort(key=lambda sink: (float(sink.onset), float(sink.peak)))
    return sinks


def search_range(
    window: Span | None, origin: float, rate: float, n_samples: int
) -> tuple[int, int]:
    if window is None:
        return (round(-origin) if 0 < round(-origin) < n_samples else 0), n_samples
    seconds = to_si(window, "window", "time")
    if seconds.shape != (2,):
        raise ValueError(f"window must be (start, stop), as (0 * pq.ms, 50 * pq.ms), not {window}")
    first, last = np.clip(np.rint(seconds * rate - origin), 0, n_samples).astype(int).tolist()
    if last <= first:
        raise ValueError(
            f"window ({window[0]} to {window[1]}) holds no sample of the CSD, which runs from "
            f"{origin / rate:g} s to {(origin + n_samples) / rate:g} s"
        )
    return first, last


def _level(threshold: float | pq.Quantity, strongest: float) -> float:
    if isinstance(threshold, pq.Quantity):
        return scalar_si(threshold, "threshold", "csd") / scalar_si(1 * CSD_UNIT, "unit", "csd")
    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) <= 1:
        raise ValueError(
            "threshold must be a share of the strongest sink, above 0 and up to 1, or a CSD "
            f"such as 2 * pq.uA / pq.mm**3, not {threshold!r}"
        )
    return float(threshold) * strongest


def baseline_noise(baseline: np.ndarray) -> np.ndarray:
    counts = np.isfinite(baseline).sum(axis=0)
    if counts.max() < _FEWEST_BASELINE_SAMPLES:
        return np.zeros(baseline.shape[1])
    noise = np.sqrt(np.nansum(baseline**2, axis=0) / np.maximum(counts, 1))
    # A short baseline leaves some point looking quiet by chance.
    return np.maximum(noise, np.median(noise))


def _own_floor(values: np.ndarray, uncertainty: pq.Quantity) -> np.ndarray:
    """Give a floor of 4 SDs, as so many values are searched, or less where all sinks are faint."""
    scale = factor(getattr(uncertainty, "units", CSD_UNIT), CSD_UNIT)
    deviations = scale * np.nan_to_num(np.asarray(uncertainty))
    clearest = -np.nanmin(values / np.where(deviations > 0, deviations, np.inf), initial=0.0)
    return np.asarray(deviations * np.clip(clearest / 2, *_POSTERIOR_SDS))


def grid_cells(positions: pq.Quantity) -> np.ndarray:
    """Return the index of the point at each node of a line or grid, and -1 where there is none."""
    try:
        grid = PointGrid.of(positions)
    except ValueError:
        raise ValueError(
            "the CSD's points form neither a line nor a grid, so they have no neighbours; "
            "estimate it with resolution= in place of points="
        ) from None
    return np.nan_to_num(grid.arrange(np.arange(len(positions))), nan=-1).astype(int)


def _peaks(
    values: np.ndarray, cells: np.ndarray, floor: np.ndarray, ridge: np.ndarray
) -> list[tuple[int, int]]:
    """Return (sample, point) of each minimum below ``-floor`` that ``ridge`` sets apart."""
    from scipy import ndimage

    # A missing sample must not cut a sink in two, so it is left out of time altogether.
    samples = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not samples.size:
        return []
    field = np.nan_to_num(values[samples], nan=0.0)[:, cells]
    field[:, cells < 0] = 0
    low = (field == ndimage.minimum_filter(field, size=3, mode="nearest")) & (field < 0)
    places = np.argwhere(low & (field <= -floor[cells]))
    places = places[np.argsort(field[tuple(places.T)], kind="stable")]
    claimed = np.zeros(field.shape, dtype=bool)
    neighbours = np.ones((3,) * field.ndim)
    peaks = []
    for time, *cell in places.tolist():
        if claimed[(time, *cell)]:
            continue
        value, index, reach = field[(time, *cell)], int(cells[tuple(cell)]), 32
        while True:
            part = slice(max(0, time - reach), time + reach + 1)
            labels, _ = ndimage.label(field[part] < value + ridge[index], neighbours)
            basin = labels == labels[(time - part.start, *cell)]
            joined = field[part][basin].min() < value
            open_ended = (part.start > 0 and basin[0].any()) or (
                part.stop < len(field) and basin[-1].any()
            )
            if joined or not open_ended:
                break
            reach *= 4
        claimed[part] |= basin
        if not joined:
            peaks.append((int(samples[time]), index))
    return peaks


def _onset(trace: np.ndarray, ridge: float) -> float:
    """Return the fractional sample at which the sink that peaks at the trace's end began."""
    samples = np.flatnonzero(~np.isnan(trace))[::-1]
    backwards = trace[samples]
    level = _ONSET_SHARE * backwards[0]
    ended = (backwards >= level) | (backwards < np.maximum.accumulate(backwards) - ridge)
    if not ended.any():
        return float(samples[-1])
    step = int(ended.argmax())
    if backwards[step] < level:
        return float(samples[backwards[:step].argmax()])
    return float(np.interp(level, backwards[step - 1 : step + 1], samples[step - 1 : step + 1]))

"""Figures of phase-realigned averages and of what is derived from them."""

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.analysis.epochs import whole_number
from neo_csd.analysis.rhythms.csd_mua import CsdMuaCoherence
from neo_csd.analysis.rhythms.prestimulus import PrestimulusEffect
from neo_csd.analysis.rhythms.realignment import RealignedInterval
from neo_csd.analysis.rhythms.spectra import CsdSpectrum, LaminarPower
from neo_csd.analysis.rhythms.templates import TemplateMatch
from neo_csd.estimators.problem.layout import Layout
from neo_csd.plotting.style import (
    LINE_COLOURS,
    MAGNITUDE_COLOURS,
    axes_or_new,
    label_probe_axis,
    time_unit,
    unit_label,
)

_MOST_COLUMNS = 4000


def plot_csd_spectrum(spectrum: CsdSpectrum, *, ax: Axes | None = None) -> Axes:
    """Draw the total transmembrane current flow against frequency, and mark its peak.

    Examples
    --------
    >>> from neo_csd.analysis import csd_spectrum
    >>> from neo_csd.simulate import rhythm_trials
    >>> plot_csd_spectrum(csd_spectrum(rhythm_trials(n_trials=20).trials)).get_xlabel()
    'frequency (Hz)'
    """
    ax = axes_or_new(ax)
    order = np.argsort(spectrum.frequencies.magnitude)
    hertz, flow = spectrum.frequencies.magnitude[order], spectrum.current_flow.magnitude[order]
    peak = float(spectrum.peak_frequency)
    ax.plot(hertz, flow, color=LINE_COLOURS[0])
    ax.plot(peak, flow.max(), "o", color=LINE_COLOURS[1], label=f"peak at {peak:g} Hz")
    ax.set(xlabel="frequency (Hz)", ylabel=f"current flow ({unit_label(spectrum.current_flow)})")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def plot_laminar_power(power: LaminarPower, *, ax: Axes | None = None) -> Axes:
    """Draw the LFP's power along the probe: a profile for one frequency, else a map.

    Examples
    --------
    >>> from neo_csd.analysis import laminar_power
    >>> from neo_csd.simulate import rhythm_trials
    >>> plot_laminar_power(laminar_power(rhythm_trials(n_trials=20).trials)).get_ylabel()
    'depth (mm)'
    """
    return _by_frequency(
        axes_or_new(ax),
        power.frequencies.magnitude,
        power.power.magnitude,
        power.coordinates,
        power.depth_direction,
        f"power ({unit_label(power.power)})",
    )


def plot_csd_mua_coherence(coherence: CsdMuaCoherence, *, ax: Axes | None = None) -> Axes:
    """Draw CSD–MUA coherence: a spectrum for each of up to seven contacts, else a map.

    Examples
    --------
    >>> from neo_csd.analysis import csd_mua_coherence
    >>> from neo_csd.simulate import rhythm_trials
    >>> one, other = (rhythm_trials(n_trials=20, n_contacts=3).trials for _ in range(2))
    >>> len(plot_csd_mua_coherence(csd_mua_coherence(one, other)).lines)
    3
    """
    ax, hertz, label = axes_or_new(ax), coherence.frequencies.magnitude, "CSD–MUA squared coherence"
    if len(coherence.channels) > len(LINE_COLOURS) or len(hertz) == 1:
        places = coherence.channels if coherence.coordinates is None else coherence.coordinates
        values, direction = coherence.coherence, coherence.depth_direction
        return _by_frequency(ax, hertz, values, places, direction, label)
    order = np.argsort(hertz)
    for channel, values, colour in zip(
        coherence.channels, coherence.coherence.T, LINE_COLOURS, strict=False
    ):
        ax.plot(hertz[order], values[order], color=colour, label=f"channel {channel}")
    ax.set(xlabel="frequency (Hz)", ylabel=label)
    ax.legend()
    return ax


def plot_multiunit_activity(mua: Signal, *, ax: Axes | None = None) -> Axes:
    """Draw multi-unit activity as a map of time and place. A long one is averaged to fit.

    Examples
    --------
    >>> import neo
    >>> mua = neo.AnalogSignal(np.ones((50, 4)), units="uV", sampling_rate=200 * pq.Hz)
    >>> plot_multiunit_activity(mua).get_ylabel()
    'channel'
    """
    recording, ax = open_recording(mua, placed=False), axes_or_new(ax)
    starts = np.arange(0, recording.n_samples, -(-recording.n_samples // _MOST_COLUMNS))
    counts = np.diff(starts, append=recording.n_samples)
    values = np.add.reduceat(recording.read(), starts, dtype=float) / counts[:, None]
    seconds = float(recording.t_start.rescale(pq.s)) + (starts + (counts - 1) / 2) / recording.rate
    name, per_second = time_unit(recording.n_samples / recording.rate)
    places = np.arange(recording.n_channels) if recording.positions is None else recording.positions
    rows, values = _rows(ax, values, places, recording.depth_direction)
    _map(ax, seconds * per_second, rows, values, f"MUA ({unit_label(recording.units)})")
    ax.set_xlabel(f"time ({name})")
    return ax


def plot_realigned_interval(
    interval: RealignedInterval, *, channel: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one channel of a realigned average within its interval; by default the largest.

    Examples
    --------
    >>> from neo_csd.analysis import phase_realigned_interval
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=20).trials
    >>> interval = phase_realigned_interval(trials, 10 * pq.Hz, n_resamples=100)
    >>> plot_realigned_interval(interval, channel=3).get_ylabel()
    'LFP (µV)'
    """
    average = interval.average
    if channel is None:
        channel = int(np.nanargmax(average.magnitude.var(axis=0)))
    elif whole_number(channel, "channel", minimum=0) >= average.shape[1]:
        raise ValueError(f"channel is {channel}; give an index from 0 to {average.shape[1] - 1}")
    ax, times = axes_or_new(ax), average.times.rescale(pq.ms).magnitude
    kind, column = ("CSD", "point") if "csd_method" in average.annotations else ("LFP", "channel")
    ax.fill_between(
        times,
        interval.lower.magnitude[:, channel],
        interval.upper.magnitude[:, channel],
        color=LINE_COLOURS[5],
        alpha=0.5,
        linewidth=0,
        label=f"{100 * interval.confidence:g} % interval",
    )
    ax.plot(
        times, average.magnitude[:, channel], color=LINE_COLOURS[0], label=f"{column} {channel}"
    )
    ax.set(xlabel="realigned time (ms)", ylabel=f"{kind} ({unit_label(average.units)})")
    ax.margins(y=0.25)
    ax.legend(loc="upper center", ncols=2)
    return ax


def plot_template_match(match: TemplateMatch, *, ax: Axes | None = None) -> Axes:
    """Draw each trial's best correlation with the template.

    Examples
    --------
    >>> from neo_csd.analysis import match_template
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=20).trials
    >>> plot_template_match(match_template(trials, trials[0], frequency=10 * pq.Hz)).get_xlabel()
    'trial'
    """
    ax = axes_or_new(ax)
    ax.plot(match.scores, ".", color=LINE_COLOURS[0])
    ax.set(xlabel="trial", ylabel="best correlation with the template")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_prestimulus_effect(effect: PrestimulusEffect, *, ax: Axes | None = None) -> Axes:
    """Draw each group's evoked against its prestimulus flow, both scaled to a maximum of one.

    Examples
    --------
    >>> from neo_csd.analysis import prestimulus_effect
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=20, epoch_length=400 * pq.ms).trials
    >>> effect = prestimulus_effect(trials, 10 * pq.Hz, [0, 50] * pq.ms, onset=200 * pq.ms)
    >>> plot_prestimulus_effect(effect).get_xlabel()
    'prestimulus current flow (share of the largest)'
    """
    ax = axes_or_new(ax)
    before = effect.prestimulus_flow.magnitude / effect.prestimulus_flow.magnitude.max()
    ends = np.array([before.min(), 1])
    for index, (start, stop) in enumerate(effect.windows.magnitude):
        evoked = effect.evoked_flow.magnitude[index]
        evoked = evoked / (evoked.max() or 1)
        colour, marker = LINE_COLOURS[index % len(LINE_COLOURS)], "os^vD"[index % 5]
        label = (
            f"{start:g} to {stop:g} ms: r = {effect.correlations[index]:.2f}, "
            f"p = {effect.p_values[index]:.2g}"
        )
        ax.plot(before, evoked, marker, color=colour, markersize=4, label=label)
        ax.plot(ends, np.polyval(np.polyfit(before, evoked, 1), ends), color=colour)
    ax.set_xlabel("prestimulus current flow (share of the largest)")
    ax.set_ylabel("evoked current flow (share of the largest)")
    ax.legend()
    return ax


def _by_frequency(
    ax: Axes,
    hertz: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    direction: str | None,
    label: str,
) -> Axes:
    rows, values = _rows(ax, values, places, direction)
    if len(hertz) == 1:
        ax.plot(values[0], rows, "o-", color=LINE_COLOURS[0])
        ax.set_xlabel(f"{label} at {hertz[0]:g} Hz")
    else:
        order = np.argsort(hertz)
        _map(ax, hertz[order], rows, values[order], label)
        ax.set_xlabel("frequency (Hz)")
    return ax


def _rows(
    ax: Axes, values: np.ndarray, places: np.ndarray, direction: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Label the vertical axis, and average the columns of contacts that lie side by side."""
    layout = Layout.of(places) if isinstance(places, pq.Quantity) and len(places) > 1 else None
    if layout is None or layout.model != "laminar":
        ax.set_ylabel("column of the result" if isinstance(places, pq.Quantity) else "channel")
        ax.locator_params(axis="y", integer=True)
        return np.arange(len(places)) if isinstance(places, pq.Quantity) else places, values
    label_probe_axis(ax, places, direction)
    rows, index = np.unique(np.round(layout.local.ravel() * 1e3, 3), return_inverse=True)
    members, known = np.equal.outer(index, np.arange(len(rows))).astype(float), np.isfinite(values)
    counts = known @ members
    return rows, np.where(known, values, 0) @ members / np.where(counts > 0, counts, np.nan)


def _map(ax: Axes, columns: np.ndarray, rows: np.ndarray, values: np.ndarray, label: str) -> None:
    mesh = ax.pcolormesh(
        _edges(columns), _edges(rows), values.T, cmap=MAGNITUDE_COLOURS, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=label)


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2

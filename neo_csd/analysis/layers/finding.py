"""The input layer of the cortex, by two independent routes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import apply_operator, make_operator
from neo_csd.adapters.layers import along_probe
from neo_csd.adapters.provenance.record import make_record
from neo_csd.adapters.recording import Recording, open_recording, open_recordings, same_positions
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs
from neo_csd.analysis.evoked.fitting import each_csd, fit_for_means, is_csd
from neo_csd.analysis.evoked.sinks import search_range
from neo_csd.analysis.evoked.trials import average_signal
from neo_csd.analysis.evoked.windows import Span, Trials
from neo_csd.analysis.layers import motif
from neo_csd.analysis.layers.earliest_sink import DEPTH_SD, EarliestSink
from neo_csd.analysis.layers.estimate import LayerEstimate, LayerEvidence
from neo_csd.chunks import with_progress
from neo_csd.estimators.names import check_names
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import micrometres
from neo_csd.warning import warn

_RESAMPLES = 200
_RESPONSE_OVER_START = 4.0
_FEWEST_BASELINE_SAMPLES = 10
# In seconds.
_LATEST_INPUT, _LONGEST_RESPONSE = 0.2, 1.0
_SHORTEST_EPOCH, _EPOCH = 0.15, 0.5
_FEWEST_EPOCHS, _MOST_EPOCHS = 4, 240


class _Sought(NamedTuple):
    csd: neo.AnalogSignal | None = None
    operator: Operator | None = None
    onset: pq.Quantity | None = None


def find_layers(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    ongoing: Signals | None = None,
    window: Span | None = None,
    seed: int | None = 0,
    progress: bool | None = None,
    **parameters: Any,
) -> LayerEstimate:
    """Find the input layer, from the earliest reliable sink and from the spectrolaminar motif.

    The sink is the first that stays above 5 SDs of the noise, and a tenth of the strongest sink,
    for 2 ms, having gained as much within 15 ms. The motif is the crossing of relative alpha-beta
    (10–19 Hz) and gamma (75–150 Hz) power (Mendoza-Halliday et al. 2024), and needs no stimulus.
    It was described in primates, is less clear in mice, and is checked here on simulations only.
    A warning says if neither route finds the layer, or if they disagree.

    Parameters
    ----------
    lfp
        From one laminar shank. Trials, with time 0 at the stimulus, serve both routes; an average
        or its CSD only the first; and a continuous recording only the second.
    coordinates
        As for `estimate_csd`.
    ongoing
        A continuous recording on the same contacts, for the motif.
    window
        ``(start, stop)`` in which to seek the sink; by default 0 to 200 ms. The baseline is what
        lies before 0 or, where there is no such time, before the window or in the first tenth.
    seed
        For the resampling behind the intervals.
    progress
        Show a progress bar. By default slow work in a terminal or notebook has one.
    **parameters
        `method` and the other parameters of `estimate_csd`.

    Returns
    -------
    LayerEstimate

    Examples
    --------
    >>> from neo_csd.simulate import evoked_trials
    >>> found = find_layers(evoked_trials(40, input_layer=400 * pq.um, seed=0))
    >>> print(found.input_layer.round(-2))
    400.0 um
    """
    others = {name: value for name, value in parameters.items() if name != "method"}
    check_names(parameters.get("method", "auto"), others)
    recordings, _ = open_recordings(lfp, coordinates, voltage=False)
    first, generator = recordings[0], np.random.default_rng(seed)
    if Layout.of(first.positions, parameters.get("model")).model != "laminar":
        raise ValueError("The contacts lie on no one line. Give one shank, from split_shanks.")
    if is_csd(first) and (parameters or len(recordings) > 1):
        raise TypeError("Give one CSD and no parameters of estimate_csd, or else the LFP.")
    direction = parameters.get("depth_direction") or first.depth_direction
    direction = "increasing" if np.asarray(first.positions).shape[1] == 1 else direction

    is_average = len(recordings) == 1 and (
        is_csd(first) or float(first.t_start) < 0 or "n_trials" in first.signal.annotations
    )
    is_brief = first.n_samples <= _LONGEST_RESPONSE * first.rate
    evoked, sink = LayerEvidence("not sought, as there are no trials"), _Sought()
    if is_average or is_brief or window is not None or len(recordings) > 1:
        evoked, sink = _by_sink(recordings, window, parameters, generator, progress)
    spectral, power = LayerEvidence("not sought in an average; give a recording as ongoing"), None
    if ongoing is not None or not is_average:
        source = lfp if ongoing is None else ongoing
        spectral, power = _by_motif(
            source, coordinates, first, direction, parameters, generator, progress
        )

    csd = sink.csd
    settings = Settings(window=window, seed=None if seed == 0 else seed, **parameters)
    settings.note({"window": window, "seed": seed, **parameters}, defaults=["window", "seed"])
    settings.note({"earliest_sink": evoked.depth, "motif": spectral.depth})
    settings.note({"n_signals": len(recordings), "sought_motif": power is not None})
    settings.note({"sought_sink": csd is not None, "with_ongoing": ongoing is not None})
    source_of_record = first if csd is None else open_recording(csd, voltage=False)
    record = make_record("find_layers", settings, source_of_record)
    found = LayerEstimate(evoked, spectral, *sink, power, first.positions, direction, record)
    if found.input_layer is None or found.agree is False:
        warn(f"{found.summary()} Look at plotting.plot_layers, and at the histology.")
    return found


def _by_sink(
    recordings: list[Recording],
    window: Span | None,
    parameters: Mapping[str, Any],
    generator: np.random.Generator,
    progress: bool | None,
) -> tuple[LayerEvidence, _Sought]:
    trials = Trials.already_cut(recordings).treated(None, progress=progress)
    first, zero = trials.recording, round(-trials.start)
    if window is not None:
        begin, end = search_range(window, trials.start, first.rate, trials.length)
    elif zero >= _FEWEST_BASELINE_SAMPLES:
        begin, end = zero, min(zero + round(_LATEST_INPUT * first.rate), trials.length)
    else:
        begin, end = trials.length // 10, trials.length
    baseline = slice(0, min(begin, zero) if zero >= _FEWEST_BASELINE_SAMPLES else begin)
    if baseline.stop < _FEWEST_BASELINE_SAMPLES or begin >= end:
        note = f"not sought, as it needs {_FEWEST_BASELINE_SAMPLES} samples before the response"
        return LayerEvidence(note), _Sought()

    operator = None
    if is_csd(first):
        values, csd = trials.stack(), first.signal.load() if first.is_lazy else first.signal
    else:
        values, kept = trials.screened_stack()
        operator = fit_for_means(values, trials, parameters)
        csd = apply_operator(operator, average_signal(trials, values.mean(axis=0), kept))
        values = each_csd(operator, values[:, :end], first.units)
    depths = along_probe(first.positions if operator is None else operator.points)
    points = [point for point in np.argsort(depths) if np.isfinite(values[:, :end, point]).all()]
    if len(points) < 3:
        return LayerEvidence("not sought, as the CSD has NaN samples"), _Sought(csd, operator)
    finder = EarliestSink(depths[points], first.rate, baseline, slice(begin, end))
    values = finder.prepared(values[:, :end, points])
    sizes = np.sqrt(np.mean(values.mean(axis=0) ** 2, axis=1))
    is_guessed = zero < _FEWEST_BASELINE_SAMPLES and len(values) == 1
    if is_guessed and sizes[begin:].max() < _RESPONSE_OVER_START * sizes[baseline].max():
        note = "there is no time before 0, and the signal does not begin quietly as a response does"
        return LayerEvidence(note), _Sought(csd, operator)
    floor = finder.floor(values)
    sink = finder.locate(values.mean(axis=0), floor)
    # One average shows its noise only in its baseline, so its strongest sink needs a margin.
    if sink is None or (len(values) == 1 and not (-values[0, begin:] > 2 * floor).any()):
        return LayerEvidence("no sink stands above the noise"), _Sought(csd, operator)
    onset = (trials.start + sink[1]) / first.rate * 1e3 * pq.ms
    contacts = np.unique(along_probe(first.positions).round(6))
    pitch = max(float(np.median(np.diff(contacts))), DEPTH_SD)
    if min(sink[0] - finder.depths[0], finder.depths[-1] - sink[0]) < pitch:
        note = "the earliest sink is at an end of the probe, and its centre may lie beyond"
        return LayerEvidence(note), _Sought(csd, operator, onset)
    again = finder.resampled(values, floor, _RESAMPLES, generator)
    note = f"a sink stands out from {float(onset):.1f} ms on"
    return _evidence(note, sink[0], again, pitch), _Sought(csd, operator, onset)


def _by_motif(
    lfp: Signals,
    coordinates: Coordinates | None,
    model: Recording,
    direction: str | None,
    parameters: Mapping[str, Any],
    generator: np.random.Generator,
    progress: bool | None,
) -> tuple[LayerEvidence, tuple[pq.Quantity, np.ndarray, np.ndarray] | None]:
    recordings, _ = open_recordings(lfp, coordinates)
    first = recordings[0]
    if not (is_csd(model) or same_positions(first.positions, model.positions)):
        raise ValueError("ongoing has other coordinates than lfp. Give both from one shank.")
    length = min(min(each.n_samples for each in recordings), round(_EPOCH * first.rate))
    count = sum(each.n_samples // length for each in recordings)
    if first.rate < 2 * motif.GAMMA[1]:
        return LayerEvidence("not sought, as gamma needs a sampling rate of 300 Hz"), None
    if length < _SHORTEST_EPOCH * first.rate - 0.5 or count < _FEWEST_EPOCHS:
        return LayerEvidence("not sought, as it needs 2 s, or 4 trials of 150 ms"), None
    shared = {name: parameters.get(name) for name in ("bad_channels", "model")}
    used = make_operator(lfp, coordinates, "standard", **shared).used_channels
    depths = along_probe(first.positions)[used]
    if np.ptp(depths) < motif.SHORTEST_RANGE - 1e-9:
        return LayerEvidence("not sought, as the contacts span less than 700 um"), None

    epochs = Epochs(recordings, length / first.rate * pq.s)
    chosen = np.unique(np.linspace(0, len(epochs) - 1, _MOST_EPOCHS).round().astype(int))
    values = [
        epochs.widen(epochs.read([index])[0].astype(np.float32))[:, used]
        for index in with_progress(chosen.tolist(), len(chosen), "spectra", show=progress)
    ]
    values = [epoch for epoch in values if np.isfinite(epoch).all()]
    if len(values) < _FEWEST_EPOCHS:
        return LayerEvidence("not sought, as too few epochs are free of NaN"), None
    # The response itself would make this route depend on the other.
    response = np.mean(values, axis=0) if len(epochs) == len(recordings) else 0.0
    rows, weights = motif.even_rows(depths)
    is_gamma = motif.band_spectra(values[0], first.rate)[1]
    spectra = np.array([motif.band_spectra(v - response, first.rate)[0] @ weights for v in values])

    profiles = motif.relative_power(spectra, is_gamma)
    power = (micrometres(rows), profiles[0], profiles[1])
    found = motif.best_motif(profiles)
    if found is None:
        return LayerEvidence("alpha-beta and gamma power do not cross with opposite slopes"), power
    halves = [motif.best_motif(motif.relative_power(spectra[n::2], is_gamma)) for n in (0, 1)]
    if not all(half is not None and half.sign == found.sign for half in halves):
        return LayerEvidence("the crossing does not show in both halves of the data"), power
    if direction is not None and (found.sign > 0) != (direction == "increasing"):
        return LayerEvidence("gamma is stronger below the crossing; is depth upside down?"), power
    resamples = generator.integers(len(spectra), size=(_RESAMPLES, len(spectra)))
    again = [
        motif.crossing(motif.relative_power(spectra[r], is_gamma), rows, found) for r in resamples
    ]
    low, high = rows[found.rows][[0, -1]] * 1e6
    note = f"the bands cross between {low:.0f} and {high:.0f} um, with a score of {found.score:.2f}"
    depth = motif.crossing(profiles, rows, found)
    return _evidence(note, depth, np.array(again), motif.STEP), power


def _evidence(note: str, depth: float, resampled: np.ndarray, pitch: float) -> LayerEvidence:
    """Bound a depth by its resamples, and by no less than half the spacing of the data."""
    low, high = np.percentile([depth, *resampled], [2.5, 97.5])
    interval = np.array([min(low, depth - pitch / 2), max(high, depth + pitch / 2)])
    return LayerEvidence(note, micrometres(depth).round(1), micrometres(interval).round(1))

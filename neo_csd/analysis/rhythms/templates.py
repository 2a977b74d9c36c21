"""How strongly each single trial shows the laminar pattern of a rhythm."""

from dataclasses import dataclass, field

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import open_recording, same_positions
from neo_csd.adapters.types import Signal, Signals
from neo_csd.analysis.epochs import Epochs, resolved_frequencies
from neo_csd.analysis.rhythms.phases import sliding_correlation
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si


@dataclass(frozen=True)
class TemplateMatch:
    """The best match of a template in each trial; NaN for trials with gaps.

    Attributes
    ----------
    scores : numpy.ndarray
        The highest correlation coefficient over all lags.
    lags : pq.Quantity
        From the trial's start to the start of the best match.
    length : pq.Quantity
        Of the template as used.
    provenance : dict
    """

    scores: np.ndarray
    lags: pq.Quantity
    length: pq.Quantity
    provenance: dict = field(repr=False)


def match_template(
    trials: Signals,
    template: Signal,
    *,
    frequency: pq.Quantity | None = None,
    epoch_length: pq.Quantity | None = None,
) -> TemplateMatch:
    """Slide a PRAT-CSD along each single-trial CSD, and keep the best correlation.

    Parameters
    ----------
    trials : list of neo.AnalogSignal, elephant.trials.Trials, or a signal or proxy
        Single-trial CSDs, or a continuous CSD with `epoch_length`.
    template : neo.AnalogSignal
        On the same points and at the same rate.
    frequency : pq.Quantity, optional
        Use only the template's middle cycle at this frequency. Without it the whole template is
        used, which must then be shorter than a trial.
    epoch_length : pq.Quantity, optional

    Examples
    --------
    >>> from neo_csd.analysis import phase_realigned_average
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=50, seed=0).trials
    >>> template = phase_realigned_average(trials, 10 * pq.Hz)
    >>> match = match_template(trials, template, frequency=10 * pq.Hz)
    >>> bool(match.scores.min() > 0.5)
    True
    """
    settings = Settings.of(match_template, frequency=frequency, epoch_length=epoch_length)
    epochs = Epochs.open(trials, None, epoch_length, voltage=False)
    pattern = open_recording(template, voltage=False, placed=False)
    if pattern.units.simplified.dimensionality != epochs.units.simplified.dimensionality:
        raise ValueError(
            f"the template is in {pattern.units.dimensionality} and the trials are in "
            f"{epochs.units.dimensionality}; pass both through one CSD operator"
        )
    placed = pattern.positions is not None and epochs.first.positions is not None
    if pattern.n_channels != epochs.first.n_channels or (
        placed and not same_positions(pattern.positions, epochs.first.positions)
    ):
        raise ValueError(
            f"the template's {pattern.n_channels} points are not the trials' "
            f"{epochs.first.n_channels}; pass both through one CSD operator"
        )
    if abs(pattern.rate / epochs.rate - 1) > 1e-6:
        raise ValueError(
            f"the template is sampled at {pattern.rate:g} Hz and the trials at {epochs.rate:g} Hz; "
            "resample one of them"
        )
    values = np.asarray(pattern.read(0, pattern.n_samples), dtype=float)
    epochs.leave_out(np.flatnonzero(np.isnan(values).all(axis=0)))
    values = values[:, epochs.live]
    if frequency is not None:
        hertz = scalar_si(frequency, "frequency", "frequency")
        resolved_frequencies(frequency, "frequency", epochs.rate, len(values))
        values = middle_cycle(values, hertz / epochs.rate)
    if len(values) >= epochs.n_samples:
        raise ValueError(
            f"a template of {len(values)} samples cannot slide along trials of {epochs.n_samples}; "
            "give frequency to use one cycle of it, and trials about two cycles long"
        )
    found = [best_matches(batch, values) for batch in epochs.batches()]
    scores, lags = np.full((2, len(epochs)), np.nan)
    scores[epochs.kept], lags[epochs.kept] = np.concatenate(found, axis=1)
    length = len(values) / epochs.rate * pq.s
    details = {"template_length": length, "epoch_length": epochs.duration}
    record = epochs.record("match_template", settings, details)
    return TemplateMatch(scores, lags / epochs.rate * pq.s, length, record)


def middle_cycle(values: np.ndarray, cycles_per_sample: float) -> np.ndarray:
    length = min(len(values), max(3, round(1 / cycles_per_sample)))
    start = (len(values) - length) // 2
    return values[start : start + length]


def best_matches(epochs: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Two rows: each epoch's best score, and its lag in samples."""
    if not np.isfinite(template).all() or not np.ptp(template, axis=0).any():
        raise ValueError("the template is flat or holds NaN; make it from trials with a rhythm")
    scores = sliding_correlation(epochs, template)
    return np.array([scores.max(axis=1), scores.argmax(axis=1)])

"""Removal of mains hum."""

from __future__ import annotations

from typing import Literal

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.types import Signals
from neo_csd.analysis.preprocessing.hum_fit import Hum, WithoutHum, balanced_mixtures, mixed_steps
from neo_csd.analysis.preprocessing.keeping import Memo
from neo_csd.analysis.preprocessing.stages import Filtered, filtered_signal, samples_of
from neo_csd.chunks import map_on_threads
from neo_csd.estimators.contacts.hum import (
    FEWEST_CYCLES,
    MAINS,
    MIXTURES,
    STRETCH_SECONDS,
    measure_lines,
    ramps,
)
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import factor, scalar_si

_MOST_STRETCHES = 16
_FRAMES_KEPT = 512
_LONGEST_TRIAL_SECONDS = 5.0


def remove_mains(
    signal: Signals, frequency: pq.Quantity | Literal["auto"] = "auto"
) -> Filtered | list[Filtered]:
    """Subtract mains hum and its harmonics, following slow changes in its frequency and size.

    Sinusoids are fitted to each channel in overlapping frames of two seconds. Responses and
    artefacts are kept out of the fit, so they stay as they are and do not ring as after a notch
    filter. Only the harmonics that are found in 16 stretches of the signal are fitted, up to the
    25th, and a signal in which no hum is found comes back unchanged. NaN samples stay NaN.

    Parameters
    ----------
    signal : AnalogSignal, proxy, ChannelView or a collection of trials
        Of at least five cycles. A proxy gives a proxy, and a collection a list. Clean a recording
        before it is cut or averaged where you can: a short signal loses a wider band.
    frequency : Quantity or "auto"
        "auto" finds whether it is 50 or 60 Hz. A frequency that is given is removed from a signal
        of two seconds or more even if no hum is found.

    Returns
    -------
    AnalogSignal, proxy or list
        Its provenance has the `frequency` and the `harmonics` that were removed.

    Examples
    --------
    >>> import neo
    >>> hum = np.sin(2 * np.pi * 59.9 * np.arange(3000) / 1000)[:, None] * [30.0, 80.0]
    >>> clean = remove_mains(neo.AnalogSignal(hum, units="uV", sampling_rate=1 * pq.kHz))
    >>> bool(np.abs(clean).max() < 0.1 * pq.uV)
    True
    """
    is_auto = isinstance(frequency, str)
    if is_auto and frequency != "auto":
        raise ValueError(f'frequency must be "auto" or one like 50 * pq.Hz, but got {frequency!r}.')
    nominals = MAINS if is_auto else (scalar_si(frequency, "frequency", "frequency"),)
    recordings, many = open_recordings(signal, voltage=False, placed=False)
    _check(recordings, nominals)
    settings = Settings.of(remove_mains, frequency=frequency)
    nominal, hum = _find(recordings, nominals, is_auto)
    if is_auto:
        settings.choose("frequency", nominal * pq.Hz if hum else None)
    else:
        settings.take("frequency")
    settings.choose("harmonics", list(hum.harmonics) if hum else [])
    trust = _calm_in_average(recordings, hum) if hum else None
    results = []
    for recording in recordings:
        stage = samples_of(recording, revisited=round(STRETCH_SECONDS * hum.rate) if hum else 0)
        if hum:
            shape = recording.n_samples, recording.n_channels
            stage = WithoutHum(stage, *shape, hum, Memo(_FRAMES_KEPT), trust)
        results.append(filtered_signal(stage, recording, "remove_mains", settings))
    return results if many else results[0]


def _check(recordings: list[Recording], nominals: tuple[float, ...]) -> None:
    rate = recordings[0].rate
    if any(abs(recording.rate / rate - 1) > 1e-6 for recording in recordings):
        raise ValueError("The signals differ in sampling rate. Remove the hum from each alone.")
    if rate < 2.2 * max(nominals):
        raise ValueError(
            f"A signal sampled at {rate:g} Hz cannot show hum at {max(nominals):g} Hz. Remove it "
            "at a higher rate; resample does so itself with all above half the new rate."
        )
    shortest = min(recording.n_samples for recording in recordings) / rate
    needed = max(FEWEST_CYCLES / min(nominals), FEWEST_CYCLES / max(MAINS))
    if shortest < needed * (1 - 1e-6):
        raise ValueError(
            f"The signal lasts {1e3 * shortest:.3g} ms, too short to tell hum from a response. "
            f"Give at least {1e3 * needed:.3g} ms, or remove the hum before cutting trials."
        )


def _find(
    recordings: list[Recording], nominals: tuple[float, ...], is_auto: bool
) -> tuple[float, Hum | None]:
    """Choose the mains frequency, and the harmonics to remove, from stretches of all signals."""
    rate, channels = recordings[0].rate, np.arange(recordings[0].n_channels)
    length, periods = round(STRETCH_SECONDS * rate), [rate / each for each in nominals]
    counts = np.array([max(1, recording.n_samples // length) for recording in recordings])
    ends, sources = np.cumsum(counts), [samples_of(recording) for recording in recordings]

    def stretch(index: int) -> np.ndarray:
        which = np.searchsorted(ends, index, side="right")
        start = int(index - ends[which] + counts[which]) * length
        stop = min(start + length, recordings[which].n_samples)
        return balanced_mixtures(sources[which](start, stop, channels), periods, MIXTURES)

    chosen = np.unique(np.linspace(0, ends[-1] - 1, _MOST_STRETCHES).round().astype(int))
    stretches = list(map_on_threads(stretch, chosen.tolist()))
    lines = measure_lines(stretches, rate, nominals)[0]
    # Over many cycles a notch is too narrow to harm, even where there is nothing to remove.
    is_long = min(recording.n_samples for recording in recordings) >= length
    if not (lines.certain.any() or (not is_auto and (is_long or lines.likely[0]))):
        return lines.nominal, None
    removed = lines.likely
    removed[0] |= is_long
    return lines.nominal, Hum(
        lines.fundamental, tuple((1 + np.flatnonzero(removed)).tolist()), rate
    )


def _calm_in_average(recordings: list[Recording], hum: Hum) -> np.ndarray | None:
    """Find when trials respond: what noise hides in each would otherwise be fitted in all."""
    length, units = recordings[0].n_samples, recordings[0].units
    are_trials = len(recordings) > 1 and all(each.n_samples == length for each in recordings)
    if not are_trials or length > _LONGEST_TRIAL_SECONDS * hum.rate:
        return None
    total = sum(each.read() * np.float64(factor(each.units, units)) for each in recordings)
    times = (np.arange(length) - length // 2) / hum.rate
    changes = mixed_steps(np.asarray(total), hum.period)
    return hum.track(changes, times, ramps(length, hum.period))[1] ** 2

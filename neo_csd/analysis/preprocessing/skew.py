"""Alignment of channels that were sampled in turns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import Source
from neo_csd.adapters.mixing import Mixed
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.types import Signals
from neo_csd.analysis.preprocessing.stages import (
    Filtered,
    Kernel,
    Mirrored,
    filtered_signal,
    samples_of,
)
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import to_si

DELAY = "sample_delay"

# A Kaiser window for an error of 1e-4 up to 0.4 times the sampling rate.
_KAISER_BETA, _SAMPLES_EACH_SIDE = 9.0, 15
_LONGEST_DELAY = 16


def align_samples(signal: Signals, delays: pq.Quantity | None = None) -> Filtered | list[Filtered]:
    """Bring channels that were sampled in turns, as on Neuropixels, to the same times.

    Each channel is interpolated with a windowed sinc, within 0.01 % up to 0.4 times the sampling
    rate. The signal is mirrored at its ends, and a NaN spreads 16 samples each way.

    Parameters
    ----------
    signal : AnalogSignal, proxy, ChannelView or a collection of trials
        A proxy gives a proxy, and a collection a list.
    delays : Quantity, optional
        How much later than the signal's times each channel was sampled. By default the array
        annotation ``sample_delay``, which readers give.

    Returns
    -------
    AnalogSignal, proxy or list
        Its ``sample_delay`` is zero, so a second call changes nothing.

    Examples
    --------
    >>> import neo
    >>> delays = [0.0, 0.3] * pq.ms
    >>> waves = np.sin(0.3 * (np.arange(100)[:, None] + delays.magnitude))
    >>> lfp = neo.AnalogSignal(waves, units="uV", sampling_rate=1 * pq.kHz)
    >>> print(lfp[50].round(3), align_samples(lfp, delays)[50].round(3))
    [0.65  0.579] uV [0.65 0.65] uV
    """
    recordings, many = open_recordings(signal, voltage=False, placed=False)
    results = [_align(recording, delays) for recording in recordings]
    return results if many else results[0]


def _align(recording: Recording, given: pq.Quantity | None) -> Filtered:
    seconds = _delays(recording, given)
    shifts, turns = np.unique(seconds * recording.rate, return_inverse=True)
    half = _SAMPLES_EACH_SIDE + math.ceil(np.abs(shifts).max())
    kernels = [_shifted_sinc(shift, half) if shift else None for shift in shifts]
    stage = samples_of(recording)
    if shifts.any():
        stage = _Shifted(Mirrored(stage, recording.n_samples, odd=True), kernels, turns)
    settings = Settings(delays=given)
    settings.take("delays")
    settings.choose("longest_delay", 1e3 * np.abs(seconds).max() * pq.ms)
    result = filtered_signal(stage, recording, "align_samples", settings)
    result.array_annotations[DELAY] = np.zeros(recording.n_channels) * pq.s
    return result


def _delays(recording: Recording, given: pq.Quantity | None) -> np.ndarray:
    delays = recording.array_annotations.get(DELAY) if given is None else given
    if delays is None:
        raise ValueError(
            f"The signal has no array annotation {DELAY!r}: its channels were sampled together, "
            "are aligned already, or their file does not say. If you know them, give delays=."
        )
    seconds = to_si(delays, DELAY if given is None else "delays", "time")
    if seconds.shape != (recording.n_channels,):
        raise ValueError(
            f"delays has the shape {seconds.shape}. Give one for each of the "
            f"{recording.n_channels} channels."
        )
    if (longest := np.abs(seconds).max()) * recording.rate > _LONGEST_DELAY:
        raise ValueError(
            f"A delay of {longest:g} s is {longest * recording.rate:.0f} samples, and channels "
            "that are sampled in turns differ by about one at most. Check its unit."
        )
    return seconds


def _shifted_sinc(shift: float, half: int) -> Kernel:
    lags = np.arange(-half, half + 1) - shift
    inside = np.maximum(1 - (lags / _SAMPLES_EACH_SIDE) ** 2, 0)
    return Kernel(np.sinc(lags) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0))


@dataclass(frozen=True, eq=False)
class _Shifted:
    """Channel c passes through ``kernels[turns[c]]``. All are of one length; None is no shift."""

    source: Source
    kernels: list[Kernel | None]
    turns: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        first, last = next(filter(None, self.kernels)).inputs(start, stop)
        order = np.argsort(self.turns[channels], kind="stable")
        # Sources are quickest with their channels in the order of the file.
        ascending = np.unique(channels)
        values = self.source(first, last, ascending)
        by_turn = values.take(ascending.searchsorted(channels[order]), axis=1)
        shifted = np.empty((stop - start, len(channels)), values.dtype)
        present, edges = np.unique(self.turns[channels[order]], return_index=True)
        for turn, left, right in zip(present, edges, [*edges[1:], None], strict=True):
            kernel, part = self.kernels[turn], by_turn[:, left:right]
            shifted[:, left:right] = (
                kernel.apply(part, start, stop) if kernel else part[start - first : stop - first]
            )
        return shifted if (np.diff(order) > 0).all() else shifted.take(np.argsort(order), axis=1)

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        """Sum the channels turn by turn, which spares putting them back in order."""
        order = np.argsort(self.turns[channels], kind="stable")
        return Mixed(self, channels[order], weights[order])

"""The phase-realigned average (PRAT) of ongoing activity, and its bootstrap interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_csd.adapters.estimate import apply_operator
from neo_csd.adapters.placement.finding import POSITION_ANNOTATIONS
from neo_csd.adapters.provenance.record import attach
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs, confidence_level, resolved_frequencies, whole_number
from neo_csd.analysis.rhythms import phases as realignment
from neo_csd.analysis.rhythms.alignment import Alignment
from neo_csd.estimators.operator import Operator, result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si


@dataclass(frozen=True)
class RealignedInterval:
    """A phase-realigned average, or its CSD, with a bootstrap interval for each sample.

    Attributes
    ----------
    average, lower, upper : neo.AnalogSignal
    confidence : float
    """

    average: neo.AnalogSignal
    lower: neo.AnalogSignal
    upper: neo.AnalogSignal
    confidence: float


def phase_realigned_average(
    trials: Signals,
    frequency: pq.Quantity,
    *,
    alignment: str = "others",
    reference_channel: int | str | None = None,
    reference: str = "distant",
    bad_channels: Sequence[int | str] | None = None,
    epoch_length: pq.Quantity | None = None,
    coordinates: Coordinates | None = None,
) -> neo.AnalogSignal:
    r"""Average ongoing activity after shifting each trial to one phase of a rhythm.

    With :math:`\theta_m` the phase of :math:`\cos(2\pi f t + \theta_m)` fitted to trial m,

    .. math:: \langle\psi\rangle(z, t) = \frac{1}{M}\sum_m \psi_m(z, t - \theta_m / 2\pi f).

    Each trial's constant offset is removed. The result is ready for `estimate_csd`.

    Parameters
    ----------
    trials : list of neo.AnalogSignal, elephant.trials.Trials, or a signal or proxy
        Trials of equal length, or with `epoch_length` one or more continuous recordings.
    frequency : pq.Quantity
        Of the rhythm. An epoch must hold at least one cycle, but not a whole number of them.
    alignment : {"others", "reference"}
        "others" shifts each channel by the phase of a weighted sum of the other channels.
        "reference" is the chapter's rule: all follow `reference_channel`, whose noise then
        shows as a false generator.
    reference_channel : int or str, optional
        The channel whose rhythm peaks at time zero; by default that of highest power.
    reference : {"distant", "unknown"}
        "unknown" ignores a signal common to all channels. The result is then relative to the
        mean of the channels, so estimate its CSD with ``reference="unknown"`` too.
    bad_channels : list of int or str, optional
        Channels that sway no phase. They are NaN in the result, so `estimate_csd` leaves them out.
    epoch_length : pq.Quantity, optional
        Cuts continuous data into consecutive epochs.
    coordinates : optional
        Contact positions, where the trials carry none.

    Returns
    -------
    neo.AnalogSignal
        The PRAT-LFP, one epoch long from time zero, in the trials' unit.

    Examples
    --------
    >>> from neo_csd.simulate import rhythm_trials
    >>> average = phase_realigned_average(rhythm_trials(seed=0).trials, 10 * pq.Hz)
    >>> average.shape, round(float(average.max()), -1)
    ((40, 14), 100.0)
    """
    settings = Settings.of(
        phase_realigned_average,
        frequency=frequency,
        alignment=alignment,
        reference_channel=reference_channel,
        reference=reference,
        bad_channels=bad_channels,
        epoch_length=epoch_length,
    )
    epochs = Epochs.open(trials, coordinates, epoch_length)
    epochs.leave_out_named(bad_channels)
    fit = _Realigned(Alignment(epochs, alignment, reference_channel, reference), frequency)
    return fit.signal(
        fit.averages(np.ones((1, fit.n_trials)))[0], "phase_realigned_average", settings
    )


def phase_realigned_interval(
    trials: Signals,
    frequency: pq.Quantity,
    *,
    operator: Operator | None = None,
    confidence: float = 0.95,
    n_resamples: int = 1000,
    seed: int = 0,
    alignment: str = "others",
    reference_channel: int | str | None = None,
    reference: str = "distant",
    bad_channels: Sequence[int | str] | None = None,
    epoch_length: pq.Quantity | None = None,
    coordinates: Coordinates | None = None,
) -> RealignedInterval:
    """Bound a phase-realigned average, or its CSD, by resampling the realigned trials.

    The percentile interval holds for each sample by itself and takes trials as independent.
    Parameters not listed here are those of `phase_realigned_average`.

    Parameters
    ----------
    operator : Operator, optional
        From `make_operator`, to bound the CSD. The CSD of the LFP's bounds is not a bound.
    confidence : float
    n_resamples : int
    seed : int

    Examples
    --------
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=50, seed=0).trials
    >>> interval = phase_realigned_interval(trials, 10 * pq.Hz, n_resamples=200)
    >>> bool(np.all(interval.lower.magnitude < interval.upper.magnitude))
    True
    """
    settings = Settings.of(
        phase_realigned_interval,
        frequency=frequency,
        operator=operator,
        confidence=confidence,
        n_resamples=n_resamples,
        seed=seed,
        alignment=alignment,
        reference_channel=reference_channel,
        reference=reference,
        bad_channels=bad_channels,
        epoch_length=epoch_length,
    )
    tail = (1 - confidence_level(confidence)) / 2
    n_resamples = whole_number(n_resamples, "n_resamples", minimum=int(np.ceil(1 / tail - 1e-6)))
    seed = whole_number(seed, "seed", minimum=0)
    if operator is not None and not isinstance(operator, Operator):
        raise TypeError(f"operator is a {type(operator).__name__}; give make_operator's result")
    epochs = Epochs.open(trials, coordinates, epoch_length)
    epochs.leave_out_named(bad_channels)
    width = epochs.first.n_channels
    if operator is not None:
        epochs.leave_out(operator.excluded)
        width = max(width, len(operator.points))
    require_memory(
        n_resamples * (56 * epochs.n_samples * width + 16 * len(epochs)),
        f"{n_resamples} bootstrap averages",
        "Lower n_resamples, or resample the signal to a lower rate.",
    )
    fit = _Realigned(Alignment(epochs, alignment, reference_channel, reference), frequency)
    chances = np.full(fit.n_trials, 1 / fit.n_trials)
    counts = np.random.default_rng(seed).multinomial(fit.n_trials, chances, size=n_resamples)
    averages = fit.averages(np.vstack([np.ones(fit.n_trials), counts]))

    average, resampled = fit.signal(averages[0], "phase_realigned_interval", settings), averages[1:]
    if operator is not None:
        average = apply_operator(operator, average)
        flat = operator.apply_to_array(resampled.reshape(-1, resampled.shape[2]), epochs.units)
        resampled = flat.reshape(n_resamples, epochs.n_samples, -1)
    details = {"confidence": confidence, "n_resamples": n_resamples, "seed": seed}
    source = open_recording(average, voltage=False, placed=False)
    bounds = np.quantile(resampled, [tail, 1 - tail], axis=0).astype(average.dtype)
    lower = derived_signal(bounds[0], source, "bootstrap_lower_bound", details)
    upper = derived_signal(bounds[1], source, "bootstrap_upper_bound", details)
    return RealignedInterval(average, lower, upper, confidence)


class _Realigned:
    """The shifts of all trials at one frequency, and weighted averages made with them."""

    def __init__(self, alignment: Alignment, frequency: pq.Quantity) -> None:
        self.alignment, self.epochs = alignment, alignment.epochs
        self.hertz = scalar_si(frequency, "frequency", "frequency")
        wanted = resolved_frequencies(
            frequency, "frequency", self.epochs.rate, self.epochs.n_samples
        )
        amplitudes, variances = alignment.fit(wanted)
        self.rotations, self.channel = alignment.rotations(amplitudes[0], variances)
        self.rotated = amplitudes[0] * self.rotations
        self.n_trials = len(self.rotated)

    def averages(self, counts: np.ndarray) -> np.ndarray:
        """One average (time, channel) for each row of how often the trials count."""
        cycles = self.hertz / self.epochs.rate
        weights = counts / counts.sum(axis=1, keepdims=True)
        shape = (len(weights), self.epochs.n_samples, len(self.epochs.live))
        remainders, coverage, start = np.zeros(shape), np.zeros(shape), 0
        for batch in self.alignment.batches():
            rows = slice(start, start + len(batch))
            shifted, inside = realignment.shift_remainders(batch, cycles, self.rotations[rows])
            remainders += np.tensordot(weights[:, rows], shifted, axes=1)
            coverage += np.tensordot(weights[:, rows], inside.astype(float), axes=1)
            start = rows.stop
        return self.epochs.widen(
            realignment.assemble_averages(weights @ self.rotated, remainders, coverage, cycles)
        )

    def signal(self, values: np.ndarray, method: str, settings: Settings) -> neo.AnalogSignal:
        used = {"frequency": self.hertz * pq.Hz, **self.alignment.parameters(self.channel)}
        values = values.astype(result_dtype(self.epochs.first.signal.dtype))
        signal = derived_signal(values, self.epochs.first, method, {}, t_start=0 * pq.s)
        # What tells one trial from another, such as its event's time, is not true of the average.
        others = [recording.signal.annotations for recording in self.epochs.recordings[1:]]
        for name, value in self.epochs.first.signal.annotations.items():
            is_own = name in (*POSITION_ANNOTATIONS, "depth_direction")
            if not is_own and not all(_same(other.get(name), value) for other in others):
                signal.annotations.pop(name, None)
        attach(signal, self.epochs.record(method, settings, used))
        return signal


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return one is other or repr(one) == repr(other)

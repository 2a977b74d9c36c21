"""The two simulations of Chen, Dhamala, Bollimunta, Schroeder and Ding: a rhythm in noise."""

from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq
from scipy import fft, signal

from neo_csd.adapters.placement.coordinates import place
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import CSD_UNIT, choice, scalar_si


@dataclass(frozen=True)
class SimulatedRhythm:
    """Trials of a laminar rhythm, and the truth behind them.

    Attributes
    ----------
    trials : list of neo.AnalogSignal
        The LFP in µV, with coordinates.
    depths : pq.Quantity
        Of the contacts.
    csd : pq.Quantity
        The CSD at each contact when the rhythm's time course equals one.
    """

    trials: list[neo.AnalogSignal]
    depths: pq.Quantity
    csd: pq.Quantity


def rhythm_trials(
    dynamics: str = "sinusoid",
    *,
    n_trials: int = 500,
    n_contacts: int = 14,
    pitch: pq.Quantity = 100 * pq.um,
    frequency: pq.Quantity = 10 * pq.Hz,
    epoch_length: pq.Quantity = 200 * pq.ms,
    sampling_rate: pq.Quantity = 200 * pq.Hz,
    amplitude: pq.Quantity = 100 * pq.uV,
    pink_noise: pq.Quantity = 50 * pq.uV,
    white_noise: pq.Quantity = 25 * pq.uV,
    conductivity: pq.Quantity = 0.3 * pq.S / pq.m,
    seed: int | None = None,
) -> SimulatedRhythm:
    r"""Simulate a source and a sink that oscillate with another phase in each trial.

    The LFP is :math:`A \sin(2\pi z/L)\,\Psi(t) + \eta(z, t)`, where the contacts span the depth
    :math:`L` of an infinitely wide sheet. The standard method with ``ends="drop"`` fits this model.

    Parameters
    ----------
    dynamics : {"sinusoid", "autoregressive"}
        :math:`\Psi` is a sinusoid of amplitude one, or an AR(2) process of the same power that
        peaks at `frequency`. Sampled at 5.03 times `frequency` its coefficients are the chapter's
        0.6 and −0.9; at other rates it keeps that process's damping per cycle.
    n_trials, n_contacts : int
    pitch, frequency, epoch_length, sampling_rate, conductivity : pq.Quantity
    amplitude : pq.Quantity
        :math:`A`, a voltage.
    pink_noise, white_noise : pq.Quantity
        SD of noise whose power falls as 1/f, and of white noise, independent at each contact.
    seed : int, optional

    Examples
    --------
    >>> rhythm = rhythm_trials(n_trials=20, seed=0)
    >>> rhythm.trials[0].shape, int(rhythm.csd.argmax()), int(rhythm.csd.argmin())
    ((40, 14), 3, 10)
    """
    choice(dynamics, "dynamics", ("sinusoid", "autoregressive"))
    for name, count, least in (("n_trials", n_trials, 1), ("n_contacts", n_contacts, 3)):
        if not isinstance(count, (int, np.integer)) or count < least:
            raise ValueError(f"{name} is {count!r}; give a whole number of at least {least}")
    rate = scalar_si(sampling_rate, "sampling_rate", "frequency")
    cycles = cycles_per_sample(frequency, "frequency", rate)
    n_samples = sample_count(epoch_length, "epoch_length", rate)
    peak, pink, white = (
        microvolts(amplitude, "amplitude"),
        microvolts(pink_noise, "pink_noise"),
        microvolts(white_noise, "white_noise"),
    )
    span = scalar_si(pitch, "pitch", "length") * (n_contacts - 1)
    sigma = scalar_si(conductivity, "conductivity", "conductivity")
    shape = (n_trials, n_samples, n_contacts)
    require_memory(48 * n_trials * n_samples * n_contacts, "The trials", "Simulate fewer.")

    rng = np.random.default_rng(seed)
    if dynamics == "sinusoid":
        phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
        course = np.sin(2 * np.pi * cycles * np.arange(n_samples) + phases)
    else:
        course = _autoregressive(rng, cycles, n_trials, n_samples)
    profile = peak * np.sin(np.linspace(0, 2 * np.pi, n_contacts))
    values = course[:, :, None] * profile + white * rng.standard_normal(shape)
    if pink:
        values += pink * _pink(rng, n_trials * n_samples, n_contacts).reshape(shape)

    depths = np.linspace(0, span * 1e6, n_contacts) * pq.um
    trials = [
        neo.AnalogSignal(trial, units="uV", sampling_rate=rate * pq.Hz, name="simulated rhythm")
        for trial in values
    ]
    for trial in trials:
        place(trial, depths[:, None], None)
    csd = sigma * (2 * np.pi / span) ** 2 * profile * 1e-6 * pq.A / pq.m**3
    return SimulatedRhythm(trials, depths, csd.rescale(CSD_UNIT))


def autoregressive_coefficients(cycles: float) -> tuple[float, float]:
    """The AR(2) process that peaks at `cycles` per sample, damped as the chapter's is."""
    chapter_peak = np.arccos(0.6 * 1.9 / 3.6) / (2 * np.pi)
    beta = -(0.9 ** (cycles / chapter_peak))
    return float(4 * beta * np.cos(2 * np.pi * cycles) / (beta - 1)), float(beta)


def microvolts(value: pq.Quantity, name: str) -> float:
    volts = scalar_si(value, name, "voltage", positive=False)
    if volts < 0:
        raise ValueError(f"{name} is {value}; it cannot be negative")
    return volts * 1e6


def cycles_per_sample(frequency: pq.Quantity, name: str, rate: float) -> float:
    hertz = scalar_si(frequency, name, "frequency")
    if hertz >= rate / 2:
        raise ValueError(
            f"{name} is {hertz:g} Hz, not below the Nyquist frequency, {rate / 2:g} Hz; "
            "raise sampling_rate"
        )
    return hertz / rate


def sample_count(duration: pq.Quantity, name: str, rate: float) -> int:
    n_samples = round(scalar_si(duration, name, "time") * rate)
    if n_samples < 2:
        raise ValueError(f"{name} is {duration}, under two samples at {rate:g} Hz; give more")
    return n_samples


def _autoregressive(
    rng: np.random.Generator, cycles: float, n_trials: int, n_samples: int
) -> np.ndarray:
    alpha, beta = autoregressive_coefficients(cycles)
    # Each trial starts from the stationary distribution, so nothing needs to settle.
    correlation = alpha / (1 - beta)
    before = rng.standard_normal(n_trials)
    last = correlation * before + np.sqrt(1 - correlation**2) * rng.standard_normal(n_trials)
    drive = np.sqrt((1 - beta**2) * (1 - correlation**2))
    course, _ = signal.lfilter(
        [drive],
        [1, -alpha, -beta],
        rng.standard_normal((n_trials, n_samples)),
        zi=np.column_stack([alpha * last + beta * before, beta * last]),
    )
    return course / np.sqrt(2)


def _pink(rng: np.random.Generator, n_samples: int, n_channels: int) -> np.ndarray:
    spectrum = fft.rfft(rng.standard_normal((n_samples, n_channels)), axis=0)
    spectrum[0] = 0
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)))[:, None]
    noise = fft.irfft(spectrum, n_samples, axis=0)
    return noise / noise.std()

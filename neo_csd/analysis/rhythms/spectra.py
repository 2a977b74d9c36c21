"""Which frequencies carry current, and at which depths the LFP has its power."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import quantities as pq
from scipy.signal import windows

from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs, resolved_frequencies
from neo_csd.analysis.rhythms.alignment import Alignment
from neo_csd.analysis.rhythms.current_flow import FLOW_UNIT, CurrentFlow
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT

_AMPLITUDE_BYTES = 2**27


@dataclass(frozen=True)
class CsdSpectrum:
    """The phase-realigned CSD, frequency by frequency.

    Attributes
    ----------
    frequencies : pq.Quantity
    current_flow : pq.Quantity
        The rectified CSD integrated over depth and averaged over a cycle, in µA/mm².
    amplitudes : pq.Quantity
        Of the CSD's oscillation, (frequency, point), in µA/mm³.
    points : pq.Quantity
    depth_direction : str or None
    provenance : dict
    """

    frequencies: pq.Quantity
    current_flow: pq.Quantity
    amplitudes: pq.Quantity
    points: pq.Quantity
    depth_direction: str | None
    provenance: dict = field(repr=False)

    @property
    def peak_frequency(self) -> pq.Quantity:
        """The frequency of the largest current flow."""
        return self.frequencies[int(np.argmax(self.current_flow.magnitude))]


@dataclass(frozen=True)
class LaminarPower:
    """The LFP's power spectral density at each contact.

    Attributes
    ----------
    frequencies : pq.Quantity
    power : pq.Quantity
        One-sided, (frequency, channel), in µV²/Hz.
    coordinates : pq.Quantity
    depth_direction : str or None
    provenance : dict
    """

    frequencies: pq.Quantity
    power: pq.Quantity
    coordinates: pq.Quantity
    depth_direction: str | None
    provenance: dict = field(repr=False)


def csd_spectrum(
    trials: Signals,
    frequencies: pq.Quantity | None = None,
    *,
    method: str = "standard",
    alignment: str = "others",
    reference_channel: int | str | None = None,
    reference: str = "distant",
    epoch_length: pq.Quantity | None = None,
    coordinates: Coordinates | None = None,
    **parameters: Any,
) -> CsdSpectrum:
    r"""Measure the total transmembrane current flow of the PRAT-CSD against frequency.

    For the amplitude :math:`A(z, f)` of the CSD realigned at f, the flow is
    :math:`\frac{2}{\pi}\int A\,dz`. Parameters not listed here are those of
    `phase_realigned_average`.

    Parameters
    ----------
    frequencies : pq.Quantity, optional
        By default each whole hertz from 5 to 80 that lies below Nyquist and fits a cycle into
        an epoch.
    method, **parameters
        As for `estimate_csd`. One operator, made from the trials, serves all frequencies;
        "auto" does not denoise here unless asked to.

    Examples
    --------
    >>> from neo_csd.simulate import rhythm_trials
    >>> spectrum = csd_spectrum(rhythm_trials(n_trials=100, seed=0).trials, ends="drop")
    >>> print(spectrum.peak_frequency)
    10.0 Hz
    """
    settings = Settings.of(
        csd_spectrum,
        frequencies=frequencies,
        method=method,
        alignment=alignment,
        reference_channel=reference_channel,
        reference=reference,
        epoch_length=epoch_length,
    )
    epochs = Epochs.open(trials, coordinates, epoch_length, placed=True)
    hertz = resolved_frequencies(frequencies, "frequencies", epochs.rate, epochs.n_samples)
    if reference == "unknown":
        parameters["reference"] = reference
    flow = CurrentFlow(epochs, trials, coordinates, method, parameters)
    rule = Alignment(epochs, alignment, reference_channel, reference)
    step = max(1, _AMPLITUDE_BYTES // (16 * len(epochs) * len(epochs.live)))
    means = []
    for start in range(0, len(hertz), step):
        amplitudes, variances = rule.fit(hertz[start : start + step])
        means += [rule.mean(one, variances) for one in amplitudes]
    csd = flow.csd(np.array(means))
    return CsdSpectrum(
        hertz * pq.Hz,
        flow.of_sinusoid(csd) * FLOW_UNIT,
        np.abs(csd) * CSD_UNIT,
        flow.operator.points,
        epochs.first.depth_direction,
        epochs.record("csd_spectrum", settings, rule.parameters(), operator=flow.operator),
    )


def laminar_power(
    trials: Signals,
    frequencies: pq.Quantity | None = None,
    *,
    epoch_length: pq.Quantity | None = None,
    coordinates: Coordinates | None = None,
) -> LaminarPower:
    """Estimate the LFP's power at each contact, by Welch's method with a Hann window a trial.

    The parameters are those of `csd_spectrum`. One frequency gives one laminar profile.

    Examples
    --------
    >>> from neo_csd.simulate import rhythm_trials
    >>> profile = laminar_power(rhythm_trials(seed=0).trials, 10 * pq.Hz)
    >>> int(profile.power[0, :7].argmax())
    3
    """
    settings = Settings.of(laminar_power, frequencies=frequencies, epoch_length=epoch_length)
    epochs = Epochs.open(trials, coordinates, epoch_length, placed=True)
    hertz = resolved_frequencies(frequencies, "frequencies", epochs.rate, epochs.n_samples)
    taper = windows.hann(epochs.n_samples, sym=False)
    # Unlike an FFT, a direct transform takes frequencies that do not fit the epoch.
    angles = 2 * np.pi * np.outer(hertz / epochs.rate, np.arange(epochs.n_samples))
    total = np.zeros((len(hertz), len(epochs.live)))
    for batch in epochs.batches():
        centred = batch - batch.mean(axis=1, keepdims=True)
        for wave in (np.cos(angles), np.sin(angles)):
            total += np.sum(((wave * taper) @ centred) ** 2, axis=0)
    density = 2 * total / (len(epochs.kept) * epochs.rate * np.sum(taper**2))
    details = {"epoch_length": epochs.duration, "n_trials": len(epochs.kept)}
    return LaminarPower(
        hertz * pq.Hz,
        (epochs.widen(density) * epochs.units**2 / pq.Hz).rescale(pq.uV**2 / pq.Hz),
        epochs.first.positions,
        epochs.first.depth_direction,
        epochs.record("laminar_power", settings, details),
    )

"""Coherence between single-trial CSD and multi-unit activity at the same depth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import quantities as pq
from scipy.signal import windows

from neo_csd.adapters.types import Signal, Signals
from neo_csd.analysis.epochs import Epochs, below_nyquist, resolved_frequencies, whole_number
from neo_csd.analysis.rhythms import autoregression
from neo_csd.analysis.rhythms.paired_epochs import PairedEpochs
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import choice
from neo_csd.physics.coherence import correct_bias

_USED_BY = {
    "autoregressive": ("order", "max_order", "criterion"),
    "multitaper": ("time_bandwidth",),
}


@dataclass(frozen=True)
class CsdMuaCoherence:
    """Squared coherence between the CSD and the multi-unit activity (MUA) at each contact.

    Attributes
    ----------
    frequencies : pq.Quantity
    coherence : numpy.ndarray
        Shaped (frequency, contact); NaN where either signal is flat.
    channels : numpy.ndarray
        The MUA channel behind each column.
    coordinates : pq.Quantity or None
        Of those channels.
    orders : numpy.ndarray or None
        Of each column's autoregressive model; 0 where there is none.
    depth_direction : str or None
    provenance : dict
    """

    frequencies: pq.Quantity
    coherence: np.ndarray
    channels: np.ndarray
    coordinates: pq.Quantity | None
    orders: np.ndarray | None
    depth_direction: str | None
    provenance: dict = field(repr=False)


def csd_mua_coherence(
    csd: Signal,
    mua: Signals,
    frequencies: pq.Quantity | None = None,
    *,
    method: str = "autoregressive",
    order: int | None = None,
    max_order: int | None = None,
    criterion: str | None = None,
    time_bandwidth: float | None = None,
    centre: str = "overall",
    epoch_length: pq.Quantity | None = None,
) -> CsdMuaCoherence:
    r"""Find where firing follows the local current: :math:`|S_{xy}|^2 / S_{xx} S_{yy}`.

    Each MUA channel is paired with the nearest CSD point, and left out if it lies beyond the
    CSD's points. Signals without coordinates are paired by index.

    Parameters
    ----------
    csd, mua : list of neo.AnalogSignal, elephant.trials.Trials, or a signal or proxy
        Single trials, or continuous signals with `epoch_length`, on the same time axis.
    frequencies : pq.Quantity, optional
        By default those of `csd_spectrum`.
    method : {"autoregressive", "multitaper"}
        One two-variable model a contact, fitted to all trials at once; or Slepian tapers, with
        the bias corrected.
    order : int, optional
        Of the model. By default it is chosen for each contact, up to `max_order`.
    max_order : int, optional
        By default a third of an epoch's samples, and at most 20.
    criterion : {"aic", "bic"}, optional
        What chooses the order; "aic" by default.
    time_bandwidth : float, optional
        NW of the 2·NW − 1 tapers; 2 by default.
    centre : {"overall", "trial", "evoked"}
        What is subtracted first: the mean of all samples, each trial's own mean (which biases
        the model of a short epoch), or the mean over trials at each time.
    epoch_length : pq.Quantity, optional

    Examples
    --------
    >>> import neo
    >>> current, noise = np.random.default_rng(0).normal(size=(2, 8000, 1))
    >>> csd = neo.AnalogSignal(current, units="uA/mm**3", sampling_rate=200 * pq.Hz)
    >>> mua = neo.AnalogSignal(current + noise, units="uV", sampling_rate=200 * pq.Hz)
    >>> result = csd_mua_coherence(csd, mua, epoch_length=200 * pq.ms)
    >>> round(float(result.coherence.mean()), 1)
    0.5
    """
    settings = Settings.of(
        csd_mua_coherence,
        frequencies=frequencies,
        method=method,
        order=order,
        max_order=max_order,
        criterion=criterion,
        time_bandwidth=time_bandwidth,
        centre=centre,
        epoch_length=epoch_length,
    )
    choice(method, "method", tuple(_USED_BY))
    choice(centre, "centre", ("overall", "trial", "evoked"))
    given = {
        "order": order,
        "max_order": max_order,
        "criterion": criterion,
        "time_bandwidth": time_bandwidth,
    }
    for name, value in given.items():
        if value is not None and name not in _USED_BY[method]:
            raise ValueError(f"method={method!r} does not use {name}; leave it out")
    pairs = PairedEpochs(
        Epochs.open(csd, None, epoch_length, voltage=False, name="csd"),
        Epochs.open(mua, None, epoch_length, voltage=False, name="mua"),
        centre,
    )
    rate, n_samples = pairs.csd.rate, pairs.csd.n_samples
    if method == "autoregressive" and frequencies is not None:
        hertz = below_nyquist(frequencies, "frequencies", rate)
    else:
        hertz = resolved_frequencies(frequencies, "frequencies", rate, n_samples)

    orders = None
    if method == "autoregressive":
        spectra, orders, used = _modelled(pairs, hertz / rate, order, max_order, criterion)
        coherence = _coherence(spectra)
    else:
        bandwidth = 2.0 if time_bandwidth is None else time_bandwidth
        spectra, n_estimates = _tapered(pairs, hertz / rate, bandwidth)
        coherence = correct_bias(_coherence(spectra), n_estimates)
        used = {"time_bandwidth": bandwidth}
    coherence[:, pairs.flat] = np.nan
    used |= {
        "method": method,
        "centre": centre,
        "epoch_length": pairs.csd.duration,
        "n_trials": pairs.n_trials,
    }
    channels, positions = pairs.mua.live[pairs.mua_columns], pairs.mua.first.positions
    return CsdMuaCoherence(
        hertz * pq.Hz,
        coherence,
        channels,
        None if positions is None else positions[channels],
        orders,
        pairs.mua.first.depth_direction,
        pairs.csd.record(
            "csd_mua_coherence", settings, used, defaults=("criterion", "time_bandwidth")
        ),
    )


def _modelled(
    pairs: PairedEpochs,
    cycles: np.ndarray,
    order: int | None,
    max_order: int | None,
    criterion: str | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    n_samples = pairs.csd.n_samples
    used: dict[str, Any]
    if order is not None:
        if max_order is not None or criterion is not None:
            raise ValueError("max_order and criterion choose an order; leave them or order out")
        highest = whole_number(order, "order")
        used = {"order": highest}
    else:
        criterion = "aic" if criterion is None else criterion
        choice(criterion, "criterion", ("aic", "bic"))
        highest = min(20, n_samples // 3) if max_order is None else max_order
        used = {"max_order": whole_number(highest, "max_order"), "criterion": criterion}
    n_rows = pairs.n_trials * (n_samples - highest)
    if n_rows < 10 * highest:
        raise ValueError(
            f"{pairs.n_trials} trials of {n_samples} samples are too few for a model of order "
            f"{highest}; lower order or max_order, or give more data"
        )

    products = np.zeros((len(pairs.flat), 2 * highest + 2, 2 * highest + 2))
    usable = np.flatnonzero(~pairs.flat)
    for batch in pairs.centred():
        for contact in usable:
            products[contact] += autoregression.lagged_products(batch[:, :, contact], highest)[0]
    orders = np.zeros(len(products), dtype=int)
    spectra = np.tile(np.eye(2, dtype=complex), (len(cycles), len(products), 1, 1))
    for contact in usable:
        orders[contact] = order or autoregression.choose_order(
            products[contact], n_rows, 2, str(criterion)
        )
        model = autoregression.fit_autoregression(products[contact], n_rows, 2, orders[contact])
        spectra[:, contact] = autoregression.spectral_matrix(*model, cycles)
    return spectra, orders, used


def _tapered(pairs: PairedEpochs, cycles: np.ndarray, bandwidth: float) -> tuple[np.ndarray, int]:
    n_samples = pairs.csd.n_samples
    if isinstance(bandwidth, pq.Quantity) or not 1 <= bandwidth < n_samples / 2:
        raise ValueError(
            f"time_bandwidth is {bandwidth}; give a plain number from 1 to under {n_samples / 2:g}"
        )
    tapers = windows.dpss(n_samples, bandwidth, int(2 * bandwidth - 1))
    n_estimates = len(tapers) * (pairs.n_trials - (pairs.centre == "evoked"))
    if n_estimates < 3:
        raise ValueError(
            f"{n_estimates} tapered spectra cannot give a coherence; give more trials, or raise "
            "time_bandwidth"
        )
    waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(n_samples)))
    spectra = np.zeros((len(cycles), len(pairs.flat), 2, 2), dtype=complex)
    for batch in pairs.centred():
        for taper in tapers:
            values = np.tensordot(waves * taper, batch, axes=(1, 1)).transpose(0, 2, 3, 1)
            spectra += values @ values.conj().transpose(0, 1, 3, 2)
    spectra[:, pairs.flat] = np.eye(2)
    return spectra, n_estimates


def _coherence(spectra: np.ndarray) -> np.ndarray:
    return np.abs(spectra[..., 0, 1]) ** 2 / (spectra[..., 0, 0] * spectra[..., 1, 1]).real

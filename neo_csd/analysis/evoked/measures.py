"""Summaries of a CSD over its points."""

import neo
import numpy as np

from neo_csd.adapters.provenance.record import attach, make_record
from neo_csd.adapters.recording import Recording, open_recording
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.types import Signal
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import si_factor
from neo_csd.physics.forward.bases import cell_edges


def sum_index(csd: Signal) -> float:
    """Give the sum of a CSD over the sum of its magnitudes: −1 is all sink, +1 all source.

    Zero does not prove an estimate right: the standard method with Vaknin ends always gives it,
    and a column whose diameter varies does not (Pettersen et al. 2006, Fig. 12). Unevenly spaced
    laminar points are weighted by their share of depth, and NaN samples are left out.

    Parameters
    ----------
    csd : AnalogSignal

    Returns
    -------
    float

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording(), method="standard")
    >>> abs(sum_index(csd)) < 1e-12
    True
    """
    recording, shares = _open_with_shares(csd)
    sums = recording.map(lambda values, _: np.stack([values @ shares, np.abs(values) @ shares], 1))
    net, gross = np.nansum(sums, axis=0)
    if gross == 0:
        raise ValueError("The CSD is zero or NaN throughout, so it has no sum index.")
    return float(net / gross)


def avrec(csd: Signal) -> neo.AnalogSignal:
    """Give the average rectified CSD: its mean magnitude over the points, at each time.

    Unevenly spaced laminar points are weighted by their share of depth.

    Parameters
    ----------
    csd : AnalogSignal

    Returns
    -------
    AnalogSignal
        One channel, in the unit of the CSD.

    Examples
    --------
    >>> import neo_csd
    >>> avrec(neo_csd.estimate_csd(neo_csd.io.read_rat_recording())).shape
    (250, 1)
    """
    recording, shares = _open_with_shares(csd)
    values = recording.map(lambda chunk, _: np.abs(chunk) @ shares[:, None])
    signal = bare_signal(values, recording, recording.units)
    signal.name = "AVREC"
    attach(signal, make_record("avrec", {}, recording))
    return signal


def _open_with_shares(csd: Signal) -> tuple[Recording, np.ndarray]:
    recording = open_recording(csd, voltage=False, placed=False)
    si_factor(recording.units, "The signal", "csd")
    shares = np.ones(recording.n_channels)
    if recording.positions is not None and recording.n_channels > 2:
        layout = Layout.of(recording.positions)
        along = layout.local[:, 0]
        if layout.model == "laminar" and np.diff(np.sort(along)).min() > 1e-9:
            shares[np.argsort(along)] = np.diff(cell_edges(np.sort(along)))
    return recording, shares / shares.sum()

"""Coherence against the distance between contacts (Holsheimer and Feenstra)."""

from dataclasses import dataclass, field

import numpy as np
import quantities as pq
from scipy.signal import find_peaks

from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.conduction.pair_spectra import PairSpectra, open_layouts
from neo_csd.analysis.epochs import below_nyquist, frequency_band
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si
from neo_csd.warning import warn

_MOST_SUBBANDS = 8
_PEAK_BAND = (3, 10) * pq.Hz


@dataclass(frozen=True)
class CoherenceCurve:
    """Mean squared coherence in a band, for each pair of contacts i < j.

    Attributes
    ----------
    distances : pq.Quantity
    coherence : numpy.ndarray
        Corrected for bias, so it scatters around zero for unrelated signals.
    pairs : numpy.ndarray
        Channel indices, (pair, 2).
    recordings : numpy.ndarray
        Which recording each pair is from, where they have different contacts.
    subbands : numpy.ndarray
        The coherence in equal parts of the band, (part, pair), which shows its sampling error.
    band : pq.Quantity
    provenance : dict
    """

    distances: pq.Quantity
    coherence: np.ndarray
    pairs: np.ndarray = field(repr=False)
    recordings: np.ndarray = field(repr=False)
    subbands: np.ndarray = field(repr=False)
    band: pq.Quantity
    provenance: dict = field(repr=False)


@dataclass(frozen=True)
class RhythmCoherence:
    """Coherence, phase and amplitude at a rhythm's peak, for each pair of contacts i < j.

    Attributes
    ----------
    background : CoherenceCurve
        The same pairs in the band that has no rhythm.
    frequencies : pq.Quantity
        The peak in each pair's recording.
    coherence : numpy.ndarray
        At that peak, corrected for bias.
    phase : pq.Quantity
        By which j leads i, from −180° to 180°.
    amplitude_ratio : numpy.ndarray
        The amplitude at j over that at i.
    strongest : numpy.ndarray
        The channel of highest power at the peak in each pair's recording.
    provenance : dict
    """

    background: CoherenceCurve = field(repr=False)
    frequencies: pq.Quantity = field(repr=False)
    coherence: np.ndarray
    phase: pq.Quantity
    amplitude_ratio: np.ndarray
    strongest: np.ndarray = field(repr=False)
    provenance: dict = field(repr=False)

    @property
    def distances(self) -> pq.Quantity:
        """Between the contacts of each pair."""
        return self.background.distances

    @property
    def frequency(self) -> pq.Quantity:
        """The rhythm's frequency; over several recordings, the median."""
        return np.median(self.frequencies.magnitude) * self.frequencies.units

    @property
    def excess(self) -> np.ndarray:
        """The coherence at the peak less that in the band."""
        return self.coherence - self.background.coherence


def coherence_by_distance(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    band: pq.Quantity = (12, 30) * pq.Hz,
    epoch_length: pq.Quantity | None = 8 * pq.s,
    window_points: int = 13,
    separations: pq.Quantity | None = None,
    progress: bool | None = None,
) -> CoherenceCurve:
    r"""Measure the coherence that volume conduction gives each pair of contacts.

    Spectra are averaged over epochs and over neighbouring frequencies. The squared coherence
    :math:`C = |S_{ij}|^2 / S_{ii} S_{jj}` is corrected for its bias, :math:`(1 - C)^2/n`, and
    averaged over `band`. Pairs with a flat or all-NaN channel are left out.

    Parameters
    ----------
    lfp : neo.AnalogSignal, proxy, or a list of them
        An LFP or a CSD, in any layout. Recordings with the same contacts are pooled; otherwise
        each adds its own pairs.
    coordinates : optional
        Contact positions, where the signal carries none.
    band : pq.Quantity
        Its two edges. It should hold no rhythm.
    epoch_length : pq.Quantity or None
        None takes each signal as one epoch.
    window_points : int
        Odd length of the Papoulis window over frequency; 1 averages over epochs alone.
    separations : pq.Quantity, optional
        In place of coordinates, the distance in each of a list of two-electrode recordings.
    progress : bool, optional
        Show a bar; by default only for long work, in a terminal or a notebook.

    Examples
    --------
    >>> from neo_csd.simulate import sphere_lfp
    >>> curve = coherence_by_distance(sphere_lfp([0, 0.1, 3] * pq.mm, seed=0))
    >>> print(curve.distances, abs(curve.coherence.round(1)))
    [0.1 3.  2.9] mm [0.9 0.  0. ]
    """
    settings = Settings.of(
        coherence_by_distance,
        band=band,
        epoch_length=epoch_length,
        window_points=window_points,
        separations=separations,
    )
    layouts = open_layouts(lfp, coordinates, separations, epoch_length, window_points)
    bins = [layout.bins_in(band, "band") for layout in layouts]
    for layout, centres in zip(layouts, bins, strict=True):
        layout.measure(centres, progress)
    return _curve(layouts, bins, band, "coherence_by_distance", settings)


def rhythm_coherence(
    lfp: Signals,
    coordinates: Coordinates | None = None,
    *,
    frequency: pq.Quantity | None = None,
    peak_band: pq.Quantity | None = None,
    band: pq.Quantity = (12, 30) * pq.Hz,
    epoch_length: pq.Quantity | None = 8 * pq.s,
    window_points: int = 13,
    separations: pq.Quantity | None = None,
    progress: bool | None = None,
) -> RhythmCoherence:
    """Compare coherence at a rhythm's peak with that of a band without one.

    An excess means that neurons are synchronised. A phase that stays at 0° or 180° while the
    amplitude falls points to passive spread from one generator; a changing phase does not.
    Parameters not listed here are those of `coherence_by_distance`.

    Parameters
    ----------
    frequency : pq.Quantity, optional
        Of the rhythm. By default it is found in each recording.
    peak_band : pq.Quantity, optional
        Where to look for the most prominent peak of power; by default 3 to 10 Hz.

    Examples
    --------
    >>> from neo_csd.simulate import sphere_lfp
    >>> lfp = sphere_lfp([0, 3] * pq.mm, rhythm_amplitude=[400, 200] * pq.uV, seed=0)
    >>> rhythm = rhythm_coherence(lfp)
    >>> print(rhythm.frequency, rhythm.excess.round(1), rhythm.amplitude_ratio.round(1))
    4.5 Hz [1.] [0.5]
    """
    settings = Settings.of(
        rhythm_coherence,
        frequency=frequency,
        peak_band=peak_band,
        band=band,
        epoch_length=epoch_length,
        window_points=window_points,
        separations=separations,
    )
    if frequency is not None and peak_band is not None:
        raise ValueError("peak_band is where frequency is sought; give only one of the two")
    peak_band = _PEAK_BAND if peak_band is None else peak_band
    layouts = open_layouts(lfp, coordinates, separations, epoch_length, window_points)
    bins = [layout.bins_in(band, "band") for layout in layouts]
    columns = []
    for layout, centres in zip(layouts, bins, strict=True):
        if frequency is None:
            candidates = layout.bins_in(peak_band, "peak_band")
        else:
            candidates = np.array([_nearest_bin(layout, frequency)])
        layout.measure(np.concatenate([centres, candidates]), progress)
        peak = _find_peak(layout, candidates) if frequency is None else int(candidates[0])
        if centres[0] - layout.half <= peak <= centres[-1] + layout.half:
            warn(
                f"the rhythm at {peak * layout.resolution:g} Hz reaches into the band that it is "
                "compared with; choose a band without it"
            )
        columns.append(_at_peak(layout, peak))
    hertz, coherence, phase, ratio, strongest = map(np.concatenate, zip(*columns, strict=True))
    background = _curve(layouts, bins, band, "rhythm_coherence", settings)
    details = layouts[0].parameters() | {"band": background.band}
    if frequency is None:
        details["peak_band"] = frequency_band(peak_band, "peak_band", np.inf) * pq.Hz
    else:
        details["frequency"] = frequency
    record = layouts[0].epochs.record(
        "rhythm_coherence", settings, details, defaults=("peak_band",)
    )
    return RhythmCoherence(
        background, hertz * pq.Hz, coherence, phase * pq.deg, ratio, strongest, record
    )


def _curve(
    layouts: list[PairSpectra],
    bins: list[np.ndarray],
    band: pq.Quantity,
    method: str,
    settings: Settings,
) -> CoherenceCurve:
    # Parts narrower than the window would share their errors.
    room = min(len(centres) for centres in bins) // max(3, len(layouts[0].weights))
    n_parts = int(np.clip(room, 1, _MOST_SUBBANDS))
    subbands, means = [], []
    for layout, centres in zip(layouts, bins, strict=True):
        parts = np.array_split(centres, n_parts)
        subbands.append(np.array([layout.mean_coherence(part) for part in parts]))
        means.append(np.average(subbands[-1], axis=0, weights=[len(part) for part in parts]))
    edges = frequency_band(band, "band", np.inf) * pq.Hz
    details = layouts[0].parameters() | {
        "band": edges,
        "n_epochs": sum(layout.spectra.n_epochs for layout in layouts),
    }
    return CoherenceCurve(
        np.concatenate([layout.distances for layout in layouts]) * pq.mm,
        np.concatenate(means),
        np.concatenate([layout.pairs for layout in layouts]),
        np.repeat(np.arange(len(layouts)), [len(mean) for mean in means]),
        np.concatenate(subbands, axis=1),
        edges,
        layouts[0].epochs.record(method, settings, details),
    )


def _nearest_bin(layout: PairSpectra, frequency: pq.Quantity) -> int:
    hertz = scalar_si(frequency, "frequency", "frequency")
    below_nyquist(frequency, "frequency", layout.epochs.rate)
    nearest = round(hertz / layout.resolution)
    if not layout.lowest <= nearest <= layout.highest:
        raise ValueError(
            f"the window around {hertz:g} Hz reaches zero or the Nyquist frequency; lengthen "
            "epoch_length, or lower window_points"
        )
    return nearest


def _find_peak(layout: PairSpectra, candidates: np.ndarray) -> int:
    power = np.array([layout.spectra.smoothed(int(k), layout.weights)[0] for k in candidates])
    # The largest value would be the band's lower edge whenever power falls as 1/f.
    peaks, found = find_peaks(np.log(power.mean(axis=1)), prominence=0)
    span = f"{candidates[0] * layout.resolution:g} to {candidates[-1] * layout.resolution:g} Hz"
    if not len(peaks):
        raise ValueError(f"the power has no peak from {span}; give frequency, or another peak_band")
    best = int(np.argmax(found["prominences"]))
    if found["prominences"][best] < max(np.log(1.5), 5 / np.sqrt(layout.n_estimates)):
        warn(
            f"no clear peak of power stands out from {span}, so there may be no rhythm; give "
            "frequency, or another peak_band"
        )
    return int(candidates[peaks[best]])


def _at_peak(layout: PairSpectra, peak: int) -> tuple[np.ndarray, ...]:
    power, cross = layout.spectra.smoothed(peak, layout.weights)
    n_pairs = len(layout.first)
    return (
        np.full(n_pairs, peak * layout.resolution),
        layout.mean_coherence(np.array([peak])),
        np.angle(cross[layout.used], deg=True),
        np.sqrt(power[layout.second] / power[layout.first]),
        np.full(n_pairs, layout.epochs.live[np.argmax(power)]),
    )

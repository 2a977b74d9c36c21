"""Cross-spectra of the contact pairs of one recording or of several, as Holsheimer made them."""

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import Recording, open_recordings, same_positions
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs, frequency_band, listed, whole_number
from neo_csd.chunks import with_progress
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import to_si
from neo_csd.physics import coherence
from neo_csd.warning import warn


class PairSpectra:
    """The pairs i < j of one layout. Name the bins wanted, then `measure`."""

    def __init__(self, epochs: Epochs, separation: float | None, window_points: int) -> None:
        if whole_number(window_points, "window_points") % 2 == 0:
            raise ValueError(f"window_points is {window_points}; give an odd number, such as 13")
        self.epochs, self.separation = epochs, separation
        self.resolution = epochs.rate / epochs.n_samples
        self.half = window_points // 2
        # The window must stay clear of zero and Nyquist, whose coefficients are real.
        self.lowest, self.highest = self.half + 1, (epochs.n_samples - 1) // 2 - self.half
        self.weights = coherence.papoulis_window(min(window_points, epochs.n_samples | 1))

    def bins_in(self, band: pq.Quantity, name: str) -> np.ndarray:
        """The Fourier bins of a band on which the window can be centred."""
        low, high = frequency_band(band, name, self.epochs.rate)
        if low < self.resolution * (1 - 1e-9):
            raise ValueError(
                f"an epoch of {1 / self.resolution:g} s is shorter than one cycle at {low:g} Hz; "
                f"give an epoch_length of at least {1 / low:g} s, or a higher {name}"
            )
        first, last = np.ceil(low / self.resolution - 1e-6), np.floor(high / self.resolution + 1e-6)
        bins = np.arange(max(int(first), self.lowest), min(int(last), self.highest) + 1)
        if not len(bins):
            raise ValueError(
                f"epochs of {1 / self.resolution:g} s leave no frequency from {low:g} to {high:g} "
                f"Hz with room for a window of {2 * self.half + 1} points; lengthen epoch_length, "
                f"widen {name}, or lower window_points"
            )
        if self.half * self.resolution > (high - low) / 2 and name == "band":
            warn(
                f"with epochs of {1 / self.resolution:g} s the window takes in "
                f"{self.half * self.resolution:g} Hz on each side of the band; lengthen "
                "epoch_length or lower window_points"
            )
        return bins

    def measure(self, centres: np.ndarray, progress: bool | None = None) -> None:
        """Read the data once, keeping what the windows around these bins need."""
        epochs, n_channels = self.epochs, len(self.epochs.live)
        bins = np.unique(np.add.outer(centres, np.arange(-self.half, self.half + 1)))
        require_memory(
            8 * len(bins) * n_channels**2,
            f"The cross-spectra of {n_channels} channels at {len(bins)} frequencies",
            "Narrow the band, shorten epoch_length, or pick fewer channels.",
        )
        self.spectra = coherence.CrossSpectra(epochs.n_samples, n_channels, bins)
        n_batches = -(-len(epochs) // epochs.batch_size)
        for batch in with_progress(
            epochs.batches(dtype=None), n_batches, "coherence", show=progress
        ):
            self.spectra.add(batch)
        self.n_estimates = coherence.independent_estimates(
            self.weights, self.spectra.taper, self.spectra.n_epochs
        )
        if self.n_estimates < 2.99:
            raise ValueError(
                f"{self.spectra.n_epochs} epochs and window_points={len(self.weights)} give only "
                f"{self.n_estimates:.2g} independent spectra; give more data, or a wider window"
            )
        flat = self.spectra.smoothed(int(centres[0]), self.weights)[0] == 0
        if np.count_nonzero(~flat) < 2:
            raise ValueError("coherence needs two channels that are neither flat nor NaN")
        if flat.any():
            warn(f"channels {listed(epochs.live[flat])} are flat and are left out")
        self.used = ~(flat[self.spectra.first] | flat[self.spectra.second])
        self.first, self.second = self.spectra.first[self.used], self.spectra.second[self.used]

    @property
    def pairs(self) -> np.ndarray:
        return self.epochs.live[np.column_stack([self.first, self.second])]

    @property
    def distances(self) -> np.ndarray:
        """In mm."""
        if self.separation is not None:
            return np.array([self.separation * 1e3])
        assert self.epochs.first.positions is not None
        positions = self.epochs.first.positions.rescale(pq.mm).magnitude
        return np.linalg.norm(np.subtract(*positions[self.pairs.T]), axis=1)

    def mean_coherence(self, centres: np.ndarray) -> np.ndarray:
        """Each pair's bias-corrected squared coherence, averaged over these bins."""
        total = np.zeros(len(self.used))
        for centre in centres:
            raw = self.spectra.coherence(int(centre), self.weights)
            total += coherence.correct_bias(raw, self.n_estimates)
        return total[self.used] / len(centres)

    def parameters(self) -> dict[str, object]:
        return {"epoch_length": self.epochs.duration, "window_points": len(self.weights)}


def open_layouts(
    lfp: Signals,
    coordinates: Coordinates | None,
    separations: pq.Quantity | None,
    epoch_length: pq.Quantity | None,
    window_points: int,
) -> list[PairSpectra]:
    """One entry for recordings that share their contacts, else one for each recording."""
    if separations is not None and coordinates is not None:
        raise ValueError("separations stand in for coordinates; give only one of the two")
    recordings = _open_each(lfp, coordinates, placed=separations is None)
    if separations is None:
        if all(same_positions(recordings[0].positions, r.positions) for r in recordings):
            return [PairSpectra(Epochs(recordings, epoch_length), None, window_points)]
        return [PairSpectra(Epochs([r], epoch_length), None, window_points) for r in recordings]
    metres = np.atleast_1d(to_si(separations, "separations", "length"))
    if metres.shape != (len(recordings),) or metres.min() < 0:
        raise ValueError(
            f"separations is {separations}; give one distance for each of the "
            f"{len(recordings)} recordings"
        )
    for index, recording in enumerate(recordings):
        if recording.n_channels != 2:
            raise ValueError(
                f"separations are for two-electrode recordings, but recording {index} has "
                f"{recording.n_channels} channels; give coordinates instead"
            )
    return [
        PairSpectra(Epochs([recording], epoch_length), float(distance), window_points)
        for recording, distance in zip(recordings, metres, strict=True)
    ]


def _open_each(lfp: Signals, coordinates: Coordinates | None, *, placed: bool) -> list[Recording]:
    if not (isinstance(lfp, list | tuple) or type(lfp).__name__ == "ObjectList") or not len(lfp):
        return open_recordings(lfp, coordinates, voltage=False, placed=placed)[0]
    return [
        recording
        for item in lfp
        for recording in open_recordings(item, coordinates, voltage=False, placed=placed)[0]
    ]

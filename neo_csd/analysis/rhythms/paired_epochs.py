"""Epochs of a CSD and of multi-unit activity, matched in time and in place."""

from collections.abc import Iterator

import numpy as np
import quantities as pq
from scipy.spatial.distance import cdist

from neo_csd.analysis.epochs import Epochs, listed
from neo_csd.warning import warn


class PairedEpochs:
    """Yields batches shaped (epoch, time, contact, 2), the CSD first."""

    def __init__(self, csd: Epochs, mua: Epochs, centre: str) -> None:
        _require_simultaneous(csd, mua)
        self.csd, self.mua, self.centre = csd, mua, centre
        self.csd_columns, self.mua_columns = _matching_columns(csd, mua)
        total = np.zeros((csd.n_samples, len(self.mua_columns), 2))
        varying = np.zeros(total.shape[1:], dtype=bool)
        self.n_trials = 0
        for batch in self._whole():
            total += batch.sum(axis=0)
            varying |= (batch != batch[:, :1]).any(axis=(0, 1))
            self.n_trials += len(batch)
        if self.n_trials < (2 if centre == "evoked" else 1):
            raise ValueError(
                f"only {self.n_trials} of {len(csd)} epochs are free of NaN and infinite samples; "
                "give more data"
            )
        if self.n_trials < len(csd):
            warn(
                f"{len(csd) - self.n_trials} of {len(csd)} epochs hold NaN or infinite samples "
                "and are left out"
            )
        self._evoked = total / self.n_trials
        self.flat = np.asarray(~varying.all(axis=1))
        if self.flat.any():
            channels = listed(mua.live[self.mua_columns[self.flat]])
            warn(f"the CSD or the MUA is flat at channels {channels}, whose coherence is NaN")

    def centred(self) -> Iterator[np.ndarray]:
        for batch in self._whole():
            if self.centre == "trial":
                yield batch - batch.mean(axis=1, keepdims=True)
            else:
                yield batch - (self._evoked if self.centre == "evoked" else self._evoked.mean(0))

    def _whole(self) -> Iterator[np.ndarray]:
        size = min(self.csd.batch_size, self.mua.batch_size)
        for start in range(0, len(self.csd), size):
            indices = range(start, min(start + size, len(self.csd)))
            current = self.csd.read(indices)[:, :, self.csd_columns]
            firing = self.mua.read(indices)[:, :, self.mua_columns]
            batch = np.stack([current, firing], axis=-1).astype(float, copy=False)
            whole = np.isfinite(batch).all(axis=(1, 2, 3))
            if whole.any():
                yield batch[whole]


def _require_simultaneous(csd: Epochs, mua: Epochs) -> None:
    if abs(csd.rate / mua.rate - 1) > 1e-9:
        raise ValueError(
            f"the CSD is sampled at {csd.rate:g} Hz and the MUA at {mua.rate:g} Hz; give "
            "multiunit_activity the CSD's sampling_rate"
        )
    if (len(csd), csd.n_samples) != (len(mua), mua.n_samples):
        raise ValueError(
            f"the CSD has {len(csd)} trials of {csd.n_samples} samples and the MUA {len(mua)} of "
            f"{mua.n_samples}; cut both at the same times"
        )
    for index, ((one, _), (other, _)) in enumerate(zip(csd.spans, mua.spans, strict=True)):
        if one is csd.spans[index - 1][0] and index:
            continue
        starts = [float(item.t_start.rescale(pq.s)) for item in (one, other)]
        if abs(starts[0] - starts[1]) > 0.5 / csd.rate:
            raise ValueError(
                f"trial {index} starts at {starts[0]:g} s in the CSD and at {starts[1]:g} s in "
                "the MUA; cut both at the same times"
            )


def _matching_columns(csd: Epochs, mua: Epochs) -> tuple[np.ndarray, np.ndarray]:
    """Columns among the live channels of each that lie at the same place."""
    if csd.first.positions is None or mua.first.positions is None:
        if csd.first.n_channels != mua.first.n_channels:
            raise ValueError(
                f"the CSD has {csd.first.n_channels} points and the MUA {mua.first.n_channels} "
                "channels; give both coordinates (with_coordinates), so they can be paired"
            )
        return np.intersect1d(csd.live, mua.live, return_indices=True)[1:]
    points = csd.first.positions.rescale(pq.um).magnitude[csd.live]
    contacts = mua.first.positions.rescale(pq.um).magnitude[mua.live]
    if points.shape[1] != contacts.shape[1]:
        raise ValueError(
            f"the CSD has {points.shape[1]} coordinates a point and the MUA {contacts.shape[1]}; "
            "place both in one frame"
        )
    reach = 1.0
    if len(points) > 1:
        # Laminar points lie on the probe's axis, and staggered contacts beside it.
        centre = points.mean(axis=0)
        _, spread, directions = np.linalg.svd(points - centre, full_matrices=False)
        spanned = directions[spread > 1e-6 * spread[0]]
        beside = (contacts - centre) - (contacts - centre) @ spanned.T @ spanned
        near = np.linalg.norm(beside, axis=1, keepdims=True) <= 100
        contacts = contacts - beside * near
        spacing = np.median(np.partition(cdist(points, points), 1, axis=1)[:, 1])
        reach += spacing * np.sqrt(len(spanned)) / 2
    distances = cdist(contacts, points)
    matched = np.flatnonzero(distances.min(axis=1) <= reach)
    if not len(matched):
        raise ValueError(
            f"no MUA channel lies at a point of the CSD (the nearest is {distances.min():g} um "
            "away); place both in one frame"
        )
    return distances.argmin(axis=1)[matched], matched

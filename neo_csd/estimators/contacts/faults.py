"""Judging every contact of an array.

One fault spoils the predictions of its neighbours, so the plainest are taken out first: stuck
channels, those out of the brain, noisy ones, and then, worst first, faults in the wiring.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import quantities as pq

from neo_csd.estimators.contacts.order import smoothest_order
from neo_csd.estimators.contacts.own import find_noisy, find_stuck
from neo_csd.estimators.contacts.prediction import Prediction, separations, shapes_of
from neo_csd.estimators.contacts.surface import count_outside
from neo_csd.estimators.problem.layout import ROW_TOLERANCE, Layout
from neo_csd.estimators.problem.samples import checked_potentials
from neo_csd.physics.forward.frames import group_levels
from neo_csd.physics.inverse.denoising import covariance_of

FEWEST_SAMPLES = 20

_FEWEST_CONTACTS = 6
_MOST_SAMPLES = 16384
_STANDS_OUT = 2.8
_LOW_GAIN, _HIGH_GAIN, _NO_GAIN = 0.57, 1.9, 0.15
_SILENT = 0.06
_SHORTED = 0.015
_SWAP_GAIN = 12.0
_SUSPECTS = 12
_MOST_NAMED = 8


class TooLittleError(ValueError):
    """There are too few samples or channels to judge by."""


@dataclass
class Findings:
    """Why channels are faulty, and how far each stands out.

    `partners` holds the other channel of a swap or a short. `surface` is the position along the
    probe in m, and `order` the channel that belongs at each channel's position.
    """

    scores: np.ndarray
    reasons: dict[int, str] = field(default_factory=dict)
    partners: dict[int, int] = field(default_factory=dict)
    surface: float | None = None
    order: np.ndarray | None = None

    def describe(self, but: Collection[int] = ()) -> str:
        """Name the faulty channels, by their fault."""
        groups: dict[str, list[str]] = {}
        for channel, reason in self.reasons.items():
            partner = self.partners.get(channel)
            if channel not in but and (partner is None or channel < partner):
                name = str(channel) if partner is None else f"{channel} with {partner}"
                groups.setdefault(reason, []).append(name)
        return "; ".join(f"{why}: channel {_listed(names)}" for why, names in groups.items())


def _listed(names: list[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    if names[0].isdecimal() and int(names[-1]) - int(names[0]) < len(names):
        return f"{names[0]} to {names[-1]}"
    return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"


def find_faults(
    coordinates: pq.Quantity,
    potentials: pq.Quantity,
    depth_direction: str | None = None,
    known: Mapping[int, str] | None = None,
) -> Findings:
    """Judge the channels that are not `known` to be bad."""
    layout = Layout.of(coordinates)
    count = len(layout.coordinates)
    values = checked_potentials(potentials, count)[0]
    values = values[:: -(-len(values) // _MOST_SAMPLES)]
    empty = dict.fromkeys(np.flatnonzero(np.isnan(values).all(axis=0)).tolist(), "all NaN")
    found = Findings(np.full(count, np.nan), {**empty, **(known or {})})
    channels = np.setdiff1d(np.arange(count), list(found.reasons))
    values = values[:, channels] if found.reasons else values
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < FEWEST_SAMPLES or len(channels) < 3:
        raise TooLittleError(
            f"Finding bad channels needs at least {FEWEST_SAMPLES} samples of 3 channels, and got "
            f"{len(values)} of {len(channels)}. Give a longer signal, or list the bad channels."
        )
    found.scores[channels] = 0
    mean = values.mean(axis=0, dtype=float).astype(np.result_type(values, np.float32))
    rest = _Remaining(found, layout, channels, covariance_of(values - mean))
    stuck = find_stuck(values)
    rest.take_out(stuck, dict.fromkeys(stuck, np.inf))
    if layout.model == "laminar":
        _find_outside(rest, "increasing" if layout.coordinates.shape[1] == 1 else depth_direction)
    if len(rest.channels) >= 4 and rest.differ:
        _find_noisy(rest, len(values))
    if len(rest.channels) >= _FEWEST_CONTACTS and rest.differ:
        _find_miswired(rest)
    found.reasons = dict(sorted(found.reasons.items()))
    return found


@dataclass
class _Remaining:
    """The `channels` that have passed so far, and their covariance."""

    found: Findings
    layout: Layout
    channels: np.ndarray
    covariance: np.ndarray

    @property
    def positions(self) -> np.ndarray:
        is_laminar = self.layout.model == "laminar"
        return np.hstack([self.layout.local, *[self.layout.across] * is_laminar])[self.channels]

    @property
    def differ(self) -> bool:
        variance = self.covariance.diagonal().mean()
        return bool(variance - self.covariance.mean() > 1e-12 * variance)

    def take_out(self, reasons: Mapping[int, str], scores: Mapping[int, float]) -> None:
        """Record the faults of some of the remaining channels, counted among these."""
        if reasons:
            for at, reason in reasons.items():
                self.found.reasons[int(self.channels[at])] = reason
                self.found.scores[self.channels[at]] = scores[at]
            kept = np.delete(np.arange(len(self.channels)), list(reasons))
            self.channels, self.covariance = (
                self.channels[kept],
                self.covariance[np.ix_(kept, kept)],
            )


def _find_outside(rest: _Remaining, direction: str | None) -> None:
    if not len(rest.channels):
        return
    rows, row = group_levels(rest.positions[:, 0], ROW_TOLERANCE)
    means = (np.arange(len(rows))[:, None] == row) / np.bincount(row)[:, None]
    by_row = means @ rest.covariance @ means.T
    most = 2 * len(rows) // 3 if direction else (len(rows) - 1) // 2
    for sign in {"increasing": (1,), "decreasing": (-1,), None: (1, -1)}[direction]:
        count, score = count_outside(by_row[::sign, ::sign], most)
        if count:
            rest.found.surface = float(rows[::sign][count - 1 : count + 1].mean())
            outside = np.flatnonzero((rows[row] - rest.found.surface) * sign < 0).tolist()
            rest.take_out(dict.fromkeys(outside, "outside"), dict.fromkeys(outside, score))
            return


def _find_noisy(rest: _Remaining, n_samples: int) -> None:
    excess = find_noisy(rest.positions, rest.covariance, n_samples)
    if excess:
        prediction = Prediction(rest.positions, rest.covariance)
        suspects = np.array(list(excess))
        dropped, exchanged = prediction.remedies(suspects)
        # A channel from afar is foreign to its neighbours too; the next step names the swap.
        for at in suspects[(exchanged > 0.8 * (dropped[:, None] + dropped)).any(axis=1)].tolist():
            del excess[at]
        is_deaf = prediction.own < 0.25 * prediction.predicted
        is_deaf &= np.abs(prediction.slope) < _NO_GAIN
        rest.take_out({at: "dead" if is_deaf[at] else "noisy" for at in excess}, excess)


def _find_miswired(rest: _Remaining) -> None:
    while len(rest.channels) >= _FEWEST_CONTACTS:
        sizes = Prediction(rest.positions, rest.covariance)
        shapes = Prediction(rest.positions, shapes_of(rest.covariance))
        if not rest.found.scores[rest.channels].any():
            order = smoothest_order(
                rest.positions, sizes, shapes, is_laminar=rest.layout.model == "laminar"
            )
            if order is not None:
                rest.found.order = np.arange(len(rest.found.scores))
                rest.found.order[rest.channels] = rest.channels[order]
        rest.found.scores[rest.channels] = sizes.score
        reasons = (
            {}
            if rest.found.order is not None
            else _silent(sizes) or _worst(sizes, shapes) or _shorts(sizes)
        )
        if not reasons:
            break
        if {"shorted", "swapped"} & set(reasons.values()):
            one, other = rest.channels[list(reasons)].tolist()
            rest.found.partners |= {one: other, other: one}
        rest.take_out(reasons, dict(enumerate(sizes.score)))


def _silent(sizes: Prediction) -> dict[int, str]:
    """Find the channels that hear next to nothing of what reaches them."""
    is_silent = (sizes.own < _SILENT**2 * sizes.predicted) & (
        sizes.predicted > 0.15 * sizes.ambient
    )
    is_silent &= sizes.is_foreseeable | (sizes.shared**2 < 0.1 * sizes.own * sizes.predicted)
    return dict.fromkeys(np.flatnonzero(is_silent).tolist(), "dead")


def _shorts(prediction: Prediction) -> dict[int, str]:
    """Find two neighbours that differ far less than the others do, and than they should."""
    covariance, own, near = prediction.covariance, prediction.own, prediction.around[:, :3]
    apart = own[:, None] + own[near] - 2 * np.take_along_axis(covariance, near, 1)
    apart /= prediction.distances[:, :3]
    usual = np.median(apart[prediction.around[:, :4]], axis=(1, 2))[:, None]
    is_close = prediction.distances[:, :3] <= 1.5 * np.median(prediction.distances[:, 0])
    for one, column in np.argwhere(is_close & (apart < _SHORTED * usual)).tolist():
        other = int(near[one, column])
        residuals = prediction.residuals()[[one, other]].toarray()
        # Across a crest, healthy neighbours are alike too, and are predicted to be.
        unforeseen = separations(residuals @ covariance @ residuals.T)[0, 1]
        difference = apart[one, column] * prediction.distances[one, column]
        if difference < _SHORTED * unforeseen and unforeseen > 1e-3 * prediction.ambient[one]:
            return {one: "shorted", other: "shorted"}
    return {}


def _worst(sizes: Prediction, shapes: Prediction) -> dict[int, str]:
    """Name the swap that smooths the potentials most, or else the channels with a wrong gain."""
    is_scaled = _is_scaled(sizes, shapes)
    ranked = np.argsort(-np.hypot(sizes.score, shapes.score))
    suspects = np.union1d(ranked[:_SUSPECTS], ranked[is_scaled[ranked]][: 4 * _SUSPECTS])
    (dropped, exchanged), (_, reshaped) = sizes.remedies(suspects), shapes.remedies(suspects)
    pair = list(np.unravel_index((exchanged + reshaped).argmax(), exchanged.shape))
    together, alone = (exchanged + reshaped).max(), exchanged[tuple(pair)]
    if together > _SWAP_GAIN and alone > 0.5 * max(
        dropped[pair].sum(), dropped.max(), _SWAP_GAIN / 2
    ):
        return dict.fromkeys(suspects[pair].tolist(), "swapped")
    reasons = {}
    for at in np.flatnonzero(is_scaled[suspects]).tolist():
        channel, slope = int(suspects[at]), sizes.slope[suspects[at]]
        # A neighbour that fits worse is the cause of this misfit: a fault, or a sharp sink.
        beside = np.isin(suspects, sizes.around[channel, :4])
        rivals = np.where(is_scaled[suspects], dropped, 0.35 * dropped)[beside]
        if dropped[at] > rivals.max(initial=0):
            reasons[channel] = (
                "dead" if abs(slope) < _NO_GAIN else "inverted" if slope < 0 else "gain"
            )
    return reasons


def _is_scaled(sizes: Prediction, shapes: Prediction) -> np.ndarray:
    """Tell the channels that are their prediction times a gain far from 1.

    Between a sink and a source the prediction is small too, so a quiet contact there is healthy.
    """
    slope, stands_out = sizes.slope, sizes.score > _STANDS_OUT
    is_low = (slope < _LOW_GAIN) & (sizes.score > 1.2) & sizes.is_foreseeable
    # A sharp sink brings a time course of its own, and a high gain does not.
    is_high = (slope > _HIGH_GAIN) & stands_out & (shapes.score < _STANDS_OUT)
    is_plain = (1 - slope) ** 2 * sizes.predicted > 0.8 * sizes.misfit
    return np.asarray((sizes.predicted > 0.3 * sizes.ambient) & is_plain & (is_low | is_high))

"""The CSDs of many animals on one axis of depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import neo
import numpy as np
import quantities as pq
from scipy.interpolate import make_interp_spline

from neo_csd.adapters.layers import along_probe, annotate_layers, layers_of
from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.provenance.record import attach, make_record
from neo_csd.adapters.recording import Recording, open_recording
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.types import Signal, is_signal
from neo_csd.analysis.evoked.windows import Span, Trials
from neo_csd.analysis.layers.estimate import LayerEstimate
from neo_csd.analysis.layers.finding import find_layers
from neo_csd.analysis.layers.matching import matching_shifts
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT, factor, micrometres, scalar_si, si_factor
from neo_csd.warning import warn

Landmarks: TypeAlias = Sequence[pq.Quantity | LayerEstimate] | pq.Quantity | str

_LARGEST_SHIFT = 650.0 * pq.um
_POOR_MATCH = 0.3


def align_depths(
    csds: Sequence[Signal],
    *,
    landmarks: Landmarks | None = None,
    window: Span | None = None,
    largest_shift: pq.Quantity = _LARGEST_SHIFT,
) -> list[neo.AnalogSignal]:
    """Put laminar CSDs on one axis of depth, so that they can be averaged or compared.

    Each is shifted, never stretched, and read off a cubic spline on the finest of their grids.

    Parameters
    ----------
    csds
        One for each animal, shank or session. Their contacts may differ.
    landmarks
        One for each CSD, in its own coordinates: a depth, such as the surface's, or a result of
        `find_layers`. "input_layer" is the middle of each CSD's layer named "input", or else what
        `find_layers` finds in it. The landmark becomes depth 0. Without landmarks the CSDs move to
        where their patterns correlate best, and the first stays.
    window
        Without landmarks: ``(start, stop)`` of the times to match; by default all from 0 on.
    largest_shift
        Without landmarks: the furthest that two CSDs may move against each other.

    Returns
    -------
    list of AnalogSignal
        With the same depths, and NaN where a CSD does not reach. The annotation ``depth_shift``
        is what was added to its depths; positions that decrease with depth are negated first.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording())
    >>> deeper = neo_csd.with_coordinates(csd, neo_csd.get_coordinates(csd) + 200 * pq.um)
    >>> print(align_depths([csd, deeper])[1].annotations["depth_shift"].round())
    -200.0 um
    """
    if is_signal(csds) or isinstance(csds, Mapping) or not len(csds):
        raise TypeError("csds must be a list of CSDs, one for each animal.")
    profiles = [_Profile.of(csd, number) for number, csd in enumerate(csds)]
    settings = Settings.of(align_depths, window=window, largest_shift=largest_shift)
    if landmarks is None:
        shifts = _by_pattern(profiles, window, scalar_si(largest_shift, "largest_shift", "length"))
        settings.note({"window": window, "largest_shift": largest_shift}, defaults=["window"])
    else:
        settings.refuse_unused("Alignment by landmarks")
        shifts = -np.array([each.sign for each in profiles]) * _landmarks(landmarks, csds)
    is_input_layer = landmarks is not None and isinstance(landmarks[0], str | LayerEstimate)
    by = "pattern" if landmarks is None else "input layer" if is_input_layer else "landmark"

    step = min(float(np.median(np.diff(each.depths))) for each in profiles)
    ends = np.array([each.depths[[0, -1]] for each in profiles]) + shifts[:, None]
    if ends[:, 0].max() > ends[:, 1].min() + np.ptp(ends, axis=1).max():
        raise ValueError("These landmarks leave the CSDs far apart. Check their units.")
    origin = profiles[0].depths[0] if landmarks is None else 0.0
    first, last = (ends.min() - origin) / step, (ends.max() - origin) / step
    depths = origin + step * np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1)
    aligned = []
    for profile, shift in zip(profiles, shifts.tolist(), strict=True):
        settings.note(
            {"landmark": None if landmarks is None else micrometres(-profile.sign * shift)}
        )
        settings.note({"by": by, "depth_shift": micrometres(shift), "n_signals": len(profiles)})
        aligned.append(profile.moved(shift, depths, settings))
    return aligned


@dataclass(frozen=True)
class _Profile:
    """A CSD's (time, point) values at increasing depths: its positions times `sign`."""

    recording: Recording
    sign: int
    depths: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, csd: Signal, number: int) -> "_Profile":
        recording = open_recording(csd, voltage=False)
        si_factor(recording.units, f"Signal {number}", "csd")
        positions: pq.Quantity = recording.positions
        direction = recording.depth_direction
        if len(positions) < 4 or Layout.of(positions).model != "laminar":
            raise ValueError(f"CSD {number} is not laminar. Estimate each shank of split_shanks.")
        if positions.shape[1] > 1 and direction is None:
            raise ValueError(
                f"CSD {number} does not say which way is down. Give it a depth_direction "
                '("increasing" or "decreasing") through with_coordinates.'
            )
        require_memory(
            32 * recording.n_samples * recording.n_channels,
            f"Aligning CSD {number}",
            "Average around events first.",
        )
        sign = -1 if direction == "decreasing" else 1
        depths = sign * along_probe(positions)
        values = recording.read() * factor(recording.units, CSD_UNIT)
        points = [point for point in np.argsort(depths) if np.isfinite(values[:, point]).any()]
        if len(points) < 4 or np.diff(depths[points]).min() < 1e-9:
            raise ValueError(f"CSD {number} needs values at four or more depths, each only once.")
        return cls(recording, sign, depths[points], values[:, points])

    def weights(self, depths: np.ndarray) -> np.ndarray:
        """Give the (point, depth) weights of the spline; NaN beyond the ends."""
        weights = make_interp_spline(self.depths, np.eye(len(self.depths)))(depths).T
        is_inside = (depths > self.depths[0] - 1e-9) & (depths < self.depths[-1] + 1e-9)
        return np.where(is_inside, weights, np.nan)

    def moved(self, shift: float, depths: np.ndarray, settings: Settings) -> neo.AnalogSignal:
        values = self.values @ self.weights(depths - shift).astype(self.values.dtype)
        signal = bare_signal(values, self.recording, CSD_UNIT)
        place(signal, micrometres(depths)[:, None], None)
        signal.annotate(depth_shift=micrometres(shift))
        if (layers := layers_of(signal)) is not None:
            boundaries = self.sign * layers.boundaries + micrometres(shift)
            annotate_layers(signal, Layers(boundaries[:: self.sign], layers.values[:: self.sign]))
        attach(signal, make_record("align_depths", settings, self.recording))
        return signal


def _landmarks(landmarks: Landmarks, csds: Sequence[Signal]) -> np.ndarray:
    if isinstance(landmarks, str):
        if landmarks != "input_layer":
            raise ValueError(
                f'landmarks is {landmarks!r}. Give "input_layer", or a depth for each CSD, such as '
                "the surface that diagnostics.check_contacts finds."
            )
        landmarks = [_input_layer(csd) for csd in csds]
    if getattr(landmarks, "ndim", 1) == 0 or len(landmarks) != len(csds):
        raise ValueError(f"There are {len(csds)} CSDs. Give a list of as many landmarks.")
    marks = [mark.input_layer if isinstance(mark, LayerEstimate) else mark for mark in landmarks]
    if missing := [number for number, mark in enumerate(marks) if mark is None]:
        raise ValueError(
            f"No landmark was found for CSDs {missing}. Give their depths, leave them out, or "
            "align by the patterns."
        )
    return np.array([scalar_si(mark, "A landmark", "length", positive=False) for mark in marks])


def _input_layer(csd: Signal) -> pq.Quantity | None:
    layers = layers_of(csd)
    if layers is None or "input" not in layers.values[1:-1]:
        return find_layers(csd).input_layer
    below = layers.values.index("input", 1)
    return layers.boundaries[below - 1 : below + 1].mean()


def _by_pattern(profiles: list[_Profile], window: Span | None, largest: float) -> np.ndarray:
    recordings = [each.recording for each in profiles]
    if window is None:
        starts = np.array([float(each.t_start.rescale(pq.s)) for each in recordings])
        stop = min(starts + [each.n_samples / each.rate for each in recordings])
        window = (max(starts.max(), 0.0 if stop > 0 else -np.inf) * pq.s, stop * pq.s)
    trials = Trials.already_cut(recordings, window)
    step = min(float(np.median(np.diff(each.depths))) for each in profiles) / 2
    step = min(step, 10e-6)
    grids, patterns = [], []
    for profile, (_, first) in zip(profiles, trials.windows.values(), strict=True):
        grids.append(np.arange(np.ceil(profile.depths[0] / step), profile.depths[-1] / step))
        values = np.nan_to_num(profile.values[first : first + trials.length].astype(float))
        patterns.append(values @ np.nan_to_num(profile.weights(grids[-1] * step)))
    steps, matches = matching_shifts(patterns, [int(grid[0]) for grid in grids], largest / step)
    if (poor := np.flatnonzero(matches < _POOR_MATCH)).size:
        warn(
            f"CSDs {poor.tolist()} match the others poorly (a mean correlation under "
            f"{_POOR_MATCH}), so their shifts are in doubt. Give landmarks, or leave them out."
        )
    return steps * step

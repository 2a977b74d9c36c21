"""Equal stretches of ongoing activity, read a batch at a time, and the frequencies they resolve."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Integral

import numpy as np
import quantities as pq
from numpy.typing import DTypeLike

from neo_csd.adapters.provenance.record import Record, make_record
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.types import Channels, Coordinates, Signals
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import factor, scalar_si, to_si
from neo_csd.warning import warn

_BATCH_VALUES = 2**20
# Nearer to Nyquist than this many cycles an epoch, a sine cannot be told from a cosine.
_NYQUIST_MARGIN = 0.2
_ROUNDING = 1e-9


class Epochs:
    """Trials of one length, or consecutive epochs cut from continuous recordings.

    Channels that are NaN throughout are not among the `live` ones. Epochs with other gaps are
    dropped by `batches`, after which `kept` holds the indices of the rest.
    """

    def __init__(
        self, recordings: Sequence[Recording], epoch_length: pq.Quantity | None = None
    ) -> None:
        self.recordings, self.first = recordings, recordings[0]
        self.rate = self.first.rate
        self.units = self.first.units
        _require_one_rate(recordings)
        self.n_samples = _samples_per_epoch(recordings, epoch_length)
        self.spans = [
            (recording, start)
            for recording in recordings
            for start in range(0, recording.n_samples - self.n_samples + 1, self.n_samples)
        ]
        self._scales = {recording: factor(recording.units, self.units) for recording in recordings}
        self.live = np.arange(self.first.n_channels)
        self.empty = self.live[:0]
        self.kept = np.arange(len(self.spans))
        self.batch_size = max(1, _BATCH_VALUES // (self.n_samples * self.first.n_channels))
        self._leave_out_empty_channels()

    @classmethod
    def open(
        cls,
        trials: Signals,
        coordinates: Coordinates | None,
        epoch_length: pq.Quantity | None,
        *,
        voltage: bool = True,
        placed: bool = False,
        name: str = "trials",
    ) -> "Epochs":
        """Open trials, or continuous recordings with `epoch_length`."""
        recordings, many = open_recordings(trials, coordinates, voltage=voltage, placed=placed)
        if not many and epoch_length is None:
            raise ValueError(
                f"{name} is one continuous signal; give epoch_length, such as 200 * pq.ms, "
                "to cut it into epochs, or pass a list of trials"
            )
        return cls(recordings, epoch_length)

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def duration(self) -> pq.Quantity:
        return self.n_samples / self.rate * pq.s

    def read(self, indices: Iterable[int]) -> np.ndarray:
        """The live channels of some epochs, (epoch, time, channel), gaps and all."""
        parts = []
        for index in indices:
            recording, start = self.spans[index]
            values = recording.read(start, start + self.n_samples)
            if (scale := self._scales[recording]) != 1:
                values = values * scale
            parts.append(values if len(self.live) == values.shape[1] else values[:, self.live])
        return parts[0][None] if len(parts) == 1 else np.stack(parts)

    def batches(
        self, *, at_least: int = 1, dtype: DTypeLike | None = float
    ) -> Iterator[np.ndarray]:
        """Yield all epochs without gaps, a few at a time."""
        candidates, kept = self.kept, []
        for start in range(0, len(candidates), self.batch_size):
            indices = candidates[start : start + self.batch_size]
            values = np.asarray(self.read(indices), dtype=dtype)
            whole = np.isfinite(values).all(axis=(1, 2))
            kept.extend(indices[whole])
            if whole.any():
                yield values if whole.all() else values[whole]
        self.kept = np.array(kept, dtype=int)
        if len(kept) < at_least:
            raise ValueError(
                f"{len(kept)} of the {len(self)} epochs can be used (those with NaN or infinite "
                f"samples cannot), and at least {at_least} are needed; give more data, shorter "
                "epochs, or leave out the channels with gaps"
            )
        if len(kept) < len(candidates):
            dropped = np.setdiff1d(candidates, kept)
            warn(
                f"{len(dropped)} of {len(self)} epochs hold NaN or infinite samples and are left "
                f"out: {listed(dropped)}"
            )

    def leave_out(self, channels: Iterable[int]) -> None:
        self.live = np.setdiff1d(self.live, np.array(list(channels), dtype=int))

    def leave_out_named(self, channels: Channels | None) -> None:
        """Leave out a caller's `bad_channels`."""
        if channels is None:
            return
        if isinstance(channels, str) or not isinstance(channels, Iterable):
            raise TypeError(f"bad_channels is {channels!r}; give a list of indices or names")
        self.leave_out([self._index(channel, "bad_channels") for channel in channels])

    def widen(self, values: np.ndarray) -> np.ndarray:
        """Spread values of the live channels, last axis, over all channels, with NaN between."""
        wide = np.full((*values.shape[:-1], self.first.n_channels), np.nan, dtype=values.dtype)
        wide[..., self.live] = values
        return wide

    def column(self, channel: int | str, name: str) -> int:
        """Where among the live channels one that is given by index or name lies."""
        index = self._index(channel, name)
        if index not in self.live:
            raise ValueError(f"{name} {channel} is left out or all NaN; choose another")
        return int(np.searchsorted(self.live, index))

    def record(
        self,
        method: str,
        settings: Settings,
        used: Mapping[str, object],
        *,
        operator: Operator | None = None,
        defaults: Collection[str] = (),
    ) -> Record:
        """Describe a step on these epochs, with the values that it `used` and its operator's."""
        left_out = set(range(self.first.n_channels)) - set(self.live.tolist())
        reasons = {channel: "all NaN" if channel in self.empty else "given" for channel in left_out}
        if operator is not None:
            settings.values |= operator.parameters
            settings.origins |= operator.origins
            used = {"method": operator.method, **used}
            reasons |= operator.excluded
        settings.note(used, defaults=defaults)
        return make_record(method, settings, self.first, reasons)

    def _index(self, channel: int | str, name: str) -> int:
        n_channels = self.first.n_channels
        if isinstance(channel, str):
            names = self.first.names or []
            if channel not in names:
                known = listed(names) if names else "the channels have no names"
                raise ValueError(f"{name} {channel!r} is not a channel's name ({known})")
            channel = names.index(channel)
        elif isinstance(channel, bool) or not isinstance(channel, Integral):
            raise TypeError(f"{name} must be a channel's index or name, not {channel!r}")
        if not 0 <= channel < n_channels:
            raise ValueError(f"{name} is {channel}; give an index from 0 to {n_channels - 1}")
        return int(channel)

    def _leave_out_empty_channels(self) -> None:
        empty = np.ones(self.first.n_channels, dtype=bool)
        for index in range(len(self)):
            empty &= ~np.isfinite(self.read([index])[0]).any(axis=0)
            if not empty.any():
                return
        if empty.all():
            raise ValueError("every sample is NaN or infinite; check how the signal was made")
        channels = np.flatnonzero(empty)
        warn(f"channels {listed(channels)} are all NaN and are left out")
        self.empty = channels
        self.leave_out(channels)


def resolved_frequencies(
    frequencies: pq.Quantity | None, name: str, rate: float, n_samples: int
) -> np.ndarray:
    """Frequencies in Hz that epochs of `n_samples` resolve; for None, those from 5 to 80 Hz."""
    duration, nyquist = n_samples / rate, rate / 2
    lowest = (1 - _ROUNDING) / duration
    highest = nyquist - (_NYQUIST_MARGIN - _ROUNDING) / duration
    if frequencies is None:
        values = np.arange(5.0, 81.0)
        values = values[(values >= lowest) & (values <= highest)]
        if not len(values):
            raise ValueError(
                f"epochs of {duration * 1e3:g} ms sampled at {rate:g} Hz resolve nothing from 5 "
                f"to 80 Hz; give longer epochs, or {name}"
            )
        return values
    values = below_nyquist(frequencies, name, rate)
    if values.min() < lowest:
        raise ValueError(
            f"an epoch of {duration * 1e3:g} ms is shorter than one cycle at {values.min():g} Hz; "
            f"give epochs of at least {1e3 / values.min():g} ms, or a higher frequency"
        )
    if values.max() > highest:
        raise ValueError(
            f"{values.max():g} Hz is too near the Nyquist frequency, {nyquist:g} Hz, for epochs "
            f"of {duration * 1e3:g} ms; stay below {highest:g} Hz, or give longer epochs"
        )
    return values


def below_nyquist(frequencies: pq.Quantity | None, name: str, rate: float) -> np.ndarray:
    """One frequency or several as a 1-D array in Hz, all above zero and none above Nyquist."""
    values = np.atleast_1d(to_si(frequencies, name, "frequency", positive=True))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{name} has shape {values.shape}; give a row of frequencies")
    if values.max() > rate / 2 * (1 + _ROUNDING):
        raise ValueError(
            f"{name}: {values.max():g} Hz is above the Nyquist frequency, {rate / 2:g} Hz, of a "
            f"signal sampled at {rate:g} Hz; ask for less, or use data sampled faster"
        )
    return values


def frequency_band(band: pq.Quantity, name: str, rate: float) -> tuple[float, float]:
    """The edges of a band in Hz."""
    edges = below_nyquist(band, name, rate)
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise ValueError(f"{name} is {band}; give a low and a higher edge, as (12, 30) * pq.Hz")
    return float(edges[0]), float(edges[1])


def whole_number(value: object, name: str, *, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} is {value}; it must be at least {minimum}")
    return int(value)


def confidence_level(value: object) -> float:
    if not isinstance(value, float) or not 0 < value < 1:
        raise ValueError(f"confidence is {value!r}; give a number between 0 and 1, such as 0.95")
    return value


def listed(items: Sequence[object] | np.ndarray) -> str:
    return ", ".join(str(item) for item in items[:10]) + (", ..." if len(items) > 10 else "")


def _require_one_rate(recordings: Sequence[Recording]) -> None:
    first = recordings[0].rate
    for index, recording in enumerate(recordings):
        if abs(recording.rate / first - 1) > 1e-6:
            raise ValueError(
                f"unequal trials: trial {index} is sampled at {recording.rate:g} Hz, and trial 0 "
                f"at {first:g} Hz; resample them to one rate"
            )


def _samples_per_epoch(recordings: Sequence[Recording], epoch_length: pq.Quantity | None) -> int:
    first = recordings[0]
    if epoch_length is None:
        for index, recording in enumerate(recordings):
            if recording.n_samples != first.n_samples:
                raise ValueError(
                    f"unequal trials: trial {index} has {recording.n_samples} samples, and trial 0 "
                    f"has {first.n_samples}; cut them to one length, or give epoch_length"
                )
        n_samples = first.n_samples
    else:
        seconds = scalar_si(epoch_length, "epoch_length", "time")
        # Rounding down would turn exactly one cycle into slightly less.
        n_samples = int(np.ceil(seconds * first.rate - 1e-6))
        lengths = np.array([recording.n_samples for recording in recordings])
        if n_samples > lengths.max():
            raise ValueError(
                f"epoch_length is {seconds:g} s, but the data last only "
                f"{lengths.max() / first.rate:g} s at a stretch; give a shorter epoch_length"
            )
        if len(short := np.flatnonzero(lengths < n_samples)):
            warn(f"signals {listed(short)} are shorter than epoch_length and are left out")
    if n_samples < 3:
        raise ValueError(
            f"an epoch of {n_samples} samples is shorter than any cycle that can be fitted; "
            "give longer epochs"
        )
    return n_samples

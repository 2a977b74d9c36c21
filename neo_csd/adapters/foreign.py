"""Recordings as other libraries hold them: NumPy, SpikeInterface and MNE.

Neither library is imported: their objects are known by the names of their classes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import place, with_coordinates
from neo_csd.adapters.types import is_signal
from neo_csd.estimators.problem.units import scalar_si, si_factor

if TYPE_CHECKING:
    from mne import BaseEpochs, Evoked, Info
    from mne.io import BaseRaw
    from spikeinterface import BaseRecording

    from neo_csd.adapters.types import Coordinates, Foreign, Signal

# Each group of MNE's channel types is used only if there is no channel of an earlier one.
_MNE_TYPES = (("seeg", "ecog", "dbs"), ("eeg",))


def as_lfp(
    data: np.ndarray | Foreign | Signal | Sequence[np.ndarray | Foreign | Signal],
    coordinates: Coordinates | None = None,
    *,
    units: str | pq.Quantity | None = None,
    sampling_rate: pq.Quantity | None = None,
    t_start: pq.Quantity | None = None,
) -> Any:
    """Turn an array, or a recording of SpikeInterface or MNE, into Neo signals.

    Parameters
    ----------
    data : array, SpikeInterface recording, MNE Raw, Epochs or Evoked, or a list of these
        An array is (time, channels) or (trials, time, channels). A SpikeInterface recording
        brings its gains, offsets, probe and groups. Of MNE's channels the sEEG, ECoG and DBS ones
        are taken, or else the EEG ones; those in ``info["bads"]`` stay, marked ``skipped``.
    coordinates : Quantity, ChannelIndex, Group or Probe, optional
        The position of each channel, in place of any that the data hold.
    units : str or Quantity, optional
        Of a bare array, or of a SpikeInterface recording without gains: a unit such as "uV", or
        the size of one step, as ``0.195 * pq.uV``.
    sampling_rate : Quantity, optional
        Of an array.
    t_start : Quantity, optional
        The time of an array's first sample: for trials, relative to the event. By default 0.

    Returns
    -------
    AnalogSignal, proxy, or a list of them
        A proxy for SpikeInterface and for a Raw that is not loaded. A list for trials, Epochs,
        and a recording of several segments.

    Examples
    --------
    >>> trials = as_lfp(np.zeros((20, 100, 8)), np.arange(8) * 50 * pq.um, units="uV",
    ...                 sampling_rate=1 * pq.kHz, t_start=-20 * pq.ms)
    >>> len(trials), trials[0].shape
    (20, (100, 8))
    """
    if isinstance(data, list | tuple):
        keywords = {"units": units, "sampling_rate": sampling_rate, "t_start": t_start}
        return _flat([as_lfp(part, coordinates, **keywords) for part in data])
    if isinstance(data, np.ndarray) and not is_signal(data):
        lfp = _from_array(data, units, sampling_rate, t_start)
    else:
        convert = _converter(data)
        if convert is None and not is_signal(data):
            raise TypeError(
                f"as_lfp takes a NumPy array, a SpikeInterface recording, or MNE's Raw, Epochs or "
                f"Evoked, but got {type(data).__name__}. Read a file with neo_csd.read_lfp."
            )
        lacks_gains = convert is _from_spikeinterface and not _has_gains(data)
        given = {"sampling_rate": sampling_rate, "t_start": t_start}
        given["units"] = None if lacks_gains else units
        if needless := [name for name, value in given.items() if value is not None]:
            raise ValueError(
                f"A {type(data).__name__} states its own {' and '.join(needless)}. Leave that out."
            )
        lfp = _from_spikeinterface(data, units) if lacks_gains else from_foreign(data)
    if coordinates is None:
        return lfp
    if isinstance(lfp, list):
        return [with_coordinates(signal, coordinates) for signal in lfp]
    return with_coordinates(lfp, coordinates)


def from_foreign(data: object) -> Any:
    """Convert an object of SpikeInterface or MNE, or a list of them; pass anything else through."""
    if isinstance(data, list | tuple) and any(map(_converter, data)):
        return _flat([from_foreign(part) for part in data])
    convert = _converter(data)
    return data if convert is None else convert(data)


def _converter(data: object) -> Callable[..., Any] | None:
    if type(data) is not neo.AnalogSignal:
        for kind in type(data).__mro__:
            if convert := _CONVERTERS.get((kind.__module__.partition(".")[0], kind.__name__)):
                return convert
    return None


def _flat(parts: list[Any]) -> list[Signal]:
    return [each for part in parts for each in (part if isinstance(part, list) else [part])]


def _step(units: str | pq.Quantity) -> pq.Quantity:
    """Give the voltage that a stored 1 stands for."""
    if isinstance(units, str):
        name = units.replace("µ", "u").replace("μ", "u")
        if name not in ("V", "mV", "uV"):
            raise ValueError(f'units must be "uV", "mV", "V" or a Quantity, but got {units!r}.')
        units = getattr(pq, name)
    scalar_si(units, "units", "voltage")
    return 1.0 * units


def _from_array(
    data: np.ndarray,
    units: str | pq.Quantity | None,
    sampling_rate: pq.Quantity | None,
    t_start: pq.Quantity | None,
) -> neo.AnalogSignal | list[neo.AnalogSignal]:
    if data.ndim not in (2, 3) or not data.size or data.dtype.kind not in "iuf":
        raise ValueError(
            "An array must hold real numbers as (time, channels) or (trials, time, channels), "
            f"but this one holds {data.dtype} in the shape {data.shape}."
        )
    if isinstance(data, pq.Quantity):
        if units is not None:
            raise ValueError("The array is a Quantity, which states its own units. Leave that out.")
        units = data.units
        si_factor(units, "The array", "voltage")
    if units is None or sampling_rate is None:
        raise ValueError(
            "An array says neither its unit nor its rate. Give both, as in units='uV', "
            "sampling_rate=1 * pq.kHz."
        )
    step = _step(units)
    rate = scalar_si(sampling_rate, "sampling_rate", "frequency")
    start = 0.0 if t_start is None else scalar_si(t_start, "t_start", "time", positive=False)
    dtype = np.result_type(data.dtype, np.float32)
    values = np.ma.filled(data.astype(dtype), np.nan) if np.ma.isMA(data) else np.asarray(data)
    values = np.multiply(values, float(step), dtype=dtype, order="C")
    signals = [
        neo.AnalogSignal(part, units=step.units, sampling_rate=rate * pq.Hz, t_start=start * pq.s)
        for part in (values if values.ndim == 3 else [values])
    ]
    return signals if values.ndim == 3 else signals[0]


@dataclass(frozen=True, eq=False)
class _Traces:
    """One segment of a SpikeInterface recording, in µV."""

    recording: BaseRecording
    segment: int
    gains: np.ndarray
    offsets: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        stored = self.recording.get_traces(self.segment, start, stop)
        if not np.array_equal(channels, np.arange(stored.shape[1])):
            stored = stored[:, channels]
        values = np.multiply(stored, self.gains[channels], dtype=self.gains.dtype)
        values += self.offsets[channels]
        return values


def _has_gains(recording: BaseRecording) -> bool:
    return recording.get_channel_gains() is not None


def _from_spikeinterface(
    recording: BaseRecording, units: str | pq.Quantity | None = None
) -> LazySignal | list[LazySignal]:
    count, rate = recording.get_num_channels(), float(recording.get_sampling_frequency())
    if units is None and not _has_gains(recording):
        raise ValueError(
            "The SpikeInterface recording has no gains, so the unit of its traces is unknown. "
            "Call its set_channel_gains, or use neo_csd.as_lfp(recording, units='uV')."
        )
    gains = recording.get_channel_gains() if units is None else float(_step(units).rescale(pq.uV))
    offsets = recording.get_channel_offsets()
    dtype = np.result_type(recording.get_dtype(), np.float32)
    scaling = [np.full(count, 0 if part is None else part, dtype) for part in (gains, offsets)]
    template = neo.AnalogSignal(np.empty((0, count), dtype), units="uV", sampling_rate=rate * pq.Hz)
    template.array_annotate(channel_names=np.asarray(recording.get_channel_ids()).astype(str))
    if len(set(shanks := _shanks(recording))) > 1:
        template.array_annotate(shank=np.array(shanks))
    shifts, source = recording.get_property("inter_sample_shift"), recording
    while type(source).__name__ in ("ChannelSliceRecording", "FrameSliceRecording"):
        source = source.get_parent()
    # The property outlives the steps that correct it or change the rate.
    if shifts is not None and source.get_parent() is None:
        template.array_annotate(sample_delay=np.asarray(shifts, dtype=float) / rate * pq.s)
    if recording.has_channel_location():
        is_solid = recording.has_probe() and recording.get_probes()[0].ndim == 3
        places = np.array(recording.get_channel_locations(axes="xyz" if is_solid else "xy"), float)
        unit = recording.get_probes()[0].si_units if recording.has_probe() else "um"
        # A flat probe's y grows from its tip, and so against depth.
        runs_along_y = not is_solid and np.ptp(places[:, 1]) > 0
        runs_along_y &= len(set(shanks)) > 1 or np.ptp(places[:, 1]) >= np.ptp(places[:, 0])
        place(template, pq.Quantity(places, unit), "decreasing" if runs_along_y else None)
    segments = []
    for segment in range(recording.get_num_segments()):
        template.t_start = float(recording.sample_index_to_time(0, segment_index=segment)) * pq.s
        source = _Traces(recording, segment, *scaling)
        segments.append(LazySignal(source, recording.get_num_samples(segment), template))
    return segments if len(segments) > 1 else segments[0]


def _shanks(recording: BaseRecording) -> list[str]:
    """Name each channel's shank by its group or, where there is one group, by the probe."""
    groups = recording.get_channel_groups()
    if groups is not None and len(set(groups)) > 1:
        return [str(group) for group in groups]
    probes = recording.get_probes() if recording.has_probe() else []
    if len(probes) != 1 or probes[0].shank_ids is None:
        return []
    return [str(name) for name in probes[0].shank_ids[np.argsort(probes[0].device_channel_indices)]]


@dataclass(frozen=True, eq=False)
class _RawSamples:
    raw: BaseRaw
    picks: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.raw.get_data(self.picks[channels], start, stop).T)


def _picks(info: Info) -> np.ndarray:
    types = info.get_channel_types()
    for wanted in _MNE_TYPES:
        if np.isin(types, wanted).any():
            return np.flatnonzero(np.isin(types, wanted))
    raise ValueError(
        f"MNE gives these channels the types {', '.join(sorted(set(types)))}, and none is a field "
        "potential in volts. Mark the contacts with set_channel_types, as 'seeg' for example."
    )


def _mne_signal(volts: np.ndarray, info: Info, start: float) -> neo.AnalogSignal:
    """Wrap (channels, time) values of the picked channels."""
    signal = neo.AnalogSignal(
        np.array(volts.T, order="C"),
        units="V",
        sampling_rate=info["sfreq"] * pq.Hz,
        t_start=float(start) * pq.s,
    )
    channels = [info["chs"][pick] for pick in _picks(info)]
    names = np.array([channel["ch_name"] for channel in channels])
    signal.array_annotate(channel_names=names)
    if (is_bad := np.isin(names, info["bads"])).any():
        signal.array_annotate(skipped=is_bad)
    places = np.array([channel["loc"][:3] for channel in channels])
    if np.isfinite(places).all() and places.any():
        place(signal, places * 1e3 * pq.mm, None)
    return signal


def _from_raw(raw: BaseRaw) -> neo.AnalogSignal | LazySignal:
    picks = _picks(raw.info)
    # MNE's events count from the start of acquisition, also after cropping.
    if raw.preload:
        return _mne_signal(raw.get_data(picks), raw.info, raw.first_time)
    template = _mne_signal(np.empty((len(picks), 0)), raw.info, raw.first_time)
    return LazySignal(_RawSamples(raw, picks), raw.n_times, template)


def _from_epochs(epochs: BaseEpochs) -> list[neo.AnalogSignal]:
    # Reading drops the bad epochs of an object that is not loaded, which would change the input.
    epochs = epochs if epochs.preload else epochs.copy()
    values = epochs.get_data(_picks(epochs.info), verbose="error")
    labels = {code: name for name, code in epochs.event_id.items()}
    trials = [_mne_signal(volts, epochs.info, epochs.times[0]) for volts in values]
    for trial, index, code in zip(trials, epochs.selection, epochs.events[:, 2], strict=True):
        trial.annotate(event_index=int(index), event_label=str(labels.get(code, code)))
    return trials


def _from_evoked(evoked: Evoked) -> neo.AnalogSignal:
    signal = _mne_signal(evoked.data[_picks(evoked.info)], evoked.info, evoked.times[0])
    signal.name = evoked.comment or None
    signal.annotate(n_trials=int(evoked.nave))
    return signal


_CONVERTERS: dict[tuple[str, str], Callable[..., Any]] = {
    ("spikeinterface", "BaseRecording"): _from_spikeinterface,
    ("mne", "BaseRaw"): _from_raw,
    ("mne", "BaseEpochs"): _from_epochs,
    ("mne", "Evoked"): _from_evoked,
}

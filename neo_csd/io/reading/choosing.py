"""The choice of a stream, a segment, channels and a scale, from the file and the user's words."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.units import scalar_si, to_si
from neo_csd.io.geometry.geometry import channel_key
from neo_csd.io.problems import UnreadableFileError, listing
from neo_csd.io.recordings.streams import RecordingFile, Segment, Stream, volts_per
from neo_csd.warning import warn

Channels: TypeAlias = int | str | slice | Sequence[int | str] | np.ndarray

_PREFERENCE = [("LFP",), ("wideband", "electrodes"), ("spike band",)]


def candidate_streams(streams: list[Stream]) -> list[Stream]:
    """List the streams that are most likely to hold the LFP."""
    tiers = ([s for s in streams if s.kind in kinds and not s.spare] for kinds in _PREFERENCE)
    return next((tier for tier in tiers if tier), [])


def choose_variable(
    file: RecordingFile, stream: str | int | None, variable: str | None
) -> str | int | None:
    """Give whichever of the two names for a stream was used."""
    if variable is not None and (stream is not None or not file.format.startswith("MATLAB")):
        raise ValueError("variable= names an array in a .mat file, and goes without stream=")
    return stream if variable is None else variable


def choose_stream(
    file: RecordingFile, name: str, wanted: str | int | None, *, trials: bool = False
) -> Stream:
    """Find the stream that was asked for, or the LFP where that is clear."""
    streams = file.streams
    word = "variable" if file.format.startswith("MATLAB") else "stream"
    if not streams:
        absent = {"NWB": "ElectricalSeries", "MATLAB": "real vector or matrix"}.get(
            file.format.split()[0], "continuous signal"
        )
        raise UnreadableFileError(f"{name} holds no {absent}; give the file that has the LFP")
    if wanted is None:
        cut = [stream for stream in streams if stream.kind == "trials"]
        found = (cut if trials else []) or candidate_streams(streams) or cut
        problem = f"{len(found)} {word}s that could be the LFP" if found else "no clear LFP"
    elif _is_index(wanted):
        found = [stream for at, stream in enumerate(streams) if at == wanted]
        problem = f"no {word} with the index {wanted}"
    elif isinstance(wanted, str):
        found = [stream for stream in streams if stream.name == wanted] or [
            stream
            for stream in streams
            if wanted.casefold() in map(str.casefold, [stream.name, *stream.aliases])
        ]
        problem = f"{len(found) or 'no'} {word}s named {wanted!r}"
    else:
        raise TypeError(f"{word} must be a name or an index from 0, not {wanted!r}")
    if len(found) != 1:
        offered = [f"{stream.name} ({len(stream.ids)} channels)" for stream in found or streams]
        raise ValueError(
            f"{name} has {problem}; choose among {listing(offered, 20)}, as "
            f'{word}="{(found or streams)[0].name}"'
        )
    if wanted is None and found[0].kind == "spike band":
        warn(
            f"{name} has only the spike band ({found[0].name}), whose high-pass filter may have "
            "removed the LFP"
        )
    if trials:  # FieldTrip may keep the trials beside their average
        return next((s for s in streams if s.name == f"{wanted}.trial"), found[0])
    return found[0]


def choose_segment(stream: Stream, name: str, wanted: int | None) -> int:
    """Find the index of the segment that was asked for, or of the only one."""
    segments = stream.segments
    if not segments:
        raise UnreadableFileError(f"{name} holds no samples of {stream.name}; check the file")
    if wanted is not None and not _is_index(wanted):
        raise TypeError(f"segment must be an index from 0, not {wanted!r}")
    if (wanted is None and len(segments) == 1) or wanted in range(len(segments)):
        return int(wanted or 0)
    offered = [
        f"{at} (from {part.t_start:.10g} s, {part.n_samples} samples)"
        for at, part in enumerate(segments)
    ]
    problem = f"{len(segments)} segments" if wanted is None else f"no segment {wanted}"
    hint = ", or read them all with read_trials" * stream.bare
    raise ValueError(f"{name} has {problem}; choose among {listing(offered)}, as segment=0{hint}")


def choose_channels(
    stream: Stream, channels: Channels | None, channel_ids: Channels | None
) -> np.ndarray | None:
    """Turn indices, names or ids into columns of the stream; None if none were asked for."""
    if channels is not None and channel_ids is not None:
        raise ValueError("give channels= or channel_ids=, not both")
    if channels is None and channel_ids is None:
        return None
    count = len(stream.ids)
    asked = channels if channel_ids is None else channel_ids
    if isinstance(asked, slice) and channel_ids is None:
        asked = range(count)[asked]
    items: list = [asked] if isinstance(asked, str) or not np.iterable(asked) else list(asked)
    columns = []
    for item in items:
        if not (_is_index(item) or isinstance(item, str)):
            raise TypeError(f"channels are given as whole numbers or names, not as {item!r}")
        if channel_ids is not None:
            columns.append(_find(item, stream.ids, "id"))
        elif isinstance(item, str):
            columns.append(_find(item, stream.names, "name"))
        elif 0 <= item < count:
            columns.append(int(item))
        else:
            raise ValueError(
                f"there is no channel with the index {item}; indices run from 0 to {count - 1}, "
                "and the file's own numbers go in channel_ids="
            )
    if not columns or len(set(columns)) < len(columns):
        raise ValueError(f"the channels asked for are [{listing(items)}]; give some, each once")
    return np.array(columns)


def _is_index(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _find(item: object, labels: Sequence[str], word: str) -> int:
    found = [at for at, label in enumerate(labels) if label == str(item)] or [
        at for at, label in enumerate(labels) if channel_key(label) == channel_key(item)
    ]
    if len(found) != 1:
        raise ValueError(
            f"{len(found) or 'no'} channels have the {word} {item!r}; the {word}s are "
            f"{listing(labels)}"
        )
    return found[0]


def choose_rate(segment: Segment, name: str, given: pq.Quantity | None) -> float:
    """Give the sampling rate in Hz: the file's own, or the user's for a file without one."""
    rate = None if given is None else scalar_si(given, "sampling_rate", "frequency")
    if segment.rate is None:
        if rate is None:
            raise ValueError(
                f"{name} states no sampling rate; give it, as sampling_rate=1 * pq.kHz"
            )
        return rate
    if not (0 < segment.rate < np.inf and np.isfinite(segment.t_start)):
        raise UnreadableFileError(
            f"{name} claims {segment.rate} Hz from {segment.t_start} s; check that it is whole"
        )
    if rate is not None and not np.isclose(rate, segment.rate, rtol=1e-4):
        raise ValueError(
            f"{name} was sampled at {segment.rate:g} Hz, not {rate:g} Hz; leave out "
            "sampling_rate=, or change the rate with resample="
        )
    return segment.rate


def choose_start(segment: Segment, name: str, given: pq.Quantity | None) -> float:
    """Give the time of the first sample: the file's own, or the user's for a file without times."""
    if given is None:
        return segment.t_start
    seconds = scalar_si(given, "the time of the first sample", "time", positive=False)
    if segment.rate is None:
        return seconds
    if abs(seconds - segment.t_start) > 0.5 / segment.rate:
        raise ValueError(
            f"{name} states that its first sample is at {segment.t_start:.10g} s, not "
            f"{seconds:.10g} s; leave that time out"
        )
    return segment.t_start


def choose_scale(
    stream: Stream,
    columns: np.ndarray,
    name: str,
    units: str | pq.Quantity | None,
    gain: pq.Quantity | float | None,
) -> tuple[str, np.ndarray, np.ndarray, list[str]]:
    """Give the unit, the gain and offset of each channel of the stream, and what was assumed."""
    count = len(stream.ids)
    gains, offsets = (np.broadcast_to(part, count) for part in (stream.gains, stream.offsets))
    known = np.isfinite(gains) & (gains != 0) & np.isfinite(offsets) & (stream.units is not None)
    volts = None if units is None else _volts(units)
    if gain is not None or (volts and stream.units is None):
        symbol, given = _given_gains(gain, volts, count)
        instead = ", in place of the file's own scale" if known[columns].any() else ""
        steps = listing(f"{value:g}" for value in np.unique(given))
        note = f"Took each stored number as {steps} {symbol}{instead}."
        return symbol, given, np.zeros(count), [note]
    if stream.units is None:
        raise ValueError(
            f'{name} states no unit; give it, as units="uV", or for converter counts the voltage '
            "of one, as gain=0.195 * pq.uV"
        )
    if not known[columns].all():
        unknown = listing((stream.ids[column] for column in columns if not known[column]), 4)
        raise ValueError(
            f"{name} states no gain for channel {unknown}{stream.gain_hint}; give the voltage of "
            "one count, as gain=0.25 * pq.uV"
        )
    if volts and not np.isclose(volts, volts_per(stream.units), atol=0):
        raise ValueError(
            f"{name} states its own scale, in {stream.units}; leave out units=, or overrule the "
            "file with gain="
        )
    return stream.units, gains, offsets, []


def _volts(units: str | pq.Quantity) -> float:
    volts = volts_per(units) if isinstance(units, str) else scalar_si(units, "units", "voltage")
    if np.isnan(volts):
        raise ValueError(f"units must be V, mV, uV or nV, not {units!r}")
    return volts


def _given_gains(
    gain: pq.Quantity | float | None, volts: float | None, count: int
) -> tuple[str, np.ndarray]:
    if gain is None or (volts and isinstance(gain, Real)):
        sizes = np.array((1.0 if gain is None else float(gain)) * (volts or 1.0))
    else:
        sizes = to_si(gain, "gain", "voltage")
        volts = volts or scalar_si(getattr(gain, "units", pq.uV), "gain", "voltage")
    if sizes.shape not in ((), (1,), (count,)) or not np.all(np.isfinite(sizes) & (sizes != 0)):
        raise ValueError(
            f"gain must be one voltage other than zero, or one for each of the {count} channels, "
            f"not {listing(np.ravel(sizes if gain is None else gain), 4)}"
        )
    spelt = next((u for u in ("V", "mV") if np.isclose(volts or 0, volts_per(u), atol=0)), "uV")
    return spelt, np.broadcast_to(sizes / volts_per(spelt), count)

"""What the public functions take as potentials and as positions, and how to tell a signal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import neo
import quantities as pq
from neo.io.proxyobjects import AnalogSignalProxy

if TYPE_CHECKING:
    from elephant.trials import Trials
    from mne import BaseEpochs, Evoked
    from mne.io import BaseRaw
    from probeinterface import Probe, ProbeGroup
    from spikeinterface import BaseRecording

# Neo 0.10 removed ChannelIndex; an empty tuple makes isinstance() false.
ChannelIndex: Any = getattr(neo, "ChannelIndex", ())

Container: TypeAlias = neo.Group | neo.ChannelView
"""One of Neo's groupings of channels, ChannelIndex too."""

Signal: TypeAlias = neo.AnalogSignal | AnalogSignalProxy | neo.ChannelView
"""One recording or result, in memory or lazy."""

Foreign: TypeAlias = Union["BaseRecording", "BaseRaw", "BaseEpochs", "Evoked"]
"""A recording of SpikeInterface or MNE."""

Signals: TypeAlias = Union[Signal, Sequence[Signal], neo.Group, "Trials", Foreign]
"""One signal, or trials on the same channels. Neo 0.9's ChannelIndex counts as a Group."""

Coordinates: TypeAlias = Union[pq.Quantity, Sequence[pq.Quantity], neo.Group, "Probe", "ProbeGroup"]
"""The positions of a signal's channels, or something that holds them."""

Channels: TypeAlias = int | str | Iterable[int | str]
"""Indices from 0, or names."""


def is_loaded(signal: object) -> bool:
    """Tell a signal in memory from a lazy proxy."""
    return isinstance(signal, neo.AnalogSignal)


def is_signal(candidate: object) -> bool:
    """Tell whether this is an AnalogSignal or a proxy for one."""
    return is_loaded(candidate) or getattr(candidate, "proxy_for", None) is neo.AnalogSignal


def require_signal(candidate: object) -> None:
    """Refuse anything but an AnalogSignal or a proxy for one."""
    if isinstance(candidate, neo.IrregularlySampledSignal):
        raise TypeError(
            "The signal is an IrregularlySampledSignal. Resample it at a regular rate into "
            "an AnalogSignal first."
        )
    if not is_signal(candidate):
        remedy = (
            "Read a file with neo_csd.read_lfp."
            if isinstance(candidate, str) or hasattr(candidate, "__fspath__")
            else "Wrap (time, channels) values as neo.AnalogSignal(values, units='uV', "
            "sampling_rate=1 * pq.kHz), or pick the signal out of its Segment."
        )
        raise TypeError(
            f"Expected a neo.AnalogSignal, but got {type(candidate).__name__}. {remedy}"
        )

"""What the public functions take as potentials and as positions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import neo
import quantities as pq
from neo.io.proxyobjects import AnalogSignalProxy

if TYPE_CHECKING:
    from elephant.trials import Trials
    from mne import BaseEpochs, Evoked
    from mne.io import BaseRaw
    from probeinterface import Probe, ProbeGroup
    from spikeinterface import BaseRecording

Signal: TypeAlias = neo.AnalogSignal | AnalogSignalProxy | neo.ChannelView
"""One recording or result, in memory or lazy."""

Foreign: TypeAlias = Union["BaseRecording", "BaseRaw", "BaseEpochs", "Evoked"]
"""A recording of SpikeInterface or MNE."""

Signals: TypeAlias = Union[Signal, Sequence[Signal], neo.Group, "Trials", Foreign]
"""One signal, or trials on the same channels. Neo 0.9's ChannelIndex counts as a Group."""

Coordinates: TypeAlias = Union[pq.Quantity, Sequence[pq.Quantity], neo.Group, "Probe", "ProbeGroup"]
"""The positions of a signal's channels, or something that holds them."""

"""The potentials that waveCSD reads, from memory or a part at a time."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import si_factor
from neo_csd.estimators.wave.model.sampling import reduce_samples
from neo_csd.warning import warn


@runtime_checkable
class SampleSource(Protocol):
    """A recording that is read a part at a time."""

    @property
    def n_samples(self) -> int: ...

    @property
    def n_channels(self) -> int: ...

    @property
    def units(self) -> pq.Quantity: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Give the samples from `start` to `stop`, (time, channels), in `units`."""


@dataclass(frozen=True)
class _InMemory:
    values: np.ndarray
    n_samples: int
    n_channels: int
    units: pq.Quantity

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.values[start:stop]


def as_source(potentials: pq.Quantity | SampleSource, n_contacts: int) -> SampleSource:
    """Check potentials against the number of contacts, without copying them."""
    if isinstance(potentials, pq.Quantity):
        if potentials.ndim != 2 or potentials.dtype.kind not in "iuf":
            raise ValueError(
                f"potentials must be real and shaped (time, channels), but are {potentials.dtype} "
                f"and shaped {potentials.shape}."
            )
        n_samples, n_channels = potentials.shape
        potentials = _InMemory(potentials.magnitude, n_samples, n_channels, potentials.units)
    elif not isinstance(potentials, SampleSource):
        raise TypeError(
            f"potentials need a unit, but got a {type(potentials).__name__}. Give a Quantity of "
            "voltage, as in values * pq.uV."
        )
    si_factor(potentials.units, "potentials", "voltage")
    if potentials.n_channels != n_contacts:
        raise ValueError(
            f"There are {potentials.n_channels} channels and {n_contacts} contacts. Give the "
            "potentials as (time, channels), with one position for each channel."
        )
    return potentials


def reduced_volts(source: SampleSource, used: np.ndarray, factor: int, steps: range) -> np.ndarray:
    """Give the `used` channels at some steps of `factor` samples, in volts."""
    require_memory(
        48 * len(steps) * source.n_channels,
        f"The recording's {len(steps):,} steps",
        "Lengthen time_step, or give fit_window.",
    )
    channels = slice(None) if len(used) == source.n_channels else used
    values = reduce_samples(
        lambda start, stop: source.read(start, stop)[:, channels],
        (source.n_samples, len(used)),
        factor,
        steps,
    )
    empty = used[np.isnan(values).all(axis=0)]
    if len(empty):
        raise ValueError(
            f"Channels {empty.tolist()} hold no usable samples around the wave. "
            "Put them in bad_channels."
        )
    return values * si_factor(source.units, "potentials", "voltage")


def usable_steps(values: np.ndarray) -> np.ndarray:
    """Tell which steps are finite on every channel; warn of the others."""
    usable = np.isfinite(values).all(axis=1)
    if not usable.all():
        warn(
            f"{np.sum(~usable)} of {len(usable)} time steps hold NaN, and are left out of the fit."
        )
    return np.asarray(usable)

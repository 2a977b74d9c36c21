"""Weighted sums of a source's channels, taken as near to the file as they can be.

A filter that treats all channels alike commutes with such sums, so it need only run on them. A
source that can take them early, or more cheaply, has a method ``mixed(channels, weights)``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from neo_csd.adapters.lazy import Source

_CACHED_VALUES = 2**18


def mixed(source: Source, channels: np.ndarray, weights: np.ndarray) -> Source:
    """Give the source of ``source(start, stop, channels) @ weights``, in the weights' type."""
    early = getattr(source, "mixed", None)
    return early(channels, weights) if early else Mixed(source, channels, weights)


@dataclass(frozen=True, eq=False)
class Mixed:
    """The sums, taken of what a source gives."""

    source: Source
    channels: np.ndarray
    weights: np.ndarray

    def __call__(self, start: int, stop: int, sums: np.ndarray) -> np.ndarray:
        values, weights = self.source(start, stop, self.channels), self.weights[:, sums]
        result = np.empty((len(values), len(sums)), weights.dtype)
        step = max(_CACHED_VALUES // len(weights), 256)
        with np.errstate(invalid="ignore"):
            for at in range(0, len(values), step):
                part = values[at : at + step].astype(weights.dtype, copy=False)
                np.matmul(part, weights, out=result[at : at + step])
        return result

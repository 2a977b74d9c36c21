"""Fourth-order Butterworth filters run both ways, as stages on a signal without ends.

A low edge rings for seconds. Its low-pass is computed at a far lower rate and brought back up,
which costs a few operations a sample and little memory, whatever the edge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.analysis.preprocessing.keeping import Tiled
from neo_csd.analysis.preprocessing.stages import BLOCK_VALUES, Convolved, Kernel

_ORDER = 4
_RING_DOWN = 1e-5
# With this many samples a period of the edge, splines of this order alias by about 1e-6.
_SAMPLES_A_PERIOD, _SPLINE_ORDER = 12, 6
_MOST_THINNING = 256
_TILE, _VALUES_KEPT = 16, 2**22


def reach(edge: float) -> int:
    """Give the samples in which a filter rings down; `edge` is in cycles a sample."""
    # The slowest pole of a bilinear Butterworth filter, which rings near Nyquist as well.
    damping = math.sin(math.pi / (2 * _ORDER))
    return math.ceil(-math.log(_RING_DOWN) / math.atanh(damping * math.sin(2 * math.pi * edge)))


def low_pass(source: Source, edge: float, n_channels: int) -> Source:
    """Keep what lies below `edge`, in cycles a sample."""
    thinning = min(int(1 / (_SAMPLES_A_PERIOD * edge)), _MOST_THINNING)
    if thinning < 2:
        return Convolved(source, _kernel(edge, 1))
    down, up = _splines(thinning)
    coarse: Source = Convolved(source, down)
    if reach(edge) * n_channels > BLOCK_VALUES // 4:
        tiles_in_reach = 2 * reach(edge) // (thinning * _TILE)
        count = max(_VALUES_KEPT // (_TILE * n_channels), 2 * tiles_in_reach)
        coarse = Tiled(coarse, _TILE, count)
    return Convolved(Convolved(coarse, _kernel(edge, thinning)), up)


def high_pass(source: Source, edge: float, n_channels: int) -> Source:
    """Keep what lies above `edge`, in cycles a sample."""
    return _Difference(source, low_pass(source, edge, n_channels))


@lru_cache(maxsize=8)
def _kernel(edge: float, thinning: int) -> Kernel:
    """Give the low-pass at a rate `thinning` times lower, making up for the two splines."""
    half = -(-reach(edge) // thinning)
    size = 2 ** (8 * half).bit_length()
    frequencies = np.fft.rfftfreq(size) / thinning
    gain = 1 / (1 + (np.tan(np.pi * frequencies) / math.tan(math.pi * edge)) ** (2 * _ORDER))
    gain /= (np.sinc(frequencies * thinning) / np.sinc(frequencies)) ** (2 * _SPLINE_ORDER)
    weights = np.roll(np.fft.irfft(gain, size), half)[: 2 * half + 1]
    # Cutting the tails must not change the gain for an offset.
    return Kernel(weights + (1 - weights.sum()) / len(weights))


@lru_cache(maxsize=8)
def _splines(thinning: int) -> tuple[Kernel, Kernel]:
    weights = reduce(np.convolve, [np.ones(thinning)] * _SPLINE_ORDER)
    return Kernel(weights, down=thinning), Kernel(weights, up=thinning)


@dataclass(frozen=True, eq=False)
class _Difference:
    source: Source
    slow: Source

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        slow = self.slow(start, stop, channels)
        return np.subtract(self.source(start, stop, channels), slow, out=slow)

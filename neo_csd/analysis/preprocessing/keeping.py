"""Keeping what neighbouring chunks share, within bounds. Results never depend on it."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.chunks import map_on_threads

Value = TypeVar("Value")


class Memo(Generic[Value]):
    """Keeps the values last computed. Threads that want the same one compute it once."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._entries: dict[Hashable, tuple[threading.Lock, list[Value]]] = {}

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Memo, (self._size,)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Give the value kept under `key`, or compute and keep it."""
        with self._lock:
            computing, kept = self._entries.setdefault(key, (threading.Lock(), []))
            if len(self._entries) > self._size:
                del self._entries[next(iter(self._entries))]
        with computing:
            if not kept:
                kept.append(compute())
        return kept[0]


# Only the signals that were read last keep tiles, however many proxies a study holds.
_TILES: Memo[Memo[np.ndarray]] = Memo(4)


@dataclass(frozen=True, eq=False)
class Tiled:
    """A source that is read in tiles of `length` samples, of which the last `count` are kept."""

    source: Source
    length: int
    count: int
    n_samples: int | None = None
    name: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        tiles = _TILES.get(self.name, partial(Memo, self.count))
        key = channels.tobytes()

        def part(first: int) -> np.ndarray:
            last = first + self.length
            last = last if self.n_samples is None else min(last, self.n_samples)
            tile = tiles.get((first, key), partial(self.source, first, last, channels))
            return tile[max(start - first, 0) : stop - first]

        # From the last, which no thread that works on an earlier chunk is busy with.
        firsts = range(start - start % self.length, stop, self.length)[::-1]
        spread = map_on_threads if sum((first, key) not in tiles for first in firsts) > 1 else map
        return np.concatenate(list(spread(part, firsts))[::-1])

"""The .cbin files that mtscomp makes of SpikeGLX recordings, as IBL publishes them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import pick_columns

_KIND = "a compressed recording"


@dataclass(frozen=True, eq=False)
class Compressed:
    """The samples of a .cbin file; `index` is the content of its .ch file."""

    path: Path
    index: dict[str, object]

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        import mtscomp

        parts = []
        bounds = np.asarray(self.index["chunk_bounds"])
        first, last = np.searchsorted(bounds, [start, stop - 1], side="right") - 1
        with library_errors(self.path, _KIND), self.path.open("rb") as file:
            reader = mtscomp.Reader(cache_size=1)
            reader.open(file, self.index)
            for chunk, offset, length in reader.iter_chunks(first, last):
                rows = slice(max(start - bounds[chunk], 0), stop - bounds[chunk])
                values = reader.read_chunk(chunk, offset, length)[rows]
                parts.append(pick_columns(values, channels).copy())
        return np.concatenate(parts)


def open_compressed(path: Path, index_path: Path, n_channels: int) -> tuple[Compressed, int]:
    """Give the source of a .cbin file and its number of samples."""
    try:
        import mtscomp  # noqa: F401
    except ImportError as error:
        raise ImportError(f"reading {path.name} needs mtscomp; run pip install mtscomp") from error
    if not index_path.is_file():
        raise FileNotFoundError(f"{path.name} needs its index, {index_path.name}, beside it")
    with library_errors(index_path, _KIND):
        index = json.loads(index_path.read_text())
        if index["n_channels"] != n_channels or index["chunk_offsets"][-1] > path.stat().st_size:
            raise damaged(path, _KIND, "its size or channels differ from those of its .ch or .meta")
        return Compressed(path, index), index["chunk_bounds"][-1]

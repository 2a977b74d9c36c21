"""Intan .rhd and .rhs recordings, through Neo."""

from __future__ import annotations

import inspect
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from neo.rawio import IntanRawIO

from neo_csd.io.formats.neo_raw import Opener, open_raw, release_pages
from neo_csd.io.problems import UnreadableFileError, warn_truncated
from neo_csd.io.recordings.streams import RecordingFile

_BYTES_AT_ONCE = 1 << 25


def open_intan(path: Path) -> RecordingFile:
    """Open a single file, or the info file of a folder."""
    return open_raw(Opener(_Reader, path, "Intan"))


def _map_whole_blocks(name: Any, dtype: Any, mode: str, offset: int = 0, **layout: Any) -> Any:
    count, rest = divmod(Path(name).stat().st_size - offset, np.dtype(dtype).itemsize)
    if rest:
        warn_truncated(Path(name))
    return np.memmap(name, dtype, "r", offset, **{"shape": (count,), **layout})


class _Reader(IntanRawIO):
    """Neo's reader, made to take a truncated file, keep its start time and use flat memory."""

    _first_tick = 0

    def _parse_header(self) -> None:
        tolerant = SimpleNamespace(**{**vars(np), "memmap": _map_whole_blocks})
        with patch.object(inspect.getmodule(IntanRawIO), "np", tolerant):
            super()._parse_header()

    def _assert_timestamp_continuity(self) -> None:
        stamps = self._raw_data["timestamp"]
        stamps = stamps[0] if isinstance(stamps, list) else stamps
        self._first_tick = expected = int(stamps.flat[0])
        step = max(1, _BYTES_AT_ONCE // stamps.strides[0])
        for at in range(0, len(stamps), step):
            ticks = np.array(stamps[at : at + step], np.int64).ravel()
            release_pages([stamps._mmap])
            # The 32-bit counter wraps round in a long recording.
            if np.any((ticks - expected - np.arange(len(ticks))) % 2**32):
                raise UnreadableFileError(
                    f"the timestamps of {self.filename.name} are not continuous; it is damaged, "
                    "or merged from several files, which should be read one at a time"
                )
            expected += len(ticks)

    def _get_signal_t_start(self, *_: Any) -> float:
        return self._first_tick / self._global_info["sampling_rate"] if self._first_tick else 0.0

"""Contact positions that know which channel each belongs to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import quantities as pq

from neo_csd.adapters.types import Signal
from neo_csd.io.problems import listing

LENGTH_UNITS = {
    **dict.fromkeys(["um", "micron", "microns", "micrometer", "micrometers"], 1.0),
    **dict.fromkeys(["micrometre", "micrometres"], 1.0),
    **dict.fromkeys(["mm", "millimeter", "millimeters", "millimetre", "millimetres"], 1e3),
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1e6),
    "cm": 1e4,
    "nm": 1e-3,
}
"""Micrometres in each unit."""


def channel_key(label: object) -> str:
    """Spell a channel's id or name so that 7, "07", "7.0" and letter case make no difference."""
    text = " ".join(str(label).split()).casefold()
    whole = re.fullmatch(r"0*(\d+?)(?:[.,]0{1,2})?", text)
    return whole[1] if whole else text


@dataclass(frozen=True, eq=False)
class Geometry:
    """Contact positions from a geometry file, as `read_geometry` returns them.

    Attributes
    ----------
    channels
        The channel of each row.
    positions
        (rows, 1 to 3) in µm. One column is depth.
    wiring
        What `channels` holds: "label" for ids or names, "id" for ids alone, "index" for places
        in the recording counted from 0, or "order" if the file names no channels.
    depth_direction
        Whether the coordinate along the probe grows with depth, where the format tells.
    origin
        The file's name.
    shanks
        The shank of each row, where the file tells.
    """

    channels: tuple[str, ...]
    positions: pq.Quantity
    wiring: Literal["label", "id", "index", "order"]
    origin: str
    depth_direction: str | None = None
    left_out: tuple[str, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    shanks: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        counts = Counter(map(channel_key, self.channels))
        repeated = [key for key, count in counts.items() if count > 1]
        if repeated:
            raise ValueError(
                f"{self.origin} places channel {listing(repeated)} more than once; "
                "keep one row for each channel"
            )
        if not self.channels:
            raise ValueError(f"{self.origin} places no channel; give it a row for each")
        if not np.isfinite(self.positions.magnitude).all():
            raise ValueError(f"{self.origin} has positions that are not finite; correct them")
        self.positions.flags.writeable = False

    def __len__(self) -> int:
        return len(self.channels)

    def match(
        self,
        ids: Sequence[str] | None,
        names: Sequence[str] | None,
        n_channels: int,
        columns: np.ndarray | None = None,
    ) -> tuple[np.ndarray, list[int], str]:
        """Find the row of each wanted channel of a recording.

        `ids` is None for a bare array. Without `columns`, all channels are wanted but those that
        the file itself sets aside. Returns the columns, their rows and how they were matched.
        """
        rows = {channel_key(channel): row for row, channel in enumerate(self.channels)}
        aside = set(map(channel_key, self.left_out)) if columns is None else set()
        wanted = range(n_channels) if columns is None else columns.tolist()
        attempts = []
        for how, labels in self._labellings(ids, names, n_channels):
            keys = [channel_key(label) for label in labels]
            counts = Counter(keys)
            kept = [column for column in wanted if keys[column] not in aside] or list(wanted)
            missing = [c for c in kept if keys[c] not in rows or counts[keys[c]] > 1]
            if not missing:
                return np.array(kept), [rows[keys[c]] for c in kept], how
            attempts.append((len(missing), how, labels, missing))
        _, how, labels, missing = min(attempts, key=lambda attempt: attempt[0])
        called = [
            f"{labels[c]} ({names[c]})" if names and names[c] != labels[c] else labels[c]
            for c in missing
        ]
        raise ValueError(
            f"{self.origin} has no row of its own for recorded channel {listing(called)}, going by "
            f"{how}; it lists {listing(self.channels, 4)}. Add the rows, or leave these channels "
            "out with channels="
        )

    def positions_for(self, signal: Signal) -> pq.Quantity:
        """Give the positions of a signal's channels, found by its channel ids or names."""
        n_channels = signal.shape[1]
        ids, names, indices = (
            [str(label) for label in signal.array_annotations.get(key, ())] or None
            for key in ("channel_ids", "channel_names", "channel_indices")
        )
        if signal.annotations.get("channel_ids_are_columns"):
            ids, names = None, None if names == ids else names
        if indices and (ids is None or self.wiring in ("index", "order")):
            # The signal may be part of a recording, and the rows refer to the whole.
            columns = np.array(indices, int)
            whole = max(int(signal.annotations.get("recorded_channels", 0)), columns.max() + 1)
            named = dict(zip(columns.tolist(), names or (), strict=False))
            all_names = [named.get(column, "") for column in range(whole)] if names else None
            return self.positions[self.match(None, all_names, whole, columns)[1]]
        return self.positions[self.match(ids, names, n_channels, np.arange(n_channels))[1]]

    def _labellings(
        self, ids: Sequence[str] | None, names: Sequence[str] | None, n_channels: int
    ) -> list[tuple[str, Sequence[str]]]:
        places = [str(place) for place in range(n_channels + 1)]
        if self.wiring == "order" and len(self) != n_channels:
            raise ValueError(
                f"{self.origin} has {len(self)} rows for {n_channels} channels; "
                "add a column named channel"
            )
        if self.wiring in ("index", "order"):
            return [("channel index from 0", places[:-1])]
        by_name = [("channel name", names)] if names and self.wiring == "label" else []
        if ids is not None:
            return [("channel id", ids), *by_name]
        keys = set(map(channel_key, [*self.channels, *self.left_out]))
        if "0" in keys:
            return [*by_name, ("column number from 0", places[:-1])]
        if self.wiring == "label" and places[-1] not in keys and keys & set(places):
            raise ValueError(
                f"{self.origin} has a row for neither channel 0 nor channel {n_channels}; number "
                f"the array's {n_channels} channels 0 to {n_channels - 1} or 1 to {n_channels}"
            )
        return [*by_name, ("column number from 1", places[1:])]

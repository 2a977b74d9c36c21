"""What every instantaneous method starts from: contacts, exclusions and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.estimators.methods import PARAMETERS
from neo_csd.estimators.problem.layout import ROW_TOLERANCE, Layout
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import choice
from neo_csd.physics.forward.frames import group_levels, nearest_neighbours
from neo_csd.physics.forward.smoothing import THREE_POINT_WEIGHTS, Smoothing
from neo_csd.warning import warn

MOST_CONTACTS = 8192
DEPTH_DIRECTIONS = PARAMETERS["depth_direction"].choices

BadChannels = Sequence[int] | Mapping[int, str] | np.ndarray

_FEWEST_ROWS = 3
_CROWDED_ROWS = 0.2
_SAME_POSITION = 1e-7


@dataclass(frozen=True)
class Problem:
    """The `used` contacts of a layout, at `local` positions, and the caller's settings."""

    settings: Settings
    layout: Layout
    excluded: dict[int, str]
    used: np.ndarray
    local: np.ndarray

    @classmethod
    def of(cls, coordinates: pq.Quantity, **arguments: Any) -> "Problem":
        """Check the contacts, and take the parameters that describe them."""
        settings = Settings(**arguments)
        layout = Layout.of(coordinates, arguments.get("model"))
        settings.take("model", layout.model)
        count = len(layout.coordinates)
        excluded = _exclusions(settings.take("bad_channels"), count)
        if settings.is_given("bad_channels"):
            settings.values["bad_channels"] = sorted(excluded)
        direction = settings.take("depth_direction")
        if direction is not None:
            checked_direction(direction, layout.coordinates)
        used = np.delete(np.arange(count), list(excluded)) if excluded else np.arange(count)
        problem = cls(settings, layout, excluded, used, layout.local[used])
        problem._check_contacts()
        return problem

    @property
    def is_laminar(self) -> bool:
        return self.layout.model == "laminar"

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted positions of the rows along a laminar probe, and each contact's row."""
        return group_levels(self.local[:, 0], ROW_TOLERANCE)

    @cached_property
    def pitch(self) -> float:
        """The typical distance between rows, or between neighbouring contacts."""
        gaps = np.diff(self.rows[0]) if self.is_laminar else nearest_neighbours(self.local)[0]
        # The lower median is always a real gap, also with half of them doubled by dead contacts.
        return float(np.sort(gaps, axis=None)[(gaps.size - 1) // 2])

    @cached_property
    def positions(self) -> np.ndarray:
        """The `local` positions and, along a probe, the two offsets from its axis too."""
        return (
            np.hstack([self.local, self.layout.across[self.used]])
            if self.is_laminar
            else self.local
        )

    def local_points(self, points: pq.Quantity) -> np.ndarray:
        """Give points in the local frame, refusing those off the plane of a planar model."""
        local = self.layout.to_local(points)
        if not self.is_laminar:
            farthest = self.layout.distances_from_model(points).max()
            own = self.layout.distances_from_model(self.layout.coordinates).max()
            if farthest > own + 0.1 * self.pitch:
                raise ValueError(
                    f"points lie up to {farthest * 1e6:.3g} µm off the contacts' plane, where the "
                    f"{self.layout.model} model estimates nothing. Give points in the plane."
                )
        return local

    def warn_of_crowded_rows(self) -> None:
        """Warn, for a method with no regularisation, of rows that all but coincide."""
        gaps = np.diff(self.rows[0])
        if gaps.min() < _CROWDED_ROWS * np.sort(gaps)[3 * len(gaps) // 4]:
            warn(
                f"Two rows of contacts are only {gaps.min() * 1e6:.3g} µm apart, so this method "
                'magnifies any difference between them. Use method="kcsd", or exclude one.'
            )

    def take_smoothing(self) -> Smoothing:
        """Take `smoothing`: an SD, the name of a three-point filter, or nothing."""
        value = self.settings.take("smoothing")
        if value is None:
            return Smoothing()
        if isinstance(value, str):
            name = choice(value, "smoothing, unless it is a length,", tuple(THREE_POINT_WEIGHTS))
            return Smoothing(weights=THREE_POINT_WEIGHTS[name])
        return Smoothing(width=self.settings.take_length("smoothing"))

    def take_unknown_reference(self) -> bool:
        """Take `reference`, and tell whether a common signal must be ignored."""
        return self.settings.take_word("reference") == "unknown"

    def refuse_unused(self, method: str, *, later: tuple[str, ...] = ()) -> None:
        """Refuse given parameters that mean nothing to this method and model."""
        user = f'method="{method}" with the {self.layout.model} model'
        self.settings.refuse_unused(user, later=later)

    def _check_contacts(self) -> None:
        count = len(self.used)
        if count > MOST_CONTACTS:
            raise ValueError(
                f"Got {count:,} contacts, and the limit is {MOST_CONTACTS:,}. Estimate one region "
                "at a time, or use every second contact."
            )
        needed = _FEWEST_ROWS if self.is_laminar else self.local.shape[1] + 2
        found = len(self.rows[0]) if self.is_laminar and count else count
        if found < needed:
            raise ValueError(
                f"Too few contacts: the {self.layout.model} model needs at least {needed}"
                f"{' at different depths' if self.is_laminar else ''}, and {found} of the "
                f"{len(self.layout.coordinates)} are usable as such. Give more channels, exclude "
                "fewer, or check the unit of the coordinates."
            )
        if found < count or not self.is_laminar:
            self._check_distinct()
        if not self.is_laminar:
            spans = np.linalg.svd(self.local - self.local.mean(axis=0), compute_uv=False)
            if spans[-1] <= ROW_TOLERANCE:
                raise ValueError(
                    f"The contacts that are left no longer span the {self.layout.model} model. "
                    "Slice the signal to these channels instead of excluding the others."
                )

    def _check_distinct(self) -> None:
        positions = self.positions
        distances, neighbours = nearest_neighbours(positions)
        closest = int(distances.argmin())
        if distances[closest, 0] < _SAME_POSITION:
            twins = np.linalg.norm(positions - positions[neighbours[closest, 0]], axis=1)
            channels = self.used[twins < _SAME_POSITION].tolist()
            where: pq.Quantity = self.layout.coordinates[channels[0]]
            raise ValueError(
                f"Channels {channels} are at the same position, {where}. Correct the coordinates "
                "(contacts side by side need an x column too), or put one in bad_channels."
            )


def checked_direction(depth_direction: str, positions: pq.Quantity) -> str:
    """Check a depth direction, which one column of coordinates has already settled."""
    choice(depth_direction, "depth_direction", DEPTH_DIRECTIONS)
    if positions.shape[1] == 1 and depth_direction == "decreasing":
        raise ValueError(
            'depth_direction is "decreasing", but one column of coordinates is depth, which '
            "grows into the brain. Negate the positions, or give them as (x, y) columns."
        )
    return depth_direction


def channel_index(channel: object, count: int) -> int:
    """Check that `channel` is an index from 0 into `count` channels."""
    if isinstance(channel, bool | np.bool_) or not isinstance(channel, int | np.integer):
        raise TypeError(
            f"bad_channels must be indices from 0, but holds {channel!r}. "
            "Turn a mask into indices with np.flatnonzero."
        )
    if not 0 <= channel < count:
        raise ValueError(
            f"bad_channels holds {channel}, but the channels are 0 to {count - 1}. "
            "Count them from 0."
        )
    return int(channel)


def _exclusions(bad_channels: BadChannels | None, count: int) -> dict[int, str]:
    if bad_channels is None:
        return {}
    if not isinstance(bad_channels, Mapping):
        listed = [bad_channels] if isinstance(bad_channels, str | int) else bad_channels
        bad_channels = dict.fromkeys(listed, "given")
    return dict(sorted((channel_index(key, count), why) for key, why in bad_channels.items()))

"""probeinterface's probes, as objects and as JSON files."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

from neo_csd.io.geometry.geometry import LENGTH_UNITS, Geometry
from neo_csd.io.problems import damaged, library_errors, listing
from neo_csd.io.tables import read_text

if TYPE_CHECKING:
    from probeinterface import Probe

_KIND = "a probeinterface file"


def is_probe(value: object) -> bool:
    """Tell a Probe or a ProbeGroup without importing probeinterface."""
    return hasattr(value, "contact_positions") or hasattr(value, "probes")


def read_probe_file(path: Path, array: str | int | None) -> Geometry:
    """Read the probes of a JSON file, or the one with the name or index `array`."""
    from probeinterface import Probe

    with library_errors(path, _KIND):
        content = json.loads(read_text(path))
        if not isinstance(content, dict) or not content.get("probes"):
            raise damaged(path, _KIND, "it lists no probes")
        probes = [Probe.from_dict(entry) for entry in content["probes"]]
    return probe_geometry(probes, path.name, array)


def probe_geometry(probes: list[Probe], origin: str, array: str | int | None = None) -> Geometry:
    """Wire the contacts of probes by their device channel indices."""
    if any(probe.device_channel_indices is None for probe in probes):
        raise ValueError(
            f"{origin} does not say which channel each contact is wired to; set that with "
            "probe.set_device_channel_indices()"
        )
    chosen = probes
    if array is not None:
        names = [probe.annotations.get("name") or str(at) for at, probe in enumerate(probes)]
        chosen = [probe for at, probe in enumerate(probes) if array in (at, names[at])]
        if not chosen:
            raise ValueError(
                f"{origin} has no probe {array!r}; give an index from 0 or one of {listing(names)}"
            )
    channels = np.concatenate([probe.device_channel_indices for probe in chosen])
    with library_errors(Path(origin), "a probe"):
        positions = np.concatenate(
            [np.asarray(p.contact_positions, float) * LENGTH_UNITS[p.si_units] for p in chosen]
        )
    if len(chosen) > 1 and len(np.unique(positions, axis=0)) < len(positions):
        raise ValueError(
            f"the {len(chosen)} probes of {origin} share positions, so each has a frame of its "
            "own; read one at a time, as array=0"
        )
    others = [p.device_channel_indices for p in probes if not any(p is c for c in chosen)]
    wired = channels >= 0
    shanks = np.array(
        [
            f"{at}." * (len(chosen) > 1) + (str(shank) or "0")
            for at, probe in enumerate(chosen)
            for shank in (
                [""] * len(probe.contact_positions) if probe.shank_ids is None else probe.shank_ids
            )
        ]
    )[wired]
    return Geometry(
        tuple(str(channel) for channel in channels[wired]),
        positions[wired] * pq.um,
        "index",
        origin,
        depth_direction=_depth_direction(positions[wired], shanks),
        shanks=tuple(shanks.tolist()) if len(set(shanks)) > 1 else (),
        left_out=tuple(str(channel) for indices in others for channel in indices),
    )


def _depth_direction(positions: np.ndarray, shanks: np.ndarray) -> str | None:
    """A flat probe's y grows from the tip upward; one placed in space may point anywhere."""
    if len(positions) and positions.shape[1] == 2:
        width, height = np.max(
            [np.ptp(positions[shanks == s], axis=0) for s in set(shanks)], axis=0
        )
        return "decreasing" if height > width else None
    return None

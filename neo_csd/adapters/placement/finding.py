"""Finding positions: in the annotations of a signal, or of the containers that hold it."""

import numpy as np
import quantities as pq

from neo_csd.adapters.types import Container, Signal
from neo_csd.estimators.problem.layout import as_positions

POSITION_ANNOTATIONS = ("coordinates", "coordinate_units", "x_coords", "y_coords", "z_coords")
_SPELLINGS = (
    ("depth",),
    ("x", "y", "z"),
    ("coordinates",),
    ("coordinates_dim0", "coordinates_dim1", "coordinates_dim2"),
)
POSITION_COLUMNS = tuple(name for names in _SPELLINGS for name in names)


def annotated_positions(carrier: Signal | Container) -> pq.Quantity | None:
    """Give the positions in the annotations of a signal or a container, if it has any."""
    columns = getattr(carrier, "array_annotations", {})
    for names in _SPELLINGS:
        present = [name for name in names if name in columns]
        if present:
            values = [_with_unit(columns[name], carrier) for name in present]
            label = f"The array annotation {', '.join(present)}"
            parts = [as_positions(value, label) for value in values]
            stacked = np.hstack([part.rescale(parts[0].units).magnitude for part in parts])
            return pq.Quantity(stacked, parts[0].dimensionality)
    coordinates = getattr(carrier, "coordinates", None)
    if coordinates is None:
        coordinates = carrier.annotations.get("coordinates")
    return None if coordinates is None else as_positions(coordinates)


def holders_of(signal: Signal) -> list[Container]:
    """List the containers in a signal's Block that hold it, or a view of it."""
    block = getattr(getattr(signal, "segment", None), "block", None)
    if block is None:
        return []
    groups = list(block.groups)
    for group in groups:
        groups.extend(child for child in group.groups if not any(child is g for g in groups))
    return [
        holder
        for holder in (*getattr(block, "channel_indexes", ()), *groups)
        if any(held is signal for held in holder.analogsignals)
        or any(view.obj is signal for view in getattr(holder, "channelviews", ()))
    ]


def holds_view(holder: object, view: Container | None) -> bool:
    """Tell whether this is a Group with that very view."""
    return any(held is view for held in getattr(holder, "channelviews", ()))


def _with_unit(column: np.ndarray, carrier: Signal | Container) -> np.ndarray:
    units = carrier.annotations.get("coordinate_units")
    lost_its_unit = np.size(column) == 1 and not isinstance(column, pq.Quantity)
    return pq.Quantity(column, units) if lost_its_unit and units else column

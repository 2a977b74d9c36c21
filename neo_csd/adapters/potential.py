"""The potential between the contacts, as a Neo signal."""

from typing import Any

import quantities as pq

from neo_csd.adapters.exclusion import exclusions
from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.placement.direction import direction_for
from neo_csd.adapters.provenance.record import attach, make_record
from neo_csd.adapters.recording import Recording, open_recordings
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.sampling import fit_potentials
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.estimators.kernel.potential import potential_weights
from neo_csd.estimators.names import check_names
from neo_csd.estimators.operator import multiply
from neo_csd.estimators.problem.layout import as_positions


def estimate_potential(
    lfp: Signals, coordinates: Coordinates | None = None, *, points: pq.Quantity, **parameters: Any
) -> Any:
    """Estimate the potential anywhere along the probe, or in the plane or volume, by kCSD.

    Parameters
    ----------
    lfp, coordinates
        As for `estimate_csd`.
    points : Quantity
        Shaped like the coordinates. They keep their order.
    **parameters
        Those of ``method="kcsd"``, but for `resolution` and `smoothing`.

    Returns
    -------
    AnalogSignal, or a list of them
        (time, points) in the unit of `lfp`, with positions and provenance.

    Examples
    --------
    >>> import quantities as pq, neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> neo_csd.estimate_potential(lfp, points=[0.25, 0.35] * pq.mm).shape
    (250, 2)
    """
    check_names("kcsd", parameters)
    recordings, many = open_recordings(lfp, coordinates)
    first = recordings[0]
    places = as_positions(points, "points")
    arguments = {
        "depth_direction": first.depth_direction,
        **parameters,
        "bad_channels": exclusions(parameters.get("bad_channels"), recordings) or None,
    }
    problem, factors = potential_weights(
        first.positions, fit_potentials(recordings), places, **arguments
    )

    def estimate(recording: Recording) -> Any:
        values = recording.map(lambda chunk, _: multiply(chunk, factors, 1.0, problem.used))
        signal = bare_signal(values, recording, recording.units)
        place(signal, places, direction_for(places, first.depth_direction))
        attach(
            signal, make_record("estimate_potential", problem.settings, recording, problem.excluded)
        )
        return signal

    results = [estimate(recording) for recording in recordings]
    return results if many else results[0]

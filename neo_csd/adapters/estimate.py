"""The main entry points: Neo signals in, Neo signals out."""

import dataclasses
from typing import Any

from neo_csd.adapters.exclusion import empty_channels, exclusions
from neo_csd.adapters.recording import Recording, open_recordings, same_positions
from neo_csd.adapters.results import operator_result
from neo_csd.adapters.sampling import fingerprint, fit_potentials
from neo_csd.estimators.kernel.estimator import kernel_csd
from neo_csd.estimators.methods import ESTIMATORS, check_names
from neo_csd.estimators.operator import Operator, require_result_fits


def estimate_csd(lfp: Any, coordinates: Any = None, method: str = "auto", **parameters: Any) -> Any:
    """Estimate where current enters and leaves the tissue.

    Parameters
    ----------
    lfp : AnalogSignal
        Field potentials, (time, channels), in any voltage unit. Also a lazy proxy or a
        ChannelView. A list of trials, an ``elephant.trials`` object, a Group or a ChannelIndex
        gives a list back, all through one operator.
    coordinates : Quantity, list of Quantities, ChannelIndex, Group or Probe, optional
        Each channel's position, shape (n,) or (n, 1 to 3); one column means depth. By default
        the positions that `get_coordinates` finds.
    method : {"auto", "standard", "delta", "step", "spline", "kcsd"}
        "auto" is the best that we have, and may improve between releases. Today it is kCSD,
        denoised where there are enough samples.
    model : {"laminar", "planar", "slice", "volume"}, optional
        By default laminar if the contacts lie within 100 µm across, and three times that along,
        one line; planar if they lie in one plane; else volume.
    conductivity : Quantity, default 0.3 S/m
        One value or three: across, across and along a laminar probe, else along x, y and z.
    top_conductivity : Quantity, optional
        Of the medium above a laminar probe's surface (by default as the tissue) or above a slice
        (1.5 S/m). 0 is oil; infinity is allowed.
    surface : Quantity, optional
        Where the probe crosses the pia: 0 for depths, else required with `top_conductivity`.
    depth_direction : {"increasing", "decreasing"}, optional
        How the coordinate along the probe changes with depth; by default as annotated.
    diameter : Quantity, default 500 µm
        Of the active column (laminar): one value, or one for each contact.
    lateral_profile : {"disc", "gaussian", "square"}
        The column's cross-section. A Gaussian's SD is half the diameter.
    offset : Quantity, default 0
        From the column's axis to the probe's, normal to the probe's face.
    thickness : Quantity, default 1 mm
        Of the active slab (planar), or of the slice (required).
    slab_profile : {"step", "gaussian"}
        The slab's cross-section. A Gaussian's SD is half the thickness.
    points, resolution : Quantity, optional
        Where to estimate, shaped like the coordinates, or the exact spacing of a grid.
    smoothing : Quantity or {"hamming", "triangular"}, optional
        The SD of a Gaussian in space, or a three-point filter.
    bad_channels : indices, names or "auto", optional
        Channels to leave out; "auto" finds dead, noisy and railed ones.
    reference : {"distant", "unknown"}
        "unknown" ignores any signal that is common to all channels.
    denoise : bool, optional
        "auto" and kCSD: suppress what the channel covariance shows to be noise.
    **parameters
        Those peculiar to a method, such as `ends` or `source_width`: see `neo_csd.estimators`.

    Returns
    -------
    AnalogSignal, or a list of them
        (time, points) in µA/mm³, sinks negative, with positions and provenance. It is float32
        for float32 or 16-bit input, else float64.

    Examples
    --------
    >>> import quantities as pq, neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> csd = neo_csd.estimate_csd(lfp, method="delta", diameter=500 * pq.um)
    >>> print(csd.min().round(2))
    -33.23 uA/mm**3
    """
    check_names(method, parameters)
    recordings, many = open_recordings(lfp, coordinates)
    return map_recordings(fit_operator(recordings, method, parameters), recordings, many)


def make_operator(
    lfp: Any, coordinates: Any = None, method: str = "auto", **parameters: Any
) -> Operator:
    """Build the operator that `estimate_csd` would apply, to inspect, save or share it.

    Conditions that are to be compared should share one operator, fitted on all of them. A long
    recording is represented by 32 windows spread evenly over it.

    Parameters
    ----------
    lfp, coordinates, method, **parameters
        As for `estimate_csd`.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import neo_csd
    >>> neo_csd.make_operator(neo_csd.io.read_rat_recording())
    <Operator kcsd: 23 of 23 contacts to 89 points>
    """
    check_names(method, parameters)
    return fit_operator(open_recordings(lfp, coordinates)[0], method, parameters)


def apply_operator(operator: Operator, lfp: Any) -> Any:
    """Apply an operator to potentials from the contacts that it was made for.

    Parameters
    ----------
    operator : Operator
    lfp : AnalogSignal, or any other input of `estimate_csd`
        If it has coordinates, they must be the operator's contacts.

    Returns
    -------
    AnalogSignal, or a list of them

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> operator = neo_csd.make_operator(lfp)
    >>> neo_csd.apply_operator(operator, lfp[:100]).shape
    (100, 89)
    """
    return map_recordings(operator, *open_for(operator, lfp))


def open_for(operator: Operator, lfp: Any) -> tuple[list[Recording], bool]:
    """Open an input, and check that it has the contacts that an operator was made for."""
    if not isinstance(operator, Operator):
        raise TypeError(
            f"Expected an Operator first, but got {type(operator).__name__}. "
            "Make one with make_operator."
        )
    recordings, many = open_recordings(lfp, placed=False)
    if recordings[0].n_channels != len(operator.contacts):
        raise ValueError(
            f"The operator was made for {len(operator.contacts)} channels and the signal has "
            f"{recordings[0].n_channels}. Make an operator for this signal."
        )
    placed = (recording.positions for recording in recordings if recording.positions is not None)
    if not all(same_positions(positions, operator.contacts) for positions in placed):
        raise ValueError(
            "The signal's coordinates differ from the operator's contacts, or are in another "
            "order. Make an operator for this signal or, if the operator's are the right ones, "
            "pass with_coordinates(lfp, operator.contacts)."
        )
    if empty := sorted(set(empty_channels(recordings)) - set(operator.excluded)):
        raise ValueError(
            f"Channels {empty} are all NaN, and the operator uses them. "
            f"Make it again with bad_channels={sorted({*empty, *operator.excluded})}."
        )
    return recordings, many


def fit_operator(
    recordings: list[Recording],
    method: str,
    parameters: dict[str, Any],
    excluded: dict[int, str] | None = None,
) -> Operator:
    """Build one operator for recordings on the same contacts; `excluded` settles bad channels."""
    first = recordings[0]
    arguments = dict(parameters)
    arguments["depth_direction"] = parameters.get("depth_direction") or first.depth_direction
    bad_channels = parameters.get("bad_channels")
    if excluded is None:
        excluded = exclusions(bad_channels, recordings)
    arguments["bad_channels"] = excluded or None
    estimator = ESTIMATORS[method]
    amendments: dict[str, Any] = {}
    if estimator is kernel_csd:
        if method == "auto" and parameters.get("denoise") is None:
            arguments["denoise"] = "auto"
        operator = estimator(first.positions, fit_potentials(recordings), **arguments)
        if operator.parameters["denoise"] or "chosen" in operator.origins.values():
            amendments["fitted_on"] = fingerprint(recordings)
    else:
        operator = estimator(first.positions, **arguments)
    if excluded or bad_channels is not None:
        is_auto = isinstance(bad_channels, str) and bad_channels == "auto"
        listed = [channel for channel, reason in operator.excluded.items() if reason == "given"]
        value = "auto" if is_auto else None if bad_channels is None else listed
        amendments["parameters"] = {**operator.parameters, "bad_channels": value}
        origin = "default" if bad_channels is None else "given"
        amendments["origins"] = {**operator.origins, "bad_channels": origin}
    return dataclasses.replace(operator, **amendments) if amendments else operator


def map_recordings(operator: Operator, recordings: list[Recording], many: bool) -> Any:
    """Apply an operator to opened recordings, and give one signal or a list."""
    n_samples = sum(recording.n_samples for recording in recordings)
    require_result_fits(n_samples, len(operator.points), recordings[0].read(0, 1).dtype)
    results = [
        operator_result(recording.map(operator.apply_to_array), operator, recording)
        for recording in recordings
    ]
    return results if many else results[0]

"""The main entry points: Neo signals in, Neo signals out."""

import dataclasses
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from functools import cache
from typing import Any

from neo_csd.adapters.exclusion import empty_channels, exclusions, find_mains
from neo_csd.adapters.recording import Recording, open_recordings, require_one_frame, same_positions
from neo_csd.adapters.results import operator_result
from neo_csd.adapters.sampling import fingerprint, fit_potentials, trial_potentials
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.chunks import blas_threads_for, one_blas_thread
from neo_csd.estimators.methods import METHODS, PARAMETERS, resolve
from neo_csd.estimators.names import check_names
from neo_csd.estimators.operator import Operator, require_result_fits
from neo_csd.warning import warn

_SMALL_PRODUCT = 2**27


def estimate_csd(
    lfp: Signals, coordinates: Coordinates | None = None, method: str = "auto", **parameters: Any
) -> Any:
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
    method : str
        "auto" is the best that we have, and may improve between releases. The methods are:

        METHODS
    **parameters
        Physical ones are Quantities. Those after `denoise` belong to single methods.

        PARAMETERS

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


def _bullets(lines: Mapping[str, str]) -> str:
    # Python 3.13 strips the indentation from docstrings.
    indent = "\n" + " " * (8 if sys.version_info < (3, 13) else 4)
    return indent.join(f"- ``{name}``: {line}" for name, line in lines.items())


estimate_csd.__doc__ = (
    (estimate_csd.__doc__ or "")
    .replace("METHODS", _bullets({name: f"{method.help}." for name, method in METHODS.items()}))
    .replace("PARAMETERS", _bullets({name: entry.summary for name, entry in PARAMETERS.items()}))
)


def make_operator(
    lfp: Signals, coordinates: Coordinates | None = None, method: str = "auto", **parameters: Any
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
    <Operator adaptive: 23 of 23 contacts to 89 points>
    """
    check_names(method, parameters)
    return fit_operator(open_recordings(lfp, coordinates)[0], method, parameters)


def apply_operator(operator: Operator, lfp: Signals) -> Any:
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


def open_for(operator: Operator, lfp: Signals) -> tuple[list[Recording], bool]:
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
    with blas_threads_for(recordings[0].n_channels):
        return _fitted(recordings, method, parameters, excluded)


def _fitted(
    recordings: list[Recording],
    method: str,
    parameters: dict[str, Any],
    excluded: dict[int, str] | None,
) -> Operator:
    first = recordings[0]
    require_one_frame(first)
    arguments = dict(parameters)
    arguments["depth_direction"] = parameters.get("depth_direction") or first.depth_direction
    bad_channels = parameters.get("bad_channels")
    entry = METHODS[resolve(method)]
    sample = cache(lambda: fit_potentials(recordings))
    if excluded is None:
        excluded = exclusions(
            bad_channels, recordings, sample, warns_of_faults=entry.checks_contacts
        )
        if entry.checks_contacts and (mains := find_mains(first, excluded)):
            warn(
                f"The contacts pick up {mains:g} Hz hum unequally, which draws stripes in the CSD. "
                "Remove it with analysis.remove_mains; it can also make sound contacts look faulty."
            )
    arguments["bad_channels"] = excluded or None
    amendments: dict[str, Any] = {}
    if entry.reads_potentials:
        trials = trial_potentials(recordings) if entry.takes_trials else None
        potentials = sample() if trials is None else trials
        operator = entry.estimator(first.positions, potentials, **arguments)
        if operator.parameters["denoise"] or "chosen" in operator.origins.values():
            amendments["fitted_on"] = fingerprint(recordings)
    else:
        operator = entry.estimator(first.positions, **arguments)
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
    require_result_fits(n_samples, len(operator.points), recordings[0].dtype)
    is_small = n_samples * len(operator.points) * len(operator.contacts) < _SMALL_PRODUCT
    with one_blas_thread() if is_small else nullcontext():
        results = [
            operator_result(recording.map(operator.apply_to_array), operator, recording)
            for recording in recordings
        ]
    return results if many else results[0]

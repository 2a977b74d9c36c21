"""What a page is about: a bounded stretch of a CSD, and its input if that is the recorded one."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.provenance.record import decode, decode_parameters, get_provenance
from neo_csd.adapters.provenance.replay import rebuild_operator
from neo_csd.adapters.provenance.steps import CSD_METHODS, Record, is_input, seconds, steps_of
from neo_csd.adapters.recording import Recording, open_recording, open_recordings, same_positions
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.sampling import fingerprint
from neo_csd.adapters.types import Signal, Signals, is_signal
from neo_csd.estimators.methods import METHODS
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.units import CSD_UNIT, factor, si_factor
from neo_csd.plotting.style import time_unit

NO_LFP = "the LFP was not given (pass lfp= to write_report)"
_OTHER_LFP = "the LFP that was given is not the one that this result was computed from"

_MOST_WHOLE_VALUES, _MOST_WHOLE_SAMPLES = 2**22, 2**15
_STRETCHES, _MOST_STRETCH_VALUES, _MOST_STRETCH_SAMPLES = 24, 2**20, 1000
_FEWEST_STRETCH_SAMPLES = 32
_MOST_REFITTED_CONTACTS = 1100


class Unavailable(Exception):
    """A part of the page cannot be shown; the message is a clause that says why."""


@dataclass(frozen=True)
class Survey:
    """The RMS of evenly spread stretches of a result that is too long to show."""

    times: np.ndarray
    strengths: np.ndarray


class Subject:
    """A CSD with its record. `csd` is all of it or, if there is a `survey`, the stretch shown."""

    def __init__(self, csd: Signal, lfp: Signals | None) -> None:
        if is_signal(csd) and get_provenance(csd)["method"].startswith("compat."):
            raise ValueError(
                "This is a result of neo_csd.compat, in Elephant's form. A report needs one of "
                "neo_csd.estimate_csd."
            )
        self.whole = open_recording(csd, voltage=False)
        si_factor(self.whole.units, "The signal to report on", "csd")
        self.steps = steps_of(get_provenance(self.whole.signal))
        estimates = [step for step in self.steps if step["method"] in CSD_METHODS]
        self.record: Record = (estimates or self.steps)[-1]
        self.method: str = self.record["method"]
        self.values = decode_parameters(self.record)
        self.contacts = decode(self.record["contacts"])
        self.excluded: list[int] = self.record["excluded_channels"]
        self.inputs = RecordedInput(self.record, lfp)
        first, length, self.survey = _choose_stretch(self.whole)
        self.csd = _cut(self.whole, first, length, CSD_UNIT)
        self.first_sample = first
        self.start = seconds(self.csd.t_start)
        self.time_unit = time_unit(self.start, self.time(length))

    @cached_property
    def grid(self) -> PointGrid:
        try:
            return PointGrid.of(self.whole.positions)
        except ValueError:
            raise Unavailable("the points lie on no grid (estimate with resolution=)") from None

    @cached_property
    def peak(self) -> tuple[int, int]:
        """The sample and point of the most negative value shown."""
        values = self.csd.magnitude
        finite = np.where(np.isfinite(values), values, np.inf)
        sample, point = np.unravel_index(finite.argmin(), values.shape)
        return int(sample), int(point)

    def time(self, sample: float) -> float:
        """Give the time of a sample of `csd`, in seconds."""
        return self.start + sample / self.whole.rate

    @cached_property
    def lfp(self) -> neo.AnalogSignal:
        """The input at the times of `csd`, at the recorded contacts."""
        if self.record is not self.steps[-1]:
            raise Unavailable(f"the CSD has since been through {self.steps[-1]['method']}")
        recording = self.inputs.recording
        first = round((self.start - seconds(recording.t_start)) * recording.rate)
        is_inside = 0 <= first <= recording.n_samples - len(self.csd)
        if not (is_inside and np.isclose(recording.rate, self.whole.rate)):
            raise Unavailable("the times of the CSD have changed since it was estimated")
        placed = Recording(recording.signal, recording.columns, self.contacts, self.depth_direction)
        return _cut(placed, first, len(self.csd), recording.units)

    @property
    def depth_direction(self) -> str | None:
        return self.whole.depth_direction

    @property
    def operator(self) -> Operator:
        """The operator built anew, once it has been seen to give the values shown."""
        if isinstance(self._rebuilt, Unavailable):
            raise self._rebuilt
        return self._rebuilt

    @cached_property
    def _rebuilt(self) -> Operator | Unavailable:
        lfp = self.lfp
        if self.method not in METHODS:
            return Unavailable("this result was not made by estimate_csd")
        if len(self.contacts) > _MOST_REFITTED_CONTACTS:
            return Unavailable(
                f"estimating again from {len(self.contacts):,} contacts takes too long "
                "(neo_csd.diagnostics does it on request)"
            )
        recordings = self.inputs.fitted_on
        with quietly():
            operator = rebuild_operator(self.record, recordings)
        values = self.csd.magnitude
        if same_positions(operator.points, self.whole.positions):
            again = operator.apply_to_array(lfp.magnitude, lfp.units)
            tolerance = 1e-3 * np.abs(values[np.isfinite(values)]).max(initial=0)
            if np.allclose(again, values, rtol=0, atol=tolerance, equal_nan=True):
                return operator
        return Unavailable(
            "estimating again does not give this CSD, which was changed afterwards or made by "
            "another version"
        )


class RecordedInput:
    """The caller's LFP, which is handed out only if it is the input that a record describes."""

    def __init__(self, record: Record, lfp: Signals | None) -> None:
        self._record = record
        # One by one, since recordings whose coherence is pooled need not share their contacts.
        parts = [] if lfp is None else lfp if isinstance(lfp, list | tuple) else [lfp]
        self._all = [
            each for part in parts for each in open_recordings(part, voltage=False, placed=False)[0]
        ]
        self.match = next((each for each in self._all if is_input(each, record)), None)
        self.is_wrong = lfp is not None and self.match is None

    @property
    def recording(self) -> Recording:
        if self.match is None:
            raise Unavailable(_OTHER_LFP if self.is_wrong else NO_LFP)
        return self.match

    @property
    def fitted_on(self) -> list[Recording]:
        """The recordings that shaped the operator, at the recorded contacts."""
        recordings, digest = [self.recording], self._record["fitted_on"]
        if digest not in (None, self._record["input"]["fingerprint"]):
            recordings = self._all
            if digest != fingerprint(recordings):
                raise Unavailable(
                    "the operator was fitted on other data than this LFP alone (if on a list of "
                    "trials, pass that list as lfp=)"
                )
        contacts = decode(self._record["contacts"])
        return [Recording(each.signal, each.columns, contacts) for each in recordings]


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of an estimate that is only repeated, and has given them before."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def _choose_stretch(csd: Recording) -> tuple[int, int, Survey | None]:
    n_samples = csd.n_samples
    most = max(min(_MOST_WHOLE_VALUES // csd.n_channels, _MOST_WHOLE_SAMPLES), 1)
    if n_samples <= max(most, _FEWEST_STRETCH_SAMPLES):
        return 0, n_samples, None
    length = min(_MOST_STRETCH_VALUES // csd.n_channels, _MOST_STRETCH_SAMPLES)
    length = max(length, _FEWEST_STRETCH_SAMPLES)
    count = min(_STRETCHES, 2 * -(-n_samples // length))
    firsts = np.linspace(0, n_samples - length, count).astype(int)
    strengths = np.zeros(count)
    for index, first in enumerate(firsts.tolist()):
        values = csd.read(first, first + length)
        values = values[np.isfinite(values)].astype(float)
        strengths[index] = np.sqrt(values @ values / max(values.size, 1))
    times = seconds(csd.t_start) + (firsts + length / 2) / csd.rate
    survey = Survey(times, strengths * factor(csd.units, CSD_UNIT))
    return int(firsts[strengths.argmax()]), length, survey


def _cut(recording: Recording, first: int, length: int, units: pq.Quantity) -> neo.AnalogSignal:
    values, scale = recording.read(first, first + length), factor(recording.units, units)
    t_start = (seconds(recording.t_start) + first / recording.rate) * pq.s
    signal = bare_signal(
        values if scale == 1 else values * scale, recording, units, t_start=t_start
    )
    signal.array_annotations.update(recording.array_annotations)
    place(signal, recording.positions, recording.depth_direction)
    return signal

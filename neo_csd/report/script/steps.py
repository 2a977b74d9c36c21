"""Python code that repeats the steps of a provenance."""

import inspect
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq

from neo_csd import analysis
from neo_csd.adapters.provenance.record import decode
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.methods import METHODS, parameter_names
from neo_csd.estimators.wave.estimator import wave_csd
from neo_csd.report.markup import Content, Section, notice, paragraph, tag
from neo_csd.report.script.literals import Source, assign, call
from neo_csd.report.script.reading import is_rat_recording, reading_line
from neo_csd.report.spelling import counted
from neo_csd.report.subject import CSD_METHODS, Record, estimate_arguments, hertz, seconds

_KEEP_LAZY = ("resample", "band_pass")
_KEEP_TIMES = ("band_pass", "denoise_in_time", "interpolate_channels", *METHODS)
_TAKE_EPOCHS = ("phase_realigned_average", "coherence_by_distance", "rhythm_coherence")
_ANALYSES = (
    *(*_KEEP_LAZY, "cut_trials", "event_average", "denoise_in_time", "interpolate_channels"),
    *_TAKE_EPOCHS,
)
_RESULT_NAMES = {"coherence_by_distance": "curve", "rhythm_coherence": "rhythm"}
_MOST_VALUES_IN_MEMORY = 2**25


class Script:
    """The lines that lead from the recording, or else from the latest signal known, to a result.

    `needs` says in words which variables the reader must set first.
    """

    def __init__(
        self,
        steps: list[Record],
        annotations: Mapping[str, Any],
        lfp: Recording | None,
        n_points: int = 0,
    ) -> None:
        self._annotations, self._n_points = annotations, n_points
        self.lines: list[str] = []
        self.needs: list[str] = []
        self.signal, self.is_lazy, self._is_list = Source("lfp"), False, False
        self._was_lazy = False
        self._dropped: list[int] = []
        self._n_samples: int | None = None
        self._start: float | None = None
        first = _first_repeatable(steps)
        self.is_possible = first < len(steps)
        if not self.is_possible:
            return
        if any(step["method"] in CSD_METHODS for step in steps[:first]):
            self.signal = Source("csd")
        steps, earlier = steps[first:], steps[:first]
        contacts = next((c for s in steps if (c := decode(s["contacts"])) is not None), None)
        if contacts is not None:
            self.lines.append(assign("contacts", _flat(contacts)))
        self._open(steps[0], earlier, lfp)
        for step in steps:
            self._add(step)

    def cut_to(self, start: float, n_samples: int, rate: float) -> None:
        """Add the cut in time that lies between the last step and a signal with these times."""
        if self._start is None or self._n_samples is None:
            return
        first = round((start - self._start) * rate)
        if (
            first >= 0
            and n_samples + first <= self._n_samples
            and (first or n_samples < self._n_samples)
        ):
            span = (
                f".select({first}, {first + n_samples})"
                if self.is_lazy
                else f"[{first}:{first + n_samples}]"
            )
            self.lines.append(f"{self.signal} = {self.signal}{span}")

    def add_coherence_of_csd(self, estimate: Record, measurement: Record) -> None:
        """Go back to the LFP, estimate its CSD, and measure that as ``csd_curve``."""
        self.signal, self.is_lazy = Source("lfp"), self._was_lazy
        self._n_points = measurement["input"]["shape"][1]
        self._estimate(estimate, None)
        self._analyse(measurement, "csd_curve")

    def check(self, expression: str, value: float) -> None:
        """End with a line that fails unless an expression has the value that the page shows."""
        if np.isfinite(value):
            self.lines.append(
                f"\n# A value of the result that this page shows.\n"
                f"np.testing.assert_allclose({expression}, {value:.7g}, rtol=1e-4)"
            )

    def section(self) -> Section:
        """Give the section that holds the code."""
        if not self.is_possible:
            return Section(
                "Code",
                [notice("No code is given: the last step is not one that a report can repeat.")],
            )
        imports = ["import numpy as np", "import quantities as pq", "", "import neo_csd", ""]
        content: list[Content] = [
            paragraph(
                "This Python code repeats the recorded steps. Its last line fails if the result "
                "differs, as it will if the signal was also changed outside neo_csd."
            )
        ]
        content += [notice(f"Before you run it, set {need}.") for need in self.needs]
        code = "\n".join([*imports, *self.lines])
        return Section("Code", [*content, tag("pre", tag("code", code, id="script"), tabindex=0)])

    def _open(self, step: Record, earlier: list[Record], lfp: Recording | None) -> None:
        is_one_signal = not _took_several(step)
        line = None
        if is_one_signal and not earlier:
            line = reading_line(step, self._annotations, lfp)
            self.is_lazy = line is not None
            if line is None and is_rat_recording(step):
                line = "lfp = neo_csd.io.read_rat_recording()"
        if line is not None:
            self.lines.append(line)
            return
        n_samples, n_channels = step["input"]["shape"]
        what = "signal" if is_one_signal else "list of signals"
        after = f", as it was after {earlier[-1]['method']}" if earlier else ""
        self.needs.append(
            f"{self.signal} to the {what} that was analysed{after} "
            f"({counted(n_channels, 'channel')} × {counted(n_samples, 'sample')}), since the "
            "result does not record how to obtain it"
        )
        self.lines.append(f"# Set {self.signal} first: the {what} that was analysed.")

    def _add(self, step: Record) -> None:
        method, n_samples = step["method"], step["input"]["shape"][0]
        start, rate = seconds(decode(step["input"]["t_start"])), hertz(step)
        pooled = None
        if self._is_list and not _took_several(step):
            pooled = self._pick_trial()
        if not self._is_list:
            self.cut_to(start, n_samples, rate)
        if method in METHODS:
            self._estimate(step, pooled)
        elif method == "wave":
            known = inspect.signature(wave_csd).parameters
            keywords = _recorded(step, known, ("given",)) | _excluded(step, every=True)
            self._call("csd", "estimate_wave_csd", keywords | self._coordinates(step))
        else:
            self._analyse(step)
        self._start, self._n_samples = (start, n_samples) if method in _KEEP_TIMES else (None, None)
        if method == "resample":
            ratio = float(decode(step["parameters"]["rate"]).rescale(pq.Hz)) / rate
            self._start, self._n_samples = start, int((n_samples - 1) * ratio + 1e-6) + 1
        elif method in ("event_average", "cut_trials"):
            window = decode(step["parameters"]["window"]).rescale(pq.s).magnitude
            first, last = (round(time * rate) for time in window.tolist())
            self._start, self._n_samples = first / rate, last - first
            self._dropped = step["parameters"]["dropped_trials"]["value"]

    def _pick_trial(self) -> Source:
        event = int(self._annotations.get("event_index", 0))
        index = event - sum(dropped < event for dropped in self._dropped)
        self.lines += [f"trials = {self.signal}", f"{self.signal} = trials[{index}]"]
        self._is_list = False
        return Source("trials")

    def _estimate(self, step: Record, pooled: Source | None) -> None:
        keywords = {**self._coordinates(step), "method": step["method"], **estimate_arguments(step)}
        is_shared = step["fitted_on"] not in (None, step["input"]["fingerprint"])
        is_long = (
            self.is_lazy and step["input"]["shape"][0] * self._n_points > _MOST_VALUES_IN_MEMORY
        )
        if not (is_shared or is_long):
            self._call("csd", "estimate_csd", keywords)
            return
        if is_shared and pooled is None:
            self.needs.append(
                "operator to the one that was applied (from make_operator or read_operator), "
                "since it was fitted on other data"
            )
            self.lines.append("# Set operator first: it was fitted on other data than this.")
        else:
            fitted_on = pooled if is_shared else self.signal
            self.lines.append(
                call("operator", "neo_csd.make_operator", fitted_on, keywords=keywords)
            )
        if is_long:
            self.lines.append(f"neo_csd.stream_csd(operator, {self.signal}, 'repeated_csd.nwb')")
            self.lines.append("csd = neo_csd.read_csd('repeated_csd.nwb', lazy=True)")
        else:
            self.lines.append(f"csd = neo_csd.apply_operator(operator, {self.signal})")
        self.signal, self.is_lazy = Source("csd"), is_long

    def _analyse(self, step: Record, target: str | None = None) -> None:
        method, self._was_lazy = step["method"], self.is_lazy
        known = list(inspect.signature(getattr(analysis, method)).parameters)
        keywords = _recorded(step, known, ("given", "default"))
        if method == "band_pass":
            keywords["band"] = [decode(step["parameters"][edge]) for edge in ("low", "high")]
        elif method == "interpolate_channels":
            keywords = _recorded(step, ("method", *parameter_names("kcsd")), ("given",))
            keywords["bad_channels"] = step["parameters"]["interpolated_channels"]["value"]
        elif "bad_channels" in known:
            keywords |= _excluded(step, every=False)
        if "events" in keywords:
            self.lines.append(assign("events", keywords["events"]))
            keywords["events"] = Source("events")
        if "coordinates" in known:
            keywords |= self._coordinates(step)
        target = target or _RESULT_NAMES.get(method, self.signal)
        self._call(target, f"analysis.{method}", keywords)
        self.is_lazy = self._was_lazy and method in _KEEP_LAZY
        self._is_list = method == "cut_trials"

    def _coordinates(self, step: Record) -> dict[str, Any]:
        is_placed = step["contacts"]["value"] is not None
        return {"coordinates": Source("contacts")} if is_placed and self.signal == "lfp" else {}

    def _call(self, target: str, function: str, keywords: dict[str, Any]) -> None:
        self.lines.append(call(target, f"neo_csd.{function}", self.signal, keywords=keywords))
        self.signal, self.is_lazy = Source(target), False


def _first_repeatable(steps: list[Record]) -> int:
    """Find the earliest step from which every later one follows by code that we can write."""
    first = 0
    for index, (before, step) in enumerate(pairwise([None, *steps])):
        if step is None or step["method"] not in (*_ANALYSES, *CSD_METHODS):
            first = index + 1
        elif before is not None and not _follows(before, step):
            first = index
    return first


def _follows(before: Record, step: Record) -> bool:
    if before["method"] in CSD_METHODS:
        return not _took_several(step)
    has_same_channels = before["input"]["shape"][1] == step["input"]["shape"][1]
    is_placed_alike = before["contacts"] == step["contacts"] or before["contacts"]["value"] is None
    is_fed = before["method"] == "cut_trials" or not _took_several(step)
    return has_same_channels and is_placed_alike and is_fed


def _took_several(step: Record) -> bool:
    """Tell whether a step pooled more epochs than its recorded input holds: it took a list."""
    if step["method"] not in _TAKE_EPOCHS:
        return False
    entries = step["parameters"]
    count = entries.get("n_trials", entries.get("n_epochs", {"value": 1}))["value"]
    length = round(seconds(decode(entries["epoch_length"])) * hertz(step))
    return bool(count * length > step["input"]["shape"][0])


def _recorded(step: Record, known: Any, origins: tuple[str, ...]) -> dict[str, Any]:
    return {
        name: decode(entry)
        for name, entry in step["parameters"].items()
        if name in known and entry["origin"] in origins and entry["value"] is not None
    }


def _excluded(step: Record, *, every: bool) -> dict[str, Any]:
    reasons = zip(step["excluded_channels"], step["exclusion_reasons"], strict=True)
    channels = [channel for channel, reason in reasons if every or reason == "given"]
    return {"bad_channels": channels} if channels else {}


def _flat(contacts: pq.Quantity) -> pq.Quantity:
    return contacts[:, 0] if contacts.shape[1] == 1 else contacts

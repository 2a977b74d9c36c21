"""Python code that repeats the steps of a provenance."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd import analysis
from neo_csd.adapters.provenance.record import decode, decode_parameters
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.methods import METHODS, PARAMETERS
from neo_csd.estimators.wave.estimator import wave_csd
from neo_csd.report.markup import Section, notice, paragraph, tag
from neo_csd.report.script.literals import Source, assign, call, literal
from neo_csd.report.script.reading import reading_line
from neo_csd.report.spelling import counted
from neo_csd.report.subject import CSD_METHODS, Record, estimate_arguments, hertz, seconds

_KEEP_LAZY = ("resample", "band_pass", "remove_mains", "align_samples")
_KEEP_TIMES = (*_KEEP_LAZY, "denoise_in_time", "interpolate_channels", *METHODS)
_TAKE_EPOCHS = ("phase_realigned_average", "coherence_by_distance", "rhythm_coherence")
_CUT = ("cut_trials", "event_average", "average_trials")
_RESULT_NAMES = {"coherence_by_distance": "curve", "rhythm_coherence": "rhythm"}
_MOST_VALUES_IN_MEMORY = 2**25
_IMPORTS = "import numpy as np\nimport quantities as pq\n\nimport neo_csd\n"


class Script:
    """The lines that lead from the recording, or else from the latest signal known, to a result.

    With `then`, they end at that step's input. `needs` says what the reader must set first.
    """

    def __init__(
        self,
        steps: list[Record],
        annotations: Mapping[str, Any],
        lfp: Recording | None,
        n_points: int = 0,
        then: Record | None = None,
    ) -> None:
        self._annotations, self._n_points = annotations, n_points
        self.lines: list[str] = []
        self.needs: list[str] = []
        self.signal, self.is_lazy, self._was_lazy = Source("lfp"), False, False
        self._last: Record | None = None
        first = _first_repeatable(steps)
        self.is_possible = first < len(steps) or not steps
        if any(step["method"] in CSD_METHODS for step in steps[:first]):
            self.signal = Source("csd")
        if not (chain := [*steps[first:], *filter(None, [then])]):
            return
        contacts = next((c for s in chain if (c := decode(s["contacts"])) is not None), None)
        if contacts is not None:
            self.lines.append(
                assign("contacts", contacts[:, 0] if contacts.shape[1] == 1 else contacts)
            )
        self._open(chain[0], steps[:first], lfp)
        for step in chain:
            pooled = self._lead_to(step)
            if step is not then:
                self._add(step, pooled)
                self._last = step

    def need(self, variable: str, what: str) -> None:
        """Ask the reader to set a variable."""
        self.needs.append(f"Before you run it, set {variable} to {what}.")
        self.lines.append(f"# Set {variable} first.")

    def call(
        self,
        target: str,
        function: str,
        keywords: Mapping[str, object],
        source: Source | None = None,
    ) -> None:
        """Pass the latest signal, or else `source`, to a function of the package."""
        line = call(target, f"neo_csd.{function}", source or self.signal, keywords=keywords)
        self.lines.append(line)
        self.signal, self.is_lazy = Source(target), False

    def cut_to(self, start: float, n_samples: int, rate: float) -> None:
        """Add the cut in time that lies between the last step and a signal with these times."""
        if self._last is not None and (span := _times_of_result(self._last)):
            first = round((start - span[0]) * rate)
            if 0 <= first <= span[1] - n_samples and n_samples < span[1]:
                cut = ".select({}, {})" if self.is_lazy else "[{}:{}]"
                self.lines.append(
                    f"{self.signal} = {self.signal}{cut.format(first, first + n_samples)}"
                )

    def add_coherence_of_csd(self, estimate: Record, measurement: Record) -> None:
        """Go back to the LFP, estimate its CSD, and measure that as ``csd_curve``."""
        self.signal, self.is_lazy = Source("lfp"), self._was_lazy
        self._n_points = measurement["input"]["shape"][1]
        self._estimate(estimate, None)
        self._add(measurement, None, "csd_curve")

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
            text = "No code is given: the last step is not one that a report can repeat."
            return Section("Code", [notice(text)])
        text = (
            "This Python code repeats the recorded steps. Its last line fails if the result "
            "differs, as it will if the signal was also changed outside neo_csd."
        )
        code = tag("pre", tag("code", "\n".join([_IMPORTS, *self.lines]), id="script"), tabindex=0)
        return Section("Code", [paragraph(text), *map(notice, self.needs), code])

    def _open(self, step: Record, earlier: list[Record], lfp: Recording | None) -> None:
        line = (
            None if earlier or _took_several(step) else reading_line(step, self._annotations, lfp)
        )
        if line is not None:
            self.lines.append(line)
            self.is_lazy = "lazy=True" in line
            return
        n_samples, n_channels = step["input"]["shape"]
        self.need(
            self.signal,
            f"the {'list of signals' if _took_several(step) else 'signal'} that was analysed"
            + (f", as it was after {earlier[-1]['method']}" if earlier else "")
            + f" ({counted(n_channels, 'channel')} × {counted(n_samples, 'sample')}), since the "
            "result does not record how to obtain it",
        )

    def _lead_to(self, step: Record) -> Source | None:
        """Pick the trials and times that a step took; if it took one trial, name them all."""
        pooled = None
        if self._last is not None and self._last["method"] == "cut_trials":
            cut = decode_parameters(self._last)
            if _took_several(step):
                kept = decode_parameters(step).get("event_indices")
                if kept and len(kept) < cut["events"].size - len(cut["dropped_trials"]):
                    test = f"t.annotations['event_index'] in {literal(kept)}"
                    self.lines.append(f"{self.signal} = [t for t in {self.signal} if {test}]")
                return None
            event, pooled = int(self._annotations.get("event_index", 0)), Source("trials")
            index = event - sum(dropped < event for dropped in cut["dropped_trials"])
            self.lines += [f"trials = {self.signal}", f"{self.signal} = trials[{index}]"]
        source = step["input"]
        self.cut_to(seconds(decode(source["t_start"])), source["shape"][0], hertz(step))
        return pooled

    def _add(self, step: Record, pooled: Source | None, target: str | None = None) -> None:
        method, values = step["method"], decode_parameters(step)
        if method in METHODS:
            return self._estimate(step, pooled)
        name = "event_average" if method == "average_trials" else method
        function = wave_csd if method == "wave" else getattr(analysis, name)
        keywords, self._was_lazy = arguments_of(step, function), self.is_lazy
        if method == "band_pass":
            keywords["band"] = [values["low"], values["high"]]
        elif method == "interpolate_channels":
            keywords["bad_channels"] = values["interpolated_channels"]
        elif "events" in keywords:
            self.lines.append(assign("events", keywords["events"]))
            keywords["events"] = Source("events")
        if "coordinates" in inspect.signature(function).parameters:
            keywords |= self._coordinates(step)
        if method == "wave":
            return self.call("csd", "estimate_wave_csd", keywords)
        self.call(target or _RESULT_NAMES.get(method, self.signal), f"analysis.{name}", keywords)
        self.is_lazy = self._was_lazy and method in _KEEP_LAZY

    def _estimate(self, step: Record, pooled: Source | None) -> None:
        keywords = {**self._coordinates(step), "method": step["method"], **estimate_arguments(step)}
        is_shared = step["fitted_on"] not in (None, step["input"]["fingerprint"])
        size, signal = step["input"]["shape"][0] * self._n_points, self.signal
        is_long = self.is_lazy and size > _MOST_VALUES_IN_MEMORY
        if not (is_shared or is_long):
            return self.call("csd", "estimate_csd", keywords)
        if is_shared and pooled is None:
            self.need("operator", "the one that was applied, since it was fitted on other data")
        else:
            self.call("operator", "make_operator", keywords, pooled if is_shared else signal)
        if is_long:
            self.lines.append(f"neo_csd.stream_csd(operator, {signal}, 'repeated_csd.nwb')")
            self.lines.append("csd = neo_csd.read_csd('repeated_csd.nwb', lazy=True)")
        else:
            self.lines.append(f"csd = neo_csd.apply_operator(operator, {signal})")
        self.signal, self.is_lazy = Source("csd"), is_long

    def _coordinates(self, step: Record) -> dict[str, Any]:
        is_placed = step["contacts"]["value"] is not None
        return {"coordinates": Source("contacts")} if is_placed and self.signal == "lfp" else {}


def arguments_of(step: Record, function: Callable[..., object]) -> dict[str, Any]:
    """Give the keywords that a function was given in a step. Their names are our own."""
    known = set(inspect.signature(function).parameters)
    if "parameters" in known:
        known |= {"method", *PARAMETERS}
    keywords = {
        name: decode(entry)
        for name, entry in step["parameters"].items()
        if name in known and entry["origin"] == "given" and entry["value"] is not None
    }
    reasons = zip(step["excluded_channels"], step["exclusion_reasons"], strict=True)
    channels = [channel for channel, why in reasons if why == "given" or function is wave_csd]
    return keywords | ({"bad_channels": channels} if channels and "bad_channels" in known else {})


def _times_of_result(step: Record) -> tuple[float, int] | None:
    """Give the start and the number of samples of what a step made, where they are known."""
    values, rate, n_samples = decode_parameters(step), hertz(step), step["input"]["shape"][0]
    if step["method"] in _CUT:
        first, last = np.rint(values["window"].rescale(pq.s).magnitude * rate).astype(int).tolist()
        return first / rate, last - first
    if step["method"] == "resample":
        n_samples = int((n_samples - 1) * float(values["rate"].rescale(pq.Hz)) / rate + 1e-6) + 1
    start = seconds(decode(step["input"]["t_start"]))
    return (start, n_samples) if step["method"] in _KEEP_TIMES else None


def _first_repeatable(steps: list[Record]) -> int:
    """Find the earliest step from which every later one follows by code that we can write."""
    first = 0
    for index, step in enumerate(steps):
        if step["method"] not in (*_KEEP_TIMES, *_TAKE_EPOCHS, *_CUT, "wave"):
            first = index + 1
        elif index and not _follows(steps[index - 1], step):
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
    values = decode_parameters(step)
    count = values.get("n_trials", values.get("n_epochs", 1))
    if step["method"] not in _TAKE_EPOCHS:
        return step["method"] == "average_trials" and count > 1
    length = round(seconds(values["epoch_length"]) * hertz(step))
    return bool(count * length > step["input"]["shape"][0])

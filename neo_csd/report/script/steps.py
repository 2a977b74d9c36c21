"""Python code that repeats the steps of a provenance."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from neo_csd import analysis
from neo_csd.adapters.provenance import steps as recorded
from neo_csd.adapters.provenance.record import decode, decode_parameters
from neo_csd.adapters.provenance.replay import estimate_arguments, recorded_arguments
from neo_csd.adapters.provenance.steps import Record, took_several
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.wave.estimator import wave_csd
from neo_csd.report.markup import Section, notice, paragraph, tag
from neo_csd.report.script.literals import Source, assign, call, literal
from neo_csd.report.script.reading import reading_line
from neo_csd.report.spelling import counted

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
        self.signal, self.is_lazy, self._was_lazy = "lfp", False, False
        self._last: Record | None = None
        first = recorded.first_repeatable(steps)
        self.is_possible = first < len(steps) or not steps
        if any(step["method"] in recorded.CSD_METHODS for step in steps[:first]):
            self.signal = "csd"
        if not (chain := [*steps[first:], *filter(None, [then])]):
            return
        contacts = next((c for s in chain if (c := decode(s["contacts"])) is not None), None)
        if contacts is not None:
            depths = contacts[:, 0] if contacts.shape[1] == 1 else contacts
            self.lines.append(assign("contacts", depths))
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
        self, target: str, function: str, keywords: Mapping[str, object], source: str | None = None
    ) -> None:
        """Pass the latest signal, or else `source`, to a function of the package."""
        self.lines.append(call(target, function, Source(source or self.signal), keywords))
        self.signal, self.is_lazy = target, False

    def cut_to(self, start: float, n_samples: int, rate: float) -> None:
        """Add the cut in time that lies between the last step and a signal with these times."""
        if self._last is not None and (span := recorded.times_of_result(self._last)):
            first = round((start - span[0]) * rate)
            if 0 <= first <= span[1] - n_samples and n_samples < span[1]:
                cut = "{0} = {0}.select({1}, {2})" if self.is_lazy else "{0} = {0}[{1}:{2}]"
                self.lines.append(cut.format(self.signal, first, first + n_samples))

    def add_coherence_of_csd(self, estimate: Record, measurement: Record) -> None:
        """Go back to the LFP, estimate its CSD, and measure that as ``csd_curve``."""
        self.signal, self.is_lazy = "lfp", self._was_lazy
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
        is_list = took_several(step)
        if not (earlier or is_list) and (line := reading_line(step, self._annotations, lfp)):
            self.is_lazy = "lazy=True" in line
            return self.lines.append(line)
        n_samples, n_channels = step["input"]["shape"]
        self.need(
            self.signal,
            f"the {'list of signals' if is_list else 'signal'} that was analysed"
            + (f", as it was after {earlier[-1]['method']}" if earlier else "")
            + f" ({counted(n_channels, 'channel')} × {counted(n_samples, 'sample')}), since the "
            "result does not record how to obtain it",
        )

    def _lead_to(self, step: Record) -> str | None:
        """Pick the trials and times that a step took; if it took one trial, name them all."""
        pooled = None
        if self._last is not None and self._last["method"] == "cut_trials":
            cut = decode_parameters(self._last)
            if took_several(step):
                kept = decode_parameters(step).get("event_indices")
                if kept and len(kept) < cut["events"].size - len(cut["dropped_trials"]):
                    test = f"t.annotations['event_index'] in {literal(kept)}"
                    self.lines.append(f"{self.signal} = [t for t in {self.signal} if {test}]")
                return None
            event, pooled = int(self._annotations.get("event_index", 0)), "trials"
            index = event - sum(dropped < event for dropped in cut["dropped_trials"])
            self.lines += [f"trials = {self.signal}", f"{self.signal} = trials[{index}]"]
        source = step["input"]
        self.cut_to(
            recorded.seconds(decode(source["t_start"])), source["shape"][0], recorded.hertz(step)
        )
        return pooled

    def _add(self, step: Record, pooled: str | None, target: str | None = None) -> None:
        if (method := step["method"]) in recorded.CSD_METHODS:
            return self._estimate(step, pooled)
        name = "event_average" if method == "average_trials" else method
        function, self._was_lazy = getattr(analysis, name), self.is_lazy
        keywords = recorded_arguments(step, function)
        if "events" in keywords:
            self.lines.append(assign("events", keywords["events"]))
            keywords["events"] = Source("events")
        if "coordinates" in inspect.signature(function).parameters:
            keywords |= self._coordinates(step)
        self.call(target or _RESULT_NAMES.get(method, self.signal), f"analysis.{name}", keywords)
        self.is_lazy = self._was_lazy and method in recorded.FILTERS

    def _estimate(self, step: Record, pooled: str | None) -> None:
        keywords = self._coordinates(step)
        if step["method"] == "wave":
            keywords |= estimate_arguments(step, wave_csd)
            return self.call("csd", "estimate_wave_csd", keywords)
        keywords |= {"method": step["method"], **estimate_arguments(step)}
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
        self.signal, self.is_lazy = "csd", is_long

    def _coordinates(self, step: Record) -> dict[str, Any]:
        is_placed = step["contacts"]["value"] is not None
        return {"coordinates": Source("contacts")} if is_placed and self.signal == "lfp" else {}

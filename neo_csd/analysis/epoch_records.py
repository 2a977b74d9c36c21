"""Provenance of an analysis of epochs."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from neo_csd.adapters.provenance.record import make_record
from neo_csd.analysis.epochs import Epochs
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.settings import Settings


class Call:
    """One call of a public function, which tells what was given from what was not."""

    def __init__(self, function: Callable, arguments: Mapping[str, Any]) -> None:
        self.name = function.__name__
        self.origins = {}
        for name, parameter in inspect.signature(function).parameters.items():
            value, default = arguments[name], parameter.default
            if value is default or (isinstance(value, str | int | float) and value == default):
                self.origins[name] = "chosen" if default is None else "default"
            else:
                self.origins[name] = "given"

    def record(
        self,
        epochs: Epochs,
        used: Mapping[str, Any],
        *,
        operator: Operator | None = None,
        defaults: Collection[str] = (),
    ) -> dict[str, Any]:
        """Describe the call. A value that stands in for None is "chosen", unless in `defaults`."""
        settings = Settings()
        left_out = set(range(epochs.first.n_channels)) - set(epochs.live)
        reasons = {
            channel: "all NaN" if channel in epochs.empty else "given" for channel in left_out
        }
        if operator is not None:
            settings.values |= operator.parameters
            settings.origins |= operator.origins
            used = {"method": operator.method, **used}
            reasons |= operator.excluded
        for name, value in used.items():
            origin = self.origins.get(name, "chosen")
            settings.values[name] = value
            settings.origins[name] = (
                "default" if origin == "chosen" and name in defaults else origin
            )
        record = make_record(self.name, settings, epochs.first)
        record["excluded_channels"] = sorted(map(int, reasons))
        record["exclusion_reasons"] = [reasons[channel] for channel in sorted(reasons)]
        return record

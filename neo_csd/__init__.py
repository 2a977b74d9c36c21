"""Current source density analysis for Neo and Elephant."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neo_csd.version import __version__

if TYPE_CHECKING:
    from neo_csd import analysis, compat, diagnostics, estimators, io, plotting, simulate
    from neo_csd.adapters.coordinates import get_coordinates, with_coordinates
    from neo_csd.adapters.estimate import apply_operator, estimate_csd, make_operator
    from neo_csd.adapters.grid import to_grid
    from neo_csd.adapters.potential import estimate_potential
    from neo_csd.adapters.provenance import get_provenance
    from neo_csd.adapters.replay import replay
    from neo_csd.adapters.wave import estimate_wave_csd, wave_profile
    from neo_csd.adapters.wave_annotations import wave_fit
    from neo_csd.estimators.operator import Operator
    from neo_csd.io.events import read_events
    from neo_csd.io.geometry import read_geometry
    from neo_csd.io.operators import read_operator, write_operator
    from neo_csd.io.reading import read_lfp
    from neo_csd.io.results import read_csd, write_csd
    from neo_csd.io.streaming import stream_csd
    from neo_csd.plotting.csd import plot_csd
    from neo_csd.report.page import write_report

# Names load on first use, so importing the package loads no SciPy, Elephant, pynwb or Dask.
_HOMES = {
    "Operator": "estimators.operator",
    "apply_operator": "adapters.estimate",
    "estimate_csd": "adapters.estimate",
    "estimate_potential": "adapters.potential",
    "estimate_wave_csd": "adapters.wave",
    "get_coordinates": "adapters.coordinates",
    "get_provenance": "adapters.provenance",
    "make_operator": "adapters.estimate",
    "plot_csd": "plotting.csd",
    "read_csd": "io.results",
    "read_events": "io.events",
    "read_geometry": "io.geometry",
    "read_lfp": "io.reading",
    "read_operator": "io.operators",
    "replay": "adapters.replay",
    "stream_csd": "io.streaming",
    "to_grid": "adapters.grid",
    "wave_fit": "adapters.wave_annotations",
    "wave_profile": "adapters.wave",
    "with_coordinates": "adapters.coordinates",
    "write_csd": "io.results",
    "write_operator": "io.operators",
    "write_report": "report.page",
}
_SUBPACKAGES = ("analysis", "compat", "diagnostics", "estimators", "io", "plotting", "simulate")

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})

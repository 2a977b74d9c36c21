"""Current source density analysis for Neo and Elephant.

Names load on first use, which keeps ``import neo_csd`` free of SciPy, Elephant, Matplotlib,
pynwb and Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neo_csd.version import __version__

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

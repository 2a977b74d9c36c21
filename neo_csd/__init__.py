"""Current source density analysis for Neo and Elephant."""

import lazy_loader

# The names are listed in __init__.pyi and load on first use, so that importing the package loads
# no SciPy, Elephant, pynwb or Dask.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# A star import must not bring the subpackages: ours would hide the standard library's io.
_SUBPACKAGES = ("analysis", "compat", "diagnostics", "estimators", "io", "plotting", "simulate")
__all__ = [name for name in __all__ if name not in _SUBPACKAGES]

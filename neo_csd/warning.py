"""The package's warnings, which point at the caller's line."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep
_GO_BETWEENS = ("contextlib", "functools")


class CSDWarning(UserWarning):
    """Something in a recording or a result that the user should act on.

    Examples
    --------
    >>> import warnings, neo_csd
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", neo_csd.CSDWarning)
    """


def warn(message: str) -> None:
    """Warn at the innermost line that is not the package's own."""
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in _GO_BETWEENS
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CSDWarning, stacklevel=level)

"""Elephant's spatial filters, as windows that sum to one."""

import numpy as np
from scipy.signal import windows

from neo_csd.compat.methods import whole_number
from neo_csd.estimators.problem.settings import Settings

_PLAIN_WINDOWS = {
    "boxcar": windows.boxcar,
    "hamming": windows.hamming,
    "triangular": windows.triang,
}


def take_window(settings: Settings, *, order_is_named: bool) -> np.ndarray:
    """Take `f_type` and `f_order`; `order_is_named` tells ``f_order=None`` from no ``f_order``."""
    is_wanted = settings.take("process_estimate")
    kind = settings.take_word("f_type", ("gaussian", *_PLAIN_WINDOWS, "identity"))
    order = settings.take("f_order", (3, 1) if kind == "gaussian" and not order_is_named else None)
    if kind == "identity" or not is_wanted:
        return np.ones(1)
    example = "(3, 1), the length and the SD in points" if kind == "gaussian" else "3, the length"
    if order is None:
        error = ValueError if order_is_named else KeyError
        raise error(f"A {kind} filter needs f_order, such as {example}.")
    if np.shape(order) != ((2,) if kind == "gaussian" else ()):
        raise TypeError(f"f_order of a {kind} filter must be like {example}; got {order!r}.")
    if kind == "gaussian":
        if not order[1] > 0:
            raise ValueError(f"The SD in f_order must be positive, but got {order[1]}.")
        window = windows.gaussian(whole_number(order[0], "The length in f_order", 1), order[1])
    else:
        window = _PLAIN_WINDOWS[kind](whole_number(order, "f_order", 1))
    return np.asarray(window / window.sum())

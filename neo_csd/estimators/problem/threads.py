"""Keeping the thread pools of NumPy and SciPy out of each other's way."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_SMALL = 512


def one_blas_thread() -> AbstractContextManager[Any]:
    """Run on one thread a loop that alternates between the linear algebra of NumPy and SciPy.

    Each has a BLAS of its own, whose idle threads spin and slow the other's several times over.
    """
    return _controller().limit(limits=1, user_api="blas")


def blas_threads_for(n_contacts: int) -> AbstractContextManager[Any]:
    """Use one thread for a small problem, where waking others costs more than they save."""
    return one_blas_thread() if n_contacts <= _SMALL else nullcontext()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (the controller finds only libraries that are loaded)

    return ThreadpoolController()

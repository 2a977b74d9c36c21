"""Write one chunk while the next is computed."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


def write_behind(write: Callable[..., Any], items: Iterable[tuple[Any, ...]]) -> None:
    """Call ``write(*item)`` for each item in order, on a thread that lags by one item at most."""
    with ThreadPoolExecutor(1) as thread:
        pending: Future[Any] | None = None
        for item in items:
            if pending is not None:
                pending.result()
            pending = thread.submit(write, *item)
        if pending is not None:
            pending.result()

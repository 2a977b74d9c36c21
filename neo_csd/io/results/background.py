"""Write one chunk while the next is computed."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np


def write_behind(write: Callable[[np.ndarray], None], chunks: Iterable[np.ndarray]) -> None:
    """Call `write` on each chunk in order, on a thread that lags by one chunk at most."""
    with ThreadPoolExecutor(1) as thread:
        pending: Future[None] | None = None
        for chunk in chunks:
            if pending is not None:
                pending.result()
            pending = thread.submit(write, chunk)
        if pending is not None:
            pending.result()

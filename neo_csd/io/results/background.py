"""Write chunks while the next are computed."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Chunk = TypeVar("Chunk")


def write_behind(write: Callable[[Chunk], None], chunks: Iterable[Chunk], threads: int = 1) -> None:
    """Call `write` on each chunk, lagging by no more than one a thread; in order on one thread."""
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[None]] = deque()
        for chunk in chunks:
            if len(pending) == threads:
                pending.popleft().result()
            pending.append(pool.submit(write, chunk))
        for future in pending:
            future.result()

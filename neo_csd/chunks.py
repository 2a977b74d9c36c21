"""Long work, chunk by chunk: on several threads, and with a progress bar."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a chunk, and beyond a few they wait for memory and the disk.
_MOST_THREADS = 4
_SECONDS_BEFORE_A_BAR = 2.0
_this_thread = threading.local()


def map_on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], *, spare: int = 0
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` in order, from as many threads as BLAS may use, and `spare` more.

    Spare threads keep the cores busy while others wait for the disk. Only the outermost of nested
    calls starts threads, and they run no more than one item ahead of the caller.
    """
    count = 1 if _is_worker() or len(items) < 2 else _n_cores() + spare
    if count == 1:
        yield from map(function, items)
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(count, initializer=_become_worker) as pool:
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(pool.submit(function, item))
                if len(running) > count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()


def with_progress(
    items: Iterable[Item],
    total: int,
    what: str,
    *,
    done: int = 0,
    show: bool | None = None,
    unit: str = "it",
) -> Generator[Item, None, None]:
    """Pass items on, and count them on stderr.

    By default the bar appears only in a terminal or a notebook, once the work has proved long.
    """
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched and total > 1 and not _is_worker() if show is None else show):
        yield from items
        return
    from tqdm import tqdm

    delay = 0.0 if show else _SECONDS_BEFORE_A_BAR
    yield from tqdm(items, what, total, initial=done, unit=unit, delay=delay, leave=bool(show))


def _is_worker() -> bool:
    return getattr(_this_thread, "is_worker", False)


def _become_worker() -> None:
    _this_thread.is_worker = True


def _n_cores() -> int:
    allowed = [library["num_threads"] for library in _blas().info()]
    return min(max(allowed, default=os.cpu_count() or 1), _MOST_THREADS)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")

"""Long work, chunk by chunk: on several threads, and with a progress bar."""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a chunk, and beyond a few they wait for memory and the disk.
_MOST_THREADS = 4
_SECONDS_BEFORE_A_BAR = 2.0
_FEW_CONTACTS = 512
_this_thread = threading.local()
# By process, since a fork has none of its parent's threads, and by size.
_idle_pools: dict[tuple[int, int], list[ThreadPoolExecutor]] = {}


def map_on_threads(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` in order, from as many threads as BLAS may use.

    Only the outermost of nested calls starts threads, and they run no more than one item ahead of
    the caller. Meanwhile BLAS has one thread, even for one item: on a busy machine its own make
    small products 100 times slower.
    """
    if _is_worker():
        yield from map(function, items)
        return
    with one_blas_thread() as n_cores:
        count = min(n_cores, _MOST_THREADS) if len(items) > 1 else 1
        yield from _on_pool(function, items, count) if count > 1 else map(function, items)


def _on_pool(
    function: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Generator[Result, None, None]:
    # The same threads serve each call: the C library keeps tens of megabytes for every new one.
    idle = _idle_pools.setdefault((os.getpid(), count), [])
    try:
        pool = idle.pop()
    except IndexError:
        pool = ThreadPoolExecutor(count, "neo_csd", _become_worker)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])
        idle.append(pool)


def one_blas_thread() -> AbstractContextManager[int]:
    """Hold BLAS to one thread, and give the number that it had.

    NumPy and SciPy each have their own, whose idle threads spin and slow the other's several times.
    """
    return _BLAS.on_one_thread()


def blas_threads_for(n_contacts: int) -> AbstractContextManager[object]:
    """Use one thread for a small problem, where waking others costs more than they save."""
    return one_blas_thread() if n_contacts <= _FEW_CONTACTS else nullcontext()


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


def release_free_memory() -> None:
    """Hand back what this thread has freed, which the GNU C library keeps from other threads."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _is_worker() -> bool:
    return getattr(_this_thread, "is_worker", False)


def _become_worker() -> None:
    _this_thread.is_worker = True


class _Blas:
    """Counts those who want BLAS on one thread, since its limit is the whole process's."""

    def __init__(self) -> None:
        self._lock, self._users = threading.RLock(), 0
        self._before: list[int] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401 (the controller finds only libraries that are loaded)

        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def allowed_threads(self) -> int:
        return max(self._before) if self._before else os.cpu_count() or 1

    @contextmanager
    def on_one_thread(self) -> Iterator[int]:
        with self._lock:
            if not self._users:
                self._before = [library.get_num_threads() or 1 for library in self._libraries]
                self._set([1] * len(self._before))
            self._users += 1
        try:
            yield self.allowed_threads()
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)


_BLAS = _Blas()

"""Run tasks on Dask workers."""

from __future__ import annotations

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"


@contextmanager
def connect(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[Client | None]:
    """Yield a client of a new local cluster, or of a running scheduler, or None for neither.

    ``scheduler`` is an address, or the file that ``dask scheduler --scheduler-file`` wrote.
    """
    if workers is None and scheduler is None:
        yield None
        return
    try:
        import distributed
    except ImportError as error:
        raise ImportError("workers need Dask; run pip install 'neo_csd[dask]'") from error
    if scheduler is not None:
        is_file = os.path.isfile(scheduler)
        if not is_file and ":" not in scheduler:
            raise ValueError(
                f"the scheduler {scheduler!r} is neither a file nor an address like tcp://host:8786"
            )
        try:
            client = distributed.Client(
                **{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False
            )
        except OSError as error:
            raise OSError(
                f"no Dask scheduler answers at {scheduler}; check the address, and that it runs"
            ) from error
        with client:
            yield client
        return
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # With None here, the status pages would be served on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def map_in_order(
    client: Client, function: Callable[..., Any], shared: object, tasks: Iterable[tuple[Any, ...]]
) -> Generator[Any, None, None]:
    """Yield ``function(shared, *task)`` for each task, computed by the client's workers.

    Only a few tasks a worker are under way at once, so memory does not grow with their number.
    """
    from distributed import KilledWorker

    # Unlike scattered data, the result of a task is made again when its worker dies.
    held = client.submit(_Holder(shared), pure=False)
    running: deque[Any] = deque()
    try:
        room = 0
        for index, task in enumerate(tasks):
            if index % 32 == 0:
                room = 4 * max(1, sum(client.nthreads().values()))
            running.append(client.submit(function, held, *task, pure=False))
            while len(running) > room:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except KilledWorker as error:
        raise OSError(
            "every worker that took one of the tasks died; give the workers more memory"
        ) from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


class _Holder:
    """Carries a value to a worker without Dask searching through it."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self) -> object:
        return self.value

import io
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from neo_csd import chunks
from neo_csd.chunks import map_on_threads, one_blas_thread, with_progress


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_results_come_in_order_and_nested_work_starts_no_threads(monkeypatch):
    monkeypatch.setattr(chunks._BLAS, "allowed_threads", lambda: 3)

    def outer(item):
        time.sleep(0.002 * (item % 3))
        inner = set(map_on_threads(lambda _: threading.get_ident(), range(5)))
        return item, inner == {threading.get_ident()}, threading.get_ident()

    items, stayed, threads = zip(*map_on_threads(outer, range(20)), strict=True)
    assert (items, all(stayed)) == (tuple(range(20)), True)
    assert len(set(threads)) > 1


def test_an_error_stops_the_work_and_blas_gets_its_threads_back():
    begun = []

    def fail(item):
        begun.append(item)
        raise KeyError(min(blas_threads(), default=1))

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyError, match="1"):
            list(map_on_threads(fail, range(100)))
        assert blas_threads() == before
    assert len(begun) <= 3


def test_work_inside_a_fit_still_has_the_threads_that_blas_gave_up():
    with threadpool_limits(2):
        before = blas_threads()
        with one_blas_thread():
            threads = set(map_on_threads(lambda _: threading.get_ident(), range(4)))
            assert set(blas_threads()) <= {1}
        assert blas_threads() == before
    assert (threading.get_ident() in threads) == (max(before, default=2) == 1)


@pytest.mark.parametrize(
    ("terminal", "show", "seen"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_progress_is_shown_to_whoever_watches(monkeypatch, terminal, show, seen):
    screen = io.StringIO()
    monkeypatch.setattr(screen, "isatty", lambda: terminal, raising=False)
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.delitem(chunks.sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(chunks, "_SECONDS_BEFORE_A_BAR", 0)
    assert list(with_progress(range(3), 3, "work", show=show)) == [0, 1, 2]
    assert ("work" in screen.getvalue()) == seen

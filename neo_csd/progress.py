"""A progress bar for long work."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BEFORE_SHOWING = 1.0


def with_progress(items: Iterable[T], description: str, progress: bool | None) -> Iterable[T]:
    """Pass items on under a bar. For None, only slow work in a terminal or notebook gets one."""
    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (is_watched if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, description, leave=False, delay=0 if progress else _SECONDS_BEFORE_SHOWING)

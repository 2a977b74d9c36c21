"""Refusal of work that cannot fit in memory, before any of it starts."""

import os
from pathlib import Path

_ALWAYS_FITS = 2**28
_ASSUMED_MEMORY = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_budget() -> float:
    """Give the bytes that one piece of work may take: half of the machine's or container's."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [_ASSUMED_MEMORY]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits) / 2


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise ValueError, naming the `remedy`, if `what` needs more than the budget."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (budget := memory_budget()):
        raise ValueError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{budget / 1e9:,.1f} GB (half of what this machine has). {remedy}"
        )

"""Foresee a full disk, and report one."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MAKE_ROOM = "make room, or write it elsewhere"


def require_space(path: Path, n_bytes: int) -> None:
    """Refuse at once a result that the disk has no room for."""
    free = shutil.disk_usage(path.parent).free
    if n_bytes > free:
        raise OSError(
            errno.ENOSPC,
            f"{path} needs {n_bytes / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free; "
            + _MAKE_ROOM,
        )


def rehearse_write(path: Path, n_bytes: int, gap: int = 0) -> None:
    """Write ``n_bytes`` and a further ``gap`` left empty, then empty the file again.

    HDF5 can crash the process when a write fails, so a quota or limit must be met before it is.
    """
    with open(path, "wb") as stream:
        stream.write(bytes(n_bytes))
        stream.truncate(n_bytes + gap)
    os.truncate(path, 0)


@contextmanager
def naming_full_disk(path: Path, remedy: str = _MAKE_ROOM) -> Iterator[None]:
    """Report a full disk under the name that the user gave, with a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        reason = os.strerror(error.errno).lower()
        raise OSError(error.errno, f"{path} is not finished: {reason}; {remedy}") from error

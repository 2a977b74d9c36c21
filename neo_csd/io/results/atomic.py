"""Output files that appear whole or not at all."""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def check_target(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Refuse a path that cannot, or may not, be written."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"{target} exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite on the command line)."
        )
    return target


@contextmanager
def new_file(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    target = check_target(path, overwrite=overwrite)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        flush(temporary)
        check_target(target, overwrite=overwrite)
        os.replace(temporary, target)
        flush(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def move_into_place(folder: Path, path: Path, *, overwrite: bool) -> None:
    """Rename a finished folder to `path`. Whenever this stops, the old or the new is whole."""
    old = path.with_name(f".{path.name}.{secrets.token_hex(6)}.old")
    restore_displaced(path)
    if not os.path.lexists(path):
        os.rename(folder, path)
    elif not overwrite:
        raise FileExistsError(f"{path} appeared during the run; give overwrite=True to replace it")
    elif _exchange(folder, path):
        os.rename(folder, old)
    else:
        _remove(_displaced(path))
        os.rename(path, _displaced(path))
        try:
            os.rename(folder, path)
        except BaseException:
            restore_displaced(path)
            raise
        os.rename(_displaced(path), old)
    flush(path.parent)
    _remove(old)


def restore_displaced(path: Path) -> None:
    """Mend what a process left that died between the two renames of `move_into_place`."""
    if os.path.lexists(_displaced(path)) and not os.path.lexists(path):
        os.rename(_displaced(path), path)


def _displaced(path: Path) -> Path:
    return path.with_name(f".{path.name}.replaced")


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, where the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, exchange = -100, 2
    return swap is not None and swap(here, bytes(first), here, bytes(second), exchange) == 0


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, would survive a power cut."""
    if not path.is_dir():
        with open(path, "r+b") as file:
            os.fsync(file.fileno())
        return
    # Windows and some network file systems cannot flush a folder.
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

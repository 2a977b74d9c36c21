"""How readers report a file that cannot be read."""

from __future__ import annotations

import errno
import inspect
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from neo_csd.warning import warn


class UnreadableFileError(OSError, ValueError):
    """A file is empty, damaged or not what its name says."""


def existing_path(path: str | os.PathLike[str], *, folder: bool = False) -> Path:
    """Return the absolute path of a file that holds something, or of a folder if allowed."""
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"the path must be a string or a Path, not {type(path).__name__}")
    found = Path(os.path.abspath(os.path.expanduser(path)))
    if not found.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
    if folder and found.is_dir():
        return found
    if not found.is_file():
        raise UnreadableFileError(f"{path} is not a file; name the file itself")
    if not found.stat().st_size:
        raise UnreadableFileError(f"{found.name} is empty; check that it was copied whole")
    return found


def damaged(path: Path, kind: str, cause: str) -> UnreadableFileError:
    """Make the error for a file that is not a sound file of its kind."""
    return UnreadableFileError(
        f"{path.name} cannot be read as {kind}: {cause}; check that the file is whole and that "
        "its extension is right"
    )


def refuse(message: str) -> NoReturn:
    """Stand in for the reading of one part of a file whose other parts are sound."""
    raise UnreadableFileError(message)


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into one clear error."""
    try:
        yield
    except (UnreadableFileError, PermissionError, ImportError, Warning):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:300].rstrip(".")
        raise damaged(path, kind, f"{type(error).__name__}: {detail}") from error


def require_working_pynwb() -> None:
    """Refuse an old pynwb beside a new hdmf, a pair that pip installs for NumPy 1.23."""
    import pynwb

    if inspect.isabstract(pynwb.NWBFile):
        raise ImportError(
            f"pynwb {pynwb.__version__} does not work with the installed hdmf; upgrade pynwb, or "
            "run pip install 'hdmf<5'"
        )


def warn_truncated(path: Path, kept: str = "its whole samples") -> None:
    """Warn that a file ends early."""
    warn(f"{path.name} is truncated; reading {kept}")


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, leaving out the middle of a long list."""
    texts = [str(item)[:120] for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"... {texts[-1]} ({len(texts)} in all)"]
    return ", ".join(texts)

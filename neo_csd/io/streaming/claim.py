"""One run at a time in the folder of an unfinished store."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

_LOCK, _SCRATCH = ".lock", ".writing-"


@dataclass(frozen=True)
class Claim:
    """A folder that this run holds.

    Chunks enter it by way of `scratch`, which the next run removes. So neither the workers that a
    killed run left behind nor, on a file system without locks, a rival can add to that run's store.
    """

    folder: Path
    scratch: Path
    lock: BinaryIO

    def contents(self) -> list[Path]:
        """List what an earlier run left."""
        return [each for each in self.folder.iterdir() if each.name not in self._own]

    def clear(self) -> None:
        """Remove what an earlier run left."""
        for each in self.contents():
            shutil.rmtree(each) if each.is_dir() else each.unlink()

    def require_held(self) -> None:
        """Fail if the folder has been removed, or another run has taken it over."""
        if not self.scratch.is_dir():
            raise OSError(f"{self.folder} was removed or taken over by another run")

    def prepare_to_move(self) -> None:
        """Let the folder be renamed."""
        self.require_held()
        shutil.rmtree(self.scratch)
        if sys.platform == "win32":
            self.lock.close()

    @staticmethod
    def forget(store: Path) -> None:
        """Remove the lock's file from a folder that has been renamed."""
        (store / _LOCK).unlink(missing_ok=True)

    @property
    def _own(self) -> tuple[str, str]:
        return _LOCK, self.scratch.name


@contextmanager
def claim_folder(folder: Path) -> Iterator[Claim]:
    """Make and hold a folder. The system frees it when the process ends, however it ends."""
    folder.mkdir(exist_ok=True)
    with open(folder / _LOCK, "ab") as lock:
        # The holder may have finished meanwhile, and moved the folder with this file in it.
        if not (_take(lock) and _is_at(lock, folder / _LOCK)):
            raise FileExistsError(
                f"another run is writing {folder}; wait for it to end, or give another name"
            )
        for earlier in list(folder.glob(f"{_SCRATCH}*")):
            # Renamed first, since workers may still be writing into it.
            shutil.rmtree(earlier.rename(f"{earlier}-"))
        claim = Claim(folder, folder / f"{_SCRATCH}{uuid.uuid4().hex}", lock)
        claim.scratch.mkdir()
        try:
            yield claim
        finally:
            if claim.scratch.exists():
                shutil.rmtree(claim.scratch, ignore_errors=True)
                with suppress(OSError):
                    if not claim.contents():
                        Claim.forget(folder)
                        folder.rmdir()


def _take(lock: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False

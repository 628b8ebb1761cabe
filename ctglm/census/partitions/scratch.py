"""Temporary folders for people's records, which the next run removes if this one is killed.

A run holds a lock in its folder, and the system lets go of it however the run ends. A folder is
abandoned only if that lock is free, so neither its age nor a process number is trusted.
"""

import os
import platform
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ctglm.core.checks import optional

T = TypeVar("T")

_PREFIX, _LOCK, _OWNER = "ctglm-", "ctglm.lock", "ctglm.owner"
_SETTING = 'dask.config.set({"temporary-directory": FOLDER})'


def _place(place: str | None) -> Path:
    # A worker may have been started in another folder.
    return Path(place or tempfile.gettempdir()).resolve()


def _lock(folder: Path) -> Any:
    """Return a folder's lock, now held, or None if another holds it or the disk has no locks."""
    locket = optional("locket", "dask", "A partitioned roster")
    lock = locket.lock_file(str(folder / _LOCK), timeout=0)
    try:
        lock.acquire()
    except (locket.LockError, OSError):
        return None
    return lock


def _remove(folder: Path, lock: Any) -> None:
    """Remove the records first, so that a later run can finish what this one could not."""
    left = False
    for path in folder.glob("*.arrow"):
        try:
            path.unlink(missing_ok=True)
        except OSError:
            left = True
    # Windows cannot remove a file that is open.
    if lock is not None:
        lock.release()
    if not left:
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(place: str | None) -> None:
    """Remove the folders of this computer's runs that were killed."""
    for folder in _place(place).glob(f"{_PREFIX}*"):
        # Other users' folders cannot be read, and those that are not ours name no owner.
        with suppress(OSError):
            # Some shared disks do not show one computer's locks to another.
            ours = (folder / _OWNER).read_bytes() == _owner(folder)
            if ours and not folder.is_symlink() and (lock := _lock(folder)):
                _remove(folder, lock)


def _owner(folder: Path) -> bytes:
    """Name this computer, and the folder too, so that a user's copy of one is never removed."""
    return os.fsencode(f"{platform.node()}\n{folder.name}\n")


def make(place: str | None, holder: object) -> tuple[Path, Callable[[], object]]:
    """Return a new folder that goes when ``holder`` does, and a way to remove it sooner."""
    try:
        _place(place).mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=_place(place)))
    except OSError as error:
        raise ValueError(
            f"The roster needs temporary files, but none can be made in {_place(place)}: "
            f"{error.strerror}. Choose another folder with {_SETTING}."
        ) from error
    lock = _lock(folder)
    remove = weakref.finalize(holder, _remove, folder, lock)
    if lock is not None:
        # Only now may another run try the lock.
        (folder / _OWNER).write_bytes(_owner(folder))
    return folder, remove


def within(folder: Path, task: Callable[..., T], *arguments: object) -> T:
    """Run a task that uses the folder, on a worker that may not be able to."""
    if not os.access(folder, os.R_OK | os.W_OK):
        raise ValueError(
            f"A Dask worker on {platform.node()} cannot see the roster's temporary folder, "
            f"{folder}. Choose a folder on a disk that this computer and all workers share, with "
            f"{_SETTING}, and make the roster again. A roster whose files are sorted by PSU, or "
            "by household if it has no PSUs, needs no such folder."
        )
    return task(*arguments)

"""The one way to write a file: beside its target first, and moved over it only when whole."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

_IN_USE = (
    "The file is read-only, or another program such as Excel or Word has it open. Close it, or "
    "choose another name."
)


def destination(path: str | PathLike[str]) -> Path:
    """Return the file that a path leads to, through any links."""
    path = Path(path)
    # On Windows, any other name that begins with a tilde would be taken for a user's folder.
    return Path(os.path.realpath(path.expanduser() if path.parts[:1] == ("~",) else path))


def _is_stream(path: str | PathLike[str]) -> bool:
    """Tell a pipe or a device, which has no contents to lose and must not be replaced."""
    try:
        mode = Path(path).stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _beside(target: Path) -> Path:
    return target.with_name(f".ctglm-{secrets.token_hex(6)}.tmp")


@contextmanager
def _explained(path: str | PathLike[str], remedy: str, if_denied: str) -> Iterator[None]:
    """Name the user's file in the system's errors, and say what to do."""
    try:
        yield
    except OSError as error:
        remedy = if_denied if isinstance(error, PermissionError) else remedy
        named = type(error)(f"Cannot write {path}: {error.strerror or error}. {remedy}")
        named.errno = error.errno
        raise named from error


def make_folder(path: str | PathLike[str]) -> None:
    """Make the folder that a file is to go in, if there is none."""
    remedy = "Its folder cannot be made. Choose another folder."
    with _explained(path, remedy, remedy):
        destination(path).parent.mkdir(parents=True, exist_ok=True)


def check_target(path: str | PathLike[str]) -> Path:
    """Return the file that a path leads to, refusing one that could not be written."""
    target = destination(path)
    if _is_stream(path):
        return target
    with _explained(path, "Choose another name.", _IN_USE):
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        # Moving a file over another would not notice that it is read-only.
        with suppress(FileNotFoundError, NotADirectoryError):
            target.open("r+b").close()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {path}: the folder {target.parent} does not exist. Create it, or "
            "choose another."
        )
    remedy = "No new file can be made in its folder. Choose another folder."
    with _explained(path, remedy, remedy):
        # Only a trial tells, since Windows calls every folder writable.
        (trial := _beside(target)).touch(exist_ok=False)
        trial.unlink()
    return target


def _copy_access(old: Path, new: Path) -> None:
    """Keep who may read a file, where the disk and this user's rights allow."""
    with suppress(OSError):
        shutil.copymode(old, new)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
        with suppress(OSError):
            os.chown(new, old.stat().st_uid, -1)


def _sync(path: Path) -> None:
    """Wait for the disk, which over a network may only now say that it is full."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


@contextmanager
def replacing_by_name(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a name to write to, for a library that takes no open file. See `replacing`."""
    if _is_stream(path):
        yield Path(path)
        return
    target = check_target(path)
    temporary = _beside(target)
    try:
        with _explained(path, "Any old file is as it was. Is the disk full?", _IN_USE):
            temporary.touch(exist_ok=False)
            _copy_access(target, temporary)
            yield temporary
            _sync(temporary)
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` if the block ends well, and else is removed."""
    with replacing_by_name(path) as name, name.open("wb") as file:
        yield file


def write_file(path: str | PathLike[str], contents: bytes) -> None:
    """Write a whole file, or leave the old one as it is."""
    with replacing(path) as file:
        file.write(contents)

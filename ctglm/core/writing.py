"""The one way to write a file: beside its target first, and moved over it only when whole."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

_IN_USE = "If another program such as Excel or Word has it open, close it. Or choose another name."


def check_target(path: str | PathLike[str]) -> Path:
    """Return the file that a path leads to, refusing one that could not be written."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"{path} is a folder. Give the name of a file")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            errno.ENOENT, f"Cannot write {path}: the folder {Path(path).parent} does not exist. "
            "Create it, or choose another"
        )  # fmt: skip
    if target.is_file():
        try:
            # Moving a file over another would not notice that it is read-only.
            target.open("ab").close()
        except PermissionError:
            raise PermissionError(errno.EACCES, f"Cannot write {path}. {_IN_USE}") from None
    elif not target.exists() and not os.access(target.parent, os.W_OK):
        raise PermissionError(
            errno.EACCES, f"Cannot write {path}: its folder is read-only. Choose another"
        )
    return target


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` if the block ends well, and else is removed."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        # A pipe or a device has no contents to lose, and must not be replaced.
        with Path(path).open("wb") as stream:
            yield stream
        return
    target = check_target(path)
    temporary = target.with_name(f".ctglm-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                # Some disks, such as memory sticks, have no permissions to copy.
                with suppress(OSError):
                    shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        remedy = _IN_USE if isinstance(error, PermissionError) else "Any old file is as it was."
        reason = error.strerror or error
        raise type(error)(error.errno, f"Cannot write {path}: {reason}. {remedy}") from error
    finally:
        temporary.unlink(missing_ok=True)


def write_file(path: str | PathLike[str], contents: bytes) -> None:
    """Write a whole file, or leave the old one as it is."""
    with replacing(path) as file:
        file.write(contents)

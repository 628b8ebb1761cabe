"""Zip and gzip archives: which file is the data, and whether it can be unpacked."""

import errno
import gzip
import lzma
import math
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from ctglm.core import limits
from ctglm.core.checks import choose, listing
from ctglm.core.spelling import option

LABELLED = (".dta", ".sav", ".zsav", ".por")

_ARCHIVES = (".zip", ".gz")
# In a zip, the first of these that is present is the data.
_DATA_SUFFIXES = (*LABELLED, ".parquet", ".xlsx", ".csv", ".tsv", ".dbf", ".zip")
_SMALL, _BLOCK = 50_000_000, 1 << 20
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ENCRYPTED, _DEFLATE64 = 0x1, 9
_BY_HAND = "Unpack it yourself (in Windows: right-click, Extract All), and read the file inside."
# What the standard library raises for bytes that are not what an archive's headers promise.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError)


def _check_growth(size: int, source: Path, remedy: str = _BY_HAND) -> None:
    """Refuse what is out of all proportion to the file that the user gave."""
    if size > _SMALL:
        times = math.ceil(size / source.stat().st_size)
        limits.GROWTH.check(times, f"{source.name} grows at least {{}} times when unpacked", remedy)


def check_workbook(path: Path, source: Path) -> None:
    """Refuse a workbook, which is a zip, if it would grow too much."""
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
    _check_growth(size, source, "Save the table from Excel as CSV.")


@contextmanager
def unpacked(source: Path, member: str | None) -> Iterator[Path]:
    """Yield a file itself or, from an archive, its data in a folder that is removed afterwards."""
    if source.suffix.lower() not in _ARCHIVES:
        yield source
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as top:
        path, depth = source, 0
        while (suffix := path.suffix.lower()) in _ARCHIVES:
            depth += 1
            limits.NESTING.check(
                depth, f"{source.name} has {{}} archives inside one another", _BY_HAND
            )
            (folder := Path(top, str(depth))).mkdir()
            with _explained(path):
                if suffix == ".gz":
                    path = _gunzip(path, folder, source)
                else:
                    path = _unzip(path, folder, source, member)
        yield path


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn a failure to unpack into an error that says what to do."""
    try:
        yield
    except PermissionError:
        raise
    except (*DAMAGE, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise OSError(
                f"There is no room to unpack {path.name} in {tempfile.gettempdir()}. Free some "
                "space, or unpack it yourself on another disk and read the file inside."
            ) from error
        raise ValueError(f"{path.name} is damaged or incomplete. Download it again.") from error


def _gunzip(path: Path, folder: Path, source: Path) -> Path:
    target = folder / path.stem
    with gzip.open(path) as packed, target.open("wb") as out:
        # A gzip file does not record a size above 4 GB, so it is counted as it comes.
        while block := packed.read(_BLOCK):
            _check_growth(out.tell() + len(block), source)
            out.write(block)
    return target


def _unzip(path: Path, folder: Path, source: Path, member: str | None) -> Path:
    with zipfile.ZipFile(path) as archive:
        data = archive.getinfo(_data_member(path, archive.namelist(), member))
        if data.flag_bits & _ENCRYPTED:
            raise ValueError(f"{path.name} is protected by a password. {_BY_HAND}")
        if data.compress_type not in _METHODS:
            method = "Deflate64" if data.compress_type == _DEFLATE64 else "a rare method"
            raise ValueError(
                f"{path.name} is packed with {method}, which Python cannot unpack. {_BY_HAND}"
            )
        _check_growth(data.file_size, source)
        return Path(archive.extract(data, folder))


def _data_member(path: Path, members: list[str], member: str | None) -> str:
    files = {m: PurePosixPath(m.lower()) for m in members if not m.startswith("__MACOSX")}
    named = [m for m, p in files.items() if (member or "").lower() in (str(p), p.name)]
    if len(named) == 1:
        return named[0]
    data = [m for suffix in _DATA_SUFFIXES for m, p in files.items() if p.suffix == suffix]
    # Beside a statistical file these are documentation; beside a dictionary, a flat DHS file.
    if not any(p.suffix in (*LABELLED, ".dct", ".dcf", ".sps") for p in files.values()):
        data += [
            m for m, p in files.items() if p.suffix in (".txt", ".dat") and "readme" not in p.stem
        ]
    if not data:
        raise ValueError(
            f"{path.name} holds no data file that can be read ({listing(members)}). From the DHS "
            "Program, download the Stata (DT) or SPSS (SV) version, not the flat one."
        )
    if member is not None and files[data[0]].suffix != ".zip":
        choose("member", member, data)
    if len({files[m].with_suffix("") for m in data}) > 1:
        raise ValueError(
            f"{path.name} holds several data files: {listing(data)}. Choose with "
            f"{option('member')}."
        )
    return data[0]

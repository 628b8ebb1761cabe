"""Naming the Parquet file that stopped a run, which the readers' own errors often do not."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ctglm.core.checks import as_list, count, listing


def paths_of(frame: object) -> list[Path]:
    """Return the files or folders that a Dask frame reads as Parquet."""
    steps = frame.expr.walk() if hasattr(frame, "expr") else []
    found = (
        step.operand("path") for step in steps if type(step).__name__.startswith("ReadParquet")
    )
    return [Path(x) for given in found for x in as_list(given) if isinstance(x, str | PathLike)]


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(
            x for x in path.rglob("*") if x.suffix in (".parquet", ".parq", ".pq") and x.is_file()
        )
    return [path] if path.exists() else sorted(path.parent.glob(path.name))


def _is_damaged(path: Path, thoroughly: bool) -> bool:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            rows = sum(map(len, file.iter_batches())) if thoroughly else file.metadata.num_rows
            return bool(rows != file.metadata.num_rows)
    except (OSError, pa.ArrowException):
        return True


@contextmanager
def named(paths: Sequence[Path]) -> Iterator[None]:
    """Turn a failure to read into an error that names the files at fault."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and "pyarrow" not in type(error).__module__:
            raise
        files = [file for path in paths for file in _files(path)]
        # A file that was cut short shows at once, in its footer.
        for thoroughly in (False, True):
            if bad := [file for file in files if _is_damaged(file, thoroughly)]:
                raise ValueError(
                    f"{count(len(bad), 'file is', 'files are')} damaged or cut short: "
                    f"{listing(bad)}. Copy or export again."
                ) from error
        raise

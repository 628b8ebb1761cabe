"""Naming the Parquet file that stops or spoils a run, which the readers' errors often do not."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ctglm.core.checks import as_list, count, listing, match_column
from ctglm.core.tables import is_dask

# A file's columns, with the names of their types.
Schema = Mapping[str, str]

_NUMBERS = ("int", "uint", "float", "double", "halffloat", "decimal")
_ALIKE = "Export the files again with the same columns, names and types."


def _steps(expression: Any, kind: str) -> list[Any]:
    """Return the steps of one kind by which a Dask frame is made."""
    steps = [] if expression is None else expression.walk()
    return [step for step in steps if type(step).__name__.startswith(kind)]


def _paths(expression: Any) -> list[Path]:
    sources = (step.operand("path") for step in _steps(expression, "ReadParquet"))
    return [Path(x) for given in sources for x in as_list(given) if isinstance(x, str | PathLike)]


def paths_of(frame: object) -> list[Path]:
    """Return the files or folders that a Dask frame reads as Parquet."""
    return _paths(getattr(frame, "expr", None))


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        files = (x for x in path.rglob("*") if x.suffix in (".parquet", ".parq", ".pq"))
        # Readers pass over hidden files and folders, such as Spark's _temporary.
        return sorted(
            x
            for x in files
            if x.is_file() and not any(part[0] in "._" for part in x.relative_to(path).parts)
        )
    top = Path(path.anchor)
    return [path] if path.exists() else sorted(top.glob(str(path.relative_to(top))))


def _schemas(expression: Any) -> dict[Path, Schema]:
    """Return the schema of every file that has a sound one; `named` deals with the others."""
    import pyarrow as pa
    from pyarrow import parquet

    schemas: dict[Path, Schema] = {}
    for file in (file for path in _paths(expression) for file in _files(path)):
        with suppress(OSError, pa.ArrowException):
            # Files with no rows add nothing, whatever their columns.
            if (footer := parquet.read_metadata(file)).num_rows:
                fields = footer.schema.to_arrow_schema()
                schemas[file] = {x.name: str(getattr(x.type, "value_type", x.type)) for x in fields}
    return schemas


def _kind(name: str) -> str:
    """Say what an Arrow type holds; nothing, if all its values are missing."""
    if name.startswith(_NUMBERS):
        return "numbers"
    if "str" in name or "binary" in name:
        return "text"
    if name == "bool":
        return "true or false"
    return "dates" if name.startswith(("date", "timestamp")) else ""


def _compare(schemas: Mapping[str, Schema] | Mapping[Path, Schema], name: str, noun: str) -> None:
    """Refuse a column that only some of the files have, or that has two kinds of value."""
    spellings = [match_column(schema, name) for schema in schemas.values()]
    if not (present := [x for x in spellings if x is not None]):
        return
    usual, files = max(dict.fromkeys(present), key=present.count), list(schemas)
    if lacking := [file for file, x in zip(files, spellings, strict=True) if x is None]:
        raise ValueError(
            f"Column {usual!r} is absent from {count(len(lacking), noun)} of {len(files):,}: "
            f"{listing(lacking, 3)}. {_ALIKE}"
        )
    if odd := [f"{file} ({x!r})" for file, x in zip(files, present, strict=True) if x != usual]:
        raise ValueError(
            f"Column {usual!r} is spelled otherwise in {count(len(odd), noun)} of "
            f"{len(files):,}: {listing(odd, 3)}. {_ALIKE}"
        )
    kinds = [_kind(schema[usual]) for schema in schemas.values()]
    most = max(filter(None, dict.fromkeys(kinds)), key=kinds.count, default="")
    if odd := [f"{file} ({x})" for file, x in zip(files, kinds, strict=True) if x and x != most]:
        raise ValueError(
            f"Column {usual!r} holds {most}, but not in {count(len(odd), noun)} of "
            f"{len(files):,}: {listing(odd, 3)}. {_ALIKE}"
        )


def check_columns(frame: Any, names: Iterable[str | None]) -> None:
    """Refuse a Dask frame whose Parquet files differ in some columns.

    Dask takes the first file's columns for those of all, and fills what a file lacks with NaN.
    """
    if not is_dask(frame) or not paths_of(frame):
        return
    matches = {name: match_column(frame.columns, name) for name in names if name}
    unseen = [name for name, match in matches.items() if match is None]
    # Simplified, the steps show what is really read, whatever has been renamed or filtered since.
    used = list(dict.fromkeys(filter(None, matches.values())))
    plan = frame[used].expr.simplify() if used else frame.expr
    for step in _steps(plan, "ReadParquet"):
        schemas = _schemas(step)
        for name in (*(step.columns if used else ()), *unseen):
            _compare(schemas, name, "file")
    for step in (step for step in _steps(plan, "Concat") if used and step.axis == 0):
        parts = {
            f"part {i} ({listing(_paths(part), 1)})": dict.fromkeys(part.columns, "")
            | {
                k: v
                for schema in _schemas(part).values()
                for k, v in schema.items()
                if _is_read(part, k)
            }
            for i, part in enumerate(step.dependencies(), 1)
        }
        for name in step.columns:
            _compare(parts, name, "concatenated part")


def _is_read(part: Any, name: str) -> bool:
    """Tell whether a part of a frame is a plain reading that includes a column."""
    return type(part).__name__.startswith("ReadParquet") and name in part.columns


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
                    f"{listing(bad)}. Copy or export the data again."
                ) from error
        raise

"""One way in for every kind of file."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from ctglm.core.checks import as_list, choose, find_column, listing, match_column, optional
from ctglm.core.groups import tidy
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.tables import from_decimals
from ctglm.core.types import Names, Options
from ctglm.core.window import SYNTHETIC
from ctglm.readers.archives import DAMAGE, LABELLED, check_workbook, unpacked
from ctglm.readers.blanks import typed_text
from ctglm.readers.dates import as_dates, is_dated
from ctglm.readers.grid import Pick, Row, read_grid
from ctglm.readers.labels import ValueLabels, labelled
from ctglm.readers.text import detect_delimiter, detect_encoding, guess_code_page, text_rows

_UNREADABLE = {
    ".xls": "Save it from Excel as .xlsx or CSV.",
    ".ods": "Save it as .xlsx or CSV.",
    ".sas7bdat": "Download the Stata or SPSS version.",
}


@dataclass(frozen=True)
class Reading:
    """What settles a file that cannot be read from its contents alone."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    names: Sequence[str] | None = None
    sheet: str | None = None
    member: str | None = None
    text: Names = ()

    @property
    def grid(self) -> Options:
        """Those that apply to any grid of cells."""
        return {name: getattr(self, name) for name in ("header", "names", "decimal", "text")}

    def asks_for(self, name: str) -> bool:
        """Tell whether a column is to be kept as written."""
        return match_column(as_list(self.text), name) is not None


def read_table(
    path: str | PathLike[str],
    columns: Names | None = None,
    *,
    labels: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
    member: str | None = None,
    text: Names = (),
) -> pd.DataFrame:
    """Read a table from a Stata, SPSS, CSV, Excel, dBase or Parquet file.

    The file may be inside a zip, and a text file may have any delimiter. You will seldom need the
    options. If a file can be read in more than one way, the error names the option to give.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    columns : str or list of str, optional
        The columns to read, in any letter case. The result spells their names as you did. If it is
        left out, all the columns are read.
    labels : bool, default True
        If True, a column with value labels becomes a Categorical, in the order of its codes. A
        column of numbers with only a few labels always stays numeric.
    encoding : str, optional
        The character encoding of the file, such as ``"cp1252"``.
    delimiter : str, optional
        The character between the cells of a text file. ``" "`` means one or more spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other mark is taken to separate thousands.
    header : int, optional
        The line or row that holds the names of the columns, counting from 1.
    names : list of str, optional
        Names for all the columns of a text or Excel file.
    sheet : str, optional
        The sheet to read, if an Excel workbook has several.
    member : str, optional
        The file to read, if a zip holds several.
    text : str or list of str, optional
        Columns to keep exactly as they are written. Use it for codes such as ``32.10``, or for text
        in which each position has a meaning. DHS calendars and identifiers keep their spaces even
        without it.

    Returns
    -------
    pandas.DataFrame
        The table, with one row for each record of the file.

    Examples
    --------
    This file has semicolons and decimal commas, as Excel writes them in Indonesia.

    >>> import pathlib, tempfile
    >>> import ctglm
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "synthetic.csv"
    >>> with path.open("w") as file:
    ...     for line in ["district;tfr", "1101;2,4", "1102;2,75"]:
    ...         print(line, file=file)
    >>> ctglm.read_table(path)["tfr"].tolist()
    [2.4, 2.75]
    """
    wanted = None if columns is None else list(dict.fromkeys(as_list(columns)))
    if wanted == []:
        raise ValueError("columns is empty. Name some, or leave it out to read them all.")

    def pick(available: list[str]) -> list[str]:
        return available if wanted is None else [find_column(available, name) for name in wanted]

    options = Reading(encoding, delimiter, decimal, header, names, sheet, member, text)
    frame, value_labels = read_file(path, pick, options)
    frame = labelled(frame, value_labels) if labels else frame
    return frame if wanted is None else frame.set_axis(wanted, axis="columns")


def read_file(
    path: str | PathLike[str], pick: Pick, options: Reading
) -> tuple[pd.DataFrame, ValueLabels]:
    """Return the columns that ``pick`` chooses from a file's names, and their value labels."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check its name and folder.")
    if options.decimal is not None:
        choose("decimal mark", options.decimal, ".,")
    with unpacked(path, options.member) as inner:
        return _read_unpacked(inner, pick, options, path)


def _read_unpacked(
    path: Path, pick: Pick, options: Reading, source: Path
) -> tuple[pd.DataFrame, ValueLabels]:
    suffix = path.suffix.lower()
    if suffix in _UNREADABLE:
        raise ValueError(f"{suffix} files cannot be read. {_UNREADABLE[suffix]}")
    if suffix in LABELLED:
        return _read_labelled(path, pick, options)
    readers: dict[str, Callable[[Path, Pick, Reading], pd.DataFrame]] = {".dbf": _read_dbf}
    readers |= dict.fromkeys((".parquet", ".pq"), _read_parquet)
    readers |= dict.fromkeys((".xlsx", ".xlsm"), partial(_read_excel, source=source))
    try:
        return readers.get(suffix, _read_text)(path, pick, options), {}
    except UnicodeError as error:
        raise ValueError(
            f"{path.name} is not in that encoding ({error}). Pass {option('encoding')}."
        ) from None


@contextmanager
def _failing_as(message: str, *errors: type[Exception]) -> Iterator[None]:
    """Put a message that names the file in the place of a library's own errors."""
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except errors as error:
        raise ValueError(message) from error


def _readstat(path: Path, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    suffix = path.suffix.lower()
    read = getattr(pyreadstat, "read_sav" if suffix == ".zsav" else f"read_{suffix[1:]}")
    # A portable file carries its own table of characters.
    coded = {} if suffix == ".por" else {"encoding": encoding}
    try:
        return read(str(path), **coded, **options)
    except Exception as error:  # pyreadstat's own errors differ between its releases
        if (
            coded
            and encoding is None
            and ("encod" in str(error) or isinstance(error, UnicodeError))
        ):
            result = _readstat(path, "cp1252", **options)
            warn(Message("file.cp1252", name=path.name, option=option("encoding")))
            return result
        raise ValueError(
            f"Cannot read {path.name}: {error}. The file may be incomplete. Copy or download it "
            "again."
        ) from error


def _read_labelled(path: Path, pick: Pick, options: Reading) -> tuple[pd.DataFrame, ValueLabels]:
    encoding = options.encoding
    chosen = pick(list(_readstat(path, encoding, metadataonly=True)[1].column_names))
    # pyreadstat knows only some of the formats of dates, and leaves the others as numbers.
    frame, meta = _readstat(path, encoding, usecols=chosen, disable_datetime_conversion=True)
    data, labels = {}, dict(meta.variable_value_labels)
    for name in chosen:
        values = frame.pop(name)
        if meta.readstat_variable_types[name] == "string":
            values = typed_text(values, options.asks_for(name)).mask(lambda text: text == "")
            if name in labels:
                # A labelled code is looked up as the column now spells it.
                spelled = {tidy(code): code for code in values.dropna().unique()}
                labels[name] = {spelled.get(tidy(k), k): v for k, v in labels[name].items()}
        else:
            values = pd.to_numeric(values) if values.dtype == object else values
            if is_dated(display := meta.original_variable_types.get(name)):
                values = as_dates(values, display, labels.pop(name, {}))
        data[name] = values
    result = pd.DataFrame(data)
    if meta.file_label == "Synthetic data":
        result.attrs["notes"] = [Message(SYNTHETIC)]
    return result, labels


def _read_text(path: Path, pick: Pick, options: Reading) -> pd.DataFrame:
    encoding = options.encoding or detect_encoding(path)
    try:
        delimiter = options.delimiter or detect_delimiter(path, encoding)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    rows = partial(text_rows, path, encoding, delimiter)
    return read_grid(rows, pick, delimiter=delimiter, **options.grid)


def _read_excel(path: Path, pick: Pick, options: Reading, source: Path) -> pd.DataFrame:
    openpyxl = optional("openpyxl", "excel", "Reading Excel files")
    message = (
        f"{path.name} is not a workbook, is damaged, or has a password. Open it in Excel, and save "
        "it again as .xlsx or CSV, with no password."
    )
    with _failing_as(message, *DAMAGE, UnicodeError):
        check_workbook(path, source)
    # Broken XML is a SyntaxError, and a part that is absent a KeyError.
    damaged = partial(
        _failing_as, message, *DAMAGE, SyntaxError, LookupError, ValueError, TypeError
    )
    with damaged():
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    if not book.worksheets:
        book.close()
        raise ValueError(message)
    with closing(book):

        def rows(name: str) -> Iterator[Row]:
            # Some programs record the wrong size, which would cut the table short.
            book[name].reset_dimensions()
            with damaged():
                yield from enumerate(book[name].iter_rows(values_only=True), start=1)

        def holds_table(name: str) -> bool:
            wide = (cells for _, cells in rows(name) if sum(c is not None for c in cells) > 1)
            return book[name].sheet_state == "visible" and len(list(islice(wide, 2))) == 2

        sheets = [sheet.title for sheet in book.worksheets]
        if options.sheet is None:
            if sheets[0] == "results":
                # In a workbook of ours, these only show the first sheet again, for a reader.
                sheets = [name for name in sheets if not re.fullmatch(r"Tab(le|el)( \w+)?", name)]
            sheets = [name for name in sheets if holds_table(name)] or sheets[:1]
            if len(sheets) > 1:
                raise ValueError(
                    f"{path.name} has several tables: {listing(sheets)}. Choose with "
                    f"{option('sheet')}."
                )
        sheet = choose("sheet", options.sheet or sheets[0], sheets)
        return read_grid(partial(rows, sheet), pick, **options.grid)


def _read_dbf(path: Path, pick: Pick, options: Reading) -> pd.DataFrame:
    dbfread = optional("dbfread", "dbf", "Reading dBase files")
    try:
        table = dbfread.DBF(str(path), encoding=options.encoding, recfactory=None)
    except (struct.error, ValueError) as error:
        raise ValueError(
            f"Cannot read {path.name} as a dBase file: {error}. Copy it again, or save it as CSV."
        ) from None
    if table.encoding == "ascii" and options.encoding is None:
        with path.open("rb") as file:
            file.seek(table.header.headerlen)
            sample = file.read(1 << 20)
        table.encoding = guess_code_page(sample, path.name)

    def rows() -> Iterator[Row]:
        yield 1, table.field_names
        yield from enumerate(([value for _, value in record] for record in table), start=2)

    return read_grid(rows, pick, **replace(options, header=1).grid)


def _read_parquet(path: Path, pick: Pick, options: Reading) -> pd.DataFrame:
    parquet = optional("pyarrow.parquet", "parquet", "Reading Parquet files")
    message = f"{path.name} is not Parquet, or is damaged or cut short. Copy or export it again."
    arrow = optional("pyarrow", "parquet", "Reading Parquet files")
    damaged = partial(_failing_as, message, OSError, ValueError, arrow.ArrowException)
    with damaged():
        schema = parquet.read_schema(path)
        # pandas stores an index of consecutive numbers, such as years, in the metadata alone.
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = {
        x["name"]: range(x["start"], x["stop"], x["step"])
        for x in indexes
        if isinstance(x, dict) and x["name"]
    }
    chosen = pick([*ranges, *(name for name in schema.names if not name.startswith("__index"))])
    with damaged():
        table = parquet.read_table(path, columns=[name for name in chosen if name not in ranges])
        frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    for field in table.schema:
        if str(field.type).startswith("decimal"):
            frame[field.name] = from_decimals(frame[field.name])
        elif re.match(r"(dictionary<values=)?(large_)?string", str(field.type)):
            frame[field.name] = typed_text(frame[field.name], options.asks_for(field.name))
    return frame.assign(**ranges)[chosen] if ranges else frame

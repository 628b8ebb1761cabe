"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import charset_normalizer

from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.readers.grid import Row

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp1258", "cp874", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"]
# Letters of western languages between plain ones, and punctuation on its own.
_WESTERN = re.compile(
    "[\u00a0-\u00a3\u00a7-\u00ab\u00ad-\u00b3\u00b5\u00b7\u00ba-\u00bf\u2013-\u2026\u20ac]|(?<![^\0-\x7f])[\u00c0-\u00ff]{1,2}(?![\u00c0-\u00ff])"
)
_DELIMITERS = ("\t", ";", "|", ",")
_BLOCK, _HEAD = 1 << 20, 60
_QUOTED = re.compile(r'"[^"]*"')
_ONE_BLANK = re.compile(r" (?!\w{40})\S")


def detect_encoding(path: Path) -> str:
    """Return the encoding that a file declares or proves, or else the likeliest code page."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding
        if b"\0" in head:
            best = charset_normalizer.from_bytes(
                head, cp_isolation=["utf_16_le", "utf_16_be"]
            ).best()
            if best is None or head.count(0) < len(head) / 4:
                raise ValueError(f"{path.name} is not a text file. Check its name and type.")
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder, block = codecs.getincrementaldecoder("utf-8")(), head
        try:
            while block:
                decoder.decode(block)
                block = file.read(_BLOCK)
        except UnicodeDecodeError:
            return guess_code_page(block, path.name)
    return "utf-8"


def guess_code_page(sample: bytes, name: str) -> str:
    """Return the likeliest code page, with a warning if letters depend on the choice."""
    lines = b"\n".join(islice((line for line in sample.splitlines() if not line.isascii()), 500))
    western = lines.decode("cp1252", errors="replace")
    # A few accents give a detector too little to go on, and this is the page of our users' Windows.
    if _WESTERN.sub("", western).isascii():
        encoding = "cp1252"
    elif best := charset_normalizer.from_bytes(lines, cp_isolation=_CODE_PAGES).best():
        encoding = best.encoding
    else:
        raise ValueError(
            f"Cannot tell the encoding of {name}. Pass {option('encoding')}, or save it as UTF-8."
        )
    words = re.findall(r"\w+", lines.decode(encoding, errors="replace"))
    if example := next((word for word in words if not word.isascii()), None):
        warn(
            Message(
                "file.guessed_encoding",
                name=name,
                encoding=encoding,
                example=example,
                option=option("encoding"),
            )
        )
    return encoding


def detect_delimiter(path: Path, encoding: str) -> str:
    """Return the delimiter that cuts the most lines into equally many cells."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice((line for line in file if line.strip()), _HEAD))
    if lines and (declared := re.match(r'\W*sep=(.)"?\s*$', lines[0])):
        return declared[1]

    def agreement(delimiter: str) -> tuple[int, bool]:
        try:
            widths = [
                len(cells)
                for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            ]
        except csv.Error:
            return 0, False
        lines_by_width = Counter(width for width in widths if width > 1)
        return max(lines_by_width.values(), default=0), len(lines_by_width) <= 1

    best = max(_DELIMITERS, key=agreement)
    if 2 * agreement(best)[0] > len(lines) or path.suffix.lower() == ".csv" and agreement(best)[0]:
        return best
    spaced = Counter(len(line.split()) for line in lines).most_common(1)
    return " " if spaced and spaced[0][0] > 1 and path.suffix.lower() != ".csv" else best


def _has_blank_after(lines: list[str], delimiter: str) -> bool:
    """Tell a file with a blank after every delimiter from one whose values begin with blanks."""
    rows = [_QUOTED.sub("x", line).rstrip("\r\n").split(delimiter)[1:] for line in lines]
    width = Counter(len(row) for row in rows if row).most_common(1)
    rows = [row for row in rows if width and len(row) == width[0][0]]
    # Titles and the header may be typed otherwise than the data.
    data = rows[len(rows) // 2 :]
    if not data or not all(cell[0] == " " for row in data for cell in row if cell):
        return False
    # Calendars begin with blanks too, so the header or a whole column must have exactly one.
    header = next((row for row in rows if all(row)), [""])
    return any(all(map(_ONE_BLANK.match, x)) for x in (header, *zip(*data, strict=True)))


class _Lines:
    """A file's lines without the blanks that belong to a delimiter or come before a quote.

    The csv module can only skip all leading blanks, which would move a calendar's months.
    """

    def __init__(self, file: TextIO, delimiter: str) -> None:
        self._file, self._delimiter, mark = file, delimiter, re.escape(delimiter)
        head = list(islice((line for line in file if line.strip()), _HEAD))
        file.seek(0)
        self._gap = _has_blank_after(head, delimiter)
        self._opening = re.compile(rf'{mark} +"')
        self._cell = re.compile(rf'{mark}(?: *("(?:[^"]+|"")*+"?)|{" ?" * self._gap})([^{mark}]*)')
        # False while the reader is in a quoted cell that runs over several lines.
        self.at_start = True

    def __iter__(self) -> Iterator[str]:
        delimiter = self._delimiter
        for line in self._file:
            # The first cell has no delimiter before it, and so no blank of the delimiter's.
            before = delimiter + (" " * self._gap if self.at_start else '"')
            self.at_start = False
            if " " not in line:
                yield line
            elif '"' not in (whole := before + line):
                yield line.replace(delimiter + " ", delimiter) if self._gap else line
            elif self._gap or self._opening.search(whole):
                cells = [quoted + rest for quoted, rest in self._cell.findall(whole)]
                yield delimiter.join(cells)[before.endswith('"') :]
            else:
                yield line


def text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    """Yield each row's line number and cells."""
    with path.open(encoding=encoding, newline="") as file:
        lines, spaced = _Lines(file, delimiter), delimiter == " "
        source = (line.strip() + "\n" for line in file) if spaced else lines
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=spaced)
        line = 0
        try:
            for cells in reader:
                lines.at_start = True
                spans, line = reader.line_num - line, reader.line_num
                if spans > 1 and any("\n" in c and c.count(delimiter) >= spans for c in cells):
                    raise csv.Error("a quotation mark seems to be left open")
                if line > 1 or not re.match(r"\W*sep=", "".join(cells)):
                    yield line, cells
        except csv.Error as error:
            raise ValueError(f"Cannot read {path.name} near line {line}: {error}.") from None

"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import charset_normalizer

from ctglm.core.checks import warn
from ctglm.core.spelling import option
from ctglm.readers.grid import Row

_MARKS = {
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
_BLOCK = 1 << 20


def detect_encoding(path: Path) -> str:
    """Return the encoding that a file declares or proves, or else the likeliest code page."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        for mark, encoding in _MARKS.items():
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
            f"{name} does not declare its encoding, and was read as {encoding}. If {example!r} "
            f"looks wrong, pass {option('encoding')}."
        )
    return encoding


def detect_delimiter(path: Path, encoding: str) -> str:
    """Return the delimiter that cuts the most lines into equally many cells."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice((line for line in file if line.strip()), 60))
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


def text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    """Yield each row's line number and cells."""
    with path.open(encoding=encoding, newline="") as file:
        lines = (line.strip() + "\n" for line in file) if delimiter == " " else file
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 0
        try:
            for cells in reader:
                spans, line = reader.line_num - line, reader.line_num
                if spans > 1 and any("\n" in c and c.count(delimiter) >= spans for c in cells):
                    raise csv.Error("a quotation mark seems to be left open")
                if line > 1 or not re.match(r"\W*sep=", "".join(cells)):
                    yield line, cells
        except csv.Error as error:
            raise ValueError(f"Cannot read {path.name} near line {line}: {error}.") from None

import errno
import gzip
import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

from ctglm import read_table
from ctglm.core.limits import GROWTH
from tests.readers.files import written

TABLE = pd.DataFrame({"a": np.arange(300), "b": np.arange(300) ** 2})
TEXT = TABLE.to_csv(index=False).encode()


def zipped(data, name="t.csv", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return out.getvalue()


def with_field(data, offset, value):
    """Set the flags (0) or the method (2), in both of a zip's headers."""
    data = bytearray(data)
    for at in (6, data.rindex(b"PK\x01\x02") + 8):
        struct.pack_into("<H", data, at + offset, value)
    return data


def spoiled(data):
    return data[:60] + b"\xff" * 40 + data[100:]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("x.zip", spoiled(zipped(TEXT)), "x.zip is damaged.*Download"),
        ("x.zip", spoiled(zipped(TEXT, method=zipfile.ZIP_BZIP2)), "x.zip is damaged"),
        ("x.zip", spoiled(zipped(TEXT, method=zipfile.ZIP_LZMA)), "x.zip is damaged"),
        ("x.zip", zipped(spoiled(zipped(TEXT)), "inner.zip"), "inner.zip is damaged"),
        ("x.zip", with_field(zipped(TEXT), 0, 1), "x.zip is protected by a password. Unpack"),
        ("x.zip", with_field(zipped(TEXT), 2, 9), "x.zip is packed with Deflate64.*Extract All"),
        ("x.zip", with_field(zipped(TEXT), 2, 98), "x.zip is packed with a rare method"),
        ("x.csv.gz", spoiled(gzip.compress(TEXT)), "x.csv.gz is damaged"),
        ("x.csv.gz", gzip.compress(TEXT)[:-30], "x.csv.gz is damaged"),
        ("x.xlsx", zipped(TEXT), "x.xlsx is not a workbook"),
        ("x.xlsx", b"\xd0\xcf\x11\xe0" + bytes(600), "x.xlsx .* has a password"),
        ("x.parquet", TEXT, "x.parquet is not Parquet"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_file_that_cannot_be_opened_says_what_to_do(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / name)


def with_sheet(tmp_path, change):
    with (
        zipfile.ZipFile(written(TABLE, tmp_path, "xlsx")) as book,
        zipfile.ZipFile(path := tmp_path / "x.xlsx", "w", zipfile.ZIP_DEFLATED) as out,
    ):
        for name in book.namelist():
            out.writestr(name, change(book.read(name)) if "sheet1" in name else book.read(name))
    return path


def test_a_workbook_that_is_broken_inside(tmp_path):
    with pytest.raises(ValueError, match="x.xlsx .*is damaged"):
        read_table(with_sheet(tmp_path, lambda xml: xml[:-5000]))


@pytest.mark.parametrize("name", ["x.zip", "nested.zip", "x.csv.gz", "x.xlsx"])
def test_growth_out_of_all_proportion_is_refused(tmp_path, name):
    if name == "x.xlsx":
        with_sheet(tmp_path, lambda xml: xml + b" " * 60_000_000)
    else:
        rows = b"0,0\n" * 15_000_000
        data = gzip.compress(rows, 6) if name == "x.csv.gz" else zipped(rows)
        (tmp_path / name).write_bytes(zipped(data, "x.zip") if "nested" in name else data)
    with pytest.raises(ValueError, match=f"{name} grows at least .* the limit is {GROWTH.most}"):
        read_table(tmp_path / name)


def test_a_large_sparse_survey_file_is_read(tmp_path):
    values = np.zeros((8000, 1000))
    values[:, :25] = np.random.default_rng(0).integers(0, 9, (8000, 25))
    frame = pd.DataFrame(values).add_prefix("v")
    data = written(frame, tmp_path, "dta").read_bytes()
    (path := tmp_path / "x.zip").write_bytes(zipped(data, "x.dta"))
    assert len(data) > 60_000_000 and len(data) / path.stat().st_size > 100
    assert list(read_table(path, ["v3"])["v3"]) == list(frame["v3"])


def test_archives_inside_archives(tmp_path):
    (path := tmp_path / "x.zip").write_bytes(data := zipped(zipped(TEXT), "x.zip"))
    assert read_table(path).equals(TABLE.astype(np.int64))
    for _ in range(3):
        data = zipped(data, "x.zip")
    path.write_bytes(data)
    with pytest.raises(ValueError, match="x.zip has 5 archives inside one another"):
        read_table(path)


def test_a_full_disk_is_not_blamed_on_the_archive(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "x.zip").write_bytes(zipped(TEXT))
    monkeypatch.setattr(zipfile.ZipFile, "extract", full)
    with pytest.raises(OSError, match="no room to unpack x.zip"):
        read_table(tmp_path / "x.zip")

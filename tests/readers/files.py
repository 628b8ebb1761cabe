"""One frame, written in every format that can be read."""

import csv
import struct

import pyreadstat

FORMATS = ["csv", "quoted.csv", "spaced.csv", "tsv", "dta", "sav", "xlsx", "dbf", "parquet"]


def _dbf(frame, path):
    cells = frame.astype(str)
    widths = [max(map(len, cells[name])) for name in frame]
    data = struct.pack(
        "<4BIHH20x", 3, 120, 1, 1, len(frame), 33 + 32 * len(widths), 1 + sum(widths)
    )
    for name, width in zip(frame, widths, strict=True):
        kind = b"N" if frame[name].dtype.kind in "if" else b"C"
        data += struct.pack("<11sc4xB15x", name.encode(), kind, width)
    rows = (" " + "".join(map(str.ljust, row, widths)) for row in cells.values.tolist())
    path.write_bytes(data + b"\r" + "".join(rows).encode() + b"\x1a")


def written(frame, folder, ending):
    path = folder / f"table.{ending}"
    if ending == "spaced.csv":
        rows = [list(frame), *frame.astype(str).values.tolist()]
        path.write_text("".join(", ".join(row) + "\n" for row in rows))
    elif ending.endswith("sv"):
        quoting = csv.QUOTE_NONNUMERIC if "quoted" in ending else csv.QUOTE_MINIMAL
        frame.to_csv(path, index=False, quoting=quoting, sep="\t" if ending == "tsv" else ",")
    elif ending == "dta":
        frame.to_stata(path, write_index=False)
    elif ending == "sav":
        pyreadstat.write_sav(
            frame.astype({k: object for k in frame if frame[k].dtype.kind == "O"}), str(path)
        )
    elif ending == "xlsx":
        frame.to_excel(path, index=False)
    elif ending == "dbf":
        _dbf(frame, path)
    else:
        frame.to_parquet(path)
    return path

"""The notes that travel with a table.

A frame has them as a list in ``attrs["notes"]``. A Dataset has lines of plain text there, which
NetCDF can store, and their records in its ``encoding``, which no file takes. Use these functions
for both.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import xarray as xr

from ctglm.core.checks import listing
from ctglm.core.messages import Message, find_messages
from ctglm.core.types import Table
from ctglm.core.window import window_notes

T = TypeVar("T")
_RECORDS = "ctglm_messages"


def notes_of(table: Table, window: str | None = None) -> list[str]:
    """Return a table's notes. If a merge has erased those of its ``window``, they are put back."""
    notes = table.attrs.get("notes", [])
    if isinstance(table, xr.Dataset):
        lines = notes.splitlines() if isinstance(notes, str) else notes
        return [_record(table, line) for line in lines]
    notes = notes.splitlines() if isinstance(notes, str) else list(notes)
    if any(find_messages(notes, "window.exposure")):
        return notes
    return [note for note in window_notes(table, window) if note not in notes] + notes


def attribute_of(table: Table, name: str) -> str:
    """Return an attribute that is text, with its record if it has one; else an empty string."""
    text = table.attrs.get(name, "")
    return _record(table, text) if isinstance(table, xr.Dataset) else text


def _record(table: xr.Dataset, text: str) -> str:
    record: str = table.encoding.get(_RECORDS, {}).get(text, text)
    return record


def annotated(table: xr.Dataset, notes: Iterable[str] | None = None, **attrs: object) -> xr.Dataset:
    """Return a Dataset with these notes in place of its own, and with further attributes."""
    return annotate(table.copy(), notes, attrs)


def annotate(
    table: xr.Dataset, notes: Iterable[str] | None, attrs: Mapping[str, object]
) -> xr.Dataset:
    """Do the same in place, to a Dataset that is not the caller's."""
    lines = None if notes is None else list(notes)
    records = {str(x): x for x in (*(lines or ()), *attrs.values()) if isinstance(x, Message)}
    table.attrs.update({name: str(x) if isinstance(x, Message) else x for name, x in attrs.items()})
    if lines is not None:
        table.attrs["notes"] = "\n".join(lines)
    table.encoding = {**table.encoding, _RECORDS: table.encoding.get(_RECORDS, {}) | records}
    return table


def merged_notes(notes: Mapping[T, Iterable[str]]) -> list[str]:
    """Return each note once, after the names that it belongs to unless that is all of them."""
    owners: dict[str, list[T]] = {}
    for name, lines in notes.items():
        for note in dict.fromkeys(lines):
            owners.setdefault(note, []).append(name)
    return [
        note
        if len(names) == len(notes)
        else Message("lists.about", subject=listing(names, len(names)), note=note)
        for note, names in owners.items()
    ]

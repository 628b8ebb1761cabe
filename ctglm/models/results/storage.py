"""Saved fits: a version number, a tree of plain values, and its checksum.

The file is still a pickle, which ``pickle.load`` and statsmodels' ``load`` turn into results. But
all that it names of ours is the public ``ctglm.CoaleTrussellResults.load``.
"""

import hashlib
import importlib
import io
import operator
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import BinaryIO, TypeAlias, TypeGuard

from ctglm.core.records import decode, encode, stored
from ctglm.core.types import Options
from ctglm.core.writing import write_file
from ctglm.models.engine.observations import ModelMetadata, Observations
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.results import format_1
from ctglm.models.results.saved_text import with_records
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter

FORMAT = 3
File: TypeAlias = str | PathLike[str] | BinaryIO
_PROTOCOL = 4
_FIRST = b"ctglm fit"
_RESTORE = "Copy it again from where it came, or fit again."


@stored("Contents", metadata="outline", fit_result="outcome")
@dataclass(frozen=True)
class Contents:
    """All that results are made from; ``data`` has the observations and the model's own values."""

    model: type[StatsmodelsAdapter]
    spec: Spec
    metadata: ModelMetadata
    data: tuple[Observations, object] | None
    fit_result: FitResult
    kept: Options
    notes: list[str]


class _Call:
    """Something that is unpickled as the result of a call."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self.call


def write(contents: Contents, file: File) -> None:
    """Write a fit."""
    tree = pickle.dumps(encode(contents), _PROTOCOL)
    body = _FIRST + pickle.dumps((FORMAT, (hashlib.sha256(tree).digest(), tree)), _PROTOCOL)
    results = _Call(getattr, _Call(importlib.import_module, "ctglm"), "CoaleTrussellResults")
    whole = _Call(operator.call, _Call(getattr, results, "load"), _Call(io.BytesIO, body))
    data = pickle.dumps(whole, _PROTOCOL)
    if isinstance(file, str | PathLike):
        write_file(file, data)
    else:
        file.write(data)


class _Opener(format_1.Unpickler):
    """Takes the body out of a file of format 2 or later, and stands in for format 1's classes."""

    def find_class(self, module: str, name: str) -> object:
        """Return what a name in the file stands for."""
        if module in ("operator", "_operator") and name == "call":
            return lambda load, body: body
        return super().find_class(module, name)


def read(file: File) -> Contents:
    """Read a fit of any format."""
    if isinstance(file, str | PathLike):
        with Path(file).open("rb") as opened:
            return read(opened)
    try:
        opened_file = file if _is_body(file) else _Opener(file).load()
        body = opened_file.getvalue()[len(_FIRST) :] if _is_body(opened_file) else None
        version, tree = (1, opened_file) if body is None else pickle.loads(body)
    except OSError:
        raise
    except Exception as error:
        # Unpickling a damaged file can raise anything.
        raise ValueError(f"The file is not a whole saved fit: {error}. {_RESTORE}") from None
    if isinstance(version, int) and version > FORMAT:
        raise ValueError(
            f"The fit was saved by a later ctglm, in format {version}. Upgrade ctglm to open it."
        )
    if body is None:
        tree = format_1.migrate(opened_file)
    elif not (version == 2 and isinstance(tree, dict)):
        tree = pickle.loads(_verified(tree))
    contents: Contents = decode(tree)
    if description := contents.kept.get("description"):
        contents.kept["description"] = with_records(description)
    return contents


def _verified(saved: object) -> bytes:
    match saved:
        case (bytes(checksum), bytes(tree)) if hashlib.sha256(tree).digest() == checksum:
            return tree
    raise ValueError(f"The saved fit is damaged: it is not as it was written. {_RESTORE}")


def _is_body(file: object) -> TypeGuard[io.BytesIO]:
    return isinstance(file, io.BytesIO) and file.getbuffer()[: len(_FIRST)] == _FIRST

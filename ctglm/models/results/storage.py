"""Saved fits: a version number, and a tree of plain values.

The file is still a pickle, which ``pickle.load`` and statsmodels' ``load`` turn into results. But
all that it names of ours is the public ``ctglm.CoaleTrussellResults.load``.
"""

import importlib
import io
import operator
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import BinaryIO, TypeAlias

from ctglm.core.records import decode, encode, stored
from ctglm.core.types import Options
from ctglm.models.engine.observations import Observations, Outline
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.outcome import Outcome
from ctglm.models.results import format_1
from ctglm.models.results.face import LikelihoodFace

FORMAT = 2
File: TypeAlias = str | PathLike[str] | BinaryIO
_PROTOCOL = 4
_FIRST = b"ctglm fit"


@stored("Contents")
@dataclass(frozen=True)
class Contents:
    """All that results are made from; ``data`` has the observations and the model's own values."""

    model: type[LikelihoodFace]
    spec: Spec
    outline: Outline
    data: tuple[Observations, object] | None
    outcome: Outcome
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
    body = _FIRST + pickle.dumps((FORMAT, encode(contents)), _PROTOCOL)
    results = _Call(getattr, _Call(importlib.import_module, "ctglm"), "CoaleTrussellResults")
    whole = _Call(operator.call, _Call(getattr, results, "load"), _Call(io.BytesIO, body))
    data = pickle.dumps(whole, _PROTOCOL)
    if isinstance(file, str | PathLike):
        Path(file).write_bytes(data)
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
        found = file if _is_body(file) else _Opener(file).load()
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"The file is not a whole saved fit: {error}.") from None
    if isinstance(found, io.BytesIO) and _is_body(found):
        version, tree = pickle.loads(found.getvalue()[len(_FIRST) :])
        if version > FORMAT:
            raise ValueError(f"The fit was saved by a later ctglm, in format {version}. Upgrade.")
    else:
        tree = format_1.migrate(found)
    contents: Contents = decode(tree)
    return contents


def _is_body(file: object) -> bool:
    return isinstance(file, io.BytesIO) and file.getbuffer()[: len(_FIRST)] == _FIRST

"""Notes and warnings as records, whose words come from the catalogue in ``ctglm/messages``.

Code tells messages apart by ``code`` and never by their words. A template is a format string, with
three additions: ``{n:row/rows}`` writes a count with its noun, ``{names:, }`` joins a tuple, and
``{text:numbers}`` marks numbers that are text already. Each language has a folder of templates.
"""

import re
import string
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import resources
from inspect import currentframe
from types import FrameType
from typing import Any, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

# The languages, and the decimal mark of each.
LANGUAGES = {"en": ".", "id": ","}
_MARK = re.compile(r"(?<=\d)[.,](?=\d)")
_HELD: ContextVar[list["Message"] | None] = ContextVar("held", default=None)


class DataWarning(UserWarning):
    """A warning that something in the data changes what a result means.

    The result is still returned. Read the warning before you publish the result.

    Examples
    --------
    Here the data come from a survey, but its design is not passed to `rates`.

    >>> import warnings
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     table = ctglm.rates(ctglm.lexis(survey))
    >>> caught[0].category is ctglm.DataWarning
    True
    """


class BoundaryWarning(UserWarning):
    """A warning that an estimate lies at the limit of its possible values.

    For example, a variance may be estimated as 0. The usual standard error and confidence interval
    do not apply to such an estimate.

    Examples
    --------
    These births vary no more than Poisson counts do, so the overdispersion is estimated as 0.

    >>> import warnings
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     fit = ctglm.CoaleTrussellNB.from_formula("births ~ 1", table).fit()
    >>> caught[0].category is ctglm.BoundaryWarning
    True
    """


# The sections of the catalogue whose warnings are not a DataWarning.
_CATEGORIES = {"boundary": BoundaryWarning, "convergence": ConvergenceWarning}


@cache
def catalogue(language: str = "en") -> dict[str, str]:
    """Return the template of each code."""
    folder = resources.files("ctglm") / "messages" / language
    files = sorted((x for x in folder.iterdir() if x.name.endswith(".toml")), key=str)
    return {
        f"{name}.{key}": template
        for file in files
        for name, section in tomllib.loads(file.read_text(encoding="utf-8")).items()
        for key, template in section.items()
    }


class Message(str):
    """A code and its values. It is also its English text, since programs read notes as strings.

    A value may be another message. It holds nothing that the text does not show, because notes
    stay in a fit whose data have been removed.
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, /, **values: object) -> "Message":
        """Look the code up in the catalogue."""
        plain = {name: _plain(value) for name, value in values.items()}
        return restored(code, plain, _FORMATTER.vformat(catalogue()[code], (), plain))

    @property
    def category(self) -> type[Warning]:
        """The class of the warning, which a message passes on to one that quotes it."""
        quoted = (x.category for x in self.values.values() if isinstance(x, Message))
        default = next(
            (category for category in quoted if category is not DataWarning), DataWarning
        )
        return _CATEGORIES.get(self.code.partition(".")[0], default)

    def __deepcopy__(self, memo: object) -> Self:
        # pandas copies a frame's attrs at nearly every step.
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return restored, (self.code, self.values, str(self))


def restored(code: str, values: dict[str, Any], text: str) -> Message:
    """Return a message with the words that it had, whatever the catalogue says now."""
    message = str.__new__(Message, text)
    message.code, message.values = code, values
    return message


def _plain(value: object) -> object:
    """Return a value in a type that can be saved."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value if isinstance(value, Message) or type(value) in (bool, int, float) else str(value)


def swap_marks(text: str) -> str:
    """Return text in which the points and commas within numbers have changed places."""
    return _MARK.sub(lambda mark: "," if mark[0] == "." else ".", text)


class _Formatter(string.Formatter):
    def __init__(self, decimal: str = ".") -> None:
        self._marked = swap_marks if decimal == "," else str

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, tuple):
            return format_spec.join(self.format_field(x, "") for x in value)
        if format_spec == "numbers":
            # Beside decimal commas, a list is parted by semicolons.
            return self._marked(value if self._marked is str else value.replace(", ", "; "))
        if "/" in format_spec:
            singular, plural = format_spec.split("/")
            return f"{self._marked(f'{value:,.0f}')} {singular if value == 1 else plural}"
        text = format(value, format_spec)
        return text if isinstance(value, str) else self._marked(text)


_FORMATTER = _Formatter()


def numeric(text: str) -> Message:
    """Return numbers that were written with a decimal point, so that their marks can be changed."""
    return Message("lists.numbers", text=text)


def translated(value: Any, language: str, decimal: str) -> Any:
    """Return a message in a language, with a decimal mark. Users' own text stays as it is."""
    if isinstance(value, tuple):
        return tuple(translated(part, language, decimal) for part in value)
    if not isinstance(value, Message) or (language, decimal) == ("en", "."):
        return value
    template = catalogue(language).get(value.code)
    if template is None or (language == "en" and not value.values):
        # Its own words, which may be an older release's, or a file's spelling of a label.
        return swap_marks(value) if decimal == "," else str(value)
    template = template if decimal == LANGUAGES[language] else swap_marks(template)
    values = {name: translated(part, language, decimal) for name, part in value.values.items()}
    try:
        return _Formatter(decimal).vformat(template, (), values)
    except (KeyError, ValueError):
        # A saved fit's message may have other values than today's template.
        return str(value)


def code_of(note: object) -> str:
    """Return a note's code; plain text, such as a user's own note, has none."""
    return note.code if isinstance(note, Message) else ""


def find_messages(notes: Iterable[object], code: str) -> Iterator[Message]:
    """Yield the messages with a code, among some notes or quoted in them."""
    for note in notes:
        if isinstance(note, Message):
            yield from [note] if note.code == code else find_messages(note.values.values(), code)


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and its depth below the asking frame."""
    frame, depth = currentframe(), 0
    assert frame is not None
    ours = ("ctglm", "functools")
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in ours:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(*messages: Message) -> None:
    """Warn of each message, at the user's own line of code."""
    for message in messages:
        if (waiting := _HELD.get()) is not None:
            waiting.append(message)
        else:
            warnings.warn(message, message.category, stacklevel=caller()[1])


def warn_and_note(notes: list[str], *messages: Message) -> None:
    """Warn, and keep the messages among the notes that travel with a result."""
    notes.extend(messages)
    warn(*messages)


@contextmanager
def held_warnings() -> Iterator[list[Message]]:
    """Collect our warnings in place of raising them, so that the caller can choose by code."""
    messages: list[Message] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)

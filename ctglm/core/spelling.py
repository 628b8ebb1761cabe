"""How messages name an argument: as in Python, or as a flag while a command is running."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS: ContextVar[Collection[str]] = ContextVar("flags", default=())


@contextmanager
def as_flags(names: Collection[str]) -> Iterator[None]:
    """Spell these arguments as a command's flags."""
    token = _FLAGS.set(names)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def option(name: str, value: object = None) -> str:
    """Return ``ages=(15, 50)``, or ``--ages 15 50``; with no value, ``ages=`` or ``--ages``."""
    values = value if isinstance(value, tuple) else () if value is None else (value,)
    words = [
        f"{x:g}" if isinstance(x, float) else repr(x) if isinstance(x, str) else str(x)
        for x in values
    ]
    if name in _FLAGS.get():
        given = [word.strip("'") if word[1:-1].isalnum() else word for word in words]
        return " ".join([f"--{name.replace('_', '-')}", *([] if value is True else given)])
    return (
        f"{name}=({', '.join(words)})" if isinstance(value, tuple) else f"{name}={''.join(words)}"
    )


def either(in_python: str, flag: str, in_command: str) -> str:
    """Return the words that suit the user, where a command does a thing in its own way."""
    return in_command if flag in _FLAGS.get() else in_python

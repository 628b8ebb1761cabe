"""Finding the message behind a note that is only English text.

A note loses its record in a file, in a fit that an earlier release saved, and in some of xarray's
operations. It can still be translated if its words match a template of today's catalogue.
"""

import re
import string
from functools import cache, lru_cache
from typing import NamedTuple

from ctglm.core.messages import Message, catalogue, restored

# Fewer letters than this could match a user's own note by chance.
_TELLING = 8
# No note of ours has more characters or clauses, and each clause makes the search longer.
_LONGEST, _MOST_CLAUSES = 2_000, 12
_CLAUSE_END = re.compile(r"[.:](?!\d)")
_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
# These sections hold names and levels, which are also the words of users' own data.
_NOT_NOTES = ("labels_", "variables.", "columns.", "endings.", "cells.", "figures.")


class _Pattern(NamedTuple):
    code: str
    letters: int
    expression: re.Pattern[str]
    # The name, format and conversion of each field.
    fields: list[tuple[str, str, str | None]]


def _is_number(spec: str) -> bool:
    return "/" in spec or bool(re.fullmatch(r"\+?z?,?(\.\d+)?[fg%]?", spec) and spec)


@cache
def _patterns() -> list[_Pattern]:
    """Return the templates as regular expressions."""
    patterns = []
    for code, template in catalogue().items():
        expression, fields, letters = "", [], 0
        for words, name, spec, conversion in string.Formatter().parse(template):
            expression, letters = (
                expression + re.escape(words),
                letters + len(re.findall(r"\w", words)),
            )
            if name is None or spec is None:
                continue
            fields.append((name, spec, conversion))
            if "/" in spec:
                expression += f"({_NUMBER}) (?:{'|'.join(map(re.escape, spec.split('/')))})"
                letters += len(spec) // 2
            else:
                expression += f"({_NUMBER}%?)" if _is_number(spec) else "(.+?)"
        if (letters or template.endswith(".") or code == "lists.about") and not code.startswith(
            _NOT_NOTES
        ):
            patterns.append(_Pattern(code, letters, re.compile(expression), fields))
    return patterns


def _value(text: str, spec: str, conversion: str | None) -> object:
    if _is_number(spec) or (not spec and re.fullmatch(r"\d+\.\d+", text)):
        number = float(text.replace(",", "").rstrip("%")) / (100 if text.endswith("%") else 1)
        return int(number) if number.is_integer() and "." not in spec else number
    if conversion:
        return text[1:-1]
    if spec and spec != "numbers":
        return tuple(map(recognised, text.split(spec))) if spec.strip() else _sentences(text)
    return recognised(text)


def _sentences(text: str) -> tuple[str, ...]:
    """Return the messages that were joined by spaces, each of which may have several sentences."""
    sentences = re.split(r"(?<=\.) ", text)
    for n in range(1, len(sentences)):
        if isinstance(first := recognised(" ".join(sentences[:n])), Message):
            return first, *_sentences(" ".join(sentences[n:]))
    return (recognised(text),)


def recognised(text: str) -> str:
    """Return the message that has these words, or the text itself if there is none."""
    if isinstance(text, Message) or not isinstance(text, str) or len(text) > _LONGEST:
        return text
    return _best_match(text) if len(_CLAUSE_END.findall(text)) <= _MOST_CLAUSES else text


@lru_cache(maxsize=1024)
def _best_match(text: str) -> str:
    """Several templates may match, so take the one that leaves the least text unexplained."""
    matches = [text]
    for code, letters, expression, fields in _patterns():
        if match := expression.fullmatch(text):
            pairs = zip(fields, match.groups(), strict=True)
            values = {name: _value(x, spec, conversion) for (name, spec, conversion), x in pairs}
            if letters >= _TELLING or any(isinstance(x, Message) for x in values.values()):
                matches.append(restored(code, values, text))
    return min(matches, key=_unexplained)


def _unexplained(value: object) -> int:
    if isinstance(value, Message | tuple):
        return sum(
            map(_unexplained, value.values.values() if isinstance(value, Message) else value)
        )
    return len(value) if isinstance(value, str) else 0

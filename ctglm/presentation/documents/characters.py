"""Characters that no document can show."""

import re
from collections import Counter
from collections.abc import Iterable

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn

# Control characters other than tabs and ends of lines, and what is no character at all.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return text with a space for each control character."""
    return _UNPRINTABLE.sub(" ", text)


def warn_of_unprintable(texts: Iterable[str], name: str) -> None:
    """Say which texts of a file `printable` changes."""
    if changed := Counter(filter(_UNPRINTABLE.search, texts)):
        examples = listing((ascii(x[:40]) for x in changed), 3)
        warn(Message("characters.unprintable", file=name, n=changed.total(), texts=examples))

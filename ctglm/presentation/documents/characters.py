"""Characters that no document can show."""

import re
from collections import Counter
from collections.abc import Iterable

from ctglm.core.checks import count, listing
from ctglm.core.messages import warn

# Control characters other than tabs and ends of lines, and what is no character at all.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return text with a space for each control character."""
    return _UNPRINTABLE.sub(" ", text)


def warn_of_unprintable(texts: Iterable[str], name: str) -> None:
    """Say which texts of a file `printable` changes."""
    if found := Counter(filter(_UNPRINTABLE.search, texts)):
        warn(
            f"{name} cannot show control characters, so they are written as spaces in "
            f"{count(found.total(), 'place')}: {listing((ascii(x[:40]) for x in found), 3)}. "
            "Remove them from the text, or write a .csv file, which keeps them."
        )

"""Lists whose items are messages."""

from collections.abc import Sequence

from ctglm.core.messages import Message


def listed(items: Sequence[str], most: int = 6) -> Message:
    """Write the first few items and how many follow, as `listing` does, but keep their records."""
    first = Message("lists.commas", items=tuple(items[:most]))
    return Message("lists.more", first=first, more=len(items) - most) if items[most:] else first

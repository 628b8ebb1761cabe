"""Formatters that write a decimal comma, whenever the figure is drawn.

This module needs matplotlib, so it is imported only once there are axes.
"""

from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogFormatterSciNotation, ScalarFormatter

from ctglm.core.messages import swap_marks


def _marked(label: str) -> str:
    # In mathematics, a bare comma is followed by a space.
    return swap_marks(label).replace(",", "{,}") if "$" in label else swap_marks(label)


class _Comma(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _marked(super().__call__(x, pos))

    def get_offset(self) -> str:
        return _marked(super().get_offset())


class _LinearComma(_Comma, ScalarFormatter):
    pass


class _LogComma(_Comma, LogFormatterSciNotation):
    pass


_WITH_COMMA: dict[type, type[Formatter]] = {
    ScalarFormatter: _LinearComma,
    LogFormatterSciNotation: _LogComma,
}


def use_comma(axis: Axis) -> None:
    """Change the mark of matplotlib's own numbers. Named ticks are text, and stay as they are."""
    for formatter in (axis.get_major_formatter(), axis.get_minor_formatter()):
        # Changing the class keeps whatever the caller has set on the formatter.
        formatter.__class__ = _WITH_COMMA.get(type(formatter), type(formatter))

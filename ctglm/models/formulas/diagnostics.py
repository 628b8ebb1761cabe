"""Formulas that Python reads without complaint, but not as their writers mean them."""

import ast
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, listing, no_order
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array

_AREA = re.compile(
    r"((kode|kd|id|code)_?)?(prov(ince|insi)?|propinsi|region|district|regency|kab(upaten|kota)?|kec(amatan)?"
    r"|desa|village|state|stratum|strata|psu|code|kode)(_?(id|code|kode))?"
)
# Statistics Indonesia's codes for provinces; a district's code adds two digits.
_PROVINCES = [
    *range(11, 20),
    21,
    *range(31, 37),
    51,
    52,
    53,
    *range(61, 66),
    *range(71, 77),
    81,
    82,
]
_PROVINCES += range(91, 98)
_ROWS_LOOKED_AT = 20_000
_HANDLES_MISSING = {
    *("fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"),
    *("combine_first", "fmax", "fmin"),
}


def check_part(part: str) -> None:
    """Warn of a power that patsy drops."""
    outside = ""
    for token in re.split(r"""('[^']*'|"[^"]*")""", part):
        outside += "''" if token[:1] in "'\"" and token else token
    while (bare := re.sub(r"\([^()]*\)", "()", outside).replace("()", "#")) != outside:
        outside = bare
    if power := re.search(r"(?<![\w.#])(\w+)\s*\*\*\s*\d+", outside):
        warn(Message("formula.power", power=power[0], name=power[1]))


def check_operators(code: str, data: Mapping[str, pd.Series]) -> None:
    """Refuse ^ and |, which work on the bits of numbers, unless both sides are true or false."""

    def numeric(node: ast.expr) -> bool:
        match node:
            case (
                ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)])
            ):
                values = data.get(str(name))
                return values is not None and not values.isin([0, 1, True, False]).all()
            case ast.Constant(value=value):
                return not isinstance(value, bool)
            case ast.UnaryOp(op=ast.USub()):
                return True
            case ast.BinOp(op=op, left=left, right=right):
                logical = isinstance(op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Mult)
                return not logical or numeric(left) or numeric(right)
        return False

    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.BinOp(op=ast.BitXor(), left=a, right=b) if numeric(a) or numeric(b):
                raise ValueError(
                    f"In {code}, ^ is Python's exclusive or, not a power. Write **, as in I(x**2)."
                )
            case ast.BinOp(op=ast.BitOr(), left=a, right=b) if numeric(a) or numeric(b):
                raise ValueError(
                    f"In {code}, | joins numbers, and would mix their bits (their binary digits). "
                    "If you mean 'or', put each comparison in brackets: I((x > 1) | (y > 1)). To "
                    "start the next part of the formula, such as m's terms, write the bar "
                    "outside all brackets. For a random slope, write (x | group), where group is "
                    "a column."
                )
            case ast.Compare(comparators=[ast.BinOp(op=ast.BitAnd(), left=ast.Constant()), *_]):
                raise ValueError(
                    f"In {code}, Python takes & before the comparison. Put each comparison in "
                    "brackets: I((x > 1) & (y > 1))."
                )
            case ast.Compare(ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()]):
                _check_order(code, node.left, node.comparators[0], data)
                _check_order(code, node.comparators[0], node.left, data)


def _check_order(code: str, side: ast.expr, other: ast.expr, data: Mapping[str, pd.Series]) -> None:
    """Explain a comparison of labels that have no order, or only that of the alphabet."""
    if not isinstance(side, ast.Name) or (values := data.get(side.id)) is None:
        return
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        if not values.cat.ordered:
            raise ValueError(f"In {code}, {no_order(side.id, levels)}")
        if isinstance(other, ast.Constant):
            choose(f"level of {side.id}", other.value, levels)
    elif isinstance(other, ast.Constant) and re.fullmatch(r"\D+", str(other.value)):
        warn(Message("formula.alphabetical", term=code, name=side.id))


def handles_missing(code: str) -> set[str]:
    """Return the names whose missing values an expression deals with, as ``y.fillna(0)`` does."""
    names = set()
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if name in _HANDLES_MISSING:
                for inner in ast.walk(node):
                    names.add(getattr(inner, "id", None) or getattr(inner, "value", None))
    return {name for name in names if isinstance(name, str)}


def code_as_number(name: str, values: Array, psu: Array | None) -> Message | None:
    """Say if a column that enters as a straight line seems to be the code of an area."""
    some = slice(None, None, 1 + len(values) // _ROWS_LOOKED_AT)
    values = values[some]
    if (values % 1).any() or len(codes := np.unique(values)) < 3:
        return None
    province = codes // 100 if codes[0] > 1100 and not 1800 <= np.median(codes) < 2100 else codes
    official = np.isin(province, _PROVINCES).all() and codes[-1] > 30 and len(codes) > 3
    official &= np.ptp(province) >= len(np.unique(province))
    numbered = False
    if len(codes) > 3 and codes[0] == 1 and codes[-1] == len(codes) and psu is not None:
        within = pd.Series(values).groupby(psu[some]).agg(["min", "max", "size"])
        numbered = within["size"].mean() > 2 and (within["min"] == within["max"]).all()
    if not (_AREA.fullmatch(name.lower()) or official or numbered):
        return None
    return Message("formula.code_as_number", name=name, codes=listing(codes, 4))

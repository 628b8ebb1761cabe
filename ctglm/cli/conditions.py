"""``--subset`` as users of Stata write it, put into the words of pandas."""

import ast
import operator
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from ctglm.builders.columns import spelling
from ctglm.cli.codes import Codes, codes_by_level, levels_with_codes, written
from ctglm.core.checks import as_list, match_column
from ctglm.core.conditions import EQUALITY, QUOTED, Condition, labels_of, parse_condition

_DOT = "ctglm_dot"
_TOKENS = re.compile(rf"{QUOTED}|[<>=!~]=|&&|\|\||(?<![\w.)\]])\.(?![\w.])|\.\w+\s*\(|[=!()]")
_STATA = {"~=": "!=", "!": "~", "&&": "&", "||": "|", ".": _DOT}
_ORDER: dict[type, Callable[[Any, Any], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MIRRORED: dict[type, ast.cmpop] = {
    ast.Lt: ast.Gt(),
    ast.LtE: ast.GtE(),
    ast.Gt: ast.Lt(),
    ast.GtE: ast.LtE(),
}
_EXAMPLES = (
    "Put the whole condition in double quotes and any label in single ones, as in --subset "
    "\"v025 == 'urban' & v012 >= 20\". It may use inlist(x, 1, 2), inrange(x, 20, 29) and "
    "missing(x)."
)


def _unreadable(text: str) -> ValueError:
    return ValueError(f'Cannot read --subset "{text}". {_EXAMPLES}')


def _tree(text: str) -> ast.expr:
    methods: list[bool] = []

    def python(match: re.Match[str]) -> str:
        word = match[0]
        if word.endswith("("):
            methods.append(word != "(")
        elif word == ")" and methods:
            methods.pop()
        # Between the brackets of a pandas method, one = names an argument.
        return "==" if word == "=" and not any(methods) else _STATA.get(word, word)

    try:
        tree = parse_condition(_TOKENS.sub(python, re.sub(r"^\s*(keep\s+)?if\s", "", text)))
    except SyntaxError:
        raise _unreadable(text) from None
    if isinstance(tree, ast.Constant):
        # cmd.exe passes single quotes on, which makes the whole condition a piece of text.
        raise _unreadable(text)
    return tree


def condition_names(text: str | None) -> list[str]:
    """Return the names in a condition that may be columns."""
    nodes = list(ast.walk(_tree(text))) if text else []
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return [x.id for x in nodes if isinstance(x, ast.Name) and x not in called and x.id != _DOT]


def translate(
    text: str,
    frame: pd.DataFrame,
    codes: Mapping[str, Sequence[Codes]],
    find: Callable[[str], str | None] | None = None,
) -> Condition:
    """Return a condition on a frame's columns, given their codes in each of its files."""
    find = find or (lambda name: match_column(frame.columns, name))
    tree = _Translator(str(text), frame, codes, find).visit(_tree(text))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id == _DOT:
            raise ValueError(
                "In --subset, write x < . or !missing(x) for the rows that have a value, and "
                "x == . or missing(x) for the others."
            )
        if isinstance(node, ast.Name) and node.id in frame and not node.id.isidentifier():
            node.id = f"`{node.id}`"
    condition = Condition(text)
    condition.expression = ast.unparse(tree)
    return condition


def _method(node: ast.expr, name: str, *args: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(node, name), list(args), [])


def _joined(op: ast.boolop, parts: list[ast.expr]) -> ast.expr:
    return parts[0] if len(parts) == 1 else ast.BoolOp(op, parts)


@dataclass
class _Translator(ast.NodeTransformer):
    text: str
    frame: pd.DataFrame
    codes: Mapping[str, Sequence[Codes]]
    find: Callable[[str], str | None]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self.find(node.id) or node.id)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        values = self._column(node.operand)
        # pandas would turn over the bits of a 0 or a 1.
        if isinstance(node.op, ast.Not | ast.Invert) and values is not None:
            return self._compare(node.operand, ast.Eq(), ast.Constant(0))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise ValueError("In --subset, write a power with **, as in x ** 2.")
        self.generic_visit(node)
        for values in map(self._column, (node.left, node.right)):
            if values is not None and values.dtype == "category":
                raise ValueError(
                    f"In --subset, {values.name} holds labels, which cannot be used in arithmetic. "
                    f"Compare it with codes or labels, as in inlist({values.name}, 1, 2)."
                )
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        self.generic_visit(node)
        match name, node.func, node.args:
            case (("missing" | "mi"), _, [_, *_]):
                return _joined(ast.Or(), [_method(x, "isna") for x in node.args])
            case "inlist", _, [x, *values] if values:
                return self._compare(x, ast.In(), ast.List(values))
            case _, ast.Attribute(value=x, attr="isin"), [values] if self._column(x) is not None:
                return self._compare(x, ast.In(), values)
            case ("inrange", _, [x, low, high]) | (
                _,
                ast.Attribute(value=x, attr="between"),
                [low, high],
            ) if not node.keywords:
                ends = [(ast.GtE(), low), (ast.LtE(), high)]
                parts = [self._compare(x, op, end) for op, end in ends if not _is_dot(end)]
                return _joined(ast.And(), parts or [_method(x, "notna")])
            case (("missing" | "mi" | "inlist" | "inrange"), _, _):
                raise _unreadable(self.text)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if isinstance(node.left, ast.UnaryOp) and isinstance(node.left.op, ast.Invert):
            raise ValueError("In --subset, put brackets around what ! denies, as in !(v025 == 1).")
        self.generic_visit(node)
        sides = pairwise([node.left, *node.comparators])
        parts = [self._compare(a, op, b) for op, (a, b) in zip(node.ops, sides, strict=True)]
        return _joined(ast.And(), parts)

    def _column(self, node: ast.expr) -> pd.Series | None:
        return self.frame[node.id] if isinstance(node, ast.Name) and node.id in self.frame else None

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
        backwards = self._column(left) is None and self._column(right) is not None
        if (backwards or _is_dot(left)) and not isinstance(op, ast.In | ast.NotIn):
            left, op, right = right, _MIRRORED.get(type(op), op), left
        if _is_dot(right) and isinstance(op, ast.Eq | ast.GtE | ast.NotEq | ast.Lt):
            return _method(left, "isna" if isinstance(op, ast.Eq | ast.GtE) else "notna")
        unchanged = ast.Compare(left, [op], [right])
        if (values := self._column(left)) is None:
            return unchanged
        column = _Column(str(values.name), labels_of(values), self.codes.get(str(values.name), []))
        given = self._values(right, column.levels or [])
        if given is None:
            return unchanged
        if isinstance(op, EQUALITY):
            column.check_not_blanked(given)
        if not any(isinstance(level, str) for level in column.levels or []):
            return unchanged
        if isinstance(op, EQUALITY):
            chosen = column.equal_to(given)
        elif type(op) in _ORDER and len(given) == 1 and not isinstance(given[0], str):
            chosen = column.with_codes(lambda code: _ORDER[type(op)](code, given[0]), given[0])
        else:
            return unchanged
        among = _method(left, "isin", ast.parse(repr(chosen), mode="eval").body)
        return ast.UnaryOp(ast.Invert(), among) if isinstance(op, ast.NotEq | ast.NotIn) else among

    def _values(self, node: ast.expr, levels: list[Hashable]) -> list[Any] | None:
        """Return the constants on one side of a comparison, or None if there is anything else."""
        if isinstance(node, ast.List | ast.Tuple):
            parts = [self._values(part, levels) for part in node.elts]
            return None if None in parts else [x for part in parts for x in part or []]
        if isinstance(node, ast.Name):
            # PowerShell takes away the double quotes around a label.
            is_label = levels and node.id not in self.frame and not _is_dot(node)
            return [node.id] if is_label else None
        try:
            return as_list(ast.literal_eval(node))
        except ValueError:
            return None


def _is_dot(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id == _DOT


@dataclass(frozen=True)
class _Column:
    """A column's levels, if it has labels, and its codes in each file."""

    name: str
    levels: list[Hashable] | None
    files: Sequence[Codes]

    def _error(self, problem: str, remedy: str = "") -> ValueError:
        levels = self.levels or []
        return ValueError(
            f"In --subset, {problem}. Its levels are {levels_with_codes(levels, self.files)}. "
            f"Choose among them, as in {self.name} == {levels[0]!r}.{remedy}"
        )

    def check_not_blanked(self, given: list[Any]) -> None:
        if lost := [x for x in given if x in codes_by_level(self.files).get(None, [])]:
            raise ValueError(
                f"In {self.name}, {written(lost[0])} means no answer, and was made missing. In "
                f"--subset, write missing({self.name}) or !missing({self.name})."
            )

    def equal_to(self, given: list[Any]) -> list[Hashable]:
        """Return the levels that are meant by some labels and codes."""
        levels, codes = self.levels or [], codes_by_level(self.files)
        chosen, coded = [], []
        for value in given:
            named = [x for x in levels if x == value]
            named = named or [x for x in levels if spelling(x) == spelling(value)]
            chosen += named
            if not named and value != "":
                coded.append(value)
        strange = [x for x in coded if not any(x in known for known in codes.values())]
        if strange and (codes or isinstance(strange[0], str)):
            raise self._error(f"{strange[0]!r} is not a level of {self.name}")
        return chosen + (self.with_codes(coded.__contains__, coded[0]) if coded else [])

    def with_codes(self, test: Callable[[Any], bool], example: object) -> list[Hashable]:
        """Return the levels whose codes pass a test."""
        codes, chosen = codes_by_level(self.files), []
        remedy = " To keep a column as it was too, recode it under a new name, as NEW=COLUMN."
        for level in self.levels or []:
            own = codes.get(spelling(level), [])
            own = [x for x in own if isinstance(x, str) == isinstance(example, str)]
            if not own:
                problem = f"{self.name} holds labels, which cannot be compared with {example!r}"
                raise self._error(problem, remedy * (str(level)[:1] in "<0123456789"))
            if len(passed := set(map(test, own))) > 1:
                problem = f"the condition takes only some of the codes of {level!r} in {self.name}"
                raise self._error(problem, remedy * (len(self.files) == 1))
            chosen += [level] * passed.pop()
        return chosen

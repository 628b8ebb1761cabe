"""The words for DHS's standard variables and their levels, as messages that can be translated.

They are here, and not among the readers, because a table has forgotten its file by the time that
it is written. The catalogue's sections ``labels_...`` each hold one variable's levels.
"""

import ast
import re
from collections.abc import Hashable, Sequence
from numbers import Real

from ctglm.core.messages import Message, catalogue, restored

# The names that each variable goes by, besides its own key in the catalogue.
_NAMES = {
    "residence": ("v025", "hv025", "tempat_tinggal", "daerah"),
    "region": ("v024", "hv024"),
    "province": ("provinsi", "propinsi"),
    "district": ("kabupaten", "kabupaten_kota"),
    "education": ("v106", "v149", "pendidikan"),
    "wealth": ("v190", "kekayaan"),
    "religion": ("v130", "agama"),
    "marital_status": ("v501", "v502"),
    "current_age": ("v012",),
    "age_group": ("v013",),
    "years_of_schooling": ("v133",),
    "children_ever_born": ("v201",),
    "age_first_birth": ("v212",),
    "age_first_union": ("v511", "union_age"),
    "working": ("v714",),
}
# The names by which a command also knows these variables of a DHS file.
DHS_NAMES = {
    "residence": "v025",
    "region": "v024",
    "province": "v024",
    "education": "v106",
    "wealth": "v190",
}
_KEYS = {name: key for key, names in _NAMES.items() for name in names}
# For files that have lost their labels.
_CODES = {
    "v025": {1: "urban", 2: "rural"},
    "v106": dict(enumerate(("no education", "primary", "secondary", "higher"))),
    "v190": dict(enumerate(("poorest", "poorer", "middle", "richer", "richest"), start=1)),
    "v502": dict(enumerate(("never in union", "currently in union", "formerly in union"))),
}
_KINDS = ("residence", "education", "wealth", "marital_status", "religion", "province", "answer")
_AGE_AT = re.compile(r"\((v509|v211|v008)-v011\)//?12")
_AGES = {"v509": "age_first_union", "v211": "age_first_birth", "v008": "current_age"}
_WRAPPER = re.compile(r"[CIQ]|(\w+\.)?q?cut")
_NUMBERED_REGION = re.compile(r"region (\d+)")


def variable_key(name: Hashable) -> str:
    """Return the one name of a standard variable, such as residence for V025."""
    name = str(name).strip().lower()
    if age := _AGE_AT.fullmatch(name.replace(" ", "")):
        return _AGES[age[1]]
    return _KEYS.get(name, name)


def unwrapped(term: Hashable) -> Hashable:
    """Return a term of a formula without the calls that only say how to code it, such as C()."""
    if not isinstance(term, str) or "(" not in term:
        return term
    try:
        node = whole = ast.parse(term, mode="eval").body
    except (SyntaxError, ValueError):
        return term
    while isinstance(node, ast.Call) and node.args and _WRAPPER.fullmatch(ast.unparse(node.func)):
        node = node.args[0]
    if node is whole:
        return term
    return str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)


def standard_variable(name: Hashable, levels: Sequence[Hashable] = ()) -> Message | None:
    """Return the words for a variable, if it is a standard one. Its regions may be provinces."""
    key = variable_key(name)
    if key == "region":
        words = standard_levels(levels, "province").values()
        key = "province" if any(x.code.startswith("labels_province") for x in words) else key
    return Message(f"variables.{key}") if f"variables.{key}" in catalogue() else None


def standard_levels(levels: Sequence[Hashable], column: Hashable = None) -> dict[Hashable, Message]:
    """Return the words for those of a column's distinct levels that are standard.

    "Higher" is a level of education only in that column, or beside other such levels.
    """
    codes = _CODES.get(str(column).lower(), {})
    if all(isinstance(x, Real) and x in codes for x in levels):
        spelt = {x: codes[x] for x in levels}  # type: ignore[index]
    else:
        plain = (x for x in levels if isinstance(x, str) and not isinstance(x, Message))
        spelt = {x: " ".join(x.lower().split()) for x in plain}
    if all(numbers := [_NUMBERED_REGION.fullmatch(x) for x in spelt.values()]):
        pairs = zip(spelt, numbers, strict=True)
        return {x: Message("variables.numbered_region", n=n[1]) for x, n in pairs if n}
    matches = {
        kind: {
            level: Message(f"labels_{kind}.{key}")
            for level, key in spelt.items()
            if f"labels_{kind}.{key}" in catalogue()
        }
        for kind in _KINDS
    }
    if own := matches.get(variable_key(column)):
        return own
    best = max(matches.values(), key=len)
    return best if 2 * len(best) > len(levels) else {}


def as_typed(given: object, words: Message | None) -> str:
    """Return a name or a level whose English is as the user has it, but which can be translated."""
    return str(given) if words is None else restored(words.code, words.values, str(given))


def variable_in_note(name: Hashable) -> str:
    """Return a column's name for a note, with its words in other languages if it is standard."""
    return as_typed(name, standard_variable(name))


def level_in_note(level: Hashable, column: Hashable) -> str:
    """Return the same for one of its levels."""
    known = f"variables.{variable_key(column)}" in catalogue()
    return as_typed(level, standard_levels([level], column).get(level) if known else None)

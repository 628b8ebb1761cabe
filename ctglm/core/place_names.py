"""Whether two lists give the same names to the same codes.

Two systems of codes may use the same numbers for different places, as those of Statistics Indonesia
(BPS) and of the Home Ministry do. Then only the names show that a match by code is wrong.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import product

import pandas as pd

_KINDS = {
    **dict.fromkeys(("kabupaten", "kab", "regency"), "regency"),
    **dict.fromkeys(("kota", "kotamadya", "kodya", "city"), "city"),
}
_TITLES = {
    *("administrasi", "adm", "kepulauan", "kep", "pulau", "islands", "dan", "and", "of"),
    *("provinsi", "propinsi", "prov", "province", "district", "kecamatan", "kec"),
    *("daerah", "istimewa", "khusus", "ibukota", "di", "dki"),
}
_SPELLINGS = {
    **{"north": "utara", "south": "selatan", "east": "timur", "west": "barat"},
    **{"central": "tengah", "southeast": "tenggara", "southwest": "baratdaya"},
    **{"hulu": "ulu", "hilir": "ilir", "java": "jawa"},
}
# These tell neighbours apart, however long the rest of the name is.
_DIRECTIONS = ("utara", "selatan", "timur", "barat", "tengah", "tenggara", "daya", "ulu", "ilir")
# Districts that were renamed, or that official lists shorten.
_SAME_PLACE = {
    "tobasamosir": "toba",
    "malukutenggarabarat": "tanimbar",
    "mamujuutara": "pasangkayu",
    "pangkep": "pangkajene",
    "sitaro": "siautagulandangbiaro",
    "oku": "ogankomeringulu",
    "okutimur": "ogankomeringulutimur",
    "okuselatan": "ogankomeringuluselatan",
}
_HEADER = re.compile(r"nam|nm|kab|kota|district|wilayah|daerah|area|region|prov|label|adm", re.I)
# Of a column's values, the share that must be words, and then distinct.
_WORDS, _DISTINCT = 0.8, 0.6
# One letter in six may differ, but Batang is not Batam.
_ALIKE = 0.83
# So many distinct words are names, whatever the header says.
_MANY = 8


@dataclass(frozen=True)
class _Name:
    kind: str
    letters: str
    directions: frozenset[str]
    # With the word Kota, which in Kota Baru is part of the name.
    whole: str


def name_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that hold place names, in a frame with one row for each area."""
    return [name for name, values in frame.items() if _holds_names(values)]


def _holds_names(values: pd.Series) -> bool:
    if values.dtype.kind != "O":
        return False
    given = [x for x in values.dropna() if not isinstance(x, str) or x.strip()]
    words = [x for x in given if isinstance(x, str) and _is_words(x)]
    return len(words) > _WORDS * len(given) and len(set(words)) > _DISTINCT * len(words)


def _is_words(text: str) -> bool:
    # A name may follow its code, as in "[01] Simeulue", but IDN.1.2_1 is only a code.
    rest = re.sub(r"^[\W\d]+", "", text)
    return sum(map(str.isalpha, rest)) >= 3 and not re.search(r"[\d_]", rest)


def _parsed(text: str) -> _Name:
    plain = "".join(x for x in unicodedata.normalize("NFKD", text) if not unicodedata.combining(x))
    words = re.findall(r"[^\W\d_]+", plain.casefold())
    rest = [word for word in words if word not in _TITLES] or words
    whole, kind = "".join(word for word in rest if _KINDS.get(word) != "regency"), ""
    # Lima Puluh Kota is a regency, so only English titles may come last.
    if len(rest) > 1 and rest[0] in _KINDS:
        kind = _KINDS[rest.pop(0)]
    elif len(rest) > 1 and rest[-1] in ("regency", "city"):
        kind = _KINDS[rest.pop()]
    if len(rest) > 1 and _SPELLINGS.get(rest[0]) in _DIRECTIONS[:6]:
        rest = [*rest[1:], rest[0]]
    letters = "".join(_SPELLINGS.get(word, word) for word in rest)
    letters = _SAME_PLACE.get(letters, letters)
    return _Name(kind, letters, frozenset(x for x in _DIRECTIONS if x in letters), whole)


def _names(values: pd.Series) -> list[_Name | None]:
    names = [_parsed(x) if isinstance(x, str) and x.strip() else None for x in values]
    # In a list that has Kota Bogor, plain Bogor is the regency.
    cities = {name.letters for name in names if name and name.kind == "city"}
    return [
        replace(x, kind="regency") if x and not x.kind and x.letters in cities else x for x in names
    ]


def _agree(one: _Name, other: _Name) -> bool:
    if one.whole == other.whole:
        return True
    if one.kind and other.kind and one.kind != other.kind:
        return False
    if one.letters == other.letters:
        return True
    if one.directions != other.directions:
        return False
    # A shared direction must not make Aceh Selatan seem like Nias Selatan.
    first, second = (re.sub("|".join(_DIRECTIONS), "", x.letters) for x in (one, other))
    return SequenceMatcher(None, first, second).ratio() >= _ALIKE and first[:1] == second[:1]


def disagreeing_names(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that two frames, already matched row by row, give to different places.

    The result has the index of ``ours``, and the names as written in ``ours`` and ``theirs``. It is
    empty if either frame has no names.
    """
    left, right = ({k: _names(x[k]) for k in name_columns(x)} for x in (ours, theirs))
    pairs = []
    for a, b in product(left, right):
        both = list(zip(left[a], right[b], strict=True))
        differ = [bool(x and y and not _agree(x, y)) for x, y in both]
        agreeing = sum(bool(x and y) for x, y in both) - sum(differ)
        # Under wrong codes no row may agree, but the lists still share names.
        shared = len({x.letters for x in left[a] if x} & {x.letters for x in right[b] if x})
        headers = sum(bool(_HEADER.search(str(k))) for k in (a, b))
        if agreeing or shared or headers == 2 or sum(differ) >= _MANY:
            pairs.append(((agreeing + shared, headers), a, b, differ))
    if not pairs:
        return pd.DataFrame({"ours": [], "theirs": []}, ours.index[:0], dtype=object)
    _, a, b, differ = max(pairs, key=lambda pair: pair[0])
    names = {"ours": ours[a].to_numpy(object), "theirs": theirs[b].to_numpy(object)}
    return pd.DataFrame(names, ours.index).loc[differ]

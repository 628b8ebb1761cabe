"""Which polygons belong to which rows of a table, and what does not fit."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import pandas as pd

from ctglm.core.checks import as_list, find_column, listing, refuse
from ctglm.core.messages import Message, warn
from ctglm.core.place_names import disagreeing_names, name_columns
from ctglm.core.spelling import either
from ctglm.core.types import Names
from ctglm.presentation.plots.area_codes import as_written, standard_codes
from ctglm.presentation.plots.area_table import AreaTable
from ctglm.readers.boundaries import Boundaries

_ROW_NUMBERS = re.compile(r"(ogc_)?fid(_\d)?|objectid(_\d)?|gid|index|no\.?", re.IGNORECASE)
_CODE_HEADER = re.compile(r"kode|code|kd|id|kab|district|area|index", re.IGNORECASE)
_EXAMPLES = 4


class _Codes:
    """The codes in one column, or in several that make a code together."""

    def __init__(self, frame: pd.DataFrame, columns: tuple[str, ...]) -> None:
        self.columns, self.name = columns, "/".join(map(str, columns))
        parts = zip(*(as_written(frame[k]) for k in columns), strict=True)
        self.written = ["/".join(x) if all(x) else "" for x in parts]
        self.distinct = set(self.written) - {""}
        self.words = any(re.search(r"[^\W\d]{4}", x) for x in self.distinct)

    @cached_property
    def standard(self) -> list[str] | ValueError:
        try:
            return standard_codes(self.written, self.name)
        except ValueError as error:
            # It matters only if this turns out to be the column of codes.
            return error

    def __str__(self) -> str:
        return f"{self.name} ({listing(filter(None, dict.fromkeys(self.written)), _EXAMPLES)})"


class _Pairing:
    """A column of the table and one of the boundaries, in a spelling that they share."""

    def __init__(self, ours: _Codes, theirs: _Codes) -> None:
        self.ours, self.theirs = ours, theirs
        self.rows, self.polygons = ours.written, theirs.written
        left, right = ours.standard, theirs.standard
        self.unclear = False
        if isinstance(left, list) and isinstance(right, list):
            # Where 01 and 1 are both in use, the spelling is part of the code.
            apart = len(set(right) - {""}) < len(theirs.distinct)
            if not (
                apart and ours.distinct <= theirs.distinct and len(set(left)) < len(set(self.rows))
            ):
                self.rows, self.polygons = left, right
        else:
            self.unclear = not ours.distinct <= theirs.distinct
        self.shared = (set(self.rows) & set(self.polygons)) - {""}

    @property
    def same_header(self) -> bool:
        return self.ours.name.lower() == self.theirs.name.lower()

    def contradicts(self, other: "_Pairing") -> bool:
        """Tell whether the two would put some row in different places."""
        first = [{code: i for i, code in enumerate(x.polygons)} for x in (self, other)]
        return any(
            first[0][a] != first[1][b]
            for a, b in zip(self.rows, other.rows, strict=True)
            if a in self.shared and b in other.shared
        )


@dataclass(frozen=True)
class AreaMatch:
    """The codes of the rows and of the polygons in one spelling, and their columns."""

    area: tuple[str, ...]
    key: str
    written: pd.Series
    rows: pd.Series
    polygons: pd.Series

    @classmethod
    def of(
        cls, table: AreaTable, boundaries: Boundaries, key: str | None, area: Names
    ) -> "AreaMatch":
        """Pair the columns of codes, and refuse to guess between two that give different maps."""
        attributes = attributes_of(boundaries)
        named = tuple(find_column(table.rows.columns, k) for k in as_list(area))
        ours = [_Codes(table.rows, k) for k in ([named] if named else table.code_columns())]
        keys = list(attributes) if key is None else [find_column(attributes.columns, key)]
        theirs = [_Codes(attributes, (k,)) for k in keys]
        pairs = [_Pairing(*pair) for pair in product(ours, theirs)]
        usable = [
            pair
            for pair in pairs
            if pair.shared and not pair.unclear and _plausible(pair, table, bool(named), bool(key))
        ]
        if not usable:
            raise _no_match(ours, theirs)
        best = _best(usable)
        return cls(
            best.ours.columns,
            best.theirs.name,
            *map(pd.Series, (best.ours.written, best.rows, best.polygons)),
        )

    def check(self, table: AreaTable, boundaries: Boundaries) -> None:
        """Warn of estimates that are not on the map, and of names that disagree."""
        given, name = table.values().notna(), "/".join(self.area)
        if uncoded := int((given & (self.rows == "")).sum()):
            warn(Message("maps.no_code", n=uncoded, name=name))
        lost = self.written[given & (self.rows != "") & ~self.rows.isin(self.polygons)].unique()
        if len(lost):
            warn(
                Message(
                    "maps.unmatched", n=len(lost), name=name, key=self.key, codes=listing(lost, 10)
                )
            )
        ours, theirs = self.matched(table, boundaries)
        if len(names := disagreeing_names(ours, theirs)):
            examples = [
                Message("maps.two_names", code=self.written[i], ours=a, theirs=b)
                for i, a, b in names.head(_EXAMPLES).itertuples()
            ]
            warn(Message("maps.names", n=len(names), total=len(ours), examples=examples))

    def matched(
        self, table: AreaTable, boundaries: Boundaries
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the table's labels and the boundaries', with one row for each shared code."""
        codes = self.rows[(self.rows != "") & self.rows.isin(self.polygons)].drop_duplicates()
        theirs = attributes_of(boundaries).set_axis(self.polygons)
        theirs = theirs[~theirs.index.duplicated()].loc[codes].set_axis(codes.index)
        return table.rows.loc[codes.index, table.labels], theirs

    def names(self, table: AreaTable, boundaries: Boundaries) -> dict[str, str]:
        """Return the boundaries' name for each of the table's codes, if they have any."""
        theirs = self.matched(table, boundaries)[1]
        if not (columns := name_columns(theirs)):
            return {}
        names = theirs[max(columns, key=lambda k: theirs[k].nunique())].dropna()
        return dict(zip(self.written[names.index], names, strict=True))

    def refuse_repeats(self, repeated: pd.Series) -> None:
        """Refuse rows that would be drawn over one another."""
        remedy = either(
            "Give each area one row. If a column such as the year tells the rows apart, name it "
            "with panels=. If district numbers restart in each province, name both columns, as in "
            "area=['province', 'district'].",
            "map_key",
            "Give each area one code, and check --map-key.",
        )
        refuse(repeated, f"The code in {'/'.join(self.area)} is repeated", remedy, self.written)


def attributes_of(boundaries: Boundaries) -> pd.DataFrame:
    """Return the columns of the boundaries other than their shapes."""
    return pd.DataFrame(
        boundaries[[k for k, x in boundaries.dtypes.items() if x.name != "geometry"]]
    )


def _plausible(pair: _Pairing, table: AreaTable, area_named: bool, key_named: bool) -> bool:
    """Rule out the columns that would match only by chance, unless the user has named them."""
    if pair.same_header:
        return True
    ours, theirs = pair.ours, pair.theirs
    counting = [[str(i + start) for i in range(len(theirs.written))] for start in (0, 1)]
    if not key_named and (_ROW_NUMBERS.fullmatch(theirs.name) or theirs.written in counting):
        return False
    if area_named or ours.name in table.dims or len(table.labels) == 1:
        return True
    most = 2 * len(pair.shared) >= min(len(ours.distinct), len(theirs.distinct))
    return most or (len(ours.columns) == 1 and bool(_CODE_HEADER.search(ours.name)))


def _best(pairs: list[_Pairing]) -> _Pairing:
    most = max(len(pair.shared) for pair in pairs)
    close = [pair for pair in pairs if 2 * len(pair.shared) > most]
    # Codes come before names, which are then free to check them.
    close = [pair for pair in close if not pair.ours.words] or close
    close = [pair for pair in close if pair.same_header] or close
    best = max(close, key=lambda pair: (len(pair.shared), -len(pair.ours.columns)))
    for other in close:
        if other is not best and best.contradicts(other):
            if other.theirs is best.theirs:
                whose, both, flag = "table", (best.ours, other.ours), "area="
            else:
                flag = either("key=", "map_key", "--map-key")
                whose, both = "boundaries", (best.theirs, other.theirs)
            raise ValueError(
                f"Two columns of the {whose} could hold the codes, and they give different maps: "
                f"{both[0]} and {both[1]}. Name the right one with {flag}."
            )
    return best


def _no_match(ours: list[_Codes], theirs: list[_Codes]) -> ValueError:
    for side in (ours, theirs):
        for codes in side:
            meant = len(side) == 1 or _CODE_HEADER.search(codes.name)
            if meant and isinstance(codes.standard, ValueError):
                return codes.standard
    single = [x for x in ours if len(x.columns) == 1] or ours
    shown = ["; ".join(map(str, side[:8])) or "no column of codes" for side in (single, theirs)]
    flags = either("key= and area=", "map_key", "--map-key")
    return ValueError(
        f"No code of the table matches the boundaries. The table has {shown[0]}. The boundaries "
        f"have {shown[1]}. Use the same system of codes in both, and name the columns with {flags}."
    )

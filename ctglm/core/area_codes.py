"""Districts whose numbers begin again in each province, and so are merged if used alone."""

import re
from collections.abc import Hashable, Iterable

import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.types import Selection, Values

_PROVINCE = re.compile(
    r"(kode_?|kd_?|id_?)?(prov(ince|insi)?|propinsi|prop)(_?(bps|code|id|kode))?"
    r"|h?v024|v101|[rbp]101|b1r1|geolev1"
)
_DISTRICT = re.compile(
    r"(kode_?|kd_?)?(district|regency|kab(upaten|_?kota)?|kec(amatan)?)|[rbp]102|b1r2"
)


def province_columns(columns: Iterable[Hashable]) -> list[str]:
    """Return the columns that are named as provinces usually are."""
    return [str(name) for name in columns if _PROVINCE.fullmatch(str(name).lower())]


def is_district(name: Hashable) -> bool:
    """Tell a column that is named as districts usually are."""
    return bool(_DISTRICT.fullmatch(str(name).lower()))


def restarts_in(frame: pd.DataFrame, rows: Selection, codes: Values) -> str | None:
    """Return a column of provinces, if some of the rows' ``codes`` are found in several of them."""
    for name in province_columns(frame):
        pairs, alone = (
            len(distinct(x, len(codes))[1]) for x in ([codes, frame[name].values[rows]], [codes])
        )
        if pairs > alone:
            return name
    return None

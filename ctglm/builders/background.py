"""Which kept columns are DHS's background variables, whatever the user has called them."""

from ctglm.builders.columns import RESERVED, is_worded
from ctglm.builders.histories import BirthHistories
from ctglm.core.checks import as_list, find_column
from ctglm.core.dhs_labels import standard_levels, variable_key
from ctglm.core.messages import code_of
from ctglm.core.types import Names

# Those by which every DHS report tabulates, in the order of its tables.
DHS_BACKGROUND = ("v025", "v024", "v106", "v190")
_KINDS = ("residence", "region", "province", "education", "wealth")


def _kinds(histories: BirthHistories) -> dict[str, str]:
    """Return the standard name of each kept column, or else its own."""
    kinds = {}
    for name, values in histories.women.items():
        if isinstance(name, str) and name not in RESERVED:
            kinds[name] = variable_key(histories.origin.sources.get(name, name))
            levels = values.dropna().unique()[:3].tolist() if is_worded(values) else []
            codes = sorted(map(code_of, standard_levels(levels).values()))
            if len(levels) == 2 and codes == ["labels_residence.rural", "labels_residence.urban"]:
                kinds[name] = "residence" if "residence" not in kinds.values() else kinds[name]
    return kinds


def residence_of(histories: BirthHistories) -> str | None:
    """Return the column that tells town from country, if there is one."""
    return next((name for name, kind in _kinds(histories).items() if kind == "residence"), None)


def background_of(histories: BirthHistories, by: Names | None) -> list[str]:
    """Return the columns of ``by``; by default, those of DHS's usual ones that were kept."""
    if by is None:
        kinds = _kinds(histories)
        return [name for kind in _KINDS for name in kinds if kinds[name] == kind]
    columns = histories.women.columns
    try:
        return list(dict.fromkeys(find_column(columns, name) for name in as_list(by)))
    except ValueError as error:
        raise ValueError(f"{error} Name the column in keep= when the file is read.") from None

"""Published tables, stored as CSV files whose first line gives the source."""

from importlib import resources

import pandas as pd

from ctglm.core.checks import choose

_FOLDER = resources.files("ctglm") / "tables"


def _names() -> list[str]:
    return sorted(f.name.removesuffix(".csv") for f in _FOLDER.iterdir() if f.name.endswith(".csv"))


def load(name: str) -> pd.DataFrame:
    """Return a published table.

    Parameters
    ----------
    name : str
        One of the names in `sources`, such as ``"brostrom"`` or ``"natural_fertility"``.

    Returns
    -------
    DataFrame
        The figures as printed, with ``attrs["source"]``. Ages are half-open intervals from
        ``age_start`` to ``age_end``.

    Examples
    --------
    >>> import ctglm
    >>> ctglm.datasets.load("brostrom")["age_start"].tolist()
    [20, 25, 30, 35, 40, 45]
    """
    with (_FOLDER / f"{choose('dataset', name, _names())}.csv").open(encoding="utf-8") as file:
        source = file.readline().removeprefix("# ").strip()
        table = pd.read_csv(file)
    table.attrs["source"] = source
    return table


def sources() -> dict[str, str]:
    """Return the name of every published table, with what it is and where it comes from.

    Returns
    -------
    dict
        The description of each name that `load` takes.

    Examples
    --------
    >>> import ctglm
    >>> "natural_fertility" in ctglm.datasets.sources()
    True
    """
    return {name: load(name).attrs["source"] for name in _names()}

"""The table that describes a sample."""

import re

import numpy as np
import pandas as pd

from ctglm.core import limits
from ctglm.core.all_women import is_scaled, scaling
from ctglm.core.checks import as_list, column, match_column, numbers
from ctglm.core.groups import distinct, encode, ratio
from ctglm.core.messages import Message
from ctglm.core.notes import notes_of
from ctglm.core.provenance import provenance_of, women_of
from ctglm.core.rows import Rows
from ctglm.core.tables import as_frame
from ctglm.core.types import Names, Subset
from ctglm.estimates.survey import SurveyDesign, draw, warn_if_design_ignored
from ctglm.models.formulas.diagnostics import code_as_number
from ctglm.presentation.documents.notebook import PaperTable
from ctglm.presentation.style import Style

# A number with more values than this is described by its mean.
_FEW_VALUES = 12


def describe(
    episodes: pd.DataFrame,
    columns: Names = (),
    design: SurveyDesign | None = None,
    *,
    subset: Subset = None,
    language: str | None = None,
) -> pd.DataFrame:
    """Describe a sample by some of its columns, counting each woman once.

    Parameters
    ----------
    episodes : DataFrame
        Episodes, first events, or any rows with a column ``woman``.
    columns : str or list of str
        The covariates. Write ``"C(name)"`` for one whose numbers are codes.
    design : SurveyDesign, optional
        The weights.
    subset : array_like or str, optional
        The rows to describe.
    language : {"en", "id"}, optional
        That in which the table is shown and written. Its columns keep their names.

    Returns
    -------
    DataFrame
        A row for each ``variable`` and ``level``, one for missing values, and one for everyone.
        ``women``, ``births`` and ``woman_years`` are unweighted, and ``percent`` of women is
        weighted. A woman whose level changes counts among the ``women`` of each, and in
        ``percent`` by her time in each. A number with many values has a weighted ``mean`` and
        ``sd`` over women, in place of levels.

    Examples
    --------
    >>> import ctglm
    >>> survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(1000).data, keep=["v025"])
    >>> table = ctglm.describe(ctglm.first_event(survey, "birth"), "v025", survey.design)
    >>> table["women"].tolist()
    [500, 500, 1000]
    """
    frame = as_frame(episodes)
    rows, notes = Rows(frame, subset), notes_of(frame)
    weight = np.ones(len(frame)) if design is None else draw(design, frame, rows).weight
    used, provenance, women = rows.positions(), provenance_of(frame), women_of(frame)
    notes += warn_if_design_ignored(frame, provenance) if design is None else []
    data = pd.DataFrame(
        {"woman": used if women is None else distinct([women], len(frame))[0][used]}
    )
    for name, source in (("births", "births"), ("woman_years", "exposure")):
        if match_column(frame.columns, source):
            data[name] = numbers(column(frame, source))[used]
    if "woman_years" in data and is_scaled(frame, provenance):
        data["woman_years"] *= scaling(frame, used, np.zeros(len(used), dtype=int), []).lived
    time = data["woman_years"].to_numpy() if "woman_years" in data else np.ones(len(data))
    share = weight[used] * ratio(time, np.bincount(data["woman"], time)[data["woman"]], 0)
    data["percent"] = 100 * share / share.sum()

    summaries: dict[tuple[str, object], dict[str, float]] = {}
    for name in as_list(columns):
        coded = re.fullmatch(r"C\((.+)\)", name) if name not in frame else None
        name = coded[1] if coded else name
        values = column(frame, name).iloc[used]
        many = values.dtype.kind in "iuf" and not coded and values.nunique() > _FEW_VALUES
        codes, levels = encode(values.values)
        if many and not code_as_number(name, numbers(values.dropna()), None):
            known = data[codes >= 0]
            x = numbers(values)[codes >= 0]
            mean = np.average(x, weights=known["percent"])
            sd = np.sqrt(np.average((x - mean) ** 2, weights=known["percent"]))
            summaries[name, "(mean)"] = _counts(known) | {"mean": mean, "sd": sd}
        else:
            limits.VALUES.check(values.nunique(), f"{name} has {{}} levels", "Group them first.")
            summaries |= {
                (name, levels[k]): _counts(part) for k, part in data.groupby(codes) if k >= 0
            }
        if (codes < 0).any():
            summaries[name, "(missing)"] = _counts(data[codes < 0])
    summaries["all", "all"] = _counts(data)
    table = PaperTable(
        list(summaries.values()), pd.MultiIndex.from_tuples(summaries, names=["variable", "level"])
    )
    weighting = Message("describe.weighted" if design and design.weight else "describe.unweighted")
    if women is None and "woman_years" in data:
        # The rows of a grouped table are no women.
        del table["women"], table["percent"]
    table.attrs["notes"] = [weighting, *notes, *rows.notes()]
    table.attrs |= Style.of(language).attributes()
    return table


def _counts(rows: pd.DataFrame) -> dict[str, float]:
    sums = [name for name in ("percent", "births", "woman_years") if name in rows]
    return {"women": rows["woman"].nunique(), **rows[sums].sum().to_dict()}

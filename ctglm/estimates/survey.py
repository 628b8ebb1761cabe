"""Survey designs, read from the columns of a frame."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import amounts, column, count, listing, refuse
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, warn
from ctglm.core.provenance import Provenance, surveys_of, women_of
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.spelling import either
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample

_POOL = "To pool surveys, put their histories together with ctglm.pool, and use its design."


@stored("SurveyDesign")
@dataclass(frozen=True)
class SurveyDesign:
    """The design of a survey: the columns that hold its weights, strata and clusters.

    Pass it to rates and models as ``design=``, so that their standard errors allow for the way in
    which the sample was drawn. `read_dhs` makes one for you, as the ``design`` of its result.

    Parameters
    ----------
    weight : str, optional
        The column of sampling weights, on any scale. Rows whose weight is 0 are left out.
    strata : str, optional
        The column of sampling strata. If it is left out, the whole sample is one stratum.
    psu : str, optional
        The column of primary sampling units (PSUs), also called clusters. Their numbers may start
        again in each stratum. If it is left out, each woman is her own PSU. If there is no column
        ``woman`` either, each row is its own PSU.

    Notes
    -----
    Standard errors come from Taylor linearisation, unless you choose another method. Suppose that
    stratum h has n(h) PSUs, and that t(h, i) is the weighted total in its PSU i. The variance of
    the total of the sample is::

        sum over h of n(h) / (n(h) - 1) * sum over i of (t(h, i) - mean of t in h)^2

    This treats the PSUs as drawn with replacement. A stratum with only one PSU is compared with the
    mean of all the PSUs. The degrees of freedom are the number of PSUs minus the number of strata,
    among those that have rows in the group. They are fewer if a few strata hold most of the group's
    weight.

    n(h) must count the PSUs of the whole sample. The design of a `BirthHistories` remembers that
    count. Any other design counts the PSUs in the data that it is given. So choose a part of the
    sample with ``subset=`` or ``by=``, and do not remove rows yourself.

    References
    ----------
    Korn and Graubard (1999), for the degrees of freedom.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> design = ctglm.SurveyDesign(weight="weight", strata="stratum", psu="psu")
    >>> table = ctglm.rates(ctglm.lexis(survey), design=design)
    >>> round(float(table["tfr"]), 1), round(float(table["tfr_se"]), 1)
    (3.7, 0.2)
    """

    weight: str | None = None
    strata: str | None = None
    psu: str | None = None
    _sizes: dict[Hashable, int] | None = field(default=None, init=False, repr=False, compare=False)
    _surveys: tuple[int, ...] = field(default=(), init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("weight", "strata", "psu"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be the name of a column.")

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)


def design_of(roles: Mapping[str, object]) -> SurveyDesign | None:
    """Return the design of columns named weight, stratum and psu, for those that were given."""
    names = [None if roles[role] is None else role for role in ("weight", "stratum", "psu")]
    return SurveyDesign(*names) if any(names) else None


def remember_sample(
    design: SurveyDesign, frame: pd.DataFrame, surveys: tuple[int, ...]
) -> SurveyDesign:
    """Return a design that knows its surveys, and how many PSUs each stratum of ``frame`` has."""
    sample = _read(design, frame)
    return remembering(
        design, dict(zip(sample.strata.tolist(), sample.sizes.tolist(), strict=True)), surveys
    )


def remembering(
    design: SurveyDesign, sizes: dict[Hashable, int], surveys: tuple[int, ...]
) -> SurveyDesign:
    """Return a design that knows its surveys, and the PSUs in each of their strata."""
    design = replace(design)
    object.__setattr__(design, "_sizes", sizes)
    object.__setattr__(design, "_surveys", surveys)
    return design


def _complete(frame: pd.DataFrame, name: str) -> pd.Series:
    values = column(frame, name)
    remedy = "Every row needs its weight, stratum and PSU: fill them in or remove the rows."
    refuse(pd.isna(values.values), f"Design column {name!r} is missing", remedy)
    return values


def _read(design: SurveyDesign, frame: pd.DataFrame) -> Sample:
    n = len(frame)
    weight = amounts(_complete(frame, design.weight)) if design.weight else np.ones(n)
    stratum, strata = np.zeros(n, dtype=int), pd.Index([0])
    if design.strata:
        values = _complete(frame, design.strata).values
        stratum, example = distinct([values], n)
        strata = pd.Index(np.asarray(values[example]))
    if design.psu:
        units = _complete(frame, design.psu).values
    elif "woman" in frame:
        _complete(frame, "woman")
        units = women_of(frame)
    else:
        units = np.arange(n)
    psu, example = distinct([stratum, units], n)
    stratum = stratum[example]
    sizes = np.bincount(stratum, minlength=len(strata))
    return Sample(weight, psu, stratum, sizes, strata, np.asarray(units[example]))


def draw(design: SurveyDesign, frame: pd.DataFrame, rows: Rows | None = None) -> Sample:
    """Read a design's columns from a frame, and leave out of ``rows`` those with no weight."""
    if not isinstance(design, SurveyDesign):
        raise TypeError("design must be a SurveyDesign, such as histories.design.")
    sample = _read(design, frame)
    _check_surveys(design, frame, sample)
    if design._sizes is not None:
        sample = _in_whole_sample(sample, pd.Series(design._sizes))
    require_freedom(sample.sizes)
    if rows is not None:
        rows.drop(sample.weight == 0, Message("left_out.no_weight"))
    return sample


def require_freedom(sizes: Array) -> None:
    """Refuse a design whose strata have one PSU each."""
    if sizes.sum() == len(sizes):
        raise ValueError(
            f"Each of the {len(sizes):,} strata has a single PSU, which leaves no degrees "
            "of freedom. Check that strata and psu name the right columns."
        )


def _in_whole_sample(sample: Sample, sizes: pd.Series) -> Sample:
    strange = sample.strata[sample.sizes > sizes.reindex(sample.strata, fill_value=0).to_numpy()]
    if len(strange):
        raise ValueError(
            f"The data have PSUs that this design's survey lacks, in strata {listing(strange)}. If "
            "you recoded the PSUs or the strata, make a new SurveyDesign from the names of their "
            f"columns. {_POOL}"
        )
    stratum = sizes.index.get_indexer(sample.strata)[sample.stratum]
    return replace(sample, stratum=stratum, sizes=sizes.to_numpy(), strata=sizes.index)


def _check_surveys(design: SurveyDesign, frame: pd.DataFrame, sample: Sample) -> None:
    """Refuse rows from several surveys whose PSUs would be taken for one another's."""
    surveys = surveys_of(frame)
    seen = set(pd.unique(surveys).tolist()) - {0}
    if len(seen) > 1:
        if design._surveys and not seen <= set(design._surveys):
            raise ValueError(
                f"The rows come from {len(seen)} surveys, but the design does not cover them all. "
                f"{_POOL}"
            )
        if shared := _spread_over(sample.psu, surveys):
            raise ValueError(
                f"The rows come from {len(seen)} surveys, which have {count(shared, 'PSU number')}"
                f" in common, so that different PSUs would count as one. {_POOL}"
            )
    elif seen and design._surveys and not seen <= set(design._surveys):
        if dict(zip(sample.strata, sample.sizes, strict=True)) != design._sizes:
            warn(Message("design.other_histories"))
    elif not seen and "woman" in frame and design.psu:
        # Without provenance, pooled surveys still show as one woman with two weights or PSUs.
        woman = distinct([column(frame, "woman").values], len(frame))[0]
        if not design._surveys:
            woman = distinct([woman, sample.psu], len(frame))[0]
        if twice := max(_spread_over(woman, sample.weight), _spread_over(woman, sample.psu)):
            warn(Message("design.appended", n=twice))


def _spread_over(unit: Array, values: Array) -> int:
    """Return how many units have more than one of the values."""
    one = np.empty(unit.max() + 1, dtype=values.dtype)
    one[unit] = values
    return len(np.unique(unit[one[unit] != values]))


def warn_if_design_ignored(frame: pd.DataFrame, provenance: Provenance) -> list[str]:
    """Warn when data that carry a design are used without one, and return the words as a note."""
    carried = [name for name in ("weight", "stratum", "psu") if name in frame]
    if provenance.weighted:
        message = Message("design.weighted_totals")
    elif carried:
        remedy = either(Message("design.in_python"), "psu", Message("design.as_flags"))
        message = Message("design.ignored", columns=listing(carried), remedy=remedy)
    else:
        return []
    warn(message)
    return [message]

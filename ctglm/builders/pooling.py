"""Several surveys as one set of histories, in which each keeps its own women, strata and PSUs."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ctglm.builders.columns import EVER_MARRIED, PREGNANT, RESERVED, SURVEY, is_worded, spelling
from ctglm.builders.histories import BirthHistories, Origin
from ctglm.builders.women import checked_women, ever_married, rows_of, surveys
from ctglm.core.all_women import FACTOR, subgroups
from ctglm.core.checks import listing, positive
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import merged_notes
from ctglm.estimates.survey import SurveyDesign, draw, remembering

_DATES_AND_FLAGS = ("interview", "born", "union", "currently_married", "married_once")
# Weights whose means differ by more than this are on different scales.
_SAME_SCALE = 5


def pool(
    histories: Mapping[Hashable, BirthHistories],
    name: str = "survey",
    populations: Mapping[Hashable, float] | None = None,
) -> BirthHistories:
    """Combine several surveys into one set of birth histories, for trends and comparisons.

    Women, strata and primary sampling units (PSUs) get new numbers, so that no two surveys share
    any. Each survey's own PSU numbers stay in the column ``survey_psu``, for merging with other
    data. You may mix ever-married samples with samples of all women.

    The labels of a covariate are matched by their text. Their codes and their letter case do not
    matter. A warning lists the labels that only some surveys have.

    Parameters
    ----------
    histories : dict
        The `BirthHistories` of each survey, under a label such as its year. They are not changed.
    name : str, default "survey"
        The name of the new column that holds the labels. It is an ordered Categorical, in the order
        of ``histories``.
    populations : dict, optional
        For each label, the number of women that the survey represents. For an ever-married sample,
        give the number of ever-married women. Each survey's weights are scaled to add up to its
        number. If it is left out, the weights are not changed.

    Returns
    -------
    BirthHistories
        All the surveys together. Its ``notes`` include the notes of each survey, and say how the
        weights were treated.

    Examples
    --------
    >>> import ctglm
    >>> surveys = {
    ...     year: ctglm.read_dhs(ctglm.datasets.simulate_survey(300, seed=year).data)  # synthetic
    ...     for year in (2012, 2017)
    ... }
    >>> both = ctglm.pool(surveys)
    >>> both.women["survey"].value_counts(sort=False).to_dict()
    {2012: 300, 2017: 300}
    """
    if not isinstance(histories, Mapping) or not histories:
        raise TypeError("pool takes a dict of histories by label, such as {2012: a, 2017: b}.")
    if any(name in checked_women(one) for one in histories.values()) or name in RESERVED:
        raise ValueError(
            f"The histories have a column {name!r} already. Choose another name for the column of "
            "surveys, with name=."
        )
    notes = merged_notes({label: one.notes for label, one in histories.items()})
    sizes = [len(one.women) for one in histories.values()]
    first = dict(zip(histories, np.cumsum([0, *sizes]), strict=False))
    labels = pd.Categorical.from_codes(
        np.repeat(range(len(sizes)), sizes), list(histories), ordered=True
    )
    dates, (sampling, design) = _dates(histories), _design(histories, populations, notes)
    columns = {"woman": np.arange(sum(sizes)), **dates, **sampling, name: labels}
    columns |= _covariates(histories, name, notes) | _factors(histories)
    if all("psu" in one.women for one in histories.values()):
        columns[f"{name}_psu"] = np.concatenate([one.women["psu"] for one in histories.values()])
    columns[SURVEY] = np.concatenate([surveys(one) for one in histories.values()])
    columns[EVER_MARRIED] = np.concatenate([ever_married(one) for one in histories.values()])

    def renumbered(table: str) -> pd.DataFrame:
        parts = []
        for label, one in histories.items():
            rows = rows_of(one, getattr(one, table)["woman"].values)
            parts.append(getattr(one, table).assign(woman=rows + first[label])[rows >= 0])
        return pd.concat(parts, ignore_index=True)

    dated = all(one.unions is not None for one in histories.values())
    return BirthHistories(
        pd.DataFrame(columns, copy=False),
        renumbered("births"),
        design,
        any(one.ever_married for one in histories.values()),
        notes,
        _origin(histories, name),
        renumbered("unions") if dated else None,
    )


Surveys = Mapping[Hashable, BirthHistories]


def _origin(histories: Surveys, name: str) -> Origin:
    origins, sampled = [one.origin for one in histories.values()], dict[str, pd.Series]()
    for origin in origins:
        for factor, counts in origin.sampled.items():
            sampled[factor] = (
                counts.add(sampled[factor], fill_value=0) if factor in sampled else counts
            )
    kept, outcomes = (
        {k for o in origins for k in getattr(o, what)} for what in ("kept", "outcomes")
    )
    return Origin(
        kept=tuple(kept),
        outcomes=tuple(sorted(outcomes)),
        sampled=sampled,
        pooled_as=name,
        sources={k: x for o in origins for k, x in o.sources.items()},
    )


def _dates(histories: Surveys) -> dict[str, np.ndarray]:
    """Return the builders' own columns, as far as every survey has them; pregnancy if any has."""
    tables = [one.women for one in histories.values()]
    shared = [name for name in _DATES_AND_FLAGS if all(name in table for table in tables)]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in shared}
    if "union" in columns:
        unknown = [table.get("union_unknown", np.zeros(len(table), dtype=bool)) for table in tables]
        columns["union_unknown"] = np.concatenate(unknown)
    if any(PREGNANT in table for table in tables):
        asked = [table.get(PREGNANT, np.full(len(table), np.nan)) for table in tables]
        columns[PREGNANT] = np.concatenate(asked, dtype=float)
    return columns


def _design(
    histories: Surveys, populations: Mapping[Hashable, float] | None, notes: list[str]
) -> tuple[dict[str, np.ndarray], SurveyDesign | None]:
    """Return weights, strata and PSUs that no two surveys share, and the design that reads them."""
    if populations is None and all(one.design is None for one in histories.values()):
        return {}, None
    if populations is not None and set(populations) != set(histories):
        raise ValueError(f"populations needs one number for each survey: {listing(histories)}.")
    weights, strata, psus, sizes = {}, [], [], list[int]()
    for label, one in histories.items():
        sample = draw(one.design or SurveyDesign(), one.women)
        weights[label] = sample.weight
        if populations is not None:
            weights[label] = sample.weight * (
                positive("populations", populations[label]) / sample.weight.sum()
            )
        strata.append(1 + len(sizes) + sample.stratum[sample.psu])
        psus.append(1 + sum(sizes) + sample.psu)
        sizes += sample.sizes.tolist()
    _report_weights(histories, {k: w.mean() for k, w in weights.items()}, populations, notes)
    parts = {"weight": list(weights.values()), "stratum": strata, "psu": psus}
    codes = {int(code) for one in histories.values() for code in np.unique(surveys(one))}
    design = remembering(
        SurveyDesign("weight", "stratum", "psu"), dict(enumerate(sizes, 1)), tuple(codes)
    )
    return {role: np.concatenate(values) for role, values in parts.items()}, design


def _report_weights(
    histories: Surveys,
    means: dict[Hashable, float],
    populations: Mapping[Hashable, float] | None,
    notes: list[str],
) -> None:
    if lacking := [label for label, one in histories.items() if one.design is None]:
        warn_and_note(
            notes,
            Message("pooling.no_design", surveys=listing(lacking)),
        )
    if populations is not None:
        totals = listing(
            (f"{label}: {size:,.0f}" for label, size in populations.items()), len(means)
        )
        notes.append(Message("pooling.scaled", totals=totals))
        return
    notes.append(Message("pooling.unscaled"))
    if max(means.values()) > _SAME_SCALE * min(means.values()):
        listed = listing(f"{label}: {mean:.3g}" for label, mean in means.items())
        warn_and_note(
            notes,
            Message("pooling.unlike_weights", means=listed),
        )


def _factors(histories: Surveys) -> dict[str, np.ndarray]:
    """Return the all-women factors: 1 in an all-women round, and NaN where a round lacks one."""
    tables = [one.women for one in histories.values()]
    names = dict.fromkeys(
        f"{FACTOR}_{group}" for table in tables for group in subgroups(table.columns)
    )
    if not any(FACTOR in table for table in tables):
        return {}
    return {
        name: np.concatenate(
            [
                one.women.get(name, np.where(ever_married(one), np.nan, 1.0))
                for one in histories.values()
            ]
        )
        for name in (FACTOR, *names)
    }


def _covariates(histories: Surveys, name: str, notes: list[str]) -> dict[str, pd.Series]:
    """Return the kept columns, missing in the surveys that lack them."""
    kept = {
        label: {
            k: v
            for k, v in one.women.items()
            if k not in RESERVED and not str(k).startswith(f"{FACTOR}_")
        }
        for label, one in histories.items()
    }
    names = list(dict.fromkeys(k for columns in kept.values() for k in columns))
    if names and not any(all(k in columns for columns in kept.values()) for k in names):
        each = "; ".join(
            f"{label}: {listing(columns) or 'none'}" for label, columns in kept.items()
        )
        raise ValueError(
            f"The {len(kept)} surveys have no column in common ({each}). When you read them, use "
            "keep= to give each variable the same name in every survey."
        )
    for k in names:
        if lacking := [label for label, columns in kept.items() if k not in columns]:
            warn_and_note(notes, Message("pooling.absent_column", name=k, surveys=listing(lacking)))
    if any(not np.array_equal(one.women["woman"], one.women.index) for one in histories.values()):
        # A survey's own identifiers would be lost in the renumbering.
        names.append(identifier := f"{name}_woman")
        kept = {
            label: {**kept[label], identifier: one.women["woman"].astype(object)}
            for label, one in histories.items()
        }
    sizes = {label: len(one.women) for label, one in histories.items()}
    return {
        k: _stacked(
            k,
            {label: c[k] for label, c in kept.items() if k in c},
            sizes,
            notes,
            k != f"{name}_woman",
        )
        for k in names
    }


def _stacked(
    name: str,
    parts: dict[Hashable, pd.Series],
    sizes: dict[Hashable, int],
    notes: list[str],
    match: bool,
) -> pd.Series:
    """Return one column of every survey."""
    worded = {label for label, part in parts.items() if is_worded(part)}
    filled = {label for label, part in parts.items() if part.notna().any()}
    if match and worded & filled and filled - worded:
        raise ValueError(
            f"Column {name!r} has labels in {listing(worded)} but numbers in "
            f"{listing(filled - worded)}. Recode it in the same way in each survey's table of "
            "women, and then pool them."
        )
    labelled = any(isinstance(part.dtype, pd.CategoricalDtype) for part in parts.values())
    if match and (labelled or (worded and all(p.nunique() * 2 < len(p) for p in parts.values()))):
        parts = _matched(name, parts, notes)
    blank = next(iter(parts.values())).iloc[:0]
    whole = [parts[k] if k in parts else blank.reindex(range(n)) for k, n in sizes.items()]
    return pd.concat(whole, ignore_index=True).infer_objects()


def _matched(
    name: str, parts: dict[Hashable, pd.Series], notes: list[str]
) -> dict[Hashable, pd.Series]:
    """Return Categoricals with one set of levels, matched by their text."""
    categoricals = {label: pd.Categorical(part) for label, part in parts.items()}
    spelled: dict[Hashable, Hashable] = {}
    for values in categoricals.values():
        for level in values.categories:
            spelled.setdefault(spelling(level), level)
    known = {label: set(map(spelling, values.categories)) for label, values in categoricals.items()}
    used = {
        spelling(level) for values in categoricals.values() for level in values.dropna().unique()
    }
    uneven = [
        Message(
            "pooling.only_in",
            level=repr(level),
            surveys=listing(label for label in categoricals if k in known[label]),
        )
        for k, level in spelled.items()
        if k in used and not all(k in keys for keys in known.values())
    ]
    if uneven:
        warn_and_note(
            notes,
            Message("pooling.unlike_labels", name=name, labels=uneven),
        )
    if any(
        spelled[spelling(level)] != level
        for values in categoricals.values()
        for level in values.categories
    ):
        notes.append(Message("pooling.merged_labels", name=name))
    place = {k: i for i, k in enumerate(spelled)}
    dtype = pd.CategoricalDtype(
        list(spelled.values()), all(v.ordered for v in categoricals.values()) and not uneven
    )
    return {
        label: pd.Series(
            pd.Categorical.from_codes(
                np.array([*(place[spelling(x)] for x in v.categories), -1])[v.codes], dtype=dtype
            )
        )
        for label, v in categoricals.items()
    }

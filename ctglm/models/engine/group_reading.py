"""Finding the groups of each random term in the rows of a fit, and checking them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core import limits
from ctglm.core.area_codes import is_district, restarts_in
from ctglm.core.checks import column, find_column, listing
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array, Values
from ctglm.estimates.sample import Sample
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.engine.group_weights import weighted
from ctglm.models.engine.groupings import (
    FEW_LEVELS,
    GroupingFactor,
    GroupingFactors,
    lies_in,
    mostly_in,
    parent_of,
)
from ctglm.models.formulas.formula import Covariates
from ctglm.models.formulas.random import Effect, RandomTerm

_MOSTLY = 0.8
# Where more of the PSUs than this lie in several areas, that is the design and no slip.
_SLIPS = 0.5


@dataclass(frozen=True)
class SampledRows:
    """The rows of a frame that a fit uses, and how they were sampled."""

    frame: pd.DataFrame
    used: Array
    women: Values | None
    design: SurveyDesign | None
    sample: Sample | None
    information: Array  # in proportion to what each row says, such as its births

    def grouped(self, columns: Sequence[str]) -> GroupingFactor:
        """Return the groups that some columns make."""
        columns_used = {k: column(self.frame, k).iloc[self.used] for k in columns}
        keys = [values.values for values in columns_used.values()]
        names = [find_column(self.frame.columns, k) for k in columns]
        # PSUs may be numbered within strata, and women within surveys.
        if self.sample and self.design and self.design.psu in (*names, *columns):
            if self.design.strata and not lies_in(
                distinct(keys, len(self.used))[0], self.sample.psu
            ):
                columns_used = {
                    self.design.strata: column(self.frame, self.design.strata).iloc[self.used]
                } | columns_used
            keys.append(self.sample.psu)
        if self.women is not None and "woman" in names:
            keys.append(self.women)
        codes, example = distinct(keys, len(self.used), sort=True)
        labels = {
            k: values.iloc[example].reset_index(drop=True) for k, values in columns_used.items()
        }
        sampled = self.sample is not None and lies_in(codes, self.sample.psu)
        return GroupingFactor(codes, labels, np.ones(len(example)), sampled)


def read_groupings(
    covariates: Covariates, source: SampledRows, notes: list[str]
) -> tuple[Covariates, GroupingFactors]:
    """Return the groups of each random term, with one for the PSUs where a design needs it."""
    terms = list(covariates.formula.random)
    groups = [source.grouped(term.columns) for term in terms]
    _check(covariates, terms, groups, notes)
    for term, grouping in zip(terms, groups, strict=True):
        warn_and_note(notes, *_level_slopes(covariates, term, grouping))
        warn_and_note(notes, *repeated_codes(source.frame, source.used, term.name, grouping.codes))
    sample, design = source.sample, source.design
    areas = [term for term, grouping in zip(terms, groups, strict=True) if not grouping.sampled]
    if sample is not None and design is not None and design.psu and areas:
        psus = source.grouped([design.psu])
        if not any(
            grouping.sampled and mostly_in(psus.codes, grouping.codes) for grouping in groups
        ):
            parts = sorted({effect.part for term in areas for effect in term.effects})
            effects = [Effect(covariates.formula.parts[k].name, k) for k in parts]
            name = design.psu + " (whole)" * any(term.name == design.psu for term in terms)
            terms.append(RandomTerm(name, [design.psu], effects, False, added=True))
            groups.append(psus)
        _check_psus(terms, groups, psus, notes)
        groups = _nested_psus(terms, groups, psus, notes)
    terms = [
        replace(term, levels=len(grouping)) for term, grouping in zip(terms, groups, strict=True)
    ]
    groupings = GroupingFactors(tuple(groups))
    _check_size(terms, groupings.chain())
    covariates = replace(covariates, formula=replace(covariates.formula, random=tuple(terms)))
    return covariates, groupings if sample is None else weighted(
        groupings, sample, source.information
    )


def _check(
    covariates: Covariates, terms: list[RandomTerm], groups: list[GroupingFactor], notes: list[str]
) -> None:
    for i, (term, grouping) in enumerate(zip(terms, groups, strict=True)):
        if len(grouping) < 2:
            raise ValueError(
                f"{term.name} has one level in the rows used, so its effects cannot vary. Remove "
                "its random effect from the formula."
            )
        if len(grouping) < FEW_LEVELS:
            warn_and_note(notes, Message("groups.few", name=term.name, n=len(grouping)))
        for other, theirs in zip(terms[:i], groups, strict=False):
            alike = len(grouping) == len(theirs) and lies_in(grouping.codes, theirs.codes)
            if alike and set(term.effects) & set(other.effects):
                raise ValueError(
                    f"{other.name} and {term.name} make the same {len(grouping):,} groups, so "
                    "their variances cannot be told apart. Keep only one of them in the formula."
                )
        for part in {effect.part for effect in term.effects if effect.column is None}:
            for piece in covariates.formula.parts[part].pieces:
                if (
                    piece.contrasts
                    and not piece.numeric
                    and len(piece.columns) + 1 >= len(grouping)
                ):
                    fixed = distinct(covariates.keys(list(piece.contrasts)), covariates.n)[0]
                    if lies_in(fixed, grouping.codes):
                        raise ValueError(
                            f"{piece.term} gives each {term.name} a fixed effect, which leaves "
                            "nothing for its random effect to explain. Keep only one of the two "
                            "in the formula."
                        )


def _level_slopes(
    covariates: Covariates, term: RandomTerm, grouping: GroupingFactor
) -> list[Message]:
    slopes = [effect for effect in term.effects if effect.column is not None]
    columns = covariates.slopes(slopes, np.arange(covariates.n)) if slopes else []
    return [
        Message("groups.constant_slope", slope=effect.label, name=term.name)
        for effect, values in zip(slopes, columns, strict=True)
        if Effect(effect.label.split(":")[0], effect.part) in term.effects
        and lies_in(grouping.codes, np.asarray(values))
    ]


def repeated_codes(frame: pd.DataFrame, used: Array, name: str, codes: Array) -> list[Message]:
    """Say if districts seem to be numbered afresh in each province, and so are confused."""
    larger = restarts_in(frame, used, codes) if is_district(name) else None
    return [] if larger is None else [Message("groups.repeated_codes", name=name, larger=larger)]


def _check_psus(
    terms: list[RandomTerm], groups: list[GroupingFactor], psus: GroupingFactor, notes: list[str]
) -> None:
    for term, grouping in zip(terms, groups, strict=True):
        sizes = np.bincount(
            grouping.codes[distinct([grouping.codes, psus.codes], len(grouping.codes))[1]]
        )
        if not grouping.sampled and np.mean(sizes == 1) > _MOSTLY:
            warn_and_note(
                notes,
                Message(
                    "groups.one_psu_each", n=(sizes == 1).sum(), name=term.name, of=len(grouping)
                ),
            )


def _nested_psus(
    terms: list[RandomTerm], groups: list[GroupingFactor], psus: GroupingFactor, notes: list[str]
) -> list[GroupingFactor]:
    """Cut PSUs that reach into a second area, since weights are scaled within nested groups."""
    pairs = sorted(zip(terms, groups, strict=True), key=lambda pair: -len(pair[1]))
    pieces = psus
    for term, area in pairs:
        if area.sampled or lies_in(pieces.codes, area.codes):
            continue
        if not mostly_in(psus.codes, area.codes):
            continue
        pieces = _cut(pieces, area)
        groups = [_cut(grouping, area) if grouping.sampled else grouping for grouping in groups]
        several = np.bincount(parent_of(pieces.codes, psus.codes)) > 1
        labels = pd.DataFrame(psus.labels)[several].itertuples(index=False)
        names = ["/".join(listing([x]) for x in row) for row in labels]
        columns = "/".join(psus.labels)
        message = Message(
            "groups.straddling",
            n=several.sum(),
            name=term.name,
            columns=columns,
            psus=listing(names),
        )
        if several.mean() > _SLIPS:
            notes.append(message)
        else:
            warn_and_note(notes, Message("groups.slip", straddling=message))
    return groups


def _cut(inner: GroupingFactor, outer: GroupingFactor) -> GroupingFactor:
    """Return the parts of groups that lie in each larger group, with the labels of both."""
    codes, example = distinct([inner.codes, outer.codes], len(inner.codes), sort=True)
    if len(example) == len(inner):
        return inner
    labels = {
        name: values.iloc[grouping.codes[example]].reset_index(drop=True)
        for grouping in (outer, inner)
        for name, values in grouping.labels.items()
    }
    return GroupingFactor(codes, labels, np.ones(len(example)), inner.sampled)


def _check_size(terms: list[RandomTerm], chain: list[int]) -> None:
    sizes = [term.levels * len(term.effects) for term in terms]
    nested = sum(sizes[i] for i in chain)
    crossed, others = sum(sizes) - nested, [t.name for i, t in enumerate(terms) if i not in chain]
    limits.EFFECTS_PER_ROW.check(
        sum(len(term.effects) for term in terms),
        "Each row would have {} random effects",
        "Use fewer slopes.",
    )
    limits.EFFECTS.check(
        sum(sizes),
        "The formula has {} random effects",
        "Use larger groups, or cluster the errors instead.",
    )
    crossing = f"{listing(others)} has {crossed:,} random effects that cross those of "
    crossing += terms[chain[0]].name
    remedy = "If one grouping lies inside the other, write (1 | outer / inner). Or merge groups."
    limits.CROSSED_EFFECTS.check(crossed, crossing, remedy)
    limits.CROSSINGS.check(crossed * nested, crossing + ", which makes {} pairs", remedy)

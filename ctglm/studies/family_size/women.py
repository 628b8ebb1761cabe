"""The women whose lives two fits describe, and the checks that the fits belong together."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import as_list, listing, match_column, unknown
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, find_messages, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.formulas.formula import Formula
from ctglm.models.inference import margins
from ctglm.models.parity_progression.composition import life_columns
from ctglm.models.parity_progression.results import ParityProgressionResults, diagnostics
from ctglm.models.results.averaging import MarginValues, rows_of
from ctglm.models.results.prediction import groups_of, patterns, provenance_of_fit
from ctglm.models.results.results import Results

# Few births follow this age, so a fit that has not seen beyond it still gives a whole life.
_OLD_ENOUGH = 40
_IN_COMMON, _MANY_BIRTHS = 0.5, 5


def covariates_of(formula: Formula, parts: tuple[int, ...] | None = None) -> list[str]:
    """Return the columns that some parts read, and then their groupings."""
    chosen = range(len(formula.parts)) if parts is None else parts
    codes = formula.factors if parts is None else [k for i in parts for k in formula.parts[i].codes]
    names = [name for code in codes for name in formula.factors[code].columns]
    random = [x for x in formula.random if any(effect.part in chosen for effect in x.effects)]
    return list(dict.fromkeys([*names, *(term.columns[-1] for term in random)]))


@dataclass(frozen=True)
class BirthFits:
    """A fit of first births, and one of the intervals that follow."""

    first: CoaleMcNeilResults
    later: ParityProgressionResults

    def check(self, notes: list[str]) -> None:
        """Refuse fits that cannot make a life, and warn of those that may mislead."""
        first, later = self.first, self.later
        if not isinstance(first, CoaleMcNeilResults) or not isinstance(
            later, ParityProgressionResults
        ):
            raise TypeError("Give a CoaleMcNeil fit of first births, then a ParityProgression fit.")
        for fit in (first, later):
            if fit.estimate.formula.from_arrays or not fit.converged:
                fault = "was built from arrays" if fit.converged else "did not converge"
                raise ValueError(
                    f"The fit {fit.model.formula} {fault}. family_size needs fits that were made "
                    "with from_formula and that converged."
                )
        if (stage := later.model.spec.composition.levels)["parity"][0] > 1 or (
            stage["parity"][-1] == 1
        ):
            raise ValueError(
                f"The intervals open at parity {listing(stage['parity'])} only, but family size "
                "needs every parity from 1 on. Fit the model to the intervals of all parities."
            )
        if life_columns(first.estimate.formula):
            raise ValueError(
                "The fit of first births has age or parity as a covariate, but family_size sets "
                "these two itself. Rename that covariate, and fit the model again."
            )
        self._check_first_births()
        if later.model.endog is not None:
            self._check_intervals(notes)
        if (oldest := later.model.spec.oldest) < _OLD_ENOUGH:
            warn_and_note(
                notes,
                Message("family_size.oldest", age=oldest),
            )
        if (beyond := later.model.spec.beyond) >= _MANY_BIRTHS:
            warn_and_note(
                notes,
                Message("family_size.highest_parity", parity=stage["parity"][-1], n=beyond),
            )
        if provenance_of_fit(later).late_entry:
            notes.append(Message("family_size.window"))
        warn_and_note(notes, *find_messages(self.first.notes, "check.misfit"), *diagnostics(later))

    def _check_first_births(self) -> None:
        provenance = provenance_of_fit(self.first)
        if provenance.first_union:
            raise ValueError(
                "The first fit is of first unions, but family_size needs first births. Fit "
                "first_event(histories, 'birth')."
            )
        if provenance.ever_married and self.first.model.sample != "ever":
            raise ValueError(
                "The first fit takes an ever-married sample as all women, which makes first births "
                f"too early and too many. Fit it with {option('sample', 'ever')}, and give "
                f"{option('ever')} here."
            )

    def _check_intervals(self, notes: list[str]) -> None:
        observations, formula = self.later.model.problem.observations, self.later.estimate.formula
        if (women := observations.women) is None:
            return
        mothers = len(pd.unique(women))
        for name, values in observations.covariates.columns.items():
            changes = len(distinct([women, values.values], len(women))[1]) > mothers
            if changes and name not in life_columns(formula):
                raise ValueError(
                    f"{name} changes from one of a woman's intervals to the next, so it has no "
                    "single value for her whole life. Fit the model without it. If it is made "
                    "from age or parity, write that in the formula instead, as in I(parity >= 3)."
                )
        if self.first.model.endog is None:
            return
        problem = self.first.model.problem
        if (theirs := problem.observations.women) is not None:
            had = pd.unique(theirs[problem.values.events.share > 0])
            common = pd.Index(had).isin(pd.unique(women)).sum()
            if common < _IN_COMMON * max(len(had), mothers):
                warn_and_note(
                    notes,
                    Message(
                        "family_size.two_populations", first=len(had), later=mothers, common=common
                    ),
                )

    def values(self, by: MarginValues) -> dict[str, list[Hashable]]:
        """Return the values to give each column, under the name that a formula has for it."""
        known = [k for fit in (self.first, self.later) for k in covariates_of(fit.estimate.formula)]
        known, values = [k for k in known if k not in life_columns(self.later.estimate.formula)], {}
        for requested, at in (
            by if isinstance(by, Mapping) else dict.fromkeys(as_list(by))
        ).items():
            if (name := match_column(dict.fromkeys(known), requested)) is None:
                raise unknown("covariate of the two formulas", requested, known)
            fits = [
                x for x in (self.first, self.later) if name in covariates_of(x.estimate.formula)
            ]
            values[name] = _values(fits[0], name, at)
        return values

    def women(self, given: list[str]) -> tuple[pd.DataFrame, Array]:
        """Return each pattern of the other covariates, and its share of the first fit's women."""
        formulas = [fit.estimate.formula for fit in (self.first, self.later)]
        names = [k for x in formulas for factor in x.factors.values() for k in factor.columns]
        names = [k for k in dict.fromkeys(names) if k not in (*given, *life_columns(formulas[1]))]
        if not names:
            return pd.DataFrame(index=[0]), np.ones(1)
        frame = pd.DataFrame({name: rows_of(self.first, name) for name in names})
        pattern, example = distinct([x.values for _, x in frame.items()], len(frame), sort=True)
        weight = np.bincount(pattern, self.first.model.problem.weighted(np.ones(len(frame))))
        return frame.iloc[example].reset_index(drop=True), weight / weight.sum()


def _values(fit: Results, name: str, at: object) -> list[Hashable]:
    for i, term in enumerate(fit.estimate.formula.random):
        if name == term.columns[-1]:
            groups_of(fit).require(i, name)
            return as_list(at) or groups_of(fit).labels[i][name].tolist()
    if fit.model.endog is not None:
        problem = fit.model.problem
        covariates, weight = problem.observations.covariates, problem.weighted(np.ones(fit.nobs))
        margins.warn_of_relatives(covariates, [name], problem.observations.women)
        return margins.values_of(covariates, name, weight, at)
    if at is not None:
        return as_list(at)
    covariates = patterns(fit, None).covariates
    return margins.values_of(covariates, name, np.ones(covariates.n))

"""Whether groups differ in M and m because they marry at different ages.

Women who married late are having their first births at ages when the others have finished. So a
formula without the age at union can show the opposite of the true spacing and stopping.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import interpolate, sparse

from ctglm.core.checks import listing, match_column
from ctglm.core.dhs_labels import variable_key
from ctglm.core.groups import LOOKED_AT, follows_from
from ctglm.core.messages import Message
from ctglm.core.provenance import PARITY, SINCE_BIRTH, UNION_AGE
from ctglm.core.selection import outcomes
from ctglm.core.tables import Grouping
from ctglm.core.types import Array
from ctglm.models.coale_trussell.diagnostics import data_checks
from ctglm.models.coale_trussell.life import DURATION, TimeScale
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.formulas.design import Design, DesignBlock, SeparateDesign
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula
from ctglm.models.inference.omitted import WORTH_FOLLOWING, OmittedTerms

SPLINE = f"cr({UNION_AGE}, df=3, constraints='center')"

_QUANTILES = 0.02, 0.35, 0.65, 0.98
_STEPS_IN_A_YEAR, _OLDEST = 2, 60
# A covariate this close to the age at union is that age, under another name.
_SAME = 0.95
_MOST_AREAS = 600
# One step is enough if the spline moves log M and m by less than this.
_ONE_STEP = 0.2
# Large data are checked in full only if this many of their rows pass this 5% point of chi-squared.
_SCREENED, _SCREEN = 40_000, 12.6


def _stands_for(values: pd.Series, others: list[pd.Series]) -> bool:
    """Tell whether a covariate is the age at union or any duration after it, in another form."""
    if any(follows_from(values.values, duration.values) for duration in others[1:]):
        return True
    if values.dtype.kind not in "iuf" or values.nunique() <= 2:
        return False
    ranks = np.array([np.nan_to_num(x.rank().to_numpy(dtype=float)) for x in (values, *others)])
    with np.errstate(all="ignore"):
        return bool((np.abs(np.corrcoef(ranks)[0, 1:]) > _SAME).any())


def _union_ages(problem: RateProblem, frame: pd.DataFrame, time_scale: TimeScale) -> Array | None:
    """Return the rows' ages at union, unless there are none or the formula has them already."""
    observations, name = problem.observations, match_column(frame.columns, UNION_AGE)
    if (
        name is None
        or frame[name].dtype.kind not in "iuf"
        or observations.provenance.marital is False
    ):
        return None
    # A covariate that counts the births has its own warning, and the age at union is no remedy.
    known = outcomes(frame, observations.covariates.columns, observations.positions)
    if known or data_checks.outcomes(observations, problem.values):
        return None
    ages = frame[name].to_numpy(dtype=float, na_value=np.nan)
    ages = ages if len(ages) == len(observations) else ages[observations.positions]
    some = slice(None, None, 1 + len(ages) // LOOKED_AT)
    seen = pd.Series(ages[some])
    if seen.round().nunique() < len(_QUANTILES):
        return None
    # Two groups may just happen to marry at different ages, which is what the check is for.
    bands = Counter(covariate for covariate, _, _ in time_scale.union_bands)
    if any(n > 2 or variable_key(other) == "age_first_union" for other, n in bands.items()):
        return None
    # The duration is her age less her age at union, so it brings that in too.
    duration = match_column(frame.columns, DURATION)
    sources = [seen]
    if duration is not None:
        sources.append(frame[duration].iloc[observations.positions[some]])
    for other, values in observations.covariates.columns.items():
        if other.lower() in (UNION_AGE, DURATION) or _stands_for(values.iloc[some], sources):
            return None
    return ages if np.isfinite(ages.sum()) else np.where(np.isfinite(ages), ages, seen.median())


def _basis(ages: Array) -> tuple[Array, Array]:
    """Return each row's step of age, and a centred natural spline at each step."""
    step = (ages * _STEPS_IN_A_YEAR).astype(np.int32).clip(0, _OLDEST * _STEPS_IN_A_YEAR)
    some = step[:: 1 + len(step) // LOOKED_AT]
    knots = np.unique([*np.quantile(some, _QUANTILES), some.min(), some.max()])
    knots = knots[1:-1] if len(knots) > len(_QUANTILES) + 1 else knots
    spline = interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    basis = spline(np.arange(_OLDEST * _STEPS_IN_A_YEAR + 1).clip(knots[0], knots[-1]))
    return step, basis - basis[some].mean(axis=0)


def _omitted(
    problem: RateProblem, design: Design, eta: list[Array], step: Array, basis: Array
) -> OmittedTerms:
    """Return the step to a spline in both parts, by Poisson's expected information."""
    cells, counts = problem.cells, problem.values
    rates, shape = problem.likelihood.rates(eta), (len(cells), len(basis))
    # Only sums by cell and step of age are needed, which keeps the check cheap.
    born = np.flatnonzero(counts.births)
    years = sparse.coo_array((problem.weighted(problem.rows.exposure), (cells.of_row, step)), shape)
    births = counts.births[born] * (1 if problem.weight is None else problem.weight[born])
    in_cell, spline = years @ np.ones(len(basis)), years @ basis
    slope = rates.slope * problem.likelihood.has_m
    rate = [rates.value * slope**power for power in range(3)]
    by_step = [years.T @ x for x in rate]

    rest = [np.zeros(len(cells))] * (len(eta) - 2)
    old = {(j, k): in_cell * rate[j + k] for j, k in ((0, 0), (0, 1), (1, 1))}
    cross = [
        design.gradient([z * rate[k], z * rate[k + 1], *rest]) for k in (0, 1) for z in spline.T
    ]
    new = np.block([[(basis.T * by_step[j + k]) @ basis for k in (0, 1)] for j in (0, 1)])
    cell = cells.of_row[born]
    seen = [births, births * slope[cell]]
    residuals = [np.bincount(cell, seen[k], len(cells)) - in_cell * rate[k] for k in (0, 1)]
    score = [(np.bincount(step[born], seen[k], len(basis)) - by_step[k]) @ basis for k in (0, 1)]
    scores = design.gradient([*residuals, *rest]), np.concatenate(score)
    return OmittedTerms.of(scores, design.hessian(old), np.stack(cross, axis=-1), new)


def _has_effect(problem: RateProblem, eta: list[Array], ages: Array) -> bool:
    """Screen large data by a score test on some rows, which real effects pass many times over."""
    if len(ages) < 3 * _SCREENED:
        return True
    rows, counts = slice(None, None, len(ages) // _SCREENED), problem.values
    cell, (step, basis) = problem.cells.of_row[rows], _basis(ages[rows])
    rates = problem.likelihood.take(cell).rates([x[cell] for x in eta])
    mu = rates.value * problem.rows.exposure[rows]
    spline = np.vstack([np.ones(len(cell)), basis[step].T])
    x = np.vstack([spline, spline * rates.slope])
    score, information = x @ (counts.births[rows] - mu), (x * mu) @ x.T
    null_columns = np.array([0, len(spline)])
    statistics = [
        score[k] @ np.linalg.pinv(information[np.ix_(k, k)]) @ score[k]
        for k in (np.arange(len(x)), null_columns)
    ]
    return bool(statistics[0] - statistics[1] > _SCREEN)


def _comparisons(formula: Formula) -> tuple[list[str], Array]:
    """Return the coefficients that compare women, and not the stages of one life, as weights."""
    names, rows, offset = list[str](), list[Array](), 0
    parameters = formula.names
    unit = np.eye(len(parameters))
    for part in formula.parts[:2]:
        for piece in part.pieces:
            places = offset + piece.columns
            read = {k.lower() for code in piece.contrasts for k in formula.factors[code].columns}
            if read <= {PARITY, SINCE_BIRTH, "age_start", "age_end"}:
                continue
            coded = [x for x in piece.contrasts.values() if x is not None]
            # With no intercept, levels have their own values, and their differences matter.
            levels = not piece.numeric and all(len(x) == x.shape[1] for x in coded)
            for k in places[levels:]:
                name, base = parameters[k], parameters[places[0]]
                names.append(
                    Message("union_age.difference", name=name, base=base) if levels else name
                )
                rows.append(unit[k] - unit[places[0]] * levels)
        offset += len(part.columns)
    return names, np.reshape(rows, (len(rows), len(unit)))


def _with_union_age(formula: Formula, also: str = "") -> str:
    response, parts = split_formula(formula.text, 2)
    parts = [
        part if part == "0" else " + ".join(x for x in (part, also, SPLINE) if x not in ("", "1"))
        for part in (*parts, "1")[:2]
    ]
    return f"{response} ~ {' | '.join(parts)}"


@dataclass(frozen=True)
class UnionAgeCheck:
    """A problem that was solved for one population or several, and the frame that it is from."""

    problem: RateProblem
    frame: pd.DataFrame
    time_scale: TimeScale
    eta: list[Array]
    covariance: Array | None  # of each population's parameters; None for that under the model
    df: float | None
    populations: Grouping | None = None

    def _design(self, problem: RateProblem) -> Design:
        if (groups := self.populations) is None:
            return problem.design
        design, n = problem.design, len(problem.cells)
        if problem.observations.groupings.terms:
            # An area's random effects are its own intercepts, so it needs no other column.
            ones = DesignBlock(np.ones((1, 1)), np.arange(1), np.empty((n, 0)), np.arange(0))
            design = Design(np.zeros(n, dtype=int), [ones] * len(design.blocks))
        return SeparateDesign(design, groups.codes[problem.cells.example], groups.size)

    def _full_change(self, first: OmittedTerms, step: Array, basis: Array) -> Array:
        """Return the parameters' change at the larger model's maximum, by Newton's method."""
        if np.abs(basis @ first.step.reshape(2, -1).T).max() < _ONE_STEP:
            return first.changes
        problem, old_cell = self.problem.split(step)
        design, rows = self._design(problem), problem.cells.example
        eta, cell_basis = [x[old_cell] for x in self.eta], basis[step[rows]]

        def eta_changes(old_change: Array, spline: Array) -> list[Array]:
            changes = design.predictors(old_change)
            for k, coefficients in enumerate(np.split(spline, 2)):
                changes[k] += cell_basis @ coefficients
            return changes

        return first.whole_changes(
            eta, eta_changes, lambda x: _omitted(problem, design, x, step, basis)
        )

    def _changes(
        self, compare: Callable[[Array], Array], variances: Callable[[Array], Array]
    ) -> Array | None:
        """Return how far some comparisons move in standard errors, and as they are.

        ``compare`` makes them from values by (population, parameter), and ``variances`` makes
        theirs from covariances. A change is 0 if it is within its error or within chance.
        """
        if (ages := _union_ages(self.problem, self.frame, self.time_scale)) is None:
            return None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if not _has_effect(self.problem, self.eta, ages):
                return None
            spline = _basis(ages)
            first = _omitted(self.problem, self._design(self.problem), self.eta, *spline)
            model_se = np.sqrt(variances(first.covariance))
            se = model_se if self.covariance is None else np.sqrt(variances(self.covariance))
            real = first.beyond_chance(
                compare(first.regression), se / model_se, self.problem.weight, self.df
            )
            if (real & (np.abs(compare(first.changes)) > WORTH_FOLLOWING * se)).any():
                changes = compare(self._full_change(first, *spline))
                return np.where(real & (np.abs(changes) > se), [changes / se, changes], 0)
        return None

    def of_coefficients(self, params: Array) -> list[Message]:
        """Say which of one fit's coefficients depend on leaving the age at union out."""
        formula = self.problem.observations.covariates.formula
        names, weights = _comparisons(formula)
        k = weights.shape[1]

        def variances(covariance: Array) -> Array:
            return np.asarray(((weights @ covariance[0, :k, :k]) * weights).sum(axis=1))

        changes = self._changes(lambda x: weights @ x[0], variances) if names else None
        if changes is None or not changes.any():
            return []
        before = weights @ params[:k]
        after = before + changes[1]
        moved = [
            Message("coefficients.change", name=names[i], before=before[i], after=after[i])
            for i in np.argsort(-np.abs(changes[0]))[: np.count_nonzero(changes[0])]
        ]
        return [
            Message(
                "union_age.coefficients",
                changes=listing(moved, 3),
                formula=_with_union_age(formula),
            )
        ]

    def _moved_populations(self, good: Array, constant: Array) -> Array:
        """Return the populations whose estimates move; ``constant`` is true at intercepts."""
        k = len(constant)

        def compare(values: Array) -> Array:
            fitted = values[good, :k].copy()
            # All intercepts move together, so each is compared with the mean of the others.
            fitted[:, constant] -= (fitted.sum(axis=0) - fitted)[:, constant] / (len(fitted) - 1)
            return fitted.reshape(-1, *fitted.shape[2:])

        def variances(covariance: Array) -> Array:
            return np.asarray(np.einsum("bii->bi", covariance)[good, :k].ravel())

        changes, moved = self._changes(compare, variances) if good.sum() > 1 else None, good.copy()
        moved[good] = changes is not None and changes[0].reshape(-1, k).any(axis=1)
        return moved

    def of_populations(self, good: Array) -> list[Message]:
        """Say which of some separate fits depend on leaving the age at union out."""
        assert self.populations is not None
        formula = self.problem.observations.covariates.formula
        names = formula.names[: self.problem.design.slices[1].stop]
        moved = self._moved_populations(good, np.char.endswith(names, ":Intercept"))
        by = " + ".join(f"C({name})" for name in self.populations.levels)
        message = Message(
            "union_age.populations",
            groups=self.populations.describe(moved),
            formula=_with_union_age(formula, by),
        )
        return [message] * bool(moved.any())

    def of_random_effects(self) -> list[Message]:
        """Say if areas would differ in another way, taking each as a population of its own."""
        observations = self.problem.observations
        formula = observations.covariates.formula
        for term, grouping in zip(formula.random, observations.groupings.terms, strict=True):
            if not (term.added or grouping.sampled) and len(grouping) <= _MOST_AREAS:
                areas = Grouping(grouping.codes, {term.name: np.arange(len(grouping))})
                check = replace(self, covariance=None, populations=areas)
                everyone, both = np.ones(len(grouping), dtype=bool), np.ones(2, dtype=bool)
                if moved := check._moved_populations(everyone, both).sum():
                    return [
                        Message(
                            "union_age.random_effects",
                            name=term.name,
                            n=moved,
                            formula=_with_union_age(formula),
                        )
                    ]
        return []

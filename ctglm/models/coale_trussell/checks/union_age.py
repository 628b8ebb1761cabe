"""Whether groups differ in M and m because they marry at different ages.

Women who married late are having their first births at ages when the others have finished. So a
formula without the age at union can show the opposite of the true spacing and stopping.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate, sparse

from ctglm.core.checks import listing, match_column
from ctglm.core.groups import LOOKED_AT
from ctglm.core.marks import UNION_AGE
from ctglm.core.types import Array
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.formulas.design import Design
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula
from ctglm.models.inference.omitted import OmittedTerms

SPLINE = f"cr({UNION_AGE}, df=3, constraints='center')"
_QUANTILES = 0.02, 0.35, 0.65, 0.98
_STEPS_IN_A_YEAR, _OLDEST = 2, 60
# A covariate this close to the age at union is that age, under another name.
_SAME = 0.95


def _union_ages(problem: RateProblem, frame: pd.DataFrame) -> Array | None:
    """Return the rows' ages at union, unless there are none or the formula has them already."""
    observations, name = problem.observations, match_column(frame.columns, UNION_AGE)
    if name is None or frame[name].dtype.kind not in "iuf" or observations.meaning.marital is False:
        return None
    ages = frame[name].to_numpy(dtype=float, na_value=np.nan)
    ages = ages if len(ages) == len(observations) else ages[observations.positions]
    some = slice(None, None, 1 + len(ages) // LOOKED_AT)
    seen = pd.Series(ages[some])
    if seen.round().nunique() < len(_QUANTILES):
        return None
    for other, values in observations.covariates.columns.items():
        if other.lower() == UNION_AGE:
            return None
        if values.dtype.kind in "iuf" and values.iloc[some].nunique() > 2:
            if abs(seen.corr(pd.Series(values.to_numpy(dtype=float)[some]))) > _SAME:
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


def _omitted(problem: RateProblem, design: Design, eta: list[Array], ages: Array) -> OmittedTerms:
    """Return the step to a spline in both parts, by Poisson's expected information."""
    (step, basis), cells, counts = _basis(ages), problem.cells, problem.values
    rates, shape = problem.likelihood.rates(eta), (len(cells), len(basis))
    # Only sums by cell and step of age are needed, which keeps the check cheap.
    born = np.flatnonzero(counts.births)
    years = sparse.coo_array((problem.weighted(counts.exposure), (cells.of_row, step)), shape)
    births = counts.births[born] * (1 if problem.weight is None else problem.weight[born])
    in_cell, spline = years @ np.ones(len(basis)), years @ basis
    rate = [rates.value * rates.slope**power for power in range(3)]
    by_step = [years.T @ x for x in rate]

    rest = [np.zeros(len(cells))] * (len(eta) - 2)
    old = {(j, k): in_cell * rate[j + k] for j, k in ((0, 0), (0, 1), (1, 1))}
    cross = [
        design.gradient([z * rate[k], z * rate[k + 1], *rest]) for k in (0, 1) for z in spline.T
    ]
    new = np.block([[(basis.T * by_step[j + k]) @ basis for k in (0, 1)] for j in (0, 1)])
    cell = cells.of_row[born]
    seen = [births, births * rates.slope[cell]]
    residuals = [np.bincount(cell, seen[k], len(cells)) - in_cell * rate[k] for k in (0, 1)]
    score = [(np.bincount(step[born], seen[k], len(basis)) - by_step[k]) @ basis for k in (0, 1)]
    scores = design.gradient([*residuals, *rest]), np.concatenate(score)
    return OmittedTerms.of(scores, design.hessian(old), np.stack(cross, axis=-1), new)


def _comparisons(formula: Formula) -> tuple[list[str], Array]:
    """Return the coefficients that compare women, as rows of weights on the parameters."""
    names, rows, offset = list[str](), list[Array](), 0
    unit = np.eye(len(formula.names))
    for part in formula.parts[:2]:
        for piece in part.pieces:
            places = offset + piece.columns
            if not piece.contrasts:
                continue
            coded = [x for x in piece.contrasts.values() if x is not None]
            # With no intercept, levels have their own values, and their differences matter.
            levels = not piece.numeric and all(len(x) == x.shape[1] for x in coded)
            less = f" less {formula.names[places[0]]}" * levels if len(places) else ""
            names += [formula.names[k] + less for k in places[levels:]]
            rows += [unit[k] - unit[places[0]] * levels for k in places[levels:]]
        offset += len(part.columns)
    return names, np.reshape(rows, (len(rows), len(unit)))


def _advice(formula: Formula) -> str:
    response, parts = split_formula(formula.text, 2)
    parts = [
        part if part == "0" else SPLINE if part == "1" else f"{part} + {SPLINE}"
        for part in (*parts, "1")[:2]
    ]
    return (
        f'Use the formula "{response} ~ {" | ".join(parts)}". To learn who spaces and who stops, '
        "use ParityProgression."
    )


@dataclass(frozen=True)
class UnionAgeCheck:
    """A problem that was solved for one population or several, and the frame that it came from."""

    problem: RateProblem
    frame: pd.DataFrame
    design: Design
    eta: list[Array]
    covariance: Array  # of each population's parameters
    df: float | None

    def _step(self) -> OmittedTerms | None:
        ages = _union_ages(self.problem, self.frame)
        if ages is None or not all(np.isfinite(x.sum()) for x in self.eta):
            return None
        step = _omitted(self.problem, self.design, self.eta, ages)
        return step if np.isfinite(step.step).all() else None

    def of_coefficients(self, params: Array) -> list[str]:
        """Say which of one fit's coefficients depend on leaving the age at union out."""
        formula = self.problem.observations.covariates.formula
        names, weights = _comparisons(formula)
        if not names or (step := self._step()) is None:
            return []
        k = weights.shape[1]
        se, model_se = (
            np.sqrt(np.abs(((weights @ x[0, :k, :k]) * weights).sum(axis=1)))
            for x in (self.covariance, step.covariance)
        )
        moves = step.moves(weights @ step.regression[0], se, model_se, self.problem, self.df)
        if not moves.any():
            return []
        order = np.argsort(-np.abs(moves / se))
        order, values = order[moves[order] != 0], weights @ params[:k]
        moved = [
            f"{names[i]} from {values[i]:.2f} to about {values[i] + moves[i]:.2f}" for i in order
        ]
        return [
            f"These women differ in their age at marriage, which M and m confuse with spacing and "
            f"stopping. With {UNION_AGE} in the formula, coefficients move by more than their "
            f"standard errors: {listing(moved, 3)}. {_advice(formula)}"
        ]

    def of_populations(self, good: Array) -> tuple[Array, str]:
        """Return the populations whose differences from the others depend on it, and the words."""
        formula, moved = self.problem.observations.covariates.formula, np.zeros(len(good), bool)
        if good.sum() > 1 and (step := self._step()) is not None:
            k = self.design.slices[1].stop
            regression = step.regression[good, :k]
            constant = np.array([name.endswith(":Intercept") for name in formula.names[:k]])
            # All intercepts move together, so only their distances from one another count.
            regression = regression - regression.mean(axis=0) * constant[:, None]
            regression *= np.where(constant, 1 + 1 / (good.sum() - 1), 1)[:, None]
            se, model_se = (
                np.sqrt(np.abs(np.einsum("bii->bi", x[good, :k, :k]))).ravel()
                for x in (self.covariance, step.covariance)
            )
            rows = regression.reshape(len(se), -1)
            moved[good] = (
                step.moves(rows, se, model_se, self.problem, self.df).reshape(-1, k).any(axis=1)
            )
        return moved, (
            "their women marry at other ages than the rest, which M and m confuse with spacing and "
            f"stopping. With {UNION_AGE} in the formula, they move by more than their standard "
            "errors. Fit all populations together, with their column in both parts, and add "
            f"{SPLINE} to both parts. To learn who spaces and who stops, use ParityProgression."
        )

"""Births and exposure by population and age group, and Poisson fits to the whole table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.ages import age_label
from ctglm.core.checks import column, listing, refuse
from ctglm.core.counts import age_options, read_counts
from ctglm.core.groups import distinct, drop_unused, encode, ratio, totals
from ctglm.core.messages import Message, warn
from ctglm.core.provenance import provenance_of
from ctglm.core.rows import Rows
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Options, Table
from ctglm.estimates.survey import warn_if_design_ignored
from ctglm.models.engine.identification import COLLINEAR
from ctglm.models.engine.newton import maximise, scaled_eigen
from ctglm.models.standards.standard import Standard


@dataclass(frozen=True)
class PopulationTable:
    """Births and exposure over (population, age group); a cell with no exposure is unobserved."""

    births: Array
    exposure: Array
    start: Array
    end: Array
    names: pd.Index

    @classmethod
    def read(
        cls, table: Table, population: str, age: str | None, width: float | None
    ) -> "PopulationTable":
        """Read a Dataset or a long frame."""
        frame = as_frame(table, age, width)
        rows, labels = Rows(frame), column(frame, population)
        counts = read_counts(frame, rows, column(frame, "births"), **age_options(table, age, width))
        rows.drop_missing(labels, population)
        warn_if_design_ignored(frame, provenance_of(frame))
        counts, labels = counts.take(rows), labels.values[rows.positions()]
        who, names = drop_unused(*encode(labels, sort=False))
        group, example = distinct([counts.start, counts.end], len(who), sort=True)
        start, end = counts.start[example], counts.end[example]
        remedy = "Give every population the same age groups, as ctglm.rates does."
        refuse(
            ~np.isclose(start[1:], end[:-1]),
            "The age groups overlap or leave a gap",
            remedy,
            noun="place",
        )
        cell, size = who.astype(int) * len(start) + group, len(names) * len(start)
        births, exposure = (
            totals(cell, x, size).reshape(len(names), -1) for x in (counts.births, counts.exposure)
        )
        if len(empty := names[~births.any(axis=1)]):
            raise ValueError(
                f"There are no births in {listing(empty)}. Leave those populations out."
            )
        return cls(births, exposure, start, end, names.rename(population))

    @property
    def labels(self) -> list[str]:
        """The names of the age groups."""
        return [age_label(*pair) for pair in zip(self.start, self.end, strict=True)]

    def need_births_at_each_age(self) -> None:
        """Refuse an age group that says nothing of its own level."""
        remedy = "Merge that age group with its neighbour, or leave it out."
        refuse(
            ~self.births.any(axis=0), "No population has births", remedy, self.labels, "age group"
        )

    def step_standard(self, n: Array, v: Array, name: str, scale: float | None = None) -> Standard:
        """Return the standard with these values in each age group."""
        table = pd.DataFrame({"age_start": self.start, "age_end": self.end, "n": n, "v": v})
        return Standard.from_table(table, name=name, hutterite_M=scale)

    def statistics(self, rates: Array, parameters: int) -> Options:
        """Return the fit of these rates to the births."""
        seen = self.exposure > 0
        y, years, fitted = self.births[seen], self.exposure[seen], rates[seen]
        deviance, df = 2 * special.kl_div(y, fitted * years).sum(), int(seen.sum()) - parameters
        return {
            "relative_error": relative_error(fitted, y / years),
            "df": df,
            "deviance": float(deviance),
            "pearson_chi2": float(ratio((y - fitted * years) ** 2, fitted * years, 0).sum()),
            "raftery_bic": float(deviance - df * np.log(y.sum())),
        }

    def fit(
        self, model: Callable[[Array], tuple[Array, Array]], start: Array, free: Array
    ) -> tuple[Array, Array, Options]:
        """Maximise the Poisson likelihood; ``model`` gives log rates and their Jacobian."""

        def objective(params: Array) -> tuple[Array, Array, Array]:
            log_rate, jacobian = model(params[0])
            x = jacobian.reshape(self.births.size, -1)
            mu = (self.exposure * np.exp(log_rate)).ravel()
            value = -special.kl_div(self.births.ravel(), mu).sum()
            return (
                np.array([value]),
                ((self.births.ravel() - mu) @ x)[None],
                -((x.T * mu) @ x)[None],
            )

        solution = maximise(objective, start[None], free=free[None], maxiter=500)
        information = -objective(solution.params)[2][0][np.ix_(free, free)]
        if scaled_eigen(information)[0][0] < COLLINEAR:
            raise ValueError(
                "The table cannot identify this standard: different standards fit it equally "
                "well. Give more age groups. To estimate v, give populations that control their "
                "fertility and have births at most ages."
            )
        if not solution.converged[0]:
            warn(Message("convergence.standard"))
        params = solution.params[0]
        se = np.sqrt(np.diag(solution.inverse[0]))
        return params, se, self.statistics(np.exp(model(params)[0]), int(free.sum()))


def relative_error(fitted: Array, observed: Array) -> float:
    """Return the summed absolute errors over the summed absolute values."""
    return float(np.abs(fitted - observed).sum() / np.abs(observed).sum())

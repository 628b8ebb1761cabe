"""Coale-McNeil regression for age at first marriage or first birth."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ctglm.core.ages import TOLERANCE, read_ages
from ctglm.core.checks import (
    Array,
    DataWarning,
    amounts,
    choose,
    column,
    count,
    listing,
    numbers,
    positive,
    refuse,
    warn,
)
from ctglm.core.marks import EVENT_MARK
from ctglm.core.rows import Rows
from ctglm.core.survey import SurveyDesign
from ctglm.core.tables import as_frame
from ctglm.models import event_likelihood
from ctglm.models.arrays import Arrays, new_frame, parse
from ctglm.models.base import FormulaModel, Terms
from ctglm.models.coale_mcneil_results import CoaleMcNeilResults
from ctglm.models.distribution import STANDARD_SHAPE, CoaleMcNeilDistribution
from ctglm.models.event_likelihood import Events, middle_and_spread, share_by
from ctglm.models.formula import split_formula
from ctglm.models.matrix import Second

_PARTS = ("mean", "logsd", "logitever")
_SAMPLES = ("all", "ever", "status")
_IMPLAUSIBLY_YOUNG = 8
_FIVE_YEARS = 5


class _Unstated(int):
    """A default that is an ordinary number, but can be told from the same number given."""


_YEARS = _Unstated(1)


class CoaleMcNeil(FormulaModel):
    """Regression for the age at a first event, whose distribution function is ``c G(age)``.

    G is the `CoaleMcNeilDistribution`. Its mean, its log sd, and the logit of c, the proportion
    who ever have the event, each have their own covariates. Most models are built with
    `from_formula`; the constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        The age at the event, NaN if it has not happened.
    exog, exog_sd, exog_ever : array_like, optional
        The design of each part, with its own constant. The default is a constant.
    current_age : array_like
        The age at interview.
    sample, shape, lam, width
        As in `from_formula`.
    counts, weight, strata, psu : array_like, optional
        The women in each row, and the survey design.

    Attributes
    ----------
    left_out : dict
        The number of rows left out for each reason.
    """

    _results_class = CoaleMcNeilResults
    _mark = EVENT_MARK
    _harmless = ("sample", "shape", "lam", "width", "_age_column", "_span")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        exog_sd: Any = None,
        exog_ever: Any = None,
        *,
        current_age: Any,
        sample: str = "all",
        shape: float | str = STANDARD_SHAPE,
        lam: Any = None,
        width: float = _YEARS,
        counts: Any = None,
        weight: Any = None,
        strata: Any = None,
        psu: Any = None,
    ) -> None:
        exogs = {"mean": exog, "logsd": exog_sd}
        exogs |= {} if exog_ever is None else {"logitever": exog_ever}
        columns = {"current_age": current_age, "counts": counts}
        given = Arrays("event_age", endog, exogs, columns, weight, strata, psu)
        self._options(sample, shape, lam, width)
        self._setup(
            given, given.frame, "current_age", None if counts is None else "counts", given.design
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | xr.Dataset,
        *,
        current_age: str = "current_age",
        sample: str = "all",
        shape: float | str = STANDARD_SHAPE,
        width: float = _YEARS,
        design: SurveyDesign | None = None,
        subset: Any = None,
        counts: str | None = None,
        lam: Any = None,
        eval_env: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"event_age ~ mean terms | log sd terms | logit ever terms"``. An omitted part is
            ``1``. The response is missing for a woman who has not had the event. For current
            status it is 0 or 1, or the number among ``counts`` who have had it.
        data : DataFrame
            One row per woman, as from `first_event`, or per group of like women.
        current_age : str
            The column of ages at interview. For current status it may hold labels such as
            ``15-19``.
        sample : {"all", "ever", "status"}
            All women (censored), only those who have had the event (truncated, with no third
            part), or current status alone, as a census gives it.
        shape : float or "free"
            The shape alpha / lambda, or ``"free"`` to estimate its logarithm.
        width : float
            What the ages, always in years, are rounded down to: 1 for completed years, 1/12 for
            months, 0 for exact ages. An event at the current age counts as not yet happened,
            unless ages are exact. Ages five years apart need it stated: 5 for groups.
        design, subset, eval_env, missing
            As in `CoaleTrussellPoisson.from_formula`.
        counts : str, optional
            The column that says how many women each row stands for.
        lam : float or CoaleMcNeilResults, optional
            Hold lambda at this value, or at that of a marriage fit, as the first-birth model
            does. The shape then follows the sd. Errors take lambda as known.

        Returns
        -------
        CoaleMcNeil
            Call its ``fit`` method.
        """
        model = cls._blank()
        frame = as_frame(
            data, current_age, None if width == 1 else width, split_formula(formula, 3)[0]
        )
        if isinstance(data, xr.Dataset) and current_age == "age":
            width, *others = np.unique(frame["age_end"] - frame["age_start"])
            if others:
                raise ValueError("The age groups differ in width. Label them, as in 15-19.")
        model._options(sample, shape, lam, width)
        model._setup(formula, frame, current_age, counts, design, subset, eval_env, missing)
        return model

    def _options(self, sample: str, shape: float | str, lam: Any, width: float) -> None:
        self.sample, self.width = (
            choose("sample", sample, _SAMPLES),
            1 if width is _YEARS else width,
        )
        self._width_stated = width is not _YEARS
        if not width >= 0:
            raise ValueError(f"width must be 1, 1/12, or 0 for exact ages, not {width!r}.")
        self.shape = (
            choose("shape", shape, ["free"]) if isinstance(shape, str) else positive("shape", shape)
        )
        self.k_extra = int(isinstance(shape, str))
        if isinstance(lam, CoaleMcNeilResults):
            if lam.model._formula.parts[1].codes:
                raise ValueError("That fit's lambda varies with covariates. Pass lam= as a number.")
            lam = lam._lambda()
        self.lam = None if lam is None else float(positive("lam", lam))
        if lam is not None and shape != STANDARD_SHAPE:
            raise ValueError("With lam held, the shape follows from the sd. Leave shape out.")

    def _setup(
        self,
        formula: str | Arrays,
        frame: pd.DataFrame,
        current_age: str,
        counts: str | None,
        design: SurveyDesign | None,
        subset: Any = None,
        eval_env: Any = None,
        missing: str = "drop",
    ) -> None:
        parsed, rows = parse(formula, _PARTS, frame, eval_env), Rows(frame, subset, missing)
        if self.sample == "ever":
            if parsed.n_written == 3:
                raise ValueError(
                    "An ever-married sample cannot show the proportion who ever marry, so it takes "
                    "no third part. Remove it from the formula."
                )
            parsed.drop_part("logitever")
        if counts and design and not design.psu:
            raise ValueError(
                "Rows of counts need the design's psu, since they are not single women."
            )
        n = amounts(column(frame, counts)) if counts else np.ones(len(frame))
        rows.drop_missing(n, counts)
        response = parsed.response_values(len(frame))
        read = self._read_status if self.sample == "status" else self._read_histories
        y, age, events = read(response, column(frame, current_age), n, rows)
        rows.drop(n == 0, "no women")

        self._select(parsed, frame, rows, design)
        if empty := [part.name for part in parsed.parts if not part.columns]:
            raise ValueError(f"The part for {empty[0]} has no terms. Write 1, not 0.")
        if self.k_extra:
            parsed.add_constant("logshape")
        self.endog, self._age, self._counts = map(rows.take, (y, age, n))
        self._age_column, events = current_age, events.take(self._rows)
        self._events = events.take(
            self._merge([events.share, events.low, events.seen, events.spread])
        )
        self._span = float(self._events.seen.min()), float(self._events.seen.max())
        self._weigh(self._counts if self._weight is None else self._weight * self._counts)
        self._check_collinearity()
        self._check_sample(frame)

    def _current_ages(self, values: pd.Series, rows: Rows) -> tuple[Array, Array]:
        age, end = (
            read_ages(values, self.width) if self.sample == "status" else (numbers(values),) * 2
        )
        rows.drop_missing(age, values.name)
        remedy = "Give ages in years (months / 12, with width=1/12), and mark codes missing."
        bad = rows.used & ((age <= 0) | (end > 120))
        refuse(bad, f"Column {values.name!r} is not a possible age", remedy, values)
        self._on_grid(age, values.name, rows)
        return age, end

    def _on_grid(self, age: Array, name: Any, rows: Rows) -> None:
        if self.width:
            steps = age / min(self.width, 1)
            remedy = "Pass width=1/12 for ages in months over 12, or width=0 for exact ages."
            off = rows.used & (np.abs(steps - np.round(steps)) > 0.01)
            refuse(off, f"Column {name!r} is finer than width={self.width:g}", remedy, age)

    def _ask_width(self, ages: Array, name: Any) -> None:
        """Refuse to take the starts of age groups for single years."""
        found = np.unique(ages[~np.isnan(ages)])
        if not self._width_stated and len(found) > 2 and np.diff(found).min() >= _FIVE_YEARS:
            raise ValueError(
                f"Column {name!r} holds the ages {listing(found, 4)}, which do not say what they "
                "cover. Pass width=5 if they start five-year groups, or width=1 for single years."
            )

    def _read_status(
        self, response: pd.Series, current: pd.Series, n: Array, rows: Rows
    ) -> tuple[Array, Array, Events]:
        age, end = self._current_ages(current, rows)
        if (end - age == 1)[rows.used].all():
            self._ask_width(age[rows.used], current.name)
        had = amounts(response)
        rows.drop_missing(had, response.name)
        remedy = "For current status give 0 or 1, or name the column of all women with counts=."
        refuse(rows.used & (had > n), f"Column {response.name!r} exceeds the women", remedy, had)
        middle, spread = middle_and_spread(age, end)
        share = had / np.where(n > 0, n, 1)
        return had, age, Events(share, np.full(len(n), -np.inf), middle, middle, spread, False)

    def _read_histories(
        self, response: pd.Series, current: pd.Series, n: Array, rows: Rows
    ) -> tuple[Array, Array, Events]:
        age, _ = self._current_ages(current, rows)
        event, name = numbers(response), f"Column {response.name!r}"
        remedy = (
            "If these are codes for 'never', mark them missing first, as in "
            f"data[{response.name!r}].replace([88, 99], float('nan'))."
        )
        refuse(
            rows.used & (event > age + TOLERANCE), f"{name} is after the current age", remedy, event
        )
        remedy = "Mark women who have not had the event missing, or pass sample='status'."
        refuse(rows.used & (event <= 1), f"{name} is not a possible age", remedy, event)
        self._on_grid(event, response.name, rows)
        self._ask_width(event[rows.used], response.name)
        # The interval that holds the current age is only partly lived, so it is not used.
        seen = age if self.width <= 1 else age // self.width * self.width
        had = event + self.width <= seen + self.width / 100
        if self.sample == "ever":
            rows.drop(np.isnan(event), "no event, in a sample of those who have had it")
            rows.drop(~had, "the event is at the current age")
        low = np.where(had, event, 0)
        return (
            event,
            age,
            Events(had * 1.0, low, low + self.width, seen, 0 * seen, self.sample == "ever"),
        )

    def _check_sample(self, frame: pd.DataFrame) -> None:
        events = self._events
        if not events.share.any():
            raise ValueError(
                f"No event happened before the current age in the {self.nobs:,} rows used."
            )
        ages = np.unique(events.seen if self.sample == "status" else events.low[events.share > 0])
        if len(ages) < 3:
            raise ValueError(
                f"The data cover {count(len(ages), 'age')}, too few for a mean and an sd."
            )
        everyone = (events.share == 1) if self.sample == "status" else ~np.isnan(self.endog)
        marked, cautions = self._meaning.ever_married, []
        given = np.append(self._age, self.endog[~np.isnan(self.endog)])
        if self.width < 1 and self.sample != "status" and not (given % 1).any():
            cautions.append(
                f"Every age is a whole number, but width={self.width:.3g}. If they are completed "
                "years, that makes the mean half a year too low: leave width out."
            )
        if self.sample != "ever" and (marked or everyone.all()):
            cautions.append(
                "This looks like an ever-married sample, fitted as if it were all women, which "
                "makes the mean too low. Pass sample='ever'."
            )
        if self.sample != "status" and (young := np.count_nonzero(self.endog < _IMPLAUSIBLY_YOUNG)):
            cautions.append(
                f"{count(young, 'event')} before age {_IMPLAUSIBLY_YOUNG} can inflate the sd, as "
                "the model makes such ages all but impossible. Check them, and refit without them."
            )
        for message in cautions:
            warn(message)
        self.notes += cautions

    def _stretch(self, cells: slice) -> Self:
        clone = super()._stretch(cells)
        clone._events = self._events.take(cells)
        return clone

    def _units(self) -> Array:
        return self._counts

    def _score_products(self, eta: list[Array]) -> Second:
        # A row of current status mixes women with and without the event, whose scores differ.
        if self.sample != "status":
            return super()._score_products(eta)
        events, products = self._events, dict[tuple[int, int], Array]()
        squares = np.bincount(self._cell, self._weighted(1.0) ** 2 / self._counts)
        for outcome, share in ((1.0, events.share), (0.0, 1 - events.share)):
            first = self._terms(eta, replace(events, share=np.full(len(share), outcome))).first
            for i, j in combinations_with_replacement(range(len(first)), 2):
                products[i, j] = products.get((i, j), 0) + squares * share * first[i] * first[j]
        return products

    def _observations(self) -> list[Array]:
        """Return what two fits must share for their likelihoods to compare."""
        return [
            self.endog,
            self._age,
            self._counts,
            np.array([self.width, _SAMPLES.index(self.sample)]),
        ]

    def _terms(self, eta: list[Array], events: Events | None = None) -> Terms:
        events = events or self._events
        with np.errstate(all="ignore"):
            if self.lam is not None:
                return event_likelihood.fixed_lambda(events, eta, self.lam)
            if self.k_extra:
                return event_likelihood.free_shape(events, eta, eta[-1])
            return event_likelihood.fixed_shape(events, eta, self.shape)

    def _start(self) -> Array:
        events, mean, sd = self._events, 22.0, 5.0
        if self.sample != "status":
            ages, weight = (events.low + events.high) / 2, events.share * self._cell_weight
            mean = np.average(ages, weights=weight)
            sd = np.sqrt(np.average((ages - mean) ** 2, weights=weight))
            # A wide start keeps a stray young age out of the doubly exponential tail.
            sd = max(sd, (mean - ages[events.share > 0].min()) / 3)
        targets = [mean, np.log(sd), special.logit(0.9)][: 2 + (self.sample != "ever")]
        if self.lam is not None:
            targets[1] = np.log(CoaleMcNeilDistribution(0, 1).lam / self.lam)
        return self._level(targets + [np.log(STANDARD_SHAPE)] * self.k_extra)

    def _law(self, eta: Sequence[Array]) -> tuple[CoaleMcNeilDistribution, Array]:
        """Return the distribution at these predictors, and the proportion who have the event."""
        shape = np.exp(eta[-1]) if self.k_extra else self.shape
        if self.lam is not None:
            shape = event_likelihood.shape_at(eta[1], self.lam)
        ever = np.ones_like(eta[0]) if self.sample == "ever" else special.expit(eta[2])
        return CoaleMcNeilDistribution(eta[0], np.exp(eta[1]), shape), ever

    def _explain(self, runaway: list[str]) -> str:
        if levels := self._levels_where(self._events.share == 0):
            return (
                f"There are no events where {listing(levels)}, so {listing(runaway)} has no finite "
                "estimate. Merge that group with another, or leave it out."
            )
        if all(name.startswith("logitever") for name in runaway):
            return (
                f"The proportion ever is on the boundary at 1, so {listing(runaway)} has no finite "
                "estimate or error. The other estimates and errors hold, given that proportion."
            )
        return f"The data are too few or too young to give {listing(runaway)} a finite estimate."

    def _cautions(self, params: Array) -> list[tuple[str, type[Warning]]]:
        """Warn of groups whose oldest women have not yet lived through the schedule."""
        seen = self._events.seen
        with np.errstate(all="ignore"):
            finished = self._law(self._eta(params))[0].cdf(seen)
        groups = {"the sample": np.ones(len(seen), dtype=bool)}
        for code in self._formula.factors:
            groups |= self._levels_of(code)
        young = [
            name for name, at in groups.items() if seen[at].max() < 25 or finished[at].max() < 0.8
        ]
        if not young:
            return []
        lacking = "late events" if self.sample == "ever" else "the proportion ever"
        message = (
            f"Women in {listing(young)} are too young to identify {lacking}, so the mean, the sd "
            "and the proportion there are extrapolations. Pool them with older cohorts."
        )
        return [(message, DataWarning)]

    def predict(self, params: Any, exog: Any = None, which: str = "mean", **given: Any) -> Array:
        """Return each row's mean age or another index; see `CoaleMcNeilResults.predict`."""
        choose("which", which, ("mean", "median", "sd", "ever", "proportion"))
        for name in given:
            choose("argument", name, ("current_age", "exog_sd", "exog_ever"))
        if exog is None and not given:
            eta = [x[self._cell] for x in self._eta(params)]
            age, spread = self._events.seen[self._cell], self._events.spread[self._cell]
        else:
            others = {"logsd": given.get("exog_sd"), "logitever": given.get("exog_ever")}
            frame = new_frame(self._formula, exog, others, given.get("current_age"))
            eta = self._formula.apply(frame).design().predictors(self._stacked(params))
            if which == "proportion":
                if "current_age" in given:
                    frame = frame.assign(**{self._age_column: given["current_age"]})
                width = self.width if self.sample == "status" else 0
                start, end = read_ages(column(frame, self._age_column), width)
                age, spread = middle_and_spread(start, end)
        law, ever = self._law(eta)
        if which == "proportion":
            return np.asarray(ever * share_by(law, age, spread))
        if which == "ever":
            return ever * np.nan if self.sample == "ever" else ever
        return np.asarray(
            law.median() if which == "median" else law.mean() if which == "mean" else law.std()
        )

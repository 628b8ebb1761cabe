"""The Coale-Trussell rate: checking the data, merging cells and predicting."""

import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ctglm.core.ages import TOLERANCE, age_bounds, age_range
from ctglm.core.all_women import is_scaled, scaling
from ctglm.core.checks import (
    Array,
    DataWarning,
    Names,
    amounts,
    as_list,
    choose,
    column,
    listing,
    match_column,
    refuse,
    warn_and_note,
)
from ctglm.core.counts import (
    Counts,
    age_options,
    birth_ages,
    not_counted,
    read_counts,
    repeated_rows,
)
from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.marks import BIRTH_AGE, EXPOSURE_MARK
from ctglm.core.rows import Rows
from ctglm.core.survey import SurveyDesign
from ctglm.core.tables import Grouping, as_frame, population_dims
from ctglm.models import least_squares, separate
from ctglm.models.arrays import Arrays, new_frame, parse
from ctglm.models.base import FormulaModel
from ctglm.models.coale_trussell_results import CoaleTrussellResults
from ctglm.models.edge_births import ends_at_births
from ctglm.models.formula import split_formula
from ctglm.models.life import DURATION, Clock
from ctglm.models.standards import Standard


class CoaleTrussell(FormulaModel):
    """The rate ``M n(a) exp(m v(a))``, which the Poisson and negative-binomial models share."""

    _results_class = CoaleTrussellResults
    _harmless = ("standard", "integrate", "ages", "family", "_columns", "_marital", "_clock")
    _mark = EXPOSURE_MARK
    _by: Sequence[str] = ()
    family: str

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        exog_m: Any = None,
        *,
        exposure: Any,
        age: Any,
        width: Any = None,
        standard: str | Standard = "sumarno",
        integrate: str = "exact",
        ages: tuple[float, float] = (20, 50),
        weight: Any = None,
        strata: Any = None,
        psu: Any = None,
        birth_age: Any = None,
    ) -> None:
        columns = {"exposure": exposure, "age": age}
        if np.ndim(width):
            ends, width = np.asarray(age) + np.asarray(width), None
            columns = {"exposure": exposure, "age_start": age, "age_end": ends}
        columns[BIRTH_AGE] = birth_age
        given = Arrays("births", endog, {"logM": exog, "m": exog_m}, columns, weight, strata, psu)
        age = "age" if "age" in columns else None
        self._setup(
            given, given.frame, standard, integrate, ages, "exposure", age, width, given.design
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | xr.Dataset,
        *,
        standard: str | Standard = "sumarno",
        integrate: str = "exact",
        ages: tuple[float, float] = (20, 50),
        exposure: str = "exposure",
        age: str | None = None,
        width: float | None = None,
        design: SurveyDesign | None = None,
        subset: Any = None,
        eval_env: Any = None,
        missing: str = "drop",
        all_women: bool = False,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"births ~ log M terms | m terms"``, each part in patsy's language. An omitted part
            is ``1``, and ``| 0`` fixes m at 0. A formula is Python code: run only your own.
        data : DataFrame or Dataset
            Episodes, a grouped table, or a Dataset over ``age`` and population dimensions.
        standard : str or Standard
            The schedules n and v; see `Standard.named`.
        integrate : {"exact", "average"}
            Average the rate over each row's ages, or average n and v first, as the papers do.
        ages : tuple
            Half-open age limits. Rows outside them are left out and counted in the summary.
        exposure : str
            The column of woman-years.
        age : str, optional
            A column of labels such as ``20-24``, or of numbers. The default is to use
            ``age_start`` and ``age_end``.
        width : float, optional
            What a numeric ``age`` covers: 5, 1, or 0 for an exact age.
        design : SurveyDesign, optional
            Weights, strata and PSUs.
        subset : array_like or str, optional
            True or False for each row, labels from the index, or a `DataFrame.eval` expression.
        eval_env : dict, int or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns. The default is the caller's scope.
        missing : {"drop", "raise"}
            Whether rows with missing values are left out, with a warning, or are an error.
        all_women : bool
            Say that all-women exposure is meant, so that it raises no warning. M and m then
            reflect marriage as well as marital fertility.

        Returns
        -------
        model
            Call its ``fit`` method.
        """
        model = cls._blank()
        model._setup(
            formula,
            data,
            standard,
            integrate,
            ages,
            exposure,
            age,
            width,
            design,
            subset,
            eval_env,
            missing,
            all_women,
        )
        return model

    @classmethod
    def fit_each(
        cls,
        formula: str,
        data: pd.DataFrame | xr.Dataset,
        by: Names | None = None,
        *,
        alpha: float = 0.05,
        **options: Any,
    ) -> xr.Dataset:
        """Fit the model separately to every population of a Dataset or group of a frame.

        Parameters
        ----------
        formula : str
            As in `from_formula`; ``"births ~ 1"`` gives each population its M and m.
        data : DataFrame or Dataset
            All the populations.
        by : str or list of str, optional
            The columns that define them. For a Dataset the default is every dimension but age.
        alpha : float
            One minus the coverage of the intervals.
        **options
            The other arguments of `from_formula`.

        Returns
        -------
        Dataset
            Over ``by``: ``params`` and ``bse`` by ``parameter``, ``llf``, ``deviance``,
            ``pearson_chi2``, ``df``, ``births``, ``exposure`` and ``status``. With no covariates
            it adds ``M``, ``m`` and ``tmfr`` with errors and bounds. A population with no finite
            estimate is NaN, with a warning.
        """
        if by is None and isinstance(data, xr.Dataset):
            by = population_dims(data)
        if not as_list(by):
            raise ValueError("fit_each needs by=, the columns or dimensions that name populations.")
        model = cls._blank()
        model._by = as_list(by)
        arguments = inspect.signature(cls.from_formula).bind(formula, data, **options)
        arguments.apply_defaults()
        model._setup(**arguments.arguments)
        return separate.fit_each(model, alpha)

    def fit_least_squares(self) -> Any:
        """Return the classical estimate: least squares of log(rate / n) on v.

        Episodes are first pooled into five-year age groups by covariate pattern. Every cell counts
        equally. Errors come from the residuals or, under a survey design, by linearisation.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
            With this model's parameter names.
        """
        self._require_data()
        return least_squares.fit(self)

    def _setup(
        self,
        formula: str | Arrays,
        data: Any,
        standard: str | Standard,
        integrate: str,
        ages: tuple[float, float],
        exposure: str,
        age: str | None,
        width: float | None,
        design: SurveyDesign | None,
        subset: Any = None,
        eval_env: Any = None,
        missing: str = "drop",
        all_women: bool = False,
    ) -> None:
        self.standard, self.ages = Standard.named(standard), age_range(ages)
        self.integrate = choose("integrate", integrate, ("exact", "average"))
        self._columns = {"exposure": exposure, **age_options(data, age, width)}
        text = formula.text if isinstance(formula, Arrays) else formula
        frame = as_frame(data, age, width, split_formula(text, 2)[0])
        parsed, rows = parse(formula, ("logM", "m"), frame, eval_env), Rows(frame, subset, missing)
        births = parsed.response_values(len(frame))
        counts = read_counts(frame, rows, births, ages=ages, **self._columns)
        for name in self._by:
            rows.drop_missing(column(frame, name), name)
        self._select(parsed, frame, rows, design)
        dated, self._dated = birth_ages(frame, counts), BIRTH_AGE in frame
        self._counts = counts = counts.take(rows)
        self.endog, self.exposure = counts.births, counts.exposure
        self.standard._covers(counts.start, counts.end)
        self._note_data(frame, all_women)
        self._date_births(None if dated is None else rows.take(dated))
        named = [name for name in ("age_start", "age_end", self._columns["age"]) if name]
        found = match_column(frame.columns, DURATION)
        duration = None if found is None else frame[found].values[self._rows[:5000]]
        self._clock = Clock.of(self._covariates, counts, self._women, named, duration)
        if self.k_extra:
            parsed.add_constant("alpha")

        interval, example = distinct([counts.start, counts.end], self.nobs)
        rule = self.standard._quadrature(counts.start[example], counts.end[example], integrate)
        if rule.loglinear:
            # Under a step standard, all the intervals inside one age group are alike.
            alike, example = distinct([rule.weight[0], rule.v[0]], len(example))
            interval, rule = alike[interval], rule.take(example)
        keys = [interval, *self._cell_keys()]
        # A row's birth is scored at its own age or at its mean rate, and a cell does one of them.
        keys += [] if self._birth_v is None else [np.isnan(self._birth_v)]
        if self._by:
            self._grouping = Grouping.of(frame, self._by, self._rows)
            keys.append(self._grouping.codes)
        example = self._merge(keys)

        # The integral depends on the covariates through m alone, so cells may share one.
        self._rule, self._interval = rule, interval[example]
        keys = [*self._covariates.keys(parsed.parts[1].codes, example), self._interval]
        self._share(keys + ([self._grouping.codes[example]] if self._by else []))
        self._weigh(self._weight)
        self._check_estimable()

    def _share(self, keys: list[Array]) -> None:
        """Note which cells have the same integral, where enough do to save work."""
        self._shared: tuple[Array, Array] | None = None
        # A look at the first cells spares a continuous covariate the search through all of them.
        few = min(len(self._interval), 10_000)
        if 2 * len(distinct([key[:few] for key in keys], few)[1]) < few:
            self._shared = distinct(keys, len(self._interval))

    def _stretch(self, cells: slice) -> Self:
        clone = super()._stretch(cells)
        clone._births, clone._years = self._births[cells], self._years[cells]
        clone._interval = self._interval[cells]
        clone._cell_v = None if self._cell_v is None else self._cell_v[cells]
        if self._shared is not None:
            clone._share([self._shared[0][cells]])
        return clone

    def _at_m(self, m: float) -> tuple[Array, ...]:
        """Return each interval's rate at M = 1 and one m, and the derivatives of its logarithm."""
        intervals = np.arange(len(self._rule.first))
        return self._rule.moments(np.full(len(intervals), m), intervals)

    def _date_births(self, age: Array | None) -> None:
        """Look up the standard at births whose exact ages are known; NaN stands for the rest."""
        self._birth_v: Array | None = None
        if age is None:
            return
        known, self._birth_v, self._birth_n = ~np.isnan(age), age * np.nan, np.ones(len(age))
        self._birth_v[known] = self.standard.v(age[known])
        self._birth_n[known] = self.standard.n(age[known])

    def _note_data(self, frame: pd.DataFrame, all_women: bool) -> None:
        meaning, cautions = self._meaning, []
        if all_women and meaning.marital:
            raise ValueError(
                "These episodes are marital, so all_women=True does not describe them."
            )
        self._marital = False if all_women else meaning.marital
        reflects = "all-women rates, so M and m reflect marriage as well as marital fertility."
        if meaning.mixed:
            self._marital = False
            cautions.append("The rows mix marital with all-women exposure. Fit one kind at a time.")
        elif all_women:
            self.notes.append(f"These are {reflects}")
        elif self._marital is False:
            cautions.append(
                f"These are {reflects} For spacing and stopping, build them with marital=True. If "
                "all women are meant, pass all_women=True."
            )
        if is_scaled(frame, meaning):
            keys = self._covariates.keys() + [column(frame, n).values[self._rows] for n in self._by]
            factor = scaling(frame, self._rows, distinct(keys, self.nobs)[0], [])
            if factor.caution or factor.subgroup:
                cautions.append(
                    "Exposure is scaled by the all-women factor of the whole sample, which biases "
                    "the rates of subgroups. Use marital=True, or rates(by=...)."
                )
        if not self._by and not meaning.mixed:
            cautions += repeated_rows(self._women, self._counts.start, self._counts.end)
        for message in cautions:
            warn_and_note(self.notes, message)

    def _error_cautions(self, kind: str) -> list[tuple[str, type[Warning]]]:
        counted = kind == "nonrobust" and not self._meaning.weighted
        return [(message, DataWarning) for message in not_counted(self.endog) if counted]

    def _check_estimable(self) -> None:
        self._check_collinearity()
        start, end = self._counts.start.min(), self._counts.end.max()
        if not self.endog.any():
            raise ValueError(
                f"There are no births in the {self.nobs:,} rows used, so nothing to fit."
            )
        with np.errstate(invalid="ignore"):
            natural, v, _ = self._at_m(0)
        if (natural <= 0).any():
            barren = (natural <= 0)[self._interval[self._cell]]
            refuse(barren, "The standard's n is 0", "Narrow ages=.", self._counts.start)
        if self._formula.parts[1].columns:
            one_group = (start + TOLERANCE) // 5 >= (end - TOLERANCE) // 5
            tied = self._dependent(self._matrix.hessian(self._identifying(v[self._interval]))[0])
            if one_group or tied:
                raise ValueError(
                    f"{listing(tied, 12) or 'm'} cannot be estimated: m needs at least two age "
                    "groups (with different v) for each of its levels, and has only one. Widen the "
                    "ages, merge levels, take age out of M's terms, or fix m at 0 with '| 0'."
                )

    def _identifying(self, v: Array) -> dict[tuple[int, int], Array]:
        """Return weights whose cross-product is singular just when M and m cannot be told apart."""
        ones = np.ones(len(v))
        return {(0, 0): ones, (0, 1): v, (1, 1): v**2} | ({(2, 2): ones} if self.k_extra else {})

    def _observations(self) -> list[Array]:
        """Return what two fits must share for their likelihoods to compare."""
        return [self.endog, self.exposure]

    def _cell_keys(self) -> list[Array]:
        return []

    def _weigh(self, weight: Array | None) -> None:
        super()._weigh(weight)
        self._births, self._years = (
            ratio(totals(self._cell, self._weighted(x), len(self._example)), self._cell_weight, 0)
            for x in (self.endog, self.exposure)
        )
        self._cell_v = None
        if self._birth_v is not None:
            # The log rate is linear in v, so the births of a cell need only their mean v.
            sums = totals(
                self._cell, self._weighted(self.endog) * self._birth_v, len(self._example)
            )
            self._cell_v = ratio(sums, self._births * self._cell_weight, 0) + 0 * sums

    def _at_births(
        self, eta: Sequence[Array], rates: Sequence[Any], v: Array | None
    ) -> tuple[Array, Array, Any]:
        """Return what a birth adds to the log-likelihood, and its two derivatives in m."""
        rate, slope, curve = rates
        log_rate = np.log(np.maximum(rate, 1e-300))
        if v is None:
            return log_rate, slope, curve
        dated = ~np.isnan(v)
        own = eta[0] + eta[1] * v
        return np.where(dated, own, log_rate), np.where(dated, v, slope), curve * ~dated

    def _rates(self, eta: Sequence[Array]) -> tuple[Array, Array, Any]:
        """Return each cell's rate, and two derivatives of its logarithm in m."""
        if self._shared is None:
            shape, slope, curve = self._rule.moments(eta[1], self._interval)
        else:
            pair, cell = self._shared
            moments = self._rule.moments(eta[1][cell], self._interval[cell])
            shape, slope, curve = (x.take(pair) for x in moments)
        return np.exp(eta[0]) * shape, slope, curve

    def _constant(self) -> Array:
        result, some = np.zeros(self.nobs), np.flatnonzero(self.endog)
        births = self.endog[some]
        result[some] = births * np.log(self.exposure[some]) - special.gammaln(births + 1)
        if self._birth_v is not None:
            result[some] += births * np.log(np.maximum(self._birth_n[some], 1e-300))
        return result

    def _covered(self) -> tuple[float, float]:
        """Return the part of the age limits that the standard covers."""
        return max(self.ages[0], self.standard.ages[0]), min(self.ages[1], self.standard.ages[1])

    def _overall_level(self, m: float) -> float:
        """Return the one M that fits the total of births, given m."""
        expected = self._at_m(m)[0][self._interval] * self._years
        return float((self._births @ self._cell_weight) / (expected @ self._cell_weight))

    def _start(self) -> Array:
        m = 0.5 if self._formula.parts[1].columns else 0.0
        return self._level([np.log(self._overall_level(m)), m, 0.0][: 2 + self.k_extra])

    def _explain(self, runaway: list[str]) -> str:
        levels = self._levels_where(self._births == 0)
        cause = (
            f"There are no births where {listing(levels)}"
            if levels
            else "Some group has no births, or has them only at its youngest or oldest ages"
        )
        return (
            f"{cause}, so {listing(runaway)} has no finite estimate: ignore its coefficient and "
            "error. Merge that group with another, or leave it out."
        )

    def _cautions(self, params: Array) -> list[tuple[str, type[Warning]]]:
        return self._implausible() + self._misplaced(self._eta(params))

    def _misplaced(self, eta: list[Array]) -> list[tuple[str, type[Warning]]]:
        """Warn of a user's own rows that begin or end at births, unless that does no harm."""
        counts = self._counts
        if self._meaning.marked and not self._meaning.cut_at_births:
            return []
        if self._dated or self.standard._is_flat(counts.start, counts.end):
            return []
        if not ends_at_births(counts, self._rates(eta)[0][self._cell] * self.exposure):
            return []
        message = (
            "Short rows have far more births than their exposure explains, so the rows seem to "
            "begin or end at births. A birth is then scored at the wrong age, which biases M and "
            "m. Build the episodes with ctglm.split_spells, and keep their ctglm_ columns."
        )
        return [(message, DataWarning)]

    def _implausible(self) -> list[tuple[str, type[Warning]]]:
        level = self._overall_level(0.0)
        if 0.05 < level < 3:
            return []
        message = (
            f"Fertility is {level:.3g} times the natural standard, which is implausible. Check "
            "that births are counts and that exposure is in woman-years."
        )
        return [(message, DataWarning)]

    def predict(self, params: Any, exog: Any = None, which: str = "mean", **given: Any) -> Array:
        """Return expected births or rates; see `CoaleTrussellResults.predict`."""
        choose("which", which, ("mean", "rate"))
        if exog is None and not given:
            rates = self._rates(self._eta(params))[0][self._cell]
            return rates * self.exposure if which == "mean" else rates
        frame, counts = self._new_rows(exog, which, given)
        eta = self._formula.apply(frame).design().predictors(self._stacked(params))
        return self._expected(eta, counts)

    def _new_rows(
        self, data: Any, which: str, given: dict[str, Any]
    ) -> tuple[pd.DataFrame, Counts]:
        """Return new data as a frame, with its ages and its exposure (1 for rates)."""
        for name in given:
            choose("argument", name, ("exposure", "age", "width", "exog_m"))
        if data is None and not {"age", "exog_m"} & set(given):
            raise ValueError(
                "Pass the new rows too. For the fit's own, use predict(which='rate') * exposure."
            )
        frame = new_frame(self._formula, data, {"m": given.get("exog_m")}, given.get("age"))
        age, width = self._columns["age"], self._columns["width"]
        if "age" in given:
            frame, age = frame.assign(age=given["age"]), "age"
        elif isinstance(data, xr.Dataset) or (age is not None and age not in frame):
            age = width = None
        start, end = age_bounds(frame, age, given.get("width", width))
        name, years = self._columns["exposure"], np.ones(len(frame))
        if which == "mean":
            if "exposure" in given:
                frame = frame.assign(**{name: given["exposure"]})
            if match_column(frame.columns, name) is None:
                raise ValueError(
                    f"The new data have no column {name!r}. Add the exposure to predict births, "
                    "or pass which='rate' for births per woman-year."
                )
            years = amounts(column(frame, name))
            refuse(np.isnan(years), f"Column {name!r} is missing in the new data", "Fill it in.")
        return frame, Counts(np.zeros(0), years, start, end)

    def _expected(self, eta: Sequence[Array], counts: Counts) -> Array:
        interval, example = distinct([counts.start, counts.end], len(counts.start))
        self.standard._covers(counts.start, counts.end)
        rule = self.standard._quadrature(counts.start[example], counts.end[example], self.integrate)
        with np.errstate(invalid="ignore"):
            return counts.exposure * np.exp(eta[0]) * rule.moments(eta[1], interval)[0]

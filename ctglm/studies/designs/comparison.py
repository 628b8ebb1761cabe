"""Fitting one formula under each design, in each group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, choose, column, listing
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, held_warnings, warn
from ctglm.core.rows import Rows
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Names, NewData, Options, Subset, Table
from ctglm.estimates.estimate import ENDINGS
from ctglm.models.coale_trussell.diagnostics.age_cells import is_grouped
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.model import CoaleTrussell, CoaleTrussellNB, CoaleTrussellPoisson
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.spec import RateOptions, prepare
from ctglm.models.formulas.syntax import caller_scope
from ctglm.models.results.checks import fit_check
from ctglm.models.standards.standard import Standard
from ctglm.studies.designs.candidates import Candidate, candidates
from ctglm.studies.designs.held_out import Folds, by_least_squares, by_likelihood
from ctglm.studies.designs.results import STATISTICS, DesignComparison

_LEAST_SQUARES = "least_squares"
_METHODS = (_LEAST_SQUARES, "poisson", "nb")
_MISFIT = "check.misfit"
# These warnings have each fit's own numbers, so only the first of each kind is raised.
_OF_EACH_FIT = _MISFIT, "coale_trussell.one_group"


def compare_designs(
    formula: str,
    data: pd.DataFrame | xr.Dataset,
    *,
    by: Names = (),
    standards: Sequence[str | Standard] = ("coale_trussell", "xie", "sumarno"),
    methods: Sequence[str] = _METHODS,
    newdata: NewData = None,
    **options: object,
) -> DesignComparison:
    """Compare discrete and continuous Coale-Trussell models, fitted by several methods.

    One formula is fitted under each standard and by each method. A discrete standard has one value
    for each age group. A continuous standard is a smooth curve over age. The designs are ranked by
    how well they predict the births of women to whom they were not fitted.

    Parameters
    ----------
    formula : str
        The model, as ``"births ~ terms for log M | terms for m"``. Use ``"births ~ 1"`` for no
        covariates. Random effects are not allowed.
    data : pandas.DataFrame or xarray.Dataset
        Marital episodes from `lexis`, or a table of births and exposure by age.
    by : str or list of str, optional
        The columns or dimensions whose groups are fitted separately, such as ``"province"``.
    standards : list of str or Standard, default ("coale_trussell", "xie", "sumarno")
        The standards to compare. If the scale of a standard is not known, its rows have
        ``M_own_scale`` but no ``M``. Two yardsticks show how much better any standard could be. A
        name such as ``"sumarno+baseline"`` is that standard with ``baseline=True``. ``"spline"`` is
        a free curve of age, which has no M, m or coefficients. Neither is fitted by least squares.
    methods : list of str, default ("least_squares", "poisson", "nb")
        The methods to compare: least squares, Poisson regression and negative binomial regression.
    newdata : pandas.DataFrame or dict, optional
        The combinations of covariates to report. If it is left out, those in the data are reported.
    **options
        Other arguments of `CoaleTrussellPoisson.from_formula`, such as ``design``, ``ages``,
        ``integrate``, ``exposure``, ``age``, ``width`` and ``subset``. ``standard`` is not allowed.

    Returns
    -------
    DesignComparison
        Its ``table`` has M, m and the statistics of every fit. ``heldout`` is the held-out
        log-likelihood less that of the best design, and ``heldout_se`` is its standard error. The
        column ``note`` holds the warnings of each fit. Each kind of warning is also raised.

    Notes
    -----
    Every fit has the same model for the marital fertility rate at age a::

        rate(a) = M * n(a) * exp(m * v(a))

    The standard gives n and v. Least squares fits a straight line to log(rate / n) against v. The
    other two methods maximise the likelihood of the births. With the mean mu, the variance of the
    births is mu for the Poisson model, and mu + alpha * mu^2 for the negative binomial model.

    For ``heldout``, the primary sampling units (PSUs) are dealt to ten folds, with a fixed seed.
    Without a survey design, the women are dealt. Each design is fitted to nine folds, and scored on
    the episodes of the tenth by the weighted Poisson log-likelihood. The standard error comes from
    the spread of the differences between PSUs. A design within two standard errors of 0 predicts
    about as well as the best. A table has no women to hold out, so there ``heldout`` is NaN: use
    ``aic``. Do not rank designs on episodes by ``deviance``, whose cells are five years wide.

    References
    ----------
    Coale and Trussell (1974). Model fertility schedules: variations in the age structure of
    childbearing in human populations. Population Index 40, 185-258.

    Sumarno (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian. JMA 2.

    Ramadhani, Sumarno and Mangku. Estimasi fertilitas dengan model Coale-Trussell dan aplikasinya
    terhadap data Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> comparison = ctglm.compare_designs(
    ...     "births ~ 1",
    ...     ctglm.datasets.load("brostrom"),
    ...     standards=["coale_trussell", "sumarno"],
    ...     methods=["poisson"],
    ... )
    >>> print(comparison.table[["standard", "method", "M", "m"]].round(2))
             standard   method     M     m
    0  coale_trussell  poisson  0.79  0.36
    1         sumarno  poisson  0.83  0.38
    """
    methods = [choose("method", method, _METHODS) for method in as_list(methods)]
    by = as_list(by)
    designs = candidates(as_list(standards), bool(options.get("baseline")))
    if not methods or len({design.name for design in designs}) < max(len(designs), 1):
        raise ValueError(
            "Give at least one method and at least one standard. The standards must have "
            "different names."
        )
    if set(methods) == {_LEAST_SQUARES} and any(design.baseline for design in designs):
        raise ValueError(
            "Least squares takes a standard as it is, so it cannot fit a baseline or a spline. Add "
            "'poisson' to the methods."
        )
    if "standard" in options or {"standard", "method"} & set(by):
        raise ValueError(
            "Pass standards= and not standard=. If a column in by is called standard or method, "
            "rename it."
        )
    given = RateOptions.of(options)
    given = replace(given, eval_env=caller_scope(given.eval_env))
    groups = _groups(as_frame(data, given.age, given.width), by, given.subset)
    everyone = np.any([rows for _, rows in groups], axis=0)

    for design in designs:
        as_published = replace(given, standard=design.standard, baseline=False, subset=everyone)
        whole = _whole(formula, data, as_published)
    runs = []
    for labels, rows in groups:
        of_group = []
        for design in designs:
            own = replace(given, standard=design.standard, baseline=design.baseline, subset=rows)
            fits = _Fits(formula, data, own, design, len(groups))
            for method in methods:
                if not (design.baseline and method == _LEAST_SQUARES):
                    run_labels = labels | {"standard": design.name, "method": method}
                    may_fail = bool(by) or method == _LEAST_SQUARES
                    of_group.append(_run(fits, method, run_labels, newdata, may_fail))
        runs += _ranked(of_group)
    coefficients = [run.coefficients for run in runs if run.coefficients is not None]
    if not coefficients:
        raise ValueError(" ".join(runs[0].warnings))
    warn(*_warnings(runs))
    first = [*by, "standard", "method"]
    table = _stack([run.table for run in runs], first, methods)
    last = ["note", "heldout", "heldout_se"]
    table = table[[*table.columns.drop(last), *last]]
    covariates = [
        name for name in whole.observations.covariates.table() if name in table and name not in by
    ]
    return DesignComparison(
        table, _stack(coefficients, first, methods), by, covariates, not is_grouped(whole)
    )


def _groups(frame: pd.DataFrame, by: list[str], subset: Subset) -> list[tuple[Options, Array]]:
    """Return the labels and the rows of each group."""
    rows, keys = Rows(frame, subset), {name: column(frame, name) for name in by}
    for name, values in keys.items():
        rows.drop_missing(values, name)
    group, example = distinct([values.values for values in keys.values()], len(frame), sort=True)
    return [
        (
            {name: values.iloc[example[code]] for name, values in keys.items()},
            rows.used & (group == code),
        )
        for code in np.unique(group[rows.positions()])
    ]


def _whole(formula: str, data: Table, options: RateOptions) -> RateProblem:
    """Check all the rows: input that is wrong everywhere is an error, a sparse group a note."""
    with held_warnings():
        problem = prepare(formula, data, options, overdispersed=False).problem
        if problem.observations.groupings.terms:
            raise ValueError(
                "Designs are compared without random effects. Remove terms such as (1 | district) "
                "from the formula."
            )
    reserved = {"standard", "method", "alpha", "note", "row", "heldout", "heldout_se", *STATISTICS}
    if taken := reserved & set(problem.observations.covariates.table()):
        raise ValueError(f"The comparison uses the name {taken.pop()!r}. Rename that covariate.")
    return problem


@dataclass(frozen=True)
class _Fits:
    """The fits under one design, to one of some ``groups``."""

    formula: str
    data: Table
    options: RateOptions
    design: Candidate
    groups: int

    def _fit(self, model: type[CoaleTrussell]) -> tuple[CoaleTrussellResults, list[Message]]:
        with held_warnings() as messages:
            built = model.from_formula(self.formula, self.data, **vars(self.options))
            fit = built.fit(check=self.design.has_indices)
        if self.groups > 1 and any(message.code == _MISFIT for message in messages):
            # Among many groups, some differences are beyond chance only if taken alone.
            messages = [message for message in messages if message.code != _MISFIT]
            messages += fit_check(fit).warnings(self.groups)
        return fit, messages

    @cached_property
    def _poisson(self) -> tuple[CoaleTrussellResults, list[Message]]:
        return self._fit(CoaleTrussellPoisson)

    @property
    def problem(self) -> RateProblem:
        """The rows under the Poisson likelihood, by which every method is scored."""
        return self._poisson[0].model.problem

    def by(self, method: str) -> CoaleTrussellResults:
        """Return the fit by one method, raising its warnings each time."""
        fit, messages = self._fit(CoaleTrussellNB) if method == "nb" else self._poisson
        if method != _LEAST_SQUARES:
            warn(*messages)
            return fit
        warn(*(message for message in messages if message.code != _MISFIT))
        # The same results at the classical estimates, so that every index is worked out one way.
        classical = fit.model.fit_least_squares()
        df = int(getattr(classical, "df_resid_inference", classical.df_resid))
        unknown = np.full_like(fit.fit_result.inverse, np.nan)
        matrix = classical.cov_params().to_numpy() if df else unknown
        errors = replace(fit.fit_result.covariance, matrix=matrix, df=df)
        result = replace(
            fit.fit_result, params=classical.params.to_numpy(), covariance=errors, use_t=True
        )
        return CoaleTrussellResults(fit.model, result)


class _Run(NamedTuple):
    """One fit's rows of the comparison, and each PSU's held-out log-likelihood if it has those."""

    labels: Options
    table: pd.DataFrame
    warnings: list[Message]
    coefficients: pd.DataFrame | None = None
    folds: Folds | None = None
    scores: Array | None = None


def _run(fits: _Fits, method: str, labels: Options, newdata: NewData, may_fail: bool) -> _Run:
    """Fit by one method, and again without each fold."""
    with held_warnings() as messages:
        try:
            fit = fits.by(method)
            table = _describe(fit, newdata, fits.design).assign(**labels)
            coefficients = fit.to_frame().reset_index().assign(**labels)
            if not fits.design.has_indices:
                coefficients = coefficients.iloc[:0]
        except ValueError as error:
            if not may_fail:
                raise
            warn(Message("designs.left_out", error=error))
            return _Run(labels, pd.DataFrame([labels]), messages)
        folds, scores = Folds.of(fits.problem), None
        if folds is not None:
            estimator = by_least_squares(fit) if method == _LEAST_SQUARES else by_likelihood(fit)
            scores = folds.scores(fits.problem, estimator)
            if scores is None:
                warn(Message("designs.not_ranked"))
    return _Run(labels, table, messages, coefficients, folds, scores)


def _ranked(runs: list[_Run]) -> list[_Run]:
    """Give the tables of one group's fits their notes, and their distance from the best."""
    folds = next((run.folds for run in runs if run.folds is not None), None)
    heldout = se = np.full(len(runs), np.nan)
    if folds is not None:
        heldout, se = folds.against_best([run.scores for run in runs])
    for run, gap, error in zip(runs, heldout, se, strict=True):
        run.table["note"] = " ".join(run.warnings)
        run.table["heldout"], run.table["heldout_se"] = gap, error
    return runs


def _warnings(runs: list[_Run]) -> list[Message]:
    """Return each different warning once, and one for all those that have a fit's own numbers."""
    every = [(run, message) for run in runs for message in run.warnings]
    messages = list(dict.fromkeys(x for _, x in every if x.code not in _OF_EACH_FIT))
    for code in _OF_EACH_FIT:
        if found := [(run, message) for run, message in every if message.code == code]:
            run, first = found[0]
            about = Message("lists.about", subject=listing(run.labels.values()), note=first)
            more = len(found) - 1
            messages.append(Message("designs.and_others", note=about, n=more) if more else about)
    return messages


def _stack(parts: list[pd.DataFrame], first: list[str], methods: list[str]) -> pd.DataFrame:
    """Return the parts with their labels first, ordered as they were given."""
    table = pd.concat(parts, ignore_index=True)
    for name in first:
        levels = pd.unique(table[name])
        if name == "method":
            levels = sorted(levels, key=methods.index)
        table[name] = pd.Categorical(table[name], levels)
    return table[first + [name for name in table if name not in first]].sort_values(
        first, kind="stable", ignore_index=True
    )


def _describe(fit: CoaleTrussellResults, newdata: NewData, design: Candidate) -> pd.DataFrame:
    table, goodness = fit.indices(newdata), fit.goodness_of_fit()
    if not design.has_indices:
        table[[name + end for name in ("M", "m") for end in ENDINGS]] = np.nan
    table["M_own_scale"] = table["M"]
    table[["M" + end for end in ENDINGS]] /= fit.model.standard.hutterite_M or np.nan
    valid = fit.model.design is None
    likelihood = {name: getattr(fit, name) if valid else np.nan for name in ("llf", "aic")}
    statistics = {name: getattr(goodness, name) for name in (*STATISTICS, "raftery_bic")}
    return table.assign(alpha=fit.params.get("alpha", np.nan), **statistics, **likelihood)

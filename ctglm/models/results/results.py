"""What the results of every model share, beyond their coefficients."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core import limits
from ctglm.core.checks import choose, whole_number
from ctglm.core.messages import Message, code_of, warn_and_note
from ctglm.core.records import shallow_copy
from ctglm.core.types import Array, Options
from ctglm.models.inference.bootstrap import resampled
from ctglm.models.inference.nested import Nested, likelihood_ratio_test
from ctglm.models.results import privacy, probes, storage
from ctglm.models.results.checks import fit_check, headline
from ctglm.models.results.groups import method_notes, term_named
from ctglm.models.results.prediction import (
    averaged_over_groups,
    predicted,
    provenance_of_fit,
    remembered,
    sample_size,
)
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter, assemble, checked
from ctglm.models.results.statsmodels_results import StatsmodelsResults, has_likelihood
from ctglm.presentation.documents.summary import Description, FitSummary
from ctglm.presentation.style import Style

R = TypeVar("R", bound="Results")


class Results(StatsmodelsResults):
    """Results whose per-row values are worked out on request."""

    def averaged(self) -> Self:
        """Return a copy of these results that averages over the random effects.

        Without this, indices and predictions are for a typical group, whose random effects are 0.
        In the copy, they are means over all groups. The formula must have random effects.

        Returns
        -------
        results
            Results of the same class, with the same parameters.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> formula = "births ~ 1 + (1 | population)"
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(formula, table).fit()
        >>> round(float(fit.indices()["M"].iloc[0]), 2)  # a typical population
        0.81
        >>> round(float(fit.averaged().indices()["M"].iloc[0]), 2)  # the mean of all
        0.82
        """
        term_named(self.model.metadata.formula.random[:1], None)
        return averaged_over_groups(self)

    def variance_test(self, grouping: str | None = None) -> pd.DataFrame:
        """Test whether the groups of a random effect really differ.

        The null hypothesis is that the effect's standard deviation is 0. The model is fitted again
        without that effect, and the two likelihoods are compared.

        Parameters
        ----------
        grouping : str, optional
            The grouping to test, such as ``"district"``. By default, all are tested.

        Returns
        -------
        DataFrame
            One row for each standard deviation. ``statistic`` is the likelihood ratio statistic,
            ``df`` is the number of parameters that were removed, and ``pvalue`` is the p-value.

        Notes
        -----
        The statistic is twice the fall in the log-likelihood. A standard deviation cannot be below
        0, so the p-value is the mean of the chi-squared p-values on df and on df - 1 degrees of
        freedom. Under a survey design, the weighted likelihood is used.

        References
        ----------
        Self and Liang (1987), for tests at the edge of a parameter's range.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> formula = "births ~ 1 + (1 | population)"
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(formula, table).fit()
        >>> (fit.variance_test()["pvalue"] < 0.05).to_dict()
        {'sd:population:logM': True}
        """
        terms = self.model.metadata.formula.random
        tested = terms if grouping is None and terms else [terms[term_named(terms, grouping)]]
        wanted = [name for term in tested for name in term.parameters[: len(term.effects)]]
        rows = self.model.multilevel.variance_tests(self.fit_result, wanted)
        return pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "df", "pvalue"]
        ).rename_axis("parameter")

    def check(self) -> pd.DataFrame:
        """Set the fit beside its data, for the whole sample and for each level of each covariate.

        The observed and the fitted events are tabulated in the same way, over the same women. So a
        difference between the two columns is a fault of the model, or else chance. `fit` looks at
        the same table, and warns if a difference is both large and beyond chance.

        Returns
        -------
        DataFrame
            The columns ``variable`` and ``level`` say which women a row is about. Both are
            ``"all"`` for the whole sample. ``quantity`` names what is compared, and ``observed``
            and ``fitted`` are its two values. ``se`` is the standard error of observed minus
            fitted, and ``pvalue`` is for the hypothesis that they differ only by chance.

        Notes
        -----
        A Coale-Trussell fit is compared in the rate of each five-year age group, and in the
        ``tmfr`` from those rates. A Coale-McNeil fit is compared in the ``median`` age and in the
        share who have had the event by some ages. A fit of birth intervals is compared in the share
        who have had the next birth by some months.

        A number with up to ten values has those as its levels. Any other number is cut at its
        quartiles. With random effects, the fitted values include each group's own effects.

        The standard errors allow for the survey design, and for the fact that the parameters were
        estimated from the same data. The p-value is NaN if the fit must equal the data, or if a
        level lies in one primary sampling unit. In a national sample, even small differences have
        small p-values, so look at their size first.

        References
        ----------
        Boos (1992), for generalised score tests.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.check()[["quantity", "observed", "fitted", "pvalue"]].head(3).round(2))
             quantity  observed  fitted  pvalue
        0        tmfr      7.17    7.26    0.42
        1  rate 20-24      0.42    0.43    0.74
        2  rate 25-29      0.39    0.39    0.87
        """
        check = fit_check(self)
        table = check.table()
        notes: list[str] = [*check.tabulator.notes(check.comparisons)]
        notes.append(Message("check.about_errors"))
        if check.errors is None:
            warn_and_note(notes, Message("check.no_errors"))
        if self.model.metadata.formula.random:
            notes.append(Message("check.own_effects"))
        table.attrs["notes"] = [*notes, *notes_of_fit(self)]
        return table

    def initialize(self, params: ArrayLike, model: StatsmodelsAdapter, **kwargs: object) -> None:
        """Put other parameters in place of the estimates, as statsmodels does."""
        self.model, self.kept, self._cache = model, {"view": self.view}, {}
        self.params = pd.Series(checked(params, model.metadata), index=model.exog_names)

    @property
    def llf(self) -> float:
        """The log-likelihood. Under a survey design it is weighted (a pseudo-likelihood)."""
        return remembered(self, "llf", lambda: self.model.loglike(self.params))

    def _criterion(self, name: str, penalty: float) -> float:
        return -2 * self.llf + penalty * len(self.params) if has_likelihood(self, name) else np.nan

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better. It is NaN under a survey design."""
        return self._criterion("AIC", 2)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion; lower is better. It is NaN under a survey design."""
        return self._criterion("BIC", np.log(sample_size(self)))

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self.params)

    @property
    def endog(self) -> Array | None:
        """The response in the rows used, or None if the data were removed."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The matrix of covariates in the rows used, or None if the data were removed."""
        return self.model.exog

    def compare_lr_test(
        self, restricted: "Results", large_sample: bool = False
    ) -> tuple[float, float, int]:
        """Test this fit against a smaller model, by the likelihood ratio.

        The test is not valid under a survey design. Use `wald_test` there.

        Parameters
        ----------
        restricted : results
            The fit of the smaller model. It must be a special case of this model, fitted to the
            same rows.
        large_sample : bool, default False
            Only False is allowed. It is accepted so that code written for statsmodels runs.

        Returns
        -------
        statistic : float
            Twice the difference between the two log-likelihoods.
        pvalue : float
            From the chi-squared distribution. If a negative binomial fit is compared with a Poisson
            fit, it allows for the fact that alpha cannot be below 0.
        df : int
            The difference in the number of parameters.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ population", table).fit()
        >>> smaller = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> statistic, pvalue, df = fit.compare_lr_test(smaller)
        >>> print(f"The statistic is {statistic:.1f}, on {df} degrees of freedom.")
        The statistic is 429.8, on 9 degrees of freedom.
        """
        choose("large_sample", large_sample, [False])
        fits = (
            Nested(f.model.spec, f.model.problem, f.fit_result, f.llf) for f in (self, restricted)
        )
        return likelihood_ratio_test(*fits)

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: int = 0,
        store: int = 1,
        rng: int | np.random.Generator | None = None,
    ) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
        """Estimate standard errors by fitting the model again to resamples of the data.

        If the fit has a survey design, primary sampling units are drawn within strata. If it has
        clustered errors, the clusters are drawn. Otherwise women are drawn, or rows if the women
        are not known. The bootstrap is not offered with random effects, or for a census table.

        Parameters
        ----------
        nrep : int, default 100
            The number of resamples.
        method : str, default "newton"
            Has no effect, because every fit uses Newton's method. It is accepted so that code
            written for statsmodels runs.
        disp : int, default 0
            Has no effect. It is accepted so that code written for statsmodels runs.
        store : int, default 1
            Has no effect, because the estimates are always returned.
        rng : int or numpy.random.Generator, optional
            The seed of the random numbers. Give one to get the same result every time.

        Returns
        -------
        mean : Series
            The mean of each parameter over the resamples.
        std : Series
            The standard deviation of each parameter, which is its bootstrap standard error.
        estimates : DataFrame
            A column for each parameter, and a row for each resample that had a finite estimate.

        Notes
        -----
        This is Rao and Wu's bootstrap. From a stratum with n units, it draws n - 1 with
        replacement. It then multiplies their weights by n / (n - 1).

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> mean, std, estimates = fit.bootstrap(20, rng=1)
        >>> estimates.shape
        (20, 4)
        """
        if self.model.problem.observations.estimated:
            raise ValueError("A census table's rows cannot be resampled. Use the fit's own errors.")
        times, rng = whole_number("nrep", nrep, 2, limits.RESAMPLES), np.random.default_rng(rng)
        estimates = resampled(self.model.single_level("The bootstrap"), self.fit_result, times, rng)
        table = pd.DataFrame(estimates, columns=self.params.index)
        return table.mean(), table.std(), table

    @property
    def fittedvalues(self) -> pd.Series:
        """What ``predict()`` gives by default, for each row used."""
        return predicted(self, None, "mean", {})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates, with their standard errors and tests, as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            One row for each parameter. The columns are ``estimate``, ``se``, ``statistic``,
            ``pvalue``, ``lower``, ``upper`` and ``boundary``. Where ``boundary`` is True, the
            estimate is at the edge of its range, and its standard error cannot be used.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.to_frame()[["estimate", "se", "lower", "upper"]].round(2))
                        estimate    se  lower  upper
        parameter
        logM:Intercept     -0.19  0.06  -0.30  -0.07
        m:Intercept         0.38  0.07   0.24   0.51
        """
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "statistic": self.tvalues}
        columns |= {"pvalue": self.pvalues, "lower": bounds[0], "upper": bounds[1]}
        table = pd.DataFrame({**columns, "boundary": self.boundary}).rename_axis("parameter")
        table.attrs.update(notes=notes_of_fit(self), alpha=alpha)
        return table

    def _describe(self) -> Description:
        """Return the model's own title, facts and notes for the summary."""
        raise NotImplementedError

    def _description(self) -> Description:
        of_model = self._describe()
        compared, about_compared = headline(self)
        facts = [
            *of_model.facts,
            *compared,
            (
                Message("facts.converged"),
                Message("facts.yes" if self.converged else "facts.no"),
            ),
        ]
        notes = [*of_model.notes, *about_compared]
        if self.model.design is None:
            likelihood = {
                "facts.likelihood": self.llf,
                "facts.aic": self.aic,
                "facts.bic": self.bic,
            }
            facts += [(Message(code), f"{value:.3f}") for code, value in likelihood.items()]
        else:
            facts.append((Message("facts.pseudo_likelihood"), f"{self.llf:.3f}"))
            kind = (
                "fit.estimated" if self.model.problem.observations.estimated else "fit.unweighted"
            )
            notes.append(
                Message("fit.totals_and_tests", totals=Message("fit.totals", kind=Message(kind)))
            )
        metadata = self.model.metadata
        facts += [
            (Message("facts.levels", name=term.name), f"{term.levels:,}")
            for term in metadata.formula.random
        ]
        notes += [
            *method_notes(metadata),
            *self.estimate.notes("typical"),
            self.cov_kwds["description"],
        ]
        notes.insert(0, Message("fit.formula", formula=self.model.formula))
        return Description(
            of_model.title,
            [*facts, (Message("facts.covariance"), self._kind_of_errors())],
            notes + self.notes,
        )

    def _kind_of_errors(self) -> str:
        """Return ``cov_type``, unless a multilevel fit's "survey" errors are of another kind."""
        kinds: dict[str, str] = {
            "errors.weighted_information": Message("errors.model"),
            "errors.robust_over_groups": "cluster",
        }
        return kinds.get(code_of(self.fit_result.covariance.description), self.cov_type)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        language: str | None = None,
    ) -> FitSummary:
        """Return the table of estimates, with the facts and notes that a report needs.

        Parameters
        ----------
        yname : str, optional
            The name to show for the response.
        xname : list of str, optional
            The names to show for the parameters.
        title : str, optional
            The title of the table.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.
        language : {"en", "id"}, optional
            English, or Indonesian with decimal commas. The names of parameters are not translated.
            The default is English, or the language of the command or report that is running.

        Returns
        -------
        Summary
            Print it to read it. Its methods ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``
            give it in those formats.

        Notes
        -----
        The line "Covariance" names the kind of standard errors, and a note below the table
        describes them. That line usually shows ``cov_type``. But a survey fit with random effects
        may show "model-based" or "cluster", because its errors do not always come from Taylor
        linearisation.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.summary().as_text().splitlines()[0].strip())
        Coale-Trussell Poisson regression
        """
        table = self.to_frame(alpha)
        description = remembered(self, "description", self._description)
        table = table if xname is None else table.set_axis(list(xname))
        letter, low, high = "t" if self.use_t else "z", alpha / 2, 1 - alpha / 2
        headers: list[str] = [Message("summary.coef"), Message("summary.std_err")]
        headers += [letter, f"P>|{letter}|", f"[{low:g}", f"{high:g}]"]
        facts = [(Message("facts.response"), yname or self.model.endog_names), *description.facts]
        title, style = title or description.title, Style.of(language)
        return FitSummary(title, facts, table, headers, description.notes, style)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> FitSummary:
        """Return the summary with its tables as DataFrames, as statsmodels does.

        Parameters
        ----------
        yname : str, optional
            The name to show for the response.
        xname : list of str, optional
            The names to show for the parameters.
        title : str, optional
            The title of the table.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            ``tables[1]`` has the estimates, under statsmodels' headings. A parameter at the edge of
            its range has only its estimate.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> list(fit.summary2().tables[1])
        ['Coef.', 'Std.Err.', 'z', 'P>|z|', '[0.025', '0.975]']
        """
        summary, table = self.summary(yname, xname, title, alpha), self.to_frame(alpha)
        table.loc[table.pop("boundary"), "se":] = np.nan
        letter, low, high = "t" if self.use_t else "z", alpha / 2, 1 - alpha / 2
        headers = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", f"[{low:g}", f"{high:g}]"]
        names = list(table.index if xname is None else xname)
        summary.use_frames(pd.DataFrame(table.to_numpy(), names, headers))
        return summary

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}>"

    def remove_data(self) -> None:
        """Remove the respondents' data from these results, so that you can share them.

        The summary, the Wald tests and predictions for new data still work afterwards. The results
        are changed in place.

        Notes
        -----
        Only what is known to be safe is kept. The patterns (combinations of covariate values) are
        kept if at least five women share each one. The labels and random effects of groups of that
        size are kept too, including those of primary sampling units.

        If the formula uses your own objects, then functions, constants and short lists are kept. A
        look-up table is kept if it is for a column whose values many women share, such as the
        district.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> fit.remove_data()
        >>> fit.endog is None
        True
        >>> round(float(fit.indices({"residence": "urban"})["tmfr"].iloc[0]), 1)
        2.9
        """
        model = self.model
        if model.endog is None:
            return
        # These work out, and so keep, all that the summary needs from the data.
        _ = self.summary(), self.llf, sample_size(self), provenance_of_fit(self)
        self._keep_for_later()
        all_probes = self._probes()
        formula, self.kept = privacy.without_data(self)
        usable = {k: x for k, x in all_probes.factors.items() if not formula.factors[k].lost}
        self.kept["probes"] = replace(all_probes, factors=usable)
        self.fit_result = replace(
            self.fit_result, covariance=replace(self.fit_result.covariance, clusters=None)
        )
        self.model = assemble(
            type(model), model.spec, replace(model.metadata, formula=formula), None
        )
        self.model.latest, self._cache = (self.fit_result, self.kept), {}

    def _keep_for_later(self) -> None:
        """Work out whatever else a model needs once its data are gone."""

    def _probes(self) -> probes.Probes:
        def work_out() -> probes.Probes:
            probes.check(self)
            return probes.Probes.of(self.model)

        return remembered(self, "probes", work_out)

    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Write the results to a file, which `load` can open in this or any later release.

        Parameters
        ----------
        fname : str, path or file
            The file to write. An open file must be in binary mode.
        remove_data : bool, default False
            Whether to leave the respondents' data out of the file, as the method `remove_data`
            does. The results in memory keep their data.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.save("fit.pickle")
        >>> ctglm.CoaleTrussellResults.load("fit.pickle").params.equals(fit.params)
        True
        """
        saved = copy(self)
        if remove_data:
            saved.remove_data()
        elif saved.model.endog is not None:
            saved._probes()
        model, fit_result = saved.model, replace(saved.fit_result, use_t=saved.use_t)
        problem = None if model.endog is None else model.problem
        kept = {
            k: v
            for k, v in saved.kept.items()
            if problem is None or k not in ("patterns", "groups")
        }
        data = None if problem is None else (problem.observations, problem.values)
        contents = storage.Contents(
            type(model), model.spec, model.metadata, data, fit_result, kept, saved.notes
        )
        storage.write(contents, fname)

    @classmethod
    def load(cls, fname: storage.File) -> Self:
        """Open results that `save` wrote, in this or any earlier release.

        Opening a file can run code that is in it. Open only files that you trust.

        Parameters
        ----------
        fname : str, path or file
            The file to read. An open file must be in binary mode.

        Returns
        -------
        results
            Results of the class that was saved.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.save("fit.pickle")
        >>> ctglm.CoaleTrussellResults.load("fit.pickle")
        <CoaleTrussellResults: births ~ 1>
        """
        contents = storage.read(fname)
        problem = None if contents.data is None else contents.spec.problem(*contents.data)
        model = assemble(contents.model, contents.spec, contents.metadata, problem)
        results: Self = model.results_class(model, contents.fit_result, contents.kept)
        results.notes, model.latest = contents.notes, (contents.fit_result, results.kept)
        probes.check(results)
        return results

    # Unlike unpickling, a copy needs no check.
    __copy__ = shallow_copy

    def __setstate__(self, state: Options) -> None:
        self.__dict__.update(state)
        probes.check(self)


def notes_of_fit(fit: Results) -> list[str]:
    """Return what every table of a fit's results says of the model and its data."""
    formula = Message("fit.formula", formula=fit.model.formula)
    return [formula, *fit.model.spec.notes(), fit.cov_kwds["description"], *fit.notes]


def noted(
    fit: Results, table: pd.DataFrame, alpha: float, notes: Sequence[str] = (), view: str = ""
) -> pd.DataFrame:
    """Give a new table of indices its notes; ``view`` says whose random effects it has."""
    if about_groups := fit.estimate.notes(view or fit.view):
        table["groups"] = view or fit.view
    table.attrs.update(notes=[*notes, *about_groups, *notes_of_fit(fit)], alpha=alpha)
    return table

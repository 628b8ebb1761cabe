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
from ctglm.core.messages import Message
from ctglm.core.records import shallow_copy
from ctglm.core.types import Array, Options
from ctglm.models.inference.bootstrap import resampled
from ctglm.models.inference.nested import Nested, likelihood_ratio_test
from ctglm.models.results import privacy, probes, storage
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
        """Return these results with every index and prediction averaged over the random effects.

        Otherwise they are for a typical group, whose effects are 0.
        """
        term_named(self.model.metadata.formula.random[:1], None)
        return averaged_over_groups(self)

    def variance_test(self, grouping: str | None = None) -> pd.DataFrame:
        """Test whether each sd of the random effects is 0, by refitting without that effect.

        Parameters
        ----------
        grouping : str, optional
            Test only this one's.

        Returns
        -------
        DataFrame
            The likelihood ratio ``statistic``, the parameters that go with the effect (``df``), and
            the ``pvalue``. Since 0 is a boundary, that is the mean of the chi-squared p-values on
            df and df - 1. Under a design the ratio is that of the weighted likelihood.
        """
        terms = self.model.metadata.formula.random
        tested = terms if grouping is None and terms else [terms[term_named(terms, grouping)]]
        wanted = [name for term in tested for name in term.parameters[: len(term.effects)]]
        rows = self.model.multilevel.variance_tests(self.fit_result, wanted)
        return pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "df", "pvalue"]
        ).rename_axis("parameter")

    def initialize(self, params: ArrayLike, model: StatsmodelsAdapter, **kwargs: object) -> None:
        """Put other parameters in place of the estimates, as statsmodels does."""
        self.model, self.kept, self._cache = model, {"view": self.view}, {}
        self.params = pd.Series(checked(params, model.metadata), index=model.exog_names)

    @property
    def llf(self) -> float:
        """The log-likelihood; under a survey design, a pseudo-likelihood."""
        return remembered(self, "llf", lambda: self.model.loglike(self.params))

    def _criterion(self, name: str, penalty: float) -> float:
        return -2 * self.llf + penalty * len(self.params) if has_likelihood(self, name) else np.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN under a survey design."""
        return self._criterion("AIC", 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels; NaN under a survey design."""
        return self._criterion("BIC", np.log(sample_size(self)))

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self.params)

    @property
    def endog(self) -> Array | None:
        """The response in the rows used."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The design in the rows used."""
        return self.model.exog

    def compare_lr_test(
        self, restricted: "Results", large_sample: bool = False
    ) -> tuple[float, float, int]:
        """Test this fit against one that is nested in it, by the likelihood ratio.

        Parameters
        ----------
        restricted : results
            The smaller model, fitted to the same rows. Against a Poisson fit, a negative binomial's
            p-value allows for alpha = 0 being a boundary.
        large_sample : bool
            Accepted as in statsmodels, but not offered.

        Returns
        -------
        statistic, pvalue, df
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
        """Refit on resamples of PSUs within strata or of clusters, or else of women, or of rows.

        Parameters
        ----------
        nrep : int
            The number of resamples. Each draws one unit fewer than a stratum has, and is scaled
            back up (Rao and Wu's method).
        method, disp, store
            Accepted as in statsmodels; the fits always use Newton's method.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        mean, std : Series
        estimates : DataFrame
            One row per resample that had a finite estimate.
        """
        if self.model.problem.observations.estimated:
            raise ValueError("A census table's rows cannot be resampled. Use the fit's own errors.")
        times, rng = whole_number("nrep", nrep, 2, limits.RESAMPLES), np.random.default_rng(rng)
        estimates = resampled(self.model.single_level("The bootstrap"), self.fit_result, times, rng)
        table = pd.DataFrame(estimates, columns=self.params.index)
        return table.mean(), table.std(), table

    @property
    def fittedvalues(self) -> pd.Series:
        """The default of ``predict`` in each row used."""
        return predicted(self, None, "mean", {})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a tidy table of the estimates.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            One row per parameter: ``estimate``, ``se``, ``statistic``, ``pvalue``, ``lower``,
            ``upper``, and ``boundary``, which marks rows whose errors mean nothing.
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
        facts = [
            *of_model.facts,
            (
                Message("facts.converged"),
                Message("facts.yes" if self.converged else "facts.no"),
            ),
        ]
        notes = [*of_model.notes]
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
            [*facts, (Message("facts.covariance"), self.cov_type)],
            notes + self.notes,
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        language: str | None = None,
    ) -> FitSummary:
        """Return the estimates with all that is needed to report them.

        Parameters
        ----------
        yname : str, optional
            The name to show for the response.
        xname : list of str, optional
            The names to show for the parameters.
        title : str, optional
            The title of the table.
        alpha : float
            One minus the coverage of the intervals.
        language : {"en", "id"}, optional
            English, or Indonesian with decimal commas. The names of parameters stay as they are.
            The default is English, or the language of the command or report that is running.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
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
        """Return `summary` with DataFrames as its ``tables``, as statsmodels does.

        Parameters
        ----------
        yname : str, optional
            The name to show for the response.
        xname : list of str, optional
            The names to show for the parameters.
        title : str, optional
            The title of the table.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        Summary
            ``tables[1]`` has the estimates under statsmodels' headings. A parameter on the boundary
            has only its estimate.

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
        """Drop every respondent's values, keeping the summary, tests and prediction for new data.

        Only what is known to be safe is kept. Covariate patterns are, if at least five women share
        each. So are the labels and random effects of groups of that size, PSUs among them. Of your
        own objects in the formula, functions, constants and short lists are kept, and so are
        look-up tables for a column that many women share, such as the district.
        """
        model = self.model
        if model.endog is None:
            return
        # These work out, and so keep, all that the summary needs from the data.
        _ = self.summary(), self.llf, sample_size(self), provenance_of_fit(self)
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

    def _probes(self) -> probes.Probes:
        def work_out() -> probes.Probes:
            probes.check(self)
            return probes.Probes.of(self.model)

        return remembered(self, "probes", work_out)

    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Write the results in a form that every later release opens with `load`.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Write a copy that holds no respondent's values, as `remove_data` describes. These
            results keep theirs.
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
        """Open results that any release has saved. This runs code: open only files that you trust.

        Parameters
        ----------
        fname : str, path or file
            What `save` wrote.

        Returns
        -------
        results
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

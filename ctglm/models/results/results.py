"""What the results of every model share, beyond their coefficients."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import choose, match_column, warn, whole_number
from ctglm.core.marks import Meaning
from ctglm.core.types import Array, NewData, Options
from ctglm.models.engine.problem import Problem
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.delta import Link, Prediction, Quantity
from ctglm.models.inference.estimate import Estimate, Patterns
from ctglm.models.inference.nested import Nested, likelihood_ratio_test
from ctglm.models.inference.outcome import Outcome, resampled
from ctglm.models.multilevel.placing import averaged, placed
from ctglm.models.multilevel.posterior import Posterior
from ctglm.models.results import storage
from ctglm.models.results.face import LikelihoodFace, assemble, checked
from ctglm.models.results.groups import METHOD, WEIGHTED, WORDS, Groups, named_terms, term_named
from ctglm.models.results.hypotheses import Coefficients
from ctglm.models.results.summary import Description, FitSummary

# Patterns shared by fewer women than this could identify them.
_ANONYMOUS = 5
T = TypeVar("T")
R = TypeVar("R", bound="Results")


@dataclass(frozen=True)
class View:
    """Which groups some results are about; named ones have their own estimate and labels."""

    kind: str = "typical"
    estimate: Estimate | None = None
    labels: pd.DataFrame | None = None


class Results(Coefficients):
    """Results whose per-row values are worked out on request.

    ``kept`` holds what has been worked out from the data, and is still known once they are removed.
    """

    def __init__(
        self, model: LikelihoodFace, outcome: Outcome, kept: Options | None = None
    ) -> None:
        super().__init__(model, outcome)
        self.kept = kept or {}
        self.view = View(self.kept.get("view", "typical"))

    @property
    def estimate(self) -> Estimate:
        """The parameters and their errors, for the groups that these results are about."""
        base = super().estimate
        over = [
            i for i, x in enumerate(base.formula.random) if x.added or self.view.kind == "average"
        ]
        return self.view.estimate or averaged(base, over)

    def averaged(self) -> Self:
        """Return these results with every index and prediction averaged over the random effects.

        Otherwise they are for a typical group, whose effects are 0.
        """
        term_named(self.model.outline.formula.random[:1], None)
        other = copy(self)
        other.view, other.kept = View("average"), {**self.kept, "view": "average"}
        return other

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
        terms = self.model.outline.formula.random
        own = terms if grouping is None and terms else [terms[term_named(terms, grouping)]]
        wanted = [name for term in own for name in term.parameters[: len(term.effects)]]
        rows = self.model.multilevel.variance_tests(self.outcome, wanted)
        return pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "df", "pvalue"]
        ).rename_axis("parameter")

    def initialize(self, params: ArrayLike, model: LikelihoodFace, **kwargs: object) -> None:
        """Put other parameters in place of the estimates, as statsmodels does."""
        self.model, self.kept, self._cache = model, {}, {}
        self.params = pd.Series(checked(params, model.outline), index=model.exog_names)

    @property
    def llf(self) -> float:
        """The log-likelihood; under a survey design, a pseudo-likelihood."""
        return remembered(self, "llf", lambda: self.model.loglike(self.params))

    @property
    def _sample_size(self) -> float:
        return remembered(self, "size", lambda: float(self.model.problem.observations.units.sum()))

    def _criterion(self, name: str, penalty: float) -> float:
        if self.model.design is not None:
            warn(f"{name} is not valid under a survey design, so it is NaN. Use wald_test_terms.")
            return np.nan
        return -2 * self.llf + penalty * len(self.params)

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN under a survey design."""
        return self._criterion("AIC", 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels; NaN under a survey design."""
        return self._criterion("BIC", np.log(self._sample_size))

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
        fits = (Nested(f.model.spec, f.model.problem, f.outcome, f.llf) for f in (self, restricted))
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
        times, rng = whole_number("nrep", nrep, 2), np.random.default_rng(rng)
        estimates = resampled(self.model.single_level("The bootstrap"), self.outcome, times, rng)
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
        return noted(self, table, alpha)

    def _describe(self) -> Description:
        """Return the model's own title, facts and notes for the summary."""
        raise NotImplementedError

    def _description(self) -> Description:
        own = self._describe()
        facts, notes = [*own.facts, ("Converged", "yes" if self.converged else "NO")], [*own.notes]
        if self.model.design is None:
            likelihood = {"Log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
            facts += [(name, f"{value:.3f}") for name, value in likelihood.items()]
        else:
            facts.append(("Pseudo log-likelihood", f"{self.llf:.3f}"))
            kind = (
                "the table's estimates"
                if self.model.problem.observations.estimated
                else "unweighted"
            )
            notes.append(f"Totals above are {kind}. Compare survey fits by Wald tests.")
        if terms := self.model.outline.formula.random:
            facts += [(f"Levels of {term.name}", f"{term.levels:,}") for term in terms]
            notes += [METHOD, *[WEIGHTED] * (self.model.design is not None), WORDS["typical"]]
        notes = [f"Formula: {self.model.formula}", *notes, self.cov_kwds["description"]]
        return Description(own.title, [*facts, ("Covariance", self.cov_type)], notes + self.notes)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> FitSummary:
        """Return the estimates with all that is needed to report them.

        Parameters
        ----------
        yname, xname, title : optional
            Names to show for the response, the parameters and the table.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        table, said = self.to_frame(alpha), remembered(self, "description", self._description)
        table = table if xname is None else table.set_axis(list(xname))
        letter, low, high = "t" if self.use_t else "z", alpha / 2, 1 - alpha / 2
        headers = ["coef", "std err", letter, f"P>|{letter}|", f"[{low:g}", f"{high:g}]"]
        facts = [("Dep. variable", yname or self.model.endog_names), *said.facts]
        return FitSummary(title or said.title, facts, table, headers, said.notes)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}>"

    def remove_data(self) -> None:
        """Drop every respondent's values, keeping the summary, tests and prediction for new data.

        Covariate patterns are kept only if at least five women share each of them.
        """
        model = self.model
        if model.endog is None:
            return
        # These work out, and so keep, all that the summary needs from the data.
        _ = self.summary(), self.llf, self._sample_size, meaning_of_rows(self)
        if model.outline.formula.random:
            self.kept["groups"] = groups_of(self).anonymous(model.problem.observations, _ANONYMOUS)
        outline = replace(model.outline, formula=model.outline.formula.without_data())
        self.kept = {name: value for name, value in self.kept.items() if name != "patterns"}
        if (shared := _shared_patterns(model)) is not None:
            self.kept["patterns"] = replace(shared, formula=outline.formula)
        self.model, self._cache = assemble(type(model), model.spec, outline, None), {}
        self.outcome = replace(
            self.outcome, covariance=replace(self.outcome.covariance, clusters=None)
        )

    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Write the results in a form that every later release opens with `load`.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Write a copy that holds no respondent's values. These results keep theirs.
        """
        saved = copy(self)
        if remove_data:
            saved.remove_data()
        model, outcome = saved.model, replace(saved.outcome, use_t=saved.use_t)
        problem = None if model.endog is None else model.problem
        kept = {
            k: v
            for k, v in saved.kept.items()
            if problem is None or k not in ("patterns", "groups")
        }
        data = None if problem is None else (problem.observations, problem.values)
        contents = storage.Contents(
            type(model), model.spec, model.outline, data, outcome, kept, saved.notes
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
        contents, problem = storage.read(fname), None
        if contents.data is not None:
            observations, values = contents.data
            rows = contents.spec.likelihood(values, contents.outline.formula.names)
            problem = Problem.of(observations, values, rows)
        model = assemble(contents.model, contents.spec, contents.outline, problem)
        results: Self = model.results_class(model, contents.outcome, contents.kept)
        results.notes = contents.notes
        return results


def remembered(fit: Results, name: str, work_out: Callable[[], T]) -> T:
    """Return something that needs the data, working it out only the first time."""
    if name not in fit.kept:
        fit.kept[name] = work_out()
    value: T = fit.kept[name]
    return value


def meaning_of_rows(fit: Results) -> Meaning:
    """Return what is known of a fit's rows; nothing, if an early release removed its data."""
    if fit.model.endog is None and "meaning" not in fit.kept:
        return Meaning()
    return remembered(fit, "meaning", lambda: fit.model.problem.observations.meaning)


def groups_of(fit: Results) -> Groups:
    """Return what a multilevel fit knows of each of its groups."""

    def work_out() -> Groups:
        posterior = Posterior.of(fit.model.multilevel, fit.outcome)
        return Groups.of(posterior, fit.model.problem.observations.groupings)

    return remembered(fit, "groups", work_out)


def located(fit: R, newdata: NewData, own_rows: bool = False) -> R:
    """Return a fit as it is or, if new data name groups, about those; or about its own rows."""
    formula = fit.model.outline.formula
    if not formula.random or (newdata is None and not own_rows):
        return fit
    labels = None
    if newdata is None:
        levels = dict(
            enumerate(own.codes for own in fit.model.problem.observations.groupings.terms)
        )
    else:
        frame = new_frame(formula, newdata, {})
        if not (named := named_terms(frame, formula.random)):
            return fit
        levels = groups_of(fit).levels_in(frame, formula.random)
        found = (match_column(frame.columns, k) for i in named for k in formula.random[i].columns)
        labels = frame[list(filter(None, dict.fromkeys(found)))]
    groups, rest = groups_of(fit), [i for i in range(len(formula.random)) if i not in levels]
    over = [
        i
        for i in rest
        if fit.view.kind == "average" or formula.random[i].added or i in groups.inside(levels)
    ]
    other = copy(fit)
    other.view = View("own", placed(fit.estimate, groups.posterior, levels, over), labels)
    return other


def predictions(
    fit: Results,
    exog: NewData,
    quantity: Callable[[list[Quantity], Array], tuple[Quantity, Link]],
    new: tuple[Covariates, pd.Index | None] | None = None,
) -> Prediction:
    """Return a quantity for each row, given its predictors and the rows that they belong to.

    ``new`` has the rows' covariates and labels, if the model has read them in its own way.
    """
    if new is None and exog is None:
        new = fit.model.problem.observations.covariates, fit.model.problem.observations.labels
    elif new is None:
        asked = patterns(fit, exog)
        new = asked.covariates, asked.table.index
    covariates, index = new
    estimate = located(fit, exog, own_rows=True).estimate
    placed_rows = estimate.shifts is not None and estimate.shifts.loadings is not None
    nodes = 1 if estimate.shifts is None else len(estimate.shifts.weights)
    rows = np.repeat(np.arange(covariates.n), nodes)
    each = estimate.averaging(lambda x: {"": quantity(estimate.predictors(x), rows)})
    found = each(replace(covariates, place=np.arange(covariates.n) if placed_rows else None))[""]
    return Prediction(lambda alpha: pd.DataFrame(estimate.interval("", *found, alpha), index))


def patterns(fit: Results, newdata: NewData) -> Patterns:
    """Return the covariates asked for; the default is each pattern in the data."""
    if newdata is not None:
        new, labels = Patterns.new(fit.model.outline.formula, newdata), fit.view.labels
        if labels is None:
            return new
        table = pd.concat(
            [labels.drop(columns=new.table.columns, errors="ignore"), new.table], axis=1
        )
        return Patterns(table, replace(new.covariates, place=np.arange(len(table))))
    model = fit.model
    found = remembered(
        fit, "patterns", lambda: model.spec.patterns(model.problem.cells.covariates)[1]
    )
    return Patterns(found.table(), found)


def noted(
    fit: Results, table: pd.DataFrame, alpha: float, notes: Sequence[str] = ()
) -> pd.DataFrame:
    """Give a new table the notes that are written below it."""
    model = [f"Formula: {fit.model.formula}", *fit.model.spec.notes(), fit.cov_kwds["description"]]
    if fit.model.outline.formula.random and table.index.name != "parameter":
        model.insert(0, WORDS[fit.view.kind])
        table["groups"] = fit.view.kind
    table.attrs.update(notes=[*notes, *model, *fit.notes], alpha=alpha)
    return table


def predicted(fit: Results, exog: NewData, which: str, given: Options) -> pd.Series:
    """Return the model's predictions, labelled as the rows are."""
    choose("transform", given.pop("transform", True), [True])
    if fit.model.outline.formula.random and exog is not None:
        # Only the estimate knows the effects of the groups that new rows name.
        found = fit.get_prediction(exog, **({} if which == "mean" else {"which": which}), **given)
        return found.summary_frame()["mean"].rename(None)
    values = fit.model.predict(fit.params, exog, which, **given)
    if exog is None and not given:
        return pd.Series(values, index=fit.model.problem.observations.labels)
    return pd.Series(values, index=exog.index if isinstance(exog, pd.DataFrame) else None)


def _shared_patterns(model: LikelihoodFace) -> Covariates | None:
    """Return the covariate patterns, unless one of them could identify a woman."""
    observations = model.problem.observations
    codes, found = model.spec.patterns(observations.covariates)
    women = np.arange(len(observations)) if observations.women is None else observations.women
    fewest = pd.Series(women).groupby(codes).nunique().min()
    return found if fewest >= _ANONYMOUS or found.n == 1 else None

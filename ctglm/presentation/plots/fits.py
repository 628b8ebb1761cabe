"""Figures of fitted models and their standards."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.core.checks import as_list, choose
from ctglm.core.messages import Message
from ctglm.core.types import Axes, NewData, Options, Table
from ctglm.estimates.delta import LOG, Quantity
from ctglm.models.coale_trussell.results import (
    CoaleTrussellResults,
    cohort_of,
    constant_predictors,
    observed_rates,
    standard_name,
)
from ctglm.models.results.plotted_patterns import choose_patterns
from ctglm.models.results.prediction import patterns
from ctglm.models.standards.standard import STANDARDS, Standard
from ctglm.presentation.coefficients import Fits, coefficient_table, named_fits, part_title
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import (
    axes,
    colour,
    dashes,
    has_room,
    legend,
    make_room,
    text,
)
from ctglm.presentation.figures.labels import pattern_labels
from ctglm.presentation.figures.names import name_points
from ctglm.presentation.figures.panels import MOST_FITTED, GroupCurves, Look, draw_curves
from ctglm.presentation.style import Labels, Style, current_style, styled

# More panels than this are too narrow for four negative decimals.
_FEW_PANELS = 20
_PARTS = {
    "composition": "figures.composition",
    "spacing": "figures.spacing",
    "stopping": "figures.stopping",
    "total": "figures.total",
}


def standards(
    which: str = "n",
    names: Sequence[str | Standard | CoaleTrussellResults] | CoaleTrussellResults = STANDARDS,
    *,
    ax: Axes | None = None,
    language: str | None = None,
) -> Axes:
    """Draw the standard schedules of the Coale-Trussell model against age.

    Parameters
    ----------
    which : {"n", "v"}, default "n"
        The schedule to draw. ``"n"`` is natural fertility, and ``"v"`` is the effect of fertility
        control. Where its scale is known, n is rescaled so that M = 1 stands for the Hutterites.
    names : list of str, Standard or CoaleTrussellResults, optional
        The standards to draw. If it is left out, all five published standards are drawn. A fit
        stands for its own standard. If it has ``baseline=True``, the n that its data corrected is
        drawn too, with a 95% confidence band.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> ax = ctglm.plots.standards("n", ["coale_trussell", "sumarno"])
    >>> len(ax.lines)
    2

    This draws a corrected standard against the published one.

    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table, baseline=True).fit()
    >>> [line.get_label() for line in ctglm.plots.standards("n", fit).lines]
    ['sumarno', 'corrected sumarno']
    """
    given = [names] if isinstance(names, CoaleTrussellResults) else as_list(names)
    fits = [x for x in given if isinstance(x, CoaleTrussellResults)]
    named = [x.model.standard if isinstance(x, CoaleTrussellResults) else x for x in given]
    published = list(dict.fromkeys(map(Standard.named, named)))
    with styled(Style.of(language)):
        title = Message(f"figures.standard_{choose('curve', which, ('n', 'v'))}")
        ax = axes(ax, Message("figures.age"), title)
        for i, standard in enumerate(published):
            age = np.linspace(*standard.ages, 800)
            values = (
                standard.n(age) * (standard.hutterite_M or 1) if which == "n" else standard.v(age)
            )
            ax.plot(age, values, dashes(i), color=colour(i), label=text(standard.name))
        corrected = [fit for fit in fits if which == "n" and fit.model.spec.baseline is not None]
        for i, fit in enumerate(corrected, len(published)):
            _draw_corrected(ax, fit, i)
        return legend(ax)


def _draw_corrected(ax: Axes, fit: CoaleTrussellResults, series: int) -> None:
    """Draw n exp(s) at the ages that were fitted, with the band that the errors of s give it."""
    spec = fit.model.spec
    assert spec.baseline is not None
    age = np.linspace(*spec.baseline.ages, 400)
    places = fit.params.index.get_indexer(fit.model.metadata.formula.baseline_names)
    jacobian = np.zeros((len(age), len(fit.params)))
    jacobian[:, places] = spec.corrected.columns(age).T
    correction = Quantity(jacobian @ fit.params.to_numpy(), sparse.csr_array(jacobian))
    factor = fit.estimate.of(correction, LOG, 0.05).columns("s")
    n, shade = spec.standard.n(age) * (spec.standard.hutterite_M or 1), colour(series)
    ax.fill_between(
        age, n * factor["s_lower"], n * factor["s_upper"], color=shade, alpha=0.15, lw=0
    )
    ax.plot(age, n * factor["s"], dashes(series), color=shade, label=text(standard_name(spec)))


def indices(
    source: CoaleTrussellResults | Table, *, ax: Axes | None = None, language: str | None = None
) -> Axes:
    """Draw m against M for each population, with their confidence intervals.

    M is the level of marital fertility, and m is its fall with age. The points are named if there
    are at most 40.

    Parameters
    ----------
    source : CoaleTrussellResults, pandas.DataFrame or xarray.Dataset
        A Coale-Trussell fit, the table from its ``indices()``, or the result of ``fit_each``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, marital=True)
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
    ...     "births ~ residence | residence", episodes, design=survey.design
    ... ).fit()
    >>> ax = ctglm.plots.indices(fit)
    >>> ax.get_xlabel()
    'M (the level of marital fertility)'
    """
    with styled(Style.of(language)):
        if isinstance(source, xr.Dataset):
            source = source.drop_dims("parameter", errors="ignore")
        table = tidy(source if isinstance(source, xr.Dataset | pd.DataFrame) else source.indices())
        if not {"M", "m"} <= set(table):
            raise ValueError(
                "The table has no M and m. Pass a fit, its indices(), or the result of fit_each "
                "with the formula 'births ~ 1'."
            )
        table = table.dropna(subset=["M", "m"])
        ax = axes(ax, Message("figures.level"), Message("figures.fall"))
        x, y = (
            np.array([table[k] - table[f"{k}_lower"], table[f"{k}_upper"] - table[k]])
            if f"{k}_lower" in table
            else None
            for k in ("M", "m")
        )
        style: Options = {
            "fmt": "o",
            "color": colour(0),
            "ecolor": "#BBBBBB" if len(table) <= 12 else "#DDDDDD",
            "elinewidth": 0.8,
            "markersize": 4,
        }
        ax.errorbar(table["M"].to_numpy(), table["m"].to_numpy(), xerr=x, yerr=y, **style)
        names = table.iloc[:, : table.columns.get_loc("M")]
        if len(table) <= 40 and names.shape[1]:
            make_room(ax, 36 * (len(table) > 12))
            name_points(ax, table["M"].to_numpy(), table["m"].to_numpy(), pattern_labels(names))
        return ax


def coefficients(
    fits: Fits,
    part: str | None = None,
    *,
    labels: Labels | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    language: str | None = None,
) -> Axes:
    """Draw the coefficients of one or more fits, with their confidence intervals.

    This figure is often called a forest plot. Intercepts are not drawn, nor are estimates that lie
    at the limit of their possible values.

    Parameters
    ----------
    fits : fitted model, list or dict
        One fit, a list of fits, or a dict of fits under the names to show.
    part : str, optional
        The part of the formula to draw, such as ``"m"``. ``"logM"`` is drawn as rate ratios. If it
        is left out, every part is drawn.
    labels : dict, optional
        Your own words for columns, levels and parts. Put the codes of a column under its name, as
        in ``{"v025": {"v025": "Residence", 1: "Urban"}}``.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, marital=True)
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
    ...     "births ~ residence | residence", episodes, design=survey.design
    ... ).fit()
    >>> ax = ctglm.plots.coefficients(fit, "logM")
    >>> ax.get_xlabel()
    'Rate ratio'
    """
    with styled(Style.of(language, labels)):
        style, ratios = current_style(), part == "logM"
        table = coefficient_table(named_fits(fits), style, alpha)
        if part is not None:
            table = table.loc[[choose("part", part, table.index.unique(0))]]
        table = table[~table["constant"]]
        if not len(table):
            raise ValueError(
                "The fits have only intercepts, so there are no coefficients to draw. Add a "
                "covariate to the formula, or choose another part."
            )
        values = table[["estimate", "lower", "upper"]].mask(table["boundary"].eq(True), axis=0)
        values.loc[table["reference"], "estimate"] = 0
        values = values.rename(lambda name: style.text(part_title(name, ratios, style)), level=0)
        return intervals.coefficients(np.exp(values) if ratios else values, ratios, ax)


def change(table: pd.DataFrame, *, ax: Axes | None = None, language: str | None = None) -> Axes:
    """Draw the parts of a difference in total marital fertility, with their confidence intervals.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `CoaleTrussellResults.decompose_change`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, marital=True)
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
    ...     "births ~ residence | residence", episodes, design=survey.design
    ... ).fit()
    >>> ax = ctglm.plots.change(fit.decompose_change("residence", "urban", "rural"))
    >>> ax.get_xlabel()
    'Change in TMFR (births per woman)'
    """
    with styled(Style.of(language)):
        if not isinstance(table, pd.DataFrame) or "total" not in table.index:
            raise ValueError("Pass the table that decompose_change returns.")
        names = {k: text(Message(code)) for k, code in _PARTS.items()}
        return intervals.parts({"": table.rename(names)}, Message("figures.change"), ax)


def areas(
    fit: CoaleTrussellResults,
    newdata: NewData = None,
    *,
    ax: Axes | None = None,
    language: str | None = None,
) -> Axes:
    """Draw a fitted schedule under its standard, and shade the gaps that are due to M and to m.

    The shaded areas are the numbers of births that `CoaleTrussellResults.decompose` returns. For a
    map of geographical areas, use `choropleth`.

    Parameters
    ----------
    fit : CoaleTrussellResults
        A Coale-Trussell fit.
    newdata : pandas.DataFrame or dict, optional
        One value for each covariate, such as ``{"residence": "urban"}``. It is needed if the fit
        has more than one combination of covariates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, marital=True)
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
    ...     "births ~ residence | residence", episodes, design=survey.design
    ... ).fit()
    >>> ax = ctglm.plots.areas(fit, {"residence": "urban"})
    >>> ax.get_ylabel()
    'Births per woman-year'
    """
    with styled(Style.of(language)):
        table = fit.indices(newdata)
        if len(table) != 1:
            raise ValueError(
                f"The areas are for one pattern of covariates, not {len(table)}. Give one value "
                "for each covariate in newdata=."
            )
        M, m = table["M"].iloc[0], table["m"].iloc[0]
        ages = fit.model.spec.covered
        parts, age = fit.decompose(newdata).iloc[0], np.linspace(ages[0], ages[1], 600)
        pattern = patterns(fit, newdata)
        lives = cohort_of(fit, pattern.estimate)
        rates = pattern.estimate.averaging(
            lambda x: {str(s): (lives.log_rates(x, age, age, s), LOG) for s in (False, True)}
        )
        natural, fitted = (np.exp(x.value[0]) for x, _ in rates(pattern.covariates).values())
        top = fit.model.spec.corrected.n(constant_predictors(fit), age)
        ax, style = axes(ax, Message("figures.age"), Message("figures.rate")), current_style()

        def label(name: str) -> str:
            words = Message(_PARTS[name]) if name in _PARTS else style.heading(name)
            return text(f"{style.text(words)}: {style.marks(f'{parts[name]:.2f}')}")

        ax.plot(age, top, color="black", label=label("standard"))
        layers = {"spacing": (natural, top), "stopping": (fitted, natural), "tmfr": (0, fitted)}
        for i, (name, bounds) in enumerate(layers.items()):
            ax.fill_between(
                age, *bounds, color=colour(i), alpha=0.4, linewidth=0, label=label(name)
            )
        ax.set(ylim=(0, None), title=text(Message("figures.areas", M=M, m=m)))
        return legend(ax, Message("figures.per_woman"))


def log_ratio(
    fit: CoaleTrussellResults,
    newdata: NewData = None,
    *,
    ax: Axes | None = None,
    language: str | None = None,
) -> Axes:
    """Draw log(rate / n) against v, to check a Coale-Trussell fit.

    If the model holds, the points lie near a straight line with the intercept log M and the slope
    m. Age groups with no births have no logarithm, so they are not drawn.

    Parameters
    ----------
    fit : CoaleTrussellResults
        A Coale-Trussell fit.
    newdata : pandas.DataFrame or dict, optional
        The combinations of covariates to draw. If it is left out, all are drawn. If they do not fit
        on a page, those with the most exposure are drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. At most eight combinations are then drawn, unless you give ``newdata``.
        If ``ax`` is left out, a new figure is made, with small panels if there are more than four
        combinations.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure, or of its first panel. Save the whole figure with
        ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
    >>> ax = ctglm.plots.log_ratio(fit)
    >>> ax.get_ylabel()
    'log(rate / n)'
    """
    with styled(Style.of(language)):
        shown = choose_patterns(fit, newdata, fit.model.problem.values.exposure, has_room(ax))
        lines = fit.indices(shown.newdata, ages=fit.model.spec.fitted)
        points = []
        for table in observed_rates(fit, shown):
            table = table[table["births"] > 0]
            corrected, ages = fit.model.spec.corrected, (table["age_start"], table["age_end"])
            n = corrected.means(constant_predictors(fit), np.zeros(1), *ages)[0]
            v = corrected.standard.means(*ages)[1]
            points.append((v, np.log(table["rate"] / n)))
        ends = np.array([min(v.min(initial=-1) for v, _ in points), 0])
        y = np.log(lines[["M"]].to_numpy()) + lines[["m"]].to_numpy() * ends

        def draw(ax: Axes, i: int, look: Look) -> None:
            shade = colour(look.series)
            ax.plot(*points[i], "o", color=shade, markersize=5 * look.scale)
            ax.plot(ends, y[i], dashes(look.series), color=shade, label=look.label)

        ax = axes(ax, Message("figures.v"), Message("figures.log_ratio"))
        draw_curves(ax, GroupCurves(shown.table, ends, y, draw, MOST_FITTED, note=shown.note))
        if len(shown.table) > _FEW_PANELS:
            ax.locator_params(axis="x", nbins=3)
        return ax

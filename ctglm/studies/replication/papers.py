"""The tables of the five papers, recomputed wherever their printed data allow."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ctglm.census.direct import direct_rate
from ctglm.core.ages import age_label
from ctglm.core.checks import choose
from ctglm.core.published import load
from ctglm.measures.rates import rates
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.coale_trussell.model import CoaleTrussellPoisson
from ctglm.models.spline.curve import QuadraticSpline
from ctglm.models.spline.fitting import fit_quadratic_spline
from ctglm.models.standards.curves import NaturalCurve
from ctglm.models.standards.fitting import (
    fit_mean_standard,
    fit_natural_standard,
    fit_standard_curve,
)
from ctglm.models.standards.population_table import relative_error
from ctglm.models.standards.standard import Standard
from ctglm.studies.family_planning.births_averted import births_averted, method_effectiveness
from ctglm.studies.family_planning.growth import fit_growth

Comparisons = Iterator[dict[str, object]]

_AGES = np.arange(20, 50, 5)
_GROUPS = [age_label(age, age + 5) for age in range(20, 50, 5)]


def _rows(
    table: str,
    items: Iterable[object],
    printed: Iterable[str],
    computed: ArrayLike | None = None,
    why: str = "",
    misprint: bool = False,
) -> Comparisons:
    """Set figures beside their printed digits; ``why`` explains any that differ or are lacking."""
    figures = printed.split() if isinstance(printed, str) else list(printed)
    values = np.full(len(figures), np.nan) if computed is None else np.ravel(computed)
    for item, figure, value in zip(items, figures, values, strict=True):
        # One unit in the last place allows for inputs that were themselves rounded.
        agrees = abs(value - float(figure)) <= 1.000001 * 10.0 ** -len(figure.partition(".")[2])
        status = (
            "needs microdata"
            if computed is None
            else "matches"
            if agrees
            else "misprint"
            if misprint
            else "differs"
        )
        row = {"table": table, "item": str(item), "published": float(figure), "computed": value}
        yield row | {"status": status, "note": "" if agrees else why}


def _digits(values: ArrayLike, places: int) -> list[str]:
    return [f"{value:.{places}f}" for value in np.ravel(values)]


def _each(name: str, items: Iterable[object] = _GROUPS) -> list[str]:
    return [f"{name} {item}" for item in items]


def _sumarno() -> Comparisons:
    years = load("single_year_standard")
    why = "The paper's parameters are not the least-squares optimum."
    curve = NaturalCurve((0.718, 27.792, 15.084, 0.0176))(years["age"].to_numpy())
    yield from _rows(
        "Table 1", _each("curve at", years["age"]), _digits(years["n_curve"], 3), curve
    )
    best = 100 * fit_standard_curve(years, "n", age="age", width=0).relative_error
    yield from _rows("Table 1", ["relative error, %"], "2.09", best, why)

    natural, levels = load("natural_fertility"), load("natural_fertility_levels")
    for name, form in (("curve", "curve"), ("xie", "free")):
        fit = fit_natural_standard(natural, form=form, reference_M=1.229)
        assert fit.populations is not None
        yield from _rows(
            "Table 2",
            _each(f"M, {form} n,", levels["population"]),
            _digits(levels[name], 3),
            fit.populations["M"],
            "The paper's optimum is slightly different.",
        )
    fit = fit_natural_standard(natural, reference_M=1.229)
    values = [*fit.params, fit.deviance, fit.df, fit.raftery_bic]
    why = "The paper's optimum is slightly different."
    yield from _rows(
        "Table 2",
        [*"abcd", "deviance", "df", "BIC"],
        "0.723 29.87 14.77 0.020 254.90 47 -264.49",
        values,
        why,
    )
    why = "1556.71 - 50 log 62,987 is positive."
    yield from _rows("Table 2", ["Xie's BIC"], "-1004.18", 1556.71 - 50 * np.log(62_987), why, True)

    xie, sumarno = (Standard.named(name).means(_AGES, _AGES + 5) for name in ("xie", "sumarno"))
    error = 100 * relative_error(sumarno[1], xie[1])
    rounded = "The paper's group means of the curves differ slightly from the exact ones."
    yield from _rows("Section 3.2", ["relative error of v, %"], "6.90", error, rounded)
    printed = {
        "coale_trussell": (
            "0.973 0.358 1.146 0.887 -25.881",
            "0.4475 0.3794 0.3026 0.2156 0.0979 0.0128",
        ),
        "xie": ("0.997 0.393 6.636 0.156 -20.392", "0.4586 0.3811 0.2949 0.2084 0.1029 0.0277"),
        "sumarno": ("1.018 0.370 5.472 0.242 -21.555", "0.4272 0.3904 0.3041 0.2016 0.1007 0.0288"),
    }
    for name, (summary, schedule) in printed.items():
        result = CoaleTrussellPoisson.from_formula(
            "births ~ 1", load("brostrom"), standard=name, integrate="average"
        ).fit()
        (M, m), good = result.indices().loc[0, ["M", "m"]], result.goodness_of_fit()
        values = [
            M * 1.229 / result.model.standard.hutterite_M,
            m,
            good.deviance,
            good.deviance_pvalue,
            good.raftery_bic,
        ]
        yield from _rows(
            "Table 3", _each(name, ["M", "m", "deviance", "p", "BIC"]), summary, values, rounded
        )
        yield from _rows(
            "Lampiran 2", _each(f"{name} rate"), schedule, result.predict(which="rate"), rounded
        )
    yield from _rows(
        "Lampiran 2",
        _each("sumarno n"),
        "0.431 0.421 0.381 0.3191 0.1834 0.0431",
        sumarno[0] / 1.229,
        rounded,
    )
    yield from _rows(
        "Lampiran 2",
        _each("sumarno v"),
        "-0.074 -0.253 -0.662 -1.2921 -1.6711 -1.1413",
        sumarno[1],
        rounded,
    )
    yield from _rows("Table 3", ["df"], "5.0", good.df, "Its p-values and BICs use 4.", True)

    yield from _rows("Java-Bali", ["M", "m"], "0.487 1.032", why="SDKI 1991.")
    whole, adult = (
        Standard.named("sumarno").decompose(0.487, 1.032, (age, 50)).iloc[0] for age in (15, 20)
    )
    why = "Its totals state no ages (15-49 here), and do not quite follow from its M and m."
    yield from _rows(
        "Java-Bali",
        [*whole.index, "tmfr 20-49"],
        "12.88 6.27 4.08 6.61 2.19 3.090",
        [*whole, adult["tmfr"]],
        why,
    )


def _ramadhani() -> Comparisons:
    natural = load("natural_fertility")
    why = "Sumarno and Brostrom's example have 0.395, 0.322 and -0.667."
    n, v = Standard.named("coale_trussell").means(_AGES, _AGES + 5)
    printed = "0.460 0.431 0.396 0.321 0.167 0.024"
    yield from _rows(
        "Table 1", _each("n"), _digits(np.array(printed.split(), float), 4), n, why, True
    )
    yield from _rows(
        "Table 1", _each("v"), "0.000 -0.279 -0.677 -1.042 -1.414 -1.671", v, why, True
    )
    why = "The means of the printed table are slightly off those of the original rates."
    yield from _rows(
        "Table 1", _each("n as a mean,"), printed, fit_mean_standard(natural).params, why
    )
    free = fit_natural_standard(natural, form="free", reference_M=1.229).params
    yield from _rows(
        "Table 2",
        _each("n, scaled to 0.460,"),
        "0.460 0.436 0.392 0.333 0.199 0.043",
        free * 0.46 / free.iloc[0],
    )
    n, v = Standard.named("sumarno_printed").means(_AGES, _AGES + 5)
    yield from _rows("Table 3", _each("n"), "0.5257 0.5125 0.4635 0.3871 0.2223 0.0523", n)
    why = "The row begins at 15-19 and skips 35-39."
    yield from _rows(
        "Table 3", _each("v"), "-0.0156 -0.0739 -0.2531 -0.6627 -1.6721 -1.1419", v, why, True
    )
    yield from _rows("Table 4", ["critical value, 3 df"], "7.81", stats.chi2.isf(0.05, 3))
    provinces = load("six_provinces").set_index("province").drop(columns="tfr")
    for name, values in provinces.items():
        table = "Table 5" if name[0] in "Mm" else "Table 4"
        yield from _rows(
            table,
            _each(f"{name},", values.index),
            _digits(values, 4),
            why="SDKI 2012; compare_designs makes both tables.",
        )


def _first_birth() -> Comparisons:
    for row in load("first_birth_parameters").itertuples():
        distribution = CoaleMcNeilDistribution.from_alpha(row.shape * row.lam, row.lam, row.theta)
        printed = _digits([row.mean, row.sd, row.alpha, row.kurtosis], 2)
        values = [
            distribution.mean(),
            distribution.std(),
            distribution.alpha,
            distribution.stats("k"),
        ]
        why = "The paper rounds lambda to 0.39."
        yield from _rows(
            "Table 1", _each(row.event, ["mean", "sd", "alpha", "kurtosis"]), printed, values, why
        )
        why = "The paper divides by the trigamma function, and not by its power 1.5."
        yield from _rows(
            "Table 1",
            [f"{row.event} skewness"],
            _digits(row.skewness, 2),
            distribution.stats("s"),
            why,
            True,
        )
        yield from _rows(
            "Table 1",
            _each(row.event, ["lambda", "theta"]),
            _digits([row.lam, row.theta], 2),
            why="SDKI 1991.",
        )
    distribution = CoaleMcNeilDistribution(0, 1)
    yield from _rows(
        "Equation 3.3", ["alpha", "lambda"], "1.145 1.896", [distribution.alpha, distribution.lam]
    )
    yield from _rows(
        "Equation 3.3", ["shift"], "-0.805", -distribution.theta, "The sign is wrong.", True
    )


def _bps() -> Comparisons:
    yield from _rows(
        "Section 3.3",
        ["direct, LF SP2020"],
        "0.079",
        1000 * direct_rate(1242, 10.73e6, months=17.5),
    )
    lexis = rates(load("bps_lexis"), by="source")
    yield from _rows(
        "Tables 5.1, 5.2",
        _each("Lexis,", lexis["source"].values),
        "0.156 0.336",
        1000 * lexis["asfr"],
    )
    observed, table = load("bps_asfr"), load("bps_spline")
    yield from _rows("Table 6.1", ["TFR"], "2.18", 5 * observed["asfr"].sum())
    params = {"R": 0.13056, "alpha": 13.42, "P": 26.45, "H": 36.36}
    spline = QuadraticSpline(**params)
    groups = list(map(age_label, table["age_start"], table["age_end"]))
    quarters = {
        f"at_{q}": spline.rate(np.arange(10, 50) + q / 100).reshape(-1, 5).mean(axis=1)
        for q in (0, 25, 50, 75)
    }
    for name, values in {
        **quarters,
        "mean": spline.rate(table["age_start"], table["age_end"], average="quarters"),
    }.items():
        yield from _rows("Table 6.2", _each(name, groups), _digits(table[name], 3), 1000 * values)
    fits = [
        fit_quadratic_spline(observed["asfr"], observed["age_start"], average="quarters", fixed=x)
        for x in (params, None)
    ]
    yield from _rows("Section 6.3", ["relative error, %"], "4.01", 100 * fits[0].relative_error)
    why = "BPS's parameters are not the least-squares optimum."
    yield from _rows(
        "Figure 6.1", _each("fitted", params), "0.131 13.42 26.45 36.36", fits[1].params, why
    )
    rest = load("bps_four_methods").set_index("source").unstack().dropna()
    rest = rest.drop(
        [
            ("direct", "LF SP2020"),
            ("lexis", "LF SP2020"),
            ("lexis", "SUPAS2015"),
            ("spline", "LF SP2020"),
        ]
    )
    yield from _rows(
        "Table 7.1",
        map(", ".join, rest.index),
        _digits(rest, 3),
        why="Census, SUPAS and SDKI files; four_methods makes the table.",
    )


def _west_java() -> Comparisons:
    table = load("west_java_couples").set_index("year")
    growth = {
        model: fit_growth(table["couples"].dropna(), model) for model in ("exponential", "logistic")
    }
    yield from _rows(
        "Text", _each("rate,", growth), "0.014 0.3639", [fit.rate for fit in growth.values()]
    )
    projected = {
        "exponential": table["couples"].iloc[0] * np.exp(0.014 * np.arange(7)),
        "logistic": growth["logistic"].project(table.index),
    }
    for name, values in projected.items():
        yield from _rows("Table 3", _each(name, table.index), _digits(table[name], 0), values)
    printed = load("west_java_averted")
    effectiveness = method_effectiveness(
        load("contraceptive_methods").set_index("method")["west_java_share"]
    )
    yield from _rows(
        "Table 4",
        _each("effectiveness", printed["level"]),
        _digits(printed["effectiveness"], 3),
        effectiveness,
    )
    result = births_averted(
        baseline_cbr=17.40,
        prevalence_points=0.65,
        effectiveness=effectiveness,
        growth=growth["logistic"].rate,
        population=46_583_074,
    )
    why = "The paper's figures are 0.5% lower, as if it had used about 0.647 for 0.65."
    for number, name, places in ((5, "cbr", 3), (6, "tfr", 3), (7, "averted", 0)):
        yield from _rows(
            f"Table {number}",
            _each(name, printed["level"]),
            _digits(printed[name], places),
            result[name],
            why,
        )
    why = "It is 10 times the births, less 100 times the averted, who were already taken off."
    yield from _rows(
        "Table 9",
        _each("births", printed["level"]),
        _digits(printed["births"], 0),
        result["births"],
        why,
        True,
    )
    yield from _rows(
        "Text",
        ["births without family planning"],
        "8044511",
        result["births_without"][0],
        "It is 10 times too large, and uses the reduced CBR.",
        True,
    )


PAPERS = {
    "sumarno": _sumarno,
    "ramadhani": _ramadhani,
    "first-birth": _first_birth,
    "bps": _bps,
    "west-java": _west_java,
}


def reproduce(paper: str | None = None) -> pd.DataFrame:
    """Return each published figure of one paper, or all, beside the computed one."""
    names = PAPERS if paper is None else [choose("paper", paper, PAPERS)]
    return pd.DataFrame([{"paper": name, **row} for name in names for row in PAPERS[name]()])

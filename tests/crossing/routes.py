"""For each method of a fit, and each function that takes one, another way to the same numbers."""

import copy
import io
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from tests.crossing.cases import AGES, NAMED, case_of
from tests.helpers import birth_before

METHODS, FUNCTIONS = {}, {}
close = partial(assert_allclose, rtol=2e-5, atol=1e-8)


def method(*names):
    """Register a check under its own name, or under these."""
    return lambda check: METHODS.update(dict.fromkeys(names or [check.__name__], check))


def function(name, *models):
    """Register a check of a function that takes fits of these models."""
    return lambda check: FUNCTIONS.update({name: (check, set(models))})


def reloaded(fit, remove_data=False):
    fit.save(file := io.BytesIO(), remove_data)
    return fit.load(io.BytesIO(file.getvalue()))


@cache
def first_slope(c):
    """Return the name of urban's first coefficient, its estimate and its error."""
    name = c.fit.params.filter(like=":urban").index[0]
    return name, c.fit.params[name], np.sqrt(c.fit.cov_params().loc[name, name])


@cache
def law(c):
    return stats.t(c.fit.df_resid_inference) if c.fit.use_t else stats.norm


@cache
def summary_of(c):
    return str(c.fit.summary())


# Coefficients and tests


@method("bse", "tvalues", "pvalues", "conf_int", "to_frame", "use_t", "cov_params")
def coefficients(fit, c):
    name, value, se = first_slope(c)
    half, p = law(c).ppf(0.95) * se, 2 * law(c).sf(abs(value) / se)
    expected = [value, se, value / se, p, value - half, value + half]
    close(fit.to_frame(0.1).loc[name].iloc[:6].astype(float), expected)
    close([fit.bse[name], fit.tvalues[name], fit.pvalues[name]], expected[1:4])
    close(fit.conf_int(0.1).loc[name], expected[4:])
    close(fit.cov_params(), c.fit.cov_params())


@method("t_test", "f_test", "wald_test", "wald_test_terms")
def tests(fit, c):
    name, value, se = first_slope(c)
    found = [test(f"{name} = 0").pvalue for test in (fit.t_test, fit.wald_test)]
    found.append(fit.wald_test_terms().table.loc[name, "pvalue"])
    close(np.hstack(found), 2 * law(c).sf(abs(value) / se))
    close(fit.f_test(f"{name} = 0").fvalue, (value / se) ** 2)


@method()
def t_test_pairwise(fit, c):
    if c.model != "progression":
        with pytest.raises(ValueError, match="Unknown categorical term"):
            fit.t_test_pairwise(first_slope(c)[0])
        return
    pairs = fit.t_test_pairwise("logwait:baseline(parity)").result_frame
    close(pairs["coef"].iloc[0], -c.fit.params["logwait:baseline(parity)[T.1]"])


@method("summary", "normalized_cov_params", "df_modelwc", "estimate", "view", "outcome")
def summary(fit, c):
    name, value, se = first_slope(c)
    printed = str(fit.summary())
    line = next(x for x in printed.splitlines() if x.startswith(name))
    close(list(map(float, line.split()[1:3])), [value, se], atol=6e-5)
    assert printed == summary_of(c)
    assert fit.df_modelwc == len(c.fit.params)
    assert fit.view == ("average" if "averaged" in c.tags else "typical")
    close(fit.estimate.params, c.fit.params)
    close(fit.normalized_cov_params, c.fit.normalized_cov_params)


@method()
def llf(fit, c):
    model, params = c.fit.model, c.fit.params
    close(fit.llf, model.loglike(params) if "random" in c.tags else model.loglikeobs(params).sum())


@method("aic", "bic")
def criteria(fit, c):
    penalties = np.nan if "design" in c.tags else np.array([2, np.log(len(c.rows))])
    close([fit.aic, fit.bic], -2 * c.fit.llf + penalties * len(c.fit.params))


@method()
def compare_lr_test(fit, c):
    found, df = fit.compare_lr_test(c.restricted), len(c.fit.params) - len(c.restricted.params)
    ratio = 2 * (c.fit.llf - c.restricted.llf)
    close(found, [ratio, stats.chi2.sf(ratio, df), df])


@method("llnull", "llr", "llr_pvalue", "prsquared", "pseudo_rsquared")
def null_model(fit, c):
    # A copy, so that what it works out does not stay in the fit, or in its saves.
    fit = copy.copy(fit)
    fit.kept = dict(fit.kept)
    found = fit.llnull
    null = c.null
    close(found, null.llf)
    ratio = np.nan if "design" in c.tags else 2 * (c.fit.llf - null.llf)
    df = len(c.fit.params) - len(null.params)
    close([fit.llr, fit.llr_pvalue], [ratio, stats.chi2.sf(ratio, df)], atol=1e-5)
    shares = [-ratio / 2 / null.llf, 1 - np.exp(-ratio / len(c.rows))]
    close([fit.prsquared, fit.pseudo_rsquared()], shares)


@method()
def null_deviance(fit, c):
    fit = copy.copy(fit)
    fit.kept = dict(fit.kept)
    found = fit.null_deviance
    assert found > c.fit.deviance
    if not c.changing:
        rows = c.rows.assign(mu=c.null.fittedvalues)
        weight = c.weight / rows["exposure"] / np.mean(c.weight / rows["exposure"])
        group = (rows["age_start"] + rows["age_end"]) // 10
        group = rows.index if "census" in c.tags else group
        sums = rows[["births", "mu"]].mul(weight, axis=0).groupby([rows["urban"], group]).sum()
        close(found, 2 * special.kl_div(sums["births"], sums["mu"]).sum())


@method()
def get_robustcov_results(fit, c):
    plain = not c.tags & {"design", "random"}
    if "census" in c.tags and fit is not c.fit and "trussell" in c.tags and fit.endog is not None:
        return  # A saved fit does not hold the table's errors.
    other = fit.get_robustcov_results("HC0" if plain else fit.cov_type)
    close(other.params, c.fit.params, atol=1e-4)
    close(other.bse, c.fit.bsejhj if plain else c.fit.bse, rtol=5e-3)
    assert other.view == fit.view and fit.cov_type == c.fit.cov_type


@method("fe_params", "bse_fe", "summary2")
def fixed_effects(fit, c):
    names = [x for x in c.fit.params.index if ":" in x and not x.startswith(("sd:", "corr:"))]
    names = [x for x in names if not x.startswith("baseline:")]
    assert list(fit.fe_params.index) == list(fit.bse_fe.index) == names
    close([fit.fe_params, fit.bse_fe], [c.fit.params[names], c.fit.bse[names]])
    name, value, se = first_slope(c)
    found = fit.summary2()
    close(found.tables[1].loc[name, ["Coef.", "Std.Err."]], [value, se])
    assert str(found) == summary_of(c)


@method("cov_re", "random_effects")
def random_effects(fit, c):
    close(fit.cov_re, [c.fit.params.filter(like="sd:district") ** 2])
    effects = fit.random_effects
    close([effects[k].item() for k in c.rows["district"][:50]], c.own[:50], atol=1e-5)


@method()
def variance_test(fit, c):
    ratio = fit.variance_test("district")["statistic"].item()
    if "design" in c.tags:
        # No other fit has these weights, but the ratio must be of the size of Wald's statistic.
        wald = (c.fit.params / c.fit.bse).filter(like="sd:district").item() ** 2
        assert wald / 10 < ratio < wald * 10
    else:
        close(ratio, 2 * (c.fit.llf - c.without_effects.llf), rtol=5e-3)


@method("hessv", "score_obsv")
def derivatives(fit, c):
    hessian, params = fit.hessv, c.fit.params.to_numpy()
    numerical = approx_fprime(params, c.fit.model.score, centered=True)
    close(hessian, numerical, atol=1e-5 * np.abs(hessian).max())
    close(fit.score_obsv.sum(axis=0), 0, atol=1e-6 * np.abs(hessian).max())


@method("covjac", "bsejac")
def outer_product(fit, c):
    found, scores = fit.covjac, c.fit.model.score_obs(c.fit.params)
    close(found, np.linalg.inv(scores.T @ scores))
    close(fit.bsejac**2, np.diag(found))


@method("covjhj", "bsejhj")
def sandwich(fit, c):
    expected = c.fit.cov_params().to_numpy()
    if not c.tags & {"design", "random"}:
        scores = c.fit.model.score_obs(c.fit.params)
        expected = expected @ scores.T @ scores @ expected
    close(fit.covjhj, expected)
    close(fit.bsejhj**2, np.diag(expected))


@method()
def bootstrap(fit, c):
    name, value, se = first_slope(c)
    assert 0 < np.abs(fit.bootstrap(2, rng=0)[2][name] - value).max() < 5 * se


@method()
def get_nlfun(fit, c):
    fit.get_nlfun(np.exp)


@method()
def shape_test(fit, c):
    fit.shape_test()


# Rows


@method("endog", "exog")
def arrays(fit, c):
    if fit.endog is None:
        assert fit.exog is None
        return
    close(fit.endog, c.rows[fit.model.endog_names].astype(float))
    close(fit.exog[:, list(fit.params.index).index(first_slope(c)[0])], c.rows["urban"])


@method("predict", "get_prediction")
def predict(fit, c):
    expected = c.mean(c.prediction, c.some, own=True)
    close(fit.predict(c.new), expected)
    close(fit.model.predict(fit.params, c.new), expected)
    table = fit.get_prediction(c.new).summary_frame()
    close(table["mean"], expected)
    close(table, c.fit.get_prediction(c.new).summary_frame())
    unnamed = c.new.drop(columns="district", errors="ignore")
    for found in (fit.predict(unnamed), fit.model.predict(fit.params, unnamed)):
        close(found, c.mean(c.prediction, c.some))


@method()
def initialize(fit, c):
    other, params = copy.copy(fit), c.fit.params * 1.01
    other.initialize(params, fit.model)
    new = c.new.drop(columns="district", errors="ignore")
    close(other.predict(new), fit.model.predict(params, new))
    assert not np.allclose(other.predict(new), fit.predict(new), rtol=1e-4)


@method()
def fittedvalues(fit, c):
    # A row of the fit has its own PSU's effect, and so must new data that name it.
    found = fit.fittedvalues.iloc[c.some]
    close(found, c.fit.predict(c.rows.iloc[c.some]))
    close(found, fit.get_prediction().predicted_mean[c.some])


@method("resid", "resid_response", "resid_pearson", "resid_deviance")
def residuals(fit, c):
    y, mu, alpha = c.rows["births"], c.fit.fittedvalues, c.fit.params.get("alpha", 0)
    close([fit.resid, fit.resid_response], [y - mu] * 2)
    close(fit.resid_pearson, (y - mu) / np.sqrt(mu + alpha * mu**2))
    rest = (y + 1 / alpha) * np.log((1 + alpha * y) / (1 + alpha * mu)) if alpha else y - mu
    close(fit.resid_deviance**2, 2 * (special.xlogy(y, y / mu) - rest), atol=1e-6)


# Indices


@method()
def indices(fit, c):
    found = fit.indices(c.new)
    close(found[c.index_names], c.mean(c.indices, c.some, own=True))
    unnamed = c.new.drop(columns="district", errors="ignore")
    close(fit.indices(unnamed)[c.index_names], c.mean(c.indices, c.some))
    close(found.select_dtypes("number"), c.fit.indices(c.new).select_dtypes("number"))


@method()
def averaged(fit, c):
    mean = fit.averaged()
    if "averaged" not in c.tags:
        c = copy.copy(c)
        vars(c)["tags"] = c.tags | {"averaged"}
    close(mean.predict(c.new.drop(columns="district")), c.mean(c.prediction, c.some))
    close(mean.predict(c.new), c.mean(c.prediction, c.some, own=True))


@method()
def margins(fit, c):
    close(fit.margins("urban")[c.index_names], [c.margin(urban=k) for k in (0, 1)])


@cache
def in_districts(c):
    return [c.margin(np.flatnonzero(c.rows["district"] == k), own=True) for k in NAMED]


@method("margins(by=)")
def margins_by(fit, c):
    close(fit.margins(by="district").iloc[NAMED][c.index_names], in_districts(c))


@method()
def effects(fit, c):
    close(fit.effects("district").to_dataframe().loc[NAMED, c.index_names], in_districts(c))


@method("effects(newdata=)")
def effects_at(fit, c):
    table = fit.effects("district", c.new[:1].drop(columns="district", errors="ignore"))
    close(
        table.to_dataframe().loc[NAMED[:1], c.index_names], c.mean(c.indices, c.some[:1], own=True)
    )


@method()
def contrasts(fit, c):
    close(fit.contrasts("urban")[c.index_names], [c.margin(urban=1) - c.margin(urban=0)], atol=1e-5)


@method()
def decompose(fit, c):
    def totals(eta):
        return 30 * np.transpose([c.rate(eta, AGES, stopping=k).mean(axis=1) for k in (0, 1)])

    close(fit.decompose(c.new)[["natural", "tmfr"]], c.mean(totals, c.some, own=True))


@method()
def decompose_change(fit, c):
    parts = fit.decompose_change("urban", 0, 1)["estimate"]
    rural, urban = (c.margin(np.flatnonzero(c.rows["urban"] == k))[2] for k in (0, 1))
    close([parts["total"], parts[:3].sum(skipna=False)], urban - rural, atol=1e-5)


@method()
def schedule(fit, c):
    def born(eta):
        return birth_before(*eta[:3], c.new["age"], 41)[:, [20, 40]]

    at, name, curve = np.array([20, 40]), "proportion", born
    if c.model != "progression":
        name, curve = ("rate", c.rate) if "trussell" in c.tags else (name, c.married)
        curve = partial(curve, age=at)
    close(fit.schedule(c.new, list(at))[name], c.mean(curve, c.some, own=True))


@method()
def distribution(fit, c):
    found = fit.distribution(c.new)
    close(np.transpose([found.mean(), found.std()]), c.mean(c.indices, c.some, own=True))


@method()
def sensitivity(fit, c):
    found = fit.sensitivity("urban", [43])
    close(found[c.index_names], c.sterile_at_43.margins("urban")[c.index_names], rtol=1e-3)


# Checks of fit, and figures


@method()
def goodness_of_fit(fit, c):
    found = fit.goodness_of_fit()
    observed = found.cells["births" if "trussell" in c.tags else "observed"].to_numpy()
    expected = found.cells["expected"].to_numpy()
    if c.model in ("poisson", "mcneil"):
        close(found.deviance, 2 * special.kl_div(observed, expected).sum())
    if "trussell" in c.tags:
        weight = c.weight / c.rows["exposure"]
        ratio = (weight @ c.fit.fittedvalues) / (weight @ c.rows["births"])
        close(expected.sum() / observed.sum(), ratio)
    else:
        close(expected.sum(), observed.sum(), rtol=0.02)
    if "simple" in c.tags:
        events = {"mcneil": 1, "progression": c.rows.get("closed")}.get(
            c.model, c.rows.get("births")
        )
        close(observed.sum(), np.broadcast_to(events, len(c.rows)).sum(), rtol=0.01)


@method("deviance", "pearson_chi2")
def statistics(fit, c):
    found, expected = [fit.deviance, fit.pearson_chi2], c.fit.goodness_of_fit()
    close(found, expected.cells[["deviance", "pearson_chi2"]].sum())


@method()
def overdispersion(fit, c):
    found = fit.overdispersion().loc["pearson", "ratio"]
    mu = c.fit.fittedvalues
    women = c.rows.assign(mu=mu).groupby("woman")[["births", "mu"]].sum()
    close(found, ((women["births"] - women["mu"]) ** 2).sum() / women["mu"].sum(), rtol=0.25)


@method()
def nonparametric(fit, c):
    found, rows = fit.nonparametric(), c.rows.assign(weight=c.weight)
    if "census" in c.tags:
        rows = rows[rows["current_age"] == 20]
        close(found[20.5], np.average(rows["event_age"], weights=rows["weight"]))
    elif c.model == "mcneil":
        # Nobody is censored before 15. A truncated sample has only shares of the later events.
        early = [rows["weight"][rows["event_age"] < age].sum() for age in (14, 15)]
        close(found[14] / found[15], early[0] / early[1])
    else:
        rows, waiting = rows[rows["parity"] == 1], 1.0
        for month in range(24):
            born = rows["closed"].astype(bool) & (rows["months"] == month)
            waiting *= 1 - np.average(
                born, weights=rows["weight"] * (born | (rows["months"] > month))
            )
        close(found.iloc[:, 0][24], 1 - waiting)


@method()
def plot(fit, c):
    if c.model == "progression":
        drawn, table = (
            fit.plot(ax=plt.subplots()[1]).lines,
            c.fit.nonparametric().iloc[:, 0].loc[:180],
        )
        assert any(np.array_equal(x.get_ydata(), table, equal_nan=True) for x in drawn)
        return
    lines = [line for line in fit.plot(c.new).lines if len(line.get_xdata()) > 100]
    curve = partial(c.rate, advancing=False) if "trussell" in c.tags else c.married
    expected = c.mean(partial(curve, age=lines[0].get_xdata()), c.some, own=True)
    close([line.get_ydata() for line in lines], expected, atol=1e-6)


@method("check")
def check(fit, c):
    table = fit.check().set_index(["level", "quantity"])
    if "trussell" in c.tags:
        rows = c.rows.assign(weight=c.weight / c.rows["exposure"], fitted=c.fit.fittedvalues)
        rows = rows.query("urban == 1 and 25 <= age_start < 30")
        totals = rows["weight"] @ rows[["births", "fitted", "exposure"]]
        rates = totals / totals["exposure"]
        found = table.query("variable == 'urban'").loc[1, "rate 25-29"]
        close(found["observed"], rates["births"])
        close(found["fitted"], rates["fitted"], rtol=0.03 if "random" in c.tags else 1e-8)
    close(table["observed"].iloc[:7], table["fitted"].iloc[:7], rtol=0.35, atol=0.03)
    if "census" not in c.tags or fit is c.fit:
        close(table["se"], c.fit.check()["se"], rtol=1e-3)
        assert (table["se"].dropna() > 0).mean() > 0.8


@method("plot(by=)")
def plot_by(fit, c):
    assert len(fit.plot(by="urban").get_legend().texts) == 2


@method("save", "load", "remove_data")
def saving(fit, c):
    stripped = copy.copy(fit)
    stripped.remove_data()
    for again in (reloaded(fit), stripped):
        close(again.predict(c.new), c.mean(c.prediction, c.some, own=True))


# Functions that take a fit


@function("compare_fits", "trussell", "mcneil", "progression", "own")
def compare_fits(fit, c):
    table = ctglm.compare_fits([fit, c.restricted])
    close(table["llf"], np.nan if "design" in c.tags else [c.fit.llf, c.restricted.llf])


@function("regression_table", "trussell", "mcneil", "progression", "own")
def regression_table(fit, c):
    cells = ctglm.regression_table(fit, ratios=False, errors="se").xs("urban", level=1)
    value, se = cells.iloc[0, 0].translate(str.maketrans("−", "-", "()")).split()
    close([float(value), float(se)], first_slope(c)[1:], atol=6e-4)


@function("plots.coefficients", "trussell", "mcneil", "progression", "own")
def plot_coefficients(fit, c):
    drawn = np.hstack([line.get_xdata() for line in ctglm.plots.coefficients(fit).lines])
    assert np.isclose(drawn.astype(float), first_slope(c)[1]).any()


@function("plots.indices", "trussell")
def plot_indices(fit, c):
    drawn = ctglm.plots.indices(fit).lines[0].get_xydata()
    for point in c.mean(c.indices, c.some)[:, :2]:
        assert np.isclose(drawn, point).all(axis=1).any()


@function("plots.areas", "trussell")
def plot_areas(fit, c):
    shaded = ctglm.plots.areas(fit, c.new[:1]).collections[-1].get_paths()
    expected = c.mean(c.indices, c.some[:1], own=True)[0, 2]
    if "parity" in c.tags:
        assert not any(len(path.vertices) for path in shaded)
        return
    x, y = shaded[0].vertices.T
    close(abs(np.diff(x) @ (y[1:] + y[:-1]) / 2), expected, rtol=1e-4)


@function("plots.standards", "trussell")
def plot_standards(fit, c):
    age, n = ctglm.plots.standards("n", fit).lines[-1].get_data()
    close(n, c.natural(age))


@function("plots.log_ratio", "trussell")
def plot_log_ratio(fit, c):
    v, line = ctglm.plots.log_ratio(fit, c.new[:1]).lines[-1].get_data()
    M, m, _ = c.mean(c.indices, c.some[:1], own=True)[0]
    close(line, np.log(M) + m * v)


@function("CoaleMcNeil", "mcneil")
def held_lambda(fit, c):
    ctglm.CoaleMcNeil.from_formula("event_age ~ 1", c.rows, lam=fit, **c.data[1])


def partner(c, model):
    """Return the case of another model that is most like this one."""
    kind = c.name.partition(" ")[2].removesuffix(" baseline")
    kind = {"duration": "plain", "parity": "plain", "duration random": "random"}.get(kind, kind)
    if model == "progression":
        kind = {"census": "survey", "random averaged": "random"}.get(kind, kind)
    return f"{model} {kind}"


@function("general_fertility", "trussell", "mcneil")
def general_fertility(fit, c):
    first = c if c.model == "mcneil" else case_of(partner(c, "mcneil"))
    second = case_of(partner(c, "poisson")) if c.model == "mcneil" else c
    fits = [fit if x is c else x.fit for x in (first, second)]
    ever, age = 0.9 if "ever-married" in c.tags else None, AGES[5::10] - 1 / 400
    for own in (False, True)[: 1 + ("random" in c.tags)]:
        new = pd.DataFrame({"urban": [0, 1]} | ({"district": NAMED} if own else {}))
        new = new.assign(parity=1) if "parity" in c.tags else new
        found = ctglm.general_fertility(*fits, new, ages=(20, 50), ever=ever)["tfr"]
        given = {"duration": 0} if "duration" in c.tags else {}
        rate = second.mean(
            partial(second.rate, age=age, advancing=False), second.some, own, **given
        )
        # Those who married at each age, with their duration's effect at each later one.
        edges = np.arange(0, 50.01, 0.05)
        weddings = np.diff(first.mean(partial(first.married, age=edges), first.some, own))
        years = age[:, None] - (edges[1:] + edges[:-1]) / 2
        effect = np.exp(second.fit.params.get("logM:duration", 0) * years)
        married = weddings @ (effect * np.clip(years / 0.05 + 0.5, 0, 1)).T
        close(found, (ever or 1) * 30 * (married * rate).mean(axis=1), rtol=2e-4)


@function("family_size", "mcneil", "progression")
def family_size(fit, c):
    first = case_of(c.name if c.model == "mcneil" else partner(c, "mcneil"), "birth")
    later = c if c.model == "progression" else case_of(partner(c, "progression"))
    starts = first.fit
    if c.model == "mcneil" and "census" not in c.tags:
        with pytest.raises(ValueError, match="first unions"):
            ctglm.family_size(fit, later.fit)
    if c.model == "mcneil" and fit is not c.fit:
        starts = reloaded(starts, fit.endog is None)
    by = {"urban": [1]} | ({"district": NAMED[1:]} if "random" in c.tags else {})
    ever = 0.9 if "ever-married" in c.tags else None
    found = ctglm.family_size(starts, fit if later is c else later.fit, by, ever=ever)
    mothers = first.mean(partial(first.married, age=50), first.some[1:], own=True) * (ever or 1)
    close(1 - found["share"].sel(parity=0).item(), mothers.item())
    # The second birth, from the first fit's ages and the second's own schedule.
    ages = np.arange(8, 50.0)
    born = np.diff(
        first.mean(partial(first.married, age=np.append(0, ages + 1)), first.some[1:], True)
    )
    new = pd.DataFrame(
        {"age": ages.clip(12, 45) + 0.5, "parity": 1, **{k: v[0] for k, v in by.items()}}
    )
    second = later.fit.schedule(new, [300])["proportion"].to_numpy()[:, 0]
    close(
        found["progression"].sel(parity=1).item(), np.average(second, weights=born[0]), atol=0.015
    )

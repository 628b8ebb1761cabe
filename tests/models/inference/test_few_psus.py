"""Inference in provinces and districts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctglm
from ctglm.estimates.survey import draw
from tests.helpers import assert_digits, poisson

COLUMNS = ctglm.SurveyDesign("weight", "stratum", "psu")
SUMARNO = ctglm.Standard.named("sumarno")
AGES = np.arange(20, 50, 5)
RATES = SUMARNO.rate(0.5, 1, AGES, AGES + 5)


def multiplier(table, name):
    return np.asarray((table[f"{name}_upper"] - table[name]) / table[f"{name}_se"])


def cluster_columns(psus, seed=0, strata=1, sd=0.2, years=25.0):
    """Synthetic births by PSU and age, with M 0.5 and m 1 everywhere."""
    rng, (psu, group) = np.random.default_rng(seed), np.divmod(np.arange(6 * psus), 6)
    mu = years * RATES[group] * rng.gamma(sd**-2, sd**2, psus)[psu]
    return {
        "psu": psu,
        "age_start": AGES[group],
        "age_end": AGES[group] + 5,
        "exposure": np.full(len(psu), years),
        "weight": np.ones(len(psu)),
        "births": rng.poisson(mu),
        "stratum": psu * strata // psus,
    }


def clusters(*args, **options):
    return pd.DataFrame(cluster_columns(*args, **options))


def test_dhs_regions_have_their_own_degrees_of_freedom(shared):
    survey = ctglm.read_dhs(shared / "dhs_model" / "ZZIR62FL.DTA", keep=["v024"])
    table = ctglm.rates(ctglm.lexis(survey), by="v024", design=survey.design)
    assert list(table["design_df"]) == [69, 49, 31, 41]
    assert_allclose(multiplier(table, "tfr"), stats.t.isf(0.025, [69, 49, 31, 41]))
    spread = np.log(table["asfr_upper"] / table["asfr"]) * table["asfr"] / table["asfr_se"]
    assert_allclose(spread[1], stats.t.isf(0.025, [69, 49, 31, 41]))


@pytest.mark.parametrize("psus", [4, 10, 25])
def test_every_route_to_a_domain_gives_one_interval(psus):
    data = clusters(400, strata=4).assign(area=lambda d: d["psu"] // psus)
    t = stats.t.isf(0.025, psus - 1)
    fit = poisson("births ~ 1", data, design=COLUMNS, subset="area == 0")
    assert fit.df_resid == psus - 1
    assert_allclose((fit.conf_int()[1] - fit.params) / fit.bse, t)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), psus - 1))
    assert_allclose(fit.t_test(np.eye(2)).conf_int(), fit.conf_int())
    assert_allclose(multiplier(fit.indices(), "m"), t)
    each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", data, "area", design=COLUMNS)
    columns = list(fit.indices())
    assert_allclose([each[name][0] for name in columns], fit.indices().iloc[0], rtol=1e-6)
    compared = ctglm.compare_designs(
        "births ~ 1",
        data,
        design=COLUMNS,
        subset="area == 0",
        standards="sumarno",
        methods="poisson",
    )
    assert_allclose(compared.table[columns], fit.indices())
    for options in ({"by": "area"}, {"subset": "area == 0"}):
        assert_allclose(multiplier(ctglm.rates(data, design=COLUMNS, **options), "tfr").flat[0], t)


@pytest.mark.parametrize("psus", [2, 4, 10, 25])
def test_small_domains_cover(psus):
    data = clusters(2000 * psus, sd=0.05, years=500.0).assign(area=lambda d: d["psu"] // psus)
    table = ctglm.rates(data, by="area", design=COLUMNS)
    true = SUMARNO.decompose(0.5, 1)["tmfr"].item()
    # In theory, 92.9% to 94.6%: the error itself is a little too small.
    assert 0.915 < ((table["tfr_lower"] < true) & (true < table["tfr_upper"])).mean() < 0.96


def test_a_domain_with_one_psu_in_each_stratum_has_no_interval():
    data, options = clusters(40, strata=10), {"design": COLUMNS, "subset": "psu % 4 == 0"}
    with pytest.warns(ctglm.DataWarning, match="no degrees of freedom"):
        table = ctglm.rates(data, **options)
    assert table["tfr_se"] > 0 and np.isnan(table["tfr_lower"])
    with pytest.warns(ctglm.DataWarning, match="no degrees of freedom"):
        fit = poisson("births ~ 1", data, **options)
    assert fit.pvalues.isna().all() and fit.conf_int().isna().all(axis=None)


@pytest.mark.parametrize("q", [4, 8])
def test_joint_tests_in_a_province_keep_their_level(q):
    rng, rejected = np.random.default_rng(q), []
    for seed in range(150):
        parts = [cluster_columns(16, 1000 * seed + level, sd=0.05) for level in range(q + 1)]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        level, row = np.divmod(np.arange(len(columns["psu"])), len(parts[0]["psu"]))
        data = pd.DataFrame(columns | {"g": level.astype(str)}, row)
        data = data.sample(frac=1, random_state=rng)
        fit = poisson("births ~ g", data, design=COLUMNS)
        row = fit.wald_test_terms(skip_single=True).table.loc["logM:g"]
        rejected.append(row["pvalue"] < 0.05)
    beta, cov = fit.params.to_numpy()[1:-1], fit.cov_params().to_numpy()[1:-1, 1:-1]
    f = beta @ np.linalg.solve(cov, beta) * (15 - q + 1) / (q * 15)
    assert_allclose(row, [f, stats.f.sf(f, q, 16 - q), q, 16 - q])
    assert_allclose(fit.f_test(np.eye(q + 2)[1:-1]).pvalue, row["pvalue"])
    assert np.mean(rejected) < 0.09


def test_more_constraints_than_degrees_of_freedom_are_withheld():
    data = pd.concat([clusters(4, level).assign(g=str(level)) for level in range(5)])
    with pytest.warns(ctglm.DataWarning, match="too few for 6 parameters"):
        fit = poisson("births ~ g", data, design=COLUMNS)
    with pytest.warns(ctglm.DataWarning, match="4 constraints on 3 degrees of freedom is withheld"):
        assert np.isnan(fit.wald_test_terms().table.loc["logM:g", "pvalue"])


def test_districts_in_a_national_fit_get_their_own_intervals():
    covered = []
    for seed in range(6):
        data = clusters(800, seed, strata=8, sd=0.3).assign(district=lambda d: d["psu"] // 4)
        fit = poisson("births ~ C(district)", data, design=COLUMNS)
        table = fit.indices()
        covered += list((table["M_lower"] < 0.5) & (table["M_upper"] > 0.5))
    assert 0.93 < np.mean(covered) < 0.97
    assert "lie in few PSUs" in " ".join(fit.notes)
    # m is common to all districts, so it keeps the whole sample's degrees of freedom.
    assert_allclose(multiplier(table, "m"), stats.t.isf(0.025, 792))
    assert_allclose(fit.t_test(np.eye(201)).pvalue, fit.pvalues)
    with pytest.warns(ctglm.DataWarning, match="levels that lie in few PSUs each"):
        assert np.isnan(fit.wald_test_terms().table.loc["logM:C(district)", "pvalue"])
    fit.remove_data()
    assert_allclose(fit.indices({"district": 3})["M_upper"], table["M_upper"][3])


def test_a_test_of_many_small_provinces_keeps_its_level():
    rejected = []
    for seed in range(100):
        data = clusters(200, seed, strata=25).assign(area=lambda d: d["stratum"].astype(str))
        table = poisson("births ~ area", data, design=COLUMNS).wald_test_terms().table
        rejected.append(table.loc["logM:area", "pvalue"] < 0.05)
    assert 0.01 <= np.mean(rejected) <= 0.09


@pytest.mark.filterwarnings("ignore:Each PSU of the rows used")
@pytest.mark.parametrize("lonely", [0, 60, 120])
def test_the_bootstrap_agrees_with_linearisation(lonely):
    data = clusters(122, sd=0.4)
    # Two PSUs to a stratum is where a missing rescaling would halve the variance.
    data["stratum"] = np.where(data["psu"] < lonely, -1 - data["psu"], data["psu"] // 2)
    fit = poisson("births ~ 1", data, design=COLUMNS, subset="psu < 120")
    assert_allclose(fit.bootstrap(500, rng=1)[1], fit.bse, rtol=0.1)


def test_rao_and_wu_factors_have_mean_and_variance_one():
    sample, rng = draw(COLUMNS, clusters(8, strata=4)), np.random.default_rng(0)
    factors = np.array([sample.resample(rng) for _ in range(2000)])
    assert_allclose([factors.mean(), factors.var()], 1, atol=0.01)


def test_the_bootstrap_and_the_sandwich_follow_clusters():
    data = (
        clusters(150, sd=0.8).drop(columns=["weight", "stratum"]).rename(columns={"psu": "place"})
    )
    model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", data)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": "place"})
    assert fit.bse.iloc[0] > 1.2 * model.fit(cov_type="HC0").bse.iloc[0]
    assert_allclose(fit.bootstrap(400, rng=1)[1], fit.bse, rtol=0.1)
    assert_allclose(fit.bsejhj, fit.bse)
    assert_allclose(model.fit().bsejhj, model.fit(cov_type="HC0").bse)


def test_few_clusters_use_t_and_many_do_not(plain):
    model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", plain)
    few = model.fit(cov_type="cluster", cov_kwds={"groups": plain["woman"] % 5})
    assert_allclose((few.conf_int()[1] - few.params) / few.bse, stats.t.isf(0.025, 4))
    assert not model.fit(cov_type="cluster", cov_kwds={"groups": "woman"}).use_t


def test_outer_product_errors_use_the_design_or_refuse(survey, episodes):
    fit = poisson("births ~ residence", episodes, design=survey.design)
    assert_allclose(fit.bsejhj, fit.bse)
    with pytest.raises(ValueError, match="ignores weights and clusters"):
        _ = fit.bsejac


def test_women_with_no_weight_are_left_out(synthetic):
    data = synthetic.data
    weightless = (data["v021"] % 5 == 0) | (data.index % 3 == 0)
    survey = ctglm.read_dhs(data.assign(v005=data["v005"].mask(weightless, 0)))
    episodes = ctglm.lexis(survey)
    table, rest = ctglm.rates(episodes, design=survey.design), episodes[episodes["weight"] > 0]
    assert_allclose(table["woman_years"].sum(), rest["exposure"].sum())
    assert table["design_df"] == rest["psu"].nunique() - rest["stratum"].nunique()
    assert f"{len(episodes) - len(rest):,} rows left out: the weight is 0" in table.attrs["notes"]
    assert "the weight is 0" in ctglm.rate_10_14(survey).attrs["notes"]


def test_least_squares_follows_the_design():
    fits = [
        ctglm.CoaleTrussellPoisson.from_formula(
            "births ~ 1", clusters(100, seed, sd=0.6), design=COLUMNS
        ).fit_least_squares()
        for seed in range(150)
    ]
    spread = np.std([fit.params for fit in fits], axis=0)
    assert_allclose(np.mean([fit.bse for fit in fits], axis=0), spread, rtol=0.15)
    half = (fits[0].conf_int()[1] - fits[0].params) / fits[0].bse
    assert_digits(half, "1.984 1.984")

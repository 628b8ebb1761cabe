"""The chapter's numbers, against reference values, R's survey and literal calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.core.messages import code_of
from ctglm.estimates.ratios import RatioEstimator
from ctglm.estimates.sample import Domains, Sample
from tests.helpers import assert_digits

KEEP = {"v025": "residence", "v106": "education"}


def indexed(tables):
    return tables.estimates.set_index(["indicator", "variable", "level"])


def codes(tables):
    return set(map(code_of, tables.notes))


@pytest.fixture(scope="module")
def model(shared):
    histories = ctglm.read_dhs(shared / "dhs_model" / "women_with_calendar.zip", keep=KEEP)
    return indexed(ctglm.chapter(histories, by=["residence", "education"]))


@pytest.fixture(scope="module")
def made():
    return ctglm.datasets.simulate_lives(6000, seed=5).data


@pytest.fixture(scope="module")
def whole(made):
    return ctglm.chapter(ctglm.read_dhs(made, keep=KEEP))


@pytest.mark.parametrize(
    ("indicator", "printed"),
    [
        ("tfr", "4.718102 3.508184 5.702618"),
        ("children_40_49", "5.67901 4.98831 6.13264"),
        ("teen_mothers", "0.22322 0.15886 0.28592"),
        ("median_interval", "36.0640 37.6393 35.5467"),
        ("median_first_birth", "19.4600 19.7731 19.2655"),
        ("median_first_union", "18.1582 19.5134 17.5109"),
    ],
)
def test_the_reference_values(model, indicator, printed):
    places = [("all", "all"), ("residence", "urban"), ("residence", "rural")]
    assert_digits([model["estimate"][(indicator, *x)] for x in places], printed)


# survey 4.1.1's svymean on subsets of the design, with survey.lonely.psu = "adjust".
FROM_R = {
    ("children_40_49", "all", "all"): "5.67901 0.13559",
    ("teen_mothers", "all", "all"): "0.22322 0.01392",
    ("children_40_49", "residence", "urban"): "4.988312388 0.2413895713",
    ("children_40_49", "residence", "rural"): "6.132637711 0.113323521",
    ("teen_mothers", "residence", "rural"): "0.2859244493 0.02000945369",
    ("pregnant", "all", "all"): "0.08557268944 0.004931118357",
    ("pregnant", "education", "secondary"): "0.0642102131 0.007267342217",
    ("teen_childbearing", "all", "all"): "0.2790520536 0.01547048739",
    ("married_parity_3", "age", "30-34"): "0.1634103053 0.01508813653",
    ("first_union_by_18", "age", "20-24"): "0.3619850552 0.02686717096",
}


def test_means_and_shares_match_r(model):
    for place, printed in FROM_R.items():
        assert_digits(model.loc[[place], ["estimate", "se"]], printed)
    # svyciprop(method = "logit")
    assert_digits(model.loc[[("pregnant", "all", "all")], ["lower", "upper"]], "0.076334 0.095814")


def test_every_figure_has_its_error_and_one_row(whole):
    table = whole.estimates
    assert list(table) == [
        "indicator",
        "variable",
        "level",
        "estimate",
        "se",
        "lower",
        "upper",
        "n",
    ]
    assert not table.duplicated(["indicator", "variable", "level"]).any()
    given = table.dropna(subset="estimate")
    assert len(given) > 500 and given[["se", "lower", "upper"]].notna().all(axis=None)
    assert (given["lower"] <= given["estimate"]).all() and (
        given["estimate"] <= given["upper"]
    ).all()
    levels = table.query("indicator == 'tfr'")["level"].tolist()
    assert levels == ["all", "urban", "rural", "no education", "primary", "secondary", "higher"]


def histories_of(births, ages, **options):
    """Women who were interviewed in month 1400, each with her births' months before it."""
    women = pd.DataFrame({"id": range(len(ages)), "when": 1400, "born": 1400 - np.array(ages)})
    pairs = [(i, 1400 - ago) for i, own in enumerate(births) for ago in own]
    children = pd.DataFrame(pairs, columns=["id", "date"])
    return ctglm.BirthHistories.from_tables(
        women.assign(**options), children, woman="id", date="date", interview="when", born="born",
        keep=list(options),
    )  # fmt: skip


def test_intervals_count_twins_and_the_month_of_the_interview():
    # First twins have no interval. Then come 30 months to twins, and 20 to the interview's month.
    lives = [[50, 50, 20, 20, 0], [90, 60], [95, 59], []]
    histories = histories_of(lives * 35, np.repeat(np.arange(15, 50), 4) * 12 + 11)
    table = indexed(ctglm.chapter(histories))
    shares = [table["estimate"][f"interval_{x}", "all", "all"] for x in ("18_23", "24_35", "36_47")]
    assert_allclose(shares, [0.25, 0.5, 0.25])
    assert table.loc[("median_interval", "all", "all"), ["estimate", "n"]].tolist() == [30.5, 140]
    assert table["n"]["median_interval", "birth_order", "4-6"] == 35


@pytest.mark.parametrize("seed", range(5))
def test_a_median_is_interpolated_where_half_is_passed(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(300) < 0.2, np.nan, rng.integers(14, 26, 300))
    weight, group = rng.gamma(2, size=300), rng.integers(0, 3, 300)
    sample = replace(Sample.clustered(np.arange(300) // 5), weight=weight)
    median, _ = RatioEstimator(Domains(sample, group, 3), 0.05).median(values)
    for k in range(3):
        x, w = values[group == k], weight[group == k] / weight[group == k].sum()
        at = min(age for age in range(30) if w[x <= age].sum() > 0.5)
        assert_allclose(median.value[k, 0], at + (0.5 - w[x < at].sum()) / w[x == at].sum())


def test_intervals_of_medians_cover():
    rng, psu, groups = np.random.default_rng(0), np.arange(400_000) // 20, 1000
    latent = 19 + rng.normal(0, 0.7, psu[-1] + 1)[psu] + rng.normal(0, 3, len(psu))
    sample = replace(Sample.clustered(psu), stratum=np.arange(20_000) // 20)
    sample = replace(sample, sizes=np.full(groups, 20), strata=pd.RangeIndex(groups))
    median, _ = RatioEstimator(Domains(sample, psu // 20, groups), 0.05).median(np.floor(latent))
    lower, upper = median.bounds()
    assert 0.93 < np.mean((lower < 19) & (upper > 19)) < 0.97
    assert_allclose(median.se.mean(), median.value.std(), rtol=0.07)


def test_errors_allow_for_factors_from_the_same_households():
    rng, n, samples = np.random.default_rng(1), 600, 800
    sample_of, married = np.arange(n * samples) // n, rng.random(n * samples) < 0.2
    factor = (n / np.bincount(sample_of, married))[sample_of[married]]
    psus = Sample.clustered(np.flatnonzero(married) // 20)
    estimator = RatioEstimator(Domains(psus, sample_of[married], samples), 0.05, factor)
    share, _ = estimator.shares(rng.random(married.sum()) < 0.6)
    # With the factors taken as known, the errors would be a third too small.
    assert_allclose(
        [share.value.mean(), share.se.mean()], [0.12, np.sqrt(0.12 * 0.88 / n)], rtol=0.04
    )


def test_few_cases_and_late_medians_are_withheld():
    ages = np.repeat(np.arange(15, 50), 20) * 12 + 11
    late = [[age - 27 * 12] if age > 27 * 12 else [] for age in ages]
    group = np.where(np.arange(len(ages)) % 10 == 0, "few", "many")
    table = indexed(ctglm.chapter(histories_of(late, ages, g=group), "g"))
    assert table.loc[("teen_mothers", "g", "few"), "n"] == 10
    assert table.loc[("teen_mothers", "g", "few"), "estimate":"upper"].isna().all()
    assert table.loc[("teen_mothers", "g", "many"), ["estimate", "lower"]].tolist() == [0, 0]
    assert_allclose(table["upper"]["teen_mothers", "g", "many"], 1 - 0.025 ** (1 / 90))
    assert np.isnan(table["estimate"]["median_first_birth", "all", "all"])
    assert table["estimate"]["median_first_birth", "age", "30-34"] == 27.5
    assert ("first_birth_by_22", "age", "20-24") not in table.index
    assert table["estimate"]["first_birth_by_20", "age", "20-24"] == 0


@pytest.fixture(scope="module")
def married():
    return ctglm.datasets.simulate_lives(6000, seed=5, ever_married=True).data


def test_an_ever_married_sample_speaks_for_all_women(married, whole):
    tables = ctglm.chapter(ctglm.read_dhs(married, keep={"v025": "residence"}))
    ours, theirs = indexed(tables)["estimate"], indexed(whole)["estimate"]
    for name in ("children_40_49", "median_first_union", "median_first_birth", "median_interval"):
        for place in (("all", "all"), ("residence", "urban")):
            assert_allclose(ours[(name, *place)], theirs[(name, *place)], rtol=2e-3)
    for place in (("parity_0", "age", "20-24"), ("no_first_union", "age", "25-29")):
        assert_allclose(ours[place], theirs[place], rtol=0.02)
    teens = married[married["v012"].lt(20) & married["v025"].eq("urban")]
    share = (teens["v005"] * (teens["v201"] > 0)).sum() / (teens["v005"] * teens["awfactu"]).sum()
    assert_allclose(ours["teen_mothers", "residence", "urban"], 100 * share)


def test_groups_without_a_factor_warn_and_have_no_teenagers(married):
    with pytest.warns(ctglm.DataWarning, match="no all-women factor for education") as caught:
        tables = ctglm.chapter(ctglm.read_dhs(married, keep=KEEP))
    teens = tables.estimates.query("indicator == 'teen_mothers'").groupby("variable")["estimate"]
    assert len(caught) == 1 and teens.count()[["education", "residence"]].tolist() == [0, 2]


def test_without_any_factor_only_married_women_are_described(married):
    histories = ctglm.read_dhs(married.drop(columns=["awfactt", "awfactu"]))
    with pytest.warns(ctglm.DataWarning, match="every table about all women is left out"):
        tables = ctglm.chapter(histories)
    indicators = set(tables.estimates["indicator"])
    assert {"median_interval", "married_children"} <= indicators
    assert not {"tfr", "children", "teen_mothers"} & indicators and "Table 2" in repr(tables)


def test_pooled_rounds_describe_the_latest_and_compare_them_all(made, married, whole):
    earlier = married.copy()
    dates = ["v008", "v011", "v509", *earlier.filter(like="b3_")]
    earlier[dates] -= 60
    pooled = ctglm.read_dhs({"new": made, "old": earlier}, keep={"v025": "residence"})
    table, alone = indexed(ctglm.chapter(pooled)), indexed(whole)
    shared = table.index.intersection(alone.index)
    assert len(shared) > 450
    assert_allclose(table.loc[shared, "estimate"], alone.loc[shared, "estimate"], rtol=1e-9)
    old = ctglm.read_dhs(earlier)
    tfr = ctglm.rates(ctglm.lexis(old), design=old.design)
    assert_allclose(
        table.loc[("tfr", "survey", "old"), ["estimate", "se"]], [tfr["tfr"], tfr["tfr_se"]]
    )


def test_a_subset_is_a_domain(made, whole):
    histories = ctglm.read_dhs(made, keep=KEEP)
    before = histories.women.copy()
    rural = indexed(ctglm.chapter(histories, [], subset="residence == 'rural'"))
    for name in ("tfr", "children_40_49", "median_interval", "teen_mothers"):
        assert_allclose(
            rural.loc[name, "all", "all"], indexed(whole).loc[name, "residence", "rural"]
        )
    pd.testing.assert_frame_equal(histories.women, before)


def test_missing_backgrounds_stay_in_the_total(made, whole):
    data = made.assign(v106=made["v106"].mask(made.index % 7 == 0))
    tables = ctglm.chapter(ctglm.read_dhs(data, keep=KEEP))
    place = ("children_40_49", "all", "all")
    assert indexed(tables)["estimate"][place] == indexed(whole)["estimate"][place]
    assert "The totals include 858 women whose education is missing" in repr(tables)


def test_undated_unions_do_not_pass_for_single_women(made, whole):
    data = made.assign(v509=made["v509"].mask(made.index % 3 == 0))
    with pytest.warns(ctglm.DataWarning, match="the date of first union is missing"):
        table = indexed(ctglm.chapter(ctglm.read_dhs(data)))
    place = ("no_first_union", "age", "20-24")
    assert_allclose(table["estimate"][place], indexed(whole)["estimate"][place])


def test_trends_are_the_rates_of_their_periods(made, whole):
    histories = ctglm.read_dhs(made)
    episodes = ctglm.lexis(histories, window=60, periods=4, ages=(15, 35))
    rates = ctglm.rates(episodes, by="period", design=histories.design)
    table = whole.estimates.query("variable == 'period'")
    assert_allclose(table.query("indicator == 'tfr_15_34'")["se"], rates["tfr_se"])
    assert table.query("indicator == 'asfr_40_44'")["level"].tolist() == ["0-4", "5-9"]


def test_heaping_and_displacement_show(made, whole):
    age, ago = made["v012"], made.filter(like="b3_").rsub(made["v008"], axis=0) // 12
    heaped = made.assign(v011=made["v011"] - 12 * (age.isin([24, 29, 34, 39, 44])))
    heaped[list(ago)] -= 12 * (
        (ago == 4) & (made.index % 3 == 0)[:, None] & age.gt(22).values[:, None]
    )
    table, clean = indexed(ctglm.chapter(ctglm.read_dhs(heaped))), indexed(whole)
    whipple, ratio = ("whipple_index", "all", "all"), ("birth_ratio_4", "all", "all")
    assert clean["lower"][whipple] < 100 < clean["upper"][whipple] < 170 < table["lower"][whipple]
    assert table["upper"][ratio] < 0.75 and table["lower"]["birth_ratio_5", "all", "all"] > 1.3
    digits = table["estimate"].xs("all", level=1).filter(like="last_digit")
    assert_allclose(digits.sum(), 1)


def test_other_histories_leave_out_what_they_lack(colombia, usa):
    tables = ctglm.chapter(colombia, "urban")
    assert {"chapter.no_pregnancy", "chapter.no_marital_status", "chapter.no_design"} <= codes(
        tables
    )
    assert "pregnant" not in set(tables.estimates["indicator"])
    children = indexed(tables)["estimate"].sort_index(level=[0, 1], sort_remaining=False)
    women = colombia.women.assign(n=colombia.births["woman"].value_counts()).fillna({"n": 0})
    older = women[((women["interview"] - women["born"]) // 12).between(40, 49)]
    assert_allclose(children["children_40_49", "urban"], older.groupby("urban")["n"].mean())
    tables = ctglm.chapter(usa, "education")
    assert "children_40_44" in set(tables.estimates["indicator"]) and "TFR (15-44)" in repr(tables)


@pytest.mark.parametrize(
    ("by", "error"),
    [("wealth", "Unknown column 'wealth'.*keep="), ("age", "columns of its own called age")],
)
def test_refusals(made, by, error):
    with pytest.raises(ValueError, match=error):
        ctglm.chapter(ctglm.read_dhs(made, keep={"v012": "age"}), by)
    with pytest.raises(TypeError, match="Expected BirthHistories"):
        ctglm.chapter(made)


def test_women_who_fill_only_part_of_an_age_group_are_warned_of(made):
    histories = ctglm.read_dhs(made, keep={"v012": "now"})
    with pytest.warns(ctglm.DataWarning, match="aged 18 to 49, which does not fill"):
        assert "women aged 18-49" in repr(ctglm.chapter(histories, subset="now >= 18"))
    older = set(ctglm.chapter(histories, subset="now >= 30").estimates["indicator"])
    assert "tfr_30_49" in older and not {"tfr", "gfr", "teen_mothers", "whipple_index"} & older
    tables = ctglm.chapter(histories, subset=histories.women["now"] < 30)
    assert "tfr_15_29" in set(tables.estimates["indicator"])
    assert "only a subset of the survey's 6,000 women" in repr(tables)[:900]


def test_ages_with_no_married_woman_hide_the_single_years(married):
    with pytest.warns(ctglm.DataWarning, match="youngest age group may be too low"):
        tables = ctglm.chapter(ctglm.read_dhs(married[married["v012"] > 16]))
    teens = tables.estimates.query("indicator == 'teen_mothers'").groupby("variable")["estimate"]
    assert teens.count().to_dict() == {"age": 0, "all": 1}
    assert tables.estimates["indicator"].str.extract(r"aged_(\d+)").dropna().iloc[0, 0] == "18"


def test_many_unanswered_pregnancies_are_not_taken_as_no(made):
    pregnant = (made.index % 10 == 1).astype(float)
    for every, expected in ((2, 0.2), (1000, 0.1)):
        data = made.assign(v005=10**6, v213=np.where(made.index % every == 0, 9, pregnant))
        table = indexed(ctglm.chapter(ctglm.read_dhs(data)))
        assert_allclose(table["estimate"]["pregnant", "all", "all"], expected)


def test_earlier_rounds_that_cannot_be_compared_are_left_out(made, married):
    dates = ["v008", "v011", "v509", *made.filter(like="b3_")]
    younger, bare = made[made["v012"] < 45].copy(), married.drop(columns=["awfactt", "awfactu"])
    younger[dates] -= 60
    bare[dates] -= 120
    with pytest.warns(ctglm.DataWarning, match="has no all-women factor"):
        tables = ctglm.chapter(ctglm.read_dhs({"a": bare, "b": younger, "c": made}), "survey")
    rows = tables.estimates.query("variable == 'survey'").dropna(subset="estimate")
    given = rows.groupby("indicator")["level"].sum()
    assert given[["children_40_49", "asfr_20_24", "median_interval"]].tolist() == ["c", "bc", "abc"]


def test_groups_of_a_subset_fall_back_on_its_factor(married):
    histories = ctglm.read_dhs(married, keep=KEEP)
    with pytest.warns(ctglm.DataWarning, match="education within the subset, so that of residence"):
        table = indexed(ctglm.chapter(histories, "education", subset="residence == 'urban'"))
    rows = histories.women.query("residence == 'urban' and education == 'primary'")
    own = replace(histories, women=rows.assign(awfact=rows["awfact_residence"]))
    episodes = ctglm.lexis(own).query("20 <= age_start < 25")
    sums = episodes[["births", "exposure"]].mul(episodes["weight"], axis=0).sum()
    assert_allclose(
        table["estimate"]["asfr_20_24", "education", "primary"], sums.iloc[0] / sums.iloc[1]
    )

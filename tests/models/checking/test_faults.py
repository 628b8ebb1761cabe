"""Fits that miss their data, on the real files and in synthetic surveys, with the right values."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import DataWarning
from tests.helpers import assert_digits, assert_within
from tests.models.checking import scenarios
from tests.models.checking.scenarios import MCNEIL, POISSON, PROGRESSION, misfit


def row(fit, quantity, level="all"):
    table = fit.check()
    return table[(table["quantity"] == quantity) & (table["level"] == level)].iloc[0]


def suggested(warning):
    return re.search('Try the formula "(.*?)"', warning)[1]


def five_years(histories):
    return ctglm.lexis(histories, window=60, marital=True)


@pytest.mark.parametrize(
    ("name", "direct", "modelled"), [("colombia", "7.435", "6.86"), ("model_file", "6.25", "5.87")]
)
def test_the_tmfr_from_age_15(request, name, direct, modelled):
    histories = request.getfixturevalue(name)
    rows, options = five_years(histories), {"design": histories.design, "ages": (15, 50)}
    with pytest.warns(DataWarning, match="misses its data.*Try baseline=True") as caught:
        fit = POISSON("births ~ 1", rows, **options).fit()
    assert_digits(fit.indices()["tmfr"], modelled)
    total = row(fit, "tmfr")
    assert_digits(total["observed"], direct)
    assert f"is {total['observed']:.2f} in the data, but {total['fitted']:.2f}" in str(
        caught[0].message
    )
    assert fit.summary().facts["Observed TMFR"] == f"{total['observed']:.3f}"

    corrected = POISSON("births ~ 1", rows, baseline=True, **options).fit()
    assert_within(row(corrected, "tmfr")["fitted"], direct, 0.05)
    assert_within(corrected.indices()["tmfr"], direct, 0.15)


def test_teenagers_in_simulated_lives():
    histories = scenarios.lives(20_000, 0)
    direct = ctglm.rates(ctglm.lexis(histories), design=histories.design)["asfr"].sel(age=15)
    _, warning = misfit(lambda: scenarios.general_fertility(histories, "education"))
    assert f"the rate at ages 15-19 is {float(direct):.3f} in the data" in warning
    assert "baseline=True" in warning
    corrected = scenarios.general_fertility(histories, "education", baseline=True)
    assert "direct TFR at ages 15-49" in corrected.attrs["notes"]


def test_graduates_in_the_united_states(first_marriages):
    rows = five_years(first_marriages)
    model = POISSON(
        "births ~ education | education", rows, design=first_marriages.design, ages=(20, 45)
    )
    fit, warning = misfit(model.fit)
    assert "education is degree" in warning and "rates(..., by='education')" in warning
    assert "baseline" not in warning
    total = row(fit, "tmfr", "degree")
    assert_digits(total["fitted"] - total["observed"], "0.47")


def test_marriage_of_the_higher_educated(model_file):
    unions = ctglm.first_event(model_file, "union")
    fit, warning = misfit(MCNEIL("event_age ~ education", unions, design=model_file.design).fit)
    # Kaplan and Meier's estimate also uses the women under 25, who marry later still.
    assert_digits(row(fit, "share by age 25", "higher")[["observed", "fitted"]], "0.30 0.66")
    older = unions.query("education == 'higher' and current_age >= 25")
    assert_digits(np.average(older["event_age"] < 25, weights=older["weight"]), "0.33")
    assert suggested(warning) == "event_age ~ education | education | education"
    better = MCNEIL(suggested(warning), unions, design=model_file.design).fit()
    assert_digits(row(better, "share by age 25", "higher")["fitted"], "0.32")


def test_a_trend_over_cohorts_that_also_spreads():
    fit, warning = misfit(lambda: scenarios.cohorts(50_000, 0))
    assert_within(fit.params["mean:age"], "-0.056", 0.005)
    assert "the second part" in warning and suggested(warning) == "event_age ~ age | age"
    better = MCNEIL(suggested(warning), fit.model.frame, design=fit.model.design).fit()
    assert_within(better.params["mean:age"], "-0.1", 0.01)


def test_codes_that_are_fitted_as_numbers(first_marriages):
    women, design = ctglm.first_event(first_marriages, "birth"), first_marriages.design
    intervals = ctglm.birth_intervals(first_marriages)

    def black_less_white(x):
        first = MCNEIL(f"event_age ~ {x} | {x} | {x}", women, design=design).fit()
        later = PROGRESSION(f"months ~ {x} | {x} | {x}", intervals, design=design).fit()
        sizes = ctglm.family_size(first, later, by="hisprace", reference=2)
        return sizes["children_difference"].sel(hisprace=3), sizes.attrs["notes"]

    (gap, notes), warning = misfit(lambda: black_less_white("hisprace"))
    assert_digits(gap, "-0.15")
    assert "C(hisprace)" in suggested(warning) and "C(hisprace)" in notes
    (gap, _), warning = misfit(lambda: black_less_white("C(hisprace)"))
    assert_digits(gap, "0.235")
    assert not warning


def test_births_before_a_union(model_file):
    design, terms = model_file.design, "education | education"
    marriage = MCNEIL(
        f"event_age ~ {terms} | education", ctglm.first_event(model_file, "union"), design=design
    )
    marital = POISSON(f"births ~ {terms}", five_years(model_file), design=design, ages=(15, 50))
    fits = marriage.fit(), marital.fit(check=False)
    table, warning = misfit(lambda: ctglm.general_fertility(*fits, {"education": "secondary"}))
    assert_digits(table["tfr"], "2.615")
    assert "education is secondary, the TFR at ages 15-49 is 3.34 in the data" in warning
    assert "37% of the births came before a first union" in warning
    saved = fits[0], pickle.loads(pickle.dumps(fits[1]))
    with pytest.warns(DataWarning, match="was not compared with the direct TFR"):
        ctglm.general_fertility(*saved)
    assert "no education" not in warning and "rates(..., by='education')" in warning
    assert "built without marital=True" in warning


@pytest.mark.parametrize(
    ("formula", "gap"), [("births ~ 1", "-18"), ("births ~ urban | urban", "-21")]
)
def test_designs_are_ranked_by_what_they_predict(colombia, formula, gap):
    standards = ["xie", "coale_trussell_single"]
    rows = five_years(colombia).drop(columns="union_age")
    table = ctglm.compare_designs(formula, rows, standards=standards, methods=["poisson"]).table
    xie, single = (table[table["standard"] == name].iloc[0] for name in standards)
    assert xie["deviance"] < single["deviance"]
    assert single["heldout"] == 0
    assert_within(xie["heldout"], gap, 1)
    assert_within(xie["heldout_se"], "6", 0.5)


def test_one_age_group_decides_least_squares(colombia):
    model = POISSON("births ~ 1", five_years(colombia), standard="coale_trussell")
    with pytest.warns(DataWarning, match="Ages 45-49 .* m is 0.06 with them, and 0.47 without"):
        model.fit_least_squares()
    assert_digits(model.fit().params["m:Intercept"], "0.51")
    POISSON("births ~ 1", five_years(colombia), standard="xie").fit_least_squares()


def test_what_alpha_measures_on_a_table(colombia):
    rows, family = five_years(colombia), ctglm.CoaleTrussellNB.from_formula
    with pytest.warns(ctglm.BoundaryWarning):
        fit = family("births ~ 1", rows).fit()
    assert fit.params["alpha"] == 0 and "alpha measures" not in " ".join(fit.notes)
    tables = [ctglm.rates(rows, by=by, ages=(20, 50)) for by in ((), "urban")]
    fits = [family("births ~ 1", table).fit(check=False) for table in tables]
    assert_digits([fit.params["alpha"] for fit in fits], "0.008 0.106")
    for fit in fits:
        summary = " ".join(str(fit.summary()).split())
        assert "groups that the formula omits" in summary and "likelihood-ratio test" in summary
    robust = " ".join(fits[1].get_robustcov_results("HC1").notes)
    assert "Wald test" in robust and "likelihood-ratio" not in robust


def test_the_full_formulas_pass_on_the_real_files(colombia, model_file):
    for histories, x in ((colombia, "urban"), (model_file, "residence"), (model_file, "education")):
        design, rows = histories.design, five_years(histories).drop(columns="union_age")
        fit = POISSON(f"births ~ {x} | {x}", rows, design=design).fit()
        direct = ctglm.rates(rows, by=x, design=design, ages=(20, 50))
        assert_allclose(fit.check().query("quantity == 'tmfr'")["observed"][1:], direct["tfr"])
        unions = ctglm.first_event(histories, "union")
        MCNEIL(f"event_age ~ {x} | {x} | {x}", unions, design=design).fit()
        PROGRESSION(
            f"months ~ {x} | {x} | {x}", ctglm.birth_intervals(histories), design=design
        ).fit()


@pytest.mark.parametrize("fault", scenarios.FAULTS, ids=lambda fault: fault.__name__)
def test_each_simulated_fault_is_warned_of(fault):
    _, warning = misfit(lambda: fault(50_000, 1))
    assert len(re.findall(r"\d\.\d|\d%", warning)) >= 2
    assert "Try" in warning or "direct estimate" in warning


def test_a_number_with_a_curved_effect(survey):
    rows = ctglm.lexis(survey, window=120, marital=True).drop(columns="union_age")
    middle = rows["years"].between(5, 10)
    births = np.random.default_rng(0).binomial(rows["births"], np.where(middle, 0.5, 1))
    options = {"data": rows.assign(births=births), "design": survey.design}
    _, warning = misfit(POISSON("births ~ years | years", **options).fit)
    assert "cr(years, df=3" in suggested(warning)
    assert POISSON(suggested(warning), **options).fit(check=False).converged


def test_a_level_whose_weight_lies_in_few_psus_is_still_warned_of(model_file):
    # The higher educated are in 60 PSUs, but their weights leave them 3.5 degrees of freedom.
    births = ctglm.first_event(model_file, "birth")
    _, warning = misfit(MCNEIL("event_age ~ education", births, design=model_file.design).fit)
    assert "education is higher, the median age is 24.7 in the data, but 21.8" in warning
    intervals = ctglm.birth_intervals(model_file)
    _, warning = misfit(PROGRESSION("months ~ education", intervals, design=model_file.design).fit)
    assert "education is higher, 60% had the next birth within 120 months" in warning

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, linearised_covariance, poisson


def test_dhs_model_file_against_demogsurv(dhs):
    episodes = ctglm.lexis(dhs)
    table = ctglm.rates(episodes, design=dhs.design)
    assert list(table["age"]) == [15, 20, 25, 30, 35, 40, 45]
    assert_digits(
        table["asfr"], "0.1190159 0.2073660 0.2155339 0.1880356 0.1249421 0.0604445 0.0282823"
    )
    assert_digits(
        table["asfr_se"], "0.0074424 0.0123042 0.0079778 0.0102959 0.0077985 0.0072049 0.0061189"
    )
    assert_digits([table["tfr"], table["tfr_se"]], "4.718102 0.180495")
    assert_digits(ctglm.rates(episodes, by="v025", design=dhs.design)["tfr"], "3.508184 5.702618")


# Both values are from R's survey. Its strata=~v024+v025 means two stages, and so v024 alone;
# the crossing is strata=~interaction(v024, v025).
@pytest.mark.parametrize(("strata", "se"), [("v024", "0.194922"), (["v024", "v025"], "0.188151")])
def test_dhs_model_file_with_other_strata(shared, strata, se):
    survey = ctglm.read_dhs(shared / "dhs_model" / "ZZIR62FL.DTA", strata=strata)
    assert_digits(ctglm.rates(ctglm.lexis(survey), design=survey.design)["tfr_se"], se)


def test_ever_married_sample_against_dhs_rates(shared):
    survey = ctglm.read_dhs(shared / "dhs_model" / "ever_married.csv")
    table = ctglm.rates(ctglm.lexis(survey), design=survey.design)
    assert_digits(table["asfr"] * 1000, "110.722 159.700 126.367 57.175 22.083 4.749 0.000")
    assert_digits(table["asfr_se"] * 1000, "8.872 9.106 10.192 7.042 5.218 2.863 0.000")
    assert_digits(table["tfr"], "2.404")
    assert table["asfr_upper"][-1] > 0


@pytest.mark.parametrize(("window", "printed"), [(36, "4.15139"), (60, "4.88721")])
def test_ages_10_to_14_in_the_dhs_model_file(dhs, window, printed):
    result = ctglm.rate_10_14(dhs, window=window)
    assert_digits(result["asfr"] * 1000, printed)
    assert result["asfr_lower"] < result["asfr"] < result["asfr_upper"]


def test_girls_in_the_data_make_every_weight_one():
    born = np.arange(1400 - 20 * 12, 1400 - 10 * 12 + 1)
    frame = pd.DataFrame({"i": 1400, "b": born, "c": np.where(born == 1215, 1390, np.nan)})
    histories = ctglm.BirthHistories.from_frame(frame, interview="i", born="b", births=["c"])
    result = ctglm.rate_10_14(histories)
    assert_allclose([result["asfr"], result["asfr_se"]], 1 / result["exposure"].sum().item())


def test_errors_of_summaries_against_numerical_linearisation(survey):
    episodes = ctglm.lexis(survey)
    table = ctglm.rates(episodes, design=survey.design)
    early = episodes["ctglm_early_births"] * episodes["weight"]
    band = (episodes["age_start"] // 5 - 3).astype(int)
    values = np.column_stack([np.zeros((len(episodes), 14)), early])
    for offset, name in ((0, "births"), (7, "exposure")):
        values[episodes.index, band + offset] = episodes[name] * episodes["weight"]
    cov, total = linearised_covariance(values, episodes["stratum"], episodes["psu"]), values.sum(0)
    summaries = {
        "tfr": lambda t: 5 * (t[:7] / t[7:14]).sum(),
        "gfr": lambda t: t[:7].sum() / t[7:14].sum(),
        "gfr_15_44": lambda t: (t[:7].sum() + t[14]) / t[7:13].sum(),
        "mean_age": lambda t: (t[:7] / t[7:14]) @ np.arange(17.5, 50, 5) / (t[:7] / t[7:14]).sum(),
    }
    for name, summary in summaries.items():
        slope = np.array([summary(total + 1e-20j * unit).imag * 1e20 for unit in np.eye(15)])
        assert_allclose(
            [table[name], table[f"{name}_se"]], [summary(total), np.sqrt(slope @ cov @ slope)]
        )


def test_a_table_has_poisson_errors_and_flags(brostrom):
    table = ctglm.rates(brostrom.assign(exposure=[124.9, 125, 249.9, 250, 900, 900]))
    assert list(table["flag"]) == ["<125", "<250", "<250", "", "", ""]
    assert_allclose(table["asfr_se"], np.sqrt(table["births"]) / table["exposure"])
    assert_allclose(
        poisson("births ~ 1", ctglm.rates(brostrom)).llf, poisson("births ~ 1", brostrom).llf
    )
    with pytest.raises(ValueError, match="crosses the limit between two"):
        ctglm.rates(brostrom, step=1)


def test_a_weighted_table_warns_when_fitted(survey, episodes):
    with pytest.warns(ctglm.DataWarning, match="weighted totals"):
        poisson("births ~ 1", ctglm.rates(episodes, design=survey.design))


def test_a_part_of_an_age_group_counts_for_its_width(survey):
    table = ctglm.rates(ctglm.lexis(survey, ages=(18, 42)), design=survey.design)
    assert_allclose(table["tfr"], table["asfr"].values @ [2, 5, 5, 5, 5, 2])
    with pytest.raises(ValueError, match="cover ages 18-41 only"):
        ctglm.rates(ctglm.lexis(survey, ages=(18, 42)), ages=(15, 45), design=survey.design)


@pytest.mark.filterwarnings("ignore:Ages 45-49 are only partly covered")
def test_truncated_periods_have_no_total(survey):
    episodes = ctglm.lexis(survey, window=60, periods=2)
    with pytest.warns(
        ctglm.DataWarning, match=r"no exposure at ages 45-49 in 1 group \(period=5\)"
    ):
        table = ctglm.rates(episodes, by="period", design=survey.design)
    assert list(np.isnan(table["tfr"])) == [False, True]


def test_subgroups_use_their_own_all_women_factor():
    keep = {"v025": "residence", "v106": "education"}
    full, married = (
        ctglm.read_dhs(ctglm.datasets.simulate_survey(20_000, ever_married=flag).data, keep=keep)
        for flag in (False, True)
    )
    episodes, design = ctglm.lexis(married), married.design
    expected = ctglm.rates(ctglm.lexis(full), by="residence", design=full.design)
    table = ctglm.rates(episodes, by="residence", design=design)
    assert_allclose(table["asfr"][1:], expected["asfr"][1:], rtol=0.01)
    assert_allclose(table["woman_years"].sum(), (episodes["age_end"] - episodes["age_start"]).sum())
    rural = ctglm.rates(episodes[episodes["residence"] == "rural"], design=design)
    assert_allclose(rural["tfr"], table["tfr"].sel(residence="rural"))
    with pytest.warns(ctglm.DataWarning, match="no all-women factor for education"):
        ctglm.rates(episodes, by="education", design=design)
    with pytest.warns(ctglm.DataWarning, match="all-women factor of the whole sample"):
        poisson("births ~ residence", episodes, design=design, all_women=True)
    with pytest.warns(ctglm.DataWarning, match="no all-women factor for the subset"):
        ctglm.rates(episodes, subset="education == 'higher'", design=design)
    with pytest.warns(ctglm.DataWarning, match="all-women factor of the whole sample"):
        poisson(
            "births ~ 1", episodes[episodes["residence"] == "rural"], design=design, all_women=True
        )
    with pytest.raises(ValueError, match="open intervals"):
        ctglm.last_birth(married)
    marital = [ctglm.lexis(s, marital=True)["exposure"].sum() for s in (full, married)]
    assert_allclose(*marital)


def test_a_plain_rate_under_15_warns(survey):
    with pytest.warns(ctglm.DataWarning, match="rate_10_14"):
        ctglm.rates(ctglm.lexis(survey, ages=(10, 50)), design=survey.design)

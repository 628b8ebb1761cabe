"""Small areas against known truths, over strata, tables, periods, codes and validation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg

import ctglm
from ctglm.core.notes import notes_of
from ctglm.studies.small_areas import model
from ctglm.studies.small_areas.mixed_model import MixedModel
from tests.studies import area_scenarios as scenarios
from tests.studies.area_scenarios import AGES, DESIGN, scores


def estimated(scenario, **options):
    return ctglm.small_areas(scenario.data, **scenario.options | options)


def mean_scores(make, draws, **options):
    made = map(make, range(100, 100 + draws))
    return pd.DataFrame([scores(estimated(x, **options), x.truth) for x in made]).mean()


@pytest.fixture(scope="module")
def indonesia(shared):
    return pd.read_csv(shared / "indonesia_districts" / "districts.csv").sort_values("kode_bps")


@pytest.fixture(scope="module")
def census():
    people, _ = scenarios.roster(1, districts=40, psus=20)
    return ctglm.Roster.from_frame(people, **scenarios.ROLES, strata="district", keep=KEPT)


KEPT = ["district", "province", "recent"]
LIFE = ctglm.LifeTable.from_frame(scenarios.IMMORTAL)


def test_the_solution_is_that_of_the_whole_matrices():
    rng, areas, n = np.random.default_rng(0), 7, 3
    region = np.array([0, 0, 0, 1, 1, 2, 2])

    def covariances(size):
        roots = rng.normal(size=(size, n, n))
        return roots @ roots.transpose(0, 2, 1)

    own, regional, noise = covariances(areas), covariances(3), covariances(areas) / 5
    design, z = rng.normal(size=(areas, n, 2)), rng.normal(size=(areas, n))
    precision = rng.gamma(2, size=(areas, n)) * (rng.random((areas, n)) < 0.8)
    precision[-1] = 0
    solution = MixedModel(z, precision, noise, (own, regional), (design, np.eye(2) / 4), region)

    x, member, seen = (
        design.reshape(-1, 2),
        np.kron(np.eye(3)[region], np.eye(n)),
        precision.ravel() > 0,
    )
    prior = 4 * x @ x.T + member @ linalg.block_diag(*regional) @ member.T + linalg.block_diag(*own)
    total = (prior + linalg.block_diag(*noise))[np.ix_(seen, seen)] + np.diag(
        1 / precision.ravel()[seen]
    )
    gain = prior[:, seen] @ np.linalg.inv(total)
    assert_allclose(solution.effects(z[:, :, None]).ravel(), gain @ z.ravel()[seen])
    errors = (prior - gain @ prior[seen]).reshape(areas, n, areas, n)
    assert_allclose(sum(solution.errors()), errors[range(areas), :, range(areas)])


def check(result, gain):
    # A few draws leave the coverage at one age an error of about 0.015.
    assert 0.92 <= result["tfr"] <= 0.975, result
    assert result[list(map(str, AGES))].between(0.89, 0.99).all(), result
    assert result["error of tfr"] < gain * result["error of tfr_direct"], result


def test_lives_that_differ_in_marriage_spacing_and_stopping():
    check(mean_scores(scenarios.lives, 5), 0.55)


@pytest.mark.parametrize("keep", [True, False])
def test_oversampled_towns(keep):
    check(mean_scores(lambda seed: scenarios.towns(seed, keep=keep), 12), 0.5)
    for seed in range(10):
        tfr = estimated(scenarios.towns(seed, keep=keep))["tfr"]
        assert np.ptp(tfr.values) > 0.25


def test_the_real_tfrs_as_the_truth(indonesia):
    made = [scenarios.real(seed, indonesia) for seed in range(20)]
    tables = list(map(estimated, made))
    check(
        pd.DataFrame([scores(t, x.truth) for t, x in zip(tables, made, strict=True)]).mean(), 0.45
    )
    true = indonesia["tfr_supas2025"].to_numpy()
    covered = np.array([(t["tfr_lower"] < true) & (true < t["tfr_upper"]) for t in tables])
    assert covered[:, indonesia["prov_bps"] > 90].mean() > 0.89


def test_a_census_sample_with_weights_from_5_to_100():
    check(mean_scores(scenarios.census, 8), 0.87)


def test_the_true_mix_of_town_and_country_comes_from_the_list_of_areas():
    errors = []
    for seed in range(6):
        made = scenarios.towns(seed, by_chance=True)
        areas = pd.DataFrame(
            {"district": 1101 + np.arange(150), "urban": made.data.attrs["shares"]}
        )
        tables = (
            estimated(made),
            estimated(made, areas=areas),
            estimated(made, areas=areas, covariates="urban"),
        )
        assert_allclose(tables[1]["tfr"], tables[2]["tfr"])
        errors.append([scores(x, made.truth)[["error of tfr", "tfr"]] for x in tables[:2]])
    (sampled, covered), (listed, also) = np.mean(errors, axis=0)
    assert listed < 0.87 * sampled and min(covered, also) > 0.92
    words = made.data.assign(v025=np.where(made.data["urban"], "Urban", "Rural")).drop(
        columns="urban"
    )
    assert_allclose(ctglm.small_areas(words, design=DESIGN, areas=areas)["tfr"], tables[1]["tfr"])
    with pytest.raises(ValueError, match="urban is not from 0 to 1 in 1.. areas"):
        estimated(made, areas=areas.assign(urban=100 * areas["urban"]))


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("route", ["memory", "pickle", "netcdf", "csv"])
def test_an_own_children_table_keeps_its_own_errors(census, tmp_path, step, route):
    grouped, table = (
        ctglm.own_children(census, LIFE, by="district", ages=(15, 50), step=x) for x in (5, step)
    )
    if route == "pickle":
        table = pickle.loads(pickle.dumps(table))
    elif route == "netcdf":
        table.to_netcdf(tmp_path / "a.nc")
        table = xr.load_dataset(tmp_path / "a.nc")
    elif route == "csv":
        ctglm.write_table(table, tmp_path / "a.csv")
        table = ctglm.read_table(tmp_path / "a.csv").rename(columns={"age": "age_start"})
    result, expected = ctglm.small_areas(table), ctglm.small_areas(grouped)
    exact = step == 5 or route in ("memory", "pickle")
    assert_allclose(result["tfr_direct_se"], grouped["tfr_pooled_se"], rtol=1e-6 if exact else 0.08)
    assert_allclose(result["tfr_se"].mean(), expected["tfr_se"].mean(), rtol=0.1)
    assert abs(result["tfr"] - expected["tfr"]).max() < 0.1


def test_a_table_of_rates_keeps_its_own_errors():
    made = scenarios.towns(0, keep=False)
    rates = ctglm.rates(made.data, by="district", design=DESIGN)
    assert_allclose(ctglm.small_areas(rates)["tfr_direct_se"], rates["tfr_se"])


def test_weighted_totals_need_their_sample_sizes():
    people, truth = scenarios.roster(2, districts=40, psus=20)
    roles = scenarios.ROLES | {"psu": None}
    roster = ctglm.Roster.from_frame(people, **roles, keep=KEPT)
    with pytest.warns(
        ctglm.DataWarning, match="no sample sizes.*do not publish.*woman_years"
    ) as caught:
        table = ctglm.small_areas(ctglm.own_children(roster, LIFE, by="district", ages=(15, 50)))
    assert len(caught) == 1 and table["tfr_se"].isnull().all()
    assert "Publish the estimates" not in table.attrs["notes"] and (table["tfr_flag"] != "").all()
    # The direct method's table has them, and so there is no warning.
    table = ctglm.small_areas(ctglm.direct_method(roster, "recent", by="district", ages=(15, 50)))
    result = scores(table, truth)
    assert result["error of tfr"] < 0.8 * result["error of tfr_direct"] and result["tfr"] > 0.85


def test_a_benchmark_of_an_ever_married_sample_matches_rates():
    data = ctglm.datasets.simulate_survey(12_000, seed=1, ever_married=True).data
    data = data.assign(
        district=100 * (province := pd.factorize(data["v024"])[0]) + data["v021"] % 4
    )
    data = data.assign(awfactr=100 + (data["awfactt"] - 100) * (1 + province % 3) // 2)
    survey = ctglm.read_dhs(data, keep={"district": "district", "v024": "province"})
    rows, options = ctglm.lexis(survey), {"design": survey.design, "ages": (15, 40)}
    with pytest.warns(
        ctglm.DataWarning, match="no all-women factor for district|no births at some age"
    ):
        table = ctglm.small_areas(rows, within="province", benchmark=True, **options)
    births, exposure = (
        (x * table["exposure"]).groupby("province").sum() for x in (table["asfr"], 1)
    )
    direct = ctglm.rates(rows, by="province", **options)
    assert_allclose(
        5 * (births / exposure).sum("age").sel(province=direct["province"]), direct["tfr"]
    )


@pytest.mark.parametrize("shown_by", ["R101", "strata", "codes"])
def test_district_numbers_that_restart_are_warned_of(indonesia, shown_by):
    rows = scenarios.real(0, indonesia).data
    rows = rows.assign(R102=rows["district"] % 100).drop(columns="district")
    rows = (
        rows.rename(columns={"province": "R101"})
        if shown_by == "R101"
        else rows.drop(columns="province")
    )
    if shown_by == "strata":
        rows["R102"] = rows["R102"].rank(method="dense")
    design = ctglm.SurveyDesign("weight", psu="psu") if shown_by == "codes" else DESIGN
    with pytest.warns(ctglm.DataWarning, match="begin again in each"):
        ctglm.small_areas(rows, "R102", design=design)
    if shown_by == "R101":
        assert ctglm.small_areas(rows, "R102", "R101", design).sizes["R102"] == 514
        ctglm.small_areas(rows[rows["R101"] == 35], "R102", design=design)


def test_a_list_in_the_home_ministrys_codes_is_warned_of(indonesia):
    both = indonesia[indonesia["kode_bps"].isin(indonesia["kode_dagri_2020"])]
    rows = scenarios.real(0, both).data
    rows["nama_kab"] = rows["district"].map(both.set_index("kode_bps")["nama_bps"])
    areas = indonesia[["nama", "lon"]]
    options = {"design": DESIGN, "covariates": "lon"}
    table = ctglm.small_areas(rows, areas=areas.assign(district=indonesia["kode_bps"]), **options)
    assert table["nama"].sel(district=1101) == "Kabupaten Simeulue"
    with pytest.warns(
        ctglm.DataWarning, match=r"different names to 1\d\d codes of district .*1101: SIMEULUE"
    ):
        ctglm.small_areas(
            rows, areas=areas.assign(district=indonesia["kode_dagri_2020"]), **options
        )


def test_rounds_borrow_from_one_another_and_their_changes_are_covered():
    result = mean_scores(scenarios.trends, 3)
    # These changes differ by too little to be told from noise, so their intervals are cautious.
    assert 0.92 <= result["tfr"] <= 0.98 and result["change"] >= 0.92
    made = scenarios.trends(0)
    table, last = estimated(made), made.data[made.data["survey"] == 2017]
    assert table["tfr"].dims == ("district", "survey") and table["tfr_change"][:, 0].isnull().all()
    assert_allclose(table["tfr_change"][:, 1:], table["tfr"].diff("survey"))
    direct = ctglm.rates(last, by="district", design=DESIGN)
    assert_allclose(table["tfr_direct"].sel(survey=2017), direct["tfr"])
    alone = scores(ctglm.small_areas(last, within="province", design=DESIGN), made.truth[:, -1])
    together = scores(table.sel(survey=2017).drop_vars("tfr_change"), made.truth[:, -1])
    assert together["error of tfr"] < 0.9 * alone["error of tfr"]
    assert "pooled into one estimate" in estimated(made, period=None).attrs["notes"]


@pytest.mark.parametrize("shocks", [0.07, 0.2])
def test_large_changes_are_covered_too(shocks):
    result = mean_scores(lambda s: scenarios.trends(s, 100, years=(2012, 2017), shocks=shocks), 10)
    assert 0.92 <= result["tfr"] <= 0.97 and 0.92 <= result["change"] <= 0.975


def test_periods_before_the_interview_run_backwards():
    survey = ctglm.read_dhs(ctglm.datasets.simulate_districts(40).data, keep=["district"])
    rows = ctglm.lexis(survey, periods=3, ages=(15, 40))
    table = ctglm.small_areas(rows, design=survey.design, period="period")
    assert table["tfr_change"].sel(period=6).isnull().all()
    assert_allclose(
        table["tfr_change"].sel(period=0), table["tfr"].sel(period=0) - table["tfr"].sel(period=3)
    )
    with pytest.warns(ctglm.DataWarning) as caught:
        table = ctglm.small_areas(
            ctglm.lexis(survey, periods=3), design=survey.design, period="period"
        )
    assert [x.message.args[0].code for x in caught] == [
        "rates.partial",
        "small_areas.borrowed_ages",
    ]
    assert table["tfr"].notnull().all()


@pytest.mark.parametrize("units", ["areas", "psus"])
def test_validation_passes_a_sound_model(units):
    z = []
    for seed in range(4):
        table = estimated(scenarios.towns(seed), validate=units)
        z += list(table["validation_z"].values)
        assert [x.code for x in notes_of(table)][-1] == "small_areas.validation"
    assert abs(np.mean(z)) < 0.15 and 0.9 < np.std(z) < 1.1


def test_validation_does_not_see_what_it_predicts_and_fails_a_model_that_is_too_sure(monkeypatch):
    made = scenarios.towns(0, psus=30, keep=False)
    first = made.data["district"] == 1101
    doubled = made._replace(data=made.data.assign(births=made.data["births"] * (1 + first)))
    plain, odd = (estimated(x, validate="areas").isel(district=0) for x in (made, doubled))
    assert_allclose(odd["tfr_predicted"], plain["tfr_predicted"], rtol=0.005)
    assert odd["validation_z"] > 4
    rates = model.AreaPosterior.rates
    monkeypatch.setattr(model.AreaPosterior, "rates", lambda x: (rates(x)[0], 0 * rates(x)[1]))
    with pytest.warns(ctglm.DataWarning, match="fails its check"):
        estimated(made, validate="areas")
    with pytest.raises(ValueError, match="needs a survey's rows"):
        ctglm.small_areas(ctglm.rates(made.data, by="district", design=DESIGN), validate="psus")


def test_flags_follow_the_relative_standard_error():
    rng = np.random.default_rng(0)
    true = scenarios.schedules(rng, rng.lognormal(1, 0.7, 60))
    years = np.geomspace(1, 3000, 60)[:, None] + 0 * true
    counts = {"births": rng.poisson(true * years), "exposure": years}
    data = xr.Dataset({k: (("district", "age"), x) for k, x in counts.items()}, {"age": AGES})
    table = ctglm.small_areas(data.assign_coords(district=1101 + np.arange(60)), alpha=0.1)
    for name in ("tfr", "asfr"):
        rse = table[f"{name}_se"] / table[name]
        assert_allclose(table[f"{name}_rse"], rse)
        expected = np.where(rse > 0.5, "rse>50%", np.where(rse > 0.25, "rse>25%", ""))
        assert (table[f"{name}_flag"] == expected).all()
    assert len(np.unique(table["asfr_flag"])) == 3 and table.attrs["alpha"] == 0.1


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(model, "MOST_ITERATIONS", 2)
    with pytest.warns(Warning, match="did not converge"):
        estimated(scenarios.towns(0))


ROUNDS = {
    "numbers": [0, 1, 2],
    "years in text": ["b 1997", "a 2002", "c 2007"],
    "dates": pd.to_datetime(["2021-09-01", "2022-03-01", "2022-09-01"]),
    "ordered": pd.Categorical(["z", "m", "a"], ["z", "m", "a"], ordered=True),
}


@pytest.mark.parametrize("labels", ROUNDS.values(), ids=ROUNDS)
def test_a_fall_is_a_fall_however_the_rounds_are_labelled(labels):
    rows = scenarios.trends(0, 30, years=(0, 1, 2)).data
    rows["births"] = np.random.default_rng(0).binomial(rows["births"], 0.7 ** rows["survey"])
    rows["period"] = pd.Series(labels).take(rows.pop("survey")).values
    table = ctglm.small_areas(rows, design=DESIGN, period="period")
    change = table["tfr_change"].mean("district").sel(period=np.asarray(labels))
    assert np.isnan(change[0]) and (change[1:] < -0.3).all()
    assert "From the earliest to the latest" in table.attrs["notes"]


def test_text_in_no_known_order_is_warned_of():
    rows = scenarios.trends(0, 30, years=("baseline", "midline", "endline")).data
    with pytest.warns(
        ctglm.DataWarning, match="baseline, endline, midline. That is only the order"
    ):
        ctglm.small_areas(rows, design=DESIGN, period="survey")


def test_pooled_rounds_and_tables_of_periods_are_in_order_of_time():
    old, new = (ctglm.datasets.simulate_districts(24, seed=seed).data for seed in (0, 1))
    dates = [name for name in old if name in ("v008", "v011", "v211", "v509") or name[:2] == "b3"]
    old[dates] -= 60
    pooled = ctglm.pool(
        {"a": ctglm.read_dhs(new, keep=["district"]), "b": ctglm.read_dhs(old, keep=["district"])}
    )
    table = ctglm.small_areas(ctglm.lexis(pooled), design=pooled.design, period="survey")
    assert table["tfr_change"].sel(survey="b").isnull().all()
    rows = ctglm.lexis(pooled, periods=3, ages=(15, 40))
    rates = ctglm.rates(rows, by=["district", "period"], design=pooled.design)
    table = ctglm.small_areas(rates, period="period", subset="period > 0")
    assert table["tfr_change"].sel(period=6).isnull().all()


def test_whole_number_totals_are_weighted_if_their_woman_years_say_so():
    made = scenarios.towns(0, keep=False)
    counts = made.data.groupby(["district", "age_start", "age_end"], as_index=False)[
        ["births", "exposure"]
    ].sum()
    totals = counts.assign(
        woman_years=counts["exposure"],
        births=20 * counts["births"],
        exposure=20 * counts["exposure"],
    )
    for name in ("tfr", "tfr_se", "tfr_direct_se"):
        assert_allclose(ctglm.small_areas(totals)[name], ctglm.small_areas(counts)[name], rtol=1e-6)


def test_some_years_of_a_table_from_a_file_keep_their_correlation(census, tmp_path):
    table = ctglm.own_children(census, LIFE, by="district", ages=(15, 50), years=4, step=5)
    table.to_netcdf(tmp_path / "a.nc")
    errors = [
        ctglm.small_areas(x, subset="years_before < 3")["tfr_direct_se"].mean()
        for x in (table, xr.load_dataset(tmp_path / "a.nc"))
    ]
    assert_allclose(*errors, rtol=0.03)


def test_a_rosters_district_numbers_that_restart_are_warned_of():
    people = scenarios.roster(0, districts=32, psus=10)[0]
    people = people.assign(R101=people.pop("province"), R102=(people["district"] - 1101) % 16)
    roster = ctglm.Roster.from_frame(people, **scenarios.ROLES, keep=["R101", "R102"])
    with pytest.warns(ctglm.DataWarning, match="R102 is found in several of R101"):
        ctglm.own_children(roster, LIFE, by="R102", ages=(15, 50), step=5)
    table = ctglm.own_children(roster, LIFE, by=["R101", "R102"], ages=(15, 50), step=5)
    assert ctglm.small_areas(table, "R102", "R101").sizes["R102"] == 32

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm


@pytest.fixture(scope="module")
def everyone(districts):
    return ctglm.lexis(districts)


def error(table, name, true):
    return float(np.sqrt(np.nanmean((table[name].to_numpy() - np.asarray(true)) ** 2)))


def test_smoothing_comes_nearer_the_truth_and_covers_it(districts, everyone, made, tmp_path):
    table = ctglm.small_areas(
        everyone, within="province", design=districts.design, covariates="urban"
    )
    true = made.truth["tfr"].to_numpy()
    assert error(table, "tfr", true) < 0.75 * error(table, "tfr_direct", true)
    assert 0.9 <= ((table["tfr_lower"] < true) & (true < table["tfr_upper"])).mean() <= 0.99
    assert_allclose(5 * table["asfr"].sum("age"), table["tfr"])
    assert_allclose(
        table["tfr_direct"], ctglm.rates(everyone, by="district", design=districts.design)["tfr"]
    )
    table.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "a.nc"), table)
    assert len(ctglm.plots.small_areas(table).lines[0].get_xdata()) == 120


def test_mexicos_strata(mexico):
    episodes, psus = ctglm.lexis(mexico), mexico.women[["stratum", "psu"]].drop_duplicates()
    psus = psus[psus.groupby("stratum")["psu"].transform("size") >= 40]
    episodes, errors = episodes[episodes["stratum"].isin(psus["stratum"])], []
    for seed in range(10):
        kept = episodes["psu"].isin(psus.groupby("stratum").sample(12, random_state=seed)["psu"])
        true = ctglm.rates(episodes[~kept], by="stratum", design=mexico.design)["tfr"]
        table = ctglm.small_areas(episodes[kept], "stratum", design=mexico.design)
        errors.append([error(table, name, true) for name in ("tfr", "tfr_direct")])
    smoothed, direct = np.mean(errors, axis=0)
    assert len(true) == 84 and smoothed <= 0.405 and direct > 0.65


def test_a_list_of_areas_from_beyond_the_sample_is_warned_of(districts, everyone, made):
    areas, design = made.truth.reset_index()[["district", "province"]], districts.design
    with pytest.warns(ctglm.DataWarning, match="of the 120 areas have a sample"):
        ctglm.small_areas(everyone[everyone["district"] < 1500], areas=areas, design=design)
    with pytest.warns(ctglm.DataWarning, match="of the 120 areas have a sample"):
        subset = "province != 'aceh'"
        ctglm.small_areas(everyone, areas=areas, within="province", subset=subset, design=design)


def test_areas_with_no_sample_and_codes_that_provinces_share(districts, everyone, made):
    areas = made.truth.reset_index()[["district", "province", "urban"]]
    sample = everyone[everyone["district"] % 100 != 1].drop(columns="urban")
    options = {"within": "province", "design": districts.design, "covariates": "urban"}
    table = ctglm.small_areas(sample, areas=areas, **options)
    unseen = table["district"] % 100 == 1
    assert (table["tfr_direct"].isnull() == unseen).all() and table["tfr"].notnull().all()
    relative = table["tfr_se"] / table["tfr"]
    assert (
        relative[unseen].values
        > relative[~unseen]
        .groupby("province")
        .max()
        .sel(province=table["province"][unseen].values)
        .values
    ).all()
    short = [x.assign(district=x["district"] % 100) for x in (sample, areas)]
    again = ctglm.small_areas(short[0], areas=short[1], **options)
    assert again["district"][0] == "aceh/1"
    assert_allclose(again["tfr"], table["tfr"])
    with pytest.raises(ValueError, match="areas lacks the sample's district in 1 area"):
        ctglm.small_areas(sample, areas=areas.iloc[:-1], **options)


def test_districts_add_up_to_their_province(districts, everyone):
    with pytest.warns(ctglm.DataWarning, match="no births at some age"):
        table = ctglm.small_areas(
            everyone, within="province", design=districts.design, benchmark=True
        )
    sums = (table["asfr"] * table["exposure"]).groupby("province").sum()
    direct = ctglm.rates(everyone, by="province", design=districts.design)["births"]
    assert_allclose(sums.sel(province=direct["province"]), direct)
    assert ((table["tfr_lower"] < table["tfr"]) & (table["tfr"] < table["tfr_upper"])).all()


def test_a_full_count_is_hardly_moved_whatever_its_age_pattern():
    rng, age = np.random.default_rng(0), np.arange(15, 50, 5)
    true = 0.15 * np.exp(-((age[:, None] - 26) ** 2) / 150 + rng.normal(0, 0.15, (7, 60)))
    counts = {
        "births": (("age", "district"), rng.poisson(5e4 * true)),
        "exposure": (("age", "district"), 5e4 + 0 * true),
    }
    table = ctglm.small_areas(xr.Dataset(counts, {"age": age, "district": range(60)}))
    assert_allclose(table["tfr"], table["tfr_direct"], rtol=0.003)
    assert 0.92 < ((table["asfr_lower"] < true) & (true < table["asfr_upper"])).mean() < 0.98


def test_a_table_of_weighted_totals_is_as_uncertain_as_its_sample(districts, everyone):
    rates = ctglm.rates(
        everyone.assign(weight=1000 * everyone["weight"]), by="district", design=districts.design
    )
    errors = [
        ctglm.small_areas(x, design=d)["tfr_se"].mean()
        for x, d in ((rates, None), (everyone, districts.design))
    ]
    assert_allclose(*errors, rtol=0.2)


def test_only_areas_with_rows_are_estimated(districts, everyone):
    crossed = ctglm.rates(everyone, by=["province", "district"], design=districts.design)
    table = ctglm.small_areas(crossed, within="province")
    assert table.sizes["district"] == 120 and "The data are synthetic." in table.attrs["notes"]
    assert "left out" not in table.attrs["notes"]
    assert_allclose(table["tfr_direct_se"].mean(), crossed["tfr_se"].mean(), rtol=0.2)
    towns = ctglm.small_areas(everyone, design=districts.design, subset="urban == 1")
    assert towns.sizes["district"] == 48


def test_very_informative_weights_leave_under_half_the_direct_bias():
    ratios = []
    for seed in range(4):
        made = ctglm.datasets.simulate_districts(200, seed=seed, informative=1, sd_psu=0.25)
        survey = ctglm.read_dhs(made.data, keep=["district"])
        table = ctglm.small_areas(ctglm.lexis(survey), design=survey.design)
        ratios.append([table[k].mean() / made.truth["tfr"].mean() for k in ("tfr", "tfr_direct")])
    smoothed, direct = np.mean(ratios, axis=0) - 1
    assert abs(smoothed) < direct / 2


def test_mistakes(districts, everyone):
    with pytest.raises(ValueError, match="years takes several values in 120 areas"):
        ctglm.small_areas(everyone, design=districts.design, covariates="years")
    with pytest.warns(ctglm.DataWarning, match="begin again in each"):
        ctglm.small_areas(
            everyone.assign(district=everyone["district"] % 100), design=districts.design
        )
    with pytest.raises(ValueError, match="text with 120 values"):
        ctglm.small_areas(
            everyone.assign(x=everyone["district"].astype(str)),
            design=districts.design,
            covariates="x",
        )
    with pytest.raises(ValueError, match="2 areas with rows, too few"):
        ctglm.small_areas(everyone, "urban", design=districts.design)


def test_psu_effects_are_averaged_out_of_an_areas_rates():
    made = ctglm.datasets.simulate_districts(60, 8, seed=2, sd_psu=0.5)
    survey = ctglm.read_dhs(made.data, keep=["district"])
    rows = ctglm.lexis(survey).assign(weight=1.0)
    table = ctglm.small_areas(rows, design=ctglm.SurveyDesign("weight", psu="psu"))
    # A typical PSU's rates lie exp(-0.5**2 / 2) below the mean, which this factor would make up.
    factor = float(re.search(r"multiplied by ([\d.]+),", table.attrs["notes"])[1])
    assert_allclose(factor, 1, atol=0.03)


def test_a_benchmark_counts_areas_by_their_women_and_adds_its_square_to_the_error(made, districts):
    rows = ctglm.lexis(districts).drop(columns=["weight", "stratum", "psu"])
    areas = made.truth.reset_index()[["district", "province"]]
    areas = areas.assign(women=np.where(made.truth["urban"], 9000, 1000))
    free, held = (
        ctglm.small_areas(rows, within="province", areas=areas, benchmark=benchmark, ages=(15, 45))
        for benchmark in (False, True)
    )
    direct = ctglm.rates(rows, by="province", ages=(15, 45))["tfr"].to_series()
    births = areas.assign(births=held["tfr"].to_numpy() * areas["women"])
    sums = births.groupby("province")[["births", "women"]].sum()
    assert_allclose(sums["births"] / sums["women"], direct[sums.index])
    shift = held["tfr"] - free["tfr"]
    assert abs(shift).max() > 0.2
    assert_allclose(held["tfr_se"] ** 2, free["tfr_se"] ** 2 + shift**2)


def test_periods_keep_their_edges_so_that_figures_name_them_as_ranges():
    survey = ctglm.read_dhs(ctglm.datasets.simulate_districts(12).data, keep=["district"])
    episodes = ctglm.lexis(survey, periods=2, ages=(15, 40))
    table = ctglm.small_areas(episodes, design=survey.design, period="period")
    direct = ctglm.rates(episodes, by="period", design=survey.design)
    assert table.attrs["period_edges"] == direct.attrs["period_edges"]
    ax = ctglm.plots.trend(table.sel(district=1101))
    labels = [text.get_text() for text in ax.get_xticklabels()]
    assert [label.replace("–", "-") for label in labels] == ["0-2", "3-5"]
    assert "period_edges" not in ctglm.small_areas(episodes, design=survey.design).attrs

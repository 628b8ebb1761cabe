import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import births_averted, fit_growth, method_effectiveness
from tests.helpers import assert_digits

COUPLES = ctglm.datasets.load("west_java_couples").set_index("year")["couples"].dropna()
MIX = {
    "MO": 0.0155,
    "IUD": 0.0522,
    "implan": 0.0194,
    "pil": 0.1655,
    "suntik": 0.3751,
    "kondom": 0.001,
}
INPUTS = {
    "baseline_cbr": 17.4,
    "prevalence_points": 0.65,
    "effectiveness": 0.6,
    "growth": 0.014,
    "population": 46_583_074,
}


def test_west_java():
    assert_digits(fit_growth(COUPLES).rate, "0.01413")
    logistic, effectiveness = fit_growth(COUPLES, "logistic"), method_effectiveness(MIX)
    assert_digits(
        [logistic.rate, logistic.ceiling, *logistic.project([2013, 2016])],
        "0.36396 25491046 24855838 25274291",
    )
    assert_digits(effectiveness, "0.598 0.552 0.456")
    result = births_averted(**{**INPUTS, "effectiveness": effectiveness, "growth": logistic.rate})
    assert_digits(result["cbr"], "17.258 17.268 17.291")
    assert_digits(result["tfr"], "2.416 2.418 2.421")
    assert_digits(result["averted"], "6638 6128 5057")
    assert_allclose(result["births"] + result["averted"], result["births_without"])
    assert len(ctglm.plots.births_averted(result).patches) == 3


@pytest.mark.parametrize("method", ["points", "least_squares"])
def test_growth_returns_known_curves_by_region(method):
    t = np.arange(8)
    table = pd.DataFrame(
        {"a": 900 / (1 + 2 * np.exp(-0.3 * t)), "b": 50 / (1 - 0.2 * np.exp(-0.1 * t))}, 2010 + t
    )
    fit = fit_growth(table.rename_axis(columns="region"), "logistic", method=method)
    assert_allclose([fit.rate, fit.ceiling], [[0.3, 0.1], [900, 50]], rtol=1e-6)
    slope = np.log(fit.project(2015.001) / fit.project(2014.999)) / 0.002
    assert_allclose(fit.yearly_growth(2015), slope, rtol=1e-5)
    exponential = fit_growth(pd.Series(70 * np.exp(0.02 * t), 2010 + t), method=method)
    assert_allclose(exponential.project(2030), 70 * np.exp(0.4))


def test_years_and_regions_are_matched_by_label():
    points = pd.DataFrame(
        [[1, 2], [3, 4], [5, 6]],
        pd.Index([2020, 2021, 2022], name="year"),
        pd.Index(["a", "b"], name="region"),
    )
    people = pd.Series([1e6, 2e6], points.columns)
    result = births_averted(**{**INPUTS, "prevalence_points": points, "population": people})
    one = births_averted(**{**INPUTS, "prevalence_points": 4, "population": 2e6})
    assert_allclose(result["averted"].sel(year=2021, region="b"), one["averted"])
    assert len(ctglm.plots.births_averted(result).lines) == 2
    assert births_averted(**{**INPUTS, "effectiveness": [0.5, 0.6]})["tfr"].shape == (2,)
    with pytest.raises(ValueError, match="same labels"):
        births_averted(**{**INPUTS, "prevalence_points": points, "population": people[:1]})


@pytest.mark.parametrize("method", ["points", "least_squares"])
@pytest.mark.parametrize(
    "counts", [[100, 110, 121], [100, 110, 130], [100, 110, 250], [100, 120, 110]]
)
def test_points_that_no_logistic_passes_through(counts, method):
    if method == "least_squares" and counts[2] < counts[1]:
        counts = [100, 105, 112, 121, 135]
    with pytest.raises(ValueError, match="No logistic|no slowing"):
        fit_growth(dict(enumerate(counts, 2010)), "logistic", method=method)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prevalence_points": 65}, "CBR negative"),
        ({"effectiveness": 59.8}, "share from 0 to 1"),
        ({"growth": 1.4}, "0.014"),
        ({"population": np.nan}, "population"),
        ({"baseline_cbr": 0.0174}, "per 1,000"),
    ],
)
def test_impossible_inputs(change, message):
    with pytest.raises(ValueError, match=message):
        births_averted(**{**INPUTS, **change})


def test_method_mixes():
    assert_allclose(method_effectiveness({"pill": 0.2, "iud": 0.2}, "low", normalise=True), 0.775)
    assert_allclose(method_effectiveness(pd.DataFrame({"x": [0.5, 1]}), {"x": 0.8}), [0.4, 0.8])
    for mix, message in [
        ({"pill": 16.5}, "percentages"),
        ({"pill": 0.6, "iud": 0.6}, "above 1"),
        ({"pll": 0.1}, "'pill'"),
    ]:
        with pytest.raises(ValueError, match=message):
            method_effectiveness(mix)


def test_years_under_two_names_are_not_crossed():
    points, growth = pd.Series({2016: 1, 2017: 2}), fit_growth(COUPLES).yearly_growth([2016, 2017])
    with pytest.raises(ValueError, match="every combination of the two"):
        births_averted(
            **{**INPUTS, "prevalence_points": points.rename_axis("tahun"), "growth": growth}
        )


def test_growth_needs_calendar_years():
    with pytest.raises(ValueError, match="not a calendar year"):
        fit_growth(COUPLES.reset_index(drop=True))
    dated = COUPLES.set_axis(pd.to_datetime(COUPLES.index.astype(str), format="%Y"))
    assert_allclose(fit_growth(dated).rate, fit_growth(COUPLES).rate)

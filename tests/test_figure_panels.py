"""Figures of many groups stay legible, and still show each group's own values."""

import io
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm import plots
from ctglm.core.messages import held_warnings
from ctglm.presentation.figures.canvas import as_png
from tests.helpers import poisson

SCHEDULE = np.array([0.04, 0.11, 0.13, 0.1, 0.06, 0.02, 0.004])


def made_up(**sizes):
    """Return rates that differ in every cell of these dimensions."""
    levels = np.linspace(0.6, 1.6, np.prod(list(sizes.values()))).reshape(*sizes.values(), 1)
    coords = {k: [f"{k} number {i}" for i in range(n)] for k, n in sizes.items()}
    ages = {"age": np.arange(15, 50, 5), "age_end": ("age", np.arange(20, 55, 5))}
    return xr.Dataset({"asfr": ((*sizes, "age"), levels * SCHEDULE)}, coords | ages)


def titles(figure):
    return [ax.get_title().replace("\n", " ") for ax in figure.axes]


def key(legend):
    return [x.get_text() for x in legend.get_texts()]


def assert_fits_a_page(figure):
    figure.draw_without_rendering()
    width, height = figure.get_size_inches()
    assert 14.6 * height / width < 21.1
    boxes = [ax.title.get_window_extent() for ax in figure.axes]
    boxes += [x.get_window_extent() for x in figure.legends]
    assert max(box.count_overlaps(boxes) for box in boxes) == 1


@pytest.mark.parametrize("n", [9, 38])
def test_each_province_has_a_panel_with_the_median(n):
    table = made_up(province=n)
    figure = plots.rates(table).figure
    assert titles(figure) == list(table["province"].to_numpy())
    assert_allclose([ax.lines[0].get_ydata() for ax in figure.axes], table["asfr"])
    assert_allclose(figure.axes[-1].lines[1].get_ydata(), 1.1 * SCHEDULE)
    assert len({ax.get_ylim() for ax in figure.axes}) == 1
    assert key(figure.legends[0]) == [f"Median of the {n} groups"]
    assert_fits_a_page(figure)


def test_a_second_dimension_gives_lines_within_panels():
    table = made_up(place=2, province=34)
    figure = plots.rates(table).figure
    assert len(figure.axes) == 34 and key(figure.legends[0]) == list(table["place"].to_numpy())
    assert_allclose([x.get_ydata() for x in figure.axes[5].lines], table["asfr"][:, 5])


def test_groups_that_do_not_exist_get_no_panel():
    table = made_up(province=5, district=10)
    real = xr.DataArray(np.arange(10) // 2 == np.arange(5)[:, None], dims=["province", "district"])
    assert (
        titles(plots.rates(table.where(real)).figure)[9] == "province number 4, district number 9"
    )


def test_514_districts_are_drawn_under_their_median():
    *districts, median, low, high = plots.rates(made_up(district=514)).lines
    assert len(districts) == 514
    assert_allclose(
        [x.get_ydata() for x in (low, median, high)], np.outer([0.7, 1.1, 1.5], SCHEDULE)
    )
    table = made_up(district=514, place=2)
    figure = plots.rates(table.assign(flag=xr.full_like(table["asfr"], "<125", object))).figure
    assert not figure.legends[0].get_title().get_text(), "no points are drawn, so none is explained"
    assert titles(figure) == ["place number 0", "place number 1"]


def test_a_callers_axes_keep_all_the_lines_and_a_saved_figure_gets_panels():
    table, ax = made_up(province=34), plt.subplots()[1]
    assert plots.rates(table, ax=ax) is ax and len(ax.lines) == 34 and ax.figure.axes == [ax]
    earlier = plots.rates(table.isel(province=0))
    assert len(plots.rates(table, ax=earlier).lines) == 35
    height, width, _ = plt.imread(io.BytesIO(as_png(partial(plots.rates, table)))).shape
    assert height > width


def test_fits_by_province_show_all_34(plain, survey):
    fit = poisson("births ~ province", plain)
    figure = fit.plot().figure
    assert titles(figure) == list(fit.indices()["province"])
    curve = figure.axes[20].lines[0]
    assert_allclose(curve.get_ydata(), fit.schedule(ages=curve.get_xdata())["rate"][20])
    assert_fits_a_page(figure)
    first = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ province", ctglm.first_event(survey, "union"), design=survey.design
    ).fit()
    assert titles(first.plot().figure) == titles(plots.log_ratio(fit).figure) == titles(figure)


def test_a_fit_with_more_patterns_than_a_page_holds_says_so(plain):
    figure = plots.log_ratio(poisson("births ~ province + education + residence", plain)).figure
    assert "the 20 largest of 2" in figure.legends[0].get_title().get_text()


def test_periods_without_a_total_show_each_age_group(survey):
    with held_warnings():
        table = ctglm.rates(
            ctglm.lexis(survey, window=60, periods=4), by="period", design=survey.design
        )
    ax = plots.trend(table)
    assert [x.get_text() for x in ax.get_xticklabels()] == ["0-4", "5-9", "10-14", "15-19"]
    assert key(ax.get_legend())[0] == "Age 15-19" and ax.xaxis_inverted()
    assert_allclose([x.get_ydata() for x in ax.lines], table["asfr"].transpose("age", "period"))
    hollow = [x.get_offsets()[:, 0] for x in ax.collections if hasattr(x, "legend_elements")]
    assert np.hstack(hollow).tolist() == [15, 10, 5, 0] and "Hollow" in ax.get_title("right")
    assert plots.trend(table, "tfr").get_ylabel() == "TFR"
    assert key(plots.rates(table).get_legend())[1] == "5-9 years before"


def test_calendar_periods_are_ranges(survey):
    episodes = ctglm.lexis(survey, years=[2010, 2013, 2016], ages=(15, 40))
    ax = plots.trend(ctglm.rates(episodes, by="period", design=survey.design))
    assert [x.get_text() for x in ax.get_xticklabels()] == ["2010-2012", "2013-2015"]


def test_many_coefficients_go_side_by_side(plain):
    with held_warnings():
        fit = poisson("births ~ province | province", plain)
    left, right = plots.coefficients(fit).figure.axes
    assert len(left.get_yticks()) == 34
    assert_allclose(right.lines[0].get_xdata(), [0, *fit.params.iloc[35:]])
    assert_fits_a_page(left.figure)


def test_many_splines():
    rates = made_up(province=12)["asfr"].to_pandas()
    figure = ctglm.fit_quadratic_spline(rates, rates.columns).plot().figure
    assert titles(figure) == list(rates.index)
    assert_allclose(figure.axes[3].lines[1].get_ydata(), rates.iloc[3])
    unnamed = ctglm.fit_quadratic_spline(pd.DataFrame(rates.to_numpy()[:2]), rates.columns)
    assert key(unnamed.plot().get_legend()) == ["0", "1"]

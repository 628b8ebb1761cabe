import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import plots
from tests.helpers import poisson


def test_observed_against_fitted(brostrom):
    fit, ax = poisson("births ~ 1", brostrom), plt.subplots()[1]
    assert fit.plot(ax=ax) is ax and len(ax.collections) == 1
    curve, points = ax.lines
    assert_allclose(points.get_ydata(), brostrom["births"] / brostrom["exposure"])
    assert_allclose(curve.get_ydata(), fit.schedule(ages=curve.get_xdata())["rate"][0])


@pytest.mark.parametrize(
    ("terms", "curves", "note"),
    [
        ("province", 8, "8 largest of 34"),
        ("bs(duration, df=3)", 4, "quartile"),
        ("I(years > 6)", 2, ""),
    ],
)
def test_many_or_continuous_patterns_are_thinned_and_say_so(plain, terms, curves, note):
    legend = poisson(f"births ~ {terms}", plain).plot(ax=plt.subplots()[1]).get_legend()
    assert len(legend.get_texts()) == curves and note in legend.get_title().get_text()


def test_the_plane_takes_fits_and_separate_fits(natural):
    natural = natural.replace({"population": {"Tunis": r"$\bad{$"}})
    each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", natural, "population")
    for source in (each, poisson("births ~ population | population", natural)):
        ax = plots.indices(source)
        ax.figure.canvas.draw()
        assert_allclose(
            ax.lines[0].get_xydata(), np.column_stack([each["M"], each["m"]]), atol=1e-7
        )


def test_areas_log_ratio_and_standards(brostrom):
    fit = poisson("births ~ 1", brostrom, standard="xie")
    labels = [text.get_text() for text in plots.areas(fit).get_legend().get_texts()]
    assert f"TMFR: {fit.indices()['tmfr'][0]:.2f}" in labels
    points, line = plots.log_ratio(fit).lines
    assert_allclose(points.get_xydata()[0], [0, np.log(109 / 261.5 / 0.46)])
    assert_allclose(np.polyfit(*line.get_data(), 1)[::-1], fit.params)
    assert len(plots.standards("v").lines) == 5


def test_rates_and_trends(survey):
    episodes = ctglm.lexis(survey, years=range(2011, 2018, 2), ages=(15, 40))
    table = ctglm.rates(episodes, by=["period", "residence"], design=survey.design)
    assert len(plots.rates(table).lines) == 6
    line = plots.trend(table).lines[1]
    assert list(line.get_xdata()) == [2011, 2013, 2015]
    assert_allclose(line.get_ydata(), table["tfr"].sel(residence="rural"))

"""Every figure follows the style: its language, its decimal mark and the user's labels."""

import inspect
import pickle
import re
import string
import tomllib
from functools import partial
from importlib import resources

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from shapely import box

import ctglm
from ctglm import plots
from ctglm.core import messages
from ctglm.models.standards.standard import STANDARDS
from ctglm.presentation.figures import canvas
from ctglm.presentation.style import Style, styled
from tests.helpers import poisson, progression
from tests.studies.test_averted import INPUTS

# Symbols, and the standards' names, which are the same in every language.
NAMES = {"m", "TMFR", *re.findall("[a-z]+", " ".join(STANDARDS))}


def words(figure):
    """Return all the text that is drawn."""
    figure.draw_without_rendering()
    unseen = [axis for ax in figure.axes if not ax.axison for axis in (ax.xaxis, ax.yaxis)]
    hidden = {x for axis in unseen for x in axis.findobj(Text)}
    return [x.get_text() for x in figure.findobj(Text) if x.get_visible() and x not in hidden]


def maps():
    boxes = [box(96 + i, 2, 97 + i, 3) for i in range(4)]
    outlines = geopandas.GeoDataFrame({"kode": [1101, 1102, 1103, 1104]}, geometry=boxes)
    table = pd.DataFrame({"district": [1101, 1102, 1103], "tfr": [2.1, 2.4, 2.9]})
    table = table.assign(tfr_flag=["", "rse>25%", "rse>50%"], tfr_rse=[0.01, 0.02, 0.035])
    table = table.assign(residence=["urban", "rural", "urban"], mean_age=[27.1, 27.5, 28])
    years = pd.concat([table.assign(year=2012), table.assign(year=2017)])
    values = ("tfr", "tfr_rse", "tfr_flag", "residence", "mean_age")
    return {
        "choropleth panels": partial(plots.choropleth, years, outlines),
        **{f"choropleth {k}": partial(plots.choropleth, table, outlines, value=k) for k in values},
    }


def gallery(survey):
    """Return a way to draw each kind of figure, named after its function."""
    design, marital = survey.design, ctglm.lexis(survey, marital=True, ages=(20, 50))
    fit, provinces, many = (
        poisson(f"births ~ {terms}", marital, design=design)
        for terms in ("residence | residence", "province | province", "province + residence")
    )
    periods, births = ctglm.lexis(survey, window=60, periods=4), ctglm.first_event(survey, "birth")
    young = ctglm.lexis(survey, years=range(2011, 2018, 2), ages=(15, 40))
    by_province = ctglm.rates(ctglm.lexis(survey), by="province", design=design)
    areas = ctglm.small_areas(young, by="province", design=design, period="period")
    first = ctglm.CoaleMcNeil.from_formula("event_age ~ residence", births, design=design).fit()
    unions = ctglm.CoaleMcNeil.from_formula("event_age ~ province", births, design=design).fit()
    later = progression("months ~ residence", ctglm.birth_intervals(survey), design=design)
    schedule = np.array([0.04, 0.11, 0.13, 0.1, 0.06, 0.02, 0.004])
    spline = ctglm.fit_quadratic_spline(schedule, np.arange(15, 50, 5))
    points = xr.DataArray(
        np.outer([1, 2, 3], np.linspace(1, 2, by_province.sizes["province"])),
        {"year": [2020, 2021, 2022], "province": by_province["province"].to_numpy()},
    )
    averted = ctglm.births_averted(**{**INPUTS, "prevalence_points": points.to_pandas()})
    districts = xr.Dataset(
        {"asfr": (("district", "age"), np.outer(np.linspace(0.7, 1.5, 514), schedule))},
        by_province[["age", "age_end"]].coords,
    ).assign_coords(district=1101 + np.arange(514))

    def rates(episodes, *by):
        return ctglm.rates(episodes, by=by, design=design)

    return maps() | {
        "areas": partial(plots.areas, fit, {"residence": "urban"}),
        "births_averted": partial(plots.births_averted, averted),
        "births_averted bars": partial(
            plots.births_averted, averted.isel(year=0, drop=True), "cbr"
        ),
        "change": partial(plots.change, fit.decompose_change("residence", "urban", "rural")),
        "coefficients": partial(plots.coefficients, provinces),
        "coefficients ratios": partial(plots.coefficients, [fit, many], "logM"),
        "family_size": partial(
            plots.family_size, ctglm.family_size(first, later, "residence", "urban")
        ),
        "indices": partial(plots.indices, provinces),
        "log_ratio": partial(plots.log_ratio, provinces),
        "ranked": partial(plots.ranked, by_province),
        "ranked periods": partial(plots.ranked, areas),
        "ranked contrasts": partial(plots.ranked, fit.contrasts("residence")),
        "rates": partial(plots.rates, by_province),
        "rates periods": partial(plots.rates, rates(periods, "period", "education")),
        "rates districts": partial(plots.rates, districts),
        "small_areas": partial(plots.small_areas, areas),
        "standards": plots.standards,
        "trend": partial(plots.trend, rates(young, "period", "province", "residence")),
        "trend ages": partial(plots.trend, rates(periods, "period")),
        "fit": fit.plot,
        "fit provinces": provinces.plot,
        "fit crossed": many.plot,
        "fit continuous": poisson("births ~ np.log(duration + 1)", marital, design=design).plot,
        "mcneil": unions.plot,
        "progression": later.plot,
        "spline": spline.plot,
        "designs": ctglm.compare_designs("births ~ 1", ctglm.datasets.load("brostrom")).plot,
    }


@pytest.fixture(scope="module")
def figures():
    keep = {"v025": "residence", "v106": "education", "v024": "province"}
    with messages.held_warnings():
        return gallery(ctglm.read_dhs(ctglm.datasets.simulate_lives(12_000).data, keep=keep))


def test_no_figure_has_english_or_a_decimal_point_in_indonesian(figures, monkeypatch):
    assert set(plots.__all__) <= {name.split()[0] for name in figures}
    real = messages.catalogue

    def hidden(template):
        parts = re.split(r"(\{[^{}]*\})", template)
        return "".join(x if x[:1] == "{" else re.sub("[A-Za-z]", "x", x) for x in parts)

    disguised = {code: hidden(template) for code, template in real("id").items()}
    monkeypatch.setattr(messages, "catalogue", lambda x="en": disguised if x == "id" else real(x))
    left = {}
    for name, draw in figures.items():
        assert inspect.signature(draw).parameters["language"].kind.name == "KEYWORD_ONLY"
        text = " | ".join(words(np.ravel(draw(language="id"))[0].figure))
        plt.close("all")
        # A point before three digits, and not after a zero, is the mark of thousands.
        points = re.findall(r"(?<!\d)0\.\d+|\d\.(?!\d{3}\b)\d+", text)
        english = {x for x in re.findall("[A-Za-z]+", text) if x.strip("x")} - NAMES
        left |= {name: (english, points)} if english or points else {}
    assert not left, str(left)


def test_both_catalogues_have_the_same_keys_and_values():
    def fields(language):
        file = resources.files("ctglm") / "messages" / language / "figures.toml"
        return {
            key: {name for _, name, _, _ in string.Formatter().parse(template) if name}
            for key, template in tomllib.loads(file.read_text("utf-8"))["figures"].items()
        }

    assert fields("en") == fields("id")


def test_words_and_levels_in_indonesian(figures):
    ax = figures["fit"](language="id")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Umur", "Kelahiran per tahun-perempuan")
    assert {"Perkotaan", "Perdesaan", "0,10"} <= set(words(ax.figure))
    assert {"urban", "rural", "0.10"} <= set(words(figures["fit"]().figure))
    with pytest.raises(ValueError, match="language"):
        figures["fit"](language="fr")


def test_english_with_a_comma_and_the_users_labels(figures):
    with styled(Style(decimal=",", labels={"residence": {"urban": "Zone 1.5"}})):
        ax, shaded = figures["fit"](), figures["areas"]()
    assert {"Age", "Zone 1.5", "rural", "0,10"} <= set(words(ax.figure))
    assert "0,10" in words(pickle.loads(pickle.dumps(ax.figure)))
    assert re.fullmatch(
        r"From the standard to TMFR: M = \d,\d{3}, m = \d,\d{3}", shaded.get_title()
    )


def test_offsets_and_log_axes_take_the_comma():
    with styled(Style.of("id")):
        ax = canvas.axes(None, "", "")
        ax.plot([1.1, 1.5], [1500.001, 1500.002])
        ax.set_xscale("log")
        canvas.legend(ax)
    drawn = words(ax.figure)
    assert "+1,5e3" in drawn and r"$\mathdefault{1{,}2\times10^{0}}$" in drawn

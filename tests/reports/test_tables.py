import re
import subprocess
import sys

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import poisson

HOSTILE = r"<b>=1+1</b> & 5% $x_1$ [a](b) | \input *z*"


@pytest.fixture
def fits(survey, episodes):
    formulas = [
        "births ~ C(education, Treatment('primary'))",
        "births ~ education + years | residence",
    ]
    return [poisson(formula, episodes, design=survey.design) for formula in formulas]


def text_of(path):
    if path.suffix != ".docx":
        return path.read_text("utf-8")
    document = docx.Document(path)
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return "\n".join(part.text for part in (*document.paragraphs, *cells))


def test_a_regression_table(fits):
    table = ctglm.regression_table(fits, labels={"education": "School", "higher": "tertiary"})
    spacing, fit = table.loc["Spacing (rate ratios)"], fits[1].to_frame()
    assert spacing.loc["School: primary", "Model 1"] == "ref."
    assert spacing.loc["School: no education", "Model 2"] == "ref."
    assert spacing.loc["years", "Model 1"] == ""
    ratio = np.exp(
        fit.loc["logM:education[T.higher]", ["estimate", "lower", "upper"]].astype(float)
    )
    assert spacing.loc["School: tertiary", "Model 2"] == "{:.3f} [{:.3f}, {:.3f}]".format(*ratio)
    rural = table.loc[("Stopping (m)", "residence: rural"), "Model 2"]
    assert rural.startswith(f"{fit.loc['m:residence[T.rural]', 'estimate']:.3f} [")
    assert table.loc[("Data", "Births"), "Model 1"] == f"{fits[0].endog.sum():,.0f}"
    assert "Treatment" not in repr(table) and "Taylor linearisation" in repr(table)


def test_errors_stars_and_a_decimal_comma(fits):
    table = ctglm.regression_table(fits[0], False, errors="se", stars=True, digits=2, decimal=",")
    value, se = fits[0].params.iloc[0], fits[0].bse.iloc[0]
    assert table.iloc[0, 0] == f"{value:.2f}*** ({se:.2f})".replace(".", ",")
    years = fits[0].model.exposure.sum()
    assert table.loc[("Data", "Woman-years")].item() == f"{years:_.1f}".replace(".", ",").replace(
        "_", "."
    )


@pytest.mark.parametrize(
    "terms", ["education * residence", "0 + residence:education", "residence / years"]
)
def test_each_label_names_its_own_coefficient(plain, terms):
    fit = poisson(f"births ~ {terms}", plain)
    table = ctglm.regression_table(fit, ratios=False, errors="se", digits=6)["Model 1"][
        "Spacing (log M)"
    ]
    for name, value in fit.params.iloc[1:-1].items():
        words = [x.replace("[T.", ": ").replace("[", ": ").rstrip("]") for x in name.split(":")[1:]]
        assert table[" × ".join(words)].startswith(f"{value:.6f}")


def test_splines_and_other_contrasts_and_other_models(plain, survey):
    unions = ctglm.first_event(survey, "union")
    fits = {
        "a": poisson("births ~ bs(years, 3) | C(education, Sum)", plain),
        "b": ctglm.CoaleMcNeil.from_formula(
            "event_age ~ years", unions, design=survey.design
        ).fit(),
    }
    table = ctglm.regression_table(fits).drop(index="Data", level=0)
    assert list((table != "").sum()) == [len(fit.params) for fit in fits.values()]


def test_codes_are_labelled_by_column_and_small_effects_keep_their_digits(plain, tmp_path):
    codes = {name: plain[name].cat.codes + 1 for name in ("residence", "education")}
    rows = plain.assign(**codes, income=1e5 * plain["years"])
    fit = poisson("births ~ C(residence) + C(education) + income", rows)
    labels = {"residence": {"residence": "Place", 1: "Urban", 2: "Rural"}}
    table = ctglm.regression_table(fit, False, labels)["Model 1"]["Spacing (log M)"]
    assert {"Place: Rural", "education: 2"} <= set(table.index)
    assert_allclose(float(table["income"].split()[0]), fit.params["logM:income"], atol=1e-8)
    ctglm.write_table(ctglm.describe(rows, list(codes)), tmp_path / "a.md", labels=labels)
    assert (tmp_path / "a.md").read_text().count("Rural") == 1
    with pytest.raises(ValueError, match="could be a level of any column"):
        ctglm.regression_table(fit, labels={1: "Urban"})


def test_describe_counts_each_woman_once(survey):
    women = survey.women
    episodes = ctglm.lexis(survey, ages=(10, 55), parity=True)
    table = ctglm.describe(episodes, ["education", "years", "parity"], survey.design)
    weights = women.groupby("education", observed=True)["weight"]
    assert_allclose(table.loc["education", "percent"], 100 * weights.sum() / women["weight"].sum())
    assert list(table.loc["education", "women"]) == list(weights.size())
    assert_allclose(table.loc["years", "mean"], np.average(women["years"], weights=women["weight"]))
    assert table.loc[("all", "all"), "births"] == episodes["births"].sum()


@pytest.mark.parametrize(
    ("suffix", "written"),
    [
        (".docx", HOSTILE),
        (".html", "&lt;b&gt;=1+1&lt;/b&gt; &amp; 5%"),
        (".md", r"&lt;b&gt;=1+1&lt;/b&gt; &amp; 5% \$x_1\$ [a\](b) \| \\input \*z\*"),
        (".tex", r"\& 5\% \$x\_1\$ {[}a{]}(b) \textbar{} \textbackslash{}input {*}z{*}"),
    ],
)
def test_any_table_in_any_format_keeps_text_as_text(tmp_path, plain, suffix, written):
    rows = plain.assign(place=plain["residence"].cat.rename_categories({"rural": HOSTILE}))
    fit, rates = poisson("births ~ place", rows), ctglm.rates(rows, by="place")
    tables = {
        "regression": (ctglm.regression_table(fit), np.exp(fit.params.iloc[1])),
        "margins": (fit.margins("place"), fit.indices()["tmfr_lower"].iloc[1]),
        "coefficients": (fit.to_frame(), fit.bse.iloc[1]),
        "rates": (rates, rates["tfr_se"][1].item()),
        "schedule": (fit.schedule(), fit.schedule()["rate"][1, 5].item()),
        "sample": (sample := ctglm.describe(rows, ["place", "years"]), sample["mean"].max()),
    }
    for name, (table, number) in tables.items():
        ctglm.write_table(table, path := tmp_path / f"{name}{suffix}", title=HOSTILE)
        text = text_of(path)
        assert text.count(written) >= 2 and f"{number:.3f}" in text, name


def test_excel_rounds_only_what_it_shows_and_has_the_notes(tmp_path, fits):
    table = fits[1].margins("residence")
    ctglm.write_table(table, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book["results"]["B2"].number_format == "0.000"
    assert any("Standard: sumarno" in row[0].value for row in book["notes"])
    assert_allclose(ctglm.read_table(tmp_path / "a.xlsx")["M"], table["M"], rtol=1e-12)


@pytest.fixture
def shell():
    from IPython.core.interactiveshell import InteractiveShell

    yield InteractiveShell.instance()
    InteractiveShell.clear_instance()


def test_a_notebook_shows_tables(shell, survey, episodes, fits):
    roster = ctglm.Roster.from_long_form(
        ctglm.datasets.simulate_census(1000).data, household="household"
    )
    rates = ctglm.rates(episodes, by="residence", design=survey.design)
    for shown in (fits[0], survey, roster, rates, ctglm.regression_table(fits)):
        assert "<td" in shell.display_formatter.format(shown)[0]["text/html"]
    assert (
        f">{rates['tfr'][0].item():.3f}</td>"
        in shell.display_formatter.format(rates)[0]["text/html"]
    )


def registered(shell):
    formatters = shell.display_formatter
    return [
        (dict(x.type_printers), dict(x.deferred_printers), dict(x.singleton_printers))
        for x in (*formatters.formatters.values(), formatters.mimebundle_formatter)
    ]


def test_a_notebook_shows_other_datasets_as_xarray_does(shell, survey, episodes):
    before = registered(shell)
    rates = ctglm.rates(episodes, design=survey.design)
    assert "All variables" in shell.display_formatter.format(rates)[0]["text/html"]
    assert registered(shell) == before
    other = xr.Dataset({"tfr": ("x", [1.0, 2.0])})
    shown = shell.display_formatter.format(other)[0]
    assert set(shown) == {"text/plain", "text/html"} and shown["text/plain"] == repr(other)
    # xarray gives its sections new ids each time.
    ours, theirs = (
        re.sub(r"(id|for)=\S+", "", x) for x in (shown["text/html"], other._repr_html_())
    )
    assert ours == theirs


def test_a_notebook_keeps_the_users_formatter(shell, survey, episodes):
    shell.display_formatter.formatters["text/html"].for_type(xr.Dataset, lambda _: "mine")
    before = registered(shell)
    for table in (ctglm.rates(episodes, design=survey.design), xr.Dataset()):
        assert shell.display_formatter.format(table)[0]["text/html"] == "mine"
    assert registered(shell) == before


def test_any_public_name_sets_up_the_notebook():
    code = "from ctglm import rates; import xarray; xarray.Dataset()._repr_mimebundle_()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_figures_with_34_provinces(fits):
    rng, names = np.random.default_rng(0), [f"province number {i}" for i in range(34)]
    table = pd.DataFrame(
        {"province": names, "M": rng.normal(0.5, 0.05, 34), "m": rng.normal(1, 0.2, 34)}
    )
    ax = ctglm.plots.indices(table)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.texts]
    assert len(boxes) == 34 and max(box.count_overlaps(boxes) for box in boxes) == 1

    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(20_000).data, keep=["v024"])
    rates = ctglm.rates(ctglm.lexis(survey), by="v024", design=survey.design)
    assert len(ctglm.plots.rates(rates).figure.axes) == 34
    ax = ctglm.plots.ranked(rates)
    assert ax.get_yticklabels()[0].get_text() == rates["tfr"].idxmax().item()
    ax = ctglm.plots.coefficients(fits[1], "logM")
    assert_allclose(ax.lines[0].get_xdata(), np.exp([0, *fits[1].params.iloc[1:5]]))

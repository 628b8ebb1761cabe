"""Tables for a reader: a row for each group, words for headings, and no broken number."""

import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import ctglm
from ctglm.presentation.documents.blocks import Grid, has_words
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.widths import ems, fitted
from ctglm.presentation.style import Style
from tests.helpers import through_csv

AGES = [f"{x}-{x + 4}" for x in range(15, 50, 5)]


def cells_of(path):
    tables = docx.Document(path).tables
    return [[[cell.text for cell in row.cells] for row in table.rows] for table in tables]


@pytest.fixture(scope="module")
def provinces():
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(20_000).data, keep={"v024": "province"})
    return ctglm.rates(ctglm.lexis(survey), by="province", design=survey.design)


@pytest.mark.parametrize(("language", "age"), [("en", "age"), ("id", "umur|mean|years")])
def test_rates_by_duration_are_not_headed_as_ages(survey, tmp_path, language, age):
    episodes = ctglm.lexis(survey, marital=True)
    options = {"age": "duration", "width": 0, "ages": (0, 20), "design": survey.design}
    ctglm.write_table(ctglm.rates(episodes, **options), tmp_path / "a.md", language=language)
    lines = (tmp_path / "a.md").read_text("utf-8").lower().splitlines()
    headings = [x for x in lines if x.startswith(("|", "**"))]
    assert headings and not any(re.search(rf"\b({age})\b", x) for x in headings)


def test_statistics_that_no_row_has_get_no_column():
    frame = pd.DataFrame({"deviance": [1.5], "aic": np.nan, "own": np.nan})
    assert readable(frame)[0].header == ["deviance", "own"]


def test_rates_have_a_row_for_each_province_and_totals_once(provinces, tmp_path):
    ctglm.write_table(provinces, tmp_path / "a.docx")
    totals, by_age = cells_of(tmp_path / "a.docx")
    # Each fits a page, which holds about 50 rows.
    assert len(totals) == len(by_age) == 2 + 34 and by_age[1] == ["Province", *AGES]
    one = provinces.sel(province="bali")
    bounds = f"[{one['tfr_lower']:.3f}, {one['tfr_upper']:.3f}]"
    assert ["bali", f"{one['tfr']:.3f}", f"{one['tfr_se']:.3f}", bounds] in [x[:4] for x in totals]
    rates = {row[0]: row for row in by_age}["bali"]
    assert rates[2].startswith(f"{1000 * one['asfr'][1]:.1f} ({1000 * one['asfr_se'][1]:.1f})")
    assert rates[-1].endswith("†") == (one["flag"][-1] == "<250")
    assert not any("_" in cell for row in (*totals, *by_age) for cell in row)


def test_the_same_rows_from_a_file_get_the_same_layout(provinces):
    rows = through_csv(provinces.to_dataframe().reset_index())
    assert [x.rows for x in readable(rows, Style())] == [
        x.rows for x in readable(provinces, Style())
    ]


def test_chosen_variables_are_all_shown(provinces):
    (grid,) = readable(provinces[["tfr", "tfr_deff"]], Style())
    assert grid.header == ["Province", "TFR", "TFR: design effect"]
    totals = readable(provinces.assign(target=provinces["tfr"] * 0 + 2.1), Style())[0]
    assert totals.header[-2] == "target" and totals.rows[0][-2] == "2.100"


def test_a_workbook_keeps_its_data_and_gains_a_table(provinces, tmp_path):
    ctglm.write_table(provinces, path := tmp_path / "a.xlsx", language="id")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["results", "notes", "Tabel"] and book.active.title == "results"
    row = next(row for row in book["Tabel"].values if row[0] == "Jawa Barat")
    assert row[1] == pytest.approx(provinces["tfr"].sel(province="west java").item())
    assert list(ctglm.read_table(path)) == list(provinces.to_dataframe().reset_index())


def test_own_children_over_ten_years(tmp_path):
    census = ctglm.datasets.simulate_census(30_000)
    people = census.data[census.data["province"].isin(census.data["province"].unique()[:2])]
    roster = ctglm.Roster.from_long_form(
        people, household="household", psu="block", keep=["province"]
    )
    table = ctglm.own_children(
        roster, census.life_table, years=10, step=5, ages=(15, 50), by="province"
    )
    grids = readable(table, Style())
    assert [len(grid.rows) for grid in grids] == [2, 2, 2, 20]
    assert grids[1].header[1:] == list(map(str, range(10))) and grids[3].header[2:] == AGES
    assert grids[1].rows[1][4].startswith(f"{table['tfr'][3, 1]:.3f} (")


def test_periods_are_ranges_and_cut_off_ages_are_bracketed(dhs):
    with pytest.warns(ctglm.DataWarning):
        table = ctglm.rates(ctglm.lexis(dhs, window=60, periods=4), by="period", design=dhs.design)
    assert [table["flag"][6 - i, i] for i in range(4)] == ["partial"] * 4
    assert (table["flag"][:3] == "").all() and table["flag"][5, 0] == ""
    by_age = readable(table, Style())[1]
    assert [row[0] for row in by_age.rows] == ["0-4", "5-9", "10-14", "15-19"]
    assert [row[7 - i][0] for i, row in enumerate(by_age.rows)] == ["["] * 4
    assert readable(table.sel(period=[0, 10]), Style())[1].rows[1][0] == "10-14"


@pytest.mark.parametrize("seed", range(10))
def test_no_column_is_narrower_than_its_numbers(seed):
    rng = np.random.default_rng(seed)
    width, style = rng.integers(2, 40), Style()
    header = ["Place", *("long words " * rng.integers(1, 5) for _ in range(width))]
    scales = 10.0 ** rng.integers(0, 9, width)
    rows = [
        ["a name " * rng.integers(1, 9), *map(style.number, rng.random(width) * scales)]
        for _ in range(5)
    ]
    parts = fitted(Grid(header, rows, title="Title", notes=["Note"]), 470, (10, 9, 8), 6)
    assert [x for part in parts for x in part.grid.rows[0][1:]] == rows[0][1:]
    assert parts[0].grid.title and parts[-1].grid.notes
    for part in parts:
        assert sum(part.widths) + 6 * len(part.widths) <= 470.001
        for row in part.grid.rows:
            needed = [0 if has_words(cell) else part.size * ems(cell) for cell in row]
            assert (np.array(needed) <= np.array(part.widths) + 1e-9).all()


def test_counts_percentages_and_notes_follow_the_decimal_comma(survey, tmp_path):
    rows = ctglm.lexis(survey)
    table = ctglm.describe(rows, "residence", survey.design, subset="age_start >= 25")
    ctglm.write_table(table, tmp_path / "a.md", decimal=",")
    text, total = (tmp_path / "a.md").read_text("utf-8"), table.loc["all", "all"]
    shown = [f"{total[k]:,.0f}".replace(",", ".") for k in ("women", "woman_years")]
    assert all(f"**{x}**" in text for x in (*shown, "100,0")) and "Woman-years" in text
    assert f"{(rows['age_start'] < 25).sum():,} rows left out".replace(",", ".") in text


def test_bands_of_pd_cut_are_words():
    table = pd.DataFrame({"age": pd.cut([1, 20], [-np.inf, 18, 21.5]), "x": [1.5, 2.5]})
    assert [row[0] for row in readable(table, Style())[0].rows] == ["up to 18", "over 18 to 21.5"]


def test_rates_that_the_user_multiplied_are_not_multiplied_again(provinces):
    bali = provinces.sel(province="bali")
    (grid,) = readable(1000 * bali[["asfr", "asfr_se"]], Style())
    assert f"{1000 * bali['asfr'][1]:.3f}" in grid.rows[1]
    assert not any("woman-year" in note for note in grid.notes)


def test_one_age_group_that_was_selected_is_shown(provinces):
    whole, one = readable(provinces, Style()), readable(provinces.sel(age=20), Style())
    assert one[1].header[1:] == ["20-24"]
    assert [row[1] for row in one[1].rows] == [row[2] for row in whole[1].rows]
    assert one[0].rows == [row[:-1] for row in whole[0].rows]


def test_one_year_of_own_children_is_shown():
    census = ctglm.datasets.simulate_census(5_000)
    roster = ctglm.Roster.from_long_form(census.data, household="household", psu="block")
    table = ctglm.own_children(roster, census.life_table, step=5)
    whole, one = readable(table, Style()), readable(table.sel(years_before=1), Style())
    assert one[0].rows == whole[0].rows and one[1].rows == whole[1].rows[1:2]


def test_lists_repeated_names_and_small_exposures_are_kept():
    table = pd.DataFrame([[[1], 2, 0.04], [[3], 4, 1.0]], columns=["a", "a", "exposure"])
    assert readable(table, Style())[0].rows == [["[1]", "2", "0.040"], ["[3]", "4", "1.000"]]

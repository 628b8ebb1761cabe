"""Every message has its Indonesian, and no English reaches an Indonesian document."""

import html
import re
import string
from pathlib import Path

import pytest
import xarray as xr

import ctglm
from ctglm.cli.main import main
from ctglm.core.messages import LANGUAGES, Message, catalogue, translated
from ctglm.core.recognition import recognised
from ctglm.presentation.style import Style
from tests.helpers import poisson


def fields(template):
    """Each field with its conversion and its format, but for words within that."""
    parts = string.Formatter().parse(template)
    return {
        (name, conversion, "count" if "/" in spec else "" if " " in spec else spec)
        for _, name, spec, conversion in parts
        if name
    }


def words_of(templates):
    return {
        x
        for text in templates
        for x in re.findall(r"[a-z]{3,}", re.sub(r"\{\w+", " ", text).lower())
    }


@pytest.mark.parametrize("language", [x for x in LANGUAGES if x != "en"])
def test_every_message_has_a_translation_with_the_same_values(language):
    english, other = catalogue(), catalogue(language)
    assert set(english) ^ set(other) == set()
    assert [code for code in english if fields(english[code]) != fields(other[code])] == []
    assert [k for k, x in english.items() if x == other[k] and len(words_of([x])) > 2] == []


def test_numbers_take_the_marks_of_the_language_and_names_do_not():
    note = Message("margins.extrapolated", name="v1.5", low=0.5, high=1200.5, values="x")
    assert "v1.5" in (text := Style.of("id").text(note)) and "0,5" in text and "1200,5" in text
    rows = Message("left_out.rows", n=11589, reason=Message("left_out.subset"))
    assert Style(decimal=",").text(rows) == "11.589 rows left out: not in subset"
    assert Style.of("id", decimal=".").text(Message("rate_tables.gfr")) == "GFR per 1,000"
    with pytest.raises(ValueError, match="Unknown language 'fr'"):
        Style.of("fr")


@pytest.mark.parametrize(
    ("levels", "column", "expected"),
    [
        (["Urban", "rural"], "x", ["Perkotaan", "Perdesaan"]),
        ([1, 2], "V025", ["Perkotaan", "Perdesaan"]),
        ([1, 2, 3], "v025", ["1", "2", "3"]),
        (["lower", "middle", "higher"], "income", ["lower", "middle", "higher"]),
        (["low", "higher"], "v106", ["low", "Perguruan tinggi"]),
        (["west java", "Papua Tengah", "bali"], "x", ["Jawa Barat", "Papua Tengah", "Bali"]),
    ],
)
def test_only_standard_labels_are_translated(levels, column, expected):
    style = Style.of("id")
    assert list(map(style.text, style.levels(levels, column))) == expected


def test_notes_that_lost_their_records_are_translated_all_the_same(survey, episodes, tmp_path):
    fit = poisson("births ~ residence", episodes, design=survey.design)
    for note in fit.summary().notes:
        assert translated(recognised(str(note)), "id", ",") == translated(note, "id", ",")
    assert type(recognised("My own note: 1.5 rows.")) is str
    rates = ctglm.rates(episodes, by="residence", design=survey.design)
    rates.to_netcdf(tmp_path / "a.nc")
    for name, table in (("a.md", rates), ("b.md", xr.load_dataset(tmp_path / "a.nc"))):
        ctglm.write_table(table, tmp_path / name, language="id")
    assert (tmp_path / "a.md").read_bytes() == (tmp_path / "b.md").read_bytes()


def test_a_regression_table_can_change_its_language_when_it_is_written(survey, episodes, tmp_path):
    fit = poisson("births ~ residence * years", episodes, design=survey.design)
    english, indonesian = (
        ctglm.regression_table(fit, stars=True, language=x) for x in (None, "id")
    )
    ctglm.write_table(english.iloc[1:], tmp_path / "a.md", language="id")
    ctglm.write_table(indonesian.iloc[1:], tmp_path / "b.md")
    text = (tmp_path / "a.md").read_text("utf-8")
    assert text == (tmp_path / "b.md").read_text("utf-8")
    assert "Daerah tempat tinggal: Perdesaan × years" in text and "p &lt; 0,05" in text
    assert "; " in indonesian.iloc[0, 0] and "Galat baku" in repr(indonesian)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("language")
    ctglm.datasets.simulate_lives(2000).write(folder / "w.sav")
    ctglm.datasets.simulate_lives(2000, ever_married=True).write(folder / "e.sav")
    ctglm.datasets.simulate_census(10_000).data.rename(
        columns={"household": "ruta", "block": "bs", "weight": "bobot"}
    ).to_csv(folder / "r.csv", index=False)
    return folder


ROSTER = "own-children r.csv --household ruta --psu bs --weight bobot --e0 70 --by province"
COMMANDS = [
    "chapter 2007=e.sav 2017=w.sav --by v025 v106 --out a.html",
    "describe w.sav --by v025 v133 age_first_birth --out a.html",
    "rates w.sav --by v025 --reference urban --report a.html",
    "rates w.sav --window 60 --periods 4 --out a.html",
    "rates w.sav --under-15 --out a.html",
    "fit w.sav births~v025+(1|v024) births~v025*v106|v025 --marital --report a.html",
    "fit w.sav births~age_first_union --band age_first_union 20 --marital --out a.html",
    "fit w.sav births~1 --by v025 --marital --family nb --report a.html",
    "first-event w.sav event_age~v025 --free-shape --report a.html",
    "intervals w.sav months~v025|v025|v025 --family-size v025 --reference urban --report a.html",
    "small-areas w.sav --by v024 --report a.html",
    "small-areas w.sav --by v024 --by-age --out a.html",
    f"{ROSTER} --report a.html",
    f"{ROSTER} --out a.html",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_english_is_left_in_a_document(files, command, monkeypatch, capsys):
    monkeypatch.chdir(files)
    assert main([*command.split(), "--lang", "id"]) == 0
    page = re.sub(
        r"<(style|pre)>.*?</\1>|<[^>]*>", " ", Path("a.html").read_text("utf-8"), flags=re.S
    )
    warned = re.sub(r"ctglm: \w+:", "", capsys.readouterr().err)
    # Formulas and the names of arguments and columns are what the user types.
    text = re.sub(
        r"\w+ ?~[^\n\"]*|\"[^\"]*\"|\S*[_=\[]\S*|--\S+|ctglm \S+",
        " ",
        html.unescape(page) + warned,
    )
    english = words_of(catalogue().values()) - words_of(catalogue("id").values())
    assert words_of([text]) & english == set()
    assert re.findall(r"\b\d+\.\d{1,2}\b(?!\.)|\b0\.\d+", text) == []


def test_a_long_note_of_the_users_own_is_left_alone():
    for note in ("a: b. " * 300, "." * 1500, "Source: my own survey of 1.5 million women."):
        assert translated(recognised(note), "id", ",") == note

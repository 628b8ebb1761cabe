"""Notes and warnings are records, and nothing depends on their words."""

import ast
import codecs
import io
import pickle
import re
import string
import warnings
from pathlib import Path

import pandas as pd
import pytest

import ctglm
from ctglm.core import messages
from ctglm.core.messages import Message, catalogue, held_warnings, translated, warn
from ctglm.core.notes import attribute_of, notes_of
from ctglm.presentation.reports import methods
from tests.helpers import poisson, through_csv

TREES = [ast.parse(x.read_text("utf-8")) for x in Path(ctglm.__file__).parent.rglob("*.py")]
NODES = [node for tree in TREES for node in ast.walk(tree)]


def fields(template):
    return {name for _, name, _, _ in string.Formatter().parse(template) if name}


def disguised():
    """The catalogue with every word changed, as a translation would have it."""

    def hidden(template):
        parts = re.split(r"(\{[^{}]*\})", template)
        return "".join(x if x[:1] == "{" else codecs.encode(x, "rot13") for x in parts)

    return {code: hidden(template) for code, template in catalogue().items()}


def test_each_message_has_a_template_with_just_its_values():
    calls = [x for x in NODES if isinstance(x, ast.Call) and getattr(x.func, "id", "") == "Message"]
    literal = [x for x in calls if isinstance(x.args[0], ast.Constant)]
    assert len(literal) > 250
    for call in literal:
        given = {keyword.arg for keyword in call.keywords}
        assert None in given or given == fields(catalogue()[call.args[0].value]), call.args[0].value


def test_the_catalogue_has_nothing_that_is_not_used():
    texts = {x.value for x in NODES if isinstance(x, ast.Constant) and isinstance(x.value, str)}
    # Some codes are made of a section and a variant.
    prefixes = tuple(text for text in texts if re.fullmatch(r"\w\w[\w.]+[._]", text))
    assert [
        code for code in catalogue() if code not in texts and not code.startswith(prefixes)
    ] == []


def test_a_message_is_its_text_and_keeps_its_record():
    inner = Message("left_out.missing", name="v106")
    note = Message("left_out.rows", n=1200, reason=inner)
    assert note == "1,200 rows left out: v106 is missing"
    again = pickle.loads(pickle.dumps(note))
    assert (again, again.code, again.values["reason"].code) == (note, note.code, inner.code)
    indonesian = "Sebanyak 1.200 baris tidak disertakan: v106 tidak terisi"
    assert translated(again, "id", ",") == indonesian
    assert translated("a user's {note}", "id", ",") == "a user's {note}"


def test_a_quoted_warning_keeps_its_class_and_can_be_held():
    note = Message("lists.about", subject="urban", note=Message("boundary.dispersion"))
    with pytest.warns(ctglm.BoundaryWarning, match="^urban: alpha") as caught:
        warn(note)
    assert caught[0].filename == __file__ and caught[0].message.args[0].code == "lists.about"
    with held_warnings() as held:
        warn(note)
    assert held == [note]


def test_results_hold_records_also_when_saved(survey, episodes):
    fit = poisson("births ~ residence", episodes, design=survey.design)
    table = ctglm.rates(episodes, by="residence", design=survey.design, reference="urban")
    fit.save(file := io.BytesIO(), remove_data=True)
    loaded = ctglm.CoaleTrussellResults.load(io.BytesIO(file.getvalue()))
    notes = [
        *loaded.summary().notes,
        *notes_of(fit.margins("residence")),
        *notes_of(table.sel(age=20)),
    ]
    assert all(isinstance(x, Message) for x in [*notes, attribute_of(table, "errors")])
    assert {type(x) for x in table.attrs.values()} <= {str, int, float}


def test_no_result_depends_on_the_wording(monkeypatch):
    def analysis():
        data = ctglm.datasets.simulate_districts(24).data
        with warnings.catch_warnings(record=True, action="always") as caught:
            survey = ctglm.read_dhs(data, keep=["district"])
            rates = ctglm.rates(ctglm.lexis(survey), by="district", design=survey.design)
            areas = ctglm.small_areas(rates)
            ctglm.lexis(ctglm.read_dhs(data[data["v509"].notna()]))
            fit = poisson("births ~ 1", ctglm.lexis(survey, marital=True), design=survey.design)
            table = ctglm.regression_table(fit)
        notes = [*(x.message.args[0] for x in caught), *notes_of(areas), *notes_of(table)]
        sentences = methods.of_fit(fit).count(". ")
        return [x.code for x in notes], areas["tfr"].values.tolist(), table.shape, sentences

    expected, other = analysis(), disguised()
    monkeypatch.setattr(messages, "catalogue", lambda: other)
    assert analysis() == expected


BUILDERS = {
    "months": lambda x: ctglm.lexis(x, window=60, marital="current"),
    "periods": lambda x: ctglm.lexis(x, window=24, periods=2, marital=True),
    "years": lambda x: ctglm.lexis(x, years=[2012, 2016], ages=(15, 45), marital=True),
    "calendar months": lambda x: ctglm.lexis(
        x, years=["2012-03", "2016-01"], ages=(15, 45), marital=True
    ),
    "last birth": lambda x: ctglm.last_birth(x, marital=True),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_what_the_rows_are_survives_a_merge_into_the_summary(survey, build):
    rows = build(survey)
    (window,) = [note for note in rows.attrs["notes"] if note.code == "window.exposure"]
    merged = rows.merge(ctglm.first_event(survey, "union")[["woman", "event_age"]].copy())
    other = pd.DataFrame({"woman": survey.women["woman"], "x": 1})
    for frame in (merged, other.merge(rows), through_csv(rows)):
        frame.attrs = {}
        notes = poisson("births ~ 1", frame, design=survey.design).summary().notes
        assert notes.count(window) == notes.count("The data are synthetic.") == 1
        assert window in ctglm.rates(frame, design=survey.design, ages=(15, 45)).attrs["notes"]


def test_windows_that_were_summed_say_nothing_and_appended_ones_say_both(survey):
    short, long = (ctglm.lexis(survey, window=months) for months in (12, 60))
    both = notes_of(pd.concat([short, long]))
    assert [x.values["of"].values["when"].values["n"] for x in both[1:]] == [12, 60]
    summed = short.groupby("woman")[["births", "exposure", "ctglm_window"]].sum()
    summed.attrs = {}
    assert notes_of(summed) == []

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import BirthHistories

COLUMNS = {"interview": "now", "born": "born", "union": "wed"}


@pytest.fixture
def wide():
    dates = {"now": 1410, "born": [1050, 1100, 1200], "wed": [1300, 1390, np.nan]}
    births = {"b1": [1400, 1395, np.nan], "b2": [1400, np.nan, np.nan]}
    return pd.DataFrame({"id": ["c", "a", "b"], **dates, **births}, index=[7, 7, 3])


def build(frame, **options):
    return BirthHistories.from_frame(frame, **{**COLUMNS, "births": ["b1", "b2"], **options})


def test_long_and_wide_agree(wide):
    long = pd.DataFrame({"id": ["a", "c", "c"], "date": [1395, 1400, 1400]})
    from_long = ctglm.lexis(
        BirthHistories.from_tables(wide, long, woman="id", date="date", **COLUMNS)
    )
    assert_frame_equal(
        from_long.drop(columns="woman"), ctglm.lexis(build(wide)).drop(columns="woman")
    )
    assert from_long.groupby("woman")["births"].sum().to_dict() == {"a": 1, "b": 0, "c": 2}
    with pytest.raises(ValueError, match="No woman matches the birth in 1 row"):
        BirthHistories.from_tables(wide, long.replace("a", "z"), woman="id", date="date", **COLUMNS)
    with pytest.raises(ValueError, match="id is repeated"):
        BirthHistories.from_tables(wide.assign(id="a"), long, woman="id", date="date", **COLUMNS)


@pytest.mark.parametrize("form", ["parts", "dates", "text"])
def test_years_and_months_or_dates(wide, form):
    frame, names = pd.DataFrame(), {}
    for name in ("now", "born", "wed", "b1", "b2"):
        code = wide[name].reset_index(drop=True)
        year, month = 1900 + (code - 1) // 12, (code - 1) % 12 + 1
        date = pd.to_datetime(
            pd.DataFrame({"year": year, "month": month, "day": 15}), errors="coerce"
        )
        frame[f"{name}_y"], frame[f"{name}_m"] = year, month
        frame[name] = date.dt.strftime("%Y-%m-%d") if form == "text" else date
        names[name] = (f"{name}_y", f"{name}_m") if form == "parts" else name
    roles = {role: names[name] for role, name in COLUMNS.items()}
    histories = BirthHistories.from_frame(frame, births=[names["b1"], names["b2"]], **roles)
    assert_frame_equal(ctglm.lexis(histories, marital=True), ctglm.lexis(build(wide), marital=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b2": 8888}, r"3 births in b2 dated after the interview \(found 8888\).*missing="),
        ({"b1": 1060}, "2 births in b1 dated before the mother's own"),
        ({"wed": 9999}, "3 unions in wed dated after the interview"),
        ({"born": np.nan}, "'born' is missing in 3 rows"),
        ({"born": 1987, "now": 2017}, "not a possible age"),
        ({"b1": "01/02/2015"}, "pandas.to_datetime"),
        ({"b1": 1400.5}, "not a whole month"),
    ],
)
def test_impossible_dates(wide, change, message):
    with pytest.raises(ValueError, match=message):
        build(wide.assign(**change))


def test_bad_columns(wide):
    with pytest.raises(ValueError, match="Did you mean 'born'"):
        build(wide, born="brn")
    with pytest.raises(ValueError, match="use the name 'exposure'"):
        build(wide, keep={"id": "exposure"})
    with pytest.raises(ValueError, match="below 100"):
        build(wide.assign(f=1.2), all_women_factor="f")


def test_the_callers_frame_is_left_alone(wide):
    frame = wide.fillna(8888)
    before = frame.copy()
    histories = build(frame, missing=[8888], keep=["id"])
    histories.women.loc[0, ["id", "union"]] = ["x", 1301]
    assert_frame_equal(frame, before)


def test_an_added_column_cannot_replace_a_built_one(wide):
    histories = build(wide)
    histories.women["births"] = [2, 1, 0]
    with pytest.raises(ValueError, match="make a column 'births'"):
        ctglm.lexis(histories)


def test_married_women_with_no_date_of_union_are_left_out(synthetic):
    data = synthetic.data.assign(married=synthetic.data["v502"] == "currently in union")
    undated = data["married"] & (data.index % 10 == 0)
    histories = ctglm.BirthHistories.from_frame(
        data.assign(v509=data["v509"].mask(undated)),
        interview="v008",
        born="v011",
        union="v509",
        births=[],
        currently_married="married",
    )
    with pytest.warns(ctglm.DataWarning, match=f"{undated.sum()} married women left out"):
        assert len(ctglm.first_event(histories, "union")) == len(data) - undated.sum()

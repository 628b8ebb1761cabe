import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ctglm

# The code in v000, the year of fieldwork, and the months that its dates lag the Gregorian ones.
SURVEYS = [
    ("NP3", 1996, 519),
    ("NP4", 2001, -681),
    ("NP8", 2022, -681),
    ("ET4", 2000, 92),
    ("ET4", 2005, 92),
    ("ET6", 2011, 92),
    ("ET7", 2016, 92),
    ("ET7", 2019, 92),
    ("ET8", 2024, 92),
    ("AF7", 2015, 255),
]
KEEP = ["v008", "v011", "v509", "b3_01", "v211"]


def dated(synthetic, code, year, behind=0):
    """Return a survey whose interviews begin in March of a year."""
    data = synthetic.data.assign(v211=synthetic.data.filter(like="b3_").min(axis=1))
    months = (year - 1900) * 12 + 3 - int(data["v008"].min()) - behind
    dates = ["v008", "v011", "v211", "v509", *data.filter(like="b3_")]
    data = data.assign(v000=code, **{name: data[name] + months for name in dates})
    return data.assign(v007=1900 + (data["v008"] - 1) // 12)


def assert_gregorian(survey, true):
    for role, name in {"interview": "v008", "born": "v011", "union": "v509"}.items():
        assert_array_equal(survey.women[role], true[name])
    assert_array_equal(survey.women[KEEP], true[KEEP])
    assert survey.births["date"].sum() == true.filter(like="b3_").sum().sum()


@pytest.mark.parametrize(("code", "year", "behind"), SURVEYS)
def test_dates_as_issued_are_converted_with_the_kept_ones(synthetic, code, year, behind):
    data = dated(synthetic, code, year, behind)
    before = data.copy()
    for given in (data, data.drop(columns="v007"), data.assign(v007=data["v007"] % 100)):
        survey = ctglm.read_dhs(given, keep=KEEP)
        assert_gregorian(survey, dated(synthetic, code, year))
        assert f"by {behind:+} months" in " ".join(survey.notes)
    assert data.equals(before)


@pytest.mark.parametrize(("code", "year", "behind"), SURVEYS)
def test_converted_dates_are_left_alone(synthetic, code, year, behind):
    data, local = dated(synthetic, code, year), dated(synthetic, code, year, behind)
    for given in (data, data.drop(columns="v007"), data.assign(v007=local["v007"])):
        with pytest.warns(ctglm.DataWarning, match=f"left as they are.*fall in {year}"):
            assert_gregorian(ctglm.read_dhs(given, keep=KEEP), data)


def test_a_code_with_no_phase_leaves_a_doubt(synthetic):
    true, local = dated(synthetic, "ET", 2016), dated(synthetic, "ET", 2016, 92)
    with pytest.warns(ctglm.DataWarning, match="could fall in 2008 or 2016"):
        assert_gregorian(ctglm.read_dhs(local, keep=KEEP), true)
    with pytest.warns(ctglm.DataWarning, match="left as they are"):
        assert_gregorian(ctglm.read_dhs(true.assign(v007=local["v007"]), keep=KEEP), true)


@pytest.mark.parametrize(("year", "behind"), [(1996, 519), (2016, -681)])
def test_nepali_dates_without_v000_warn(synthetic, year, behind):
    with pytest.warns(ctglm.DataWarning, match="Nepali calendar. Keep v000"):
        ctglm.read_dhs(dated(synthetic, "NP", year, behind).drop(columns="v000"))


def test_years_and_special_codes_are_not_shifted(synthetic):
    data = dated(synthetic, "ET7", 2016, 92)
    data["v211"] = np.where(data.index == 0, 9998, data["v211"])
    with pytest.warns(ctglm.DataWarning, match="Not converted to the Gregorian calendar: v007"):
        women = ctglm.read_dhs(data, keep={"v007": "year", "v211": "first"}).women
    assert_array_equal(women["year"], data["v007"])
    assert_array_equal(women["first"], [9998, *(data["v211"][1:] + 92)])

import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import read_dhs
from tests.helpers import poisson

KEEP = {"v025": "residence", "v106": "education"}


def test_stata_and_spss_agree(shared):
    keep = ["v024", "v025", "v106", "v133", "v190"]
    stata, spss = (read_dhs(shared / "dhs_model" / f"ZZIR62FL.{s}", keep) for s in ("DTA", "SAV"))
    assert_frame_equal(stata.women, spss.women)
    assert_frame_equal(stata.births, spss.births)
    assert list(stata.women["v106"].cat.categories) == [
        "no education",
        "primary",
        "secondary",
        "higher",
    ]
    assert (stata.women["v133"].max(), stata.women["v133"].isna().sum()) == (19, 10)
    by_pandas = read_dhs(pd.read_stata(shared / "dhs_model" / "ZZIR62FL.DTA"), keep)
    assert_frame_equal(by_pandas.women, stata.women, check_dtype=False, check_categorical=False)


@pytest.mark.parametrize("name", ["IDIR71FL.DTA", "IDIR71FL.SAV", "IDIR71DT.ZIP", "women.csv"])
def test_the_five_line_example(tmp_path, synthetic, survey, episodes, name):
    path = tmp_path / name
    if name.endswith("ZIP"):
        synthetic.write(tmp_path / "inner.dta")
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(tmp_path / "inner.dta", "IDIR71FL.DTA")
            for other in ("IDIR71FL.DO", "IDIR71FL.MAP", "IDIR71FL.FRQ"):
                archive.writestr(other, "documentation")
    elif name.endswith("csv"):
        synthetic.data.rename(columns=str.upper).to_csv(path, sep=";", decimal=",", index=False)
    else:
        synthetic.write(path)
    read = read_dhs(path, keep=KEEP)
    formula = "births ~ residence + education | residence"
    fit = poisson(formula, ctglm.lexis(read, window=36, marital=True), design=read.design)
    expected = poisson(formula, episodes, design=survey.design).indices()
    table = fit.indices(expected[["residence", "education"]])
    assert_allclose(table.loc[:, "M":], expected.loc[:, "M":], rtol=1e-6)


@pytest.mark.parametrize(
    ("code", "used", "strata"),
    [
        ("ID", "v101 x v102", 4),
        ("ID2", "v023", 5),
        ("ID3", "v023", 5),
        ("ID4", "v024 x v025", 68),
        ("ID5", "v024 x v025", 68),
        ("ID6", "v022", 3),
        ("ID7", "v022", 3),
    ],
)
def test_indonesian_strata(synthetic, code, used, strata):
    psu = synthetic.data["v021"]
    data = synthetic.data.assign(v000=code, v022=psu % 3, v023=psu % 5, v101=psu % 2, v102=psu > 50)
    survey = read_dhs(data)
    assert survey.women["stratum"].nunique() == strata and f"strata {used}" in repr(survey)
    assert read_dhs(data, strata="v102").women["stratum"].nunique() == 2


def test_absent_design_columns_warn(synthetic):
    with pytest.warns(ctglm.DataWarning, match="using v024 x v025"):
        read_dhs(synthetic.data.assign(v022=np.nan))
    with pytest.warns(ctglm.DataWarning, match="no weight"):
        read_dhs(synthetic.data.drop(columns="v005"))


def test_labels(tmp_path):
    frame = pd.DataFrame(
        {"v005": 10**6, "v008": 1400, "v011": 1000, "v021": range(6), "b3_01": 1390}
    )
    frame = frame.assign(
        v022=[1, 1, 1, 2, 2, 2],
        v133=[0, 6, 12, 97, 99, 9],
        v130=[1, 2, 3, 9, 8, 1],
        v613=[2, 3, 96, 1, 2, 4],
    )
    labels = {
        "v133": {97: "Inconsistent", 99: "Missing"},
        "v130": {1: "Islam", 2: "Other", 3: "Other", 8: "Don't know", 9: "Missing"},
        "v613": {96: "Non-numeric response"},
    }
    pyreadstat.write_dta(frame, str(tmp_path / "w.dta"), variable_value_labels=labels)
    with pytest.warns(ctglm.DataWarning, match="v613 has special codes"):
        women = read_dhs(tmp_path / "w.dta", keep=list(labels)).women
    assert_allclose(women["v133"], [0, 6, 12, np.nan, np.nan, 9])
    assert list(women["v130"].cat.categories) == ["Islam", "Other (2)", "Other (3)"]
    assert list(women["v130"].cat.codes) == [0, 1, 2, -1, -1, 0]


def test_married_women_with_no_union_date_are_not_taken_as_single(synthetic):
    data = synthetic.data.copy()
    data.loc[data["v509"].dropna().index[:3], "v509"] = [np.nan, 9997, 9999]
    with pytest.warns(ctglm.DataWarning, match="3 married women left out"):
        assert len(ctglm.first_event(read_dhs(data), "union")) == len(data) - 3


def test_an_ever_married_sample_needs_its_factor():
    data = ctglm.datasets.simulate_survey(500, ever_married=True).data.drop(columns="awfactt")
    for survey in (read_dhs(data), read_dhs(data.drop(columns="v020"))):
        assert len(ctglm.lexis(survey, marital=True))
        with pytest.raises(ValueError, match="no all-women factor"):
            ctglm.lexis(survey)


def test_lost_birth_columns_warn(synthetic):
    with pytest.warns(ctglm.DataWarning, match="more children"):
        read_dhs(synthetic.data.loc[:, :"b3_02"])
    with pytest.warns(ctglm.DataWarning, match="all its b3 columns"):
        read_dhs(synthetic.data.loc[:, :"b3_01"].drop(columns="v201"))


def test_a_file_stripped_of_single_women_warns(synthetic):
    with pytest.warns(ctglm.DataWarning, match="no never-married women"):
        read_dhs(synthetic.data.dropna(subset="v509"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["v005", "v008", "v011", "bidx", "b3"], "births or children's file"),
        (["HHID", "HV001", "HV005"], "household file"),
        (["mv005", "mv008"], "men's"),
        (["v007", "v008", "b012", "m012"], "World Fertility Survey"),
        (["v008", "b3_01"], "no v011"),
    ],
)
def test_other_kinds_of_file(columns, message):
    with pytest.raises(ValueError, match=message):
        read_dhs(pd.DataFrame(1, index=[0], columns=columns))


@pytest.mark.parametrize(("code", "behind"), [("ET7", 92), ("NP7", -681), ("AF7", 255)])
def test_other_calendars_are_converted(synthetic, code, behind):
    data = synthetic.data
    dates = ["v008", "v011", "v509", *data.filter(like="b3_")]
    local = data.assign(v000=code, **{name: data[name] - behind for name in dates})
    local["v007"] = 1900 + (local["v008"] - 1) // 12
    survey = ctglm.read_dhs(local)
    assert "converted from the" in " ".join(survey.notes)
    expected = ctglm.lexis(ctglm.read_dhs(data), years=[2012, 2015], marital=True)
    assert ctglm.lexis(survey, years=[2012, 2015], marital=True).equals(expected)
    with pytest.warns(ctglm.DataWarning, match="left as they are"):
        assert ctglm.read_dhs(data.assign(v000=code, v007=local["v007"])).births.equals(
            survey.births
        )


def test_one_stratum_is_not_taken_in_silence(synthetic):
    with pytest.warns(ctglm.DataWarning, match="the same for every woman; using v024 x v025"):
        ctglm.read_dhs(synthetic.data.assign(v022=1))
    assert "only Indonesia's exceptions are known" in " ".join(ctglm.read_dhs(synthetic.data).notes)
    assert "exceptions" not in " ".join(ctglm.read_dhs(synthetic.data.assign(v000="ID7")).notes)


def test_a_code_for_no_date_beside_a_lettered_label(synthetic, tmp_path):
    data = synthetic.data.select_dtypes("number").assign(v502=1)[lambda d: d["v509"].notna()][:90]
    data.loc[data.index[:3], "v509"] = 9998
    labels = {"v509": {9998: "don't know", "a": "missing"}}
    pyreadstat.write_dta(
        data,
        str(tmp_path / "a.dta"),
        variable_value_labels=labels,
        missing_user_values={"v509": ["a"]},
    )
    assert ctglm.read_dhs(tmp_path / "a.dta", strata=[]).women["union_unknown"].sum() == 3


def test_an_ipums_extract_is_named():
    with pytest.raises(ValueError, match="IPUMS-DHS extract"):
        ctglm.read_dhs(pd.DataFrame({"HHID": [1], "PERWEIGHT": 1, "DOBCMC": 1}))


def test_impossible_births_can_be_dropped(synthetic):
    data = synthetic.data.copy()
    data.loc[data["b3_01"].notna().idxmax(), "b3_01"] = 9997
    with pytest.warns(ctglm.DataWarning, match="1 birth left out") as caught:
        survey = ctglm.read_dhs(data, invalid="drop")
    assert len(caught) == 1 and len(survey.births) == data["v201"].sum() - 1
    assert "1 birth left out" in " ".join(survey.notes)

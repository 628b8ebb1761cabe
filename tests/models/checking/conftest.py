import pandas as pd
import pytest

import ctglm


@pytest.fixture(scope="session")
def model_file(shared):
    """The DHS model file that has first unions."""
    path = shared / "dhs_model" / "women_with_calendar.zip"
    return ctglm.read_dhs(path, keep={"v106": "education", "v025": "residence"})


@pytest.fixture(scope="session")
def first_marriages(shared):
    """The United States, with marriage as the time since the first one."""
    folder = shared / "usa_nsfg_2002"
    women = pd.read_csv(folder / "women.csv")
    education = pd.cut(women["hieduc"], [0, 9, 11, 99], labels=["school", "college", "degree"])
    return ctglm.BirthHistories.from_tables(
        women.assign(education=education),
        pd.read_csv(folder / "births.csv"),
        woman="caseid",
        date="datend",
        interview="cmintvw",
        born="cmbirth",
        union="mardat01",
        weight="finalwgt",
        strata="sest",
        psu="secu_r",
        keep=["education", "hisprace"],
    )

import os
import sys
from pathlib import Path

import pytest

import ctglm

# The process that only hands out the tests reads this file too, so its imports are kept light.
pytest_plugins = ["tests.parallel"]
os.environ["MPLBACKEND"] = "Agg"

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of real survey and census files, which may not be redistributed."""
    if not SHARED.is_dir():
        reason = "the real data in ../shared/data are absent"
        (pytest.fail if os.environ.get("CTGLM_REQUIRE_DATA") else pytest.skip)(reason)
    return SHARED


@pytest.fixture(scope="session")
def colombia(shared):
    frame = ctglm.read_table(shared / "colombia_wfs_1976" / "cofertx.dta", labels=False)
    return ctglm.BirthHistories.from_frame(
        frame.assign(urban=(frame["v702"] == 1).astype(int)),
        interview="v007",
        born="v008",
        births=[f"b{i:02d}2" for i in range(1, 25)],
        union="m012",
        missing=[8888],
        keep=["urban"],
    )


@pytest.fixture(scope="session")
def dhs(shared):
    return ctglm.read_dhs(shared / "dhs_model" / "ZZIR62FL.DTA", keep=["v025"])


@pytest.fixture(scope="session")
def synthetic():
    return ctglm.datasets.simulate_survey(4000, seed=11)


@pytest.fixture(scope="session")
def survey(synthetic):
    keep = {"v025": "residence", "v106": "education", "v133": "years", "v024": "province"}
    return ctglm.read_dhs(synthetic.data, keep=keep)


@pytest.fixture
def episodes(survey):
    """Synthetic marital episodes, with their design."""
    return ctglm.lexis(survey, marital=True, ages=(20, 50))


@pytest.fixture
def plain(episodes):
    """The same episodes as a simple random sample."""
    return episodes.drop(columns=["weight", "stratum", "psu"])


@pytest.fixture
def brostrom():
    return ctglm.datasets.load("brostrom")


@pytest.fixture
def natural():
    return ctglm.datasets.load("natural_fertility")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def usa(shared):
    import pandas as pd

    women, births = (
        pd.read_csv(shared / "usa_nsfg_2002" / f"{name}.csv") for name in ("women", "births")
    )
    education = pd.cut(women["hieduc"], [0, 9, 11, 99], labels=["school", "college", "degree"])
    with pytest.warns(ctglm.DataWarning, match="5 unions left out"):
        return ctglm.BirthHistories.from_tables(
            women.assign(education=education, hispanic=1 * (women["hisprace"] == 1)),
            births,
            woman="caseid",
            date="datend",
            interview="cmintvw",
            born="cmbirth",
            unions=[(f"mardat0{i}", f"mardis0{i}") for i in range(1, 6)],
            invalid="drop",
            **{"weight": "finalwgt", "strata": "sest", "psu": "secu_r"},
            keep=["education", "hispanic"],
        )


@pytest.fixture(scope="session")
def mexico_tables(shared):
    """A function that gives copies of the women's and the births' tables, which are read once."""
    folder = shared / "mexico_enadid_2014"
    tables = [ctglm.read_table(folder / f"{name}.csv.gz") for name in ("women", "births")]
    return lambda: [table.copy() for table in tables]


@pytest.fixture(scope="session")
def mexico(mexico_tables):
    tables = mexico_tables()
    options = {name: name for name in ("woman", "date", "interview", "born", "weight", "psu")}
    with pytest.warns(ctglm.DataWarning, match="12 births left out"):
        return ctglm.BirthHistories.from_tables(
            *tables, **options, strata="stratum", invalid="drop"
        )


@pytest.fixture(scope="session")
def lives():
    """Simulated lives, in which the educated marry later, space more and stop sooner."""
    data = ctglm.datasets.simulate_lives(6000, seed=3).data
    keep = {"v025": "residence", "v106": "education", "v133": "years", "v024": "province"}
    return ctglm.read_dhs(data, keep=keep | {"v012": "now"})


@pytest.fixture(scope="session")
def made():
    """Synthetic districts, with the truth about each."""
    return ctglm.datasets.simulate_districts(120, seed=3, sd_m=0.3, sd_marriage=1)


@pytest.fixture(scope="session")
def districts(made):
    keep = {"district": "district", "urban": "urban", "v024": "province", "v133": "years"}
    return ctglm.read_dhs(made.data, keep=keep)

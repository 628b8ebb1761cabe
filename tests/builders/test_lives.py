"""Unions that end, and covariates that change."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import BirthHistories
from tests.helpers import JOURNEYS, assert_digits, assert_within, misfitting, poisson

SUMARNO = ctglm.Standard.named("sumarno")
UNIONS = [("start1", "end1"), ("start2", "end2"), ("start3", "end3")]
BANDS = [18, 36, 60]

pytestmark = pytest.mark.filterwarnings("ignore:.*no end although a later one began")


def messy(seed, n=40):
    """Synthetic women with overlapping unions, twins, and changes at awkward dates."""
    rng = np.random.default_rng(seed)
    women = pd.DataFrame({"id": rng.permutation(n) + 100, "now": rng.integers(1400, 1406, n)})
    women = women.assign(born=women["now"] - rng.integers(180, 600, n), job=rng.integers(0, 2, n))
    for start, end in UNIONS:
        women[start] = (women["now"] - rng.integers(0, 150, n)).mask(rng.random(n) < 0.3)
        women[end] = (women[start] + rng.integers(0, 80, n)).where(lambda x: x <= women["now"])
    mothers = women.sample(3 * n, replace=True, random_state=rng)
    births = mothers[["id"]].assign(date=mothers["now"] - rng.integers(0, 30, 3 * n) * 2)
    changes = women.sample(2 * n, replace=True, random_state=rng)[["id"]]
    changes = changes.assign(date=rng.integers(1300, 1410, 2 * n), job=rng.integers(2, 5, 2 * n))
    histories = BirthHistories.from_tables(
        women,
        births,
        woman="id",
        date="date",
        interview="now",
        born="born",
        unions=UNIONS,
        keep=["id", "job"],
    )
    return histories, women, births, changes.drop_duplicates(["id", "date"])


def month_by_month(women, births, changes):
    """The definitions, written out with one row per month."""
    rows = []
    for woman in women.to_dict("records"):
        dates = births["date"][births["id"] == woman["id"]].to_numpy()
        own = changes[changes["id"] == woman["id"]].sort_values("date").to_numpy()
        for t in range(woman["now"] - 60, woman["now"]):
            inside = any(woman[a] <= t and not t >= woman[b] for a, b in UNIONS)
            if inside and 180 <= t - woman["born"] < 600:
                earlier, jobs = dates[dates < t], own[own[:, 1] <= t, 2]
                band = 1 + sum(t - earlier.max() >= x for x in BANDS) if len(earlier) else 0
                state = [len(earlier), band, jobs[-1] if len(jobs) else woman["job"]]
                rows.append(
                    [woman["id"], (t - woman["born"]) // 12, *state, (dates == t).sum(), 1 / 12]
                )
    return pd.DataFrame(
        rows, columns=["woman", "age", "parity", "band", "job", "births", "exposure"]
    )


@pytest.mark.parametrize("seed", range(6))
def test_episodes_are_the_months_added_up(seed):
    histories, women, births, changes = messy(seed)
    before = changes.copy()
    episodes = ctglm.lexis(
        histories, window=60, marital="in_union", parity=True, since_birth=BANDS, changes=changes
    )
    episodes = episodes.assign(
        age=episodes["age_start"] // 1, band=episodes["since_birth"].cat.codes
    )
    keys = ["woman", "age", "parity", "band", "job"]
    built, months = (
        x.groupby(keys)[["births", "exposure"]].sum().reset_index()
        for x in (episodes, month_by_month(women, births, changes))
    )
    assert_allclose(built.to_numpy(dtype=float), months.to_numpy(dtype=float))
    pd.testing.assert_frame_equal(changes, before)
    assert list(episodes["since_birth"].cat.categories) == [
        "no birth yet",
        "0-17",
        "18-35",
        "36-59",
        "60+",
    ]


@pytest.mark.parametrize(("seed", "marital"), list(product(range(3), [False, True, "in_union"])))
def test_every_way_of_splitting_conserves_births_and_exposure(seed, marital):
    histories, _, _, changes = messy(seed, 200)
    whole = ctglm.lexis(histories, marital=marital, years=["2010-07", "2016-02"])
    columns = [name for name in ("births", "exposure", "ctglm_early_births") if name in whole]
    for parity, bands, table, middle in product(
        [False, True], [None, [1, 9]], [None, changes], [[], [2012, "2013-07"]]
    ):
        years = ["2010-07", *middle, "2016-02"]
        parts = ctglm.lexis(
            histories, marital=marital, years=years, parity=parity, since_birth=bands, changes=table
        )
        assert_allclose(*(x.groupby("woman")[columns[:2]].sum() for x in (parts, whole)))
        assert (parts["exposure"] > 0).all()
    assert sorted(parts["period"].unique()) == [2010.5, 2012, 2013.5]


def simulated(women, effect, seed=0):
    """Synthetic histories from marriage at 20, where log M has ``effect(parity, month)`` added."""
    rng = np.random.default_rng(seed)
    born, parity, mothers, dates = (
        1400 - rng.integers(240, 600, women),
        np.zeros(women, int),
        [],
        [],
    )
    for age in range(240, 600):
        mu = (
            SUMARNO.rate(0.7, 0.5, age / 12, (age + 1) / 12)
            / 12
            * np.exp(effect(parity, born + age))
        )
        new = rng.poisson(mu * (born + age < 1400))
        mothers.append(np.repeat(np.arange(women), new))
        dates.append(born[mothers[-1]] + age)
        parity = parity + new
    table = pd.DataFrame({"id": range(women), "now": 1400, "born": born, "wed": born + 240})
    table = table.assign(area=table["id"] % 4, children=parity)
    births = pd.DataFrame({"id": np.concatenate(mothers), "date": np.concatenate(dates)})
    return BirthHistories.from_tables(
        table,
        births,
        woman="id",
        date="date",
        interview="now",
        born="born",
        union="wed",
        keep=["area", "children"],
    )


@pytest.fixture(scope="module")
def by_parity():
    return simulated(40_000, lambda parity, _: -0.15 * parity)


def test_a_known_parity_effect_is_recovered(by_parity):
    episodes = ctglm.lexis(by_parity, window=120, marital=True, parity=True, since_birth=[12])
    fit = poisson("births ~ parity + I(since_birth == '0-11') + duration", episodes)
    assert_allclose((fit.params - [np.log(0.7), 0, -0.15, 0, 0.5]) / fit.bse, 0, atol=3)


def test_a_known_dated_effect_is_recovered():
    starts = np.array([1351, 1363, 1380, 2000])
    histories = simulated(30_000, lambda _, month: -0.3 * (month >= starts[np.arange(30_000) % 4]))
    histories.women["programme"] = 0
    changes = pd.DataFrame(
        {"area": [0, 1, 2], "date": ["2012-07", "2013-07", "2014-12"], "programme": 1}
    )
    fit = poisson(
        "births ~ programme", ctglm.lexis(histories, window=84, marital=True, changes=changes)
    )
    assert_allclose((fit.params - [np.log(0.7), -0.3, 0.5]) / fit.bse, 0, atol=3)
    assert fit.indices()["tmfr"].notna().all()


@misfitting
def test_no_total_holds_parity_still(by_parity):
    episodes = ctglm.lexis(by_parity, marital=True, parity=True, since_birth=[24])
    episodes = episodes.assign(many=episodes["parity"] > 2, order=episodes["parity"] + 1)
    for term, rows in (
        ("parity", episodes),
        ("since_birth", episodes),
        ("many", episodes),
        ("order", episodes.drop(columns="parity")),
    ):
        with pytest.warns(ctglm.DataWarning, match=f"{term} changes with each birth"):
            table = poisson(f"births ~ {term}", rows).indices()
        assert table["tmfr"].isna().all() and table["M"].notna().all()
    assert poisson("births ~ duration", episodes).indices({"duration": 0})["tmfr"].notna().all()
    with pytest.warns(ctglm.DataWarning, match="chosen by parity"):
        table = ctglm.rates(episodes, by="many", ages=(20, 50))
    assert table["tfr"].isnull().all() and table["asfr"][2].notnull().all()


@misfitting
def test_children_ever_born_is_no_covariate(by_parity, synthetic):
    episodes = ctglm.lexis(by_parity, marital=True)
    for term, rows in (
        ("children", JOURNEYS["csv"](episodes)),
        ("many", episodes.assign(many=episodes["children"] > 2)),
    ):
        with pytest.warns(
            ctglm.DataWarning, match=f"{term} was measured at the interview.*parity=True"
        ):
            poisson(f"births ~ {term}", rows)
    survey = ctglm.read_dhs(
        synthetic.data.assign(v218=synthetic.data["v201"] // 2), keep={"v218": "living"}
    )
    with pytest.warns(ctglm.DataWarning, match="living was measured"):
        poisson("births ~ living", ctglm.lexis(survey, marital=True), design=survey.design)


@pytest.mark.parametrize(
    ("formula", "params", "errors"),
    [
        ("1", "-0.602668 1.028228", "0.038152 0.079360"),
        (
            "C(np.minimum(parity, 3))",
            "-0.435526 0.013391 -0.841747 -1.251686 0.645742",
            "0.052449 0.066982 0.090520 0.158716 0.084648",
        ),
        (
            "education + hispanic | education",
            "-0.540431 0.072148 -0.324609 0.043191 1.598096 -0.256008 -1.351570",
            "0.053878 0.071721 0.101974 0.054971 0.141626 0.170146 0.196616",
        ),
    ],
)
@misfitting
def test_the_united_states_against_svyglm(usa, formula, params, errors):
    episodes = ctglm.lexis(usa, window=60, ages=(20, 45), marital="in_union", parity=True)
    assert_digits(episodes[["exposure", "births"]].sum(), "13219.417 1578")
    fit = poisson(f"births ~ {formula}", episodes, standard="coale_trussell", design=usa.design)
    assert_within(fit.params, params, 1e-5)
    assert_within(fit.bse, errors, 1e-5)


def test_mexico_from_its_two_tables_to_rates(mexico_tables, mexico):
    tables = mexico_tables()
    options = {name: name for name in ("woman", "date", "interview", "born", "weight", "psu")}
    with pytest.raises(ValueError, match=r"8 births .* after the interview.*invalid='drop'"):
        BirthHistories.from_tables(*tables, **options)
    survey = mexico
    assert (len(survey.women), len(survey.births)) == (98_711, 184_638)
    assert ctglm.lexis(survey, window=60, ages=(20, 50))["births"].sum() == 23_995
    assert 2.1 < ctglm.rates(ctglm.lexis(survey), design=survey.design)["tfr"] < 2.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": [1, 7]}, "No woman matches the change in 1 row"),
        ({"date": 1380, "job": [0, 1]}, "two values for one woman on one date in 2 rows"),
        ({"date": [1380, np.nan]}, "date of a change is missing in 1 row"),
        ({"date": [2012, 2013]}, "decades after the survey in 2 rows"),
        ({"job": ["farm", "shop"]}, "Write both as numbers, or as labels"),
        ({"births": 1}, "own name 'births'"),
    ],
)
def test_bad_changes(change, message):
    women = pd.DataFrame({"id": [1, 2], "now": 1400, "born": 1100, "job": 0})
    histories = BirthHistories.from_frame(
        women, interview="now", born="born", births=[], keep=["id", "job"]
    )
    with pytest.raises(ValueError, match=message):
        ctglm.lexis(
            histories, changes=pd.DataFrame({"id": 1, "date": [1380, 1390], "job": 1, **change})
        )


def test_values_before_a_change_and_empty_ones():
    women = pd.DataFrame({"now": 1404, "born": 1104, "place": pd.Categorical(["rural", "rural"])})
    histories = BirthHistories.from_frame(
        women, interview="now", born="born", births=[], keep="place"
    )
    changes = pd.DataFrame(
        {
            "woman": 0,
            "date": [1395, 1398, 900],
            "place": ["abroad", None, None],
            "job": [None, "shop", None],
        }
    )
    episodes = ctglm.lexis(histories, window=12, changes=changes)
    assert list(episodes["place"]) == ["rural", "abroad", "abroad", "rural"]
    assert list(episodes["job"].fillna("")) == ["", "", "shop", ""]


def test_an_impossible_first_union_is_refused_or_unknown():
    women = pd.DataFrame(
        {"now": 1400, "born": 1000, "a": [1300, 1300], "b": [1290, 1350], "c": 1380, "d": None}
    )
    options = {"interview": "now", "born": "born", "births": [], "unions": [("a", "b"), ("c", "d")]}
    with pytest.raises(ValueError, match="1 union in a ending before the start"):
        BirthHistories.from_frame(women, **options)
    with pytest.warns(ctglm.DataWarning, match="1 union left out"):
        histories = BirthHistories.from_frame(women, **options, invalid="drop")
    exposure = (
        ctglm.lexis(histories, window=120, marital="in_union").groupby("woman")["exposure"].sum()
    )
    assert_allclose(12 * exposure, [20, 70])
    with pytest.warns(ctglm.DataWarning, match="1 married woman left out"):
        assert len(ctglm.first_event(histories, "union")) == 1

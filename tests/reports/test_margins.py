import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from tests.helpers import assert_within, misfitting, poisson

FORMULA = "births ~ education * residence + years + I(years**2) | education + years"
INDICES = [name + end for name in ("M", "m", "tmfr") for end in ("", "_se")]


@pytest.fixture(scope="module")
def survey(synthetic):
    """Years that are not those of the woman's own education, so that each can be set alone."""
    data = synthetic.data.assign(v133=np.roll(synthetic.data["v133"], 1))
    return ctglm.read_dhs(
        data, keep={"v025": "residence", "v106": "education", "v133": "years", "v024": "province"}
    )


@pytest.fixture
def fit(survey, episodes):
    return poisson(FORMULA, episodes, design=survey.design)


def with_errors(fit, function):
    """A function of the fit, and its errors by numerical derivatives."""
    params = fit.params.copy()

    def at(values):
        fit.params = pd.Series(values, params.index)
        return function()

    slopes = np.atleast_2d(approx_fprime(params.to_numpy(), at, centered=True))
    return at(params), np.sqrt(np.diag(slopes @ fit.cov_params_default @ slopes.T))


@misfitting
def test_the_united_states(usa):
    episodes = ctglm.lexis(usa, window=60, ages=(20, 45), marital="in_union")
    options = {"standard": "coale_trussell", "design": usa.design, "ages": (20, 45)}
    fit = poisson("births ~ education + hispanic | education", episodes, **options)
    margins, contrasts = fit.margins("education"), fit.contrasts("education", reference="school")
    assert_within(margins["tmfr"], "2.78492 3.22001 3.31359", 2e-5)
    assert_within(margins["tmfr_se"], "0.11808 0.13994 0.14165", 2e-5)
    assert list(contrasts["education"]) == ["college", "degree"]
    assert_within(
        contrasts[["tmfr", "tmfr_se"]].to_numpy().ravel(), "0.43509 0.17159 0.52867 0.17709", 2e-5
    )
    assert_allclose(contrasts["tmfr_pvalue"], [0.0131, 0.0037], atol=3e-4)


@pytest.mark.parametrize("setting", [{"years": 7}, {"education": "primary"}])
def test_a_margin_is_the_mean_of_the_rows_indices(survey, episodes, setting):
    rows = episodes[episodes["woman"] % 4 == 0]
    fit = poisson(
        "births ~ education * residence + I(years**2) | years", rows, design=survey.design
    )
    rural = rows[rows["residence"] == "rural"]
    weight = (
        (rural["weight"] * rural["exposure"])
        .groupby([rural[k] for k in ("education", "years")], observed=True)
        .sum()
    )
    new = weight.index.to_frame().assign(residence="rural", **setting)
    value, se = with_errors(
        fit, lambda: np.average(fit.indices(new)[["M", "m", "tmfr"]], 0, weight)
    )
    found = fit.margins({k: [x] for k, x in setting.items()}, by="residence").iloc[1]
    assert found["residence"] == "rural"
    assert_allclose(found[INDICES].astype(float), np.ravel([value, se], "F"), rtol=1e-5)


@pytest.mark.parametrize("formula", [FORMULA, "births ~ education + center(years) | years"])
def test_margins_do_not_change_when_episodes_are_split(survey, formula):
    options = {"marital": True, "ages": (20, 50)}
    whole, pieces = (
        poisson(
            formula, ctglm.lexis(survey, **options, **more), standard="xie", design=survey.design
        )
        for more in ({}, {"window": 6, "periods": 6})
    )
    for name in ("education", "years"):
        assert_allclose(whole.margins(name)[INDICES], pieces.margins(name)[INDICES], rtol=1e-6)


def test_a_duration_starts_at_marriage(survey, episodes):
    fit = poisson("births ~ residence + duration | 0", episodes, design=survey.design)
    expected = fit.indices({"residence": ["urban", "rural"], "duration": 0})
    assert_allclose(
        fit.margins("residence")[["duration", *INDICES]], expected[["duration", *INDICES]]
    )


def test_a_contrast_in_m_alone_is_its_coefficient(survey, episodes):
    fit = poisson("births ~ 1 | C(residence, Treatment('rural'))", episodes, design=survey.design)
    row, own = fit.contrasts("residence").iloc[0], fit.to_frame().iloc[-1]
    assert row["residence"] == "urban" and row["M"] == 0 and np.isnan(row["M_pvalue"])
    assert_allclose(
        row[["m", "m_se", "m_lower", "m_pvalue"]].astype(float),
        own[["estimate", "se", "lower", "pvalue"]].astype(float),
    )


def test_groups_that_are_not_in_the_formula(fit):
    table = fit.contrasts("years", [0, 6, 12], by="province")
    margins = fit.margins("years", [0, 6, 12], by="province")["tmfr"].to_numpy().reshape(-1, 3)
    assert_allclose(table["tmfr"], (margins[:, 1:] - margins[:, :1]).ravel())


def test_coale_mcneil(survey):
    unions = ctglm.first_event(survey, "union")
    formula = "event_age ~ residence + years | residence"
    fit = ctglm.CoaleMcNeil.from_formula(formula, unions, design=survey.design).fit()
    rows = fit.indices(unions.assign(residence="rural"))
    names = ["mean", "sd", "ever", "median"]
    expected = np.average(rows[names], 0, unions["weight"])
    assert_allclose(fit.margins("residence")[names].iloc[1], expected)
    gap = fit.contrasts("residence")[["mean", "mean_se"]]
    assert_allclose(gap.iloc[0], fit.to_frame().iloc[1][["estimate", "se"]].astype(float))


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ("years + squared", "years"),
        ("rural + years + product", "rural"),
        ("residence + years + product", "residence"),
        ("residence + years + product", "years"),
        ("primary + higher", "primary"),
    ],
)
def test_columns_made_from_one_another(survey, episodes, terms, name):
    rural, years = 1 * (episodes["residence"] == "rural"), episodes["years"]
    rows = episodes.join(pd.get_dummies(episodes["education"], dtype=int))
    rows = rows.assign(squared=years**2, rural=rural, product=rural * years)
    with pytest.warns(ctglm.DataWarning, match=f"{name} and .* depend on one another"):
        poisson(f"births ~ {terms}", rows, design=survey.design).margins(name)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_sorting_the_data_after_a_fit_changes_nothing(fit, episodes):
    before = fit.margins(by="province")
    episodes.sort_values("years", inplace=True, ignore_index=True)
    assert_allclose(fit.margins(by="province")["tmfr"], before["tmfr"])
    episodes["later"] = 1
    with pytest.raises(ValueError, match="changed since"):
        fit.margins(by="later")


def test_mistakes(fit):
    with pytest.raises(ValueError, match="Choose from: no education, primary"):
        fit.contrasts("education", reference="SD")
    with pytest.raises(ValueError, match="covariate of the formula 'province'"):
        fit.margins("province")
    with pytest.warns(ctglm.DataWarning, match="at 40 are extrapolated"):
        fit.margins("years", [40])


def test_a_change_against_every_order_by_hand(survey, episodes):
    fit = poisson(
        "births ~ residence + education | residence * years", episodes, design=survey.design
    )
    sides = ["urban", "rural"]
    weight = (
        (episodes["weight"] * episodes["exposure"])
        .groupby([episodes[k] for k in ("residence", "education", "years")], observed=True)
        .sum()
    )

    def mean(women, spacing, stopping):
        own = weight[sides[women]]
        M, m = (
            fit.indices(own.index.to_frame().assign(residence=sides[k]))[x].to_numpy()
            for k, x in ((spacing, "M"), (stopping, "m"))
        )
        return np.average(30 * fit.model.standard.rate(M, m, [20], [50]).ravel(), weights=own)

    def parts():
        cube = np.reshape([mean(*corner) for corner in np.ndindex(2, 2, 2)], (2, 2, 2))
        shapley = np.array([[2, 1], [1, 2]]) / 6
        found = [(np.diff(cube, axis=k).squeeze() * shapley).sum() for k in range(3)]
        return np.array([*found, cube[1, 1, 1] - cube[0, 0, 0]])

    table = fit.decompose_change("residence", "urban", "rural", composition="fixed")
    assert list(table.index) == ["composition", "spacing", "stopping", "total"]
    assert_allclose(table[["estimate", "se"]].T, with_errors(fit, parts), rtol=1e-5)
    assert_allclose(table["estimate"].iloc[:3].sum(), table.loc["total", "estimate"])
    assert_allclose(
        fit.decompose_change("residence", "rural", "urban")["estimate"], -table["estimate"]
    )
    assert len(ctglm.plots.change(table).patches) == 4


def test_the_errors_of_a_change_count_the_sampling_of_women(episodes):
    rows = episodes.assign(psu=episodes["psu"] % 50, half=episodes["woman"] % 2)
    design = ctglm.SurveyDesign("weight", psu="psu")

    def change(without=-1, **options):
        fit = poisson(
            "births ~ half + residence | half", rows[rows["psu"] != without], design=design
        )
        return fit.decompose_change("half", 0, 1, **options)

    jackknife = np.sqrt(49 * np.var([change(psu)["estimate"] for psu in range(50)], axis=0))
    assert_allclose(change()["se"], jackknife, rtol=0.05)
    assert change(composition="fixed")["se"].iloc[0] < jackknife[0] / 2


def test_a_part_that_the_formula_rules_out(survey, episodes):
    fit = poisson("births ~ residence", episodes, design=survey.design)
    with pytest.warns(ctglm.DataWarning, match="stopping is 0 by assumption"):
        table = fit.decompose_change("residence", "urban", "rural")
    assert_allclose(table["estimate"], np.array([0, 1, 0, 1]) * np.diff(fit.indices()["tmfr"]))


@pytest.mark.parametrize(
    ("formula", "subset", "message"),
    [
        ("births ~ v190", None, "keep="),
        ("births ~ 1", "v190 > 1", "keep="),
        ("births ~ C(education, Treatment('SD'))", None, "no education, primary"),
        ("births ~ I(education >= 'secondary')", None, r"education.cat.as_ordered\(\) >="),
        ("births ~ 1", "education >= 2", r"education.cat.as_ordered\(\) >="),
    ],
)
def test_messages(plain, formula, subset, message):
    with pytest.raises(ValueError, match=message):
        poisson(formula, plain, subset=subset)


def test_the_advice_on_ordered_labels_works(plain):
    condition, more = "education.cat.as_ordered() >= 'secondary'", plain["education"].cat.codes >= 2
    fit = poisson(f"births ~ I({condition})", plain)
    assert_allclose(fit.params, poisson("births ~ more", plain.assign(more=more)).params)
    assert poisson("births ~ 1", plain, subset=condition).nobs == more.sum()

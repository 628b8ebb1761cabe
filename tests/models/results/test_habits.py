"""What users of statsmodels' GLM, count and mixed models try on a fit."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomialResults, PoissonResults
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.regression.mixed_linear_model import MixedLMResults

import ctglm
from tests.crossing.cases import case_of
from tests.helpers import misfitting, poisson, with_step_standard
from tests.models.engine.test_own_models import Normal

THEIRS = (GLMResults, PoissonResults, NegativeBinomialResults, MixedLMResults)
NAMES = {name for kind in THEIRS for name in dir(kind) if name[0] != "_"}
NAMES |= {"cov_re", "fe_params", "vcomp", "get_robustcov_results"}


def glm(formula, data, **options):
    data = with_step_standard(data)
    return smf.glm(formula, data, offset=data["offset"], family=sm.families.Poisson()).fit(
        **options
    )


@pytest.mark.filterwarnings("ignore:.*not valid under a survey design")
@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    "kind", ["poisson plain", "nb survey", "mcneil random", "progression survey", "own plain"]
)
def test_no_name_of_statsmodels_is_a_bare_error(kind, bare):
    case_of(kind).fit.save(file := io.BytesIO(), bare)
    fit = case_of(kind).fit.load(io.BytesIO(file.getvalue()))
    for name in NAMES:
        try:
            getattr(fit, name)
        except (AttributeError, ValueError) as error:
            assert any(x in str(error) for x in ("Use ", "use ", "refit", "Add one")), name
    assert not any(hasattr(fit, name) for name in ("get_margeff", "get_influence", "nonsense"))
    assert hasattr(fit, "cov_re") == ("random" in kind)
    assert hasattr(fit, "llnull") == (not bare and "random" not in kind)
    with pytest.raises(AttributeError, match="Use get_prediction" if "own" in kind else "margins"):
        fit.get_margeff()
    for other in (copy.copy(fit), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert other.params.equals(fit.params)


def test_the_null_model_is_a_glms(natural):
    fit = poisson("births ~ population", natural, standard="coale_trussell")
    full, null = (glm(f"births ~ {x}", natural) for x in ("population + v", "v"))
    ratio = null.deviance - full.deviance
    assert_allclose([fit.llnull, fit.null_deviance, fit.llr], [null.llf, null.deviance, ratio])
    assert_allclose(fit.llr_pvalue, stats.chi2.sf(ratio, full.df_model - 1), rtol=1e-5)
    # With m fixed at 0, the null model is statsmodels' own.
    fit = poisson("births ~ population | 0", natural, standard="coale_trussell")
    full = glm("births ~ population", natural)
    assert_allclose([fit.llnull, fit.null_deviance], [full.llnull, full.null_deviance])
    for kind in ("cs", "mcf"):
        assert_allclose(fit.pseudo_rsquared(kind), full.pseudo_rsquared(kind))
    fit.remove_data()
    assert_allclose(fit.prsquared, full.pseudo_rsquared("mcf"))


@pytest.mark.filterwarnings("ignore:These women differ")
@misfitting
def test_a_formula_without_the_null_model_in_it_has_no_pvalue(plain):
    with pytest.raises(ValueError, match="has no intercept"):
        _ = poisson("births ~ 0 + years", plain).llr_pvalue
    assert np.isnan(poisson("births ~ 1", plain).llr_pvalue)


def test_robust_errors_and_pairs_are_a_glms(plain):
    fit = poisson("births ~ education", plain, standard="coale_trussell")
    groups = {"groups": pd.factorize(plain["woman"])[0]}
    for kind, given in (("HC0", {}), ("cluster", groups)):
        other = glm("births ~ education + v", plain, cov_type=kind, cov_kwds=given)
        assert_allclose(fit.get_robustcov_results(kind, **given).bse, other.bse, rtol=1e-5)
    other = glm("births ~ education + v", plain)
    assert_allclose(fit.bse, other.bse, rtol=1e-5)
    pd.testing.assert_frame_equal(
        fit.summary2().tables[1].set_axis(other.params.index), other.summary2().tables[1], rtol=1e-4
    )
    found = fit.t_test_pairwise("logM:education", factor_labels=list("abcd")).result_frame
    expected = other.t_test_pairwise("education", factor_labels=list("abcd")).result_frame
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    with pytest.raises(ValueError, match="has 4 levels, but factor_labels has 2"):
        fit.t_test_pairwise("logM:education", factor_labels=["a", "b"])


class Linear(ctglm.extend.FormulaModel):
    parts = ("mean", "logsd")
    likelihood = Normal


def test_random_effects_are_those_of_mixedlm():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": np.repeat([f"g{i}" for i in range(30)], 40), "x": rng.normal(size=1200)}
    )
    a, b = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 0.5]], 30).repeat(40, axis=0).T
    data = data.assign(y=a + (1 + b) * data["x"] + rng.normal(size=1200), h=np.arange(1200) % 20)
    fit = Linear.from_formula("y ~ x + (1 + x | g)", data).fit()
    other = smf.mixedlm("y ~ x", data, groups="g", re_formula="~x").fit(reml=False)
    assert_allclose(fit.cov_re, other.cov_re, rtol=5e-3)
    assert_allclose(fit.fe_params[:2], other.fe_params, atol=1e-4)
    found, expected = pd.DataFrame(fit.random_effects), pd.DataFrame(other.random_effects)
    assert_allclose(found[expected.columns], expected, atol=2e-3)
    data["y"] += rng.normal(size=20)[data["h"]]
    with pytest.raises(AttributeError, match="for one grouping, but this fit has g, h"):
        _ = Linear.from_formula("y ~ x + (1 | g) + (1 | h)", data).fit().random_effects


@pytest.mark.parametrize(
    "kind", ["poisson random", "nb survey", "mcneil random", "progression survey", "own plain"]
)
@misfitting
def test_incomplete_rows_are_predicted_as_nan(kind):
    case = case_of(kind)
    rows = case.rows[:8].astype({"urban": float, "district": float})
    whole = case.fit.get_prediction(rows).summary_frame()
    rows.loc[rows.index[1], "urban"] = np.nan
    lost = {"poisson": "district", "nb": "age_start", "mcneil": "district", "own": "exposure"}
    rows.loc[rows.index[4], lost.get(case.model, "age")] = np.nan
    whole.iloc[[1, 4]] = np.nan
    assert_allclose(case.fit.get_prediction(rows).summary_frame(), whole)
    assert_allclose(case.fit.predict(rows), whole["mean"])
    with pytest.raises(ValueError, match="'urban' is missing in the new data"):
        case.fit.predict(rows[1:2])


def test_a_term_that_is_undefined_is_predicted_as_nan(plain):
    fit = poisson("births ~ pd.cut(years, [0, 6, 30])", plain, missing="drop")
    found = fit.predict(plain)
    assert found.isna().equals(plain["years"] == 0)
    assert_allclose(found.dropna(), fit.fittedvalues)


@pytest.mark.parametrize("kind", ["mcneil plain", "progression plain", "own plain"])
def test_linear_is_the_first_predictor(kind):
    case = case_of(kind)
    assert_allclose(case.fit.predict(which="linear"), case.fixed[0])
    assert_allclose(case.fit.predict(case.new, which="linear"), case.fixed[0][case.some])


def test_ages_may_name_a_column(brostrom):
    fit = poisson("births ~ 1", brostrom)
    new = pd.DataFrame({"age": ["20-24", "25-29"], "years": brostrom["exposure"][:2]})
    assert_allclose(fit.predict(new, age="age", exposure="years"), fit.fittedvalues[:2])
    assert_allclose(fit.predict(new, age="20-24", exposure="years")[0], fit.fittedvalues[0])
    new = new.assign(start=[20, 25], exposure=new["years"])
    assert_allclose(fit.predict(new, age="start", width=5), fit.fittedvalues[:2])
    with pytest.raises(ValueError, match="Unknown column 'umur'"):
        fit.predict(new, age="umur")
    marriage, new = case_of("mcneil plain").fit, pd.DataFrame({"urban": 1, "now": [20, 30]})
    expected = marriage.schedule({"urban": 1}, [20, 30])["proportion"][0]
    assert_allclose(marriage.predict(new, "proportion", current_age="now"), expected)

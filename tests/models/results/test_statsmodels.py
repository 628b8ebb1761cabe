"""Everything inherited from statsmodels works, or says what to use."""

import inspect

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults

import ctglm
from tests.helpers import poisson, with_step_standard

TESTED_ELSEWHERE = {"from_formula", "load", "save", "remove_data", "t_test_pairwise", "bootstrap"}


@pytest.mark.filterwarnings("ignore:alpha is on the boundary")
@pytest.mark.parametrize("kind", ["CoaleTrussellPoisson", "CoaleTrussellNB", "CoaleMcNeil"])
def test_every_inherited_member(survey, plain, kind):
    unions = ctglm.first_event(survey, "union").drop(columns=["weight", "stratum", "psu"])
    data, response = (unions, "event_age") if kind == "CoaleMcNeil" else (plain, "births")
    fit = getattr(ctglm, kind).from_formula(f"{response} ~ residence", data).fit()
    given = {"params": fit.params.to_numpy(), "r_matrix": np.eye(len(fit.params))[1:2]}
    given |= {"fun": np.exp, "model": fit.model}
    for thing, base in ((fit.model, GenericLikelihoodModel), (fit, GenericLikelihoodModelResults)):
        for name in {name for name in dir(base) if not name.startswith("_")} - TESTED_ELSEWHERE:
            member = getattr(thing, name)
            if not inspect.ismethod(member):
                continue
            needed = inspect.signature(member).parameters
            try:
                member(**{k: v for k, v in given.items() if k in needed})
            except NotImplementedError as error:
                assert "Use " in str(error), name
    assert_allclose(fit.model.nloglike(fit.params), -fit.llf)
    assert fit.to_frame().index[0].endswith("Intercept")


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_callback_and_retall(brostrom, method):
    model, seen = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", brostrom), []
    fit = model.fit([0, 0], method, callback=seen.append, retall=True)
    steps = fit.mle_retvals["allvecs"]
    assert len(seen) > 2 and list(steps[0]) == [0, 0]
    assert_allclose(steps[1:], seen)
    assert_allclose(steps[-1], fit.params)


def test_the_likelihood_ratio_is_a_glms(plain):
    fits = [poisson(f"births ~ {x}", plain, standard="coale_trussell") for x in ("education", "1")]
    data = with_step_standard(plain)
    full, null = (
        smf.glm(
            f"births ~ {x} + v", data, offset=data["offset"], family=sm.families.Poisson()
        ).fit()
        for x in ("education", "1")
    )
    drop = null.deviance - full.deviance
    assert_allclose(fits[0].compare_lr_test(fits[1]), [drop, stats.chi2.sf(drop, 3), 3], rtol=1e-6)


def test_alpha_is_compared_at_its_boundary(natural):
    table = natural[natural["age_start"] < 35]
    fit = ctglm.CoaleTrussellNB.from_formula("births ~ 1", table).fit()
    statistic, pvalue, df = fit.compare_lr_test(poisson("births ~ 1", table))
    assert_allclose([pvalue, df], [stats.chi2.sf(statistic, 1) / 2, 1])


def test_fits_that_are_not_nested_are_refused(survey, episodes, plain):
    fit = poisson("births ~ education", plain)
    for other, message in (
        (poisson("births ~ residence", plain), "not a special case"),
        (poisson("births ~ 1", plain, standard="xie"), "not a special case"),
        (poisson("births ~ education + years", plain), "not a special case"),
        (poisson("births ~ 1", plain[5:]), "different rows"),
        (poisson("births ~ 1", episodes, design=survey.design), "survey design"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.compare_lr_test(other)
    assert fit.compare_lr_test(poisson("births ~ I(education == 'higher') | 0", plain))[2] == 3

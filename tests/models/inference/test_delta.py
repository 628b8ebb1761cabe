import numpy as np
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from ctglm.estimates.delta import IDENTITY, chain
from ctglm.models.results.prediction import patterns
from tests.helpers import poisson


def test_sums_and_differences_across_rows_have_right_errors(survey, episodes):
    fit = poisson("births ~ education | residence", episodes, design=survey.design)
    estimate, covariates = fit.estimate, patterns(fit, None).covariates
    weights = np.random.default_rng(0).normal(size=(3, covariates.n))

    def rates(eta):
        return np.exp(eta[0] - eta[1] / 2)

    quantity = chain(rates, estimate.predictors(covariates)).combined(weights)
    jacobian = approx_fprime(
        estimate.params,
        lambda b: weights @ rates(covariates.design().predictors(b[None])),
        centered=True,
    )
    table = estimate.of(quantity, IDENTITY, 0.05).columns("x")
    assert_allclose(
        table["x_se"], np.sqrt(np.diag(jacobian @ estimate.covariance @ jacobian.T)), rtol=1e-6
    )

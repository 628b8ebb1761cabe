import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from ctglm import CoaleMcNeilDistribution as Law
from tests.helpers import assert_digits


@pytest.mark.parametrize(
    ("k", "theta", "printed"),
    [(0.604, 14.96, "18.873 4.863 1.433 3.570"), (0.559, 17.48, "21.836 5.185 1.476 3.749")],
)
def test_the_first_birth_papers_moments(k, theta, printed):
    law = Law.from_alpha(0.39 * k, 0.39, theta)
    assert_digits([law.mean(), law.std(), *law.stats("sk")], printed)
    assert_allclose([law.alpha, law.lam, law.theta], [0.39 * k, 0.39, theta])


@pytest.mark.parametrize("k", [0.1, 0.604, 7])
def test_it_is_scipys_log_gamma_mirrored(k):
    law, x = Law(21, 5, k), np.linspace(14, 60, 24)
    other = stats.loggamma(k, loc=-law.theta, scale=1 / law.lam)
    assert_allclose(
        [law.pdf(x), law.cdf(x), law.sf(x)], [other.pdf(-x), other.sf(-x), other.cdf(-x)], rtol=1e-9
    )
    assert_allclose(law.stats("mvsk"), np.array(other.stats("mvsk")) * [-1, 1, -1, 1])
    assert_allclose(law.cdf(law.ppf([1e-9, 0.3, 0.999])), [1e-9, 0.3, 0.999])
    assert stats.kstest(law.rvs(2000, random_state=0), law.cdf).pvalue > 0.01
    assert list(law.cdf([-np.inf, np.inf])) == [0, 1]


@pytest.mark.parametrize("age", [2, -3, -4.5, -20])
def test_the_left_tail_in_logs(age):
    law = Law(21, 5)
    u = np.exp(-law.lam * (age - law.theta))
    tail = integrate.quad(lambda t: (1 + t / u) ** (law.shape - 1) * np.exp(-t), 0, np.inf)[0]
    expected = np.log(tail) + (law.shape - 1) * np.log(u) - u - special.gammaln(law.shape)
    assert_allclose(law.logcdf(age), expected, rtol=1e-11)


def test_the_right_tail_in_logs():
    law = Law(21, 5)
    assert_allclose(law.logpdf([500, 9000]) - law.logsf([500, 9000]), np.log(law.alpha))


def test_coales_origin_and_scale():
    swedish = Law.from_origin(0, 1)
    assert_digits([swedish.alpha, swedish.lam, swedish.theta], "0.174 0.288 6.06")
    assert_allclose([Law.from_origin(13, 0.7).origin, Law.from_origin(13, 0.7).scale], [13, 0.7])
    with pytest.raises(ValueError, match="sd must be positive"):
        Law(20, -1)

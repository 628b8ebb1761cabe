"""The jackknife and design effects, against R's survey 4.1 on a synthetic survey."""

import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits


@pytest.fixture(scope="module")
def everyone(survey):
    return ctglm.lexis(survey)


# as.svrepdesign(mse=TRUE), with type "JKn" and, without strata, "JK1".
@pytest.mark.parametrize(
    ("variance", "errors"),
    [("jackknife", "0.108379244 0.011250296"), ("jackknife_dhs", "0.117298315 0.011574701")],
)
def test_the_jackknife(survey, everyone, variance, errors):
    table = ctglm.rates(everyone, design=survey.design, variance=variance)
    assert_digits([table["tfr_se"], table["asfr_se"].sel(age=25)], errors)
    assert_allclose(table["tfr"], ctglm.rates(everyone, design=survey.design)["tfr"])


def test_the_jackknife_in_a_domain(survey, everyone):
    options = {"design": survey.design, "variance": "jackknife"}
    table = ctglm.rates(everyone, by="education", **options).sel(education="higher")
    alone = ctglm.rates(everyone[everyone["education"] == "higher"], **options)
    assert_digits([table["tfr_se"], alone["tfr_se"]], "0.19793913 0.19793913")


def test_design_effects(survey, everyone):
    table = ctglm.rates(everyone, design=survey.design)
    # svyratio(deff="replace")
    assert_digits([table["gfr_deff"], table["asfr_deff"].sel(age=25)], "1.3471003 1.2415939")
    assert_allclose(table["tfr_deft"] ** 2, table["tfr_deff"])
    assert_allclose(table["tfr_rse"], table["tfr_se"] / table["tfr"])


def test_the_jackknife_needs_a_design(plain):
    with pytest.raises(ValueError, match="needs a survey design"):
        ctglm.rates(plain, variance="jackknife")

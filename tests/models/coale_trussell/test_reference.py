"""Published and independently computed values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, assert_within, misfitting, poisson


@pytest.mark.parametrize(
    ("standard", "integrate", "printed"),
    [
        ("coale_trussell", "exact", "0.973 0.358 1.146"),
        ("xie", "exact", "0.997 0.393 6.636"),
        ("sumarno", "average", "0.82838 0.37022 5.508"),
        ("sumarno", "exact", "0.83033 0.37728 4.683"),
    ],
)
def test_brostrom(brostrom, standard, integrate, printed):
    fit = poisson("births ~ 1", brostrom, standard=standard, integrate=integrate)
    assert_digits([*fit.indices().loc[0, ["M", "m"]], fit.deviance], printed)
    assert fit.goodness_of_fit().df == 4


def test_brostrom_against_stata(brostrom):
    fit = poisson("births ~ 1", brostrom, standard="coale_trussell")
    assert_digits([*fit.params, *fit.bse], "-0.0274852 0.3584115 0.0599075 0.0827943")
    assert_digits([fit.llf, fit.pearson_chi2], "-19.303228 1.133861")
    assert_digits(fit.model.fit_least_squares().params, "-0.0288292 0.3930404")


def test_brostrom_compared_on_one_scale(brostrom):
    names = ["coale_trussell", "xie", "sumarno"]
    table = ctglm.compare_fits(
        {s: poisson("births ~ 1", brostrom, standard=s, integrate="average") for s in names}
    )
    assert_digits(table["raftery_bic"][:2], "-25.881 -20.392")
    assert_digits(table["M_hutterite"] * 1.229, "0.973 0.997 1.018")


@pytest.mark.parametrize(
    ("standard", "integrate", "estimates", "errors", "llf"),
    [
        (
            "coale_trussell",
            "exact",
            "-0.1724917 -0.2231084 0.2166257 0.5654841",
            "0.0518132 0.0691391 0.0819300 0.1182033",
            "-4338.8352",
        ),
        (
            "xie",
            "exact",
            "-0.1421312 -0.2366455 0.2932562 0.4732629",
            "0.0513508 0.0687636 0.0722705 0.1046176",
            "-4332.3046",
        ),
        (
            "sumarno",
            "average",
            "-0.3207043 -0.2287846 0.2656094 0.4910641",
            "0.0509521 0.0686268 0.0705184 0.1039884",
            "-4322.7657",
        ),
        (
            "sumarno",
            "exact",
            "-0.3206732 -0.2288361 0.2657289 0.4912615",
            "0.0509485 0.0686217 0.0705349 0.1040378",
            "-4322.7512",
        ),
    ],
)
def test_colombia(colombia, standard, integrate, estimates, errors, llf):
    episodes = ctglm.lexis(colombia, marital=True)
    fit = poisson("births ~ urban | urban", episodes, standard=standard, integrate=integrate)
    assert list(fit.params.index) == ["logM:Intercept", "logM:urban", "m:Intercept", "m:urban"]
    assert (fit.nobs, fit.endog.sum()) == (11_162, 1_660)
    assert_within([*fit.params, *fit.bse], f"{estimates} {errors}", 1e-6)
    assert_digits(fit.llf, llf)


def test_colombia_last_births(colombia):
    fit = poisson("births ~ urban | urban", ctglm.last_birth(colombia, marital=True))
    assert (fit.nobs, fit.endog.sum()) == (11_857, 1_701)
    assert_digits(fit.params, "-0.0423 -0.3532 0.4587 0.5060")
    assert_digits(fit.bse, "0.0529 0.0701 0.0673 0.0986")


def test_colombia_from_file_to_figure(colombia, tmp_path):
    fit = poisson("births ~ urban | urban", ctglm.lexis(colombia, marital=True))
    for words in ("sumarno", "Hutterites", "3,077", "1,660", "8,479.2", "1,017 rows left out"):
        assert words in str(fit.summary())
    fit.plot().figure.savefig(tmp_path / "colombia.png")
    assert (tmp_path / "colombia.png").stat().st_size > 10_000


@misfitting
def test_pages_duration_model(colombia):
    women = colombia.women.dropna(subset="union")
    first, last = np.maximum(women["union"], women["interview"] - 36), women["interview"] - 1
    mothers = colombia.births["woman"]
    inside = colombia.births["date"].between(mothers.map(first), mothers.map(last))
    middle = (first + last) / 2
    rows = pd.DataFrame(
        {
            "births": inside.groupby(mothers).sum().reindex(women.index, fill_value=0),
            "exposure": (last - first + 1) / 12,
            "age": (middle - women["born"]) / 12,
            "dur": (middle - women["union"]) / 12,
            "urban": women["urban"],
        }
    )[last > first]
    options = {"standard": "coale_trussell_single", "age": "age", "width": 0, "ages": (12, 50)}
    fit = poisson("births ~ dur * urban | 0", rows, **options)
    assert fit.nobs == 3_290
    assert_digits(fit.params, "0.0077587 -0.0254673 -0.0968007 -0.0466704")


@misfitting
def test_negative_binomial_against_glm_nb(natural):
    build = ctglm.CoaleTrussellNB.from_formula
    fit = build("births ~ 1", natural, standard="coale_trussell").fit()
    assert list(fit.params.index) == ["logM:Intercept", "m:Intercept", "alpha"]
    assert_digits([*fit.params, fit.llf], "-0.014546 -0.027124 0.042419 -305.36549")
    fit = build("births ~ population", natural, standard="coale_trussell").fit()
    assert_digits([*fit.params[-2:], fit.llf], "-0.045221 0.014560 -281.56337")


def test_a_simulation_recovers_its_truth():
    synthetic = ctglm.datasets.simulate_survey(60_000, seed=5)
    survey = ctglm.read_dhs(synthetic.data, keep={"v025": "residence", "v106": "education"})
    episodes = ctglm.lexis(survey, window=120, marital=True)
    fit = poisson("births ~ residence + education | residence", episodes, design=survey.design)
    assert list(fit.params.index) == list(synthetic.truth.index)
    assert_allclose((fit.params - synthetic.truth) / fit.bse, 0, atol=3)
    assert fit.bse.max() < 0.04

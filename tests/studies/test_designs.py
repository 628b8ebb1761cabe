import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, poisson


def test_brostroms_table_under_every_design(brostrom):
    with pytest.warns(ctglm.BoundaryWarning) as caught:
        result = ctglm.compare_designs("births ~ 1", brostrom, integrate="average")
    table = result.table.set_index(["method", "standard"])
    assert len(caught) == 1 and "boundary" in table.loc["nb", "note"]["coale_trussell"]
    assert_digits(table.loc["poisson", "M"] * 1.229, "0.973 0.997 1.018")
    assert_digits(table.loc["poisson", "deviance"], "1.146 6.636 5.508")
    classical = table.loc["least_squares"].loc["coale_trussell"]
    assert_digits([np.log(classical["M_own_scale"]), classical["m"]], "-0.0288292 0.3930404")
    assert_allclose(
        classical["m_se"],
        poisson("births ~ 1", brostrom, standard="coale_trussell")
        .model.fit_least_squares()
        .bse.iloc[1],
    )
    assert len(result.plot("M").get_legend().get_texts()) == 9 and "Hutterites" in repr(result)
    assert result.indices().shape == (1, 18)


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
def test_ramadhanis_tables_for_any_grouping(natural):
    data = natural.assign(births=natural["births"].mask(natural["population"] == "Tunis", 0))
    with pytest.warns(ctglm.DataWarning, match="no births"):
        result = ctglm.compare_designs(
            "births ~ 1", data, by="population", standards=["xie", "sumarno_printed"]
        )
    table_4, table_5 = result.overdispersion(), result.indices(own_scale=True)
    norway = poisson("births ~ 1", natural.query("population == 'Norway'"), standard="xie")
    assert_allclose(
        table_4.loc["Norway", "xie"][["deviance", "pearson_chi2"]],
        [norway.deviance, norway.pearson_chi2],
    )
    assert_allclose(
        table_5.loc["Norway"]["poisson"]["xie"][["M", "m"]], norway.indices().loc[0, ["M", "m"]]
    )
    assert table_5.shape == (10, 12) and table_5.loc["Tunis"].isna().all()


def test_covariates_a_design_and_the_callers_function(survey, episodes):
    def schooled(years):
        return years > 6

    formula = "births ~ schooled(years) | residence"
    result = ctglm.compare_designs(formula, episodes, design=survey.design, methods=["poisson"])
    expected = poisson(formula, episodes, design=survey.design)
    assert_allclose(result.table.query("standard == 'sumarno'")["M_se"], expected.indices()["M_se"])
    assert_allclose(result.coefficients["se"][-4:], expected.bse)
    assert result.table["aic"].isna().all() and len(result.indices()) == 4
    with pytest.raises(ValueError, match="Did you mean"):
        ctglm.compare_designs("births ~ yeers", episodes, by="residence")

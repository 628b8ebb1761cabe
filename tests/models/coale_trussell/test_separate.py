import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import CoaleTrussellNB, CoaleTrussellPoisson
from tests.helpers import misfitting, poisson


@pytest.mark.parametrize("family", [CoaleTrussellPoisson, CoaleTrussellNB])
@misfitting
def test_each_population_of_a_dataset_matches_its_own_fit(natural, family):
    cube = natural.rename(columns={"age_start": "age"}).set_index(["population", "age"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ctglm.BoundaryWarning)
        each = family.fit_each("births ~ 1", cube[["births", "exposure"]].to_xarray())
        for name, rows in natural.groupby("population"):
            fit, one = family.from_formula("births ~ 1", rows).fit(), each.sel(population=name)
            assert_allclose([*one["params"], *one["bse"]], [*fit.params, *fit.bse], rtol=1e-6)
            assert_allclose([one["llf"], one["deviance"]], [fit.llf, fit.deviance], rtol=1e-7)
            assert one["df"] == fit.goodness_of_fit().df
            assert_allclose(one["tmfr_upper"], fit.indices()["tmfr_upper"][0])


def test_groups_are_domains_of_the_design(survey, episodes):
    formula, design = "births ~ years | years", survey.design
    each = CoaleTrussellPoisson.fit_each(formula, episodes, "residence", design=design)
    for name in ("urban", "rural"):
        fit = poisson(formula, episodes, design=design, subset=episodes["residence"] == name)
        one = each.sel(residence=name)
        assert_allclose([*one["params"], *one["bse"]], [*fit.params, *fit.bse], rtol=1e-6)


@pytest.mark.parametrize("family", [CoaleTrussellPoisson, CoaleTrussellNB])
def test_hopeless_populations_are_named(natural, family):
    population, age = natural["population"], natural["age_start"]
    barren = (population == "Tunis") | ((population == "Canada") & (age > 20))
    data = natural.assign(births=natural["births"].mask(barren, 0))
    with pytest.warns(UserWarning) as caught:
        each = family.fit_each(
            "births ~ 1", data[(population != "Crulai") | (age == 30)], "population", standard="xie"
        )
    lost = ["Canada", "Crulai", "Tunis"]
    assert list(each["population"][np.isnan(each["M"])]) == lost
    assert all(name in " ".join(str(w.message) for w in caught) for name in lost)
    assert each["status"].sel(population="Tunis") == "no births"

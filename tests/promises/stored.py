"""Fits and tables to store, from synthetic data. Run against a release, it writes its folder."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ctglm

NEW = pd.DataFrame(
    {"residence": ["urban", "rural"], "years": [3, 12], "age_start": 25, "age_end": 30}
).assign(exposure=2.0, current_age=24, population="Geneva A")


def fits():
    made = ctglm.datasets.simulate_survey(400, seed=5)
    survey = ctglm.read_dhs(made.data, keep={"v025": "residence", "v133": "years"})
    episodes, unions = ctglm.lexis(survey, marital=True), ctglm.first_event(survey, "union")
    plain, table = (
        episodes.drop(columns=["weight", "stratum", "psu"]),
        ctglm.datasets.load("natural_fertility"),
    )
    poisson, design = ctglm.CoaleTrussellPoisson, survey.design
    formula = "births ~ center(years) + np.log(years + 1) | C(residence, Sum)"
    cut = "births ~ pd.cut(years, [-1, 6, 30]) + bs(years, df=3) | 0"
    status = unions.assign(event_age=1 * unions["event_age"].notna())
    return {
        "survey": poisson.from_formula("births ~ years | 1", episodes, design=design).fit(),
        "cluster": poisson.from_formula(formula, plain, standard="coale_trussell_single").fit(
            cov_type="cluster", cov_kwds={"groups": "woman"}
        ),
        "splines": poisson.from_formula(cut, plain, standard="xie").fit(cov_type="HC1"),
        "table": ctglm.CoaleTrussellNB.from_formula(
            "births ~ population", table, standard=ctglm.fit_natural_standard(table).standard
        ).fit(),
        "arrays": poisson(
            table["births"], exposure=table["exposure"], age=table["age_start"], width=5
        ).fit(),
        "marriage": ctglm.CoaleMcNeil.from_formula(
            "event_age ~ years", unions, design=design
        ).fit(),
        "shape": ctglm.CoaleMcNeil.from_formula(
            "event_age ~ residence",
            unions.iloc[:, :3].assign(residence=unions["residence"]),
            sample="ever",
            shape="free",
        ).fit(),
        "status": ctglm.CoaleMcNeil.from_formula(
            "event_age ~ 1", status.iloc[:, :3], sample="status", lam=0.4
        ).fit(),
    }


def answers(name, fit, data):
    """Return what a fit says, as plain numbers."""
    new = None if name == "arrays" else NEW
    indices = fit.indices(new).select_dtypes("number")
    found = {
        "table": fit.to_frame()[["estimate", "se", "lower", "upper"]],
        "covariance": fit.cov_params(),
        "indices": indices.drop(columns=indices.filter(regex="(skewness|kurtosis)_(lower|upper)")),
        "test": fit.t_test(np.eye(len(fit.params))[:1]).pvalue,
        "sizes": [fit.llf, fit.nobs, fit.df_model, fit.df_resid, fit.converged],
    }
    found |= {} if new is None else {"predicted": fit.predict(new)}
    if data:
        found |= {"fitted": fit.fittedvalues.iloc[:20], "hessian": fit.model.hessian(fit.params)}
        found |= {"deviance": fit.goodness_of_fit().deviance}
    return {key: np.asarray(value, dtype=float).ravel().tolist() for key, value in found.items()}


def write(folder, fits, answers):
    expected = {}
    for name, fit in fits.items():
        for data in (True, False):
            file = f"{name}{'' if data else '_bare'}.pickle"
            fit.save(folder / file, remove_data=not data)
            expected[file] = {"notes": fit.notes, "answers": answers(name, fit, data)}
    lines = [f"{json.dumps(file)}: {json.dumps(said)}" for file, said in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def write_tables(folder):
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(2000).data, keep={"v025": "residence"})
    table = ctglm.rates(ctglm.lexis(survey, marital=True), by="residence", design=survey.design)
    table.to_netcdf(folder / "rates.nc", engine="scipy")
    for suffix in ("csv", "xlsx"):
        ctglm.write_table(table, folder / f"rates.{suffix}")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        write(Path(sys.argv[1]), fits(), answers)
        write_tables(Path(sys.argv[1]))

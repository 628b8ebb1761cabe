"""ctglm against statsmodels, glum and R, on the same synthetic data in one run.

Each time runs from the DataFrame and formula to standard errors, but glum's is of its fit alone.
Usage: peers.py [JOB ...]
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from measure import Run, machine, measure
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel

import ctglm

KEEP = {"v024": "province", "v106": "education", "v025": "residence"}
STEP = ctglm.Standard.named("coale_trussell")
# The same models for a GLM, in which v times a covariate is that covariate's effect on m.
FORMULAS = {
    "births ~ province + education + urban | education + urban": (
        "births ~ province + education + urban + v + v:primary + v:secondary + v:higher + v:urban"
    ),
    "births ~ province + education + urban + wealth | education + urban + wealth": (
        "births ~ province + education + urban + wealth + v + v:primary + v:secondary + v:higher"
        " + v:urban + v:wealth"
    ),
}
MARRIAGE = "event_age ~ education + residence + poor | residence | residence"


def episodes(n: int, simulate: Callable[..., Any] = ctglm.datasets.simulate_survey) -> pd.DataFrame:
    """Return n marital episodes, with a continuous covariate that differs in every row."""
    women = simulate(min(n, 1_000_000) * 38 // 100, cluster_sd=0).data
    survey = ctglm.read_dhs(women, keep=KEEP)
    data = ctglm.lexis(survey, marital=True, ages=(20, 50)).drop(
        columns=["weight", "stratum", "psu"]
    )
    copies = [data.assign(woman=data["woman"] + i * len(women)) for i in range(1 + n // len(data))]
    data, rng = pd.concat(copies, ignore_index=True), np.random.default_rng(0)
    data = data.iloc[np.sort(rng.choice(len(data), n, replace=False))].reset_index(drop=True)
    wealth = rng.normal(size=n)
    return data.assign(urban=(data["residence"] == "urban").astype(int), wealth=wealth)


def ours(data: pd.DataFrame, formula: str, standard: str = "coale_trussell") -> Any:
    """Fit with ctglm."""
    fit = ctglm.CoaleTrussellPoisson.from_formula(formula, data, standard=standard).fit()
    return np.array([fit.params, fit.bse])


def _for_glm(data: pd.DataFrame) -> pd.DataFrame:
    age = data["age_start"].to_numpy()
    levels = {k: (data["education"] == k).astype(float) for k in ("primary", "secondary", "higher")}
    return data.assign(v=STEP.v(age), offset=np.log(data["exposure"] * STEP.n(age)), **levels)


def statsmodels_glm(data: pd.DataFrame, formula: str) -> Any:
    """Fit with statsmodels' formula GLM, on data that already have v and the offset."""
    fit = smf.glm(formula, data, offset=data["offset"], family=sm.families.Poisson()).fit()
    return np.array([fit.params, fit.bse])


def glum_glm(data: pd.DataFrame, formula: str) -> Any:
    """Fit with glum, on data that already have v and the offset."""
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="poisson", alpha=0, formula=formula, drop_first=True)
    model.fit(data, offset=data["offset"].to_numpy())
    return np.append(model.intercept_, model.coef_)[None]


def our_tfr(women: pd.DataFrame) -> Any:
    """Go from a women's file to TFR and its error."""
    survey = ctglm.read_dhs(women)
    table = ctglm.rates(ctglm.lexis(survey), design=survey.design)
    return np.array([[table["tfr"]], [table["tfr_se"]]])


def r_tfr(women: pd.DataFrame, unit: str) -> Run | None:
    """Do the same in R, which times itself once its data are loaded."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        women.to_csv(path := Path(folder, "women.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_name("tfr.R")), str(path), unit]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "there is no package" in done.stderr:
        return None
    done.check_returncode()
    seconds, memory, tfr, se = map(float, done.stdout.split())
    return Run(seconds, memory, np.nan, np.array([[tfr], [se]]))


def our_marriage(data: pd.DataFrame) -> Any:
    """Fit Coale-McNeil with ctglm."""
    fit = ctglm.CoaleMcNeil.from_formula(MARRIAGE, data).fit()
    return np.array([fit.params, fit.bse])


def generic_marriage(data: pd.DataFrame) -> Any:
    """Fit the same likelihood by BFGS on statsmodels' numerical derivatives."""
    x, z, w = (np.asarray(patsy.dmatrix(part, data)) for part in MARRIAGE.split("~")[1].split("|"))
    event, age, k = data["event_age"].to_numpy(), data["current_age"].to_numpy(), 0.604
    had, ends = event < age, np.cumsum([x.shape[1], z.shape[1]])

    class Model(GenericLikelihoodModel):
        def loglikeobs(self, params: Any) -> Any:
            mean, log_sd, logit = (
                m @ b for m, b in zip((x, z, w), np.split(params, ends), strict=True)
            )
            lam = np.sqrt(special.polygamma(1, k)) / np.exp(log_sd)

            def later(t: Any) -> Any:
                return special.gammainc(k, np.exp(special.digamma(k) - lam * (t - mean)))

            first, ever = later(np.where(had, event, age)), special.expit(logit)
            chance = np.where(had, ever * (first - later(event + 1)), 1 - ever * (1 - first))
            return np.log(np.maximum(chance, 1e-300))

    start = np.concatenate([np.eye(m.shape[1])[0] * b for m, b in ((x, 21), (z, 1.6), (w, 2.2))])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        fit = Model(age, np.hstack([x, z, w]), hasconst=True).fit(
            start, method="bfgs", gtol=1e-6, disp=0
        )
    return np.array([fit.params, fit.bse])


def our_districts(data: pd.DataFrame) -> Any:
    """Fit every district with ctglm."""
    each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", data, "district", standard=STEP)
    return np.array([each[name].values.T.ravel() for name in ("params", "bse")])


def looped_districts(data: pd.DataFrame) -> Any:
    """Fit every district with statsmodels."""
    return np.hstack([statsmodels_glm(rows, "births ~ v") for _, rows in data.groupby("district")])


def report(job: str, own: Run, peers: dict[str, Run | None], same_order: bool = True) -> None:
    """Print times and ratios, and stop if a peer's estimates or errors differ from ours."""
    print(f"{job}\n  {'ctglm':<14}{own.seconds:8.3f} s {own.added:7.0f} MB")
    for name, run in peers.items():
        if run is None:
            print(f"  {name:<14}skipped: it is not installed (see the page on performance)")
            continue
        a, b = (x if same_order else x[:, np.argsort(x[0])] for x in (own.result, run.result))
        if (gap := np.abs((a[: len(b)] - b) / a[1]).max()) > 0.02:
            raise SystemExit(f"{name} differs from ctglm by {gap:.3f} standard errors")
        ratio = f"{run.seconds / own.seconds:7.1f}x ctglm's time; agrees to {gap:.0e} errors"
        print(f"  {name:<14}{run.seconds:8.3f} s {run.added:7.0f} MB{ratio}", flush=True)


def _glum(data: pd.DataFrame, formula: str) -> Run | None:
    return (
        measure(glum_glm, data, formula, repeats=10) if importlib.util.find_spec("glum") else None
    )


def regressions() -> None:
    """Run the three jobs on a million episodes."""
    data = episodes(1_000_000)
    for (formula, glm), job in zip(
        FORMULAS.items(), ("step standard", "continuous covariate"), strict=True
    ):
        own, prepared = measure(ours, data, formula, repeats=10), _for_glm(data)
        peers = {
            "glum": _glum(prepared, glm),
            "statsmodels": measure(statsmodels_glm, prepared, glm),
        }
        report(f"1,000,000 episodes, {job}", own, peers, same_order=False)
        exact = measure(ours, data, formula, "sumarno", repeats=10)
        ratio = f"{exact.seconds / own.seconds:7.1f}x the step time"
        print(f"  {'ctglm, sumarno':<14}{exact.seconds:8.3f} s {exact.added:7.0f} MB{ratio}")


def lives() -> None:
    """Run the same regressions on simulated lives, where the check of the age at union is long."""
    data = episodes(1_000_000, ctglm.datasets.simulate_lives)
    for (formula, glm), job in zip(FORMULAS.items(), ("categorical", "continuous"), strict=True):
        own = measure(_ours_unwarned, data, formula, repeats=10)
        peers = {"glum": _glum(_for_glm(data), glm)}
        report(f"1,000,000 episodes of simulated lives, {job}", own, peers, same_order=False)


def _ours_unwarned(data: pd.DataFrame, formula: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return ours(data, formula)


def tfr() -> None:
    """Run the job from histories to TFR."""
    women = ctglm.datasets.simulate_survey(50_000).data
    peers = {"R": r_tfr(women, "women"), "R, PSU totals": r_tfr(women, "psus")}
    report("50,000 women, TFR", measure(our_tfr, women, repeats=10), peers)


def marriage() -> None:
    """Run the Coale-McNeil job."""
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(50_000).data, keep=KEEP)
    data = ctglm.first_event(survey, "union").drop(columns=["weight", "stratum", "psu"])
    data["poor"] = np.random.default_rng(0).random(len(data)) < 0.4
    own = measure(our_marriage, data, repeats=10)
    report("50,000 women, Coale-McNeil", own, {"generic BFGS": measure(generic_marriage, data)})


def districts() -> None:
    """Run the separate fits, on tables and on episodes."""
    data = episodes(1_000_000)
    data = data.assign(district=data["woman"] % 514, group=data["age_start"] // 5 * 5)
    table = data.groupby(["district", "group"], as_index=False)[["births", "exposure"]].sum()
    table = table.assign(age_start=table["group"], age_end=table["group"] + 5, education="")
    for name, rows in (("tables", table), ("1,000,000 episodes", data)):
        loop = {"statsmodels": measure(looped_districts, _for_glm(rows), repeats=2)}
        report(f"514 districts, {name}", measure(our_districts, rows, repeats=10), loop)


def splines() -> None:
    """Fit 514 noisy schedules together, and some of them one at a time."""
    rng, ages = np.random.default_rng(0), np.arange(15, 50, 5)
    true = ctglm.QuadraticSpline(0.13, 13.4, 26.5, 36.4).rate(ages, ages + 5)
    rates = true * rng.lognormal(0, 0.15, (514, len(ages)))
    with warnings.catch_warnings(action="ignore"):
        together, apart = (
            timeit.timeit(lambda x=x: [ctglm.fit_quadratic_spline(r, ages) for r in x], number=1)
            for x in ([rates], rates[:30])
        )
    print(f"514 splines: {together:.1f} s, {apart / 30 * 514 / together:.0f} times a loop's speed")


def starting() -> None:
    """Time the command's help against importing pandas."""
    ours, theirs = (
        min(
            timeit.repeat(
                lambda x=x: subprocess.run([sys.executable, *x], capture_output=True), number=1
            )
        )
        for x in (["-m", "ctglm", "--help"], ["-c", "import pandas"])
    )
    print(f"ctglm --help: {ours:.2f} s, {ours / theirs:.2f} times import pandas")


def scaling() -> None:
    """Show how time and memory grow with the episodes, and how soon an absurd design is refused."""
    print("Episodes, under sumarno: categorical covariates, and with a continuous one")
    for n in (100_000, 1_000_000, 10_000_000):
        data = episodes(n)
        runs = [measure(ours, data, formula, "sumarno", repeats=2) for formula in FORMULAS]
        print(f"  {n:>10,}" + "".join(f"{run.seconds:9.2f} s {run.added:6.0f} MB" for run in runs))
    print(f"  C(woman) on {n:,} is refused in {measure(_refused, data).seconds:.2f} s")


def _refused(data: pd.DataFrame) -> None:
    try:
        ours(data, "births ~ C(woman)")
    except ValueError:
        return
    raise SystemExit("C(woman) was not refused")


if __name__ == "__main__":
    jobs: list[Callable[[], None]] = [
        regressions,
        lives,
        tfr,
        marriage,
        districts,
        splines,
        starting,
        scaling,
    ]
    print(machine())
    for job in jobs:
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()

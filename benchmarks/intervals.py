"""Birth intervals: speed against lifelines, and the accuracy of family size on simulated lives.

Usage: intervals.py [speed] [accuracy]
"""

import sys
import timeit
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy
from measure import machine, measure
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel

import ctglm

# With education and residence, these make 20 covariate columns in each of the first two parts.
NUMBERS = [f"x{i}" for i in range(16)]
TERMS = " + ".join(["education", "residence", *NUMBERS])
USUAL, SOONER = [0.03, 0.2, 0.35, 0.45], [0.06, 0.4, 0.55, 0.65]
# The two groups' mean ages at marriage, months of protection and chances of stopping.
GAPS = {
    "marriage": ((19, 24), (70, 70), (USUAL, USUAL)),
    "spacing": ((19, 19), (55, 85), (USUAL, USUAL)),
    "stopping": ((19, 19), (70, 70), (USUAL, SOONER)),
    "all three": ((19, 24), (58, 85), (USUAL, SOONER)),
}
PARTS, SURVEYS = ["starting", "spacing", "stopping"], 10


def intervals(n: int) -> pd.DataFrame:
    """Return n intervals of simulated lives, with covariates that differ in every row."""
    lives = ctglm.datasets.simulate_lives(n * 6 // 10)
    survey = ctglm.read_dhs(lives.data, keep={"v106": "education", "v025": "residence"})
    rows = ctglm.birth_intervals(survey).drop(columns=["weight", "stratum", "psu"]).iloc[:n]
    assert len(rows) == n
    return rows.assign(
        **dict(zip(NUMBERS, np.random.default_rng(0).normal(size=(16, n)), strict=True))
    )


def ours(rows: pd.DataFrame, options: dict[str, Any]) -> Any:
    """Fit with ctglm."""
    fit = ctglm.ParityProgression.from_formula(f"months ~ {TERMS} | {TERMS}", rows, **options).fit()
    return np.array([fit.params, fit.bse])


def with_lifelines(rows: pd.DataFrame) -> Any:
    """Fit the same likelihood, without sterility, in lifelines, from its own starting values."""
    from autograd import numpy as anp
    from autograd import scipy as asp
    from lifelines.fitters import ParametricRegressionFitter

    class Mixture(ParametricRegressionFitter):
        _fitted_parameter_names = ["a_wait", "b_stop", "c_spread"]

        def _cumulative_hazard(self, params: Any, t: Any, x: Any) -> Any:
            wait, stop, spread = (x[name] @ params[name] for name in self._fitted_parameter_names)
            z = (anp.log(anp.maximum(t - 6.5, 1e-9)) - wait) / anp.exp(spread)
            return -anp.log1p(-asp.special.expit(-stop) * asp.stats.norm.cdf(z))

        def _log_likelihood_right_censoring(
            self, params: Any, times: Any, closed: Any, weight: Any, entry: Any, x: Any
        ) -> Any:
            now, then = (anp.exp(-self._cumulative_hazard(params, times[0] + k, x)) for k in (0, 1))
            return anp.mean(anp.log(now - closed * then))

    regressors = dict(zip(Mixture._fitted_parameter_names, (TERMS, TERMS, "1"), strict=True))
    columns = ["months", "closed", "education", "residence", *NUMBERS]
    fit = Mixture().fit(rows[columns], "months", "closed", regressors=regressors)
    return np.array([fit.params_, fit.standard_errors_])


def with_generic(rows: pd.DataFrame) -> Any:
    """Fit the same likelihood in a plain GenericLikelihoodModel, from a sensible start."""
    x, closed = np.asarray(patsy.dmatrix(TERMS, rows)), rows["closed"].to_numpy()

    class Mixture(GenericLikelihoodModel):
        def loglikeobs(self, params: Any) -> Any:
            wait, stop = (x @ half for half in np.split(params[:-1], 2))
            logs = np.log(np.maximum([self.endog - 6.5, self.endog - 5.5], 1e-9))
            now, then = special.expit(-stop) * special.ndtr((logs - wait) / np.exp(params[-1]))
            return np.log(np.where(closed, then - now, 1 - now))

    start = np.concatenate([np.eye(21)[0] * 3.7, -np.eye(21)[0], [-0.5]])
    model = Mixture(rows["months"].to_numpy(), np.hstack([x, x]), extra_params_names=["spread"])
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(start, method="bfgs", maxiter=500, disp=False)
    return np.array([fit.params, fit.bse])


def speed() -> None:
    """Time the fits, each in a process of its own."""
    rows, plain = intervals(100_000), {"baseline": False, "sterility": None}
    usual, bare = (measure(ours, rows, options, repeats=3) for options in ({}, plain))
    print(f"100,000 intervals: {usual.seconds:.2f} s, and {bare.seconds:.2f} s with {plain}")
    for peer in (with_lifelines, with_generic):
        run = measure(peer, rows)
        times, gap = run.seconds / bare.seconds, np.abs(run.result - bare.result).max()
        print(f"{peer.__name__}: {run.seconds:.1f} s, {times:.0f} times as long; gap {gap:.1e}")
    for options, small in (({}, usual), (plain, bare)):
        large = measure(ours, intervals(1_000_000), options, repeats=2)
        print(f"Ten times the data, with {options}: {large.seconds / small.seconds:.1f} times")
    seconds = timeit.timeit(lambda: ctglm.datasets.simulate_lives(50_000), number=3) / 3
    truth = timeit.timeit(lambda: ctglm.datasets.simulate_lives(100).truth, number=1)
    print(f"50,000 simulated lives: {seconds:.2f} s, and {truth:.1f} s for their truth")


def accuracy() -> None:
    """Print the errors of family size and its parts, with 20,000 women in each of two groups."""
    rows = []
    for gap, seed in product(GAPS, range(SURVEYS)):
        pairs = zip(("marriage", "spacing", "stopping"), GAPS[gap], strict=True)
        rules = {name: dict(enumerate(pair)) for name, pair in pairs}
        lives = ctglm.datasets.simulate_lives(40_000, seed, covariates={"g": [0, 1]}, **rules)
        survey = ctglm.read_dhs(lives.data, keep=["g"])
        women, spells = ctglm.first_event(survey, "birth"), ctglm.birth_intervals(survey)
        first = ctglm.CoaleMcNeil.from_formula("event_age ~ g | g | g", women, design=survey.design)
        for sterility, third in (
            (41, "g"),
            (39, "g"),
            (43, "g"),
            ("free", "g"),
            (None, "g"),
            (41, "1"),
        ):
            later = ctglm.ParityProgression.from_formula(
                f"months ~ g | g | {third}", spells, design=survey.design, sterility=sterility
            )
            error = ctglm.family_size(first.fit(), later.fit(), "g", 0) - lives.truth
            row = {part: error[part][1].item() for part in PARTS}
            row |= {"children": abs(error["children"]).max().item()}
            row |= {"median": spells["months"][spells["closed"]].median()}
            rows.append(row | {"fit": f"sterility {sterility}, spread {third}", "gap": gap})
    table = pd.DataFrame(rows).groupby(["fit", "gap"], sort=False)
    largest = table[[*PARTS, "children"]].agg(lambda x: x.abs().max()).add_prefix("largest ")
    print(table[[*PARTS, "median"]].mean().join(largest).round(3).to_string())


if __name__ == "__main__":
    print(machine())
    for job in sys.argv[1:] or ["speed", "accuracy"]:
        with warnings.catch_warnings(action="ignore"):
            {"speed": speed, "accuracy": accuracy}[job]()

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import ctglm

# For a test of something else, whose model is known not to describe its data.
misfitting = pytest.mark.filterwarnings("ignore:.*The fit misses its data")


def assert_digits(actual, printed):
    """Assert that values round to the space-separated figures, at the digits shown."""
    figures = printed.split()
    actual = np.ravel(actual).astype(float)
    assert len(actual) == len(figures)
    for value, figure in zip(actual, figures, strict=True):
        decimals = len(figure.partition(".")[2])
        assert abs(value - float(figure)) <= 0.5000001 * 10.0**-decimals, f"{value} is not {figure}"


def assert_within(actual, printed, tolerance):
    assert_allclose(
        np.ravel(actual), np.array(printed.split(), dtype=float), rtol=0, atol=tolerance
    )


def assert_derivatives(model, params, tolerance=1e-6, step=None):
    score, hessian = model.score(params), model.hessian(params)
    numerical = approx_fprime(params, model.loglike, centered=True)
    assert_allclose(score, numerical, atol=tolerance * np.abs(score).max(), rtol=0)
    numerical = approx_fprime(params, model.score, step, centered=True)
    assert_allclose(hessian, numerical, atol=tolerance * np.abs(hessian).max(), rtol=0)
    assert_allclose(model.score_obs(params).sum(axis=0), score, atol=1e-7, rtol=1e-9)
    assert_allclose(model.loglikeobs(params).sum(), model.loglike(params), rtol=1e-11)


def poisson(formula, data, **options):
    return ctglm.CoaleTrussellPoisson.from_formula(formula, data, eval_env=1, **options).fit()


def with_step_standard(frame, name="coale_trussell"):
    """Add the offset and v that turn the model into an ordinary GLM."""
    table = ctglm.datasets.load("five_year_standards").query("standard == @name")
    group = ((frame["age_start"] + 1e-9) // 5 - 4).astype(int)
    n, v = table["n"].to_numpy()[group], table["v"].to_numpy()[group]
    return frame.assign(v=v, offset=np.log(frame["exposure"] * n))


def linearised_covariance(scores, strata, psus):
    """The textbook formula, with loops, on one row per woman of the whole sample."""
    totals = pd.DataFrame(np.asarray(scores)).groupby([np.asarray(strata), np.asarray(psus)]).sum()
    result = 0
    for _, stratum in totals.groupby(level=0):
        n = len(stratum)
        spread = (stratum - (stratum.mean() if n > 1 else totals.mean())).to_numpy()
        result = result + spread.T @ spread * (n / (n - 1) if n > 1 else 1)
    return result


def through_csv(frame):
    """Return what pandas reads back from a CSV file. Each distinct value makes the trip once."""

    def back(values):
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        distinct = values.iloc[np.unique(codes, return_index=True)[1]]
        read = pd.read_csv(io.StringIO(distinct.reset_index(drop=True).to_csv()), index_col=0)
        return read.iloc[codes].reset_index(drop=True)

    return pd.concat([back(values) for _, values in frame.items()], axis=1)


def without_attrs(frame):
    frame = frame.copy()
    frame.attrs = {}
    return frame


# What users do to a frame between two of our calls.
JOURNEYS = {
    "csv": through_csv,
    "merge": lambda frame: without_attrs(
        frame.merge(pd.DataFrame({"woman": frame["woman"].unique(), "mine": 1}), on="woman")
    ),
    "concat": lambda frame: without_attrs(pd.concat([frame[1::2], frame[::2]])),
}


def poisson_histories(women, rate, seed=0, married_at=(15, 25), oldest=50):
    """Synthetic histories whose monthly births are Poisson at rate(age, duration), from a union."""
    rng = np.random.default_rng(seed)
    months = rng.integers(15 * 12, oldest * 12, women)
    union = rng.integers(*np.multiply(married_at, 12), women)
    mothers, dates = [], []
    for age in range(15 * 12, 50 * 12):
        at_risk = np.flatnonzero((union <= age) & (age < months))
        mu = rate((age + 0.5) / 12, (age + 0.5 - union[at_risk]) / 12) / 12
        mothers.append(np.repeat(at_risk, rng.poisson(mu, len(at_risk))))
        dates.append(1400 - months[mothers[-1]] + age)
    table = pd.DataFrame({"id": range(women), "interview": 1400, "born": 1400 - months})
    table["union"] = np.where(union <= months, table["born"] + union, np.nan)
    births = pd.DataFrame({"id": np.concatenate(mothers), "date": np.concatenate(dates)})
    return ctglm.BirthHistories.from_tables(
        table, births, woman="id", date="date", interview="interview", born="born", union="union"
    )


def table_of(result):
    """Read the CSV that a command printed."""
    status, out, _ = result
    assert status == 0
    return pd.read_csv(io.StringIO(out))


def progression(formula, data, **options):
    return ctglm.ParityProgression.from_formula(formula, data, eval_env=1, **options).fit()


def first_births(formula, histories, **options):
    women = ctglm.first_event(histories, "birth")
    options = {"design": histories.design, **options}
    return ctglm.CoaleMcNeil.from_formula(formula, women, **options).fit()


def unweighted(frame):
    return frame.drop(columns=["weight", "stratum", "psu"])


def birth_before(wait, stop, spread, age, sterility, law=stats.norm):
    """B(t) for t = 0 to 600 (columns), summed month by month as the method is written."""
    t, (wait, stop, spread, age) = np.arange(601), np.array([wait, stop, spread, age])[..., None]
    z = (np.log(np.maximum(t - 6.5, 1e-300)) - wait) / np.exp(spread)
    chance = np.diff(np.where(t > 6, law.cdf(z), 0)) / (1 + np.exp(stop))
    if sterility is not None:
        able = 1 / (1 + np.exp((age + t[:-1] / 12 - sterility) / 3))
        chance *= able / able[:, :1]
    return np.cumsum(np.pad(chance, [(0, 0), (1, 0)]), axis=1)


def two_groups(n, seed=0, **behaviour):
    """Simulated lives of groups a and b; each behaviour is a pair."""
    rules = {name: dict(zip("ab", pair, strict=True)) for name, pair in behaviour.items()}
    made = ctglm.datasets.simulate_lives(n, seed, covariates={"g": ["a", "b"]}, **rules)
    return made, ctglm.read_dhs(made.data, keep=["g"])

"""Every kind of fit, on synthetic data, with its quantities worked out by hand.

Each has ``urban`` in its first two parts, and any random effects in the first.
"""

import warnings
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

import ctglm
from ctglm.core.tables import as_frame
from tests.helpers import unweighted
from tests.models.engine.test_own_models import FreeRates

MODELS = {
    "poisson": ctglm.CoaleTrussellPoisson,
    "nb": ctglm.CoaleTrussellNB,
    "mcneil": ctglm.CoaleMcNeil,
    "progression": ctglm.ParityProgression,
    "own": FreeRates,
}
SAMPLES = ["plain", "survey", "pooled", "ever-married"]
KINDS = {
    "poisson": [*SAMPLES, "census", "random", "random survey", "random averaged"]
    + ["duration", "parity", "duration random"]
    + ["survey baseline", "random baseline", "duration baseline", "census baseline"],
    "nb": ["plain", "survey", "random", "plain baseline"],
    "mcneil": [*SAMPLES, "census", "random", "random survey", "random averaged"],
    "progression": [*SAMPLES, "random", "random survey"],
    "own": [*SAMPLES, "random"],
}
NAMES = [f"{model} {kind}" for model, kinds in KINDS.items() for kind in kinds]
DISTRICTS, NAMED = 12, [3, 8]
# The middles of small steps of age, for integrals from 20 to 50.
AGES = np.arange(20, 50, 1 / 200) + 1 / 400


@cache
def histories(seed=1, ever_married=False):
    """Lives in districts of three PSUs, which differ in marriage and in spacing."""
    made = ctglm.datasets.simulate_lives(
        2400,
        seed,
        covariates={"district": list(range(DISTRICTS)), "urban": [0, 1]},
        marriage=lambda x: 18 + 0.4 * x["district"].astype(int) + x["urban"].astype(int),
        spacing=lambda x: 5 + 3 * (x["district"].astype(int) * 5 % DISTRICTS),
        stopping=lambda x: 0.25 + 0.1 * x["urban"].astype(int),
        ever_married=ever_married,
    )
    data = made.data.astype({"district": int, "urban": int})
    data = data.assign(v021=data["district"] * 3 + data["v021"] % 3, v022=data["district"] // 4)
    return ctglm.read_dhs(data, keep=["district", "urban"])


@cache
def _census():
    made = ctglm.datasets.simulate_census(40_000, seed=1, provinces=2)
    return made, made.data.assign(urban=made.data["block"] % 2)


def _census_rows(model):
    made, people = _census()
    if model == "mcneil":
        women = people[(people["P304"] == 2) & people["P306"].between(15, 49)]
        rows = women.assign(event_age=women["ever_married"] == 1, current_age=women["P306"])
        return rows, {"sample": "status", "design": ctglm.SurveyDesign("weight", psu="block")}
    roster = ctglm.Roster.from_long_form(
        people, household="household", weight="weight", psu="block", keep=["urban", "ever_married"]
    )
    options = {"by": "urban", "ages": (20, 50), "step": 5}
    married = ctglm.share_married(roster, "ever_married", 1, **options)
    return ctglm.marital_table(ctglm.own_children(roster, made.life_table, **options), married), {}


def _rows(model, tags, event):
    if "census" in tags:
        return _census_rows(model)
    survey = histories(ever_married="ever-married" in tags)
    survey = ctglm.pool({2012: survey, 2017: histories(2)}) if "pooled" in tags else survey
    options = {"sample": "ever"} if {"mcneil", "ever-married"} <= tags else {}
    if model == "mcneil":
        rows = ctglm.first_event(survey, event)
        rows = rows[rows["event_age"] < rows["current_age"]] if options else rows
    elif model == "progression":
        rows = ctglm.birth_intervals(survey)
    else:
        rows = ctglm.lexis(survey, marital=True, ages=(20, 50), parity="parity" in tags)
    if model == "nb":
        # A woman's births in a year vary less than Poisson counts; these vary more.
        rng = np.random.default_rng(0)
        rows = rows.assign(births=rows["births"] * rng.poisson(1, len(rows)))
    if tags & {"survey", "pooled", "ever-married"}:
        return rows, options | {"design": survey.design}
    return unweighted(rows), options


@dataclass(frozen=True)
class Case:
    """A fit, and what it should say."""

    name: str
    event: str = "union"

    @property
    def model(self):
        return self.name.split()[0]

    @cached_property
    def tags(self):
        tags = set(self.name.split())
        tags |= {"trussell"} if tags & {"poisson", "nb"} else set()
        designed = tags & {"survey", "pooled", "ever-married", "census"}
        return tags | {"design" if designed else "simple"}

    @property
    def changing(self):
        """The covariate that changes over a life, if there is one."""
        return next(iter(self.tags & {"duration", "parity"}), None)

    @cached_property
    def data(self):
        rows, options = _rows(self.model, self.tags, self.event)
        return rows, options | ({"baseline": True} if "baseline" in self.tags else {})

    def refit(self, urban="urban", random=True, **changes):
        """Fit the model again, with less in it or with other options."""
        response = {"mcneil": "event_age", "progression": "months"}.get(self.model, "births")
        first = [urban, self.changing, random and "random" in self.tags and "(1 | district)"]
        formula = f"{response} ~ {' + '.join(filter(None, first))}"
        formula += "" if self.model == "own" else f" | {urban}"
        with warnings.catch_warnings(action="ignore"):
            model = MODELS[self.model].from_formula(formula, self.data[0], **self.data[1] | changes)
            fit = model.fit()
            fit.summary()
        return fit.averaged() if random and "averaged" in self.tags else fit

    @cached_property
    def fit(self):
        return self.refit()

    @cached_property
    def params(self):
        return self.fit.params.to_dict()

    @cached_property
    def restricted(self):
        return self.refit("1")

    @cached_property
    def without_effects(self):
        return self.refit(random=False)

    @cached_property
    def sterile_at_43(self):
        return self.refit(sterility=43)

    @cached_property
    def null(self):
        """The fit with only intercepts."""
        options = self.data[1] | ({"baseline": False} if self.model == "progression" else {})
        formula = f"{self.fit.model.endog_names} ~ 1"
        with warnings.catch_warnings(action="ignore"):
            return MODELS[self.model].from_formula(formula, self.data[0], **options).fit()

    @cached_property
    def rows(self):
        """The rows that the fit used."""
        return as_frame(self.data[0]).loc[self.fit.fittedvalues.index]

    @cached_property
    def weight(self):
        """That of each row in a margin."""
        weighted = "design" in self.tags and "weight" in self.rows
        weight = self.rows["weight"].to_numpy() if weighted else np.ones(len(self.rows))
        return weight * self.rows["exposure"].to_numpy() if "trussell" in self.tags else weight

    @cached_property
    def some(self):
        """The places of a rural and an urban row, in two districts if there are any."""
        rows = self.rows.assign(district=self.rows.get("district", 3 + 5 * self.rows["urban"]))
        return [
            np.flatnonzero((rows["urban"] == k) & (rows["district"] == NAMED[k]))[2] for k in (0, 1)
        ]

    @cached_property
    def new(self):
        """Those rows as new data."""
        wanted = ["district", "urban", "age_start", "age_end", "exposure", "age", self.changing]
        wanted += ["parity"] * (self.model == "progression")
        return self.rows.iloc[self.some].filter([name for name in wanted if name])

    @cached_property
    def fixed(self):
        """The fixed part of each linear predictor in each row, from the design matrix."""
        exog, params = self.fit.exog, self.fit.params[: self.fit.exog.shape[1]]
        part = params.index.str.split(":").str[0]
        return np.array([exog[:, part == k] @ params[part == k].to_numpy() for k in part.unique()])

    @cached_property
    def own(self):
        """Each row's district's effect."""
        if "random" not in self.tags:
            return np.zeros(len(self.rows))
        if "design" not in self.tags:
            model = self.fit.model
            eta = model.cell_predictors(self.fit.params)[0][model.problem.cells.of_row]
            return eta - self.fixed[0]
        # Under a design, the row's own predictor has its PSU's effect too.
        table = self.fit.effects("district").to_dataframe()
        return table.filter(regex="^effect_").iloc[:, 0][self.rows["district"]].to_numpy()

    def mean(self, function, rows=slice(None), own=False, **given):
        """Return a function of some rows' predictors, averaged over unknown random effects."""
        eta, params = self.fixed[:, rows].copy(), self.params
        part = list(dict.fromkeys(name.split(":")[0] for name in params))
        for name, value in given.items():
            slopes = np.array([[params.get(f"{k}:{name}", 0)] for k in part[: len(eta)]])
            eta += slopes * (value - self.rows[name].to_numpy()[rows])
        eta[0] += self.own[rows] * own
        unknown = ("sd:psu", "sd:district")[: 1 + ("averaged" in self.tags and not own)]
        sds = [value for term in unknown for name, value in params.items() if term in name]
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if sds else 1)
        values = [function([eta[0] + x * np.linalg.norm(sds), *eta[1:]]) for x in nodes]
        return np.tensordot(weights / weights.sum(), values, 1)

    def natural(self, age):
        """Return the standard's n, as any baseline corrects it."""
        terms = self.fit.model.spec.corrected.columns(np.asarray(age, dtype=float))
        correction = np.tensordot(self.fit.params.filter(like="baseline:").to_numpy(), terms, 1)
        return self.fit.model.standard.n(age) * np.exp(correction)

    def rate(self, eta, age, advancing=True, stopping=True):
        """Return marital fertility over (row, age), for a duration that is as given at age 20."""
        standard, slope = self.fit.model.standard, self.fit.params.get("logM:duration", 0)
        log = eta[0][:, None] + slope * (age - 20) * advancing
        rate = self.natural(age) * np.exp(log + stopping * eta[1][:, None] * standard.v(age))
        return rate * (np.nan if advancing and "parity" in self.tags else 1)

    def married(self, eta, age):
        """Return the share who have had the event, over (row, age)."""
        law = ctglm.CoaleMcNeilDistribution(eta[0][:, None], np.exp(eta[1][:, None]))
        return law.cdf(age) * (special.expit(eta[2][:, None]) if len(eta) > 2 else 1)

    @property
    def index_names(self):
        names = {"mcneil": ["mean", "sd"], "progression": ["median_interval", "share_stopping"]}
        return names.get(self.model, ["M", "m", "tmfr"])

    def indices(self, eta):
        """Return the indices over (row, index)."""
        if self.model == "mcneil":
            return np.column_stack([eta[0], np.exp(eta[1])])
        if self.model == "progression":
            return np.column_stack([6 + np.exp(eta[0]), special.expit(eta[1])])
        ms, back = np.unique(eta[1].round(12), return_inverse=True)
        total = 30 * self.rate([0 * ms, ms], AGES).mean(axis=1)[back]
        return np.column_stack([np.exp(eta[0]), eta[1], np.exp(eta[0]) * total])

    def prediction(self, eta):
        """Return the default of ``predict`` for the rows of `new`."""
        if self.model == "own":
            return self.new["exposure"].to_numpy() * np.exp(eta[0])
        if "trussell" not in self.tags:
            return self.indices(eta)[:, 0]
        steps = (np.arange(400) + 0.5) / 400
        ages = self.new[["age_start", "age_end"]].to_numpy() @ [1 - steps, steps]
        return self.new["exposure"].to_numpy() * self.rate(eta, ages, False).mean(axis=1)

    def margin(self, rows=slice(None), own=False, **given):
        """Return the mean indices of some rows."""
        given |= {"duration": 0} if "duration" in self.tags else {}
        values = self.mean(self.indices, rows, own, **given)
        return np.average(values, axis=0, weights=self.weight[rows])


case_of = cache(Case)

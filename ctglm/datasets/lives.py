"""A synthetic survey of simulated lives, whose starting, spacing and stopping are known."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core import limits
from ctglm.core.checks import as_list, choose, whole_number
from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.notes import annotated
from ctglm.core.tables import age_coordinates, stored_coordinate
from ctglm.core.types import Array
from ctglm.datasets import sdki
from ctglm.datasets.behaviour import Rule, Rules
from ctglm.datasets.reproduction import LAST_MONTH, Behaviour, Cohort, Histories

CovariateShares = Sequence[Hashable] | Mapping[Hashable, float]

_PARTS = ("starting", "spacing", "stopping")
_BUILT_IN = ("residence", "education", "province")
# The truth is a mean over this many cohorts of this many women, who are the same for every seed.
_COHORTS, _COHORT_SIZE, _TRUTH_SEED = 4, 50_000, 1973
_FIRST_AGE, _MOST_CHILDREN = 10, 20


@dataclass(frozen=True)
class _Population:
    """All that sets the lives of the women whom a survey samples."""

    strata: int
    shares: dict[str, pd.Series]  # of the levels of each of the user's covariates
    rules: Rules
    sterility: float
    cluster_sd: float

    def covariates(self, rng: np.random.Generator, stratum: Array, school: Array) -> pd.DataFrame:
        """Return the covariates of women who have these strata and levels of schooling."""
        columns = {
            "residence": sdki.labelled("v025", stratum % 2 + 1),
            "education": sdki.labelled("v106", school),
            "province": sdki.labelled("v024", sdki.province_codes(stratum)),
        }
        for name, shares in self.shares.items():
            drawn, levels = rng.choice(len(shares), len(stratum), p=shares), shares.index
            worded = levels.dtype.kind not in "biuf"
            columns[name] = pd.Categorical.from_codes(drawn, levels) if worded else levels[drawn]
        return pd.DataFrame(columns)

    def factors(self, rng: np.random.Generator, psus: int) -> Array:
        """Return each PSU's factor, with the mean 1, on each behaviour."""
        return rng.lognormal(-(self.cluster_sd**2) / 2, self.cluster_sd, (len(_PARTS), psus))

    def totals(self, rng: np.random.Generator) -> dict[str, Array]:
        """Return what one cohort does if all its women have each level of ``by`` in turn."""
        stratum, by = rng.integers(0, self.strata, _COHORT_SIZE), self.rules.by
        women = self.covariates(rng, stratum, sdki.draw_education(rng, stratum % 2))
        factors, cohort = self.factors(rng, len(women)), Cohort(rng, len(women), self.sterility)
        reference, sizes, rows = None, [], []
        for level in self.rules.levels:
            everyone = pd.Series(level, women.index, women[by].dtype)
            behaviour = self.rules.behaviour(women.assign(**{by: everyone}), factors)
            reference = reference or behaviour
            lives = cohort.live(behaviour)
            sizes.append(len(lives.mother) / cohort.size)
            parts = _parts(cohort, reference, behaviour, (sizes[0], sizes[-1]))
            rows.append(_totals(lives) | dict(zip(_PARTS, parts, strict=True)))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _totals(lives: Histories) -> dict[str, Array]:
    """Return, for the average woman, her parity at 50, and her births and married time by age."""
    n = len(lives.union)
    children = np.minimum(np.bincount(lives.mother, minlength=n), _MOST_CHILDREN)
    unions = np.bincount(lives.union[~np.isnan(lives.union)].astype(int), minlength=LAST_MONTH)
    return {
        "share": np.bincount(children, minlength=_MOST_CHILDREN + 1) / n,
        "asfr": np.bincount(lives.age // 12, minlength=LAST_MONTH // 12)[_FIRST_AGE:] / n,
        "married": np.cumsum(unions).reshape(-1, 12).mean(axis=1)[_FIRST_AGE:] / n,
    }


def _parts(
    cohort: Cohort, reference: Behaviour, behaviour: Behaviour, sizes: tuple[float, float]
) -> Array:
    """Return what each behaviour adds to family size, on average over the orders of change.

    ``sizes`` are the family sizes under the reference and under the behaviour.
    """
    differs = [not np.array_equal(a, b) for a, b in zip(reference, behaviour, strict=True)]
    mixtures = list(product(*(range(1 + x) for x in differs)))
    size = {mixtures[0]: sizes[0], mixtures[-1]: sizes[1]}
    for changed in mixtures[1:-1]:
        mixed = Behaviour(*((reference, behaviour)[side][k] for k, side in enumerate(changed)))
        size[changed] = len(cohort.live(mixed).mother) / cohort.size
    parts, orders = np.zeros(len(_PARTS)), list(permutations(range(len(_PARTS))))
    for order in orders:
        state = [0] * len(_PARTS)
        for k in order:
            before, state[k] = size[tuple(state)], differs[k]
            parts[k] += (size[tuple(state)] - before) / len(orders)
    return parts


@dataclass(frozen=True, repr=False)
class SyntheticLives:
    """A synthetic survey of simulated lives and its true values, from `simulate_lives`.

    Attributes
    ----------
    data : pandas.DataFrame
        One row for each woman, with DHS names and labels, and a column for each of your covariates.
        Pass it to `ctglm.read_dhs`.

    Examples
    --------
    >>> import ctglm
    >>> lives = ctglm.datasets.simulate_lives(500, covariates={"group": ["a", "b"]})
    >>> len(lives.data), lives.data["group"].cat.categories.tolist()
    (500, ['a', 'b'])
    """

    data: pd.DataFrame
    _population: _Population

    @cached_property
    def truth(self) -> xr.Dataset:
        """The true family size and its parts, if every woman had each level of ``by`` in turn.

        It is a Dataset with the variables of `ctglm.family_size`, and also ``marital_rate`` by age.
        The first level is the reference. It is computed when you first use it, from 200,000 whole
        lives under each combination of behaviours. Its error is about 0.003 births.
        """
        rng, rules = np.random.default_rng(_TRUTH_SEED), self._population.rules
        cohorts = [self._population.totals(rng) for _ in range(_COHORTS)]
        mean = {name: np.mean([cohort[name] for cohort in cohorts], axis=0) for name in cohorts[0]}
        children, by = mean["asfr"].sum(axis=1), rules.by
        reached = np.cumsum(mean["share"][:, ::-1], axis=1)[:, ::-1]
        variables = {
            "children": (by, children),
            "share": ((by, "parity"), mean["share"]),
            "progression": ((by, "parity"), 1 - ratio(mean["share"], reached)),
            "asfr": ((by, "age"), mean["asfr"]),
            "marital_rate": ((by, "age"), ratio(mean["asfr"], mean["married"])),
            "children_difference": (by, children - children[0]),
            **{name: (by, mean[name]) for name in _PARTS},
        }
        coords = {
            by: stored_coordinate(by, pd.Index(rules.levels)),
            "parity": np.arange(_MOST_CHILDREN + 1),
            **age_coordinates(np.arange(_FIRST_AGE, LAST_MONTH // 12 + 1)),
        }
        return annotated(xr.Dataset(variables, coords), [Message("data.synthetic_lives")])

    def write(self, path: str | PathLike[str]) -> None:
        """Write the synthetic women to a Stata or SPSS file, laid out as a DHS file is.

        Parameters
        ----------
        path : str or path-like
            The file to write. Its name ends in ``.dta`` for Stata, or in ``.sav`` for SPSS.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import ctglm
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "synthetic.dta"
        >>> ctglm.datasets.simulate_lives(100).write(path)
        >>> len(ctglm.read_dhs(path).women)
        100
        """
        sdki.write_file(self.data, path)


def simulate_lives(
    n: int = 10_000,
    seed: int | None = 0,
    *,
    covariates: Mapping[str, CovariateShares] | None = None,
    by: str | None = None,
    marriage: Rule | None = None,
    spacing: Rule | None = None,
    stopping: Rule | None = None,
    sterility: float = 41,
    cluster_sd: float = 0.1,
    ever_married: bool = False,
) -> SyntheticLives:
    """Simulate women's lives month by month, and make a synthetic survey of them.

    The women are interviewed at ages 15 to 49. The sample has strata, clusters and weights, as in
    `simulate_survey`. The lives do not come from any model in this package, so they can show where
    a model gives a wrong answer.

    Three behaviours shape a life: ``marriage``, ``spacing`` and ``stopping``. By default, women
    with more education marry later, space their births more and stop sooner. You can give each
    behaviour in three ways:

    - as one number for all women;
    - as a dict, with a value for each level of ``by``;
    - as a function, which takes a DataFrame of covariates and returns a number for each row.

    Spacing and stopping may also depend on parity, the number of births so far. In place of a
    number, give a list for parities 1, 2 and so on. Its last value applies to all higher parities.
    A function for spacing or stopping finds ``parity`` in its DataFrame.

    Parameters
    ----------
    n : int, default 10000
        The number of women, at least 100. Each primary sampling unit (PSU) has about 25.
    seed : int or None, default 0
        The seed of the random numbers. The same seed gives the same data. None gives new data each
        time.
    covariates : dict, optional
        Covariates of your own, by name. For each, give a list of levels that are equally common, or
        a dict with the share of each level. Every woman also has ``residence``, ``education`` and
        ``province``, which the file calls ``v025``, ``v106`` and ``v024``.
    by : str, optional
        The covariate whose levels are compared in ``truth``. If it is left out, it is the first of
        your own covariates, or else ``"education"``.
    marriage : float, dict or callable, optional
        The mean age at marriage. Three women in 100 never marry.
    spacing : float, list, dict or callable, optional
        The mean number of months for which a woman uses contraception after a birth.
    stopping : float, list, dict or callable, optional
        The probability that, after a birth, a woman uses contraception for the rest of her life.
    sterility : float, default 41
        The age by which half of women can no longer have a child, from 25 to 55.
    cluster_sd : float, default 0.1
        How much PSUs differ, from 0 to 1. Each PSU has a random factor on each behaviour, and this
        is the standard deviation of the factor's logarithm.
    ever_married : bool, default False
        If True, only ever-married women are kept. The all-women factors ``awfactt`` and ``awfactu``
        are then added.

    Returns
    -------
    SyntheticLives
        The women in ``data``, and the true family sizes in ``truth``.

    Examples
    --------
    >>> import ctglm
    >>> lives = ctglm.datasets.simulate_lives(
    ...     2_000,
    ...     covariates={"group": ["early", "late"]},
    ...     marriage={"early": 19, "late": 24},
    ...     spacing=40,
    ...     stopping=[0.05, 0.3, 0.5],
    ... )
    >>> late = lives.truth.sel(group="late")
    >>> [round(float(late[part]), 1) for part in ("starting", "spacing", "stopping")]
    [-0.3, 0.0, 0.0]
    """
    rng, n = np.random.default_rng(seed), whole_number("n", n, 100, limits.SIMULATED)
    if not (25 <= sterility <= 55 and 0 <= cluster_sd <= 1):
        raise ValueError(
            "sterility must be an age from 25 to 55, and cluster_sd must be from 0 to 1."
        )
    psu, stratum, weight = sdki.draw_psus(rng, n)
    shares = {name: _shares(name, levels) for name, levels in (covariates or {}).items()}
    levels = {
        "residence": list(sdki.LABELS["v025"].values()),
        "education": list(sdki.LABELS["v106"].values()),
        "province": list(sdki.PROVINCES.values())[: stratum[-1] // 2 + 1],
        **{name: share.index.tolist() for name, share in shares.items()},
    }
    by = choose("covariate", by or next(iter(shares), "education"), levels)
    rules = Rules({"marriage": marriage, "spacing": spacing, "stopping": stopping}, by, levels[by])
    population = _Population(stratum[-1] + 1, shares, rules, sterility, cluster_sd)

    sample = sdki.SampledWomen.draw(rng, psu, stratum, weight)
    women = population.covariates(rng, sample.stratum, sample.education)
    behaviour = rules.behaviour(women, population.factors(rng, len(stratum))[:, psu])
    lives = Cohort(rng, n, sterility).live(behaviour)
    union = np.where(lives.union <= sample.months, lives.union, np.nan)
    seen = lives.age <= sample.months[lives.mother]
    data = sample.file(rng, union, (lives.mother[seen], lives.age[seen]), ever_married)
    for name in shares:
        if name in data:
            raise ValueError(f"The file has a column {name!r} already. Rename that covariate.")
        data[name] = women[name].values[~np.isnan(union) if ever_married else slice(None)]
    return SyntheticLives(data, population)


def _shares(name: str, levels: CovariateShares) -> pd.Series:
    """Return the share of women at each level of a covariate."""
    if name in (*_BUILT_IN, "parity", "age"):
        raise ValueError(
            f"The lives have {name!r} already. Remove it from covariates, or give your covariate "
            "another name."
        )
    given = levels if isinstance(levels, Mapping) else dict.fromkeys(as_list(levels), 1)
    shares = pd.Series(given, dtype=float)
    if len(shares) < 2 or not (shares > 0).all():
        raise ValueError(f"{name} needs a list of two or more levels, or a dict of their shares.")
    return shares / shares.sum()

"""Children per woman, and a gap in it split into starting, spacing and stopping."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.core.ages import age_edges
from ctglm.core.checks import as_list, level_among, listing
from ctglm.core.dhs_labels import level_in_note, variable_in_note
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import annotated
from ctglm.core.provenance import PARITY
from ctglm.core.spelling import option
from ctglm.core.tables import age_coordinates, stored_coordinate
from ctglm.core.types import Array, Options
from ctglm.estimates.delta import IDENTITY, LOG, LOGIT, Link, Quantity
from ctglm.estimates.estimate import Estimate, result_table
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.inference import margins
from ctglm.models.inference.shapley import shapley_weights
from ctglm.models.parity_progression.likelihood import SPREAD, STOP, WAIT
from ctglm.models.parity_progression.refitting import with_sterility
from ctglm.models.parity_progression.results import ParityProgressionResults
from ctglm.models.results.averaging import MarginValues
from ctglm.models.results.joint import joint_covariance, weaker_distribution
from ctglm.studies.family_size.life_table import AGES, MOST_CHILDREN
from ctglm.studies.family_size.lives import MeanLives
from ctglm.studies.family_size.women import BirthFits, covariates_of

PARTS = ("starting", "spacing", "stopping")
_DIFFERENCE = "children_difference"
_TAKEN = ("age", "age_end", "parity", "sterility", "children", "share", "progression", "asfr")
_NEXT_TO_NONE, _REACHED = 1e-12, 1e-6
# In simulated lives, up to this share of starting shows as an opposite gap in another part.
_SELECTION, _MATERIAL = 0.15, 0.08


def family_size(
    first: CoaleMcNeilResults,
    later: ParityProgressionResults,
    by: MarginValues = None,
    reference: Hashable = None,
    *,
    ever: float | Mapping[Hashable, float] | None = None,
    sterility: Sequence[float] | None = None,
    step: int = 1,
    alpha: float = 0.05,
) -> xr.Dataset:
    """Estimate children per woman, and split differences into starting, spacing and stopping.

    Women's lives are followed to age 50. A woman's first birth comes from one fit. Each later birth
    comes from the other fit, at her age and parity at that time. Parity is her number of births so
    far. Twins are as common as they are in the data.

    Parameters
    ----------
    first : CoaleMcNeilResults
        A fit of the age at first birth, to the table of ``first_event(histories, "birth")``.
    later : ParityProgressionResults
        A fit to the birth intervals of the same women.
    by : str, list or dict, optional
        The covariate whose levels are compared. Each level in turn is given to all the women of
        ``first``, and their other covariates stay as they are. A list of covariates gives every
        combination of their levels. A dict gives the values to use for each covariate. Random
        effects are averaged over, unless ``by`` names their groups.
    reference : str or number, optional
        The level of ``by`` to compare the others with. With several covariates, it is a level of
        the first one.
    ever : float or dict, optional
        The share of women who ever have a child. It is needed if ``first`` was fitted with
        ``sample="ever"``. A dict gives a share for each level of ``by``.
    sterility : list of float, optional
        Ages by which half of women are sterile. ``later`` is fitted again with each age, to show
        how much the result depends on that assumption. The ages become a dimension of the result.
    step : int, default 1
        The width of the age groups of ``asfr``, in years.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.

    Returns
    -------
    xarray.Dataset
        For each level of ``by``:

        - ``children``, the mean number of children per woman at age 50;
        - ``asfr``, the fertility rate by ``age``;
        - ``share``, by ``parity``: the share of women who end with that number of children. The
          last parity means that number or more;
        - ``progression``, by ``parity``: the share of the women who reach that parity who have
          another child;
        - with ``reference``, ``children_difference`` and its parts ``starting``, ``spacing`` and
          ``stopping``, each with a ``_pvalue``.

        Every estimate has a standard error (``_se``) and a confidence interval (``_lower`` and
        ``_upper``).

    Notes
    -----
    The calculation is a life table by age and parity. Let x(k, a) be the probability of a delivery
    at age a that leaves a woman with k children. The probability that her next delivery comes at
    age b is::

        sum over a of x(k, a) * (1 - p(k, a)) * q(k, a, b) * F(b) / F(a)

    Here p is the probability that she stops, and q is the distribution of her waiting time. F is
    the share of women who can still have a child at each age.

    Starting covers the age at first birth and childlessness. Spacing covers the median and the
    spread of the waiting time. Stopping covers p. The three can be changed from one group's values
    to another's in six orders. Each part is its mean effect over those orders, so the parts add up
    to the difference.

    References
    ----------
    Feeney (1983), for the parity progression life table.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_lives(600).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "place"})
    >>> first = ctglm.CoaleMcNeil.from_formula(
    ...     "event_age ~ place", ctglm.first_event(survey, "birth"), design=survey.design
    ... ).fit()
    >>> later = ctglm.ParityProgression.from_formula(
    ...     "months ~ place | place", ctglm.birth_intervals(survey), design=survey.design
    ... ).fit()
    >>> table = ctglm.family_size(first, later, by="place", reference="urban")
    >>> table["children"].to_series().round(1).to_dict()
    {'urban': 2.6, 'rural': 3.1}
    """
    fits, notes = BirthFits(first, later), list[str]()
    fits.check(notes)
    groups, edges = _Groups.of(fits.values(by), reference), age_edges(AGES, step)
    starting = groups.ever(first, ever, notes)
    _warn_of_assumptions(fits, list(groups.values), notes)
    women, shares = fits.women(list(groups.values))

    tables, refits = [], [with_sterility(later, age) for age in as_list(sterility)]
    for fit in refits or [later]:
        lives = MeanLives(BirthFits(first, fit), women, shares, groups.settings, starting)
        tables.append(_table(lives, groups, edges, alpha, notes))
    table = xr.concat(tables, "sterility", join="inner") if refits else tables[0]
    labels = {**groups.values, **({"sterility": as_list(sterility)} if refits else {})}
    coords = {name: stored_coordinate(name, pd.Index(x)) for name, x in labels.items()}
    if reference is not None:
        _warn_of_selection(table, notes)
    notes = [*_meaning(fits, groups, not refits), *notes, *first.notes, *later.notes]
    attrs = {} if reference is None else {"reference": str(groups.reference)}
    table = table.assign_coords({**coords, **age_coordinates(edges)})
    return annotated(table, dict.fromkeys(notes), alpha=alpha, **attrs)


@dataclass(frozen=True)
class _Groups:
    """The values of each covariate that is set, and the first one's reference."""

    values: dict[str, list[Hashable]]
    reference: Hashable

    @classmethod
    def of(cls, values: dict[str, list[Hashable]], reference: Hashable) -> "_Groups":
        if taken := [name for name in values if name in (*_TAKEN, *PARTS)]:
            raise ValueError(f"The result uses the name {taken[0]!r}. Rename that covariate.")
        if reference is None:
            return cls(values, None)
        if not values:
            raise ValueError(
                f"{option('reference')} is a level of by, but by is not given. Name the covariate "
                f"to compare with {option('by')}."
            )
        name = next(iter(values))
        return cls(values, level_among(name, reference, values[name]))

    @property
    def settings(self) -> list[margins.Setting]:
        return margins.settings(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    @property
    def bases(self) -> list[int | None]:
        """The group that each is compared with."""
        settings = self.settings
        if self.reference is None:
            return [None] * len(settings)
        return [settings.index({**x, next(iter(x)): self.reference}) for x in settings]

    def ever(self, first: CoaleMcNeilResults, given: object, notes: list[str]) -> Array:
        """Return what each group's first births are multiplied by."""
        if first.model.sample == "ever" and given is None:
            raise ValueError(
                "First births were fitted to mothers only, as an ever-married sample needs. Such "
                f"a fit cannot show childlessness. Give {option('ever')}, the share of all women "
                "who ever have a child. You can take it from women aged 45 to 49 in a census or "
                "in a survey of all women."
            )
        if first.model.sample != "ever" and given is not None:
            raise ValueError(
                f"The fit of first births estimates childlessness. Leave out {option('ever')}."
            )
        if given is None:
            return np.ones(len(self.settings))
        if isinstance(given, Mapping) and self.values:
            name = next(iter(self.values))
            named = {level_among(name, k, self.values[name]): x for k, x in given.items()}
            given = [named.get(setting[name], np.nan) for setting in self.settings]
        elif self.values:
            notes.append(Message("family_size.one_share"))
        shares = np.broadcast_to(np.asarray(given, dtype=float), len(self.settings))
        if not ((shares > 0) & (shares <= 1)).all():
            raise ValueError(f"{option('ever')} must be a share from 0 to 1, for every level.")
        notes.append(Message("family_size.shares_known", shares=listing(shares)))
        return shares


def _warn_of_assumptions(fits: BirthFits, names: list[str], notes: list[str]) -> None:
    """Say where a formula gives all groups the same behaviour."""
    first, later = (fit.estimate.formula for fit in (fits.first, fits.later))
    needed = {
        "starting": covariates_of(first),
        "spacing": covariates_of(later, (WAIT,)),
        "stopping": covariates_of(later, (STOP,)),
    }
    for name in names:
        for part, columns in needed.items():
            if name not in columns:
                warn_and_note(notes, Message(f"family_size.same_{part}", name=name))
        if name not in covariates_of(later, (SPREAD,)):
            notes.append(Message("family_size.same_spread", name=name))
        if fits.first.model.sample != "ever" and name not in covariates_of(first, (2,)):
            notes.append(Message("family_size.same_childlessness", name=name))


def _warn_of_selection(table: xr.Dataset, notes: list[str]) -> None:
    """Say if a part is small enough to be what a large difference in starting leaves behind."""
    for part in PARTS[1:]:
        share = -table[part] / table["starting"].where(table["starting"] != 0)
        clear = (abs(table[part]) > _MATERIAL) & (table[f"{part}_pvalue"] < 0.05)
        if (clear & (share > 0) & (share < _SELECTION)).any():
            warn_and_note(notes, Message(f"family_size.selection_in_{part}"))


def _table(
    lives: MeanLives, groups: _Groups, edges: Array, alpha: float, notes: list[str]
) -> xr.Dataset:
    """Return every variable with its error and bounds."""
    fits, variables = (lives.fits.first, lives.fits.later), Options()
    covariance = joint_covariance(fits, lives.estimates, notes)
    quantities = _quantities(lives, groups, edges)
    for name, (dims, x, link) in quantities.items():
        distribution = weaker_distribution(lives.estimates, x.jacobian)
        estimate = Estimate.by_delta_method(*x.back(link), covariance, distribution, alpha)
        columns = replace(estimate, tested=link is IDENTITY).columns(name)
        if link is not IDENTITY:
            # Nobody gives birth at the first ages, and a 0 has no logarithm.
            columns = {k: np.where(x.value < _NEXT_TO_NONE, 0, y) for k, y in columns.items()}
        shape = groups.shape + (-1,) * len(dims)
        variables |= {k: ((*groups.values, *dims), y.reshape(shape)) for k, y in columns.items()}

    last = {"note": str(Message("family_size.last_parity"))}
    parities = np.arange(quantities["share"][1].value.shape[1])
    return result_table(variables, {PARITY: (PARITY, parities, last)})


def _quantities(
    lives: MeanLives, groups: _Groups, edges: Array
) -> dict[str, tuple[tuple[str, ...], Quantity, Link]]:
    """Return each variable's own dimensions, its values by group, and the scale of its interval."""
    reached, births, mixtures = lives.results(groups.bases)
    n, seen = len(groups.settings), lives.fits.later.model.spec.composition.levels[PARITY][-1]
    # Parities are shown as far as the data go, and as some women of every group reach them.
    top = min(seen or MOST_CHILDREN, (reached.value[:, :-1] > _REACHED).sum(axis=1).min())

    def sums(x: Quantity, weights: Array, constant: Array | float = 0) -> Quantity:
        total = x.combined(sparse.kron(sparse.identity(n), weights), (n, -1))
        return Quantity(total.value + constant, total.jacobian)

    # Row k picks the chance of more than k children, or of at least k, which is 1 for k = 0.
    more, at_least = (np.eye(top + 1, MOST_CHILDREN, k) for k in (0, -1))
    parity = np.arange(top + 1)
    share = sums(reached, at_least - more * (parity < top)[:, None], parity == 0)
    above, base = sums(reached, more), sums(reached, at_least, parity == 0)
    ratios = (above.value / base.value).ravel()
    slopes = (above.jacobian - base.jacobian.multiply(ratios[:, None])).multiply(
        1 / base.value.reshape(-1, 1)
    )
    progression = Quantity(ratios.reshape(n, -1), sparse.csr_array(slopes))
    year = np.arange(*AGES)
    ages = ((edges[:-1, None] <= year) & (year < edges[1:, None])) / np.diff(edges)[:, None]
    quantities = {
        "children": ((), sums(births, np.ones((1, len(year)))), LOG),
        "share": ((PARITY,), share, LOGIT),
        "progression": ((PARITY,), progression, LOGIT),
        "asfr": (("age",), sums(births, ages), LOG),
    }
    if groups.reference is not None:
        weights = np.roll(shapley_weights(len(PARTS)).reshape(len(PARTS) + 1, -1), 1, axis=0)
        for name, part_weights in zip((_DIFFERENCE, *PARTS), weights, strict=True):
            part = mixtures.combined(sparse.kron(sparse.identity(n), part_weights[None]))
            # A part that a formula rules out is 0 but for rounding.
            part.jacobian.data[:] = part.jacobian.data.round(12)
            quantities[name] = (), Quantity(part.value.round(12) + 0.0, part.jacobian), IDENTITY
    return quantities


def _meaning(fits: BirthFits, groups: _Groups, one_sterility: bool) -> list[str]:
    spec = fits.later.model.spec
    notes = [
        Message("family_size.meaning"),
        Message("family_size.first_formula", formula=fits.first.model.formula),
        Message("family_size.later_formula", formula=fits.later.model.formula),
        *spec.notes() * one_sterility,
        Message("family_size.no_twins")
        if np.isnan(spec.twins)
        else Message("family_size.twins", children=100 + 100 * spec.twins),
    ]
    if groups.reference is not None:
        name = next(iter(groups.values))
        notes.insert(
            1,
            Message(
                "family_size.reference",
                name=variable_in_note(name),
                level=level_in_note(groups.reference, name),
            ),
        )
    if any(fit.estimate.formula.random for fit in (fits.first, fits.later)):
        notes.append(Message("family_size.random_effects"))
    return notes

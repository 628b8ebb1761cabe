"""The mean life of some women under two fits, with each behaviour from either of two groups."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core.provenance import PARITY
from ctglm.core.types import Array
from ctglm.estimates.delta import IDENTITY, Quantity, stack
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.margins import Setting
from ctglm.models.inference.parameter_estimates import Functions, ParameterEstimates
from ctglm.models.parity_progression.baseline import ParityBands
from ctglm.models.parity_progression.composition import at_stage, life_columns, nearest
from ctglm.models.parity_progression.likelihood import SPREAD, STOP, WAIT
from ctglm.models.parity_progression.reading import AGE
from ctglm.models.parity_progression.waits import WAIT_DISTRIBUTIONS
from ctglm.models.results.prediction import (
    Conditional,
    averaged_over_groups,
    conditional,
    named_levels,
)
from ctglm.models.results.results import Results
from ctglm.studies.family_size import life_table
from ctglm.studies.family_size.cubature import cubature
from ctglm.studies.family_size.life_table import AgeGrid, Waits
from ctglm.studies.family_size.women import BirthFits

# With more kinds of women and groups than this, a life is followed in quarters of a year.
_MONTHLY = 8
_GROUPS_LOOKED_AT = 4


def _for_groups(fit: Results, settings: list[Setting]) -> Conditional:
    """Return a fit's estimate for the groups that the settings name, averaged over any others."""
    fit = averaged_over_groups(fit)
    return conditional(fit, named_levels(fit, pd.DataFrame(settings)))


@dataclass(frozen=True)
class _Chances:
    """One kind of woman in one group: her first birth by age, and her later predictors."""

    first: Quantity
    later: list[Quantity]
    waits: Waits

    @cached_property
    def columns(self) -> list[Array]:
        """The parameters of each fit that she depends on."""
        later = reduce(np.union1d, (x.jacobian.indices for x in self.later))
        return [np.unique(self.first.jacobian.indices), later]

    def arrays(self, columns: list[Array]) -> list[Array]:
        """Return the first birth and the predictors, with their slopes in some parameters."""
        arrays, width = [], 1 + sum(map(len, columns))
        for k, x in enumerate([self.first, *self.later]):
            used, start = (columns[1], 1 + len(columns[0])) if k else (columns[0], 1)
            values = np.zeros((x.value.size, width))
            values[:, 0] = x.value.ravel()
            values[:, start : start + len(used)] = x.jacobian[:, used].toarray()
            arrays.append(values.reshape(*x.value.shape, width))
        return arrays


@dataclass(frozen=True)
class MeanLives:
    """Women with their shares, who are given each setting in turn, and the share who ever start."""

    fits: BirthFits
    women: pd.DataFrame
    shares: Array
    settings: list[Setting]
    ever: Array

    @cached_property
    def _conditionals(self) -> list[Conditional]:
        return [_for_groups(fit, self.settings) for fit in (self.fits.first, self.fits.later)]

    @property
    def estimates(self) -> list[ParameterEstimates]:
        """Those of the two fits, for the groups of the settings."""
        return [x.estimate for x in self._conditionals]

    def _covariates(self, which: int, rows: Array, group: int) -> Covariates:
        """Return some women's covariates in one of the two formulas, under one setting."""
        estimate, usual = self.estimates[which], self.fits.later.model.spec.composition.commonest
        stage = {name: usual[k] for name, k in life_columns(estimate.formula).items()}
        frame = self.women.iloc[rows].assign(**self.settings[group], **stage)
        places = self._conditionals[which].place
        place = np.full(len(rows), 0 if places is None else places[group])
        return replace(estimate.formula.apply(frame), place=place)

    def _later(
        self, rows: Array, nodes: Array, group: int, stages: dict[str, Array]
    ) -> list[Quantity]:
        """Return the predictors of each woman, at her node of the random effects, at each stage."""
        estimate, size = self.estimates[1], len(stages[AGE])
        covariates = self._covariates(1, rows, group)
        assert covariates.place is not None
        covariates = replace(covariates, place=covariates.place * len(estimate.weights) + nodes)
        covariates = covariates.take(np.repeat(np.arange(len(rows)), size))
        tiled = {name: np.tile(values, len(rows)) for name, values in stages.items()}
        return estimate.predictors(at_stage(covariates, tiled))

    @cached_property
    def _kinds(self) -> tuple[Array, Array, Array]:
        """The rows, nodes and shares of a few kinds of women, who stand for all."""
        weights, rows = self.estimates[1].weights, np.arange(len(self.women))
        rows, nodes, shares = self._fewer(rows, 0 * rows + weights.argmax(), self.shares)
        if len(weights) == 1:
            return rows, nodes, shares
        nodes = np.tile(np.arange(len(weights)), len(rows))
        return self._fewer(np.repeat(rows, len(weights)), nodes, np.kron(shares, weights))

    def _fewer(self, rows: Array, nodes: Array, shares: Array) -> tuple[Array, Array, Array]:
        levels, eta = self.fits.later.model.spec.composition.levels, []
        stages = {name: values[[len(values) // 4]] for name, values in levels.items()}
        groups = np.linspace(0, len(self.settings) - 1, _GROUPS_LOOKED_AT).astype(int)
        for group in np.unique(groups):
            first = replace(self._covariates(0, rows, group), place=None)
            eta += replace(self.estimates[0], offsets=None).predictors(first)
            eta += self._later(rows, nodes, group, stages)
        # A year of age at first birth moves family size about as much as a tenth of a logit.
        values = np.column_stack([x.value / max(np.abs(x.value).mean() / 3, 1) for x in eta])
        first_group = eta[: len(eta) // len(np.unique(groups))]
        design = np.hstack(
            [x.jacobian[:, np.unique(x.jacobian.indices)].toarray() for x in first_group]
        )
        chosen, shares = cubature(values, design, shares)
        return rows[chosen], nodes[chosen], shares

    @cached_property
    def _grid(self) -> AgeGrid:
        return AgeGrid(1 if len(self._kinds[0]) * len(self.settings) <= _MONTHLY else 3)

    @cached_property
    def _stages(self) -> dict[str, Array]:
        """Each parity that has predictors of its own, by each age, within those that were seen."""
        formula, seen = self.estimates[1].formula, self.fits.later.model.spec.composition.levels
        bands = [x.starts[-1] for x in formula.factors.values() if isinstance(x, ParityBands)]
        parity_in_formula = PARITY in life_columns(formula, user_terms=True).values()
        parities = np.arange(
            1, 1 + (seen[PARITY][-1] if parity_in_formula else max(bands, default=1))
        )
        ages = self._grid.ages.clip(seen[AGE][0], seen[AGE][-1])
        return {
            PARITY: np.repeat(nearest(parities, seen[PARITY]), len(ages)),
            AGE: np.tile(ages, len(parities)),
        }

    def _predictors(self, group: int) -> tuple[Quantity, list[Quantity]]:
        """Return every kind's chance of a first birth at each age, and her later predictors."""
        (rows, nodes, _), estimate = self._kinds, self.estimates[0]
        family, edges = self.fits.first.model.spec.family, self._grid.edges

        def first_birth(eta: list[Array]) -> Array:
            distribution, ever = family.distribution([x[:, None] for x in eta])
            return self.ever[group] * ever * np.diff(distribution.cdf(edges[1:]), prepend=0)

        functions: Functions = {"": (first_birth, IDENTITY)}
        first = estimate.averaging(estimate.rowwise(functions))(self._covariates(0, rows, group))
        return first[""][0], self._later(rows, nodes, group, self._stages)

    def _chances(self, predictors: tuple[Quantity, list[Quantity]], kind: int) -> _Chances:
        spec, ages = self.fits.later.model.spec, len(self._grid.ages)

        def of_kind(x: Quantity, shape: tuple[int, ...]) -> Quantity:
            size = x.value.size // len(self._kinds[0])
            rows = slice(kind * size, (kind + 1) * size)
            return Quantity(x.value.ravel()[rows].reshape(shape), x.jacobian[rows])

        later = [of_kind(x, (-1, ages)) for x in predictors[1]]
        if not spec.constants:
            age = np.full((1, 1), spec.sterility or np.inf)
            later.append(Quantity(age, sparse.csr_array((1, later[0].jacobian.shape[1]))))
        waits = Waits(
            self._grid,
            WAIT_DISTRIBUTIONS[spec.distribution],
            later[WAIT].value,
            later[SPREAD].value,
        )
        return _Chances(of_kind(predictors[0], (ages,)), later, waits)

    def _group(self, group: int, base: int | None) -> list[Quantity]:
        """Return one group's chances of each parity, births by age, and mixed family sizes."""
        twins = float(np.nan_to_num(self.fits.later.model.spec.twins))
        groups = [group] if base in (None, group) else [base, group]
        predictors = [self._predictors(k) for k in groups]
        offset, width = np.cumsum([x.covariance.shape[0] for x in self.estimates])
        sums = np.zeros((life_table.MOST_CHILDREN + np.ptp(life_table.AGES) + 8, 1 + width))
        for kind, share in enumerate(self._kinds[2]):
            sides = [self._chances(x, kind) for x in predictors]
            columns = [reduce(np.union1d, x) for x in zip(*(s.columns for s in sides), strict=True)]
            arrays, sizes = [side.arrays(columns) for side in sides], []
            for start, space, stop in product(range(len(sides)), repeat=3):
                eta = arrays[space][1:]
                eta[STOP] = arrays[stop][1 + STOP]
                flows = life_table.deliveries(arrays[start][0], eta, sides[space].waits, twins)
                reached, births = life_table.totals(flows, twins)
                sizes.append(births.sum(axis=0))
            # The last mixture is the group's own life.
            rows = np.vstack([reached, births, sizes * (8 // len(sizes))])
            sums[:, np.concatenate([[0], 1 + columns[0], 1 + offset + columns[1]]).astype(int)] += (
                share * rows
            )
        blocks = np.split(sums, [life_table.MOST_CHILDREN, len(sums) - 8])
        return [Quantity(x[:, 0], sparse.csr_array(x[:, 1:])) for x in blocks]

    def results(self, bases: list[int | None]) -> list[Quantity]:
        """Return three quantities over (group, item), given each group's reference.

        They are the chance of reaching each parity from 1 on, the births in each year of age, and
        family size when starting, spacing and stopping are each the reference's or its own.
        """
        groups = [self._group(group, base) for group, base in enumerate(bases)]
        whole = map(stack, zip(*groups, strict=True))
        return [replace(x, value=x.value.reshape(len(bases), -1)) for x in whole]

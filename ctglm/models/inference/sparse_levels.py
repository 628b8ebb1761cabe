"""Finding the levels of a fit's terms that lie in few PSUs, and their part in its variance.

With A the information and B the variance of the weighted score under the model, the estimates have
the covariance A^-1 B A^-1. Fitting a level's own mean absorbs about 1 / k of the spread between its
k PSUs, as a leverage does in least squares (Bell and McCaffrey 2002). Unequal PSUs count for (sum
w)^2 / sum w^2 equal ones (Kish 1965).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctglm.core.groups import distinct, members, ratio
from ctglm.core.types import Array
from ctglm.estimates.sample import Domains, Sample
from ctglm.models.engine.problem import Problem
from ctglm.models.formulas.design import SecondDerivatives
from ctglm.models.inference.degrees_of_freedom import SparseLevels

# A level is sparse if it lies in no more PSUs than this, and in no more than this share of the
# fit's.
FEW_PSUS, _SMALL_SHARE = 30, 1 / 3
# So is one that lies in a handful, unless those are most of the fit's.
_HANDFUL, _MOST = 10, 0.55
# Two PSUs, however unequal, still show some of their variance.
_MOST_ABSORBED = 0.7
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class LevelSupport:
    """The PSUs that each level of one term lies in."""

    psus: Array
    df: Array
    absorbed: Array  # the share of a level's own variance that fitting its mean hides

    @classmethod
    def of(cls, domains: Domains, size: Array) -> "LevelSupport":
        """Describe levels, given as domains over rows that each count for ``size``."""
        k, sizes = domains.freedom.psus, domains.sample.sizes
        per_unit = np.bincount(domains.unit, size)
        sums = [np.bincount(domains.domain, per_unit**power, domains.size) for power in (1, 2)]
        # Unequal PSUs count for fewer, by Kish's rule.
        evenness = ratio(sums[0] ** 2, sums[1] * k, 1)
        part, example = distinct([domains.domain, domains.stratum], len(per_unit))
        level, held, n = domains.domain[example], np.bincount(part), sizes[domains.stratum[example]]
        # The factor n / (n - 1) gives the spread back only where a level fills its strata.
        outside = np.where(n > 1, (n - held) / np.maximum(n - 1, 1), 1)
        absorbed = ratio(np.bincount(level, held * outside, domains.size), k**2 * evenness, 0)
        filled = np.bincount(level, (held == n) & (n > 1), domains.size)
        df = np.maximum((k - np.maximum(filled, 1)) * evenness, 1)
        return cls(k, df, np.where(k > 1, np.minimum(absorbed, _MOST_ABSORBED), 1))

    def sparse_ones(self, all_psus: int) -> Array:
        """Return the levels that lie in few of the fit's PSUs."""
        limits = min(FEW_PSUS, _SMALL_SHARE * all_psus), min(_HANDFUL, _MOST * all_psus)
        return np.flatnonzero(self.psus <= max(limits))


def _sparse_terms(
    problem: Problem, sample: Sample, psus: int, squares: Array
) -> dict[str, tuple[Array, LevelSupport, Array]]:
    """Return, for terms with sparse levels, each cell's level, the support and the sparse ones."""
    cells, terms = problem.cells, {}
    if not (levels := cells.covariates.discrete_terms(cells.example)):
        return {}
    # Rows in one PSU that share all their levels are alike here.
    kind = distinct(levels.values(), len(cells))[0]
    alike, example = distinct([kind[cells.of_row], sample.psu], len(squares))
    size = np.bincount(alike, squares)
    for term, level in levels.items():
        domains = Domains(sample.take(example), level[cells.of_row[example]], level.max() + 1)
        support = LevelSupport.of(domains, size)
        if len(sparse_ones := support.sparse_ones(psus)):
            terms[term] = level, support, sparse_ones
    return terms


def sparse_levels(
    problem: Problem, eta: list[Array], inverse: Array, sample: Sample, psus: int
) -> tuple[SparseLevels, ...]:
    """Describe each term's sparse levels, given the predictors and the inverse information."""
    units = problem.observations.units
    squares = problem.weighted(np.ones(len(units))) ** 2 / units
    if not (terms := _sparse_terms(problem, sample, psus, squares)):
        return ()
    design, total = problem.design, problem.objective.weight
    information = {k: -total * curve for k, curve in problem.likelihood.terms(eta).second.items()}
    # A weighted score's variance is its information times the weight once more.
    weight = ratio(problem.cells.total(squares), total, 0)
    variance = {pair: values * weight for pair, values in information.items()}
    working, x = inverse @ design.hessian(variance)[0] @ inverse, design.jacobians()
    terms_levels = []
    for term, (level, support, sparse_ones) in terms.items():
        cells, lost, loadings = members(level, len(support.psus)), np.zeros_like(inverse), []
        for i in sparse_ones:
            columns, (level_information, score) = _cross_products(
                x, cells[i], (information, variance)
            )
            block = np.ix_(columns, columns)
            # What the residual scores of equal PSUs lack of the true scores' variance.
            fitted = level_information @ inverse[block] @ score
            lost[block] += support.absorbed[i] * (
                fitted + fitted.T - level_information @ working[block] @ level_information
            )
            values, vectors = np.linalg.eigh(score)
            real = values >= min(_NEGLIGIBLE * values[-1], values[-1])
            loadings.append(inverse[:, columns] @ (vectors * np.sqrt(values.clip(0)))[:, real])
        first = np.cumsum([0, *(block.shape[1] for block in loadings[:-1])])
        expected = working - inverse @ lost @ inverse
        terms_levels.append(
            SparseLevels(
                term, support.df[sparse_ones], first, np.hstack(loadings), working, expected
            )
        )
    return tuple(terms_levels)


def _cross_products(
    x: Sequence[sparse.csr_array], cells: Array, weights: Sequence[SecondDerivatives]
) -> tuple[Array, list[Array]]:
    """Return the parameters that some cells touch, and the cells' weighted cross-products."""
    rows = [matrix[cells] for matrix in x]
    columns = np.unique(np.concatenate([[0], *(matrix.indices for matrix in rows)]))
    dense, products = [matrix[:, columns].toarray() for matrix in rows], []
    for second in weights:
        total = np.zeros((len(columns), len(columns)))
        for (j, k), values in second.items():
            product = (dense[j].T * values[cells]) @ dense[k]
            total += product if j == k else product + product.T
        products.append(total)
    return columns, products

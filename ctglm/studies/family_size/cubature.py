"""A few women who stand for many, where each woman's life is costly to work out."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize

from ctglm.core.types import Array

_FEW, _CANDIDATES = 48, 3_000
_COMPONENTS, _DEGREE, _NEGLIGIBLE = 4, 3, 1e-7


def _components(columns: Array, weight: Array) -> Array:
    """Return the principal components that vary, from the largest down, with the variance 1."""
    centred = columns - weight @ columns
    values, vectors = np.linalg.eigh((centred.T * weight) @ centred)
    real = values > _NEGLIGIBLE * max(values.max(initial=0), _NEGLIGIBLE)
    return np.asarray(centred @ (vectors[:, real] / np.sqrt(values[real]))[:, ::-1])


def cubature(predictors: Array, design: Array, weight: Array) -> tuple[Array, Array]:
    """Return some rows and new weights, with the same means as all the rows have.

    Those are the means of the design's columns, and of every cubic in the main directions of the
    predictors. By Tchakaloff's theorem, that needs no more rows than there are means; non-negative
    least squares finds them (Sommariva and Vianello 2015).
    """
    if len(weight) <= _FEW:
        return np.arange(len(weight)), weight
    main = _components(predictors, weight)[:, :_COMPONENTS]
    powers = [
        main[:, list(term)].prod(axis=1)
        for degree in range(1, _DEGREE + 1)
        for term in combinations_with_replacement(range(main.shape[1]), degree)
    ]
    features = np.column_stack(
        [np.ones(len(weight)), _components(np.column_stack([*powers, design]), weight)]
    )
    # Rare levels have extreme components, and must be among the candidates.
    spaced = np.arange(0, len(weight), 1 + len(weight) // _CANDIDATES)
    rows = np.unique(np.concatenate([spaced, features.argmax(axis=0), features.argmin(axis=0)]))
    if len(rows) <= 2 * features.shape[1] and len(rows) == len(weight):
        return rows, weight
    shares = optimize.nnls(features[rows].T, weight @ features, maxiter=50 * len(rows))[0]
    return rows[shares > 0], shares[shares > 0] / shares.sum()

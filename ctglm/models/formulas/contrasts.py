"""Contrasts that name levels by position, when some of those levels have no rows."""

from collections.abc import Hashable

import numpy as np
import patsy

from ctglm.core.checks import listing

Levels = list[Hashable]


def for_levels(code: str, contrast: object, every: Levels, used: Levels) -> object:
    """Return the contrast that codes the ``used`` levels as ``contrast`` would among ``every``."""
    contrast = contrast() if isinstance(contrast, type) else contrast
    kept = [every.index(level) for level in used]
    if isinstance(contrast, patsy.Treatment) and contrast.reference is not None:
        return patsy.Treatment(_level(code, contrast.reference, every, used))
    if isinstance(contrast, patsy.Sum) and contrast.omit is not None:
        return patsy.Sum(_level(code, contrast.omit, every, used))
    if len(used) == len(every) or contrast is None:
        return contrast
    if isinstance(contrast, patsy.Poly):
        scores = np.arange(len(every)) if contrast.scores is None else np.asarray(contrast.scores)
        return patsy.Poly(scores[kept]) if len(scores) == len(every) else contrast
    if hasattr(contrast, "code_without_intercept"):
        return contrast
    matrix = np.asarray(getattr(contrast, "matrix", contrast), dtype=float)
    if len(matrix) != len(every):
        return contrast
    names = getattr(contrast, "column_suffixes", [f"[custom{i}]" for i in range(matrix.shape[1])])
    # A column that only told an empty level from the rest has nothing left to estimate.
    needed = np.flatnonzero(matrix[kept].any(axis=0))
    return patsy.ContrastMatrix(matrix[kept][:, needed], [names[i] for i in needed])


def _level(code: str, reference: Hashable, every: Levels, used: Levels) -> Hashable:
    """Return the level that a reference names: by its value or else, as in patsy, its position."""
    if (
        reference not in every
        and isinstance(reference, int)
        and -len(every) <= reference < len(every)
    ):
        reference = every[reference]
    if reference not in used:
        fault = "has no rows" if reference in every else "is not a level"
        raise ValueError(
            f"In {code}, the reference {reference!r} {fault}. Choose from: {listing(used, 12)}."
        )
    return used[used.index(reference)]

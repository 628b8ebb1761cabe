"""Contrasts that name levels by position, when some of those levels have no rows."""

from typing import Any

import numpy as np
import patsy

from ctglm.core.checks import listing


def for_levels(code: str, contrast: Any, every: list[Any], used: list[Any]) -> Any:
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
    if not isinstance(contrast, patsy.ContrastMatrix):
        matrix = np.asarray(contrast, dtype=float)
        contrast = patsy.ContrastMatrix(matrix, [f"[custom{i}]" for i in range(matrix.shape[1])])
    if len(contrast.matrix) != len(every):
        return contrast
    rows = contrast.matrix[kept]
    # A column that only told an empty level from the rest has nothing left to estimate.
    needed = np.flatnonzero(rows.any(axis=0))
    return patsy.ContrastMatrix(rows[:, needed], [contrast.column_suffixes[i] for i in needed])


def _level(code: str, reference: Any, every: list[Any], used: list[Any]) -> Any:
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

"""Separate parity-progression fits to many populations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.groups import members
from ctglm.core.messages import Message, held_warnings, warn_and_note
from ctglm.core.tables import Grouping, coordinate
from ctglm.core.types import Array
from ctglm.estimates.estimate import ENDINGS, Variables, result_table
from ctglm.models.parity_progression.results import INDICES, ParityProgressionResults
from ctglm.models.results.model import Model


def fit_each(
    whole: Model, build: Callable[[Array], Model], by: Sequence[str], alpha: float
) -> xr.Dataset:
    """Fit each population among the rows of a model; ``build`` makes one for a mask of rows."""
    formula, used, frame = whole.metadata.formula, whole.problem.observations.positions, whole.frame
    assert frame is not None
    populations, closed = Grouping.of(frame, by, used), whole.problem.values.closed
    # Each population has a baseline of its own, whose parameters do not compare.
    names = [name for name in formula.names if name not in formula.baseline_names]
    simple = all(factor.baseline for factor in formula.factors.values())
    rows, estimates, statuses, populations_of = [], [], [], dict[Message, list[int]]()
    for i, its_rows in enumerate(members(populations.codes, populations.size)):
        row: dict[str, object] = {"intervals": len(its_rows), "closed": closed[its_rows].sum()}
        with held_warnings() as messages:
            fit, status = _fit(build, np.isin(np.arange(len(frame)), used[its_rows]))
        statuses.append(status)
        row["status"] = str(status)
        for message in messages if fit is not None else ():
            if message not in whole.notes:
                populations_of.setdefault(message, []).append(i)
        table = pd.DataFrame(columns=["estimate", "se"]) if fit is None else fit.to_frame()
        estimates.append(table[["estimate", "se"]].reindex(names).to_numpy(dtype=float))
        if fit is not None:
            row["llf"] = fit.llf
            row |= {} if whole.design is None else {"design_df": fit.df_resid}
            if simple:
                fit.model.spec = replace(fit.model.spec, composition=whole.spec.composition)
                row |= fit.indices(alpha=alpha).iloc[0].to_dict()
        rows.append(row)

    first = [name + end for name in INDICES for end in ENDINGS] * simple
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*dict.fromkeys([*first, "llf", *table])])
    notes: list[str] = [Message("parity.pooled_composition")] * simple
    notes += [*whole.spec.notes(), *whole.notes]
    for status in sorted(set(statuses) - {"ok", "no rows"}):
        failed = (table["status"] == status).to_numpy()
        groups = populations.describe(failed)
        warn_and_note(notes, Message("parity.failed", n=failed.sum(), groups=groups, reason=status))
    for message, cells in populations_of.items():
        groups = populations.describe(table.index.isin(cells))
        warn_and_note(notes, Message("lists.about", subject=groups, note=message))
    variables: Variables = {k: ((), coordinate(x)) for k, x in table.items()}
    for k, name in enumerate(("params", "bse")):
        variables[name] = ("parameter",), np.array(estimates)[..., k]
    errors = Message("errors.model" if whole.design is None else "errors.linearised")
    coords = {"parameter": coordinate(names)}
    return result_table(
        variables, coords, notes, populations, formula=formula.text, errors=errors, alpha=alpha
    )


def _fit(
    build: Callable[[Array], Model], rows: Array
) -> tuple[ParityProgressionResults | None, str]:
    """Return one population's fit and "ok", or else the reason that it has none."""
    if not rows.any():
        return None, "no rows"
    try:
        fit = build(rows).fit()
    except ValueError as error:
        return None, str(error)
    if not fit.converged:
        return None, Message("fit_status.parity_not_converged")
    if fit.boundary.drop(fit.model.metadata.formula.baseline_names).any():
        return None, Message("fit_status.parity_no_estimate")
    return fit, "ok"

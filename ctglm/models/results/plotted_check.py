"""Which covariates the figure of a check shows, and their curves."""

from dataclasses import replace

import numpy as np

from ctglm.core.checks import match_column
from ctglm.core.types import Axes, NewData
from ctglm.models.checking.fit_check import FitCheck
from ctglm.models.checking.variables import Variable
from ctglm.models.results.averaging import rows_of
from ctglm.models.results.checks import fit_check
from ctglm.models.results.results import Results
from ctglm.presentation.figures.canvas import has_room
from ctglm.presentation.figures.checks import MOST_NAMED, Panel, Titles, draw_check


def check_to_draw(
    fit: Results, newdata: NewData, by: str | None, ax: Axes | None
) -> FitCheck | None:
    """Return the check, if the figure is of covariates; None if it is of whole patterns.

    Patterns are drawn if the user chose them, or if there is no room or no data for panels.
    """
    if isinstance(newdata, str):
        raise TypeError(f"To draw the levels of one column, write plot(by={newdata!r}).")
    if by is not None and newdata is not None:
        raise ValueError(
            "Give either by=, to draw the levels of one column, or newdata=, to draw some "
            "combinations of covariates. Leave out the other."
        )
    if by is not None and not isinstance(by, str):
        raise TypeError(f"by must be the name of one column, such as 'education', not {by!r}.")
    if by is None and (newdata is not None or fit.model.endog is None or not has_room(ax)):
        return None
    check = fit_check(fit)
    return check if by is not None or len(check.variables) > 1 else None


def levels_are_patterns(fit: Results, check: FitCheck) -> bool:
    """Tell whether the women of each level have one curve, which can then have a band."""
    _, first, *others = check.variables
    return not (others or first.edges is not None or fit.model.metadata.formula.random)


def _of_covariate(check: FitCheck, variable: Variable) -> Panel:
    worst = np.arange(variable.size)
    if variable.size > MOST_NAMED:
        pvalues = replace(check, variables=[variable]).pvalues()[0]
        worst = np.argsort(np.nan_to_num(pvalues, nan=1).min(axis=1), kind="stable")
    return Panel(variable.name, variable.labels, check.tabulator.curves(variable), worst.tolist())


def _of_column(fit: Results, check: FitCheck, name: str) -> Panel:
    """Return the panel of a column that is not a covariate, and so may differ within a cell."""
    column = rows_of(fit, name)
    of_rows = Variable.of(str(column.name or name), column.values, slice(None), None)
    tabulator = check.tabulator
    problem, cell = tabulator.problem.split(of_rows.codes)
    deviations = [[x[cell] for x in point] for point in tabulator.deviations]
    eta = [x[cell] for x in tabulator.eta]
    finer = replace(tabulator, problem=problem, eta=eta, deviations=deviations)
    variable = replace(of_rows, codes=of_rows.codes[problem.cells.example])
    curves = finer.curves(variable)
    # With no errors at hand, the levels that fit worst are those furthest from their curves.
    fitted = [
        np.interp(x, curves.x, y) for x, y in zip(curves.observed_x, curves.fitted, strict=True)
    ]
    distance = np.nansum(curves.reliable * (curves.observed - fitted) ** 2, axis=1)
    return Panel(variable.name, variable.labels, curves, np.argsort(-distance).tolist())


def plot_check(
    fit: Results, check: FitCheck, by: str | None, titles: Titles, ax: Axes | None
) -> Axes:
    """Draw each covariate, or only the column ``by``."""
    covariates = {variable.name: variable for variable in check.variables[1:]}
    if by is None:
        panels = [_of_covariate(check, variable) for variable in covariates.values()]
    elif (name := match_column(covariates, by)) is not None:
        panels = [_of_covariate(check, covariates[name])]
    else:
        panels = [_of_column(fit, check, by)]
    return draw_check(panels, titles, ax)

"""Expected births in each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_bounds
from ctglm.core.checks import amounts, choose, column, match_column, refuse
from ctglm.core.counts import Counts
from ctglm.core.groups import distinct
from ctglm.core.types import Array, NewData, Options
from ctglm.estimates.delta import LOG
from ctglm.models.coale_trussell.spec import RateSpec
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Formula
from ctglm.models.results.statsmodels_adapter import Response, StatsmodelsAdapter
from ctglm.models.standards.standard import quadrature, require_ages


def response(
    model: StatsmodelsAdapter[RateSpec], exog: NewData, which: str, given: Options
) -> Response:
    """Return the births or the rate of new rows, or else of the model's own."""
    spec, frame = model.spec, None
    choose("which", which, ("mean", "rate"))
    if exog is None and not given:
        counts = model.problem.values
    else:
        frame, counts = _new_rows(spec, model.metadata.formula, exog, which, given)
        require_ages(spec.standard, counts.start, counts.end)
        if len(frame):
            spec.check_ages((counts.start.min(), counts.end.max()))

    def log_rate(eta: list[Array], rows: Array) -> Array:
        return np.log(_rates(spec, eta, counts.start[rows], counts.end[rows]))

    return Response(frame, log_rate, LOG, counts.exposure if which == "mean" else 1.0)


def _new_rows(
    spec: RateSpec, formula: Formula, data: NewData, which: str, given: Options
) -> tuple[pd.DataFrame, Counts]:
    """Return new data as a frame, with their ages and their exposure."""
    for name in given:
        choose("argument", name, ("exposure", "age", "width", "exog_m"))
    if data is None and not {"age", "exog_m"} & set(given):
        raise ValueError(
            "Pass the new rows too. For the fit's own, use predict(which='rate') * exposure."
        )
    frame = new_frame(formula, data, {"m": given.get("exog_m")}, given.get("age"))
    age, width = spec.age, spec.width
    if "age" in given:
        frame, age = frame.assign(age=given["age"]), "age"
    elif isinstance(data, xr.Dataset) or (age is not None and age not in frame):
        age = width = None
    start, end = age_bounds(frame, age, given.get("width", width))
    if "exposure" in given and which == "mean":
        frame = frame.assign(**{spec.exposure: given["exposure"]})
    years = _exposure(frame, spec.exposure) if which == "mean" else np.ones(len(frame))
    return frame, Counts(np.zeros(0), years, start, end)


def _exposure(frame: pd.DataFrame, name: str) -> Array:
    if match_column(frame.columns, name) is None:
        raise ValueError(
            f"The new data have no column {name!r}. Add the exposure to predict births, "
            "or pass which='rate' for births per woman-year."
        )
    years = amounts(column(frame, name))
    refuse(np.isnan(years), f"Column {name!r} is missing in the new data", "Fill it in.")
    return years


def _rates(spec: RateSpec, eta: Sequence[Array], start: Array, end: Array) -> Array:
    """Return the mean rate over each row's ages."""
    interval, example = distinct([start, end], len(start))
    rule = quadrature(spec.standard, start[example], end[example], spec.integrate)
    with np.errstate(invalid="ignore"):
        return np.exp(eta[0]) * rule.moments(eta[1], interval)[0]

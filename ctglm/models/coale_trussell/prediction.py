"""Expected births in each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_bounds
from ctglm.core.checks import amounts, choose
from ctglm.core.counts import Counts
from ctglm.core.groups import distinct
from ctglm.core.types import Array, NewData, Options
from ctglm.estimates.delta import IDENTITY, LOG
from ctglm.models.coale_trussell.offsets import (
    OffsetCounts,
    multiplier,
    read_offset,
    scaled_exposure,
    years_in_offset,
)
from ctglm.models.coale_trussell.spec import RateSpec
from ctglm.models.engine.given_columns import in_new_rows, names_column
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Formula
from ctglm.models.results.statsmodels_adapter import Response, StatsmodelsAdapter
from ctglm.models.standards.standard import require_ages


def response(
    model: StatsmodelsAdapter[RateSpec], exog: NewData, which: str, given: Options
) -> Response:
    """Return the births, their log or the rate of new rows, or else of the model's own."""
    spec = model.spec
    choose("which", which, ("mean", "rate", "linear"))
    frame, counts = requested_rows(model, exog, which, given)
    factor = multiplier(counts) if which == "rate" else scaled_exposure(counts)
    missing = np.isnan(counts.start + counts.end + factor)
    if frame is not None and not missing.all():
        start, end = counts.start[~missing], counts.end[~missing]
        require_ages(spec.standard, start, end)
        spec.check_ages((start.min(), end.max()))

    def log_rate(eta: list[Array], rows: Array) -> Array:
        return np.log(_rates(spec, eta, counts.start[rows], counts.end[rows]))

    def log_births(eta: list[Array], rows: Array) -> Array:
        with np.errstate(divide="ignore"):
            return log_rate(eta, rows) + np.log(np.asarray(factor)[rows])

    if which == "linear":
        return Response(frame, log_births, IDENTITY, missing=missing)
    return Response(frame, log_rate, LOG, factor, missing)


def requested_rows(
    model: StatsmodelsAdapter[RateSpec], exog: NewData, which: str, given: Options
) -> tuple[pd.DataFrame | None, Counts]:
    """Return new rows with their ages and exposure, or None with those of the model's own rows."""
    given = {name: value for name, value in given.items() if value is not None}
    if exog is None and not given:
        return None, model.problem.values
    return _new_rows(model.spec, model.metadata.formula, exog, which, given)


def _new_rows(
    spec: RateSpec, formula: Formula, data: NewData, which: str, given: Options
) -> tuple[pd.DataFrame, Counts]:
    """Return new data as a frame, with their ages, their exposure and any offset."""
    for name in given:
        choose("argument", name, ("exposure", "offset", "age", "width", "exog_m"))
    if data is None and not {"age", "exog_m"} & set(given):
        raise ValueError(
            "Pass the new rows too, as the first argument. To predict the fit's own rows with "
            "another exposure, use predict(which='rate') * exposure."
        )
    frame = new_frame(formula, data, {"m": given.get("exog_m")}, given.get("age"))
    frame, age, width = _with_ages(spec, frame, given.get("age"), isinstance(data, xr.Dataset))
    start, end = age_bounds(frame, age, given.get("width", width))
    exposure, offset = given.get("exposure"), given.get("offset")
    if offset is not None and spec.offset is None and exposure is None:
        if which == "rate":
            raise ValueError("The fit's rates have no offset. Leave it out for which='rate'.")
        exposure, offset = years_in_offset(frame, offset, spec.exposure), None
    years, remedy = np.ones(len(frame)), " Or pass which='rate' for births per woman-year."
    if which != "rate":
        years = amounts(in_new_rows(frame, "exposure", spec.exposure, exposure, remedy))
        # The formula may read the exposure too.
        frame = frame if exposure is None else frame.assign(**{spec.exposure: years})
    if offset is not None or spec.offset is not None:
        remedy = " For no offset, pass offset=0."
        offset = read_offset(in_new_rows(frame, "offset", spec.offset or "", offset, remedy))
    return frame, OffsetCounts(np.zeros(0), years, start, end, offset=offset)


def _with_ages(
    spec: RateSpec, frame: pd.DataFrame, age: object, table: bool
) -> tuple[pd.DataFrame, str | None, float | None]:
    """Return new rows, their column of ages and its width, given a column, a label or values."""
    if age is None or (table and isinstance(age, str) and age == "age"):
        in_bounds = table or (spec.age is not None and spec.age not in frame)
        return (frame, None, None) if in_bounds else (frame, spec.age, spec.width)
    if names_column(frame, age):
        return frame, str(age), spec.width
    return frame.assign(age=age), "age", spec.width


def _rates(spec: RateSpec, eta: Sequence[Array], start: Array, end: Array) -> Array:
    """Return the mean rate over each row's ages."""
    interval, example = distinct([start, end], len(start))
    rule = spec.corrected.rule(start[example], end[example], spec.integrate)
    rule = rule.corrected(spec.corrected.coefficients(eta))
    with np.errstate(invalid="ignore"):
        return np.exp(eta[0]) * rule.moments(eta[1], interval)[0]

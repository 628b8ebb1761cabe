"""The areas of a small-area study: their names, their regions and their covariates."""

import numpy as np
import pandas as pd

from ctglm.core.checks import column, listing, match_column, refuse
from ctglm.core.groups import distinct, encode, end_to_end
from ctglm.core.types import Array

_AREAS_TO_A_LEVEL = 4


def _codes(first: pd.DataFrame, second: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
    """Return codes for the rows of two frames that are equal where the keys are."""
    both = [end_to_end(column(first, k), column(second, k)) for k in keys]
    codes = distinct([encode(x, sort=False)[0] for x in both], len(both[0]))[0]
    return codes[: len(first)], codes[len(first) :]


def _rows_in(listed: pd.DataFrame, frame: pd.DataFrame, keys: list[str]) -> Array:
    """Return the row of the list of areas for each row of a frame, or -1."""
    own, theirs = _codes(listed, frame, keys)
    refuse(
        pd.Index(own).duplicated(),
        f"In areas, {listing(keys)} is repeated",
        "Give each area one row.",
        column(listed, keys[-1]),
    )
    return np.asarray(pd.Index(own).get_indexer(theirs))


def looked_up(frame: pd.DataFrame, listed: pd.DataFrame, by: str, name: str) -> Array:
    """Return a column of the list of areas, for each row of a frame."""
    rows = _rows_in(listed, frame, [by])
    return np.asarray(pd.api.extensions.take(column(listed, name).values, rows, allow_fill=True))


def read_areas(
    frame: pd.DataFrame, keys: list[str], listed: pd.DataFrame | None, counted: Array
) -> tuple[pd.DataFrame, Array]:
    """Return the labels of every area, and each row's area, or -1 where it is missing."""
    own = pd.DataFrame({name: column(frame, name) for name in keys})
    known = own.notna().all(axis=1).to_numpy() & counted
    codes, example = distinct([x.values[known] for _, x in own.items()], known.sum(), sort=True)
    labels, code = own[known].iloc[example].reset_index(drop=True), np.full(len(frame), -1)
    code[known] = codes
    if listed is None:
        return labels, code
    if lacking := [name for name in keys if match_column(listed.columns, name) is None]:
        raise ValueError(f"areas has no column {listing(lacking)}. It has: {listing(listed, 12)}.")
    rows = _rows_in(listed, labels, keys)
    remedy = f"Add them to it, and check that both write {listing(keys)} alike."
    refuse(rows < 0, f"areas lacks the sample's {keys[-1]}", remedy, labels[keys[-1]], "area")
    everyone = pd.DataFrame({name: column(listed, name) for name in keys}).reset_index(drop=True)
    refuse(everyone.isna().any(axis=1), f"In areas, {listing(keys)} is missing", "Fill it in.")
    return everyone, np.where(known, rows[code], -1)


def names_of(labels: pd.DataFrame) -> pd.Index:
    """Return each area's own label or, if provinces use the same ones, that with the province's."""
    own = labels.iloc[:, -1]
    if own.is_unique:
        return pd.Index(np.asarray(own))
    return pd.Index(["/".join(listing([x]) for x in row) for row in labels.itertuples(index=False)])


def covariate_of(
    frame: pd.DataFrame,
    name: str,
    rows: Array,
    area: Array,
    labels: pd.DataFrame,
    listed: pd.DataFrame | None,
) -> pd.Series:
    """Return a covariate's one value in each area."""
    if listed is not None and match_column(listed.columns, name):
        values = column(listed, name).reset_index(drop=True)
    else:
        by_area = column(frame, name).iloc[rows].groupby(area)
        remedy = "Use each area's mean or share, from a census if you can, and give it in areas=."
        refuse(by_area.nunique() > 1, f"{name} takes several values", remedy, noun="area")
        values = by_area.first().reindex(labels.index)
    refuse(
        values.isna(),
        f"{name} is missing",
        "Give it for every area in areas=.",
        labels.iloc[:, -1],
        "area",
    )
    if values.dtype.kind not in "biuf" and values.nunique() > len(values) / _AREAS_TO_A_LEVEL:
        raise ValueError(
            f"{name} is text with {values.nunique():,} values ({listing(values.unique(), 3)}). "
            "Make it a number, or merge its levels."
        )
    if values.nunique() < 2:
        raise ValueError(f"{name} is the same in every area. Leave it out.")
    return values


def grid_of(labels: pd.DataFrame, edges: Array, covariates: dict[str, pd.Series]) -> pd.DataFrame:
    """Return a row for each area and age group, with standardised covariates."""
    area, band = np.divmod(np.arange(len(labels) * (len(edges) - 1)), len(edges) - 1)
    if band.max() < 2:
        raise ValueError("Level and timing need at least three age groups. Use a smaller step.")
    middle = (edges[:-1] + edges[1:]) / 2
    region = (
        encode(labels.iloc[:, 0].values)[0] if labels.shape[1] > 1 else np.zeros(len(labels), int)
    )
    # Slopes turn about the usual mean age at childbearing, where they say least about the level.
    grid = {"area": area, "region": region[area], "band": band, "centred": (middle[band] - 28) / 10}
    own = {}
    if covariates:
        numeric = pd.get_dummies(pd.DataFrame(covariates), drop_first=True).astype(float)
        numeric = numeric.loc[:, numeric.std() > 0]
        # The space keeps a covariate's name apart from the model's own.
        own = {f"{k} ": ((x - x.mean()) / x.std()).to_numpy()[area] for k, x in numeric.items()}
    return pd.DataFrame(grid | own)

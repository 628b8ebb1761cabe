"""The areas of a small-area study: their names, their regions and their covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import column, listing, match_column, refuse
from ctglm.core.groups import distinct, drop_unused, encode, end_to_end
from ctglm.core.types import Array
from ctglm.models.engine.identification import dependent

_AREAS_TO_A_LEVEL = 4


def _codes(first: pd.DataFrame, second: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
    """Return codes for the rows of two frames that are equal where the keys are."""
    both = [end_to_end(column(first, k), column(second, k)) for k in keys]
    codes = distinct([encode(x, sort=False)[0] for x in both], len(both[0]))[0]
    return codes[: len(first)], codes[len(first) :]


def _rows_in(listed: pd.DataFrame, frame: pd.DataFrame, keys: list[str]) -> Array:
    """Return the row of the list of areas for each row of a frame, or -1."""
    of_list, of_frame = _codes(listed, frame, keys)
    refuse(
        pd.Index(of_list).duplicated(),
        f"In areas, {listing(keys)} is repeated",
        "Give each area one row.",
        column(listed, keys[-1]),
    )
    return np.asarray(pd.Index(of_list).get_indexer(of_frame))


def looked_up(frame: pd.DataFrame, listed: pd.DataFrame, by: str, name: str) -> Array:
    """Return a column of the list of areas, for each row of a frame."""
    rows = _rows_in(listed, frame, [by])
    return np.asarray(pd.api.extensions.take(column(listed, name).values, rows, allow_fill=True))


@dataclass(frozen=True)
class Areas:
    """Every area's labels, with its larger area's first if there is one, and the user's list."""

    labels: pd.DataFrame
    listed: pd.DataFrame | None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def within(self) -> str | None:
        """The name of the larger areas."""
        return str(self.labels.columns[0]) if self.labels.shape[1] > 1 else None

    @property
    def region(self) -> Array:
        """The code of each area's larger one."""
        if self.within is None:
            return np.zeros(len(self), dtype=np.int64)
        return drop_unused(*encode(self.labels[self.within].values))[0].astype(np.int64)

    @property
    def names(self) -> pd.Index:
        """Each area's own label or, if provinces use the same ones, that with the province's."""
        if (last := self.labels.iloc[:, -1]).is_unique:
            return pd.Index(np.asarray(last))
        rows = self.labels.itertuples(index=False)
        return pd.Index(["/".join(listing([x]) for x in row) for row in rows])


def read_areas(
    frame: pd.DataFrame, keys: list[str], listed: pd.DataFrame | None, counted: Array
) -> tuple[Areas, Array]:
    """Return every area, and each row's area, or -1 where it is missing."""
    given = pd.DataFrame({name: column(frame, name) for name in keys})
    known = given.notna().all(axis=1).to_numpy() & counted
    codes, example = distinct([x.values[known] for _, x in given.items()], known.sum(), sort=True)
    labels, code = given[known].iloc[example].reset_index(drop=True), np.full(len(frame), -1)
    code[known] = codes
    if listed is None:
        return Areas(labels, None), code
    if lacking := [name for name in keys if match_column(listed.columns, name) is None]:
        raise ValueError(
            f"areas has no column {listing(lacking)}. It has: {listing(listed, 12)}. Rename its "
            "columns of codes, so that they have the same names as in the data."
        )
    rows = _rows_in(listed, labels, keys)
    remedy = (
        f"Add the missing rows to areas. Check that {listing(keys)} is written in the same way in "
        "both tables."
    )
    refuse(rows < 0, f"areas lacks the sample's {keys[-1]}", remedy, labels[keys[-1]], "area")
    everyone = pd.DataFrame({name: column(listed, name) for name in keys}).reset_index(drop=True)
    refuse(everyone.isna().any(axis=1), f"In areas, {listing(keys)} is missing", "Fill it in.")
    return Areas(everyone, listed), np.where(known, rows[code], -1)


def covariate_of(
    frame: pd.DataFrame,
    name: str,
    rows: Array,
    area: Array,
    areas: Areas,
) -> pd.Series:
    """Return a covariate's one value in each area."""
    labels, listed = areas.labels, areas.listed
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
        raise ValueError(f"{name} is the same in every area. Leave it out of the covariates.")
    return values


def standardised(covariates: dict[str, pd.Series], sampled: Array) -> Array:
    """Return covariates over (area, column), with the mean 0 and the standard deviation 1."""
    if not covariates:
        return np.zeros((len(sampled), 0))
    columns = pd.get_dummies(pd.DataFrame(covariates), drop_first=True).astype(float)
    columns = columns.loc[:, columns.std() > 0]
    values = ((columns - columns.mean()) / columns.std()).to_numpy()
    design = np.column_stack([np.ones(sampled.sum()), values[sampled]])
    if dependent(design.T @ design).any():
        raise ValueError(
            "The covariates repeat one another in the sampled areas, or one of them does not vary "
            "there. Use fewer covariates, or merge some of their levels."
        )
    return np.asarray(values)

"""A map of any table of areas."""

import re
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, find_column, listing, optional
from ctglm.core.messages import Message
from ctglm.core.spelling import either
from ctglm.core.types import Array, Axes, Names
from ctglm.presentation.figures.canvas import FINE
from ctglm.presentation.figures.maps import ColourScale, draw_maps, panel_axes
from ctglm.presentation.figures.outlines import Outlines
from ctglm.presentation.plots.area_match import AreaMatch
from ctglm.presentation.plots.area_table import AreaTable
from ctglm.presentation.style import Style, current_style, styled
from ctglm.readers.boundaries import Boundaries, read_boundaries

_MOST_PANELS = 12
_SIGNED = re.compile(r"(.*_)?(change|difference|diff|z)(_lower|_upper)?")
_NAMES = {
    "tfr": "maps.tfr",
    "tfr_pooled": "maps.tfr",
    "asfr": "maps.asfr",
    "asfr_pooled": "maps.asfr",
}
_NAMES |= {"tfr_change": "maps.tfr_change", "tfr_direct": "maps.tfr_direct"}
_ENDINGS = {"se": "maps.se", "rse": "maps.rse", "flag": "maps.flag"}
# A table that covers less than this share of the areas, and of the map, is drawn by itself.
_PART = 0.25


def choropleth(
    table: xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series,
    boundaries: str | PathLike[str] | Boundaries,
    key: str | None = None,
    value: str = "tfr",
    *,
    area: Names = (),
    panels: Names = (),
    layer: str | None = None,
    label: str | None = None,
    cmap: Any = None,
    limits: tuple[float, float] | None = None,
    zoom: bool | None = None,
    ax: Axes | None = None,
    language: str | None = None,
) -> Any:
    """Draw a map of districts or provinces, coloured by their TFR or another value.

    Such a map is called a choropleth. It needs the optional packages of ``ctglm[maps]``.

    Areas with no estimate are grey, and flagged estimates are hatched. A very small area gets a
    dot. There is a warning if an estimate has no area on the map, or if the table and the
    boundaries give different names to the same code.

    Parameters
    ----------
    table : Dataset, DataArray, DataFrame or Series
        Results by area, such as those of `ctglm.small_areas` or `ctglm.rates`.
    boundaries : str, path-like or geopandas.GeoDataFrame
        The outlines of the areas: a GeoJSON file, a GeoPackage or a shapefile. The file may be in a
        zip. Several polygons may have the same code.
    key : str, optional
        The column of the boundaries that holds the codes of the areas. If it is left out, the
        column that matches the table is used. ``1101``, ``"1101"``, ``"11.01"`` and ``"11/1"`` are
        all the same code.
    value : str, default "tfr"
        The variable to draw. It may hold numbers, as ``tfr`` and ``tfr_rse`` do, or categories, as
        ``tfr_flag`` does. Changes and differences get a colour scale with 0 in the middle.
    area : str or list of str, optional
        The column or dimension of the table that holds the codes. You may give two: the province
        and then the district. If it is left out, the one that matches the boundaries is used.
    panels : str or list of str, optional
        Columns whose values each get their own map. The maps share one colour scale. If it is left
        out, any other dimension of the table is used, or a column such as ``period``, ``year`` or
        ``age``.
    layer : str, optional
        The layer of a GeoPackage, or the file in a zip, if there are several.
    label : str, optional
        The title of the colour scale.
    cmap : str or matplotlib.colors.Colormap, optional
        The colours to use. If it is left out, the colours suit readers with colour blindness.
    limits : tuple of float, optional
        The lowest and the highest value of the colour scale. Give the same limits to maps that you
        want to compare.
    zoom : bool, optional
        If True, only the part of the boundaries that the table covers is shown. If it is left out,
        this is done when that part is small, such as one province.
    ax : matplotlib.axes.Axes, optional
        The axes to draw a single map on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes of the map, or an array of axes if there are several panels. Save a map with
        ``ax.figure.savefig("map.png")``.

    Examples
    --------
    >>> import ctglm, geopandas, pandas, shapely
    >>> boxes = [shapely.box(96 + i, 3, 97 + i, 4) for i in range(3)]
    >>> outlines = geopandas.GeoDataFrame({"kode": ["11.01", "11.02", "11.03"]}, geometry=boxes)
    >>> synthetic = pandas.DataFrame({"district": [1101, 1102], "tfr": [2.1, 2.6]})
    >>> ax = ctglm.plots.choropleth(synthetic, outlines, key="kode")
    >>> ax.get_legend().get_texts()[0].get_text()
    'No estimate'
    """
    with styled(Style.of(language)):
        if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
            raise ValueError("limits must be the lowest and the highest value, such as (1.5, 4).")
        rows = AreaTable.of(table, value)
        drawing = Choropleth.of(rows, read_boundaries(boundaries, layer), key, area, panels, zoom)
        if ax is not None and len(drawing.panels) > 1:
            raise ValueError(
                f"The table gives {len(drawing.panels)} maps ({listing(drawing.panels, 3)}), and "
                "ax holds one. Leave out ax, or first select the rows of one map, for example "
                "with table.sel(...)."
            )
        scale = drawing.scale(label, cmap, limits)
        if ax is None:
            figure = optional("matplotlib.pyplot", "maps", "A map").figure()
            axes = panel_axes(figure, len(drawing.panels), drawing.outlines)
        else:
            axes = [ax]
        draw_maps(axes, drawing.outlines, drawing.panels, scale)
        return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


@dataclass(frozen=True)
class Choropleth:
    """A table that has been matched to its boundaries, and is ready to draw."""

    value: str
    match: AreaMatch
    outlines: Outlines
    panels: dict[str, pd.DataFrame]
    marital: bool = False

    @classmethod
    def of(
        cls,
        table: AreaTable,
        boundaries: Boundaries,
        key: str | None,
        area: Names = (),
        panels: Names = (),
        zoom: bool | None = None,
    ) -> "Choropleth":
        """Give each polygon its value in each panel, and warn of what does not fit."""
        values = table.values()
        if values.isna().all():
            raise ValueError(
                f"{table.value} is missing in all {len(values):,} rows. Draw another column."
            )
        match = AreaMatch.of(table, boundaries, key, area)
        rows = pd.DataFrame({"value": values, "flag": table.flags().where(values.notna(), "")})
        titles = _titles(table, match, rows, panels)
        drawn = (match.rows != "") & match.rows.isin(match.polygons) & titles.notna()
        # A polygon with no code is an area of its own.
        areas = np.where(
            match.polygons == "", "#" + match.polygons.index.astype(str), match.polygons
        )
        frames = {
            str(title): part.set_axis(match.rows[part.index])
            .reindex(match.polygons)
            .fillna({"flag": ""})
            .assign(area=areas)
            .reset_index(drop=True)
            for title, part in rows[drawn].groupby(titles[drawn], sort=False)
            # The first period has no change to show.
            if part["value"].notna().any()
        }
        if not frames:
            raise ValueError(
                f"No polygon has a value of {table.value}. Check the codes in {match.key}."
            )
        if len(frames) > _MOST_PANELS:
            raise ValueError(
                f"The table gives {len(frames):,} maps ({listing(frames, 2)}), and a figure holds "
                f"{_MOST_PANELS}. "
                + either(
                    "Choose some first, as with table.sel(age=15).",
                    "map_key",
                    "Use fewer groups or periods.",
                )
            )
        match.check(table, boundaries)
        in_view = _in_view(boundaries, match.polygons.isin(match.rows[drawn]).to_numpy(), zoom)
        return cls(table.value, match, Outlines.of(boundaries, in_view), frames, table.marital)

    def scale(
        self, label: str | None = None, cmap: Any = None, limits: tuple[float, float] | None = None
    ) -> ColourScale:
        """Return the one scale of all the panels."""
        values = pd.concat([panel["value"] for panel in self.panels.values()]).rename(self.value)
        numeric = values.dtype.kind == "f"
        signed = bool(_SIGNED.fullmatch(self.value) or numeric and values.min() < 0 < values.max())
        # Other people's tables may have their relative errors in percent already.
        percent = numeric and self.value.endswith("_rse") and values.median() < 1
        label = self._label() if label is None else label
        return ColourScale.of(values, label, signed, percent, cmap, limits)

    def _label(self) -> str:
        names = _NAMES | {"tfr": "maps.tmfr"} if self.marital else _NAMES
        stem, _, ending = self.value.rpartition("_")
        if ending in _ENDINGS and stem in names:
            return Message(_ENDINGS[ending], of=Message(names[stem]))
        return (
            Message(names[self.value])
            if self.value in names
            else current_style().heading(self.value)
        )

    def fill(self, ax: Axes) -> None:
        """Draw in place of the one empty axes of a figure that is about to be saved."""
        axes = panel_axes(ax.figure, len(self.panels), self.outlines)
        axes[0].figure.set_label(FINE)
        draw_maps(axes, self.outlines, self.panels, self.scale())


def _titles(table: AreaTable, match: AreaMatch, rows: pd.DataFrame, panels: Names) -> pd.Series:
    """Return each row's panel, which is missing for a row that only repeats another's value."""
    named = [find_column(table.rows.columns, name) for name in as_list(panels)]
    columns = list(dict.fromkeys([*named, *table.panel_columns(match.area, match.rows)]))
    coded, titles = match.rows != "", table.titles(columns)
    match.refuse_repeats(pd.concat([match.rows, titles], axis=1).duplicated() & coded)
    # A file with a row for each age has the same TFR in all of them.
    for name in [
        k for k in columns if k.lower() in ("age", "age_start", "umur") and k not in named
    ]:
        fewer = table.titles([k for k in columns if k != name])
        if rows["value"].groupby([match.rows, fewer]).nunique(dropna=False).max() == 1:
            return fewer.mask(pd.concat([match.rows, fewer], axis=1).duplicated())
    return titles


def _in_view(boundaries: Boundaries, in_table: Array, zoom: bool | None) -> Array:
    if zoom is None:
        whole, part = (
            np.ptp(x.total_bounds.reshape(2, 2), axis=0).prod()
            for x in (boundaries, boundaries[in_table])
        )
        zoom = bool(in_table.mean() < _PART and part < _PART * whole)
    return in_table if zoom else np.ones(len(in_table), dtype=bool)

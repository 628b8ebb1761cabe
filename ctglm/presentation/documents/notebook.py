"""Tables that show their notes, in a terminal and in a notebook."""

from functools import partial

import pandas as pd
import xarray as xr

from ctglm.core.tables import RATE_UNITS
from ctglm.presentation.documents.blocks import Block, localised
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.text import as_text
from ctglm.presentation.documents.web import as_html
from ctglm.presentation.style import Style

# The most cells of age by group that are worth showing.
_MOST_ROWS = 300


class PaperTable(pd.DataFrame):
    """A DataFrame that is shown as it will be printed."""

    def __repr__(self) -> str:
        return as_text(self._grids())

    def _repr_html_(self) -> str:
        return as_html(self._grids())

    def _grids(self) -> list[Block]:
        language, decimal = self.attrs.get("language", "en"), self.attrs.get("decimal", ".")
        style = Style(decimal=decimal, language=language, verbatim=language == "en")
        return localised(readable(self, style), style)


def _notebook_formats(table: xr.Dataset, **_: object) -> dict[str, str]:
    """Return a table of rates as HTML. Any other Dataset gets nothing, and is shown as ever."""
    if table.attrs.get("units") != RATE_UNITS:
        return {}
    shown = table
    if "age" in shown.dims and max((x.size for x in shown.values()), default=0) > _MOST_ROWS:
        shown = shown.drop_dims("age")
    if not shown.data_vars or max(x.size for x in shown.values()) > _MOST_ROWS:
        return {}
    rest = f"<details><summary>All variables</summary>{table._repr_html_()}</details>"
    return {"text/html": as_html(readable(shown, Style())) + rest}


# Rates stay plain Datasets, which xarray's own tests of equality require. A notebook asks an object
# for this method, and still prefers any formatter that the user has registered.
if not hasattr(xr.Dataset, "_repr_mimebundle_"):
    xr.register_dataset_accessor("_repr_mimebundle_")(lambda x: partial(_notebook_formats, x))

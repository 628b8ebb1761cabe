"""Figures. Each draws on the axes it is given, or on new ones, and returns them.

Left to make their own, some draw many groups as small panels, and return the first.
They need the extra ``plot``, or ``maps`` for `choropleth`. Results also have their own ``plot``
method.
"""

from ctglm.presentation.plots.fits import areas, change, coefficients, indices, log_ratio, standards
from ctglm.presentation.plots.groups import ranked, small_areas
from ctglm.presentation.plots.maps import choropleth
from ctglm.presentation.plots.rates import rates, trend
from ctglm.presentation.plots.studies import births_averted, family_size

__all__ = [
    "areas",
    "births_averted",
    "change",
    "choropleth",
    "coefficients",
    "family_size",
    "indices",
    "log_ratio",
    "ranked",
    "rates",
    "small_areas",
    "standards",
    "trend",
]

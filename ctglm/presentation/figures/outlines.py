"""Polygons as paths to draw, and the part of the world that a map shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctglm.core.checks import optional
from ctglm.core.types import Array

_MARGIN = 0.015
# Detail finer than this share of the map cannot be printed, and only slows the drawing.
_DETAIL = 1 / 8000


@dataclass(frozen=True)
class Outlines:
    """Each polygon's path, a point inside it and its area, with the map's bounds and aspect."""

    paths: list[Any]
    points: Array
    areas: Array
    bounds: Array
    aspect: float

    @classmethod
    def of(cls, boundaries: Any, in_view: Array) -> "Outlines":
        """Take the shapes of a GeoDataFrame, for a map that holds those ``in_view``."""
        shapely, shapes = optional("shapely", "maps", "A map"), boundaries.geometry.to_numpy()
        west, south, east, north = shapely.total_bounds(shapes[in_view])
        size = max(east - west, north - south)
        # Without a coordinate system, numbers that could be degrees are degrees.
        degrees = max(-west, east) <= 360 and max(-south, north) <= 90
        degrees &= boundaries.crs is None or boundaries.crs.is_geographic
        aspect = 1 / np.cos(np.radians((south + north) / 2)) if degrees else 1.0
        simple = shapely.simplify(shapes, size * _DETAIL, preserve_topology=False)
        simple = np.where(shapely.is_empty(simple), shapes, simple)
        return cls(
            # In normal form a hole turns the other way, and so is left unfilled.
            [_path(shape) for shape in shapely.normalize(simple)],
            shapely.get_coordinates(shapely.point_on_surface(simple)),
            shapely.area(shapes),
            np.array([west, south, east, north]) + size * _MARGIN * np.array([-1, -1, 1, 1]),
            float(aspect),
        )

    @property
    def height(self) -> float:
        """The map's height over its width."""
        west, south, east, north = self.bounds
        return float(self.aspect * (north - south) / (east - west))


def _path(shape: Any) -> Any:
    shapely = optional("shapely", "maps", "A map")
    path = optional("matplotlib.path", "maps", "A map").Path
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    return path.make_compound_path(*(path(shapely.get_coordinates(x), closed=True) for x in rings))

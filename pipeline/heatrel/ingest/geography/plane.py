"""Project all shapes onto one plane, in true metres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from heatrel.core.units import Array

# Longitude and latitude on WGS 84.
DEGREES = "OGC:CRS84"
# No town's network spans more than this. Coordinates with no declared system are degrees only if they span less.
WIDEST_TOWN_DEGREES = 5.0


def shapes_of(table: pd.DataFrame) -> Array:
    """Give each row's shape, from `geometry` or else from `x` and `y`; None if it has neither, or if x = y = 0."""
    shapes = np.full(len(table), None, dtype=object)
    if "x" in table:
        has_place = (table["x"].notna() & table["y"].notna() & ((table["x"] != 0) | (table["y"] != 0))).to_numpy()
        shapes[has_place] = shapely.points(table[["x", "y"]].to_numpy(float)[has_place])
    is_drawn = table["geometry"].notna().to_numpy()
    shapes[is_drawn] = shapely.from_wkb(table["geometry"].to_numpy()[is_drawn])
    return shapes


def _could_be_degrees(xy: Array) -> bool:
    return bool((np.abs(np.median(xy, axis=0)) <= (180, 90)).all() and (np.abs(xy) <= 180).mean() > 0.9)


def _on_earth(declared: str | None, xy: Array) -> Any:
    """Give the declared coordinate system if it is georeferenced and fits the coordinates; otherwise None."""
    import pyproj

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        crs = pyproj.CRS(declared) if declared else None
    except pyproj.exceptions.CRSError:
        return None
    return crs if crs and (crs.is_projected or (crs.is_geographic and _could_be_degrees(xy))) else None


def _converted(xy: Array, source: Any, target: Any) -> Array:
    import pyproj

    try:
        return np.column_stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy.T))
    except pyproj.exceptions.ProjError:
        return np.full_like(xy, np.inf)


@dataclass(frozen=True)
class Plane:
    """The plane on which a network is measured.

    `source` is the network's own coordinate system. With none, its coordinates are taken to be metres. `local` is a
    transverse Mercator through the network's middle: Web Mercator would double every length at 60° N.
    """

    source: Any = None
    local: str | None = None

    def placed(self, shapes: Array, systems: pd.Series) -> Array:
        """Project shapes from their coordinate `systems` onto the plane; None for a shape that cannot be projected.

        Shapes with no usable system are taken as degrees if their values allow it, and otherwise as in `source`.
        """
        result = shapes.copy()
        for declared in systems.fillna("").unique() if self.local else ():
            rows = (systems.fillna("") == declared).to_numpy() & pd.notna(shapes)
            if len(xy := shapely.get_coordinates(shapes[rows])):
                crs = _on_earth(declared, xy) or (DEGREES if _could_be_degrees(xy) else self.source)
                result[rows] = shapely.set_coordinates(
                    shapes[rows], np.nan_to_num(_converted(xy, crs, self.local), nan=1e9, posinf=1e9, neginf=1e9)
                )
        result[~(np.abs(shapely.bounds(result)) < 1e9).all(axis=1)] = None
        return result


def plane_of(shapes: Array, declared: str | None) -> Plane:
    """Choose the plane for a network's shapes, given the coordinate system that their file declares, if any."""
    xy = shapely.get_coordinates(shapes)
    crs = _on_earth(declared, xy)
    if crs is None and not declared and _could_be_degrees(xy) and np.ptp(xy, axis=0).max() < WIDEST_TOWN_DEGREES:
        crs = DEGREES
    if crs is None:
        return Plane()
    ((longitude, latitude),) = _converted(np.median(xy, axis=0)[None], crs, DEGREES)
    if not np.isfinite(longitude + latitude):
        return Plane()
    return Plane(crs, f"+proj=tmerc +lon_0={longitude:.4f} +lat_0={latitude:.4f} +datum=WGS84 +units=m")

"""Coordinate reference systems, through pyproj, which is imported only when one is named."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.survey.grid import Grid

log = logging.getLogger(__name__)

LONGITUDE_LATITUDE = "OGC:CRS84"


@cache
def known_crs(name: str) -> Any:
    """A pyproj CRS, or None if it does not know the name."""
    import pyproj

    with suppress(pyproj.exceptions.CRSError):
        return pyproj.CRS.from_user_input(name)
    return None


def with_crs(grid: Grid, name: str | None) -> Grid:
    """A name that pyproj does not know is kept as a label."""
    if not name:
        return grid
    if (crs := known_crs(name)) is None:
        log.warning(f"--crs {name} is no known coordinate system, so GIS tools may not place the results.")
    elif crs.is_geographic:
        raise UsageError(
            f"--crs must be the survey's own map projection, and {name} is in longitude and latitude."
        )
    elif (
        grid.x is not None
        and abs((size := crs.axis_info[0].unit_conversion_factor) / grid.xy_unit_m - 1) > 1e-4
    ):
        log.warning(
            f"--crs {name} counts in units of {size:.4g} m, but the survey's coordinates in {grid.xy_unit_m:.4g} m."
        )
    return replace(grid, crs=name)


def reprojected(points: Array, source: str, target: str, purpose: str) -> Array:
    """Positions as x + 1j y, or longitude + 1j latitude. `purpose` begins the error for an unknown system."""
    import pyproj

    if not (source and target and known_crs(source) and known_crs(target)):
        raise UsageError(f"{purpose} needs the survey's coordinate system: give --crs, such as EPSG:23031.")
    transformer = pyproj.Transformer.from_crs(known_crs(source), known_crs(target), always_xy=True)
    x, y = transformer.transform(points.real.tolist(), points.imag.tolist())
    if not np.isfinite([x, y]).all():
        raise Tl4dError(f"{purpose}: some positions lie outside the area of {source} or {target}.")
    return np.array(x) + 1j * np.array(y)

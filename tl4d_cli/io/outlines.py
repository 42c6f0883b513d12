"""Points and polygons on the map: wells and permits in, outlines out."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import Grid
from tl4d_cli.io.csv_writer import write_csv
from tl4d_cli.io.files import PathLike, Source, open_input, safe_output
from tl4d_cli.io.picks import ILINE_NAMES, X_NAMES, XLINE_NAMES, Y_NAMES
from tl4d_cli.io.tables import read_table, read_text

OUTLINE_ENDINGS = (".csv", ".geojson", ".json")


def map_positions(grid: Grid) -> Array:
    """Each bin as x + 1j y in the survey's own unit, or as crossline + 1j inline if it has no coordinates."""
    if grid.x is None or grid.y is None:
        return grid.columns + 1j * grid.rows[:, None]
    return (grid.x + 1j * grid.y) / grid.xy_unit_m


def positions_at(grid: Grid, rows: Array, columns: Array) -> Array:
    """`map_positions` at fractional indices, which may lie outside the grid."""
    positions = map_positions(grid)
    row, column = (
        np.clip(np.round(index), 0, size - 1).astype(int) for index, size in zip((rows, columns), grid.shape)
    )
    found = positions[row, column]
    for axis, offset in enumerate((rows - row, columns - column)):
        if grid.shape[axis] > 1:
            found = found + offset * np.gradient(positions, axis=axis)[row, column]
    return found


def read_points(source: Source, grid: Grid) -> tuple[Array, list[str], Path]:
    """Positions as `map_positions` gives them, and their names, from a table or one GeoJSON polygon."""
    file = open_input(source)
    names: list[str] = []
    if read_text(file).lstrip().startswith("{"):
        x, y = _geojson_ring(file.name, read_text(file)).T
    else:
        table = read_table(file)
        names = table.labels
        found = [table.find(*choices) for choices in (X_NAMES, Y_NAMES, ILINE_NAMES, XLINE_NAMES)]
        if None in found[:2] and None not in found[2:]:
            numbers = [table.values[:, found[k] or 0] for k in (2, 3)]
            index = [
                (part - axis[0]) / (axis[1] - axis[0] if axis.size > 1 else 1)
                for part, axis in zip(numbers, (grid.rows, grid.columns))
            ]
            return (
                _checked(file.name, positions_at(grid, *np.nan_to_num(index)) + 0 * sum(numbers), grid),
                names,
                file.path,
            )
        if None in found[:2] and table.values.shape[1] != 2:
            raise Tl4dError(f"{file.name} needs the columns x and y, or iline and xline, all numbers.")
        x, y = table.values[:, [found[0] or 0, 1 if found[1] is None else found[1]]].T
    if grid.x is None:
        raise Tl4dError(
            f"{file.name} gives X and Y, but the survey has no coordinates: use the columns iline and xline."
        )
    return _checked(file.name, x + 1j * y, grid), names, file.path


def _checked(name: str, points: Array, grid: Grid) -> Array:
    positions = map_positions(grid)
    if not np.isfinite(points).all():
        raise Tl4dError(f"{name}: a position is missing.")
    size = abs(positions - positions.mean()).max() + abs(points - points.mean()).max()
    if abs(points.mean() - positions.mean()) > 5 * size + 1000:
        raise Tl4dError(
            f"{name}: its positions lie far from the survey. They must be in the survey's coordinates and unit."
        )
    return points


def _geojson_ring(name: str, text: str) -> Array:
    try:
        shape = json.loads(text)
        (shape,) = shape.get("features", [shape])
        shape = shape.get("geometry", shape)
        (ring,) = (
            shape["coordinates"][0]
            if shape["type"] == "MultiPolygon" and len(shape["coordinates"]) == 1
            else shape["coordinates"]
        )
        return np.array(ring, float)[:, [0, 1]]
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise Tl4dError(f"{name} must hold one GeoJSON polygon, with no holes.") from None


def crosses_itself(ring: Array) -> bool:
    starts, edges = ring, np.roll(ring, -1) - ring

    def straddles(origin: Array, direction: Array, start: Array, edge: Array) -> Array:
        return ((start - origin) * direction.conj()).imag * (
            (start + edge - origin) * direction.conj()
        ).imag < -1e-3

    return any(
        (straddles(start, edge, starts, edges) & straddles(starts, edges, start, edge)).any()
        for start, edge in zip(starts, edges)
    )


def trace_outline(grid: Grid, mask: Array) -> list[list[Array]]:
    """Polygons around the true bins: each an outer ring, anticlockwise, and then its holes. On a line, one path."""
    if grid.is_line:
        path = map_positions(grid)[mask]
        return [[path if path.size > 1 else path.repeat(2)]]
    import contourpy

    rows, columns = np.nonzero(mask)
    patch = np.pad(1.0 * mask[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1], 1)
    polygons = []
    filled: Any = contourpy.contour_generator(z=patch, fill_type="OuterOffset").filled(0.499, 2)
    for points, offsets in zip(*filled):
        rings = np.split(
            positions_at(grid, points[:, 1] + rows.min() - 1, points[:, 0] + columns.min() - 1), offsets[1:-1]
        )
        around = rings[0] - rings[0][0]
        polygons.append(
            [ring[:: 1 if (around[:-1].conj() * around[1:]).imag.sum() > 0 else -1] for ring in rings]
        )
    return polygons


def check_outline_name(output: PathLike) -> None:
    if Path(output).suffix.lower() not in OUTLINE_ENDINGS:
        raise UsageError(f"{output}: an outline's name must end in .csv or .geojson.")


def write_outlines(
    output: PathLike,
    grid: Grid,
    bodies: list[tuple[dict[str, Any], Array]],
    crs: str | None,
    inputs: Iterable[PathLike],
) -> None:
    """`bodies` are each one's facts and mask."""
    shapes = [trace_outline(grid, mask) for _, mask in bodies]
    if Path(output).suffix.lower() == ".csv":
        rows = [
            (facts["body"], facts["kind"], number, round(point.real, 3), round(point.imag, 3))
            for (facts, _), polygons in zip(bodies, shapes)
            for number, ring in enumerate((ring for polygon in polygons for ring in polygon), 1)
            for point in ring
        ]
        names = ("body", "kind", "ring", *(("xline", "iline") if grid.x is None else "xy"))
        write_csv(output, {name: [row[k] for row in rows] for k, name in enumerate(names)}, inputs)
        return
    features = []
    for (facts, _), polygons in zip(bodies, shapes):
        rings = [[np.round([ring.real, ring.imag], 3).T.tolist() for ring in polygon] for polygon in polygons]
        kind, coordinates = (
            ("LineString", rings[0][0])
            if grid.is_line
            else ("Polygon", rings[0])
            if len(rings) == 1
            else ("MultiPolygon", rings)
        )
        properties = {name: None if value != value else value for name, value in facts.items()}
        features.append(
            {
                "type": "Feature",
                "properties": properties,
                "geometry": {"type": kind, "coordinates": coordinates},
            }
        )
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs and grid.x is not None else {}
    with safe_output(output, inputs) as path:
        path.write_text(json.dumps({"type": "FeatureCollection", **named, "features": features}))

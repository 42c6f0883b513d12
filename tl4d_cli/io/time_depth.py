"""From measured depth to two-way time: deviation surveys, checkshots and the integrated sonic."""

import logging
from dataclasses import dataclass
from itertools import product

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import FOOT_M
from tl4d_cli.io.files import Source
from tl4d_cli.io.netcdf import Provenance
from tl4d_cli.io.tables import Table, read_table
from tl4d_cli.io.wells import Well

log = logging.getLogger(__name__)

MEASURED_NAMES = ("md", "measureddepth", "depth", "dept", "mdkb", "depthmd")
VERTICAL_NAMES = ("tvdss", "tvdsd", "tvdsrd", "z", "tvd")
UNIT_CHOICES = (("m", "ft"), ("twt", "owt"), ("ms", "s"))
SONIC_AGREEMENT = 1.22  # checkshot and sonic times agree within this factor, if the units are right
WATER_M_S = 1500.0


@dataclass(frozen=True, eq=False)
class TimeDepth:
    """For each of a well's depths."""

    time_ms: Array
    offset_m: Array  # from the wellhead: east + 1j * north
    from_checkshots: bool
    provenance: Provenance


def time_depth(
    well: Well,
    checkshot: Source | None = None,
    deviation: Source | None = None,
    *,
    checkshot_units: str | None = None,
    datum_m: float = 0.0,
) -> TimeDepth:
    """The integrated sonic, bent through the checkshots if there are any (drift correction).

    `datum_m` is the seismic datum's elevation. Without checkshots, the time of the log's top is a
    guess that a tie must correct.
    """
    vertical, offset, origin = well.depth, np.zeros(well.depth.size, complex), Provenance()
    if deviation is not None:
        table = read_table(deviation).unstacked()
        vertical, offset = _well_path(table, well.depth)
        origin = Provenance(paths=(table.file.path,))
    below_datum = vertical - well.elevation_m + datum_m
    logged = np.isfinite(well.vp)
    slowness = np.interp(well.depth, well.depth[logged], 2000 / well.vp[logged])
    sonic_ms = np.concatenate([[0], np.cumsum(np.diff(vertical) * (slowness[1:] + slowness[:-1]) / 2)])
    first = int(logged.argmax())
    if checkshot is None:
        shallow = np.mean(well.vp[logged][: max(round(50 / well.step_m), 1)])
        start_ms = 2000 * below_datum[first] / ((WATER_M_S + shallow) / 2)
        return TimeDepth(sonic_ms - sonic_ms[first] + start_ms, offset, False, origin)
    table = read_table(checkshot).unstacked()
    depth, time_ms = _read_checkshots(table, well, (vertical, below_datum), sonic_ms, checkshot_units)
    inside = (depth >= well.depth[0]) & (depth <= well.depth[-1])
    ends = well.depth[[0, -1]][(well.depth[[0, -1]] > depth[0]) & (well.depth[[0, -1]] < depth[-1])]
    knots = np.sort(np.concatenate([depth[inside], ends if inside.sum() < 2 else []]))
    drift = np.interp(knots, depth, time_ms) - np.interp(knots, well.depth, sonic_ms)
    times = np.maximum.accumulate(sonic_ms + np.interp(well.depth, knots, drift))
    return TimeDepth(times, offset, True, origin + Provenance(paths=(table.file.path,)))


def _well_path(table: Table, depth: Array) -> tuple[Array, Array]:
    """Vertical depth and offset at `depth`, by minimum curvature from depth, inclination and azimuth."""
    named = [
        table.find(*names)
        for names in (MEASURED_NAMES, ("inc", "incl", "inclination", "dev"), ("azi", "azim", "azimuth"))
    ]
    columns = [k if found is None else found for k, found in enumerate(named)]
    problem = (
        f"{table.file.name}: a deviation survey needs rising depths, inclinations and azimuths in degrees."
    )
    if table.values.shape[1] < 3 or len(set(columns)) < 3:
        raise Tl4dError(problem)
    rows = table.values[:, columns]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows) or (np.diff(rows[:, 0]) < 0).any() or (rows[:, 1] < 0).any() or (rows[:, 1] > 120).any():
        raise Tl4dError(problem)
    rows[:, 0] *= FOOT_M if table.unit(columns[0]) == "ft" else 1
    measured, inclination, azimuth = np.vstack(
        [[0, 0, 0], rows, [max(depth[-1], rows[-1, 0]), *rows[-1, 1:]]]
    ).T
    inclination, azimuth = np.radians(inclination), np.radians(azimuth)
    heading = np.stack(
        [np.cos(inclination), np.sin(inclination) * np.sin(azimuth), np.sin(inclination) * np.cos(azimuth)]
    )
    half_turn = np.maximum(
        np.arccos(np.clip((heading[:, 1:] * heading[:, :-1]).sum(axis=0), -1, 1)) / 2, 1e-9
    )
    steps = np.diff(measured) * (heading[:, 1:] + heading[:, :-1]) / 2 * np.tan(half_turn) / half_turn
    down, east, north = (np.interp(depth, measured, np.concatenate([[0], np.cumsum(part)])) for part in steps)
    return down, east + 1j * north


def _read_checkshots(
    table: Table, well: Well, verticals: tuple[Array, Array], sonic_ms: Array, units: str | None
) -> tuple[Array, Array]:
    """Measured depth in m and two-way time in ms, in the one reading that agrees with the sonic."""
    name = table.file.name
    measured, vertical = table.find(*MEASURED_NAMES), table.find(*VERTICAL_NAMES)
    two_way, one_way = table.find("twt", "twtt", "twowaytime"), table.find("owt", "onewaytime")
    time = next((k for k in (two_way, one_way, table.find("time", "t")) if k is not None), None)
    column = measured if measured is not None else vertical
    if time is None or column is None:
        if table.values.shape[1] != 2:
            raise Tl4dError(
                f"{name}: name its columns (such as depth_m and twt_ms), or keep just depth and time."
            )
        column = column if column is not None else 1 - time if time is not None else 0
        time = 1 - column
    rows = abs(table.values[:, [column, time]])  # Petrel counts both downward as negative
    rows = rows[np.isfinite(rows).all(axis=1)]
    levels, level_of = np.unique(rows[:, 0], return_inverse=True)
    times = np.bincount(level_of, rows[:, 1]) / np.bincount(level_of)
    if levels.size < 2:
        raise Tl4dError(f"{name} has fewer than two checkshots.")
    stated = {
        table.unit(column),
        table.unit(time),
        "twt" if time == two_way else "owt" if time == one_way else "",
    }
    if units:
        stated = set(units.lower().split(","))
        if not stated <= {unit for choices in UNIT_CHOICES for unit in choices}:
            raise UsageError(f"--checkshot-units {units}: choose from m or ft, twt or owt, and ms or s.")
    readings = list(
        product(*([unit for unit in choices if unit in stated] or choices for choices in UNIT_CHOICES))
    )
    logged = well.depth[np.isfinite(well.vp)]
    fitting = []
    for length, path, second in readings:
        depth = levels * (FOOT_M if length == "ft" else 1)
        if column == vertical:
            axis = verticals[0 if vertical == table.find("tvd") else 1]
            depth = depth + np.interp(depth, axis, well.depth - axis)
        time_ms = times * (2 if path == "owt" else 1) * (1000 if second == "s" else 1)
        shared = np.array([max(depth[0], logged[0]), min(depth[-1], logged[-1])])
        if shared[1] > shared[0]:
            by_shots, by_sonic = (
                np.ptp(np.interp(shared, *curve)) for curve in ((depth, time_ms), (well.depth, sonic_ms))
            )
            if by_sonic / SONIC_AGREEMENT < by_shots < by_sonic * SONIC_AGREEMENT or (
                units and len(readings) == 1
            ):
                fitting.append((f"{length},{path},{second}", depth, time_ms))
    if len(fitting) != 1:
        doubt = (
            f"it could be in {' or '.join(item[0] for item in fitting)}"
            if fitting
            else "no reading of its units fits"
        )
        raise Tl4dError(
            f"{name}: against the sonic of {well.file_name} ({logged[0]:.0f} to {logged[-1]:.0f} m), {doubt}. "
            "Give them with --checkshot-units, such as m,twt,ms."
        )
    log.info(f"{name}: checkshots taken as {fitting[0][0]}.")
    return fitting[0][1:]

"""What the columns of a table of reservoir states mean: their names, units and cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import FOOT_M, Grid, fill_positions
from tl4d_cli.io.eclipse import Columns
from tl4d_cli.io.picks import X_NAMES, Y_NAMES
from tl4d_cli.io.tables import split_heading

MOST_CELLS = 50_000_000
SYNONYMS = {
    "iline": ("inline", "il"),
    "xline": ("crossline", "xl"),
    "x": X_NAMES,
    "y": Y_NAMES,
    "porosity": ("poro", "phi"),
    "temperature": ("temp",),
    "thickness": ("dz",),
    "topdepth": ("tops",),
    "brine": ("swat", "water", "sw"),
    "soil": ("so",),
    "sgas": ("sg", "gas"),
    "methane": ("ch4",),
}
PRESSURE_PA = {
    "mpa": 1e6,
    "bar": 1e5,
    "bars": 1e5,
    "barsa": 1e5,
    "psi": 6894.757,
    "psia": 6894.757,
    "pa": 1.0,
    "kpa": 1e3,
    "atm": 101325.0,
}
MOST_PA_PER_M = 40e3  # well over the weight of rock, for depths that count from the sea floor
METRES = {"": 1.0, "1": 1.0, "m": 1.0, "km": 1000.0, "ft": FOOT_M}
POSITIONS = ("iline", "xline", "layer", "x", "y")
PROPERTIES = ("top_depth", "thickness", "porosity", "pressure", "temperature")


@dataclass(frozen=True)
class StateOptions:
    defaults: dict[str, float] = field(default_factory=dict)  # for PROPERTIES, in m, MPa and degrees C
    gas: str | None = None  # the fluid that SGAS is
    co2_fraction: str | None = None  # the array that holds CO2's share of SGAS
    oil: str | None = None  # the fluid that SOIL is
    pressure_unit: str | None = None
    depth_offset_m: float = 0.0
    dates: Sequence[str] = ()


def canonical(key: str) -> str:
    return next((name for name, others in SYNONYMS.items() if key in others), key)


def saturations_in(
    name: str, columns: Columns, fluids: Sequence[str], options: StateOptions
) -> dict[str, Array]:
    found = {fluid: columns[fluid][0] for fluid in fluids if fluid in columns}

    def add(fluid: str, values: Array) -> None:
        if fluid not in fluids:
            raise UsageError(f"There is no fluid named {fluid}: the known ones are {', '.join(fluids)}.")
        found[fluid] = found.get(fluid, 0) + values

    if "soil" in columns:
        if options.oil is None and "brine" not in columns:
            raise UsageError(
                f"{name} has SOIL and no water, so SOIL may stand for brine. Say which with --oil brine or --oil oil."
            )
        add(options.oil or "oil", columns["soil"][0])
    if "sgas" in columns:
        gas = columns["sgas"][0]
        if options.co2_fraction:
            share = columns.get(split_heading(options.co2_fraction)[0], (None,))[0]
            if share is None or (share < -1e-4).any() or (share > 1.0001).any():
                raise Tl4dError(
                    f"{name}: --co2-fraction {options.co2_fraction} must name an array of values from 0 to 1."
                )
            add("co2", gas * share.clip(0, 1))
            add(options.gas or "methane", gas * (1 - share.clip(0, 1)))
        elif options.gas:
            add(options.gas, gas)
        else:
            raise UsageError(
                f"{name}: SGAS names no fluid. Give --gas co2 or --gas methane, or split it with --co2-fraction ARRAY."
            )
    if not found:
        raise Tl4dError(
            f"{name} has no saturations: name a column after each fluid ({', '.join(fluids)}), or SWAT, SOIL and SGAS."
        )
    return found


def check_pressure_is_in_mpa(name: str, pressure_pa: float, depth_m: float) -> None:
    """A shallow store's pressure in bar would pass for a deep one's in MPa."""
    if pressure_pa > MOST_PA_PER_M * depth_m + 1e6 or (np.isnan(depth_m) and pressure_pa > 60e6):
        raise UsageError(
            f"{name}: a pressure of {pressure_pa / 1e6:.4g} seems too high for MPa. Give --pressure-unit."
        )


def _metres_in(name: str, key: str, unit: str) -> float:
    if unit not in METRES:
        raise Tl4dError(f"{name}: {key} is in {unit}, but must be in m, km or ft.")
    return METRES[unit]


def in_si(name: str, key: str, columns: Columns, options: StateOptions) -> Array:
    default = options.defaults.get(key, np.nan) * (1e6 if key == "pressure" else 1)
    values, unit = columns.get(key.replace("_", ""), (np.array(np.nan), ""))
    typical = median(values)
    if key == "pressure":
        unit = options.pressure_unit or unit or ("" if typical > 100 else "mpa")
        if unit not in PRESSURE_PA:
            raise UsageError(
                f"{name}: pressures near {typical:.4g} {unit} are in no known unit. Give --pressure-unit."
            )
        values = values * PRESSURE_PA[unit]
    elif key == "temperature":
        if unit in ("", "1") and typical > 250:
            raise Tl4dError(
                f"{name}: temperatures near {typical:.4g} are not degrees C. Head the column temperature (K)."
            )
        if unit in ("k", "kelvin"):
            values = values - 273.15
        elif unit in ("ft", "degf", "\xb0f"):  # a heading's bare "F" is read as feet
            values = (values - 32) / 1.8
    elif key == "porosity":
        values = values / 100 if typical > 1 else values
    else:
        values = values * _metres_in(name, key, unit)
    return np.where(np.isnan(values), default, values)


def place_cells(
    name: str, columns: Columns, count: int
) -> tuple[Grid | None, tuple[Array, ...], tuple[int, ...]]:
    """The grid, each row's index in it, and its shape."""
    keys = {key: columns[key][0] for key in POSITIONS if key in columns}
    if not keys:
        return None, (np.arange(count),), (count,)
    if not np.isfinite(list(keys.values())).all():
        raise Tl4dError(f"{name}: some rows lack their {' or '.join(keys)}.")
    ones = np.ones(count)
    unit = _metres_in(name, "x", columns["x"][1]) if "x" in columns else 1.0
    rows, lines = keys.get("iline", ones), keys.get("xline", ones)
    if "iline" not in keys and "xline" not in keys and "x" in keys:
        rows, lines = (1 + np.unique(keys.get(key, ones), return_inverse=True)[1] for key in ("y", "x"))
        points, point = np.unique(keys["x"] + 1j * keys.get("y", ones), return_inverse=True)
        if (
            rows.max() * lines.max() > 4 * points.size
        ):  # scattered or turned: a list of cells, for synth to grid
            rows, lines = ones, 1 + point
    axes, index = zip(
        *(np.unique(values, return_inverse=True) for values in (rows, lines, keys.get("layer", ones)))
    )
    shape = tuple(axis.size for axis in axes)
    if np.prod(shape, dtype=float) > MOST_CELLS or any((axis % 1).any() for axis in axes):
        raise Tl4dError(
            f"{name}: iline, xline and layer must be whole numbers that make at most {MOST_CELLS:,} cells."
        )
    x = y = None
    if "x" in keys:
        positions = np.full((2, *shape[:2]), np.nan)
        positions[:, index[0], index[1]] = unit * keys["x"], unit * keys.get("y", 0 * ones)
        x, y = fill_positions(*positions)
    grid = Grid(
        axes[0].astype(int), axes[1].astype(int), axes[2], x, y, min(unit, 1.0), ("iline", "xline", "layer")
    )
    repeats = np.flatnonzero(np.bincount(np.ravel_multi_index(index, shape)) > 1)
    if repeats.size:
        row, column, _ = np.unravel_index(repeats[0], shape)
        raise Tl4dError(
            f"{name} has two rows for one cell at {grid.name_bin(int(row), int(column))}. Add a layer column."
        )
    return grid, index, shape

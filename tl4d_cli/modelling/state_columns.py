"""What the columns of a table of reservoir states mean: their names, units and cells."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.io.eclipse import Columns
from tl4d_cli.io.headings import X_NAMES, Y_NAMES, split_heading
from tl4d_cli.io.units import Dimension, converted, known_unit, size_of
from tl4d_cli.survey.grid import Grid, fill_positions

log = logging.getLogger(__name__)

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
    "ssol": ("ssolvent", "solvent"),
    "salinity": ("salt", "nacl"),
    "methane": ("ch4",),
}
MOST_PA_PER_M = 40e3  # well over the weight of rock, for depths that count from the sea floor
SIMULATOR_NAMES = ("sgas", "soil", "ssol")  # of saturations that do not say which fluid they are
POSITIONS = ("iline", "xline", "layer", "x", "y")
PROPERTIES = ("top_depth", "thickness", "porosity", "pressure", "temperature", "salinity")
KINDS: dict[
    str, tuple[Dimension, str, float, float]
] = {  # its dimension, usual unit, and plausible range in SI
    "top_depth": ("length", "m", -5000, 15_000),
    "thickness": ("length", "m", 0, 5000),
    "porosity": ("fraction", "fraction", 0, 1),
    "pressure": ("pressure", "mpa", 0, 300e6),
    "temperature": ("temperature", "c", -20, 400),
    "salinity": ("fraction", "fraction", 0, 0.4),
}


@dataclass(frozen=True)
class StateOptions:
    defaults: dict[str, float] = field(default_factory=dict)  # for PROPERTIES, in m, MPa and degrees C
    gas: str | None = None  # the fluid that SGAS is
    co2_fraction: str | None = None  # the array that holds CO2's share of SGAS
    oil: str | None = None  # the fluid that SOIL is
    pressure_unit: str | None = None
    depth_offset_m: float = 0.0
    dates: Sequence[str] = ()
    solvent: str | None = None  # the fluid that SSOL is


def canonical(key: str) -> str:
    return next((name for name, others in SYNONYMS.items() if key in others), key)


def saturations_in(
    name: str, columns: Columns, fluids: Sequence[str], options: StateOptions
) -> dict[str, Array]:
    for key in columns.keys() & {*fluids, *SIMULATOR_NAMES}:
        known_unit("fraction", columns[key][1], f"{name}: {key}")  # their sum tells fractions from per cent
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
    if "ssol" in columns and (options.solvent or np.nanmax(columns["ssol"][0]) > 0):
        if options.solvent is None:
            raise UsageError(
                f"{name}: the solvent (SSOL) names no fluid. Give --solvent co2, or another fluid."
            )
        add(options.solvent, columns["ssol"][0])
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


def in_si(name: str, key: str, columns: Columns, options: StateOptions) -> Array:
    """One of PROPERTIES, with the options' default where the file gives none."""
    dimension, usual, low, high = KINDS[key]
    default = options.defaults.get(key, np.nan) * size_of(dimension, usual)
    values, stated = columns.get(key.replace("_", ""), (np.array(np.nan), ""))
    stated = (options.pressure_unit if key == "pressure" else None) or stated
    unit = known_unit(dimension, stated, f"{name}: {key}")
    if not unit and np.isfinite(typical := median(values)):
        unit = _unstated_unit(name, key, typical)
        if unit != "fraction":
            log.info(
                f"{name}: {key} has no unit, and is taken to be in {unit.replace('mpa', 'MPa').replace('c', 'C')}."
            )
    in_si = converted(values, dimension, unit)
    if (wrong := (in_si < low) | (in_si > high)).any():
        raise Tl4dError(
            f"{name}, cell {wrong.argmax() + 1} in its order: a {key} of {values[wrong][0]:g} {unit} is not plausible."
        )
    return np.where(np.isnan(in_si), default, in_si)


def _unstated_unit(name: str, key: str, typical: float) -> str:
    if key == "pressure" and typical > 100:
        raise UsageError(f"{name}: pressures near {typical:.4g} are in no known unit. Give --pressure-unit.")
    if key == "temperature" and typical > 250:
        raise Tl4dError(
            f"{name}: temperatures near {typical:.4g} are not degrees C. Head the column temperature (K)."
        )
    return "%" if key == "porosity" and typical > 1 else KINDS[key][1]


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
    unit, y_unit = (
        size_of("length", known_unit("length", columns.get(key, (0, ""))[1], f"{name}: {key}"))
        for key in "xy"
    )
    y_unit = y_unit if columns.get("y", (0, ""))[1] else unit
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
        positions[:, index[0], index[1]] = unit * keys["x"], y_unit * keys.get("y", 0 * ones)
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

"""Reservoir states: saturations and what goes with them, from a table, NetCDF or a simulator."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import FOOT_M, Grid, fill_positions
from tl4d_cli.io.eclipse import Columns, case_files, read_case
from tl4d_cli.io.files import InputFile, Source, open_input
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.picks import X_NAMES, Y_NAMES
from tl4d_cli.io.tables import read_table, split_heading

log = logging.getLogger(__name__)

MOST_CELLS = 50_000_000
ROUNDING = 0.0101  # saturations printed to two decimals may miss 1 by this much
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


@dataclass(frozen=True, eq=False)
class States:
    """Arrays (iline, xline, layer), or (state) if there is no grid. SI, with NaN for inactive cells."""

    name: str
    grid: Grid | None
    saturations: dict[str, Array]
    properties: dict[str, Array]
    provenance: Provenance

    @property
    def active(self) -> Array:
        return np.isfinite(next(iter(self.saturations.values())))

    def name_cell(self, index: Sequence[int]) -> str:
        if self.grid is None:
            return f"{self.name}, state {index[0] + 1}"
        return f"{self.name}, {self.grid.name_bin(index[0], index[1])}, layer {self.grid.samples[index[2]]:g}"

    def check(self, bad: Array, problem: str) -> None:
        if (bad := bad & self.active).any():
            more = f" ({bad.sum():,} cells in all)" if bad.sum() > 1 else ""
            raise Tl4dError(f"{self.name_cell(np.argwhere(bad)[0])}: {problem}{more}.")

    def averaged(self) -> "States":
        """One layer. Weights are porosity x thickness, never a simulator's pore volume, which may be inflated."""
        if self.grid is None:
            return self
        self.check(np.isnan(self.properties["thickness"]), "layers cannot be averaged without a thickness")
        thickness = np.where(self.active, self.properties["thickness"], 0)
        pores = np.where(self.active, thickness * self.properties["porosity"], 0)

        def mean(values: Array, weights: Array) -> Array:
            return ratio(
                np.where(weights > 0, values * weights, 0).sum(2, keepdims=True),
                weights.sum(2, keepdims=True),
                np.nan,
            )

        properties = {name: mean(values, pores) for name, values in self.properties.items()} | {
            "top_depth": np.fmin.reduce(self.properties["top_depth"], axis=2, keepdims=True),
            "thickness": thickness.sum(2, keepdims=True),
            "porosity": mean(self.properties["porosity"], thickness),
        }
        saturations = {name: mean(values, pores) for name, values in self.saturations.items()}
        return replace(
            self, grid=replace(self.grid, samples=np.ones(1)), saturations=saturations, properties=properties
        )


def read_states(sources: Sequence[Source], fluids: Sequence[str], options: StateOptions) -> list[States]:
    """One state or two. A single simulation gives two dates, by default its first and last."""
    states = []
    for number, source in enumerate(sources):
        files = None if isinstance(source, InputFile) else case_files(os.fspath(source))
        if files:
            alone = len(sources) == 1
            dates = options.dates if alone else options.dates[number : number + 1]
            origin = Provenance(paths=tuple(files))
            found = read_case(files, dates, options.co2_fraction, (0, -1) if alone else (-number,))
            states += [_arrange(str(files[2]), columns, fluids, options, origin) for columns in found]
            continue
        file = open_input(source)
        if file.is_netcdf:
            dataset = NetcdfFile(file)
            states.append(
                _arrange(file.name, _netcdf_columns(dataset, fluids), fluids, options, dataset.provenance)
            )
            continue
        table = read_table(file)
        keys = [split_heading(heading) for heading in table.headings]
        if len({key for key, _ in keys}) < len(keys):
            raise Tl4dError(f"{file.name}: two columns have the same name.")
        columns = {key: (values, unit) for (key, unit), values in zip(keys, table.values.T)}
        states.append(_arrange(file.name, columns, fluids, options, Provenance(paths=(file.path,))))
    if len(states) > 2:
        raise UsageError("Give at most two states: a baseline and a monitor.")
    return states


def _netcdf_columns(dataset: NetcdfFile, fluids: Sequence[str]) -> Columns:
    """Every variable on the saturations' dimensions, spread over all of them."""
    keys = {
        name: _canonical(split_heading(name)[0])
        for name, item in dataset.variables.items()
        if item.is_numeric
    }
    holders = [dataset.variables[name] for name, key in keys.items() if key in (*fluids, "sgas", "soil")]
    if not holders:
        return {}
    widest = max(holders, key=lambda item: len(item.dims))
    if np.prod(widest.shape, dtype=float) > MOST_CELLS:
        raise Tl4dError(f"{dataset.name} has over {MOST_CELLS:,} cells.")
    columns = {
        _canonical(dim): (1.0 + index.ravel(), "")
        for dim, index in zip(widest.dims, np.indices(widest.shape))
    }
    if len(spare := [dim for dim in columns if dim not in POSITIONS]) == 1 and len(columns) == 3:
        log.info(
            f"{dataset.name}: {spare[0]} counts the layers, from the top down unless top_depth says otherwise."
        )
        columns.setdefault("layer", columns[spare[0]])
    for dim in spare:
        del columns[dim]
    for name, key in keys.items():
        dims = dataset.variables[name].dims
        if set(dims) <= set(widest.dims):
            values = dataset.read(name).transpose([dims.index(dim) for dim in widest.dims if dim in dims])
            values = values.reshape(
                [size if dim in dims else 1 for dim, size in zip(widest.dims, widest.shape)]
            )
            columns[key] = (
                np.broadcast_to(values, widest.shape).ravel(),
                split_heading(f"({dataset.variables[name].units})")[1],
            )
    return columns


def _canonical(key: str) -> str:
    return next((name for name, others in SYNONYMS.items() if key in others), key)


def _arrange(
    name: str, columns: Columns, fluids: Sequence[str], options: StateOptions, origin: Provenance
) -> States:
    columns = {key if key in fluids else _canonical(key): column for key, column in columns.items()}
    saturations = _saturations(name, columns, fluids, options)
    count = len(next(iter(saturations.values())))
    grid, index, shape = _place(name, columns, count)

    def placed(values: Array) -> Array:
        spread = np.full(shape, np.nan)
        spread[index] = values
        return spread

    properties = {key: placed(_in_si(name, key, columns, options)) for key in PROPERTIES}
    properties["top_depth"] += options.depth_offset_m
    if not (options.pressure_unit or columns.get("pressure", (0, "MPa"))[1]):
        _check_pressure_is_in_mpa(name, median(properties["pressure"]), median(properties["top_depth"]))
    used = {*fluids, "sgas", "soil", *POSITIONS, *(key.replace("_", "") for key in PROPERTIES)}
    if ignored := sorted(columns.keys() - used - {split_heading(options.co2_fraction or "")[0], ""}):
        log.warning(
            f"{name}: these are not used: {', '.join(ignored)}. Known are fluids and {', '.join(PROPERTIES)}."
        )
    values = np.array([placed(values) for values in saturations.values()])
    partly = np.isnan(values).any(axis=0) & ~np.isnan(values).all(axis=0)
    values[:, partly] = np.nan_to_num(values[:, partly])
    if abs(median(values.sum(axis=0)) - 100) < 2:
        log.info(f"{name}: saturations are taken as per cent.")
        values /= 100
    states = States(name, grid, dict(zip(saturations, values)), properties, origin)
    if not states.active.any():
        raise Tl4dError(f"{name} has no active cell.")
    states.check(values.min(axis=0) < -1e-4, "a saturation is negative")
    states.check(
        abs(values.sum(axis=0) - 1) > ROUNDING, f"the saturations of {', '.join(saturations)} do not sum to 1"
    )
    states.check(properties["thickness"] < 0, "the thickness is negative")
    values = np.maximum(values, 0)
    if grid is not None:  # one top given for all of a column's layers is the first layer's
        tops, thickness, active = properties["top_depth"], properties["thickness"], states.active
        tops[~active] = np.nan
        shared = (np.fmin.reduce(tops, axis=2) == np.fmax.reduce(tops, axis=2))[..., None]
        above = np.nancumsum(np.where(active, thickness, 0), axis=2) - np.nan_to_num(thickness)
        tops[...] = np.where(shared & active, np.fmin.reduce(tops, axis=2)[..., None] + above, tops)
    return replace(states, saturations=dict(zip(saturations, values / values.sum(axis=0))))


def _saturations(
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


def _check_pressure_is_in_mpa(name: str, pressure_pa: float, depth_m: float) -> None:
    """A shallow store's pressure in bar would pass for a deep one's in MPa."""
    if pressure_pa > MOST_PA_PER_M * depth_m + 1e6 or (np.isnan(depth_m) and pressure_pa > 60e6):
        raise UsageError(
            f"{name}: a pressure of {pressure_pa / 1e6:.4g} seems too high for MPa. Give --pressure-unit."
        )


def _metres_in(name: str, key: str, unit: str) -> float:
    if unit not in METRES:
        raise Tl4dError(f"{name}: {key} is in {unit}, but must be in m, km or ft.")
    return METRES[unit]


def _in_si(name: str, key: str, columns: Columns, options: StateOptions) -> Array:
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
        values = (
            values - 273.15
            if unit in ("k", "kelvin")
            else (values - 32) / 1.8
            if unit in ("ft", "degf", "\xb0f")
            else values
        )
    elif key == "porosity":
        values = values / 100 if typical > 1 else values
    else:
        values = values * _metres_in(name, key, unit)
    return np.where(np.isnan(values), default, values)


def _place(name: str, columns: Columns, count: int) -> tuple[Grid | None, tuple[Array, ...], tuple[int, ...]]:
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

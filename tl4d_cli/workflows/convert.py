"""Converting between SEG-Y, NetCDF and CSV."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.engine import Arrays, Block, Sink, run_blocks
from tl4d_cli.errors import UsageError
from tl4d_cli.grid import Cube
from tl4d_cli.io.csv_writer import write_csv
from tl4d_cli.io.files import STREAM, PathLike, Source, open_input
from tl4d_cli.io.gathers import GatherOptions, open_any
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.results import Quantity, create_result
from tl4d_cli.io.segy_geometry import SegyOptions
from tl4d_cli.io.segy_writer import create_segy

ENDINGS = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".seisnc": "netcdf",
    ".sgy": "segy",
    ".segy": "segy",
    ".csv": "csv",
}
AMPLITUDE = Quantity("1", "seismic amplitude", signed=True)


def convert(
    source: Source,
    output: PathLike,
    *,
    variables: Sequence[str] = (),
    segy_options: SegyOptions | None = None,
    gather_options: GatherOptions | None = None,
) -> dict[str, Any]:
    """Write a cube as NetCDF (variable `data`) or SEG-Y, or maps as CSV, by the output's ending."""
    target = "netcdf" if os.fspath(output) == STREAM else ENDINGS.get(Path(output).suffix.lower())
    if target is None:
        raise UsageError(f"{output}: the name must end in .nc, .sgy, .segy or .csv.")
    file = open_input(source)
    if not file.is_netcdf:
        if target == "csv" or set(variables) - {"data"}:
            raise UsageError(f"{file.name} holds one cube, `data`, and no maps: write it to .nc or .sgy.")
        survey = open_any(file, gather_options, segy_options)
        return _copy_cube(survey.cube, AMPLITUDE, survey.provenance, output, target)
    dataset = NetcdfFile(file)
    if target == "csv" and (names := _table_variables(dataset, variables)):
        return _write_table(dataset, names, output)
    held, sort = (dataset.maps, "map") if target == "csv" else (dataset.cubes, "cube")
    names = list(variables) or held
    if not names or not set(names) <= set(held) or (sort == "cube" and len(names) > 1):
        raise UsageError(
            f"{file.name}: choose a {sort} for {output} with --var. Its cubes (for .sgy or .nc) are "
            f"{', '.join(dataset.cubes) or 'none'}; its maps (for .csv) are {', '.join(dataset.maps) or 'none'}."
        )
    if target == "csv":
        return _write_maps(dataset, names, output)
    variable = dataset.variables[names[0]]
    long_name = str(variable.attributes.get("long_name", names[0]))
    quantity = Quantity(variable.units or "1", long_name, "signed" in variable.attributes)
    return _copy_cube(dataset.cube(names[0]), quantity, dataset.provenance, output, target)


def _copy_cube(
    cube: Cube, quantity: Quantity, origin: Provenance, output: PathLike, target: str
) -> dict[str, Any]:
    grid = cube.grid
    writer: AbstractContextManager[Sink]
    if target == "netcdf":
        writer = create_result(output, "survey", grid, {"data": quantity}, origin)
    elif grid.dims[2] == "samples":
        writer = create_segy(output, grid, f"{quantity.long_name} ({quantity.units})", origin)
    else:
        raise UsageError(f"{output}: SEG-Y holds traces in time, and this cube is in layers.")
    with writer as sink:
        gaps = run_blocks(
            "Converting", grid.shape, _Copy(cube), floats_per_bin=6 * grid.samples.size, sink=sink
        )["gaps"]
    live = gaps < grid.samples.size
    return {
        "grid": grid.describe(),
        "live_traces": int(live.sum()),
        "empty_or_dead_bins": int((~live).sum()),
        "samples_without_data": int(gaps[live].sum()),
    }


@dataclass(frozen=True)
class _Copy:
    cube: Cube

    def __call__(self, block: Block) -> Arrays:
        traces = self.cube.read(*block.bins)
        return {"data": traces, "gaps": np.count_nonzero(np.isnan(traces), axis=2)}


def _table_variables(dataset: NetcdfFile, chosen: Sequence[str]) -> list[str]:
    """Variables that share their dimensions, and are neither maps nor cubes in time: cells, shots or bodies."""
    names = (
        list(chosen)
        or [name for name in dataset.variables if dataset.kind == "elastic" and name.startswith("vp")][:1]
    )
    if not names or not all(name in dataset for name in names) or names[0] in dataset.maps:
        return []
    dims = dataset.variables[names[0]].dims
    alike = [name for name, item in dataset.variables.items() if item.dims == dims and (name,) != dims]
    is_table = len(dims) == 1 or (dims[2:] == ("layer",))
    return list(chosen or alike) if is_table and set(names) <= set(alike) else []


def _write_table(dataset: NetcdfFile, names: list[str], output: PathLike) -> dict[str, Any]:
    def values(name: str) -> Array:
        return dataset.read(name) if dataset.variables[name].is_numeric else np.array(dataset.read_text(name))

    first = dataset.variables[names[0]]
    axes = [
        values(dim) if dim in dataset else 1 + np.arange(size) for dim, size in zip(first.dims, first.shape)
    ]
    columns = dict(zip(first.dims, np.meshgrid(*axes, indexing="ij"))) | {
        name: values(name) for name in names
    }
    write_csv(output, {name: part.ravel() for name, part in columns.items()}, dataset.provenance.paths)
    return {"columns": names, "rows": int(np.prod(first.shape))}


def _write_maps(dataset: NetcdfFile, names: list[str], output: PathLike) -> dict[str, Any]:
    grid = dataset.grid
    columns = dict(zip(grid.dims, grid.line_numbers()))
    if grid.x is not None and grid.y is not None:
        unit = "" if grid.xy_unit_m == 1 else "_ft"
        columns |= {
            axis + unit: np.round(values / grid.xy_unit_m, 4)
            for axis, values in (("x", grid.x), ("y", grid.y))
        }
    maps = {name: dataset.read_map(name).astype(np.float32) for name in names}
    live = np.isfinite(list(maps.values())).any(axis=0)
    write_csv(
        output, {name: values[live] for name, values in (columns | maps).items()}, dataset.provenance.paths
    )
    return {"maps": names, "rows": int(live.sum())}

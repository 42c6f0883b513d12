"""Opening one survey, whether it is SEG-Y or NetCDF."""

import logging
from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import ALL, Cube, Grid
from tl4d_cli.io.files import Source, open_input
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.segy import open_segy
from tl4d_cli.io.segy_geometry import SegyOptions

log = logging.getLogger(__name__)


class HoldsGathers(Tl4dError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} holds VSP gathers, not a stacked survey: stack them with vsp-stack, or give --vsp to calibrate."
        )


@dataclass(frozen=True)
class Survey:
    name: str
    cube: Cube
    provenance: Provenance
    numbered: bool = True  # False if the crossline numbers only count the traces


@dataclass(frozen=True)
class Centred:
    """A cube with a constant taken from its samples."""

    source: Cube
    grid: Grid
    offset: float

    def read(self, rows: slice, columns: slice, samples: slice = ALL) -> Array:
        return self.source.read(rows, columns, samples) - np.float32(self.offset)


def without_offset(cube: Cube, name: str) -> Cube:
    """Unsigned samples swing about a constant, which would pass for perfectly repeated signal."""
    height, width = cube.grid.shape
    columns = slice(max(width // 2 - 16, 0), width // 2 + 16)
    traces = np.concatenate(
        [cube.read(slice(row, row + 1), columns)[0] for row in {height // 4, height // 2, 3 * height // 4}]
    )
    values = traces[np.isfinite(traces)].astype(float)
    if (
        values.size < 100
        or abs(values.mean()) <= 0.25 * values.std()
        or abs(np.median(values)) <= 0.2 * values.std()
    ):
        return cube
    log.warning(
        f"{name}: the samples swing about {values.mean():.4g} and not zero, so that offset is removed."
    )
    return Centred(cube, cube.grid, values.mean())


def open_survey(source: Source, options: SegyOptions | None = None, *, any_order: bool = False) -> Survey:
    """Open a stacked survey. With `any_order`, traces that no header places are taken in file order."""
    file = open_input(source)
    if file.is_netcdf:
        dataset = NetcdfFile(file)
        if "data" not in dataset.cubes and len(dataset.cubes) != 1:
            held = ", ".join(dataset.cubes) or "no cube (iline, xline, samples)"
            raise Tl4dError(
                f"{file.name} is not one survey: it holds {held}. Extract one with `tl4d convert --var`."
            )
        if dataset.grid.is_vsp:
            raise HoldsGathers(file.name)
        name = "data" if "data" in dataset.cubes else dataset.cubes[0]
        return Survey(file.name, dataset.cube(name, seismic=True), dataset.provenance)
    cube = open_segy(file, options or SegyOptions())
    placement = cube.placement
    if placement.is_vsp:
        raise HoldsGathers(file.name)
    if placement.ordered_only and not any_order:
        raise Tl4dError(
            f"{file.name} has no line numbers, CDP numbers or positions that tell its traces apart. "
            "Give --iline-byte and --xline-byte, or --as-line to take them in file order."
        )
    if not placement.method.startswith("line numbers"):
        log.info(f"{file.name} has no 3D geometry: read as a 2D line, by {placement.method}.")
    return Survey(file.name, cube, Provenance(paths=(file.path,)), placement.numbered)

"""Opening one survey, whether it is SEG-Y or NetCDF."""

import logging
from dataclasses import dataclass

from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Cube
from tl4d_cli.io.files import Source, open_input
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.segy import open_segy
from tl4d_cli.io.segy_geometry import SegyOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Survey:
    name: str
    cube: Cube
    provenance: Provenance
    numbered: bool = True  # False if the crossline numbers only count the traces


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
        name = "data" if "data" in dataset.cubes else dataset.cubes[0]
        return Survey(file.name, dataset.cube(name, seismic=True), dataset.provenance)
    cube = open_segy(file, options or SegyOptions())
    placement = cube.placement
    if placement.is_vsp and not any_order:
        raise Tl4dError(f"{file.name} holds VSP gathers (receiver depths in byte 41), not a stacked survey.")
    if placement.ordered_only and not any_order:
        raise Tl4dError(
            f"{file.name} has no line numbers, CDP numbers or positions that tell its traces apart. "
            "Give --iline-byte and --xline-byte, or --as-line to take them in file order."
        )
    if not placement.method.startswith("line numbers"):
        log.info(f"{file.name} has no 3D geometry: read as a 2D line, by {placement.method}.")
    return Survey(file.name, cube, Provenance(paths=(file.path,)), placement.numbered)

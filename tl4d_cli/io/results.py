"""The one writer of NetCDF results."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tl4d_cli import __version__, runtime
from tl4d_cli.errors import UsageError
from tl4d_cli.grid import Grid
from tl4d_cli.io.files import PathLike, safe_output
from tl4d_cli.io.netcdf import FORMAT_VERSION, Provenance, on_netcdf_thread

CACHED_BYTES = 2**31  # a smaller result stays in memory, for the next command to read
OTHER_ENDINGS = (".csv", ".sgy", ".segy", ".las", ".png", ".pdf", ".svg", ".json", ".html")


@dataclass(frozen=True)
class Quantity:
    """What a variable means. `signed` asks pictures for a diverging scale centred on zero."""

    units: str
    long_name: str
    signed: bool = False
    dims: tuple[str, ...] | None = None  # None for a map or cube on the grid
    dtype: str = "f4"


GRID_QUANTITIES = {
    "iline": Quantity("1", "inline number", dims=("iline",), dtype="i4"),
    "xline": Quantity("1", "crossline number", dims=("xline",), dtype="i4"),
    "samples": Quantity("ms", "two-way time", dims=("samples",), dtype="f8"),
    "layer": Quantity("1", "layer number", dims=("layer",), dtype="i4"),
    "shot": Quantity("1", "shot number, in order along the line", dims=("shot",), dtype="i4"),
    "depth": Quantity("m", "receiver depth", dims=("depth",), dtype="f8"),
    "source_x": Quantity("m", "easting of the source", dims=("shot",), dtype="f8"),
    "source_y": Quantity("m", "northing of the source", dims=("shot",), dtype="f8"),
    "offset": Quantity("m", "distance from the source to the well", dims=("shot",), dtype="f8"),
    "cdp_x": Quantity("m", "easting of the bin centre", dtype="f8"),
    "cdp_y": Quantity("m", "northing of the bin centre", dtype="f8"),
    "top": Quantity("ms", "top of the reservoir"),
    "bottom": Quantity("ms", "bottom of the reservoir"),
}


class ResultWriter:
    def __init__(self, path: Path, grid: Grid | None, quantities: Mapping[str, Quantity]) -> None:
        self._path, self._grid = path, grid
        self._quantities = {**GRID_QUANTITIES, **quantities}
        self._cacheable_bytes = CACHED_BYTES

    @on_netcdf_thread
    def _open(self) -> None:
        import netCDF4

        with self._explaining_failure():
            self._dataset = netCDF4.Dataset(self._path, "w", format="NETCDF4")
        self._dataset.set_fill_off()  # every value gets written, and filling first would double the work

    def _write_grid(self, grid: Grid) -> None:
        for name, values in zip(grid.dims, (grid.rows, grid.columns, grid.samples)):
            if values.size:
                self.write(name, values)
        if grid.x is not None and grid.y is not None:
            self.write_all({"cdp_x": grid.x, "cdp_y": grid.y})
        if grid.sources is not None:
            self.write_all(
                {"source_x": grid.sources.real, "source_y": grid.sources.imag, "offset": grid.offsets_m}
            )
            self.set_attributes(sensor=grid.sensor)
        if grid.well is not None:
            self.set_attributes(well_x=grid.well.real, well_y=grid.well.imag)
        self.set_attributes(survey_xy_unit_m=grid.xy_unit_m)

    @on_netcdf_thread
    def write(self, name: str, values: ArrayLike, where: tuple[slice, ...] = ()) -> None:
        """Write a whole variable, or the bins `where` of a cube."""
        values = np.asarray(values)
        with self._explaining_failure():
            if name not in self._dataset.variables:
                self._create(name, values.shape)
            variable = self._dataset[name]
            variable.set_auto_maskandscale(False)
            variable[where or slice(None)] = values.astype(object) if variable.dtype is str else values
        self._cacheable_bytes -= values.nbytes
        if self._cacheable_bytes < 0 and hasattr(os, "posix_fadvise"):
            # This starts the disk now and not at the end, and keeps the output from evicting the inputs.
            with suppress(OSError), self._path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._cacheable_bytes = CACHED_BYTES // 16

    def write_all(self, arrays: Mapping[str, ArrayLike]) -> None:
        for name, values in arrays.items():
            self.write(name, values)

    @on_netcdf_thread
    def set_attributes(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            if isinstance(value, str):  # file names need not be valid Unicode
                value = value.encode(errors="replace").decode().replace("\0", " ")
            self._dataset.setncattr(name, np.int32(value) if isinstance(value, int) else value)

    def _create(self, name: str, shape: tuple[int, ...]) -> None:
        quantity = self._quantities[name]
        dims = quantity.dims
        if dims is None:
            assert self._grid is not None
            dims = self._grid.dims[: len(shape)]
        for dim, size in zip(dims, shape):
            if dim not in self._dataset.dimensions:
                self._dataset.createDimension(dim, size)
        can_be_missing = quantity.dtype.startswith("f") and dims != (name,)
        variable = self._dataset.createVariable(
            name,
            str if quantity.dtype == "str" else quantity.dtype,
            dims,
            fill_value=np.nan if can_be_missing else None,
        )
        variable.setncatts({"units": quantity.units, "long_name": quantity.long_name})
        if quantity.signed:
            variable.signed = np.int8(1)
        if quantity.dims is None and "cdp_y" in self._dataset.variables and name != "cdp_y":
            variable.coordinates = "cdp_x cdp_y"

    @on_netcdf_thread
    def _close(self) -> None:
        with self._explaining_failure():
            self._dataset.close()

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        """HDF5 hides why a write failed."""
        try:
            yield
        except (RuntimeError, PermissionError):  # the folder is tl4d's own, so permission is never the cause
            raise OSError(errno.EIO, "the disk or a quota seems to be full") from None


def history_line(job: str) -> str:
    command = runtime.current().command or f"python: {job}"
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {' '.join(command.splitlines())}"


@contextmanager
def create_result(
    output: PathLike, kind: str, grid: Grid | None, quantities: Mapping[str, Quantity], origin: Provenance
) -> Iterator[ResultWriter]:
    """Write a result to `output` ("-" for stdout). It appears only if the block succeeds."""
    if Path(output).suffix.lower() in OTHER_ENDINGS:
        raise UsageError(
            f"{output}: this command writes NetCDF. Name it .nc, then use `tl4d convert` or `tl4d plot`."
        )
    with safe_output(output, origin.paths) as path:
        writer = ResultWriter(path, grid, quantities)
        writer._open()
        try:
            line = history_line(f"{kind} from {', '.join(os.path.basename(path) for path in origin.paths)}")
            writer.set_attributes(
                tl4d_version=__version__,
                tl4d_format_version=FORMAT_VERSION,
                tl4d_kind=kind,
                history="\n".join([*origin.history, line]),
            )
            if grid is not None:
                writer._write_grid(grid)
            yield writer
        except BaseException:
            with suppress(OSError):
                writer._close()
            raise
        writer._close()

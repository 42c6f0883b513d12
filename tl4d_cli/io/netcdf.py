"""Reading NetCDF: tl4d's own results, and cubes that segysak or xarray wrote."""

import json
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from tl4d_cli.arrays import NULL_AMPLITUDE, Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import ALL, FOOT_M, Grid, check_size, fill_positions
from tl4d_cli.io.files import InputFile, Source, open_input

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
AXIS_NAMES = (
    ("iline", "inline", "shot"),
    ("xline", "crossline", "cdp", "depth"),
    ("samples", "twt", "time", "layer"),
)

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
_THREAD_NAME = "tl4d-netcdf"
_thread = ThreadPoolExecutor(1, _THREAD_NAME)
_kept_open: list[dict[InputFile, Any]] = []  # the datasets of each `keeping_files_open` under way


def on_netcdf_thread(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """netCDF-C and HDF5 are not thread-safe, so one thread makes every call to them."""

    @wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        if threading.current_thread().name.startswith(_THREAD_NAME):
            return function(*args, **kwargs)
        return _thread.submit(function, *args, **kwargs).result()

    return call


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Opening a file takes as long as reading a block. At other times it stays closed, for others to write."""

    def close() -> None:
        for dataset in _kept_open.pop().values():
            dataset.close()

    on_netcdf_thread(_kept_open.append)({})
    try:
        yield
    finally:
        on_netcdf_thread(close)()


@dataclass(frozen=True)
class Provenance:
    """The commands that led to some data, and the files that it is read from."""

    history: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()

    def __add__(self, other: "Provenance") -> "Provenance":
        return Provenance(tuple(dict.fromkeys(self.history + other.history)), self.paths + other.paths)


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, Any] = field(default_factory=dict)
    is_numeric: bool = True

    @property
    def units(self) -> str:
        return str(self.attributes.get("units", ""))


class NetcdfFile:
    """A NetCDF file's contents. It holds no open file, so it can be pickled and needs no closing."""

    def __init__(self, source: Source) -> None:
        self.file = open_input(source)
        self.name = self.file.name
        if not self.file.is_netcdf:
            raise Tl4dError(f"{self.name} is not a NetCDF file.")
        self.attributes, self.variables = self._with_dataset(_contents)
        version = self.attributes.get("tl4d_format_version", FORMAT_VERSION)
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            raise Tl4dError(f"{self.name} has format version {version}, from a later tl4d: upgrade tl4d.")

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    @property
    def kind(self) -> str:
        """What made the file: "pair", "shifts" and so on, or "" if tl4d did not."""
        return str(self.attributes.get("tl4d_kind", ""))

    @property
    def provenance(self) -> Provenance:
        return Provenance(tuple(str(self.attributes.get("history", "")).splitlines()), (self.file.path,))

    def require(self, *names: str, made_by: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise Tl4dError(f"{self.name} holds no {' or '.join(missing)}: give the output of {made_by}.")

    def read(self, name: str, index: tuple[slice, ...] | slice = ALL, dtype: type = np.float64) -> Array:
        """Values as stored, with NaN for missing ones."""
        if not self.variables[name].is_numeric:
            raise Tl4dError(f"{self.name}: {name} does not hold numbers.")
        check_size(self.name, int(np.prod(self.variables[name].shape[:2], dtype=float)), 0)
        return self._with_dataset(lambda dataset: _values(dataset[name], index, dtype))

    def read_text(self, name: str) -> list[str]:
        return self._with_dataset(lambda dataset: [str(text) for text in dataset[name][:]])

    @cached_property
    def _axes(self) -> tuple[str | None, ...]:
        used = {dim for variable in self.variables.values() for dim in variable.dims}
        used -= set() if "shot" in used else {"depth"}  # a well log's depth is no grid
        return tuple(next((name for name in names if name in used), None) for names in AXIS_NAMES)

    def _names_on(self, axes: tuple[str | None, ...]) -> list[str]:
        wanted = {axis for axis in axes if axis}
        return [
            name
            for name, variable in self.variables.items()
            if wanted and set(variable.dims) == wanted and name not in (*wanted, "cdp_x", "cdp_y")
        ]

    @property
    def maps(self) -> list[str]:
        return self._names_on(self._axes[:2])

    @property
    def cubes(self) -> list[str]:
        return self._names_on(self._axes) if self._axes[2] else []

    @cached_property
    def _coordinates(self) -> list[Array]:
        sizes = {dim: size for item in self.variables.values() for dim, size in zip(item.dims, item.shape)}
        lengths = [sizes[axis] if axis else 1 for axis in self._axes]
        check_size(self.name, lengths[0] * lengths[1], lengths[2])
        coordinates = []
        for names, axis in zip(AXIS_NAMES, self._axes):
            name = axis or names[0]  # a line cut from a cube keeps its number as a scalar
            if axis and axis not in self:
                raise Tl4dError(f"{self.name}: the dimension {axis} has no coordinate values.")
            values = np.atleast_1d(self.read(name)) if name in self else np.ones(1)
            if not values.size or not np.isfinite(values).all() or np.unique(values).size < values.size:
                raise Tl4dError(f"{self.name}: the values of {name} are missing or repeat.")
            coordinates.append(values)
        return coordinates

    @cached_property
    def grid(self) -> Grid:
        if not any(self._axes[:2]) and not self.cubes:
            raise Tl4dError(f"{self.name} has no grid: expected the dimensions iline, xline and samples.")
        rows, columns, samples = (np.sort(values) for values in self._coordinates)
        third = self._axes[2]
        if third is None:
            samples = np.empty(0)
        elif third != "layer":
            samples = self._sample_times(samples, self.variables[third].units)
        lateral = ("shot", "depth") if self._axes[0] == "shot" else ("iline", "xline")
        x = y = None
        if "cdp_x" in self and "cdp_y" in self:
            scale = self._position_scale()
            x, y = (scale * self.read_map(name) for name in ("cdp_x", "cdp_y"))
            unset = (x == 0) & (y == 0)
            x, y = fill_positions(*(np.where(unset & (unset.sum() > 1), np.nan, part) for part in (x, y)))
        return Grid(
            _whole_numbers(rows),
            columns if lateral[1] == "depth" else _whole_numbers(columns),
            samples,
            x,
            y,
            float(self.attributes.get("survey_xy_unit_m", 1.0)),
            (*lateral, "layer" if third == "layer" else "samples"),
            *self._sources_and_well(lateral[0] == "shot", rows.size),
            str(self.attributes.get("sensor", "")),
        )

    def _sources_and_well(self, is_vsp: bool, shots: int) -> tuple[Array | None, complex | None]:
        well = (
            complex(self.attributes["well_x"], self.attributes["well_y"])
            if "well_x" in self.attributes
            else None
        )
        if not is_vsp:
            return None, well
        if "source_x" not in self and shots > 1:
            raise Tl4dError(f"{self.name}: gathers need source_x and source_y for each shot.")
        x, y = (
            self.read_on_grid(name, (ALL,), np.float64) if name in self else np.zeros(shots)
            for name in ("source_x", "source_y")
        )
        return x + 1j * y, well or 0j

    def _position_scale(self) -> float:
        """segysak keeps coordinates as the SEG-Y headers had them, with the scalar beside them."""
        notes = self.attributes
        with suppress(ValueError, TypeError):
            notes = notes | json.loads(notes.get("seisnc", "{}"))
        scale = FOOT_M if self.variables["cdp_x"].units in ("ft", "feet") else 1.0
        scalar = notes.get("coord_scalar")
        if "seisnc" in notes and isinstance(scalar, int | float) and scalar and not notes.get("coord_scaled"):
            scale *= abs(scalar) ** np.sign(scalar)
        return scale

    def _sample_times(self, times: Array, units: str) -> Array:
        if units.lower() not in ("", "ms", "msec", "milliseconds", "s", "sec", "seconds"):
            raise Tl4dError(f"{self.name}: samples are in {units}, but tl4d needs two-way time in ms or s.")
        if not units and 0 < np.ptp(times) < 10:
            log.warning(
                f"{self.name}: samples have no units and span {np.ptp(times):g} ms. For seconds, set units to s."
            )
        times = times * (1000 if units.lower().startswith("s") else 1)
        even = np.linspace(times[0], times[-1], times.size)
        if times.size > 2 and abs(times - even).max() > 0.02 * (even[1] - even[0]):
            raise Tl4dError(f"{self.name}: the sample times are not evenly spaced.")
        return times

    def read_on_grid(self, name: str, index: tuple[slice, ...], dtype: type) -> Array:
        """Part of a map or cube with its axes in tl4d's order and ascending, however it is stored."""
        dims = self.variables[name].dims
        axes = self._axes[: len(index)]
        if not set(dims) <= set(axes):
            raise Tl4dError(f"{self.name}: {name} has the dimensions {dims}, which are not the grid's.")
        wanted = [np.argsort(values)[part] for values, part in zip(self._coordinates, index)]
        stored = {axis: slice(order.min(), order.max() + 1) for axis, order in zip(axes, wanted)}
        values = self.read(name, tuple(stored[dim] for dim in dims), dtype)
        values = values.transpose([dims.index(axis) for axis in axes if axis in dims])
        for position, (axis, order) in enumerate(zip(axes, wanted)):
            if axis not in dims:
                values = np.expand_dims(values, position)
                values = values.repeat(order.size, position) if order.size > 1 else values
            elif np.any(np.diff(order) != 1):
                values = values.take(order - order.min(), position)
        return np.ascontiguousarray(values)

    def read_map(self, name: str) -> Array:
        return self.read_on_grid(name, (ALL, ALL), np.float64)

    def cube(self, name: str, *, seismic: bool = False) -> "NetcdfCube":
        if name not in self.cubes:
            raise Tl4dError(f"{self.name} holds no cube named {name}: it has {self.cubes or 'none'}.")
        return NetcdfCube(self, name, self.grid, seismic)

    @on_netcdf_thread
    def _with_dataset(self, action: Callable[[Any], Returned]) -> Returned:
        import netCDF4

        self.file.check_unchanged()
        try:
            if not _kept_open:
                with netCDF4.Dataset(self.file.path) as dataset:
                    return action(dataset)
            if self.file not in _kept_open[-1]:
                _kept_open[-1][self.file] = netCDF4.Dataset(self.file.path)
            return action(_kept_open[-1][self.file])
        except (OSError, RuntimeError, AttributeError, UnicodeDecodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Tl4dError(f"{self.name} is cut short or damaged ({cause}).") from None


@dataclass(frozen=True)
class NetcdfCube:
    source: NetcdfFile
    name: str
    grid: Grid
    seismic: bool  # in seismic data, unlike a shift or a change, a trace of zeros is dead

    def read(self, rows: slice, columns: slice, samples: slice = ALL) -> Array:
        traces = self.source.read_on_grid(self.name, (rows, columns, samples), np.float32)
        if self.seismic:
            highest, lowest = np.fmax.reduce(traces, axis=-1), np.fmin.reduce(traces, axis=-1)
            silent = (highest == 0) & (lowest == 0)
            if ((highest > NULL_AMPLITUDE) | (lowest < -NULL_AMPLITUDE)).any():
                traces[abs(traces) > NULL_AMPLITUDE] = np.nan
            if traces.shape[-1] == self.grid.samples.size:
                traces[silent] = np.nan
            elif silent.any():  # the rest of each trace decides
                for row in np.flatnonzero(silent.any(axis=1)):
                    line = rows.indices(self.grid.shape[0])[0] + row
                    traces[row] = self.read(slice(line, line + 1), columns)[0, :, samples]
        return traces


def _contents(dataset: Any) -> tuple[dict[str, Any], dict[str, Variable]]:
    variables = {
        name: Variable(
            item.dimensions, item.shape, dict(item.__dict__), getattr(item.dtype, "kind", "O") in "fiub"
        )
        for name, item in dataset.variables.items()
    }
    return dict(dataset.__dict__), variables


def _values(variable: Any, index: tuple[slice, ...] | slice, dtype: type) -> Array:
    attributes = variable.__dict__
    if np.isnan(attributes.get("_FillValue", 0)) and "missing_value" not in attributes:
        variable.set_auto_mask(False)  # NaN needs no mask, and building one doubles the time
    return np.ma.filled(np.ma.asanyarray(variable[index if variable.ndim else ...], dtype), np.nan)


def _whole_numbers(values: Array) -> Array:
    return values.astype(np.int64) if (values == np.round(values)).all() else values

"""Where a survey's traces and samples lie."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError

MOST_BINS = 100_000_000
MOST_SAMPLES = 1_000_000
FOOT_M = 0.3048
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending inline numbers (rows), crossline numbers (columns) and sample times in ms."""

    rows: Array
    columns: Array
    samples: Array
    x: Array | None = None  # m, one per bin
    y: Array | None = None
    xy_unit_m: float = 1.0  # the unit of the survey's own coordinates, in which users give positions
    dims: tuple[str, str, str] = ("iline", "xline", "samples")
    # For VSP gathers, rows are shots and columns are depths in m. Positions are x + 1j y.
    sources: Array | None = None
    well: complex | None = None  # also on a stack made from gathers
    sensor: str = ""  # "strain", "strain-rate", "velocity" or "velocity from fibre", if it is known

    @property
    def is_vsp(self) -> bool:
        return self.dims[0] == "shot"

    @property
    def offsets_m(self) -> Array:
        assert self.sources is not None and self.well is not None
        return abs(self.sources - self.well)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def is_line(self) -> bool:
        return min(self.shape) == 1

    @property
    def interval_ms(self) -> float:
        if self.samples.size < 2:
            return 1.0
        return float(f"{(self.samples[-1] - self.samples[0]) / (self.samples.size - 1):.12g}")

    def sample_at(self, time_ms: Array) -> Array:
        """Times as fractional sample numbers."""
        return (np.asarray(time_ms, float) - self.samples[0]) / self.interval_ms

    def line_numbers(self) -> tuple[Array, Array]:
        rows, columns = np.meshgrid(self.rows, self.columns, indexing="ij")
        return rows, columns

    def bin_size_m(self) -> tuple[float, float]:
        """The distance between neighbouring rows and between neighbouring columns; NaN if unknown."""
        if self.x is None or self.y is None:
            return np.nan, np.nan
        down, across = (median(np.hypot(np.diff(self.x, axis=k), np.diff(self.y, axis=k))) for k in (0, 1))
        return down, across

    def part(self, rows: slice | Array, columns: slice | Array) -> "Grid":
        x, y = (None if values is None else values[rows][:, columns] for values in (self.x, self.y))
        return replace(
            self,
            rows=self.rows[rows],
            columns=self.columns[columns],
            x=x,
            y=y,
            sources=None if self.sources is None else self.sources[rows],
        )

    def name_bin(self, row: int, column: int) -> str:
        return f"{self.dims[0]} {self.rows[row]:g}, {self.dims[1]} {self.columns[column]:g}"

    def describe(self) -> str:
        axes = zip(self.dims, (self.rows, self.columns, self.samples))
        return ", ".join(
            f"{span(axis)} ms" if name == "samples" else f"{name} {span(axis)}" + " m" * (name == "depth")
            for name, axis in axes
            if axis.size
        )


class Cube(Protocol):
    """Traces on a grid. Any thread may read one, and it can be pickled for another process."""

    @property
    def grid(self) -> Grid: ...

    def read(self, rows: slice, columns: slice, samples: slice = ALL) -> Array:
        """A new C-ordered float32 array (rows, columns, samples), with NaN for no data."""
        ...


def span(axis: Array) -> str:
    return f"{axis[0]:.10g}" if axis.size == 1 else f"{axis[0]:.10g} to {axis[-1]:.10g}"


def check_size(name: str, bins: int, samples: int) -> None:
    """Refuse sizes beyond any real survey, before anything is allocated for them."""
    if bins > MOST_BINS:
        raise Tl4dError(f"{name}: a grid of {bins:,} bins is over the limit of {MOST_BINS:,}.")
    if samples > MOST_SAMPLES:
        raise Tl4dError(f"{name}: traces of {samples:,} samples are over the limit of {MOST_SAMPLES:,}.")


def fit_affine(rows: Array, columns: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Fit position = origin + (numbers - centre) @ steps, and return (centre, origin, steps)."""
    numbers, positions = np.column_stack([rows, columns]).astype(float), np.column_stack([x, y])
    centre, origin = numbers.mean(axis=0), positions.mean(axis=0)
    numbers -= centre
    steps = np.linalg.pinv(numbers.T @ numbers, rcond=1e-12) @ (numbers.T @ (positions - origin))
    return centre, origin, steps


def fill_positions(x: Array, y: Array) -> tuple[Array | None, Array | None]:
    """Give empty bins the positions that their neighbours imply. None if no bin has one."""
    known = np.isfinite(x) & np.isfinite(y)
    if known.all():
        return x, y
    if not known.any():
        return None, None
    if min(x.shape) == 1:  # a line may be crooked
        along = np.arange(x.size).reshape(x.shape)
        return np.interp(along, along[known], x[known]), np.interp(along, along[known], y[known])
    centre, origin, steps = fit_affine(*np.nonzero(known), x[known], y[known])  # type: ignore[call-arg]
    fitted = origin + (np.argwhere(~known) - centre) @ steps
    x, y = x.copy(), y.copy()
    x[~known], y[~known] = fitted.T
    return x, y

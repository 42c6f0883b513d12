"""Vertical sections through cubes."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import ALL, Cube, Grid, span
from tl4d_cli.io.netcdf import Variable
from tl4d_cli.plots.style import AXIS_LABELS, plain, scale_for, unit_label

SECTION_INCHES = (4.6, 5.6)


@dataclass(frozen=True)
class Line:
    """One row (axis 0) or one column (axis 1) of a grid."""

    grid: Grid
    axis: int
    index: int

    @classmethod
    def choose(
        cls, grid: Grid, row: float | None = None, column: float | None = None, interest: Array | None = None
    ) -> "Line":
        """The line with that number, else the row of highest `interest`, else the middle one."""
        for axis, (number, numbers) in enumerate(((row, grid.rows), (column, grid.columns))):
            if number is not None:
                if number not in numbers:
                    raise Tl4dError(
                        f"There is no {grid.dims[axis]} {number:g}: the file has {span(numbers)}."
                    )
                return cls(grid, axis, int(np.flatnonzero(numbers == number)[0]))
        if grid.shape[1] == 1 < grid.shape[0]:
            return cls(grid, 1, 0)
        if interest is None or not np.nan_to_num(interest).any():
            return cls(grid, 0, grid.shape[0] // 2)
        return cls(grid, 0, int(np.nansum(np.square(interest), axis=1).argmax()))

    @property
    def bins(self) -> tuple[slice, slice]:
        one = slice(self.index, self.index + 1)
        return (one, ALL) if self.axis == 0 else (ALL, one)

    @property
    def along(self) -> Array:
        return self.grid.columns if self.axis == 0 else self.grid.rows

    @property
    def name(self) -> str:
        numbers = self.grid.columns if self.axis else self.grid.rows
        return f"{AXIS_LABELS[self.grid.dims[self.axis]]} {numbers[self.index]:g}"

    def read(self, cube: Cube) -> Array:
        return cube.read(*self.bins).squeeze(self.axis)


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    variable: Variable
    values: Array  # (trace, sample)
    group: str  # sections of one group share a colour scale


def draw_sections(
    figure: FigureBase, line: Line, sections: list[Section], horizons: list[Array]
) -> list[Axes]:
    panels = list(figure.subplots(1, len(sections), squeeze=False, sharex=True, sharey=True)[0])
    grid = line.grid
    for group in dict.fromkeys(section.group for section in sections):
        members = [(axes, section) for axes, section in zip(panels, sections) if section.group == group]
        variable = members[0][1].variable
        scale = scale_for(
            variable, [section.values for _, section in members], 98 if variable.units == "1" else 99.8
        )
        for axes, section in members:
            image = axes.pcolormesh(
                _edges(line.along), _edges(grid.samples), section.values.T, rasterized=True, **scale.settings
            )
            for horizon in horizons:
                axes.plot(
                    line.along, horizon[line.bins].ravel(), color="black", linewidth=0.7, linestyle="--"
                )
            axes.set_title(plain(section.title), fontsize=10, loc="left")
            axes.set_xlabel(AXIS_LABELS[grid.dims[1 - line.axis]])
            axes.ticklabel_format(useOffset=False)
        label = unit_label(variable) or ("amplitude" if group == "seismic" else "")
        figure.colorbar(image, ax=[axes for axes, _ in members], label=label, shrink=0.7, pad=0.02)
    panels[0].set(
        ylim=_edges(grid.samples)[[-1, 0]], ylabel="Time (ms)" if grid.is_vsp else AXIS_LABELS[grid.dims[2]]
    )
    return panels


def _edges(centres: Array) -> Array:
    steps = np.diff(centres) if centres.size > 1 else np.ones(1)
    return np.concatenate(
        [centres[:1] - steps[:1] / 2, centres[:-1] + steps / 2, centres[-1:] + steps[-1:] / 2]
    )

"""Maps of a 3D survey, and profiles along a 2D line."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tl4d_cli.arrays import Array, percentile
from tl4d_cli.grid import ALL, Grid
from tl4d_cli.io.netcdf import NetcdfFile, Variable
from tl4d_cli.plots.style import AXIS_LABELS, UNRELIABLE, Scale, plain, scale_for, scale_group, unit_label

MAP_INCHES, PROFILE_INCHES = (4.6, 3.9), (11.0, 1.9)


def panel_layout(grid: Grid, count: int) -> tuple[int, int, float, float]:
    """Rows, columns, and each panel's width and height in inches."""
    if grid.is_line:
        return count, 1, *PROFILE_INCHES
    columns = 2 if count == 4 else 5 if count % 5 == 0 else min(count, 3)
    return math.ceil(count / columns), columns, *MAP_INCHES


def draw_maps(figure: FigureBase, dataset: NetcdfFile, names: list[str]) -> list[Axes]:
    """One panel for each map. Unreliable bins are grey, and a profile shows its error as a band."""
    grid = dataset.grid
    rows, columns, _, _ = panel_layout(grid, len(names))
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=not grid.is_line).ravel())
    doubtful = dataset.read_map("reliable") == 0 if "reliable" in dataset else np.zeros(grid.shape, bool)
    for axes, name in zip(panels, names):
        variable, values = dataset.variables[name], _map_of(dataset, name)
        greyed = doubtful & np.isfinite(values) & (name != "reliable")
        family = [_map_of(dataset, other) for other in names if scale_group(other) == scale_group(name)]
        if grid.is_line:
            axes.update_datalim(
                [
                    (grid.columns[0] if grid.shape[0] == 1 else grid.rows[0], percentile(family, rank))
                    for rank in (0, 100)
                ]
            )
            error = dataset.read_map(f"{name}_error") if f"{name}_error" in dataset else None
            draw_profile(axes, grid, values, greyed, error)
            axes.set_ylabel(unit_label(variable))
        else:
            trusted = family if doubtful[np.isfinite(values)].all() else [part[~greyed] for part in family]
            image = draw_map(axes, grid, values, greyed, scale_for(variable, trusted))
            figure.colorbar(image, ax=axes, label=unit_label(variable), shrink=0.85)
        set_title(axes, name, variable, 110 if grid.is_line else 40)
    for axes in panels[len(names) :]:
        axes.remove()
    if any(axes.get_gid() == "greyed" for axes in panels):
        figure.legend(
            handles=[Patch(color=UNRELIABLE, label="unreliable")], loc="outside lower right", frameon=False
        )
    if grid.is_line:
        panels[-1].set_xlabel(AXIS_LABELS[grid.dims[grid.shape[0] == 1]])
    return panels[: len(names)]


def _map_of(dataset: NetcdfFile, name: str) -> Array:
    """A map, or a cube of one layer."""
    return dataset.read_map(name) if name in dataset.maps else dataset.cube(name).read(ALL, ALL)[..., 0]


def set_title(axes: Axes, name: str, variable: Variable, width: int) -> None:
    meaning = textwrap.fill(str(variable.attributes.get("long_name", "")), width)
    axes.set_title(
        plain(f"{name}\n{meaning}" if width < 100 else f"{name}: {meaning}"), fontsize=9, loc="left"
    )


def draw_map(axes: Axes, grid: Grid, values: Array, greyed: Array, scale: Scale) -> Any:
    cells: dict[str, Any] = {"shading": "nearest", "rasterized": True}
    image = axes.pcolormesh(grid.columns, grid.rows, values, **cells, **scale.settings)
    if greyed.any():
        axes.pcolormesh(
            grid.columns, grid.rows, np.where(greyed, 1, np.nan), cmap=ListedColormap([UNRELIABLE]), **cells
        )
        axes.set_gid("greyed")
    down, across = (
        size / np.ptp(axis) * (axis.size - 1)
        for size, axis in zip(grid.bin_size_m(), (grid.rows, grid.columns))
    )
    if across > 0 and 1 / 4 < down * np.ptp(grid.rows) / (across * np.ptp(grid.columns)) < 4:
        axes.set_aspect(down / across)
    axes.set(xlabel=AXIS_LABELS[grid.dims[1]], ylabel=AXIS_LABELS[grid.dims[0]])
    axes.tick_params(labelbottom=True, labelleft=True, labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    axes.ticklabel_format(useOffset=False)
    return image


def draw_profile(
    axes: Axes, grid: Grid, values: Array, greyed: Array, error: Array | None = None, **line: Any
) -> None:
    along = grid.columns if grid.shape[0] == 1 else grid.rows
    values, greyed = values.ravel(), greyed.ravel()
    marker = "o" if along.size < 30 else None
    if greyed.any():
        axes.plot(along, values, color=UNRELIABLE, linewidth=1, marker=marker)
        axes.fill_between(
            along,
            0,
            greyed,
            step="mid",
            color="0.92",
            linewidth=0,
            transform=axes.get_xaxis_transform(),
            zorder=0,
        )
        axes.set_gid("greyed")
    trusted = np.where(greyed, np.nan, values)
    axes.plot(along, trusted, linewidth=1.3, marker=marker, **line)
    if error is not None:
        axes.fill_between(
            along,
            trusted - 2 * error.ravel(),
            trusted + 2 * error.ravel(),
            alpha=0.3,
            linewidth=0,
            label="2 standard errors",
        )
        axes.legend(frameon=False, fontsize=8, loc="upper right")
    axes.margins(x=0.0 if along.size > 30 else 0.05)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)

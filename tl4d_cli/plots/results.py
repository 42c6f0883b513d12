"""Choosing and arranging the panels for whatever a result holds."""

import numpy as np
from matplotlib.figure import Figure

from tl4d_cli.arrays import Array
from tl4d_cli.errors import UsageError
from tl4d_cli.grid import Cube
from tl4d_cli.io.netcdf import NetcdfFile, Variable
from tl4d_cli.plots.maps import draw_maps, panel_layout
from tl4d_cli.plots.sections import SECTION_INCHES, Line, Section, draw_sections
from tl4d_cli.plots.states import state_figure
from tl4d_cli.plots.style import plain, scale_group
from tl4d_cli.plots.wells import TIE_INCHES, draw_ties

SEISMIC = ("baseline", "monitor", "difference", "data")
NOT_BY_DEFAULT = ("top", "bottom", "reliable", "first_break")
MOST_SECTIONS = 4


def result_figure(
    dataset: NetcdfFile, names: list[str], row: float | None, column: float | None
) -> tuple[Figure, list[str]]:
    """A figure of the variables `names`, or of all that are worth drawing, and what it shows."""
    if any("state" in item.dims for item in dataset.variables.values()) or any(
        "_sweep" in name for name in names
    ):
        return state_figure(dataset, names)
    cubes = dataset.cubes
    if dataset.grid.is_vsp and not names and "time_shift" in cubes:  # one static for each shot
        cubes.remove("time_shift")
    if "baseline" in cubes and "monitor" in cubes:
        cubes.insert(cubes.index("monitor") + 1, "difference")
    if unknown := [name for name in names if name not in cubes + dataset.maps]:
        raise UsageError(
            f"{dataset.name} has no map or cube named {unknown[0]}. It has: {', '.join(dataset.maps + cubes)}."
        )
    maps = (
        [name for name in names if name in dataset.maps]
        if names
        else [name for name in dataset.maps if name not in NOT_BY_DEFAULT]
    )
    cubes = [name for name in names if name in cubes] if names else _default_cubes(cubes)
    if cubes and dataset.grid.dims[2] == "layer" and dataset.grid.samples.size == 1:
        maps, cubes = maps + cubes, []
    if not maps and not cubes:
        raise UsageError(f"{dataset.name} holds no map or cube to draw.")

    rows, columns, width, height = panel_layout(dataset.grid, len(maps) or 1)
    with_ties = not names and "tie_seismic" in dataset
    if dataset.grid.shape == (1, 1) and with_ties:  # the tie shows all of a one-trace survey
        cubes, maps = [], []
    heights = [SECTION_INCHES[1]] * bool(cubes) + [TIE_INCHES] * with_ties + [rows * height] * bool(maps)
    size = (
        max(len(cubes) * SECTION_INCHES[0], columns * width * bool(maps), 12 if with_ties else 7),
        sum(heights) + 0.5,
    )
    figure = Figure(figsize=size, layout="constrained")
    parts = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0])
    title = dataset.name
    if cubes:
        line = Line.choose(dataset.grid, row, column, _interest(dataset, cubes))
        horizons = [
            dataset.read_map(name)
            for name in ("top", "bottom")
            if name in dataset and not dataset.grid.is_vsp
        ]
        draw_sections(parts[0], line, [section_of(dataset, name, line) for name in cubes], horizons)
        title += f", {line.name.lower()}"
    if with_ties:
        draw_ties(parts[bool(cubes)], dataset)
    if maps:
        draw_maps(parts[-1], dataset, maps)
    figure.suptitle(plain(title))
    return figure, cubes + ["tie"] * with_ties + maps


def survey_figure(name: str, cube: Cube, row: float | None, column: float | None) -> Figure:
    line = Line.choose(cube.grid, row, column)
    figure = Figure(figsize=(10, 6), layout="constrained")
    amplitude = Variable((), (), {"units": "1", "signed": 1})
    draw_sections(
        figure, line, [Section(f"{name}, {line.name.lower()}", amplitude, line.read(cube), "seismic")], []
    )
    return figure


def section_of(dataset: NetcdfFile, name: str, line: Line) -> Section:
    if name not in dataset:
        values = line.read(dataset.cube("monitor")) - line.read(dataset.cube("baseline"))
        title = "monitor - baseline" + ("" if dataset.attributes.get("aligned") == 1 else " (not aligned)")
        return Section(title, dataset.variables["baseline"], values, "seismic")
    group = "seismic" if name in SEISMIC else scale_group(name)
    return Section(name, dataset.variables[name], line.read(dataset.cube(name)), group)


def _default_cubes(cubes: list[str]) -> list[str]:
    changes = [name for name in cubes if "_change" in name]
    if "vp" in cubes:
        return ["vp", "vs", "rho", "ai"]
    return (cubes if len(cubes) <= MOST_SECTIONS else changes or cubes)[:MOST_SECTIONS]


def _interest(dataset: NetcdfFile, cubes: list[str]) -> Array | None:
    """Where the result shows most change, to choose a line through it."""
    for name in ("plume", "pulldown", "amp_change", "reservoir_ai_change_pct"):
        if name in dataset:
            return dataset.read_map(name) * (dataset.read_map("reliable") if "reliable" in dataset else 1)
    changes = [name for name in cubes if name == "difference" or "change" in name or name == "time_shift"]
    if not changes or dataset.grid.is_line:
        return None
    tops = dataset.read_map("top") if "top" in dataset.maps else np.full(dataset.grid.shape, -np.inf)
    interest = np.zeros((dataset.grid.shape[0], 1))
    for row in np.unique(np.linspace(0, len(interest) - 1, 24).astype(int)):
        values = section_of(dataset, changes[0], Line(dataset.grid, 0, row)).values.astype(float)
        above = dataset.grid.samples < tops[row, :, None]
        interest[row] = np.nansum(np.where(above, 0, values) ** 4)
    return interest

"""The plume's outline on its evidence, with wells and the permit, and its growth."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tl4d_cli.arrays import Array, percentile
from tl4d_cli.grid import Grid
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.outlines import map_positions, trace_outline
from tl4d_cli.plots.maps import draw_profile
from tl4d_cli.plots.sections import SECTION_INCHES, Line, Section, draw_sections
from tl4d_cli.plots.style import AXIS_LABELS, UNRELIABLE, Scale, plain, scale_for, unit_label

COLOURS = {"plume": "black", "overburden_anomaly": "darkorange"}
LABELS = {"plume": "plume", "overburden_anomaly": "change above the reservoir"}
TITLES = {
    "significance": "Evidence for change in the reservoir",
    "pulldown": "Pull-down beneath the reservoir",
    "overburden_significance": "Evidence for change above the reservoir",
    "pulldown_limit": "Smallest detectable pull-down",
    "amplitude_limit_pct": "Smallest detectable amplitude change",
    "overburden_limit_pct": "Smallest detectable change above the top",
}
EVIDENCE_SCALE = Scale("Blues", 0, 12)


def outline_mask(dataset: NetcdfFile, name: str) -> Array:
    return dataset.read_map("body_number" if name == "plume" else name) > 0


def plume_figure(
    dataset: NetcdfFile, names: tuple[str, ...] = ("significance", "pulldown", "overburden_significance")
) -> Figure:
    grid, names = dataset.grid, tuple(name for name in names if name in dataset)
    shape, size = (
        ((len(names), 1), (11, 2.1 * len(names) + 0.6))
        if grid.is_line
        else ((1, len(names)), (4.9 * len(names), 4.7))
    )
    figure = Figure(figsize=size, layout="constrained")
    handles: dict[str, Line2D] = {}
    for axes, name in zip(figure.subplots(*shape, squeeze=False).ravel(), names):
        values, variable = dataset.read_map(name), dataset.variables[name]
        doubtful = np.isfinite(values) & (
            dataset.read_map("pulldown_reliable") == 0 if name == "pulldown" else False
        )
        if grid.is_line:
            draw_profile(axes, grid, values, doubtful)
            axes.set(xlabel=AXIS_LABELS[grid.dims[grid.shape[0] == 1]], ylabel=unit_label(variable))
        else:
            points = _plotted(grid, map_positions(grid))
            scale = EVIDENCE_SCALE if "significance" in name else scale_for(variable, [values[~doubtful]])
            shown = axes.pcolormesh(
                points.real,
                points.imag,
                np.where(doubtful, np.nan, values),
                rasterized=True,
                **scale.settings,
            )
            if doubtful.any():
                axes.pcolormesh(
                    points.real,
                    points.imag,
                    np.where(doubtful, 0.38, np.nan),
                    cmap="Greys",
                    vmin=0,
                    vmax=0.8,
                    rasterized=True,
                )
            figure.colorbar(shown, ax=axes, label=unit_label(variable), shrink=0.75)
            handles |= _draw_site(axes, dataset)
        if doubtful.any():
            handles["unreliable"] = Line2D([], [], color=UNRELIABLE, linewidth=6)
        for key, colour in COLOURS.items():
            if _draw_outline(axes, grid, outline_mask(dataset, key), colour):
                handles[LABELS[key]] = Line2D([], [], color=colour, linewidth=2)
        axes.set_title(TITLES[name], fontsize=11, loc="left")
    if handles:
        figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def _plotted(grid: Grid, points: Array) -> Array:
    return points if grid.x is None else points / 1000


def _draw_outline(
    axes: Axes, grid: Grid, mask: Array, colour: str | tuple[float, ...], height: float = 0.04
) -> bool:
    if mask.any() and grid.is_line:
        along = grid.columns if grid.shape[0] == 1 else grid.rows
        axes.plot(
            along,
            np.where(mask.ravel(), height, np.nan),
            color=colour,
            linewidth=4,
            transform=axes.get_xaxis_transform(),
        )
    elif mask.any():
        for ring in (_plotted(grid, ring) for polygon in trace_outline(grid, mask) for ring in polygon):
            axes.plot(ring.real, ring.imag, color=colour, linewidth=1.6)
    return bool(mask.any())


def _draw_site(axes: Axes, dataset: NetcdfFile) -> dict[str, Line2D]:
    grid, handles = dataset.grid, {}

    def points(item: str) -> Array:
        return _plotted(grid, dataset.read(f"{item}_x") + 1j * dataset.read(f"{item}_y"))

    if "boundary_x" in dataset:
        ring = np.r_[points("boundary"), points("boundary")[0]]
        (handles["boundary"],) = axes.plot(ring.real, ring.imag, "--", color="seagreen", linewidth=1.2)
    if "injector" in dataset:
        wells = points("injector")
        (handles["injector"],) = axes.plot(
            wells.real, wells.imag, "v", color="white", markeredgecolor="black"
        )
        for name, at in zip(dataset.read_text("injector"), wells):
            label = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            axes.annotate(
                plain(name[:24]),
                (at.real, at.imag),
                (6, 4),
                textcoords="offset points",
                fontsize=8,
                bbox=label,
            )
    unit = "km" if grid.xy_unit_m == 1 else "1000 ft"
    axes.set(
        xlabel="Crossline" if grid.x is None else f"X ({unit})",
        ylabel="Inline" if grid.x is None else f"Y ({unit})",
    )
    axes.set_aspect("auto" if grid.x is None else "equal")
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=8)
    return handles


def section_figure(dataset: NetcdfFile) -> tuple[Figure, str]:
    """The section that `plume` kept, and the name of its line."""
    grid, variable = dataset.grid, dataset.variables["section_baseline"]
    line = Line(grid, 0, int(dataset.attributes["section_row"])) if grid.shape[1] > 1 else Line(grid, 1, 0)
    before, after = dataset.read("section_baseline"), dataset.read("section_monitor")
    parts = {"Baseline": before, "Monitor, aligned": after, "Monitor - baseline": after - before}
    figure = Figure(figsize=(3 * SECTION_INCHES[0], SECTION_INCHES[1]), layout="constrained")
    sections = [Section(title, variable, values, "seismic") for title, values in parts.items()]
    panels = draw_sections(figure, line, sections, [dataset.read_map(name) for name in ("top", "bottom")])
    for key, colour in COLOURS.items():
        marked = np.where(outline_mask(dataset, key)[line.bins].ravel(), 0.01, np.nan)
        panels[2].plot(
            line.along, marked, color=colour, linewidth=4, transform=panels[2].get_xaxis_transform()
        )
    return figure, line.name


def growth_figure(vintages: dict[str, NetcdfFile]) -> Figure:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    outlines, sizes = figure.subplots(1, 2)
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(vintages)))
    last = list(vintages.values())[-1]
    in_area = np.isfinite(np.prod(last.grid.bin_size_m()))
    for number, (name, dataset) in enumerate(vintages.items()):
        mask, colour = outline_mask(dataset, "plume"), tuple(colours[number])
        _draw_outline(outlines, dataset.grid, mask, colour, (number + 1) / (len(vintages) + 1))
        sizes.bar(
            number,
            mask.sum() * (np.prod(dataset.grid.bin_size_m()) / 1e6 if in_area else 1),
            color=colour,
            label=plain(name),
        )
    if last.grid.is_line:
        along = last.grid.columns if last.grid.shape[0] == 1 else last.grid.rows
        outlines.set(
            xlim=(percentile(along, 0) - 1, percentile(along, 100) + 1),
            yticks=[],
            xlabel="Position along the line",
        )
    else:
        _draw_site(outlines, last)
    outlines.set_title("Outline of each vintage", fontsize=11, loc="left")
    sizes.set_xticks(range(len(vintages)), map(plain, vintages), rotation=30 if len(vintages) > 4 else 0)
    sizes.set_title("Area (km²)" if in_area else "Bins", fontsize=11, loc="left")
    return figure

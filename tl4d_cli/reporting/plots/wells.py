"""Log tracks and well ties."""

import numpy as np
from matplotlib.figure import Figure, FigureBase

from tl4d_cli.arrays import percentile
from tl4d_cli.errors import UsageError
from tl4d_cli.io.las import LogFile
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.plots.style import plain
from tl4d_cli.wells.logs import depths_m

MOST_TRACKS = 16
TIE_INCHES = 4.4


def log_figure(logs: LogFile, names: list[str]) -> tuple[Figure, list[str]]:
    drawable = [name for name, curve in list(logs.curves.items())[1:] if np.isfinite(curve.values).any()]
    names = [name.upper() for name in names] or [name for name in drawable if not name.endswith("_EST")][
        :MOST_TRACKS
    ]
    if not names or not set(names) <= set(drawable):
        raise UsageError(f"{logs.file.name} has these curves to draw: {', '.join(drawable) or 'none'}.")
    figure = Figure(figsize=(1.7 * len(names) + 1.5, 9), layout="constrained")
    panels, depth = figure.subplots(1, len(names), squeeze=False, sharey=True)[0], depths_m(logs)
    for axes, name in zip(panels, names):
        curve = logs.curves[name]
        axes.plot(curve.values, depth, linewidth=0.5)
        if (flag := logs.curves.get(f"{name}_EST")) and flag.values.any():
            axes.plot(
                np.where(flag.values == 1, curve.values, np.nan),
                depth,
                linewidth=0.5,
                color="C1",
                label="estimated",
            )
            axes.legend(fontsize=8, loc="upper right")
        low, high = percentile(curve.values, 0.5), percentile(curve.values, 99.5)
        if high > low:
            axes.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        axes.set_title(plain(f"{name}\n{curve.unit if curve.unit != '1' else ''}"), fontsize=9)
        axes.tick_params(axis="x", labelsize=7)
        axes.locator_params(axis="x", nbins=3)
        axes.grid(alpha=0.3)
    panels[0].set(ylim=(depth.max(), depth.min()), ylabel="Measured depth (m)")
    figure.suptitle(plain(logs.header.get("WELL", (logs.file.name,))[0]))
    return figure, names


def draw_ties(figure: FigureBase, dataset: NetcdfFile) -> None:
    """For each well, its trace beside its synthetic and its log beside the inversion; and the wavelet."""
    names, grid = dataset.read_text("well"), dataset.grid
    panels = figure.subplots(1, 2 * len(names) + 1)
    for number, name in enumerate(names):
        of_well = {
            key: dataset.read(key)[number] for key in dataset.variables if key.startswith(("tie_", "well_"))
        }
        row, column = (
            np.searchsorted(grid.rows, of_well["well_iline"]),
            np.searchsorted(grid.columns, of_well["well_xline"]),
        )
        inverted = dataset.cube("ai_baseline").read(slice(row, row + 1), slice(column, column + 1)).ravel()
        traces, impedance = panels[2 * number : 2 * number + 2]
        traces.plot(of_well["tie_seismic"], grid.samples, "k", linewidth=0.9, label="seismic")
        traces.plot(of_well["tie_synthetic"], grid.samples, "C3", linewidth=0.9, label="synthetic")
        title = (
            f"{name}: correlation {of_well['tie_correlation']:.2f} ({of_well['tie_chance']:.2f} by chance)"
        )
        traces.set_title(plain(title), fontsize=9, loc="left")
        traces.set(xlabel="amplitude", ylabel="Two-way time (ms)")
        traces.locator_params(axis="x", nbins=5)
        impedance.plot(of_well["well_ai"] / 1e6, grid.samples, "0.6", linewidth=0.8, label="log")
        impedance.plot(inverted / 1e6, grid.samples, "C0", linewidth=1.1, label="inverted, nearest bin")
        impedance.set_title(
            f"shift {of_well['tie_shift']:.1f} ms, phase {of_well['tie_phase']:.0f} degrees",
            fontsize=9,
            loc="left",
        )
        impedance.set_xlabel("impedance (10$^6$ kg/m2/s)")
        tied = grid.samples[np.isfinite(of_well["tie_seismic"])]
        for axes in (traces, impedance):
            axes.set_ylim(*(tied if tied.size > 1 else grid.samples)[[-1, 0]])
            axes.legend(fontsize=8, loc="upper right")
    panels[-1].plot(dataset.read("wavelet_time"), dataset.read("wavelet"))
    panels[-1].set_title("wavelet", fontsize=9, loc="left")
    panels[-1].set_xlabel("ms")
    panels[-1].grid(alpha=0.3)

"""A tracked horizon: on a section, and as a map."""

from matplotlib.figure import Figure

from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.plots.framing import Framing
from tl4d_cli.reporting.plots.maps import draw_maps
from tl4d_cli.reporting.plots.sections import Line, Section, draw_sections
from tl4d_cli.reporting.plots.style import AMPLITUDE


def horizon_figure(dataset: NetcdfFile, framing: Framing) -> Figure:
    figure = Figure(figsize=(11, 9), layout="constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[5, 4])[:, 0]
    line = Line.kept_in(dataset)
    section = Section(f"{line.name}, with the horizon", AMPLITUDE, dataset.read("section"), "seismic")
    draw_sections(upper, line, [section], [dataset.read_map("twt")], framing)
    draw_maps(lower, dataset, ["twt", "correlation"], framing)
    return figure

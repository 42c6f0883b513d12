"""A picture of whatever a file holds."""

from collections.abc import Callable, Sequence
from typing import Any

from tl4d_cli.io.files import PathLike, Source, open_input
from tl4d_cli.io.gathers import GatherOptions, open_any
from tl4d_cli.io.las import is_log_file, read_log_file
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.segy_geometry import SegyOptions
from tl4d_cli.plots.plume import plume_figure
from tl4d_cli.plots.results import result_figure, survey_figure
from tl4d_cli.plots.style import picture_format, save_figure
from tl4d_cli.plots.vsp import corridor_figure, delay_figure
from tl4d_cli.plots.wells import log_figure

OWN_FIGURES: dict[str, Callable[[NetcdfFile], Any]] = {
    "plume": plume_figure,
    "reservoir_delay": delay_figure,
    "upgoing": corridor_figure,
}


def plot(
    source: Source,
    output: PathLike,
    *,
    variables: Sequence[str] = (),
    iline: int | None = None,
    xline: int | None = None,
    segy_options: SegyOptions | None = None,
    gather_options: GatherOptions | None = None,
) -> dict[str, Any]:
    """Draw a result, a survey or well logs as PNG, SVG or PDF. Sections run through the largest change by default."""
    picture_format(output)
    file = open_input(source)
    if is_log_file(file):
        figure, drawn = log_figure(read_log_file(file), list(variables))
    elif file.is_netcdf:
        dataset = NetcdfFile(file)
        if own := next((name for name in OWN_FIGURES if name in dataset and not variables), None):
            figure, drawn = OWN_FIGURES[own](dataset), [own]
        else:
            figure, drawn = result_figure(dataset, list(variables), iline, xline)
    else:
        survey = open_any(file, gather_options, segy_options)
        figure, drawn = survey_figure(survey.name, survey.cube, iline, xline), ["data"]
    save_figure(figure, output, [file.path])
    return {"drawn": drawn}

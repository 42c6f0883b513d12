from typing import Any

import click

from tl4d_cli.commands import options, vsp_options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("plot")
@click.argument("source", type=options.FileName(), metavar="FILE")
@click.option(
    "-o", "--output", type=options.FileName(written=True), required=True, help="Picture: .png, .svg or .pdf."
)
@click.option(
    "--var", "variables", multiple=True, metavar="NAME", help="Draw only this variable. May be repeated."
)
@click.option(
    "--shot",
    "--iline",
    "iline",
    type=int,
    help="Inline, or VSP shot, for sections [through the largest change].",
)
@click.option("--xline", type=int, help="Crossline for sections.")
@click.option("--time-slice", type=options.Number(), metavar="MS", help="Draw cubes as maps at this time.")
@click.option(
    "--time-window", type=options.NumberPair(), metavar="MS,MS", help="Times to show [around the change]."
)
@click.option(
    "--clip",
    type=options.Number(50, 100, min_open=True),
    metavar="PERCENT",
    help="Share of the values that the colour scale spans [99 for amplitudes, else 99.8].",
)
@click.option(
    "--checks",
    is_flag=True,
    help="For a result of calibrate: spectra, phase, difference and NRMS, before and after.",
)
@well_options.tops
@well_options.wells
@vsp_options.one_survey
@options.segy
def command(**arguments: Any) -> dict[str, Any]:
    """Draw what a file holds.

    Maps become profiles on a 2D line, and cubes become sections. Unreliable bins are grey.

    \b
    Examples:
      tl4d plot shifts.nc --var pulldown -o pulldown.png
      tl4d plot pair.nc --checks -o checks.png
    """
    return call_function(arguments)

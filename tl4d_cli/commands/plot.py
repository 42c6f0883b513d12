from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import job_command
from tl4d_cli.errors import UsageError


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
@vsp_options.one_survey
@options.segy
def command(**arguments: Any) -> dict[str, Any]:
    """Draw what a file holds.

    Maps become profiles on a 2D line, and cubes become sections. Unreliable bins are grey.

    \b
    Example:
      tl4d plot shifts.nc --var pulldown -o pulldown.png
    """
    if arguments["iline"] is not None and arguments["xline"] is not None:
        raise UsageError("Give --iline or --xline, not both.")
    segy_options, gather_options = (
        options.take_one_survey(arguments),
        vsp_options.take_gather_options(arguments),
    )
    from tl4d_cli.workflows.plot import plot

    return plot(segy_options=segy_options, gather_options=gather_options, **arguments)

from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import call_function, job_command


@job_command("report")
@click.argument("sources", nargs=-1, required=True, type=options.FileName(), metavar="RESULT.nc...")
@options.output_of("HTML file to write.")
@click.option("--title", default="CO2 storage: time-lapse seismic report", help="The page's title.")
@click.option(
    "--alerts", type=options.FileName(written=True), help="Write the findings that call for action as text."
)
@click.option("--site-name", metavar="NAME", help="The storage site, for the top of the page.")
@click.option("--baseline-date", metavar="DATE", help="When the baseline was shot [from its file's name].")
def command(**arguments: Any) -> dict[str, Any]:
    """Write one HTML page with the findings, to hand over.

    The page answers a storage permit's questions in turn: where the CO2 and the pressure front are, how much
    is stored, whether any has leaked, what could have been missed, and whether the flow model agrees.
    It works offline and prints whole. Give several results of plume, oldest first, to show growth.

    \b
    Example:
      tl4d report plume.nc impedance.nc -o report.html
    """
    return call_function(arguments)

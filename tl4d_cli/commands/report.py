from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import job_command


@job_command("report")
@click.argument("sources", nargs=-1, required=True, type=options.FileName(), metavar="RESULT.nc...")
@options.output_of("HTML file to write.")
@click.option("--title", default="CO2 storage: time-lapse seismic report", help="The page's title.")
@click.option(
    "--alerts", type=options.FileName(written=True), help="Write the findings that call for action as text."
)
def command(**arguments: Any) -> dict[str, Any]:
    """Write one HTML page with the findings, to hand over.

    The page works offline and prints well. Give several results of plume, oldest first, to show growth.

    \b
    Example:
      tl4d report plume.nc impedance.nc -o report.html
    """
    from tl4d_cli.workflows.report import report

    return report(**arguments)

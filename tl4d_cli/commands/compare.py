import sys
from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import job_command


@job_command("compare")
@click.argument("observed", type=options.FileName())
@click.argument("predictions", nargs=-1, required=True, type=options.FileName(), metavar="PREDICTED...")
@click.option(
    "-o",
    "--output",
    type=options.FileName(written=True),
    help="NetCDF file for the residual maps [stdout, unless it is a terminal].",
)
@options.match
@options.machine
def command(output: str | None, **arguments: Any) -> dict[str, Any]:
    """Compare observed maps with predicted ones, and rank the predictions.

    Files are results of clm-shift or amp-diff, or pairs, on which both are then measured. Raw amplitude
    is never compared, for its scale is arbitrary.

    \b
    Example:
      tl4d compare observed.nc reuss.nc voigt.nc -o comparison.nc
    """
    from tl4d_cli.workflows.comparison import compare

    return compare(output=output or (None if sys.stdout.isatty() else "-"), **arguments)

import sys
from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import call_function, job_command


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
def command(**arguments: Any) -> dict[str, Any]:
    """Compare observed maps with predicted ones, and rank the predictions.

    Files are results of clm-shift or amp-diff, or pairs, on which both are then measured. Raw amplitude
    is never compared, for its scale is arbitrary. A result of invert-co2 is compared with those of fluid-sub,
    by the thickness and outline of the CO2.

    \b
    Example:
      tl4d compare observed.nc reuss.nc voigt.nc -o comparison.nc
    """
    return call_function(arguments, output=arguments["output"] or (None if sys.stdout.isatty() else "-"))

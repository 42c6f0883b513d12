from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import job_command


@job_command("convert")
@click.argument("source", type=options.FileName(), metavar="FILE")
@options.output_of("A .nc, .sgy or .csv file. Stdout gets NetCDF.")
@click.option(
    "--var",
    "variables",
    multiple=True,
    metavar="NAME",
    help="The cube to write, or a map (may be repeated) [all maps].",
)
@vsp_options.one_survey
@options.segy
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Convert between SEG-Y, NetCDF and CSV.

    A cube goes to NetCDF, as the variable `data`, or to SEG-Y. Maps go to CSV, with line numbers and X/Y.

    \b
    Examples:
      tl4d convert 1994.sgy -o 1994.nc
      tl4d convert pair.nc --var monitor -o monitor.sgy
      tl4d convert shifts.nc --var pulldown -o pulldown.csv
    """
    segy_options, gather_options = (
        options.take_one_survey(arguments),
        vsp_options.take_gather_options(arguments),
    )
    from tl4d_cli.workflows.convert import convert

    return convert(segy_options=segy_options, gather_options=gather_options, **arguments)

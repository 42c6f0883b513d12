from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("convert")
@click.argument("source", type=options.FileName(), metavar="FILE")
@options.output_of("A .nc, .zarr, .sgy, .csv or .tif file. Stdout gets NetCDF.")
@click.option(
    "--var",
    "variables",
    multiple=True,
    metavar="NAME",
    help="The cube to write, or a map (may be repeated) [all maps].",
)
@options.crs
@click.option(
    "--angles",
    type=options.NumberPair(),
    metavar="FROM,UNDER",
    help="Stack this range of degrees, from a file of angle gathers.",
)
@click.option(
    "--angle-byte",
    type=options.HEADER_BYTE,
    default=37,
    metavar="BYTE",
    help="Trace header byte of the angle.",
)
@click.option(
    "--angle-scale",
    type=options.POSITIVE,
    default=1.0,
    help="Degrees for each unit of that word, such as 0.01.",
)
@vsp_options.deviation
@vsp_options.one_survey
@options.segy
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Convert between SEG-Y, NetCDF, CSV and GeoTIFF.

    A fibre's record, or a table of shots that lists such records, gives gathers.
    A cube goes to NetCDF, as the variable `data`, or to SEG-Y. Maps go to CSV, with line numbers and X/Y,
    or to GeoTIFF.

    \b
    Examples:
      tl4d convert 1994.sgy -o 1994.nc
      tl4d convert pair.nc --var monitor -o monitor.sgy
      tl4d convert shifts.nc --var pulldown -o pulldown.csv
      tl4d convert shifts.nc --var pulldown --crs EPSG:23031 -o pulldown.tif
    """
    return call_function(arguments)

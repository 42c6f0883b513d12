from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("logs")
@click.argument("sources", nargs=-1, required=True, type=options.FileName(), metavar="LAS...")
@options.output_of("A .las or .nc file. Stdout gets NetCDF.")
@click.option(
    "--angle",
    "angle_deg",
    type=well_options.ANGLE,
    metavar="DEG",
    help="Add AI, EI, NEI, RI and the matrix as curves.",
)
@click.option(
    "--vs-vp",
    type=options.Number(0.05, 0.8),
    help="Vs/Vp where there is no shear log [Castagna's mudrock line].",
)
@click.option(
    "--max-depth-shift",
    "max_shift_m",
    type=options.Number(1, 2000),
    default=100.0,
    metavar="M",
    help="Largest shift between wells.",
)
@click.option(
    "--drift",
    "drift_m",
    type=options.POSITIVE,
    default=1.5,
    metavar="M",
    help="How far the shift may wander in 100 m. Less is smoother.",
)
@click.option("--checkshot", type=options.FileName(), help="Checkshots of the first well: adds a TWT curve.")
@well_options.checkshot_units
@well_options.curves
def command(**arguments: Any) -> dict[str, Any]:
    """Clean well logs, and align and average several wells.

    The others are shifted onto the first well's depths, by their P sonic. A missing density or shear
    log is estimated, and flagged in the result.

    \b
    Example:
      tl4d logs A.las B.las C.las -o site.las
    """
    return call_function(arguments)

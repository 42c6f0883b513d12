from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("ei-matrix")
@click.argument("source", type=options.FileName(), metavar="AI.nc")
@options.output
@click.option(
    "--angle",
    "angles_deg",
    type=well_options.ANGLE,
    multiple=True,
    required=True,
    metavar="DEG",
    help="P-wave angle. May be repeated.",
)
@click.option(
    "--vs-vp", type=options.NumberOrFile(), help="The baseline's Vs/Vp: a value or a cube [from --well]."
)
@click.option(
    "--also",
    "extras",
    type=click.Choice(["ei", "nei", "ri"]),
    multiple=True,
    help="Add elastic, normalised or ray impedance.",
)
@click.option(
    "--density-share",
    type=well_options.SHARE,
    help="Density's share of a change in impedance [as in invert-ai].",
)
@click.option(
    "--keep-vs-vp",
    is_flag=True,
    help="Give the monitor the baseline's Vs/Vp. All components then change alike.",
)
@well_options.wells
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Compute the impedance matrix for a P wave at an angle.

    With n = (Vs/Vp)^2, Z = AI [[cos t, (1 - 2n) sin t], [n sin t, n cos t]]. The monitor's n follows
    from the change in AI, because a fluid leaves the shear modulus unchanged.

    \b
    Example:
      tl4d ei-matrix impedance.nc --well well.las --angle 30 -o matrix.nc
    """
    return call_function(arguments)

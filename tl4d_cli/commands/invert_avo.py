from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("invert-avo")
@click.argument(
    "pairs", nargs=-1, required=True, type=options.FileName(), metavar="PAIR --angle DEG PAIR --angle DEG ..."
)
@click.option(
    "--angle",
    type=well_options.ANGLE,
    multiple=True,
    metavar="DEG",
    help="Each stack's angle of incidence, in the order of the pairs [what convert or synth recorded].",
)
@options.output
@well_options.wells
@well_options.tie_window
@well_options.inversion
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Invert angle stacks for P and S impedance and their change.

    Give one pair for each angle stack, from calibrate or synth. Each stack is aligned with the nearest,
    and tied to the wells for its own wavelet and scale.

    \b
      2 R = (1 + tan^2 t) dAI/AI - 8 K sin^2 t dSI/SI - (tan^2 t - 4 K sin^2 t) dRho/Rho

    \b
    Example:
      tl4d invert-avo near.nc --angle 8 far.nc --angle 32 --well well.las --checkshot checkshot.csv -o avo.nc
    """
    return call_function(arguments)

from typing import Any

import click

from tl4d_cli.commands import options, vsp_options, well_options
from tl4d_cli.commands.options import POSITIVE, FileName, Number
from tl4d_cli.commands.running import call_function, job_command


@job_command("vsp-stack")
@click.argument(
    "surveys", nargs=-1, required=True, type=FileName(), metavar="PAIR | GATHERS [MONITOR_GATHERS]"
)
@click.option("--top", type=options.NumberOrFile(), metavar="M", help="Depth of the reservoir's top.")
@click.option("--bottom", type=options.NumberOrFile(), metavar="M", help="Depth of the reservoir's bottom.")
@options.output
@click.option(
    "--separation",
    type=click.Choice(["median", "fk"]),
    default="median",
    help="How up-going waves are told from down-going.",
)
@click.option("--bin", "bin_m", type=POSITIVE, metavar="M", help="Bin size [from the shots' spacing].")
@click.option(
    "--corridor",
    "corridor_ms",
    type=POSITIVE,
    default=150.0,
    metavar="MS",
    help="Zero offset: time kept after each first break.",
)
@click.option(
    "--max-angle",
    "max_angle_deg",
    type=Number(1, 80),
    default=40.0,
    metavar="DEG",
    help="Widest reflection angle to stack.",
)
@click.option(
    "--well", type=FileName(), multiple=True, help="LAS file, for velocities beneath the receivers."
)
@click.option("--vsp", is_flag=True, hidden=True, expose_value=False)  # so that it takes what calibrate does
@vsp_options.recording
@well_options.curves
@options.segy_for_two
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Stack VSP gathers into a section in two-way time.

    Zero offset gives a corridor stack, a walkaway a VSP-CDP stack, and shots over an area a cube.
    Both vintages get the same geometry, velocities and mutes, and the result is an ordinary pair.
    One vintage can be stacked alone.

    \b
    Example:
      tl4d vsp-stack pair.nc | tl4d calibrate - -o stack.nc
    """
    return call_function(arguments)

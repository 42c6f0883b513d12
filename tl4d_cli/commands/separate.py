from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import call_function, job_command


@job_command("separate")
@click.argument("source", type=options.FileName(), metavar="AVO.nc")
@options.output
@click.option(
    "--saturation",
    type=options.NumberPair(),
    default="0.2,0.9",
    metavar="LOW,HIGH",
    help="CO2's share of the pores, where there is any.",
)
@click.option(
    "--mixing",
    type=click.Choice(["reuss", "voigt", "hill", "brie", "patchy"]),
    default="reuss",
    help="How the fluids share the pores.",
)
@click.option(
    "--net-to-gross",
    type=options.Number(0, 1, min_open=True),
    default=1.0,
    metavar="SHARE",
    help="The share of the time between the horizons that is sand.",
)
@options.conditions
@click.option(
    "--front",
    "front_mpa",
    type=options.Number(min=0),
    default=0.0,
    metavar="MPA",
    help="The least rise inside the pressure front; 0 is any that is significant.",
)
@options.boundary
@options.outlines
@options.crs
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Tell pressure from CO2, and outline the pressure front.

    CO2 lowers the P impedance and hardly the S impedance. A rise in pressure softens the frame, and lowers
    both. It needs the result of invert-avo, and a --config whose [rock] has a pressure_law.

    \b
    Example:
      tl4d separate avo.nc --config configs/pressured.toml --outlines front.geojson -o pressure.nc
    """
    return call_function(arguments)

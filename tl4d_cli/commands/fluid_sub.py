from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.options import POSITIVE, FileName, Number, NumberPair
from tl4d_cli.commands.running import call_function, job_command


@job_command("fluid-sub")
@click.argument("sources", nargs=-1, required=True, type=FileName(), metavar="STATES [MONITOR_STATES]")
@options.output
@click.option(
    "--mixing",
    "law",
    type=click.Choice(["reuss", "voigt", "hill", "brie", "patchy", "biot"]),
    default="reuss",
    help="How the fluids share the pores.",
)
@click.option("--brie-exponent", type=Number(1, 100), default=3.0, help="For --mixing brie.")
@click.option(
    "--frequency", "frequency_hz", type=Number(0, 1e12), default=30.0, metavar="HZ", help="For --mixing biot."
)
@click.option("--attenuation", is_flag=True, help="Biot: also write 1/Q.")
@click.option("--slow-waves", is_flag=True, help="Biot: also write the slow P waves.")
@click.option(
    "--sweep",
    "sweep_hz",
    type=NumberPair(),
    metavar="HZ,HZ",
    help="Biot: also write Vp and 1/Q over these frequencies.",
)
@click.option(
    "--follow-state",
    is_flag=True,
    help="Fluids follow pressure and temperature, even if the config fixes them.",
)
@click.option("--top-depth", type=Number(), metavar="M", help="For states that give none.")
@click.option("--thickness", type=POSITIVE, metavar="M", help="Of each layer, for states that give none.")
@options.conditions
@click.option(
    "--depth-offset", "depth_offset_m", type=Number(), default=0.0, metavar="M", help="Added to every depth."
)
@click.option("--average-layers", is_flag=True, help="Make one layer, weighted by porosity x thickness.")
@click.option(
    "--date",
    "dates",
    multiple=True,
    metavar="YYYY-MM-DD",
    help="A simulation's date; twice for two [first and last].",
)
@click.option("--gas", metavar="FLUID", help="The fluid that SGAS is.")
@click.option(
    "--co2-fraction",
    metavar="ARRAY",
    help="The array with CO2's share of SGAS. The rest is --gas, or methane.",
)
@click.option("--solvent", metavar="FLUID", help="The fluid that SSOL is.")
@click.option("--oil", metavar="FLUID", help="The fluid that SOIL is [oil].")
@click.option(
    "--pressure-unit",
    type=click.Choice(["mpa", "bar", "psi", "pa"], case_sensitive=False),
    help="Of a table's pressures.",
)
@click.option("--frame-well", type=FileName(), help="LAS file from which to derive the dry frame.")
@click.option(
    "--frame-interval",
    "frame_interval_m",
    type=NumberPair(),
    metavar="M,M",
    help="The reservoir in that well [the cells' depths].",
)
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Turn saturations into velocities and density.

    STATES is a table or NetCDF file with a column for each fluid, or Eclipse, OPM or INTERSECT output. The rock and
    fluids come from the [rock] and [fluids] tables of --config.

    \b
    Example:
      tl4d fluid-sub 2008.csv 2010.csv --config configs/cranfield.toml --mixing biot -o elastic.nc
    """
    return call_function(arguments)

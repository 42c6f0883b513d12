from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("invert-co2")
@options.pair
@options.output
@click.option(
    "--saturation",
    type=options.NumberPair(),
    default="0.2,0.9",
    metavar="LOW,HIGH",
    help="CO2's share of the pores in a layer. The mass is in proportion to it.",
)
@click.option(
    "--injected",
    type=options.NumberOrFile(),
    metavar="TONNES|FILE",
    help="The mass injected since the baseline, or a table of dates and tonnes.",
)
@options.survey_date
@options.boundary
@click.option("--volume", is_flag=True, help="Also write the monitor that the layers predict.")
@options.conditions
@options.bin_size
@well_options.wells
@well_options.tie
@options.max_shift
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Fit thin layers of CO2, and give their thickness and mass.

    The monitor is modelled as the baseline plus layers that reflect, ring, dim and delay. They must explain
    both the reflections and the pull-down. It needs a well, and a --config with a [rock] table.

    \b
      mass = thickness x area x porosity x saturation x CO2's density

    \b
    Example:
      tl4d invert-co2 pair.nc --well well.las --config configs/aquifer.toml --injected 1.6e6 -o co2.nc
    """
    return call_function(arguments)

from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import call_function, job_command


@job_command("series")
@click.argument("results", nargs=-1, required=True, type=options.FileName(), metavar="PAIR... [CO2...]")
@options.output
@click.option(
    "--survey-date", multiple=True, metavar="DATE", help="Once for each pair [the pairs' own dates]."
)
@click.option(
    "--injected", type=options.NumberOrFile(), metavar="FILE", help="Table of dates and tonnes injected."
)
@options.injectors
@options.false_alarms
@options.bin_size
@options.max_shift
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Solve several vintages together, and follow the plume's growth.

    The pairs share a baseline, and come oldest first. The steps between monitors check each pull-down's
    cycle. Each anomaly above the reservoir gets a history. Results of invert-co2 add the mass.

    \b
    Example:
      tl4d series 2022.nc 2024.nc --survey-date 2022-06 --survey-date 2024-07 -o series.nc
    """
    return call_function(arguments)

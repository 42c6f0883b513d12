from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("track")
@click.argument("survey", type=options.FileName())
@options.output
@click.option("--formation", metavar="NAME", help="Start at this formation top, from --tops.")
@click.option(
    "--depth", type=options.Number(min=0), metavar="M", help="Or start at this measured depth in the well."
)
@click.option(
    "--time", type=options.Number(), metavar="MS", help="Or, with no well, start at this time at --well-at."
)
@click.option(
    "--offset",
    type=options.Number(),
    default=0.0,
    metavar="MS",
    help="Add this to the horizon. Negative is upward.",
)
@well_options.tops
@well_options.wells
@well_options.tie_survey
@options.crs
@options.segy
def command(**arguments: Any) -> dict[str, Any]:
    """Track a reflection from a well's formation top, for --top or --bottom.

    The well is tied to the survey, and the waveform at the formation top is followed from trace to trace,
    best matches first. Give the baseline: CO2 changes the reflection. Bins that it cannot reach are
    interpolated, and marked as unreliable. Look at the result with plot or view before you use it.

    \b
    Example:
      tl4d track 1994.sgy --well well.las --checkshot checkshot.csv --tops tops.csv --formation 'Top sand' -o top.nc
    """
    return call_function(arguments)

from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("first-breaks")
@click.argument("source", type=options.FileName(), metavar="GATHERS")
@options.output_of("CSV file to write.")
@click.option("--shot", type=int, help="The shot to pick [the nearest to the well].")
@vsp_options.recording
@options.segy_for_two
def command(**arguments: Any) -> dict[str, Any]:
    """Pick a VSP's first breaks, as a checkshot table.

    The table has depth, vertical one-way time and the picks. invert-ai and logs take it as --checkshot.

    \b
    Example:
      tl4d first-breaks baseline.sgy -o checkshot.csv
    """
    return call_function(arguments)

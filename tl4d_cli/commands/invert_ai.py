from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import job_command
from tl4d_cli.errors import UsageError


@job_command("invert-ai")
@options.pair
@options.output
@well_options.wells
@click.option("--tie-survey", type=options.FileName(), help="Another survey, on which the wells lie.")
@click.option(
    "--tie-window",
    "tie_window_ms",
    type=options.NumberPair(),
    metavar="MS,MS",
    help="Times to tie over [most of the log].",
)
@click.option(
    "--max-bulk-shift",
    "max_bulk_shift_ms",
    type=options.Number(min=0),
    metavar="MS",
    help="[30 with checkshots, else 120]",
)
@click.option(
    "--density-share", type=well_options.SHARE, default=0.2, help="Density's share of a change in impedance."
)
@options.pair_reading
@options.machine
def command(tie_survey: str | None, **arguments: Any) -> dict[str, Any]:
    """Invert for acoustic impedance and its change, calibrated to wells.

    The wells give the scale, the spectrum and the frequencies below the seismic band. Between the
    horizons, the change is also made to agree with the pull-down. One survey alone can be inverted too.

    \b
    Example:
      tl4d invert-ai pair.nc --well well.las --checkshot checkshot.csv -o impedance.nc
    """
    if not arguments["well"]:
        raise UsageError("A well is needed: give --well with a LAS file.")
    segy_options = options.take_one_survey(dict(arguments))
    wells, pair = well_options.take_wells(arguments), options.take_pair(arguments, or_survey=True)
    from tl4d_cli.io.surveys import open_survey
    from tl4d_cli.workflows.inversion import invert_ai

    return invert_ai(
        pair, wells, tie_survey=open_survey(tie_survey, segy_options) if tie_survey else None, **arguments
    )

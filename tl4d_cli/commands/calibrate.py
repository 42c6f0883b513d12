from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("calibrate")
@options.pair
@options.output
@click.option("--shift/--no-shift", default=True, help="Remove time shifts.")
@click.option("--gain/--no-gain", default=True, help="Match amplitude.")
@click.option("--spectrum/--no-spectrum", default=True, help="Match the amplitude spectrum.")
@click.option("--phase/--no-phase", default=True, help="Match the phase.")
@options.smooth
@options.max_shift
@options.window
@options.survey_date
@vsp_options.flag
@vsp_options.recording
@click.option(
    "--depth-offset",
    "depth_offset_m",
    type=options.Number(),
    metavar="M",
    help="VSP: how much deeper the monitor's receivers are [estimated].",
)
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Match the monitor to the baseline, keeping the reservoir's change.

    Shift, gain and wavelet are estimated outside the reservoir and carried across it. The result is
    a pair: both cubes, the time shift that was removed, and NRMS above the top before and after.
    VSP gathers are matched shot by shot, on the direct arrival above the reservoir.

    \b
    Example:
      tl4d calibrate 1994.sgy 2001.sgy --top 850 --bottom 1100 -o pair.nc
    """
    return call_function(arguments)

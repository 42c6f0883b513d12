from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("clm-shift")
@options.pair
@options.output
@click.option(
    "--method",
    type=click.Choice(["clm", "textbook", "xcorr"]),
    default="clm",
    help="Iterated correlated leakage, its one-pass form, or the peak of the cross-correlation.",
)
@click.option(
    "--volume", is_flag=True, help="Also write shift and strain at every sample. Needs no horizons."
)
@options.window
@options.gap
@options.smooth
@options.max_shift
@vsp_options.flag
@vsp_options.recording
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Map the pull-down beneath the reservoir, with its error.

    Pull-down is the monitor's delay in a window below the bottom, minus its delay in a window above
    the top. CO2 makes it positive. Each delay is -dt times the slope of monitor - baseline against
    s(t + dt) - s(t), where s is their mean. A shift that calibrate removed is counted.
    On VSP gathers, it is the direct arrival's delay that is measured.

    \b
    Example:
      tl4d clm-shift pair.nc -o shifts.nc
    """
    return call_function(arguments)

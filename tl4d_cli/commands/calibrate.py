from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import job_command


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
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Match the monitor to the baseline, keeping the reservoir's change.

    Shift, gain and wavelet are estimated outside the reservoir and carried across it. The result is
    a pair: both cubes, the time shift that was removed, and NRMS above the top before and after.

    \b
    Example:
      tl4d calibrate 1994.sgy 2001.sgy --top 850 --bottom 1100 -o pair.nc
    """
    pair = options.take_pair(arguments)
    from tl4d_cli.workflows.calibrate import calibrate

    return calibrate(pair, **arguments)

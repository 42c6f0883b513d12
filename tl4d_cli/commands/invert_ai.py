from typing import Any

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("invert-ai")
@options.pair
@options.output
@well_options.wells
@well_options.tie
@well_options.inversion
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Invert for acoustic impedance and its change, calibrated to wells.

    The wells give the scale, the spectrum and the frequencies below the seismic band. Between the
    horizons, the change is also made to agree with the pull-down. One survey alone can be inverted too.

    \b
    Example:
      tl4d invert-ai pair.nc --well well.las --checkshot checkshot.csv -o impedance.nc
    """
    return call_function(arguments)

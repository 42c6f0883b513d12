from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("amp-diff")
@options.pair
@options.output
@click.option(
    "--measure",
    type=click.Choice(["trough", "peak", "rms", "value"]),
    default="trough",
    help="What to pick near the top, or the value on it.",
)
@click.option(
    "--search",
    "search_ms",
    type=options.POSITIVE,
    metavar="MS",
    help="How far from the top to pick [half a dominant period].",
)
@click.option("--volume", is_flag=True, help="Also write the aligned difference at every sample.")
@options.window
@options.gap
@options.max_shift
@vsp_options.flag
@vsp_options.recording
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Map the amplitude change of the top reflection, and repeatability.

    The change is M - B, and in per cent 200 (M - B) / (|M| + |B|): a trough that deepens is negative
    in both. NRMS and predictability are measured in a window above the top.
    On VSP gathers, it is the direct arrival that is measured.

    \b
    Example:
      tl4d amp-diff pair.nc --measure trough -o amplitudes.nc
    """
    return call_function(arguments)

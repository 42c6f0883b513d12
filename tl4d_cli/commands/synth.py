from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.options import POSITIVE, FileName, Number
from tl4d_cli.commands.running import call_function, job_command


class WaveletName(FileName):
    def names_file(self, value: Any) -> bool:
        from tl4d_cli.io.settings import names_wavelet

        return super().names_file(value) and not names_wavelet(value)


@job_command("synth")
@click.argument("source", type=FileName(), metavar="ELASTIC.nc")
@click.option(
    "--well", type=FileName(), multiple=True, required=True, help="LAS file for the layers above and below."
)
@options.output
@click.option(
    "--wavelet",
    type=WaveletName(),
    default="ricker:30",
    metavar="NAME|FILE",
    help="ricker:HZ, ormsby:HZ,HZ,HZ,HZ, a table, or a result of invert-ai.",
)
@click.option(
    "--multiples",
    type=click.IntRange(0, 100),
    metavar="ORDER",
    help="Order of internal multiples; 0 is primaries only [all].",
)
@click.option("--convolution", is_flag=True, help="Plain convolution: no multiples and no transmission loss.")
@click.option(
    "--angle",
    "angle_deg",
    type=well_options.ANGLE,
    default=0.0,
    metavar="DEG",
    help="P-wave angle just above the reservoir.",
)
@click.option(
    "--stack", is_flag=True, help="Correct for moveout, so that the pair is an angle stack for invert-avo."
)
@click.option("--converted", is_flag=True, help="Record P-S in place of P-P.")
@click.option("--q", type=Number(min=2), help="Quality factor of every layer [no loss].")
@click.option(
    "--noise", type=Number(min=0), default=0.0, help="RMS of each survey's noise, over that of its signal."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the noise.")
@click.option(
    "--interval", "interval_ms", type=Number(0.01, 16), default=2.0, metavar="MS", help="Sample interval."
)
@click.option(
    "--length", "length_ms", type=POSITIVE, metavar="MS", help="Record length [500 ms past the reservoir]."
)
@click.option("--like", type=FileName(), help="A survey whose bins and samples to use.")
@click.option(
    "--bin",
    "bin_m",
    type=POSITIVE,
    metavar="M",
    help="Bin size to resample to [the cells' own, or their median].",
)
@click.option(
    "--top",
    type=options.NumberOrFile(),
    metavar="MS|FILE",
    help="Put the reservoir's top at this time [from its depth].",
)
@click.option(
    "--well-interval",
    "well_interval_m",
    type=options.NumberPair(),
    metavar="M,M",
    help="The depths that the cells replace in the log [theirs].",
)
@well_options.curves
@options.segy
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Model a baseline and a monitor survey from the output of fluid-sub.

    Traces come from Kennett's layered reflectivity, so tuning, multiples and pull-down arise from the
    physics. The result is a pair, which every other command takes.

    \b
    Example:
      tl4d synth elastic.nc --well site.las -o predicted_pair.nc
      tl4d synth elastic.nc --well site.las --angle 30 --stack -o predicted_far.nc
    """
    return call_function(arguments)

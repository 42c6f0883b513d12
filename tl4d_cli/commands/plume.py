from typing import Any

import click

from tl4d_cli.commands import options, well_options
from tl4d_cli.commands.options import FileName, Number, NumberPair
from tl4d_cli.commands.running import call_function, job_command

ANOMALY_STATUS = 3


@job_command("plume")
@options.pair
@options.output
@options.false_alarms
@click.option(
    "--fail-on-anomaly",
    is_flag=True,
    help="Exit with status 3 if the overburden changed, or cannot be tested. Results are still written.",
)
@options.injectors
@options.boundary
@options.outlines
@click.option(
    "--bodies", "bodies_table", type=FileName(written=True), help="Write the table of bodies as CSV."
)
@click.option("--vintage", metavar="NAME", help="What a report calls this survey [the result's file name].")
@click.option(
    "--saturation",
    type=NumberPair(),
    default="0.05,0.9",
    metavar="LOW,HIGH",
    help="CO2 saturations that the mass range spans.",
)
@options.conditions
@click.option(
    "--leak-radius",
    "leak_radius_m",
    type=options.POSITIVE,
    default=100.0,
    metavar="M",
    help="Radius of the pocket for which the leak limit is stated.",
)
@click.option(
    "--surface-temperature",
    "surface_temperature_c",
    type=Number(-10, 50),
    metavar="C",
    help="At the seismic datum, for the density of a leak's CO2 [10].",
)
@click.option(
    "--geothermal-gradient",
    "geothermal_gradient_c_per_km",
    type=Number(5, 100),
    metavar="C_PER_KM",
    help="The rise in temperature with depth [30].",
)
@options.survey_date
@options.bin_size
@well_options.wells
@well_options.tie
@options.max_shift
@options.pair_reading
@options.machine
def command(**arguments: Any) -> dict[str, Any]:
    """Outline the plume, flag leaks, and map the detection limit.

    Change is measured against the noise that the same data show where nothing changed. If --config
    has a [rock] table, the pull-down also gives a range for the mass of CO2. With a --well too,
    the smallest leak that would be found is given in tonnes.

    \b
    Example:
      tl4d plume pair.nc --outlines plume.geojson --fail-on-anomaly -o plume.nc
      tl4d plume pair.nc --well well.las --config configs/aquifer.toml --leak-radius 100 -o plume.nc
    """
    fail_on_anomaly = arguments.pop("fail_on_anomaly")
    summary = call_function(arguments)
    if fail_on_anomaly and summary["overburden_anomalies"]:
        summary["alarm"] = (
            ANOMALY_STATUS,
            f"The overburden has changed in {summary['overburden_anomalies']} place(s): see {arguments['output']}.",
        )
    elif fail_on_anomaly and not summary["overburden_tested_pct"]:
        summary["alarm"] = (
            ANOMALY_STATUS,
            "The overburden could not be tested, so a leak cannot be ruled out.",
        )
    return summary

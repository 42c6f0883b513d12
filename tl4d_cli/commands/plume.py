from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.options import FileName, Number, NumberPair
from tl4d_cli.commands.running import job_command
from tl4d_cli.errors import UsageError

ANOMALY_STATUS = 3
CHANCE = Number(1e-12, 0.5)


@job_command("plume")
@options.pair
@options.output
@click.option(
    "--false-alarm",
    type=CHANCE,
    default=1e-4,
    metavar="RATE",
    help="Chance that an unchanged bin is marked as plume.",
)
@click.option(
    "--survey-false-alarm",
    type=CHANCE,
    default=0.01,
    metavar="RATE",
    help="Chance that an unchanged survey shows a body or a leak.",
)
@click.option(
    "--fail-on-anomaly",
    is_flag=True,
    help="Exit with status 3 if the overburden changed, or cannot be tested. Results are still written.",
)
@click.option("--injectors", type=FileName(), help="Table of wells: name, and x and y or iline and xline.")
@click.option("--boundary", type=FileName(), help="The permit: a table of corners, or a GeoJSON polygon.")
@click.option(
    "--outlines",
    type=FileName(written=True),
    multiple=True,
    help="Write outlines to a .csv or .geojson file. May be repeated.",
)
@click.option(
    "--bodies", "bodies_table", type=FileName(written=True), help="Write the table of bodies as CSV."
)
@click.option(
    "--crs", metavar="NAME", help="The survey's coordinate system, such as EPSG:23031, for GeoJSON."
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
@options.max_shift
@options.pair_reading
@options.machine
def command(fail_on_anomaly: bool, saturation: list[float], **arguments: Any) -> dict[str, Any]:
    """Outline the plume, flag leaks, and map the detection limit.

    Change is measured against the noise that the same data show where nothing changed. If --config
    has a [rock] table, the pull-down also gives a range for the mass of CO2.

    \b
    Example:
      tl4d plume pair.nc --outlines plume.geojson --fail-on-anomaly -o plume.nc
    """
    from tl4d_cli.io.rock_config import read_rock_config
    from tl4d_cli.io.settings import read_toml
    from tl4d_cli.workflows.co2_mass import MassModel
    from tl4d_cli.workflows.plume import plume

    config, mass_model = options.config_file(), None
    conditions = [arguments.pop(name) for name in ("porosity", "pressure", "temperature")]
    if config and "rock" in read_toml(config):
        mass_model = MassModel.of_rock(read_rock_config(config), (saturation[0], saturation[1]), *conditions)
    elif any(
        click.get_current_context().get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE
        for name in ("saturation", "porosity", "pressure", "temperature")
    ):
        raise UsageError("The mass needs a rock: give --config with a [rock] table.")
    summary = plume(options.take_pair(arguments), mass_model=mass_model, **arguments)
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

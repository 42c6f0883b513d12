"""The options that describe wells."""

import os
from typing import TYPE_CHECKING, Any

import click

from tl4d_cli.commands.options import FileName, Number, NumberPair, combine, take
from tl4d_cli.errors import UsageError

if TYPE_CHECKING:
    from tl4d_cli.io.wells import LogOptions
    from tl4d_cli.workflows.well_tie import WellSpec

curves = combine(
    click.option("--sonic-curve", metavar="NAME", help="P sonic or velocity curve [the most complete]."),
    click.option("--shear-curve", metavar="NAME", help="Shear curve."),
    click.option("--density-curve", metavar="NAME", help="Density curve."),
    click.option(
        "--sonic-unit",
        type=click.Choice(["us/ft", "us/m", "m/s", "km/s", "ft/s"]),
        help="If the file's is wrong.",
    ),
    click.option(
        "--max-gap",
        "max_gap_m",
        type=Number(min=0),
        default=10.0,
        metavar="M",
        help="Longest gap in a log to bridge.",
    ),
)
checkshot_units = click.option(
    "--checkshot-units", metavar="UNITS", help="Such as m,twt,ms or ft,owt,s [those that fit the sonic]."
)
wells = combine(
    click.option(
        "--well",
        type=FileName(),
        multiple=True,
        help="LAS file. Repeat it, and the next three, for more wells.",
    ),
    click.option("--checkshot", type=FileName(), multiple=True, help="Table of depth and time, or 'none'."),
    click.option(
        "--deviation",
        type=FileName(),
        multiple=True,
        help="Table of depth, inclination and azimuth, or 'none'.",
    ),
    click.option(
        "--well-at",
        type=NumberPair(),
        multiple=True,
        metavar="IL,XL",
        help="The well's bin [from its coordinates].",
    ),
    checkshot_units,
    click.option(
        "--datum", "datum_m", type=Number(), default=0.0, metavar="M", help="Elevation of the seismic datum."
    ),
    curves,
)
ANGLE = Number(0, 80)
SHARE = Number(0, 0.9)


def take_log_options(arguments: dict[str, Any]) -> "LogOptions":
    from tl4d_cli.io.wells import LogOptions

    return take(arguments, LogOptions)


def take_wells(arguments: dict[str, Any]) -> list["WellSpec"]:
    """Remove the options of `wells` from a command's arguments. The n-th of each belongs to the n-th well."""
    from tl4d_cli.workflows.well_tie import WellSpec

    files, columns = arguments.pop("well"), []
    for name in ("checkshot", "deviation", "well_at"):
        given = arguments.pop(name)
        if files and len(given) not in (0, len(files)):
            raise UsageError(
                f"Give --{name.replace('_', '-')} once for each of the {len(files)} wells, in their order."
            )
        given = [
            None if isinstance(item, str) and os.path.basename(item) == "none" else item for item in given
        ]
        columns.append(given or [None] * len(files))
    shared = {name: arguments.pop(name) for name in ("checkshot_units", "datum_m")}
    options = take_log_options(arguments)
    return [
        WellSpec(file, checkshot, deviation, at, options, **shared)
        for file, checkshot, deviation, at in zip(files, *columns)
    ]

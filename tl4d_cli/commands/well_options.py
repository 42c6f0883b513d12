"""The options that describe wells."""

import click

from tl4d_cli.commands.options import FileName, Number, NumberPair, combine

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
tops = click.option(
    "--tops", type=FileName(), help="Table of formation tops: name, measured depth and perhaps well."
)
tie_window = click.option(
    "--tie-window",
    "tie_window_ms",
    type=NumberPair(),
    metavar="MS,MS",
    help="Times to tie over [most of the log].",
)
tie_survey = click.option("--tie-survey", type=FileName(), help="Another survey, on which the wells lie.")
tie = combine(tie_survey, tie_window)
ANGLE = Number(0, 80)
SHARE = Number(0, 0.9)
inversion = combine(
    click.option(
        "--max-bulk-shift",
        "max_bulk_shift_ms",
        type=Number(min=0),
        metavar="MS",
        help="[30 with checkshots, else 120; more at low frequencies]",
    ),
    click.option(
        "--density-share", type=SHARE, default=0.2, help="Density's share of a fluid's change in impedance."
    ),
)

"""The options that describe VSP gathers."""

import click

from tl4d_cli.commands.options import HEADER_BYTE, POSITIVE, FileName, Number, NumberPair, combine

flag = click.option(
    "--vsp", is_flag=True, help="The surveys are VSP gathers; --top and --bottom are depths in m."
)
SENSOR = click.Choice(["geophone", "strain", "strain-rate"])
deviation = click.option(
    "--deviation",
    type=FileName(),
    multiple=True,
    help="VSP: the well's path, as depth, inclination and azimuth.",
)
geometry = combine(
    click.option(
        "--depth-byte",
        type=HEADER_BYTE,
        default=41,
        metavar="BYTE",
        help="VSP: trace header byte of the receiver's depth.",
    ),
    click.option(
        "--channel-spacing",
        "channel_spacing_m",
        type=POSITIVE,
        metavar="M",
        help="VSP: take depth from the channel number.",
    ),
    click.option(
        "--first-depth",
        "first_depth_m",
        type=Number(),
        default=0.0,
        metavar="M",
        help="VSP: the first channel's depth.",
    ),
    click.option(
        "--ground-elevation",
        "ground_elevation_m",
        type=Number(),
        metavar="M",
        help="VSP: the ground's elevation at the well. SEG-Y headers then hold elevations.",
    ),
    click.option(
        "--well-position", type=NumberPair(), metavar="X,Y", help="VSP: if it is not in bytes 81/85."
    ),
    click.option(
        "--shot-tolerance",
        "shot_tolerance_m",
        type=Number(min=0),
        default=2.0,
        metavar="M",
        help="VSP: sources this close are one shot.",
    ),
    click.option(
        "--wellhead-distance",
        "wellhead_distance_m",
        type=Number(),
        default=0.0,
        metavar="M",
        help="Fibre: the distance along it at which it enters the well.",
    ),
    click.option(
        "--last-depth",
        "last_depth_m",
        type=POSITIVE,
        metavar="M",
        help="Fibre: leave out the channels beyond.",
    ),
    click.option(
        "--record-length",
        "record_length_ms",
        type=POSITIVE,
        metavar="MS",
        help="Fibre: the time to keep after each shot.",
    ),
)
recording = combine(
    geometry,
    deviation,
    click.option(
        "--depth-tolerance",
        "depth_tolerance_m",
        type=Number(min=0),
        default=1.0,
        metavar="M",
        help="VSP: receivers this close are paired.",
    ),
    click.option(
        "--sensor",
        type=SENSOR,
        help="VSP: what the traces record [as the header says, else geophone].",
    ),
    *(
        click.option(f"--{survey}-sensor", type=SENSOR, help=f"VSP: the same, for the {survey} alone.")
        for survey in ("baseline", "monitor")
    ),
    click.option(
        "--gauge-length",
        "gauge_length_m",
        type=Number(0, 200),
        default=0.0,
        metavar="M",
        show_default="the file's",
        help="VSP: a fibre's gauge length.",
    ),
    click.option(
        "--onset",
        is_flag=True,
        help="VSP: first breaks are the arrival's start, as for an impulsive source, not its peak.",
    ),
)
one_survey = combine(
    click.option("--vsp", is_flag=True, help="Read as VSP gathers [if the headers look like them]."), geometry
)

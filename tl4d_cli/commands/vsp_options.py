"""The options that describe VSP gathers."""

from typing import TYPE_CHECKING, Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.options import HEADER_BYTE, POSITIVE, Number, NumberPair, combine, take
from tl4d_cli.errors import UsageError

if TYPE_CHECKING:
    from tl4d_cli.io.gathers import GatherOptions
    from tl4d_cli.io.pair import Pair

flag = click.option(
    "--vsp", is_flag=True, help="The surveys are VSP gathers; --top and --bottom are depths in m."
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
        help="VSP: the headers hold elevations, and the ground is at this one.",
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
)
recording = combine(
    geometry,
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
        type=click.Choice(["geophone", "strain", "strain-rate"]),
        help="VSP: what the traces record [as the text header says, else geophone].",
    ),
    click.option(
        "--gauge-length",
        "gauge_length_m",
        type=Number(0, 200),
        default=0.0,
        metavar="M",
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


def take_gather_options(arguments: dict[str, Any]) -> "GatherOptions | None":
    """For a command with `one_survey`. None leaves it to the headers whether the file holds gathers."""
    from tl4d_cli.io.gathers import GatherOptions

    settings = take(arguments, GatherOptions)
    return settings if arguments.pop("vsp") or settings != GatherOptions() else None


def take_either_pair(arguments: dict[str, Any], least_surveys: int = 2) -> "Pair":
    """Open gathers or stacked surveys. For gathers, `sensor` is left in the arguments for the workflow."""
    from tl4d_cli.io.files import open_input
    from tl4d_cli.io.gathers import GatherOptions, open_vsp_pair
    from tl4d_cli.io.netcdf import NetcdfFile

    settings = take(arguments, GatherOptions)
    sensor = {name: arguments.pop(name) for name in ("sensor", "gauge_length_m", "onset")}
    files = arguments["surveys"] = tuple(map(open_input, arguments["surveys"]))
    if not (arguments.pop("vsp", True) or (files[0].is_netcdf and NetcdfFile(files[0]).grid.is_vsp)):
        return options.take_pair(arguments)
    from tl4d_cli.workflows.shots import Sensor

    if len(files) > 2:
        raise UsageError(f"Give one pair file or two surveys, not {len(files)} files.")
    baseline_options, monitor_options = options.take_survey_options(arguments)
    top, bottom, _, _ = (arguments.pop(name, None) for name in ("top", "bottom", "surveys", "match"))
    pair = open_vsp_pair(
        *files,
        top=top,
        bottom=bottom,
        options=settings,
        baseline_options=baseline_options,
        monitor_options=monitor_options,
    )
    if pair.is_one_survey and least_surveys > 1:
        raise UsageError(f"{pair.name} is one vintage: give a baseline and a monitor, or a pair file.")
    arguments["sensor"] = Sensor(**sensor)
    return pair


def keep_for_gathers(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    """The arguments that a VSP workflow takes. Typing one that only suits stacked surveys is an error."""
    context, kept = click.get_current_context(), ("output", "sensor", *names)
    for parameter in context.command.params:
        typed = context.get_parameter_source(str(parameter.name)) == click.core.ParameterSource.COMMANDLINE
        if typed and parameter.name in arguments and parameter.name not in kept:
            raise UsageError(f"{parameter.opts[-1]} does not apply to VSP gathers.")
    return {name: arguments[name] for name in kept}

"""Option types, and the options that several commands share."""

import math
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import click
from click.shell_completion import CompletionItem

Decorator = Callable[[Any], Any]


class FileName(click.ParamType):
    """A path or "-". Readers and writers check it, so that their messages are the same from Python."""

    name = "file"

    def __init__(self, written: bool = False) -> None:
        self.written = written

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return str(value)

    def names_file(self, value: Any) -> bool:
        return isinstance(value, str)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


class NumberOrFile(FileName):
    name = "number|file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            float(value)
        except ValueError:
            if re.fullmatch(r"\d+,\d+", str(value)):
                self.fail(f"write {value} with a decimal point.", param, ctx)
            return str(value)
        return Number().convert(value, param, ctx)


class Number(click.FloatRange):
    """A finite number, optionally within a range."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class NumberPair(click.ParamType):
    """Two numbers and a comma."""

    name = "number,number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        parts = value if isinstance(value, list) else str(value).split(",")
        if len(parts) != 2:
            self.fail(f"{value} is not two numbers with a comma between them.", param, ctx)
        return [Number().convert(part, param, ctx) for part in parts]


POSITIVE = Number(min=0, min_open=True)
HEADER_BYTE = click.IntRange(1, 239)
SAMPLE_FORMATS = ("ibm", "ieee", "ieee64", "int8", "int16", "int24", "int32", "uint8", "uint16", "uint32")
SEGY_OPTIONS: dict[str, dict[str, Any]] = {
    "iline-byte": {
        "type": HEADER_BYTE,
        "metavar": "BYTE",
        "help": "Trace header byte of the inline number [189].",
    },
    "xline-byte": {
        "type": HEADER_BYTE,
        "metavar": "BYTE",
        "help": "Trace header byte of the crossline number [193].",
    },
    "x-byte": {
        "type": click.IntRange(1, 233),
        "metavar": "BYTE",
        "help": "Trace header byte of X [181, else 73].",
    },
    "y-byte": {"type": HEADER_BYTE, "metavar": "BYTE", "help": "Trace header byte of Y [the word after X]."},
    "sample-interval": {
        "type": Number(1e-9, 1e4),
        "metavar": "MS",
        "help": "Sample interval, if the headers are wrong.",
    },
    "sample-format": {
        "type": click.Choice(SAMPLE_FORMATS),
        "metavar": "NAME",
        "help": "Sample format, if the header is wrong: ibm, ieee, int16, int32 and so on.",
    },
    "as-line": {
        "is_flag": True,
        "default": None,
        "help": "Read as a 2D line, whatever the line numbers say.",
    },
}


def combine(*decorators: Decorator) -> Decorator:
    return lambda function: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), function)


def output_of(help_text: str) -> Decorator:
    return click.option(
        "-o", "--output", type=FileName(written=True), default="-", show_default="stdout", help=help_text
    )


output = output_of("NetCDF file to write, or a Zarr store if it ends in .zarr.")
machine = combine(
    click.option(
        "--threads", type=click.IntRange(1, 1024), metavar="N", help="Threads to use [all usable cores]."
    ),
    click.option(
        "--memory",
        type=POSITIVE,
        metavar="MIB",
        help="Memory to aim for, which sets the block size [350 + 50 a thread].",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Compute on this Dask scheduler, or on 'local' worker processes.",
    ),
)
segy = combine(*(click.option(f"--{name}", **settings) for name, settings in SEGY_OPTIONS.items()))
horizons = combine(
    click.option(
        "--top", type=NumberOrFile(), metavar="MS|FILE", help="Top of the reservoir: a time or a horizon."
    ),
    click.option("--bottom", type=NumberOrFile(), metavar="MS|FILE", help="Bottom of the reservoir."),
)
pair = combine(
    click.argument("surveys", nargs=-1, required=True, type=FileName(), metavar="PAIR | BASELINE MONITOR"),
    horizons,
)
match = click.option(
    "--match",
    type=click.Choice(["auto", "numbers", "positions"]),
    default="auto",
    help="How two grids' bins are paired.",
)
conditions = combine(
    click.option(
        "--porosity",
        type=Number(0, 1, min_open=True, max_open=True),
        help="Where no other is given [that of the config's rock].",
    ),
    click.option("--pressure", type=POSITIVE, metavar="MPA", help="Pore pressure, where no other is given."),
    click.option("--temperature", type=Number(-20, 400), metavar="C", help="Where no other is given."),
)
segy_for_two = combine(
    segy,
    *(
        click.option(f"--{survey}-{name}", **settings, hidden=True)
        for survey in ("baseline", "monitor")
        for name, settings in SEGY_OPTIONS.items()
    ),
)
crs = click.option(
    "--crs", metavar="NAME", help="The survey's coordinate system, such as EPSG:23031. Results keep it."
)
survey_date = click.option(
    "--survey-date",
    metavar="DATE",
    help="When the monitor was shot, as 2026-06-30 or 2026 [from its file's name].",
)
bin_size = click.option(
    "--bin-size",
    "bin_size_m",
    type=POSITIVE,
    metavar="M",
    help="Distance between bins, for a survey without coordinates.",
)
boundary = click.option(
    "--boundary", type=FileName(), help="The permit: a table of corners, or a GeoJSON polygon."
)
injectors = click.option(
    "--injectors", type=FileName(), help="Table of wells: name, and x and y or iline and xline."
)
outlines = combine(
    click.option(
        "--outlines",
        type=FileName(written=True),
        multiple=True,
        help="Write outlines to a .csv or .geojson file. May be repeated.",
    ),
    click.option(
        "--lonlat",
        is_flag=True,
        help="Write GeoJSON in longitude and latitude, as web maps need. Needs --crs.",
    ),
)
CHANCE = Number(1e-12, 0.5)
false_alarms = combine(
    click.option(
        "--false-alarm",
        type=CHANCE,
        default=1e-4,
        metavar="RATE",
        help="Chance that an unchanged bin is marked as plume.",
    ),
    click.option(
        "--survey-false-alarm",
        type=CHANCE,
        default=0.01,
        metavar="RATE",
        help="Chance that an unchanged survey shows a body or a leak.",
    ),
)
smooth = click.option(
    "--smooth",
    type=click.IntRange(0, 50),
    metavar="BINS",
    help="Lateral smoothing radius; 0 is trace by trace [2, or 8 on a 2D line].",
)
max_shift = click.option(
    "--max-shift",
    "max_shift_ms",
    type=POSITIVE,
    metavar="MS",
    help="Largest shift to search for [1.5 dominant periods; up to 3 beneath a thick reservoir].",
)
pair_reading = combine(match, crs, segy_for_two)
window = click.option(
    "--window",
    "window_ms",
    type=POSITIVE,
    metavar="MS",
    help="Length of a measuring window [6 dominant periods; more beneath a thick reservoir].",
)
gap = click.option(
    "--gap",
    "gap_ms",
    type=Number(min=0),
    metavar="MS",
    help="Gap between a horizon and its window [one dominant period].",
)


def config_file() -> str | None:
    """The running command's --config, for its [rock] and [fluids] tables."""
    name: str | None = click.get_current_context().params["config"]
    return name

"""The groups of arguments that several functions share, and the surveys and wells that they open."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, TypeVar, cast

from tl4d_cli.api.arguments import Horizon, Input, Match, NotNegative, Positive, Range, Several, Two, listed
from tl4d_cli.api.calling import Machine, first_given
from tl4d_cli.errors import UsageError
from tl4d_cli.io.files import open_input

if TYPE_CHECKING:
    from tl4d_cli.io.segy.gathers import GatherOptions
    from tl4d_cli.io.segy.geometry import SegyOptions
    from tl4d_cli.survey.cubes import Survey
    from tl4d_cli.survey.pair import Pair
    from tl4d_cli.vsp.shots import Sensor
    from tl4d_cli.wells.logs import LogOptions
    from tl4d_cli.wells.tie import WellSpec

Byte: TypeAlias = Annotated[int, Range(1, 239)]
XByte: TypeAlias = Annotated[int, Range(1, 233)]  # Y follows it
SampleFormat: TypeAlias = Literal[
    "ibm", "ieee", "ieee64", "int8", "int16", "int24", "int32", "uint8", "uint16", "uint32"
]
SensorKind: TypeAlias = Literal["geophone", "strain", "strain-rate"]
Options: TypeAlias = Mapping[str, Any]
Settings = TypeVar("Settings")


class Segy(Machine, total=False):
    iline_byte: Byte | None
    xline_byte: Byte | None
    x_byte: XByte | None
    y_byte: Byte | None
    sample_interval: Annotated[float, Range(1e-9, 1e4)] | None
    sample_format: SampleFormat | None
    as_line: bool | None


class TwoSegy(Segy, total=False):
    """A name with a survey in front applies to that survey alone."""

    baseline_iline_byte: Byte | None
    baseline_xline_byte: Byte | None
    baseline_x_byte: XByte | None
    baseline_y_byte: Byte | None
    baseline_sample_interval: Annotated[float, Range(1e-9, 1e4)] | None
    baseline_sample_format: SampleFormat | None
    baseline_as_line: bool | None
    monitor_iline_byte: Byte | None
    monitor_xline_byte: Byte | None
    monitor_x_byte: XByte | None
    monitor_y_byte: Byte | None
    monitor_sample_interval: Annotated[float, Range(1e-9, 1e4)] | None
    monitor_sample_format: SampleFormat | None
    monitor_as_line: bool | None


class Horizons(TypedDict, total=False):
    top: Horizon | None
    bottom: Horizon | None


class Stacks(TwoSegy, Horizons, total=False):
    match: Match
    crs: str | None


class Geometry(TypedDict, total=False):
    vsp: bool
    depth_byte: Byte
    channel_spacing: Positive | None
    first_depth: float
    ground_elevation: float | None
    well_position: Two | None
    shot_tolerance: NotNegative
    wellhead_distance: float
    last_depth: Positive | None
    record_length: Positive | None


class Receivers(Geometry, total=False):
    depth_tolerance: NotNegative
    deviation: Several[Input | None]
    sensor: SensorKind | None
    baseline_sensor: SensorKind | None
    monitor_sensor: SensorKind | None
    gauge_length: Annotated[float, Range(0, 200)]
    onset: bool


class Curves(Machine, total=False):
    sonic_curve: str | None
    shear_curve: str | None
    density_curve: str | None
    sonic_unit: Literal["us/ft", "us/m", "m/s", "km/s", "ft/s"] | None
    max_gap: NotNegative


class Wells(Curves, total=False):
    """The n-th of each list belongs to the n-th well."""

    well: Several[Input] | None
    checkshot: Several[Input | None]
    deviation: Several[Input | None]
    well_at: Several[Two | None]
    checkshot_units: str | None
    datum: float


class OneSurvey(Segy, Geometry): ...


class StackAndWells(Segy, Wells): ...


class SurveyAndWells(OneSurvey, Wells): ...


class StacksOrGathers(Stacks, Receivers): ...


class StacksAndWells(Stacks, Wells, total=False):
    tie_survey: Input | None
    tie_window: Two | None


def sources(items: Any) -> Any:
    """`public` has turned each xarray object into an input that the readers take."""
    return items


def settings_from(kind: type[Settings], options: Options, **given: Any) -> Settings:
    """A dataclass, from the arguments that have its fields' names without their units."""
    names = {re.sub(r"_(m|ms|hz|deg)$", "", item.name): item.name for item in fields(cast(Any, kind))}
    return kind(**{name: options[key] for key, name in names.items() if options.get(key) is not None} | given)


def segy_options(options: Options, survey: str = "") -> "SegyOptions":
    from tl4d_cli.io.segy.geometry import SegyOptions

    own = {
        key.removeprefix(f"{survey}_"): value
        for key, value in options.items()
        if key.startswith(f"{survey}_")
    }
    return settings_from(SegyOptions, {**options, **{key: value for key, value in own.items() if value}})


def gather_options(options: Options) -> "GatherOptions | None":
    """None leaves it to the headers whether a file holds gathers."""
    from tl4d_cli.io.segy.gathers import GatherOptions

    settings = settings_from(GatherOptions, options)
    return settings if options.get("vsp") or settings != GatherOptions() else None


def log_options(options: Options) -> "LogOptions":
    from tl4d_cli.wells.logs import LogOptions

    return settings_from(LogOptions, options)


def wells_of(options: Options) -> list["WellSpec"]:
    from tl4d_cli.wells.tie import WellSpec

    files, columns = listed(options.get("well")), []
    for name in ("checkshot", "deviation", "well_at"):
        given = listed(options.get(name))
        if files and len(given) not in (0, len(files)):
            raise UsageError(
                f"Give --{name.replace('_', '-')} once for each of the {len(files)} wells, in their order."
            )
        columns.append(list(map(_unless_none, given)) or [None] * len(files))
    shared = log_options(options), options.get("checkshot_units"), options.get("datum", 0.0)
    return [
        WellSpec(file, checkshot, deviation, at, *shared)
        for file, checkshot, deviation, at in zip(files, *columns)
    ]


def _unless_none(item: Any) -> Any:
    return None if isinstance(item, str) and os.path.basename(item) == "none" else item


def deviation_of(options: Options) -> Any:
    """That of the one well in which a VSP was recorded."""
    given = listed(options.get("deviation"))
    if len(given) > 1:
        raise UsageError("A VSP has one well: give --deviation once.")
    return _unless_none(given[0]) if given else None


def tie_survey_of(options: Options) -> "Survey | None":
    from tl4d_cli.io.formats import open_survey

    return open_survey(options["tie_survey"], segy_options(options)) if options.get("tie_survey") else None


def _pair_arguments(surveys: Sequence[Any], options: Options) -> dict[str, Any]:
    if len(surveys) not in (1, 2):
        raise UsageError(f"Give one pair file or two surveys, not {len(surveys)} files.")
    horizons = {name: options.get(name) for name in ("top", "bottom")}
    return horizons | {f"{name}_options": segy_options(options, name) for name in ("baseline", "monitor")}


def open_stacks(surveys: Sequence[Any], options: Options, or_survey: bool = False) -> "Pair":
    from tl4d_cli.io.crs import with_crs
    from tl4d_cli.io.pairs import open_pair, open_pair_or_survey
    from tl4d_cli.survey.dates import SurveyDate

    named = _pair_arguments(surveys, options)
    if or_survey and len(surveys) == 1:
        pair = open_pair_or_survey(
            surveys[0], top=named["top"], bottom=named["bottom"], options=named["baseline_options"]
        )
    else:
        pair = open_pair(*surveys, match=options.get("match", "auto"), **named)
    if date := SurveyDate.given(options.get("survey_date")):
        pair = replace(pair, date=date, date_source="")
    return replace(pair, grid=with_crs(pair.grid, options.get("crs")))


def open_vsp(surveys: Sequence[Any], options: Options) -> tuple["Pair", "Sensor"]:
    from tl4d_cli.vsp.gathers import open_vsp_pair
    from tl4d_cli.vsp.shots import Sensor

    pair = open_vsp_pair(
        *surveys[:2],
        options=gather_options(options),
        deviation=deviation_of(options),
        **_pair_arguments(surveys, options),
    )
    return pair, settings_from(Sensor, options)


def open_stacks_or_gathers(
    surveys: Sequence[Any], options: Options, for_stacks: Options
) -> tuple["Pair", "Sensor | None"]:
    """This is where cubes and gathers part: only gathers have a sensor. They refuse the arguments `for_stacks`."""
    from tl4d_cli.io.formats import holds_gathers

    files = [open_input(survey) for survey in surveys]
    if not (options.get("vsp") or any(map(holds_gathers, files))):
        return open_stacks(files, options), None
    pair, sensor = open_vsp(files, options)
    if pair.is_one_survey:
        raise UsageError(f"{pair.name} is one vintage: give a baseline and a monitor, or a pair file.")
    if flag := first_given(for_stacks):
        raise UsageError(f"{flag} does not apply to VSP gathers.")
    return pair, sensor

"""Well logs, and horizons from wells."""

import logging
from typing import Annotated, Unpack

from tl4d_cli.api.arguments import Angle, File, Input, NotNegative, Positive, Range, Summary, listed
from tl4d_cli.api.calling import MEMORY, returns_dataset
from tl4d_cli.api.inputs import (
    Curves,
    StackAndWells,
    log_options,
    segy_options,
    sources,
    tie_survey_of,
    wells_of,
)
from tl4d_cli.errors import UsageError

log = logging.getLogger(__name__)


@returns_dataset
def logs(
    *wells: Input,
    output: File = MEMORY,
    angle: Angle | None = None,
    vs_vp: Annotated[float, Range(0.05, 0.8)] | None = None,
    max_depth_shift: Annotated[float, Range(1, 2000)] = 100.0,
    drift: Positive = 1.5,
    checkshot: Input | None = None,
    checkshot_units: str | None = None,
    **options: Unpack[Curves],
) -> Summary:
    """Clean well logs, and align and average several wells. The result serves as any function's `well`.

    site = tl4d.logs("A.las", "B.las", "C.las")
    """
    if not wells:
        raise UsageError("Give at least one LAS file.")
    from tl4d_cli.wells.preparation import prepare_logs

    return prepare_logs(
        sources(wells),
        output,
        log_options=log_options({**options, "vs_vp": vs_vp}),
        max_shift_m=max_depth_shift,
        drift_m=drift,
        angle_deg=angle,
        checkshot=sources(checkshot),
        checkshot_units=checkshot_units,
    )


@returns_dataset
def track(
    survey: Input,
    *,
    output: File = MEMORY,
    formation: str | None = None,
    depth: NotNegative | None = None,
    time: float | None = None,
    offset: float = 0.0,
    tops: File | None = None,
    tie_survey: Input | None = None,
    crs: str | None = None,
    **options: Unpack[StackAndWells],
) -> Summary:
    """Track a reflection from a `formation` top or a `depth` in a well. The result serves as `top` or `bottom`.

    top = tl4d.track("1994.sgy", well="well.las", tops="tops.csv", formation="Top sand")
    """
    from tl4d_cli.io.crs import with_crs
    from tl4d_cli.io.pairs import open_pair_or_survey
    from tl4d_cli.survey.cubes import Survey
    from tl4d_cli.wells.horizon import Seed, track_horizon

    if sum(start is not None for start in (formation, depth, time)) != 1:
        raise UsageError("Give one place to start: --formation, --depth or --time.")
    wells, places = wells_of(options), listed(options.get("well_at"))
    if time is not None and not places:
        raise UsageError("--time needs --well-at, the inline and crossline at which to start.")
    if time is None and (not wells or (formation is not None and tops is None)):
        raise UsageError("--formation needs --well and --tops, and --depth needs --well.")
    if len(wells) > 1:
        log.info("The horizon starts at the first of the wells.")
    pair = open_pair_or_survey(sources(survey), options=segy_options(options))
    baseline = Survey(pair.name, pair.baseline, pair.provenance)
    other = tie_survey_of({**options, "tie_survey": tie_survey})
    if time is None:
        seed = Seed.in_well(other or baseline, wells[0], tops, str(formation) if depth is None else depth)
    else:
        seed = Seed.at(other or baseline, places[0], time)
    return track_horizon(
        baseline, with_crs(pair.grid, crs), seed.moved(other, baseline) if other else seed, output, offset
    )

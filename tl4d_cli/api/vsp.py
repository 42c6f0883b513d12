"""What only gathers have. `calibrate`, `clm_shift` and `amp_diff` take them too."""

from typing import Annotated, Literal, Unpack

from tl4d_cli.api.arguments import File, Input, Positive, Range, Several, Summary, listed
from tl4d_cli.api.calling import MEMORY, returns_dataset
from tl4d_cli.api.inputs import Curves, Horizons, Receivers, TwoSegy, log_options, open_vsp


class Gathers(TwoSegy, Receivers): ...


class GathersAndCurves(Gathers, Horizons, Curves): ...


@returns_dataset
def first_breaks(
    source: Input, *, output: File = MEMORY, shot: int | None = None, **options: Unpack[Gathers]
) -> Summary:
    """Pick a VSP's first breaks. The result serves as any function's `checkshot`.

    checkshots = tl4d.first_breaks("baseline.sgy")
    """
    from tl4d_cli.vsp.direct_arrivals import export_first_breaks

    pair, sensor = open_vsp([source], options)
    return export_first_breaks(pair, output, sensor=sensor, shot=shot)


@returns_dataset
def vsp_stack(
    *surveys: Input,
    output: File = MEMORY,
    separation: Literal["median", "fk"] = "median",
    bin: Positive | None = None,
    corridor: Positive = 150.0,
    max_angle: Annotated[float, Range(1, 80)] = 40.0,
    well: Several[Input] = (),
    **options: Unpack[GathersAndCurves],
) -> Summary:
    """Stack VSP gathers into a section in two-way time: an ordinary pair, or one survey.

    stack = tl4d.vsp_stack(tl4d.calibrate("base.sgy", "mon.sgy", vsp=True, top=295, bottom=302))
    """
    from tl4d_cli.vsp.stack import vsp_stack

    pair, sensor = open_vsp(surveys, options)
    return vsp_stack(
        pair,
        output,
        sensor=sensor,
        separation=separation,
        bin_m=bin,
        corridor_ms=corridor,
        max_angle_deg=max_angle,
        well=next(iter(listed(well)), None),
        log_options=log_options(options),
    )

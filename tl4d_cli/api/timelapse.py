"""Comparing two surveys."""

from typing import Annotated, Any, Literal, TypeAlias, Unpack

from tl4d_cli.api.arguments import Date, File, Input, NotNegative, Positive, Range, Summary
from tl4d_cli.api.calling import MEMORY, returns_dataset
from tl4d_cli.api.inputs import StacksOrGathers, open_stacks_or_gathers

Radius: TypeAlias = Annotated[int, Range(0, 50)]


@returns_dataset
def calibrate(
    *surveys: Input,
    output: File = MEMORY,
    shift: bool = True,
    gain: bool = True,
    spectrum: bool = True,
    phase: bool = True,
    smooth: Radius | None = None,
    max_shift: Positive | None = None,
    window: Positive | None = None,
    depth_offset: float | None = None,
    survey_date: Date | None = None,
    **options: Unpack[StacksOrGathers],
) -> Summary:
    """Match the monitor to the baseline, keeping the reservoir's change. The result is a pair.

    `surveys` are a baseline and a monitor, or one pair. Times are in ms, and `smooth` is in bins.

        pair = tl4d.calibrate("1994.sgy", "2001.sgy", top=850, bottom=1100)
    """
    pair, sensor = open_stacks_or_gathers(
        surveys,
        {**options, "survey_date": survey_date},
        {"smooth": smooth, "max_shift": max_shift, "window": window, "survey_date": survey_date},
    )
    steps: dict[str, Any] = {"shift": shift, "gain": gain, "spectrum": spectrum, "phase": phase}
    if sensor:
        from tl4d_cli.vsp.calibration import calibrate_vsp

        return calibrate_vsp(pair, output, sensor=sensor, depth_offset_m=depth_offset, **steps)
    from tl4d_cli.timelapse.calibration import calibrate

    return calibrate(pair, output, smooth=smooth, max_shift_ms=max_shift, window_ms=window, **steps)


@returns_dataset
def clm_shift(
    *surveys: Input,
    output: File = MEMORY,
    method: Literal["clm", "textbook", "xcorr"] = "clm",
    volume: bool = False,
    window: Positive | None = None,
    gap: NotNegative | None = None,
    smooth: Radius | None = None,
    max_shift: Positive | None = None,
    **options: Unpack[StacksOrGathers],
) -> Summary:
    """Map the pull-down beneath the reservoir, with its error. `volume` adds cubes of shift and strain.

    tl4d.clm_shift(pair, smooth=3).pulldown.plot()
    """
    chosen = {"method": None if method == "clm" else method, "volume": volume or None}
    lengths = {"window": window, "gap": gap, "smooth": smooth, "max_shift": max_shift}
    pair, sensor = open_stacks_or_gathers(surveys, options, {**chosen, **lengths})
    if sensor:
        from tl4d_cli.vsp.direct_arrivals import vsp_delays

        return vsp_delays(pair, output, sensor=sensor)
    from tl4d_cli.timelapse.shifts import clm_shift

    return clm_shift(
        pair,
        output,
        method=method,
        window_ms=window,
        gap_ms=gap,
        smooth=smooth,
        max_shift_ms=max_shift,
        volume=volume,
    )


@returns_dataset
def amp_diff(
    *surveys: Input,
    output: File = MEMORY,
    measure: Literal["trough", "peak", "rms", "value"] = "trough",
    search: Positive | None = None,
    volume: bool = False,
    window: Positive | None = None,
    gap: NotNegative | None = None,
    max_shift: Positive | None = None,
    **options: Unpack[StacksOrGathers],
) -> Summary:
    """Map the amplitude change of the top reflection, and repeatability. `volume` adds the difference.

    tl4d.amp_diff(pair).amp_change_pct.plot()
    """
    chosen = {"measure": None if measure == "trough" else measure, "volume": volume or None}
    lengths = {"search": search, "window": window, "gap": gap, "max_shift": max_shift}
    pair, sensor = open_stacks_or_gathers(surveys, options, {**chosen, **lengths})
    if sensor:
        from tl4d_cli.vsp.direct_arrivals import vsp_amplitudes

        return vsp_amplitudes(pair, output, sensor=sensor)
    from tl4d_cli.timelapse.amplitudes import amp_diff

    in_ms: dict[str, Any] = {f"{name}_ms": value for name, value in lengths.items()}
    return amp_diff(pair, output, measure=measure, volume=volume, **in_ms)

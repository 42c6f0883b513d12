"""Looking at files, and handing results over."""

from typing import Annotated, Any, Unpack

from tl4d_cli.api.arguments import Date, File, Input, Positive, Range, Several, Summary, Two, listed
from tl4d_cli.api.calling import MEMORY, Machine, first_given, public, returns_dataset
from tl4d_cli.api.inputs import (
    Byte,
    OneSurvey,
    SurveyAndWells,
    deviation_of,
    gather_options,
    segy_options,
    sources,
    wells_of,
)
from tl4d_cli.errors import UsageError
from tl4d_cli.extras import require_extra
from tl4d_cli.io.files import open_input


@public
def open_survey(source: File, **options: Unpack[OneSurvey]) -> Any:
    """A survey or gathers as a lazy DataArray. Dead traces are NaN.

    tl4d.open_survey("1994.sgy").sel(iline=1836).T.plot(yincrease=False)
    """
    from tl4d_cli.io.formats import open_any
    from tl4d_cli.io.xarrays import lazy_survey

    return lazy_survey(open_any(open_input(source), gather_options(options), segy_options(options)))


@public
def info(source: Input, monitor: Input | None = None, **options: Unpack[OneSurvey]) -> Summary:
    """Say what a file holds and how it is read, as a dictionary. Given a `monitor` too, say how they pair."""
    if monitor is not None:
        from tl4d_cli.reporting.pairing import describe_pairing

        return describe_pairing(sources([source, monitor]), segy_options(options), gather_options(options))
    from tl4d_cli.reporting.info import describe

    return describe(sources(source), segy_options(options), gather_options(options))


@returns_dataset
def convert(
    source: Input,
    *,
    output: File = MEMORY,
    var: Several[str] = (),
    crs: str | None = None,
    angles: Two | None = None,
    angle_byte: Byte = 37,
    angle_scale: Positive = 1.0,
    deviation: Several[Input | None] = (),
    **options: Unpack[OneSurvey],
) -> Summary:
    """Convert between SEG-Y, NetCDF, CSV and GeoTIFF, by the ending of `output`.

    tl4d.convert(pair, var="monitor", output="monitor.sgy")
    """
    from tl4d_cli.io.segy.angles import AngleRange
    from tl4d_cli.reporting.convert import convert

    return convert(
        sources(source),
        output,
        variables=listed(var),
        crs=crs,
        angles=angles and AngleRange(*angles, angle_byte, angle_scale),
        segy_options=segy_options(options),
        gather_options=gather_options(options),
        deviation=deviation_of({"deviation": deviation}) if first_given({"deviation": deviation}) else None,
    )


@public
def plot(
    source: Input,
    *,
    output: File | None = None,
    var: Several[str] = (),
    iline: int | None = None,
    xline: int | None = None,
    shot: int | None = None,
    time_slice: float | None = None,
    time_window: Two | None = None,
    clip: Annotated[float, Range(50, 100, above_low=True)] | None = None,
    checks: bool = False,
    tops: File | None = None,
    **options: Unpack[SurveyAndWells],
) -> Any:
    """Draw what a file or result holds. Without `output`, it returns the matplotlib figure, and else a summary."""
    from tl4d_cli.reporting.plot import draw, plot
    from tl4d_cli.reporting.plots.framing import Framing

    choices: dict[str, Any] = {
        "variables": listed(var),
        "framing": Framing(shot if iline is None else iline, xline, time_slice, time_window, clip),
        "checks": checks,
        "wells": wells_of(options),
        "tops": tops,
        "wells_required": bool(first_given({"well": options.get("well"), "tops": tops})),
    }
    choices |= {"segy_options": segy_options(options), "gather_options": gather_options(options)}
    return draw(sources(source), **choices)[0] if output is None else plot(sources(source), output, **choices)


@public
def report(
    *results: Input,
    output: File,
    title: str = "CO2 storage: time-lapse seismic report",
    alerts: File | None = None,
    site_name: str | None = None,
    baseline_date: Date | None = None,
    **options: Unpack[Machine],
) -> Summary:
    """Write one HTML page with the findings. Several results of `plume` are vintages, oldest first.

    tl4d.report(tl4d.plume(pair), impedance, output="report.html")
    """
    if not results:
        raise UsageError("Give at least one result to report.")
    from tl4d_cli.reporting.report import report
    from tl4d_cli.survey.dates import SurveyDate

    return report(
        sources(results),
        output,
        title=title,
        alerts=alerts,
        site=site_name,
        baseline_date=SurveyDate.given(baseline_date, "--baseline-date"),
    )


@public
def view(
    *results: Input,
    port: Annotated[int, Range(0, 65535)] = 0,
    browser: bool = True,
    tops: File | None = None,
    **options: Unpack[SurveyAndWells],
) -> Any:
    """Serve a page for scrolling through results and surveys. It returns at once, with a `url` and a `close()`.

    viewer = tl4d.view(pair, tl4d.plume(pair))
    """
    if not results:
        raise UsageError("Give at least one result to view.")
    require_extra("view", "bokeh", "The viewer")
    from tl4d_cli.reporting.viewer.scene import Scene
    from tl4d_cli.reporting.viewer.server import Viewer
    from tl4d_cli.wells.placing import place_wells

    scene = Scene(
        [open_input(item) for item in sources(results)], segy_options(options), gather_options(options)
    )
    required = bool(first_given({"well": options.get("well"), "tops": tops}))
    wells = place_wells(wells_of(options), tops, scene.grid, "the survey", scene.seismic, required)
    viewer = Viewer(scene, wells, port)
    if browser:
        viewer.open_in_browser()
    return viewer


@public
def init(
    folder: File,
    *,
    top: float | File | None = None,
    bottom: float | File | None = None,
    baseline: File | None = None,
    example: bool = False,
    **options: Unpack[Machine],
) -> Summary:
    """Make a site folder, in which make processes each new survey. No file is overwritten."""
    from tl4d_cli.site.example import init_example
    from tl4d_cli.site.folder import init_site

    if example and (flag := first_given({"top": top, "bottom": bottom, "baseline": baseline})):
        raise UsageError(f"--example brings its own survey and horizons: leave out {flag}.")
    if example:
        return init_example(folder)
    return init_site(folder, top=top, bottom=bottom, baseline=baseline)

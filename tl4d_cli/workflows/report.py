"""One self-contained page from any results."""

import io
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tl4d_cli import __version__
from tl4d_cli.arrays import median
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.io.files import STREAM, PathLike, Source, safe_output
from tl4d_cli.io.html_page import Page
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.regrid import find_overlap
from tl4d_cli.io.results import history_line
from tl4d_cli.plots.plume import growth_figure, plume_figure, section_figure
from tl4d_cli.plots.results import result_figure
from tl4d_cli.workflows.comparison import COMPARED, STATISTICS
from tl4d_cli.workflows.findings import blind_spots, findings_of, plume_findings, records, rounded

SECTIONS = {  # kind of result: (heading, caption)
    "pair": (
        "Sections",
        "The two surveys and their difference, on one scale. Dashed lines are the reservoir's top and bottom.",
    ),
    "shifts": (
        "Time shifts",
        "CO2 slows the reservoir, which delays every reflection beneath it. Grey bins are unreliable.",
    ),
    "amplitudes": (
        "Amplitudes",
        "The reflection from the top of the reservoir, and how well the surveys repeat above it.",
    ),
    "impedance": (
        "Impedance",
        "CO2 lowers impedance. The tie of the well to the seismic data sets the scale.",
    ),
    "impedance_matrix": (
        "Impedance matrix",
        "These follow from the change in impedance, if only the fluid changed.",
    ),
    "comparison": (
        "Comparison with prediction",
        "Observed, predicted and residual maps, on one scale for each quantity.",
    ),
    "elastic": ("Modelled rock properties", "From the flow model's saturations."),
}
BODY_TABLE = {  # column: (heading, digits)
    "body": ("Body", 6),
    "kind": ("Kind", 0),
    "area_m2": ("Area (m²)", 3),
    "bins": ("Bins", 9),
    "iline": ("Inline", None),
    "xline": ("Crossline", None),
    "time_ms": ("Time (ms)", None),
    "mean_pulldown_ms": ("Mean pull-down (ms)", 2),
    "largest_pulldown_ms": ("Largest (ms)", 2),
    "least_mass_t": ("Least CO2 (t)", 2),
    "most_mass_t": ("Most CO2 (t)", 2),
    "injectors": ("Injectors", 0),
    "outside_boundary_pct": ("Outside boundary (%)", 2),
}


def report(
    sources: Sequence[Source],
    output: PathLike,
    *,
    title: str = "CO2 storage: time-lapse seismic report",
    alerts: PathLike | None = None,
) -> dict[str, Any]:
    """Write the page. Several results of `plume` are vintages, oldest first; the findings are the last one's.

    `alerts` gets the findings that call for action as text, a line each. It is empty if there are none.
    """
    if str(output) != STREAM and Path(output).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{output}: a report's name must end in .html.")
    datasets = [NetcdfFile(source) for source in sources]
    for dataset in datasets:
        if dataset.kind not in (*SECTIONS, "plume"):
            raise Tl4dError(
                f"{dataset.name} is not a result to report: give the output of plume, calibrate, clm-shift or the like."
            )
    plumes = [dataset for dataset in datasets if dataset.kind == "plume"]
    latest = plumes[-1] if plumes else None
    for earlier in plumes[:-1]:  # refuses surveys of another place
        find_overlap(plumes[-1].grid, earlier.grid, f"{earlier.name} and {plumes[-1].name}")
    points = (
        plume_findings(latest)
        if latest
        else [("The plume was not outlined.", "Run tl4d plume to test for CO2 and for leaks.", False)]
    )
    points += [point for dataset in datasets for point in findings_of(dataset, bool(plumes))]

    vintage = (
        f"Survey {_vintage(latest)}. " if latest and (len(plumes) > 1 or latest.attributes["vintage"]) else ""
    )
    page = Page(title, f"{vintage}Made on {date.today()} by tl4d {__version__}.")
    page.heading("Findings")
    page.points(points)
    if repeated := next((dataset for dataset in reversed(datasets) if "nrms_before" in dataset), None):
        _add_repeatability(page, repeated)
    if latest:
        _add_plume(page, latest)
    if len(plumes) > 1:
        page.heading("Growth")
        names = [_vintage(dataset) for dataset in plumes]
        vintages = {
            name if names.count(name) == 1 else dataset.name: dataset for name, dataset in zip(names, plumes)
        }
        page.picture(
            _png(growth_figure(vintages)),
            "A noisier survey shows less of a plume's thin edge, so compare the limits too.",
        )
        page.table(
            ("Vintage", "Plume bins", "Bins changed above", "Pull-down limit (ms)"),
            [_growth_row(*item) for item in vintages.items()],
        )
    for kind, (heading, caption) in SECTIONS.items():
        for dataset in (
            dataset for dataset in datasets if dataset.kind == kind and not (latest and kind == "pair")
        ):
            page.heading(heading)
            names = ["baseline", "monitor", "difference"] if kind == "pair" else []
            page.picture(_png(result_figure(dataset, names, None, None)[0]), caption)
            if kind == "comparison":
                _add_ranking(page, dataset)
    page.heading("What these data cannot show")
    page.points(blind_spots(latest))
    origin = sum((dataset.provenance for dataset in datasets), Provenance())
    page.heading("How this was made")
    page.table(
        ("Result", "Made by", "Grid"),
        [(item.name, f"tl4d {item.attributes['tl4d_version']}", _extent(item)) for item in datasets],
    )
    page.code([*origin.history, history_line("report")])
    if alerts is not None:
        lines = (" ".join(f"{vintage}{lead} {rest}".split()) + "\n" for lead, rest, alert in points if alert)
        with safe_output(alerts, origin.paths) as path:
            path.write_text("".join(lines), encoding="utf-8", errors="replace")
    page.save(output, origin.paths)
    return {"findings": len(points), "alerts": [lead for lead, _, alert in points if alert]}


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def _vintage(dataset: NetcdfFile) -> str:
    return str(dataset.attributes["vintage"]) or Path(dataset.name).stem


def _extent(dataset: NetcdfFile) -> str:
    return dataset.grid.describe() if dataset.maps or dataset.cubes else "-"


def _growth_row(name: str, dataset: NetcdfFile) -> list[str]:
    counts = (f"{(dataset.read_map(key) > 0).sum():,}" for key in ("body_number", "overburden_anomaly"))
    return [name, *counts, rounded(median(dataset.read_map("pulldown_limit")))]


def _add_repeatability(page: Page, dataset: NetcdfFile) -> None:
    before, after = (rounded(median(dataset.read_map(name))) for name in ("nrms_before", "nrms_after"))
    page.heading("Repeatability")
    page.paragraph(
        f"Above the reservoir, where nothing should change, the surveys differed by {before} % (NRMS) "
        f"before calibration and by {after} % after it. Identical surveys give 0 %, and unrelated ones 141 %."
    )
    page.picture(
        _png(result_figure(dataset, ["nrms_before", "nrms_after"], None, None)[0]),
        "NRMS before and after calibration.",
    )


def _add_plume(page: Page, dataset: NetcdfFile) -> None:
    page.heading("The plume")
    page.picture(
        _png(plume_figure(dataset)),
        "Evidence is in standard deviations of the noise (sigma). Values under about 4 arise by chance.",
    )
    if bodies := records(dataset, "body"):
        shown = {
            key: form
            for key, form in BODY_TABLE.items()
            if any(body[key] == body[key] != "" for body in bodies)
        }
        rows = [
            [
                body[key] if digits == 0 else rounded(body[key], digits) if digits else f"{body[key]:.0f}"
                for key, (_, digits) in shown.items()
            ]
            for body in bodies
        ]
        page.table([heading for heading, _ in shown.values()], rows)
    if stray := int(np.sum((dataset.read_map("plume") > 0) & (dataset.read_map("body_number") == 0))):
        page.paragraph(f"Scattered bins that are marked, but too weakly to count as a body: {stray:,}.")
    figure, line = section_figure(dataset)
    page.heading("Sections")
    page.picture(_png(figure), f"{line}. {SECTIONS['pair'][1]} The black bar marks the plume.")
    page.heading("Detection limit")
    caption = (
        "The smallest change that would be marked in one bin alone. A wider patch shows at a lower level."
    )
    page.picture(
        _png(plume_figure(dataset, ("pulldown_limit", "amplitude_limit_pct", "overburden_limit_pct"))),
        caption,
    )


def _add_ranking(page: Page, dataset: NetcdfFile) -> None:
    rows = [
        [
            row["prediction"],
            f"{row['rank']:.0f}",
            f"{meaning} ({units})",
            *(rounded(row[f"{key}_{name}"]) for name in STATISTICS),
        ]
        for row in sorted(records(dataset, "prediction"), key=lambda row: row["rank"])
        for key, (units, meaning) in COMPARED.items()
        if f"{key}_slope" in row
    ]
    page.table(
        (
            "Prediction",
            "Rank",
            "Quantity",
            "Correlation",
            "Slope",
            "RMS misfit",
            "In standard errors",
            "Overlap",
        ),
        rows,
    )

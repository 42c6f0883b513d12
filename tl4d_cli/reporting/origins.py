"""The report's account of what it is about, and of how it was made."""

from collections.abc import Sequence

from tl4d_cli.io.checksums import InputRecord
from tl4d_cli.io.crs import known_crs
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.page import Page
from tl4d_cli.survey.dates import SurveyDate
from tl4d_cli.survey.provenance import Provenance, history_line

NOT_GIVEN = "not given"


def site_facts(
    datasets: Sequence[NetcdfFile], site: str | None, baseline_date: SurveyDate | None
) -> dict[str, str]:
    facts = {"Site": site or NOT_GIVEN}
    for role in ("baseline", "monitor"):
        dates: dict[str, str] = {}
        for dataset in datasets:
            names = [line.partition(": ")[2] for line in dataset.provenance.surveys if line.startswith(role)]
            of_monitor = dataset.attributes.get("survey_date") if len(names) == 1 else None
            stated = of_monitor if role == "monitor" else baseline_date and baseline_date.text
            for name in names:
                named = SurveyDate.in_name(name)
                dates[name] = str(stated or dates.get(name) or (named.text if named else ""))
        surveys = [f"{name} (date: {date or NOT_GIVEN})" for name, date in dates.items()]
        facts[f"{role.capitalize()} survey{'s' * (len(surveys) > 1)}"] = "; ".join(surveys) or "not recorded"
    grids = [dataset.grid for dataset in datasets if dataset.maps]
    systems = [
        f"{crs} ({known.name})" if (known := known_crs(crs)) else crs for grid in grids if (crs := grid.crs)
    ]
    unplaced = "none: the survey has no coordinates" if grids and grids[0].x is None else NOT_GIVEN
    facts["Coordinate system"] = "; ".join(dict.fromkeys(systems)) or unplaced
    return facts | (
        {"Extent": _extent(next(dataset for dataset in datasets if dataset.maps))} if grids else {}
    )


def add_origins(page: Page, datasets: Sequence[NetcdfFile]) -> None:
    origin = sum((dataset.provenance for dataset in datasets), Provenance())
    page.heading("How this was made")
    page.heading("Inputs", 3)
    if origin.inputs:
        page.paragraph(
            "Each checksum is that of the file as it was read. The program sha256sum gives the same."
        )
        page.table(
            ("File", "Bytes", "SHA-256"), map(_row, map(InputRecord.parse, origin.inputs)), "checksums"
        )
    if older := [dataset.name for dataset in datasets if not dataset.provenance.inputs]:
        page.paragraph(f"No inputs are recorded in {', '.join(older)}.")
    page.heading("Results", 3)
    rows = [
        (
            dataset.name,
            f"tl4d {dataset.attributes['tl4d_version']}",
            _row(InputRecord.of(path))[2] if path.is_file() else "in memory",
        )
        for dataset in datasets
        for path in [dataset.file.path]
    ]
    page.table(("Result", "Made by", "SHA-256"), rows, "checksums")
    page.heading("Steps", 3)
    page.paragraph("Options that came from a config file are spelled out as they were when each step ran.")
    page.code([*origin.history, history_line("report")])
    if origin.settings:
        page.heading("Other settings that were used", 3)
        page.code(origin.settings)


def _row(record: InputRecord) -> tuple[str, str, str]:
    return (
        record.name,
        f"{record.size:,}",
        record.checksum() or "unknown: the file has moved or changed since",
    )


def _extent(dataset: NetcdfFile) -> str:
    return dataset.grid.describe().replace("iline", "inlines").replace("xline", "crosslines")

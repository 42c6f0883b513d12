"""What `invert-co2` and `series` say, in plain words and tables."""

from typing import Any

import numpy as np

from tl4d_cli.detection.histories import TRENDS
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.findings import counted, records, rounded
from tl4d_cli.reporting.page import Page, Point


def _range(dataset: NetcdfFile, name: str, unit: str = "") -> str:
    low, high = (rounded(float(dataset.read(f"{name}_{end}{unit}"))) for end in ("low", "high"))
    return f"{low} to {high}"


def layer_findings(dataset: NetcdfFile) -> list[Point]:
    count, doubts = (
        int((dataset.read("co2_thickness") > 0).any(axis=(0, 1)).sum()),
        str(dataset.attributes["doubtful_because"]),
    )
    mark, why = (" (doubtful)", f"{doubts} ") if doubts else ("", "")
    layers, mass = counted(count, "layer", "layers"), float(dataset.read("mass"))
    if not count:
        points = [(f"No layer of CO2 is found{mark}.", doubts, bool(doubts))]
    elif np.isnan(mass):
        text = f"{why}Their mass is not given. {dataset.attributes['no_mass_because']}"
        points = [(f"The CO2 lies in {layers}{mark}.", text, bool(doubts))]
    else:
        text = f"{why}The range is {_range(dataset, 'mass')} t. {dataset.attributes['mass_assumptions']}"
        points = [(f"About {rounded(mass)} tonnes of CO2 lie in {layers}{mark}.", text, bool(doubts))]
    if np.isnan(mass):
        return points
    if "injected" in dataset and np.isfinite(share := float(dataset.read("accounted_pct"))):
        low, high = (float(dataset.read(f"accounted_{end}_pct")) for end in ("low", "high"))
        verdict = (
            "That is less than was injected. The rest may be dissolved, too thinly spread to reflect, or elsewhere."
            if high < 100
            else "That is more than was injected, so check the saturation, the porosity and the tonnes."
            if low > 100
            else "So the two agree."
        )
        injected = rounded(float(dataset.read("injected")), 3)
        lead = f"The layers account for {share:.0f} % of the {injected} t injected{mark}."
        points.append((lead, f"The range is {low:.0f} to {high:.0f} %. {verdict}", not low <= 100 <= high))
    if float(dataset.read("unexplained_mass_high")) > 0:
        text = f"If it is CO2, it is another {_range(dataset, 'unexplained_mass')} t. A rise in pressure delays too."
        points.append(("Some delay is explained by no layer.", text, False))
    if "outside_mass" in dataset and count:
        inside, outside = (float(dataset.read(f"{side}_mass")) for side in ("inside", "outside"))
        text = f"The range is {_range(dataset, 'outside_mass')} t. About {rounded(inside)} t lie inside it."
        points.append(
            (f"About {rounded(outside)} t lie outside the boundary{mark}.", text, True)
            if outside
            else (f"Every layer lies inside the boundary{mark}.", "", False)
        )
    return points


def _tonnes(row: dict[str, Any], doubts: str) -> str:
    if not np.isfinite(row.get("mass", np.nan)):
        return "-"
    return (
        f"{rounded(row['mass'])} ({rounded(row['mass_low'])} to {rounded(row['mass_high'])})"
        + ", doubtful" * bool(doubts)
    )


def add_layer_table(page: Page, dataset: NetcdfFile) -> None:
    doubts = str(dataset.attributes["doubtful_because"])
    rows = [
        [
            f"{row['layer']:.0f}",
            f"{row['depth']:.0f}",
            rounded(row["area"] / 1e6),
            rounded(row["volume"] / 1e6),
            _tonnes(row, doubts),
            f"{row['poor_fit_pct']:.0f}",
        ]
        for row in records(dataset, "layer")
        if np.isfinite(row["depth"])
    ]
    if rows:
        page.table(
            ("Layer", "Depth (m)", "Area (km²)", "Rock (million m³)", "CO2 (t)", "Fits poorly (%)"), rows
        )
        page.paragraph(
            "Depths are beneath the seismic datum. The last column is the share of a layer in whose bins the "
            "model explains the reflections poorly. A dash is a figure that these data cannot give."
        )


def _at_least(vintage: dict[str, Any]) -> str:
    return "at least " * bool(vintage["plume_may_be_larger"])


def growth_finding(dataset: NetcdfFile) -> Point:
    first, *_, last = records(dataset, "vintage")
    in_area = np.isfinite(last["plume_area"])
    before, after = (
        _at_least(row)
        + (
            f"{rounded(row['plume_area'] / 1e6)} km²"
            if in_area
            else counted(int(row["plume_bins"]), "bin", "bins")
        )
        for row in (first, last)
    )
    distance = _at_least(last) + rounded(last["front_distance"])
    front = f"Its front is {distance} m from {dataset.attributes['front_distance_from']}."
    lead = f"The plume covered {before} in {first['vintage']}, and {after} in {last['vintage']}."
    return lead, front * bool(np.isfinite(last["front_distance"])), False


def anomaly_trends(dataset: NetcdfFile) -> list[Point]:
    points, vintages = [], records(dataset, "vintage")
    for row in (row for row in vintages if row["inconclusive_because"]):
        points.append(
            (
                f"The search for leaks in {row['vintage']} is inconclusive.",
                row["inconclusive_because"],
                row is vintages[-1],
            )
        )
    anomalies = records(dataset, "anomaly")
    for trend, meaning in TRENDS.items():
        if places := [
            f"inline {row['iline']:.0f}, crossline {row['xline']:.0f}, {row['time']:.0f} ms"
            for row in anomalies
            if row["trend"] == trend
        ]:
            subject = counted(len(places), "anomaly is", "anomalies are")
            lead = f"Above the reservoir, {subject} {trend.replace('vanished', 'gone')}."
            points.append(
                (
                    lead,
                    f"{meaning} See {'; '.join(places[:5])}{' and more' * (len(places) > 5)}.",
                    trend != "vanished",
                )
            )
    return points


def add_vintage_table(page: Page, dataset: NetcdfFile) -> None:
    vintages = records(dataset, "vintage")
    rows = [
        [
            row["vintage"],
            *(
                _at_least(row) * bool(np.isfinite(size)) + rounded(size)
                for size in (row["plume_area"] / 1e6, row["front_distance"])
            ),
            _tonnes(row, row.get("mass_doubtful_because", "")),
            rounded(row.get("injected", np.nan), 3),
        ]
        for row in vintages
    ]
    page.table(("Vintage", "Area (km²)", "Front (m)", "CO2 in the layers (t)", "Injected (t)"), rows)


def add_anomaly_table(page: Page, dataset: NetcdfFile) -> None:
    if "anomaly" in dataset:
        sightings = zip(dataset.read("anomaly_bins"), dataset.read("anomaly_significance"))
        rows = [
            [
                row["trend"],
                *(f"{row[key]:.0f}" for key in ("iline", "xline", "time")),
                *(f"{size:.0f} bins, {score:.0f} sigma" if size else "-" for size, score in zip(*seen)),
            ]
            for row, seen in zip(records(dataset, "anomaly"), sightings)
        ]
        page.table(("Anomaly", "Inline", "Crossline", "Time (ms)", *dataset.read_text("vintage")), rows)

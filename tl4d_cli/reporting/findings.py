"""What results say, in plain words and numbers."""

from typing import Any

import numpy as np

from tl4d_cli.arrays import median, percentile
from tl4d_cli.detection.verdict import POOR_NRMS_PCT, WELL_TESTED_PCT, reaches_edge, why_inconclusive
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.page import Point
from tl4d_cli.wells.tie import is_poor_tie

MOST_NAMED = 5
SOUND_PCT = 95.0  # of a body's bins must have a reliable pull-down, or figures from it are doubtful


def rounded(value: float, digits: int = 2) -> str:
    """To the few digits that a measurement deserves."""
    return f"{float(f'{value:.{digits}g}'):,.12g}" if np.isfinite(value) else "-"


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def records(dataset: NetcdfFile, dim: str) -> list[dict[str, Any]]:
    """The variables on one dimension as rows, without that dimension's name in front."""
    columns = {
        name.removeprefix(f"{dim}_"): dataset.read(name) if item.is_numeric else dataset.read_text(name)
        for name, item in dataset.variables.items()
        if item.dims == (dim,)
    }
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _place(body: dict[str, Any]) -> str:
    return f"inline {body['iline']:.0f}, crossline {body['xline']:.0f}"


def area_text(area_m2: float, bins: int) -> str:
    if not np.isfinite(area_m2):
        return counted(bins, "bin", "bins")
    return f"{rounded(area_m2 / 1e6)} km²" if area_m2 >= 1e5 else f"{rounded(area_m2)} m²"


def _size(bodies: list[dict[str, Any]]) -> str:
    return area_text(sum(body["area_m2"] for body in bodies), int(sum(body["bins"] for body in bodies)))


def _bodies(dataset: NetcdfFile, kind: str) -> list[dict[str, Any]]:
    return [body for body in records(dataset, "body") if body["kind"] == kind]


def _numbers(bodies: list[dict[str, Any]]) -> str:
    return ("Body " if len(bodies) == 1 else "Bodies ") + ", ".join(f"{body['body']:.0f}" for body in bodies)


def plume_findings(dataset: NetcdfFile) -> list[Point]:
    if not (bodies := _bodies(dataset, "plume")):
        return [
            (
                "No change is detected in the reservoir.",
                "A change under the limits below would not show.",
                False,
            )
        ]
    is_cut = _is_cut(dataset)
    size = "at least " * is_cut + _size(bodies)
    lead = f"The reservoir has changed over {size}, in {counted(len(bodies), 'body', 'bodies')}."
    where = f"{'It' if len(bodies) == 1 else 'The largest'} is centred on {_place(bodies[0])}."
    if dataset.grid.is_line:
        where += _extent_along_line(dataset)
    where += " The change borders on bins without data, so it may go further." * is_cut
    points = [(lead, where, is_cut), *_pulldown_finding(dataset)]
    if "injector" in dataset:
        apart = [body for body in bodies if body["injectors"] == "none"]
        points.append(
            (f"{_numbers(apart)}: no injector is touched.", "", True)
            if apart
            else ("Every body in the reservoir touches an injector.", "", False)
        )
    return points


def _is_cut(dataset: NetcdfFile) -> bool:
    return reaches_edge(dataset.read_map("body_number"), dataset.read_map("significance"))


def _extent_along_line(dataset: NetcdfFile) -> str:
    grid, bins = dataset.grid, np.flatnonzero(dataset.read_map("body_number") == 1)
    axis = int(grid.shape[0] == 1)
    first, last = (grid.rows, grid.columns)[axis][bins[[0, -1]]]
    assumed_m = float(dataset.attributes.get("assumed_bin_size_m", 0))
    length_m = (bins[-1] - bins[0] + 1) * (assumed_m or grid.bin_size_m()[axis])
    length = f", which is {rounded(length_m)} m" if length_m > 0 else ""
    condition = f" if bins are {assumed_m:g} m apart" if assumed_m else ""
    return f" It runs from {('inline', 'crossline')[axis]} {first} to {last}{length}{condition}."


def leak_findings(dataset: NetcdfFile) -> list[Point]:
    """The gravest comes first."""
    leaks, everything = _bodies(dataset, "overburden"), records(dataset, "body")
    points = _anomaly_findings(leaks, "overburden", "This could be a leak")
    points += _search_findings(dataset, bool(leaks))
    points += _anomaly_findings(
        _bodies(dataset, "underburden"), "underburden", "CO2 or pressure may have reached it"
    )
    if everything and "boundary_x" in dataset:
        beyond = [body for body in everything if body["outside_boundary_pct"] > 0]
        points.append(
            (f"{_numbers(beyond)}: the boundary is crossed.", "", True)
            if beyond
            else (
                f"All change {'that could be mapped ' * _is_cut(dataset)}lies inside the boundary.",
                "",
                False,
            )
        )
    return sorted(points, key=lambda point: not point[2])


def limit_findings(dataset: NetcdfFile, rock_is_doubtful: bool = False) -> list[Point]:
    limits = [
        text.format(rounded(value))
        for name, text in (
            ("pulldown_limit", "a pull-down of {} ms"),
            ("amplitude_limit_pct", "a change of {} % in the reservoir's amplitude"),
        )
        if np.isfinite(value := median(dataset.read_map(name)))
    ]
    chance = f"An unchanged bin is marked once in {rounded(1 / dataset.attributes['false_alarm'])}."
    text = f"In a typical bin, {' or '.join(limits) or 'a very small change'} would have shown. {chance}"
    return [
        _leak_limit(dataset, rock_is_doubtful and "leak_limit" in dataset),
        ("Detection limit in the reservoir.", text, False),
    ]


def repeatability_finding(dataset: NetcdfFile | None) -> Point:
    if dataset is None or not np.isfinite(nrms := median(dataset.read_map("nrms_after"))):
        return (
            "How well the surveys repeat is not known.",
            "tl4d calibrate measures it above the reservoir.",
            False,
        )
    lead = f"The surveys repeat {'poorly, ' * (nrms > POOR_NRMS_PCT)}with an NRMS of {nrms:.0f} %."
    if nrms > POOR_NRMS_PCT:
        return lead, "Every figure here is in doubt. Check that their traces are in the same places.", True
    return lead, "Identical surveys give 0 %, and unrelated ones 141 %.", False


def _anomaly_findings(anomalies: list[dict[str, Any]], kind: str, meaning: str) -> list[Point]:
    if not anomalies:
        return []
    places = [
        f"{_size([body])} around {_place(body)}, at {body['time_ms']:.0f} ms{_rough_mass(body)}"
        for body in anomalies[:MOST_NAMED]
    ]
    more = [f"and {len(anomalies) - MOST_NAMED} more"] * (len(anomalies) > MOST_NAMED)
    lead = f"The {kind} has changed in {counted(len(anomalies), 'place', 'places')}."
    return [(lead, f"{meaning}, so it needs investigation: {'; '.join(places + more)}.", True)]


def _rough_mass(body: dict[str, Any]) -> str:
    least, most = rounded(body["least_mass_t"], 1), rounded(body["most_mass_t"])
    if np.isfinite(body["most_mass_t"]):
        return f" (as CO2, roughly {least} to {most} t)"
    return f" (as CO2, at least {least} t)" if np.isfinite(body["least_mass_t"]) else ""


def mass_findings(dataset: NetcdfFile) -> list[Point]:
    """From the pull-down alone."""
    if not (bodies := _bodies(dataset, "plume")):
        return []
    if not np.isfinite(bodies[0]["most_mass_t"]):
        reason = dataset.attributes.get(
            "no_mass_because", "It needs a rock, and a 3D survey with coordinates."
        )
        return [("The plume's mass is not given.", str(reason), False)]
    least, most = (rounded(sum(body[key] for body in bodies)) for key in ("least_mass_t", "most_mass_t"))
    text = str(dataset.attributes["mass_assumptions"])
    unreliable_pct = 100 * np.mean(
        dataset.read_map("pulldown_reliable")[dataset.read_map("body_number") > 0] == 0
    )
    if is_doubtful := unreliable_pct > 100 - SOUND_PCT:
        text = f"This is doubtful, for the pull-down is unreliable in {unreliable_pct:.0f} % of the plume. {text}"
    return [
        (
            f"The free CO2 weighs between {least} and {most} tonnes{' (doubtful)' * bool(is_doubtful)}.",
            text,
            False,
        )
    ]


def _leak_limit(dataset: NetcdfFile, rock_is_doubtful: bool) -> Point:
    if not dataset.attributes["overburden_tested_pct"] > 0:
        return "Any leak could have been missed.", "The overburden could not be tested.", False
    limit_pct = rounded(median(dataset.read_map("overburden_limit_pct")))
    lead = f"A leak that reflects under {limit_pct} % as strongly as a typical bed"
    if "leak_limit" in dataset:
        sizes = [
            f"{f'under {rounded(tonnes)} t' if np.isfinite(tonnes) else 'any size'} at {depth} m"
            for tonnes, depth in _limits(dataset)
        ]
        lead = f"A leak of {sizes[0]}" + f", or of {sizes[-1]}," * (len(sizes) > 1)
    mark = " (doubtful)" * bool(
        rock_is_doubtful or dataset.attributes.get("leak_limit_doubtful") or _inconclusive_because(dataset)
    )
    why = "The layers cast doubt on the rock, on which these tonnes and any leak's rest. " * rock_is_doubtful
    return f"{lead} could have been missed{mark}.", why + leak_limit_text(dataset), False


def _limits(dataset: NetcdfFile) -> list[tuple[float, str]]:
    """Tonnes and depth, from halfway down to just above the reservoir."""
    tonnes, depths = dataset.read("leak_limit"), dataset.read("leak_depth")
    chosen = np.unique(abs(depths[:, None] - depths[-1] * np.array([0.5, 0.75, 1])).argmin(axis=0))
    return [(float(tonnes[k]), rounded(float(depths[k]))) for k in chosen]


def _inconclusive_because(dataset: NetcdfFile) -> str | None:
    return why_inconclusive(
        median(dataset.read_map("nrms_after")) if "nrms_after" in dataset else np.nan,
        median(dataset.read_map("overburden_limit_pct")),
        float(np.isinf(dataset.read("leak_limit")).mean()) if "leak_limit" in dataset else None,
    )


def leak_limit_text(dataset: NetcdfFile) -> str:
    """What would have been found. A result that names no pocket has the limit of one bin alone."""
    attributes, limit_pct = dataset.attributes, median(dataset.read_map("overburden_limit_pct"))
    if "leak_pocket" not in attributes:
        return f"A change of {rounded(limit_pct)} % of a typical reflection would have shown in one bin."
    found = f"Nine times in ten, {attributes['leak_pocket']} would have been found"
    if "leak_limit" not in dataset:
        return (
            f"{found} if it reflected {rounded(limit_pct)} % as strongly as a typical bed. "
            f"The limit is not given in tonnes. {attributes['no_leak_limit_because']}"
        )
    tonnes, depths = dataset.read("leak_limit"), dataset.read("leak_depth")
    limits = [f"{rounded(size)} t at {depth} m" for size, depth in _limits(dataset) if np.isfinite(size)]
    text = f"{found} if it held {', or '.join(limits)}. " if limits else ""
    if (blind := depths[np.isinf(tonnes)]).size:
        text += f"At {blind.size} of {depths.size} depths, from {rounded(blind.min())} m down, none would have been. "
    doubt = "The well ties poorly, so these tonnes are doubtful. " * int(attributes["leak_limit_doubtful"])
    return f"{text}{doubt}{attributes['leak_assumptions']}"


def _search_findings(dataset: NetcdfFile, has_leak: bool) -> list[Point]:
    tested = float(dataset.attributes["overburden_tested_pct"])
    if not tested > 0:
        return [
            (
                "The overburden could not be tested.",
                "Too little of the record lies above the reservoir.",
                True,
            )
        ]
    points: list[Point] = []
    if reason := _inconclusive_because(dataset):
        lead = f"The search for {'other ' * has_leak}leaks is inconclusive."
        points.append((lead, f"{reason} {leak_limit_text(dataset)}", True))
    elif not has_leak:
        points.append(("No leak is detected that is larger than the limit that follows.", "", False))
    if tested < WELL_TESTED_PCT:
        text = (
            "The rest is muted, is missing from the monitor or has no horizons. A leak there would not show."
        )
        points.append((f"Only {tested:.0f} % of the overburden could be tested.", text, True))
    return points


def _pulldown_finding(dataset: NetcdfFile) -> list[Point]:
    if "pulldown" not in dataset:
        return []
    pulldown = dataset.read_map("pulldown")
    inside = dataset.read_map("body_number") > 0 if "body_number" in dataset else np.isfinite(pulldown)
    reliable = (
        dataset.read_map("pulldown_reliable" if "pulldown_reliable" in dataset else "reliable")[inside] == 1
    )
    if not reliable.any():
        return [("The pull-down cannot be measured reliably.", "", False)]
    if "body_number" in dataset and median(pulldown[inside][reliable]) < 0:
        text = "CO2 delays them. Either it has left, or the two surveys were given in the wrong order."
        return [("Deeper reflections come earlier than before.", text, True)]
    largest = percentile(pulldown[inside][reliable], 100)
    errors = dataset.read_map("pulldown_error")[inside]
    text = f"Where it is reliable, its standard error is about {rounded(median(errors[reliable]))} ms."
    if reliable.all():
        return [(f"Deeper reflections are delayed by up to {rounded(largest)} ms.", text, False)]
    text += f" It is unreliable in {counted(int((~reliable).sum()), 'bin', 'bins')} of {reliable.size:,}"
    if (doubtful := percentile(pulldown[inside][~reliable], 100)) > largest:
        text += f", where doubtful estimates reach {rounded(doubtful)} ms"
    return [
        (f"The largest delay of deeper reflections is at least {rounded(largest)} ms.", f"{text}.", False)
    ]


def findings_of(dataset: NetcdfFile, has_plume: bool = False) -> list[Point]:
    """Of time shifts, amplitudes or impedance. A plume's own findings stand in for the first two."""
    if has_plume and dataset.kind in ("shifts", "amplitudes"):
        return []
    if dataset.kind == "shifts":
        return _pulldown_finding(dataset)
    if dataset.kind == "amplitudes":
        values = dataset.read_map("amp_change_pct")[dataset.read_map("reliable") == 1]
        low, high = (rounded(percentile(values, rank)) for rank in (1, 99))
        return [
            (
                "Amplitude.",
                f"In 98 % of the reliable bins, the top reflection changed by {low} to {high} %.",
                False,
            )
        ]
    if dataset.kind == "impedance" and "reservoir_ai_change_pct" in dataset:
        ties = records(dataset, "well")
        poor = any(is_poor_tie(tie["tie_correlation"], tie["tie_chance"]) for tie in ties)
        change, reliable = dataset.read_map("reservoir_ai_change_pct"), dataset.read_map("reliable") == 1
        fall = max(-percentile(change[reliable] if reliable.any() else change, 1), 0)
        text = "; ".join(
            f"well {tie['well']} ties at {tie['tie_correlation']:.2f}, where chance gives {tie['tie_chance']:.2f}"
            for tie in ties
        )
        text = f"{'The tie is poor, so this is in doubt' if poor else 'For the scale'}: {text}."
        if not reliable.any():
            text += " No pull-down confirms its size."
        elif (doubtful := -percentile(change[~reliable], 1)) > 1.2 * fall:
            text += f" Where the pull-down is unreliable, estimates reach {rounded(doubtful)} %."
        bound = (
            "up to" if reliable[np.isfinite(change)].all() else "at least" if reliable.any() else "perhaps"
        )
        lead = (
            f"fell by {bound} {rounded(fall)} % where it fell most"
            if fall >= 1
            else "shows no fall of even 1 %"
        )
        return [(f"The impedance, averaged from the reservoir's top to its bottom, {lead}.", text, poor)]
    return []


def blind_spots(plume: NetcdfFile | None) -> list[Point]:
    points = [
        ("Dissolved CO2.", "It hardly changes the rock's stiffness, so it does not show."),
        (
            "Saturation.",
            "A little CO2 slows a rock almost as much as a lot, so seismic data constrain mass only weakly.",
        ),
        ("The cause of a change.", "Pressure, another gas or a difference in processing can look like CO2."),
        (
            "Small or thin leaks.",
            "One under the noise, or confined to a single bin or a wellbore, does not show.",
        ),
    ]
    if plume is not None:
        period = rounded(plume.attributes["period_ms"])
        points.append(
            (
                "The base of the seal.",
                f"A change within about {period} ms of the top cannot be told from one in the reservoir.",
            )
        )
        if (
            "overburden_tested_from" in plume
            and (from_ms := median(plume.read_map("overburden_tested_from"))) > 0
        ):
            points.append(
                ("The shallowest rock.", f"In a typical bin, nothing above {from_ms:.0f} ms was searched.")
            )
        tested = plume.attributes.get("underburden_tested_pct", 0)
        points.append(
            (
                "The rock beneath the plume.",
                f"The plume's delay and multiples hide it. Of the survey's underburden, {tested:.0f} % was searched.",
            )
        )
        if untested := int(np.isnan(plume.read_map("significance")).sum()):
            points.append(
                (
                    "Gaps.",
                    f"{counted(untested, 'bin lacks', 'bins lack')} one of the surveys, or the horizons.",
                )
            )
        if plume.grid.is_line:
            points.append(("Anything off the line.", "This survey is one line."))
    return [(lead, text, False) for lead, text in points]

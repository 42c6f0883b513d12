"""What results say, in plain words and numbers."""

from typing import Any

import numpy as np

from tl4d_cli.arrays import median, percentile
from tl4d_cli.io.html_page import Point
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.workflows.evidence import WELL_TESTED_PCT
from tl4d_cli.workflows.well_tie import is_poor_tie

MOST_NAMED = 5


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


def _size(bodies: list[dict[str, Any]]) -> str:
    area, bins = (sum(body[key] for body in bodies) for key in ("area_m2", "bins"))
    if not np.isfinite(area):
        return counted(int(bins), "bin", "bins")
    return f"{rounded(area / 1e6)} km²" if area >= 1e5 else f"{rounded(area)} m²"


def _numbers(bodies: list[dict[str, Any]]) -> str:
    return ("Body " if len(bodies) == 1 else "Bodies ") + ", ".join(f"{body['body']:.0f}" for body in bodies)


def plume_findings(dataset: NetcdfFile) -> list[Point]:
    everything = records(dataset, "body")
    bodies, leaks = (
        [body for body in everything if body["kind"] == kind] for kind in ("plume", "overburden")
    )
    points: list[Point] = []
    if bodies:
        where = f"The change covers {_size(bodies)}, in {counted(len(bodies), 'body', 'bodies')}. "
        where += f"{'It' if len(bodies) == 1 else 'The largest'} is centred on {_place(bodies[0])}."
        if dataset.grid.shape[0] == 1:
            first, last = dataset.grid.columns[dataset.read_map("body_number")[0] == 1][[0, -1]]
            where += f" It runs from crossline {first} to {last}."
        points += [("The reservoir has changed.", where, False), *_pulldown_finding(dataset)]
    else:
        points.append(
            (
                "No change is detected in the reservoir.",
                "A change under the limits below would not show.",
                False,
            )
        )
    if leaks:
        places = "; ".join(
            f"{_size([leak])} around {_place(leak)}, at {leak['time_ms']:.0f} ms"
            for leak in leaks[:MOST_NAMED]
        )
        lead = f"The overburden has changed in {counted(len(leaks), 'place', 'places')}."
        points.append((lead, f"This could be a leak, and needs investigation: {places}.", True))
    points += _overburden_findings(dataset, bool(leaks))
    if bodies and np.isfinite(bodies[0]["most_mass_t"]):
        least, most = (rounded(sum(body[key] for body in bodies)) for key in ("least_mass_t", "most_mass_t"))
        points.append(
            (
                f"The free CO2 weighs between {least} and {most} tonnes.",
                str(dataset.attributes["mass_assumptions"]),
                False,
            )
        )
    if bodies and "injector" in dataset:
        apart = [body for body in bodies if body["injectors"] == "none"]
        points.append(
            (f"{_numbers(apart)}: no injector is touched.", "", True)
            if apart
            else ("Every body in the reservoir touches an injector.", "", False)
        )
    if everything and "boundary_x" in dataset:
        beyond = [body for body in everything if body["outside_boundary_pct"] > 0]
        points.append(
            (f"{_numbers(beyond)}: the boundary is crossed.", "", True)
            if beyond
            else ("All change lies inside the boundary.", "", False)
        )
    limits = [
        text.format(rounded(value))
        for name, text in (
            ("pulldown_limit", "a pull-down of {} ms"),
            ("amplitude_limit_pct", "a change of {} % in the reservoir's amplitude"),
        )
        if np.isfinite(value := median(dataset.read_map(name)))
    ]
    chance = f"An unchanged bin is marked once in {rounded(1 / dataset.attributes['false_alarm'])}."
    return [
        *points,
        (
            "Detection limit.",
            f"In a typical bin, {' or '.join(limits) or 'a very small change'} would have shown. {chance}",
            False,
        ),
    ]


def _overburden_findings(dataset: NetcdfFile, has_leak: bool) -> list[Point]:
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
    if not has_leak:
        text = "Nothing above the reservoir changed by more than the noise there."
        if np.isfinite(limit := median(dataset.read_map("overburden_limit_pct"))):
            text += f" A change of {rounded(limit)} % in a typical reflection would have shown."
        points.append(("No leak is detected.", text, False))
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
    text = f"Its standard error is about {rounded(median(dataset.read_map('pulldown_error')[inside][reliable]))} ms."
    if reliable.mean() < 0.95:
        text += f" In {1 - reliable.mean():.0%} of these bins it is unreliable, and estimates there reach "
        text += f"{rounded(percentile(pulldown[inside][~reliable], 100))} ms."
    return [
        (
            f"Deeper reflections are delayed by up to {rounded(percentile(pulldown[inside][reliable], 100))} ms.",
            text,
            False,
        )
    ]


def findings_of(dataset: NetcdfFile, has_plume: bool) -> list[Point]:
    """For every kind of result but a plume."""
    if dataset.kind == "shifts" and not has_plume:
        return _pulldown_finding(dataset)
    if dataset.kind == "amplitudes" and not has_plume:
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
        lead = f"fell by up to {rounded(fall)} %" if fall >= 1 else "shows no fall of even 1 %"
        return [(f"The reservoir's impedance {lead}.", text, poor)]
    if dataset.kind == "comparison":
        best = min(records(dataset, "prediction"), key=lambda row: row["rank"])
        key, label = (
            ("pulldown", "pull-down") if "pulldown_slope" in best else ("amp_change_pct", "amplitude change")
        )
        text = f"Its {label} correlates {rounded(best[f'{key}_correlation'])} with the observed one, "
        text += f"which is {rounded(best[f'{key}_slope'])} times as large."
        if np.isfinite(sigmas := best[f"{key}_misfit_sigmas"]):
            verdict = "about what" if sigmas < 1.5 else "more than"
            text += f" The misfit is {rounded(sigmas)} standard errors, which is {verdict} noise explains."
        return [(f"The prediction that fits best is {best['prediction']}.", text, False)]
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
        period = rounded(1.5 * plume.attributes["period_ms"])
        points.append(
            (
                "The base of the seal.",
                f"A change within about {period} ms of the top cannot be told from one in the reservoir.",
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

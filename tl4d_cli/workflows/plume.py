"""Where the CO2 is, whether any has left the reservoir, and how small a change would have shown."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.engine import Arrays, Block
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.csv_writer import write_csv
from tl4d_cli.io.files import PathLike, Source
from tl4d_cli.io.outlines import (
    check_outline_name,
    write_outlines,
)
from tl4d_cli.io.pair import Pair
from tl4d_cli.io.results import Quantity, ResultWriter, create_result
from tl4d_cli.kernels.detection import score_of
from tl4d_cli.workflows import calibrate, shifts
from tl4d_cli.workflows.align import Aligner, announce_alignment
from tl4d_cli.workflows.bodies import BODY_COLUMNS, Permit, describe_body, number_bodies
from tl4d_cli.workflows.co2_mass import MassModel
from tl4d_cli.workflows.evidence import WELL_TESTED_PCT, Evidence
from tl4d_cli.workflows.pulldown import measure_pulldown
from tl4d_cli.workflows.signature import DEFAULT_MAX_SHIFT_MS, measure_signature
from tl4d_cli.workflows.windows import check_reservoir, has_room_below

log = logging.getLogger(__name__)

QUANTITIES = {
    **{name: shifts.QUANTITIES[name] for name in ("pulldown", "pulldown_error")},
    **{name: calibrate.QUANTITIES[name] for name in ("nrms_before", "nrms_after")},
    "plume": Quantity("1", "1 where the reservoir changed", dtype="i1"),
    "significance": Quantity("sigma", "evidence for change in the reservoir"),
    "overburden_anomaly": Quantity("1", "1 where the overburden changed", dtype="i1"),
    "overburden_significance": Quantity("sigma", "evidence for change above the top, at its strongest time"),
    "overburden_time": Quantity("ms", "time of the overburden anomaly"),
    "overburden_tested_pct": Quantity("%", "share of the overburden that could be tested"),
    "overburden_limit_pct": Quantity(
        "%", "smallest change that would show above the top, of a typical reflection"
    ),
    "pulldown_limit": Quantity("ms", "smallest pull-down that one bin would show"),
    "amplitude_limit": Quantity("1", "smallest RMS amplitude change that one bin would show"),
    "amplitude_limit_pct": Quantity(
        "%", "smallest change that one bin would show, of the reservoir's amplitude"
    ),
    "pulldown_reliable": Quantity("1", "1 where the pull-down can be trusted", dtype="i1"),
    "body_number": Quantity("1", "the plume body that a bin belongs to; 0 for none", dtype="i4"),
    "body": Quantity("1", "body number", dims=("body",), dtype="i4"),
    **{
        f"body_{name}": Quantity(units or "1", meaning, dims=("body",), dtype="f8" if units else "str")
        for name, (units, meaning) in BODY_COLUMNS.items()
    },
    "injector": Quantity("1", "injector name", dims=("injector",), dtype="str"),
    **{
        f"{item}_{axis}": Quantity("1", f"{axis.upper()} in the survey's unit", dims=(item,), dtype="f8")
        for item in ("injector", "boundary")
        for axis in "xy"
    },
}


def plume(
    pair: Pair,
    output: PathLike,
    *,
    false_alarm: float = 1e-4,
    survey_false_alarm: float = 0.01,
    max_shift_ms: float = DEFAULT_MAX_SHIFT_MS,
    mass_model: MassModel | None = None,
    injectors: Source | None = None,
    boundary: Source | None = None,
    outlines: Sequence[PathLike] = (),
    bodies_table: PathLike | None = None,
    crs: str | None = None,
    vintage: str | None = None,
) -> dict[str, Any]:
    """Write the maps of change, its significance and the detection limit, and a table of bodies.

    `false_alarm` is the chance that an unchanged bin is marked as plume. `survey_false_alarm` is the
    chance that an unchanged survey shows any body, in the reservoir or above it.
    """
    grid = pair.grid
    check_reservoir(pair)
    for name in outlines:
        check_outline_name(name)
    permit = Permit.read(grid, injectors, boundary)
    raw = not pair.same_wavelet
    signature = measure_signature(pair, max_shift_ms=max_shift_ms, match_spectrum=raw, match_phase=raw)
    if not signature.alike:
        raise Tl4dError(f"{pair.name}: the surveys are too unlike for a change to be told from noise.")
    pulldown = measure_pulldown(pair, signature) if has_room_below(pair, signature.scales.period) else None
    aligner = Aligner(pair, signature, pulldown["pulldown"] if pulldown else None, calibrating=raw)
    announce_alignment(pair, calibrating=raw)
    evidence = Evidence(aligner, pulldown)

    maps, leaks = _outline(evidence, pair, false_alarm, survey_false_alarm)
    if pulldown:
        maps |= {
            "pulldown": pulldown["pulldown"],
            "pulldown_error": pulldown["pulldown_error"],
            "pulldown_reliable": pulldown["reliable"],
        }
    if mass_model and not (pulldown and np.isfinite(np.prod(grid.bin_size_m()))):
        log.warning(
            "The CO2 mass is left out: it needs a 3D survey with coordinates, and a record beneath the reservoir."
        )
        mass_model = None
    numbered = {"plume": maps["body_number"], "overburden": leaks}
    masks = [(kind, labels == k + 1) for kind, labels in numbered.items() for k in range(labels.max())]
    table = [
        {"body": number, **describe_body(grid, kind, mask, maps, permit, mass_model)}
        for number, (kind, mask) in enumerate(masks, 1)
    ]

    tested_pct = float(np.nanmean(maps["overburden_tested_pct"])) * pair.overlap_pct / 100
    origin = pair.provenance + permit.provenance
    section = {
        f"section_{name}": Quantity(
            "1", f"{name} along one line", True, (grid.dims[grid.shape[1] > 1], "samples")
        )
        for name in ("baseline", "monitor")
    }
    with create_result(output, "plume", grid, QUANTITIES | section, origin) as result:
        result.write_all(maps)
        _write_details(result, aligner, maps, table, permit)
        result.set_attributes(
            false_alarm=false_alarm,
            survey_false_alarm=survey_false_alarm,
            overburden_tested_pct=tested_pct,
            vintage=vintage or "",
            crs=crs or "",
            period_ms=signature.scales.period * grid.interval_ms,
            mass_assumptions=mass_model.assumptions if mass_model else "",
        )
        for name in outlines:
            write_outlines(
                name, grid, [(facts, mask) for facts, (_, mask) in zip(table, masks)], crs, origin.paths
            )
        if bodies_table is not None:
            write_csv(
                bodies_table,
                {name: [facts[name] for facts in table] for name in ("body", *BODY_COLUMNS)},
                origin.paths,
            )
    return pair.summary | _summary(maps, table, permit, mass_model, false_alarm, tested_pct)


def _outline(
    evidence: Evidence, pair: Pair, false_alarm: float, survey_false_alarm: float
) -> tuple[Arrays, Array]:
    """The maps, and the overburden's bodies by number. A body grows from bins that a whole survey seldom shows."""
    grid, (top, bottom), tested = pair.grid, pair.horizons(), np.isfinite(evidence.reservoir)
    flagged = evidence.reservoir > score_of(false_alarm)
    bodies = number_bodies(flagged, evidence.reservoir > score_of(survey_false_alarm / tested.sum()))
    seed_score = float(score_of(survey_false_alarm / max(evidence.overburden_windows.sum(), 1)))
    edge_score = np.minimum(score_of(false_alarm / np.maximum(evidence.overburden_windows, 1)), seed_score)
    leaks = number_bodies(evidence.overburden > edge_score, evidence.overburden > seed_score)
    times_ms = grid.samples[0] + grid.interval_ms * evidence.overburden_sample
    maps = {
        "plume": flagged,
        "significance": evidence.reservoir,
        "overburden_anomaly": leaks > 0,
        "overburden_significance": evidence.overburden,
        "overburden_time": np.where(leaks > 0, times_ms, np.nan),
        "overburden_tested_pct": evidence.overburden_tested_pct,
        "overburden_limit_pct": evidence.overburden_limit_pct(seed_score),
        "body_number": bodies,
        "top": top,
        "bottom": bottom,
    }
    return maps | evidence.limits(false_alarm) | evidence.repeatability, leaks


def _write_details(
    result: ResultWriter, aligner: Aligner, maps: Arrays, table: list[dict[str, Any]], permit: Permit
) -> None:
    if table:
        result.write("body", [facts["body"] for facts in table])
        result.write_all({f"body_{name}": [facts[name] for facts in table] for name in BODY_COLUMNS})
    if permit.injectors:
        points = np.array(list(permit.injectors.values()))
        result.write_all(
            {"injector": list(permit.injectors), "injector_x": points.real, "injector_y": points.imag}
        )
    if permit.boundary is not None:
        result.write_all({"boundary_x": permit.boundary.real, "boundary_y": permit.boundary.imag})
    # One section through the plume, so that a report can show the data behind the outline.
    height, width = maps["plume"].shape
    weights = (
        (maps["body_number"] > 0).sum(axis=1)
        if maps["body_number"].any()
        else maps["overburden_anomaly"].sum(axis=1)
    )
    row = int(median(np.flatnonzero(weights == weights.max())))
    rows = slice(row, row + 1) if width > 1 else slice(0, height)
    around = slice(max(rows.start - aligner.halo[0], 0), min(rows.stop + aligner.halo[0], height))
    traces = aligner.aligned_traces(Block(around, slice(0, width), (rows, slice(0, width))))
    result.write_all(
        {
            f"section_{name}": part.reshape(-1, part.shape[2])
            for name, part in zip(("baseline", "monitor"), traces)
        }
    )
    result.set_attributes(section_row=row)


def _summary(
    maps: Arrays,
    table: list[dict[str, Any]],
    permit: Permit,
    mass_model: MassModel | None,
    false_alarm: float,
    tested_pct: float,
) -> dict[str, Any]:
    bodies = [facts for facts in table if facts["kind"] == "plume"]
    summary: dict[str, Any] = {
        "plume_bins": int(maps["plume"].sum()),
        "bins_expected_by_chance": false_alarm * np.isfinite(maps["significance"]).sum(),
        "plume_bodies": len(bodies),
        "plume_area_m2": sum(facts["area_m2"] for facts in bodies),
        "overburden_anomalies": len(table) - len(bodies),
        "overburden_tested_pct": tested_pct,
        "median_overburden_limit_pct": median(maps["overburden_limit_pct"]),
        "median_pulldown_limit_ms": median(maps["pulldown_limit"]),
        "median_amplitude_limit_pct": median(maps["amplitude_limit_pct"]),
    }
    if tested_pct < WELL_TESTED_PCT:
        log.warning(
            f"Only {tested_pct:.0f} % of the overburden could be tested for leaks. "
            "The rest is muted, missing from the monitor or without horizons."
        )
    if bodies and bodies[0]["mean_pulldown_ms"] < 0:
        log.warning(
            "Beneath the largest body the monitor is earlier, not later. Is the baseline given first?"
        )
    if permit.injectors:
        summary["bodies_touching_no_injector"] = [
            facts["body"] for facts in bodies if facts["injectors"] == "none"
        ]
    if permit.boundary is not None:
        summary["bodies_crossing_the_boundary"] = [
            facts["body"] for facts in table if facts["outside_boundary_pct"] > 0
        ]
    if mass_model:
        summary["co2_mass_range_t"] = [
            sum(facts[key] for facts in bodies) for key in ("least_mass_t", "most_mass_t")
        ]
        log.info(f"The mass range assumes this. {mass_model.assumptions}")
    for facts in table[len(bodies) :]:
        where = f"inline {facts['iline']:.0f}, crossline {facts['xline']:.0f}, {facts['time_ms']:.0f} ms"
        log.warning(f"The overburden changed in {facts['bins']} bins around {where}.")
    return summary

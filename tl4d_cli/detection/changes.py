"""Where one pair changed: in the reservoir, above it and beneath it."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tl4d_cli.arrays import median, percentile, ratio
from tl4d_cli.detection.beds import Slicer
from tl4d_cli.detection.leak_maps import Leaks, Pocket
from tl4d_cli.detection.leak_mass import LeakScale
from tl4d_cli.detection.leak_search import Anomalies, pocket_responses
from tl4d_cli.detection.parts import PART_BINS, PART_HALO, PartChanges, PartSearch, outline
from tl4d_cli.engine.blocks import Arrays, Block, plan_parts, run_parts
from tl4d_cli.errors import Tl4dError
from tl4d_cli.strips import count_where, filled_map, in_strips, masked, release_pages, total
from tl4d_cli.timelapse.preparation import Aligner

log = logging.getLogger(__name__)

MOST_CHANGED_SHARE = 0.6  # of the reservoir: beyond it, few bins are left to show its noise


def find_changes(
    aligner: Aligner,
    pulldown: Arrays | None,
    pocket: Pocket,
    scale: LeakScale | None,
    false_alarm: float,
    survey_false_alarm: float,
) -> tuple[Arrays, Leaks]:
    """The maps of `plume`, and the search for leaks that made some of them."""
    pair, grid = aligner.pair, aligner.pair.grid
    if not aligner.analysis.alike:
        raise Tl4dError(f"{pair.name}: the surveys are too unlike for a change to be told from noise.")
    slicer, parts = Slicer.of(aligner), plan_parts(grid.shape, PART_HALO, PART_BINS)
    # A wide change may fill one part, and must not pass for its background.
    most_background_ms = median(pulldown["trace_pulldown"]) if pulldown and len(parts) > 1 else np.inf
    responses = pocket_responses(grid.shape, pocket.radii_bins)
    job = PartSearch(
        slicer, pulldown, responses, false_alarm, survey_false_alarm, len(parts), most_background_ms
    )
    changes = _joined(zip(parts, run_parts("Searching for change", parts, job), strict=True), grid.shape)
    if not changes.found:
        raise Tl4dError(
            f"{pair.name}: the record must hold the reservoir, and three periods above or below it."
        )

    maps = changes.maps | outline(changes.maps["significance"], false_alarm, survey_false_alarm)
    leaks = Leaks(changes.found, slicer.beds, slicer.layer_filter, grid, pocket, scale)
    amplitude, onsets = maps.pop("amplitude"), maps.pop("onset")
    if scale:
        bright = percentile(masked(amplitude, maps["body_number"]), 90)
        scale.allow_for_plume(slicer.layer_filter, median(pair.horizons()[0]), bright)
    recorded = slicer.beds.recorded_above(median(onsets), pair.skipped_ms / grid.interval_ms)
    maps |= leaks.maps(in_strips(np.isfinite, onsets), recorded, changes.brightness) | leaks.limits()
    maps |= pair.repeatability | dict(zip(("top", "bottom"), pair.horizons()))
    if pulldown:
        maps |= {name: pulldown[name] for name in ("pulldown", "pulldown_error")}
        maps["pulldown_reliable"] = pulldown["reliable"]
    _warn_of_background(maps, changes.common_delay_ms)
    return maps, leaks


def _joined(results: Iterable[tuple[Block, PartChanges]], shape: tuple[int, int]) -> PartChanges:
    maps: Arrays = {}
    kinds: dict[str, tuple[Arrays, list[tuple[Block, Anomalies]]]] = {}
    searched = []
    for part, changes in results:
        _paste(changes.maps, maps, part, shape)
        for kind, found in changes.found.items():
            whole, pieces = kinds.setdefault(kind, ({}, []))
            _paste(found.maps, whole, part, shape)
            pieces.append((part, replace(found, maps={})))
        searched += [(changes.brightness, changes.common_delay_ms)] * bool(changes.found)
        del changes  # before the next part makes its maps
    brightness, delays_ms = np.reshape(searched, (-1, 2)).T
    anomalies = {kind: _joined_anomalies(*found) for kind, found in kinds.items()}
    return PartChanges(maps, anomalies, median(brightness), delays_ms.max(initial=0))


def _paste(maps: Arrays, whole: Arrays, part: Block, shape: tuple[int, int]) -> None:
    for name, values in maps.items():
        if name not in whole:
            whole[name] = filled_map(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        whole[name][part.target] = values
        release_pages()


def _joined_anomalies(maps: Arrays, pieces: list[tuple[Block, Anomalies]]) -> Anomalies:
    patches = [patch for _, found in pieces for patch in found.patches]
    whole = Anomalies(maps, patches, np.hstack([found.needed for _, found in pieces]))
    limits = whole.limits
    for part, found in pieces:
        maps["relative_limit"][part.target] *= np.nan_to_num(
            median(ratio(found.limits, limits, np.nan)), nan=1
        )
        release_pages()
    return whole


def _warn_of_background(maps: Arrays, common_delay_ms: float) -> None:
    """A change is measured against the bins that did not change, so one that is nearly everywhere can hide."""
    advice = "A rise in pressure does that, and so does a difference in processing."
    if common_delay_ms:
        log.warning(
            f"Most of the reservoir is delayed by about {common_delay_ms:.2g} ms, even where its "
            f"reflections hardly changed. The outline takes that delay for the background. {advice}"
        )
    share = total(maps["plume"]) / count_where(np.isfinite, maps["significance"])
    if share > MOST_CHANGED_SHARE:
        log.warning(f"The reservoir changed in {share:.0%} of the survey, which may not all be CO2. {advice}")

"""The change in the top reflection's amplitude, and how well the surveys repeat above it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, median, percentile, ratio
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import PathLike
from tl4d_cli.io.pair import Pair
from tl4d_cli.io.results import Quantity, create_result
from tl4d_cli.kernels.amplitudes import MEASURES, cut_windows, pick_amplitudes, repeatability
from tl4d_cli.kernels.filters import convolve
from tl4d_cli.workflows.align import Aligner, announce_alignment
from tl4d_cli.workflows.signature import DEFAULT_MAX_SHIFT_MS, Signature, measure_signature
from tl4d_cli.workflows.windows import (
    DEFAULT_WINDOW_MS,
    LEAST_CORRELATION,
    LEAST_PERIODS,
    Window,
    check_reservoir,
    coverage,
    low_fold_edges,
    measure_shift,
    place_window,
    reliable_bins,
    samples_to_read,
)

FAINT = 0.05  # of the survey's typical amplitude: the least that a percentage is taken of
QUANTITIES = {
    "amp_baseline": Quantity("1", "baseline amplitude of the top reflection", signed=True),
    "amp_monitor": Quantity("1", "monitor amplitude of the top reflection", signed=True),
    "amp_change": Quantity("1", "amplitude change of the top reflection", signed=True),
    "amp_change_pct": Quantity("%", "amplitude change, of the two surveys' mean magnitude", signed=True),
    "nrms": Quantity("%", "NRMS above the reservoir"),
    "predictability": Quantity("%", "predictability above the reservoir"),
    "reliable": Quantity("1", "1 where the measurement can be trusted", dtype="i1"),
    "difference": Quantity("1", "aligned monitor minus baseline", signed=True),
}


def amp_diff(
    pair: Pair,
    output: PathLike,
    *,
    measure: str = "trough",
    search_ms: float | None = None,
    window_ms: float = DEFAULT_WINDOW_MS,
    gap_ms: float | None = None,
    max_shift_ms: float = DEFAULT_MAX_SHIFT_MS,
    volume: bool = False,
) -> dict[str, Any]:
    """Write the amplitude maps and, with `volume`, the aligned difference at every sample.

    `measure` is "trough", "peak" or "rms" within `search_ms` of the top (by default half a period),
    or the "value" at the top.
    """
    grid = pair.grid
    check_reservoir(pair)
    announce_alignment(pair)
    signature = measure_signature(pair, max_shift_ms=max_shift_ms)
    with create_result(output, "amplitudes", grid, QUANTITIES, pair.provenance) as result:
        maps = measure_amplitudes(
            pair, signature, measure=measure, search_ms=search_ms, window_ms=window_ms, gap_ms=gap_ms
        )
        gaps = maps.pop("gaps")
        result.write_all(maps | dict(zip(("top", "bottom"), pair.horizons())))
        result.set_attributes(measure=measure)
        if volume:
            job = _Difference(Aligner(pair, signature))
            job.aligner.run("Difference", job, job.aligner.traces_halo, result)
    changes = maps["amp_change_pct"][maps["reliable"]]
    return {
        **pair.summary,
        "measure": measure,
        "live_bins": int(np.isfinite(maps["amp_change"]).sum()),
        "reliable_bins": int(maps["reliable"].sum()),
        "samples_without_data": int(gaps.sum()),
        "median_nrms_pct": median(maps["nrms"]),
        "median_predictability_pct": median(maps["predictability"]),
        "lowest_reliable_change_pct": percentile(changes, 0),
        "highest_reliable_change_pct": percentile(changes, 100),
    }


def measure_amplitudes(
    pair: Pair,
    signature: Signature,
    *,
    measure: str = "trough",
    search_ms: float | None = None,
    window_ms: float = DEFAULT_WINDOW_MS,
    gap_ms: float | None = None,
) -> Arrays:
    """The maps of `amp_diff`, and `gaps`: the samples without data among those read."""
    grid, scales = pair.grid, signature.scales
    window = place_window(
        pair, "above", window_ms, scales.period * grid.interval_ms if gap_ms is None else gap_ms
    )
    reach = scales.period / 2 if search_ms is None else min(search_ms / grid.interval_ms, grid.samples.size)
    tops = grid.sample_at(pair.horizons()[0])
    first, last = min(window.extent[0], np.nanmin(tops) - reach), np.nanmax(tops) + reach
    samples = samples_to_read(first, last, scales.max_shift + signature.reach, grid.samples.size)
    found = run_blocks(
        "Picking amplitudes",
        grid.shape,
        _Picks(pair, signature, window, tops, samples, reach, MEASURES.index(measure)),
        floats_per_bin=12 * (samples.stop - samples.start),
        halo=(0, 0) if pair.aligned else scales.search_radii,
    )
    before, after = found["amp_baseline"], found["amp_monitor"]
    live = np.isfinite(after - before)
    if not live.any():
        raise Tl4dError(f"{pair.name}: no bin has data from both surveys at the top of the reservoir.")
    magnitude = (abs(before) + abs(after)) / 2
    typical = np.fmax(median(found["rms"][found["rms"] > 0]), median(magnitude))
    doubts = {
        "the window holds under two periods of data": found["count"] < LEAST_PERIODS * scales.period,
        "the surveys correlate poorly": ~(found["correlation"] >= LEAST_CORRELATION) | (not signature.alike),
        "the shift above the reservoir is in doubt": ~found["sound"],
        "they lie on a low-fold edge": low_fold_edges(found["correlation"], found["rms"]),
    }
    return {
        "amp_baseline": before,
        "amp_monitor": after,
        "amp_change": after - before,
        "amp_change_pct": np.where(
            live, 100 * ratio(after - before, np.maximum(magnitude, FAINT * typical)), np.nan
        ),
        "nrms": found["nrms"],
        "predictability": found["predictability"],
        "reliable": reliable_bins(live, doubts),
        "gaps": found["gaps"],
    }


@dataclass(frozen=True, eq=False)
class _Picks:
    pair: Pair
    signature: Signature
    window: Window
    tops: Array
    samples: slice
    reach: float
    measure: int

    def __call__(self, block: Block) -> Arrays:
        first, length, scales = self.samples.start, self.window.length, self.signature.scales
        baseline, monitor = (
            cube.read(*block.bins, self.samples) for cube in (self.pair.baseline, self.pair.monitor)
        )
        starts, tops = self.window.starts[block.bins] - first, self.tops[block.bins] - first
        shift, sound = np.zeros(starts.shape), np.ones(starts.shape, bool)
        if not self.pair.aligned:  # the top lies above the CO2, so the overburden's shift is its shift
            weighted = [self.signature.weighted(traces, first) for traces in (baseline, monitor)]
            fit = measure_shift(weighted[0], weighted[1], starts, length, scales)
            shift, sound = np.nan_to_num(fit["shift"]), fit["enough"] & ~fit["ambiguous"]
        windows = [
            cut_windows(convolve(traces, np.ones(1), muted=np.nan), starts + delay, length)
            for traces, delay in ((baseline, 0.0), (monitor, shift))
        ]
        measures = repeatability(windows[0], windows[1], min(round(scales.period), length // 2))
        found = dict(zip(("nrms", "predictability", "correlation", "count", "rms"), measures)) | {
            "amp_baseline": self._pick(baseline, tops),
            "amp_monitor": self._pick(monitor, tops + shift),
            "sound": sound,
            "gaps": coverage(baseline, monitor)["gaps"],
        }
        return {name: values[block.core] for name, values in found.items()}

    def _pick(self, traces: Array, times: Array) -> Array:
        amplitudes = pick_amplitudes(traces, times, self.reach, self.measure)
        if not self.signature.sparse:  # a run of zeros is a mute
            zeros = cut_windows(traces, np.round(times) - 1, 3) == 0
            amplitudes[zeros.all(axis=2)] = np.nan
        return amplitudes


@dataclass(frozen=True, eq=False)
class _Difference:
    aligner: Aligner

    def __call__(self, block: Block) -> Arrays:
        baseline, monitor = self.aligner.aligned_traces(block)
        return {"difference": np.subtract(monitor, baseline, out=monitor)}

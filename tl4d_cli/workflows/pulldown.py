"""Measuring the pull-down: the shift below the reservoir minus the shift above it."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.pair import Pair
from tl4d_cli.kernels.filters import convolve
from tl4d_cli.kernels.search import continuous_lags
from tl4d_cli.kernels.smoothing import box_sum, medians_around, smooth_map
from tl4d_cli.workflows.signature import Signature
from tl4d_cli.workflows.windows import (
    DEFAULT_WINDOW_MS,
    LEAST_CORRELATION,
    Window,
    coverage,
    low_fold_edges,
    measure_shift,
    place_window,
    reliable_bins,
    samples_to_read,
    search_stride,
)

LEAST_ERROR_SAMPLES = 1e-3  # the interpolation's own accuracy
NEIGHBOUR_BINS = 8
# Neighbours cannot overrule a bin that correlates firmly, nor cast doubt on a certain one.
FIRM_CORRELATION, CERTAIN_CORRELATION = 0.9, 0.97
# Evidence for a lag is -EVIDENCE_SCALE log(1 - correlation^2), which fits a byte. On that scale,
# these are the cost of a one-period step between neighbours, and the most that any step costs.
EVIDENCE_SCALE, CYCLE_COST, EDGE_COST = 60, 90.0, 120.0


def measure_pulldown(
    pair: Pair,
    signature: Signature,
    *,
    method: str = "clm",
    window_ms: float = DEFAULT_WINDOW_MS,
    gap_ms: float | None = None,
) -> Arrays:
    """The maps of `clm_shift`, their unsmoothed `trace_` forms, and `gaps`: the samples without data."""
    grid, scales = pair.grid, signature.scales
    gap_ms = scales.period * grid.interval_ms if gap_ms is None else gap_ms
    above, below = (place_window(pair, side, window_ms, gap_ms) for side in ("above", "below"))
    margin = 2 * scales.max_shift + signature.reach
    samples = samples_to_read(above.extent[0], below.extent[1], margin, grid.samples.size)
    found = run_blocks(
        "Measuring shifts",
        grid.shape,
        _WindowShifts(pair, signature, above, below, samples, method),
        floats_per_bin=10 * (samples.stop - samples.start),
        halo=(2 * scales.search_radii[0], 2 * scales.search_radii[1]),
    )
    live = found["live"] & above.placed
    if not live.any():
        raise Tl4dError(f"{pair.name}: no bin has data from both surveys around the reservoir.")
    # A silent window shows no shift, and only the range of the search bounds its error.
    unknown = scales.max_shift**2 / 3
    variance = np.fmin(found["variance_above"], unknown) + np.fmin(found["variance_below"], unknown)
    variance += LEAST_ERROR_SAMPLES**2
    upper = np.nan_to_num(found["shift_above"]) + found["removed_above"]
    pulldown = np.where(live, np.nan_to_num(found["shift_below"] + found["removed_below"] - upper), np.nan)
    correlation = np.minimum(found["correlation_above"], found["correlation_below"])
    ambiguous = found["ambiguous_above"] | found["ambiguous_below"]
    if "evidence" in found:
        stride = search_stride(scales, method)
        continuous = stride * continuous_lags(
            found.pop("evidence"), CYCLE_COST * stride / scales.period, EDGE_COST
        )
        apart = abs(pulldown - continuous) > scales.period / 3
        skipped = apart & (correlation < FIRM_CORRELATION)
        upper, pulldown, skipped_above = _mend_skips_above(
            upper, np.where(skipped, continuous, pulldown), scales.period
        )
        skipped |= skipped_above
        ambiguous |= skipped | (apart & (correlation < CERTAIN_CORRELATION))
        variance = np.where(skipped, np.maximum(variance, (scales.period / 8) ** 2), variance)
    trace_pulldown, trace_variance = pulldown, variance
    pulldown, variance = smooth_map(pulldown, variance, scales.radii, signature.noise_correlation)
    # Smoothing lends a bin its neighbours' data, so their correlation counts along with its own.
    known = np.isfinite(correlation)
    nearby = box_sum(np.nan_to_num(correlation), scales.search_radii) / np.maximum(
        box_sum(1 * known, scales.search_radii), 1
    )
    poor = ~((nearby >= LEAST_CORRELATION) & (correlation >= 0.6 * nearby))
    variance = variance + (ambiguous | poor) * (scales.period / 2) ** 2  # the cycle itself is in doubt
    doubts = {
        "a window holds under two periods of data": ~(found["enough_above"] & found["enough_below"]),
        "the surveys correlate poorly": poor | (not signature.alike),
        "another cycle fits as well": ambiguous,
        "the error is large": variance >= (scales.period / 10) ** 2,
        "they lie on a low-fold edge": low_fold_edges(found["correlation_above"], found["rms_above"]),
    }

    def in_ms(values: Array) -> Array:
        return np.where(live, values * grid.interval_ms, np.nan)

    return {
        "pulldown": in_ms(pulldown),
        "pulldown_error": in_ms(np.sqrt(variance)),
        "shift_above": in_ms(upper),
        "correlation": np.where(live, np.nan_to_num(correlation), np.nan),
        "reliable": reliable_bins(live, doubts),
        "gaps": found["gaps"],
        "trace_pulldown": in_ms(trace_pulldown),
        "trace_error": in_ms(np.sqrt(trace_variance)),
    }


def _mend_skips_above(upper: Array, pulldown: Array, period: float) -> tuple[Array, Array, Array]:
    """A static moves both windows. If the upper one alone departs from its neighbours, it is on another cycle."""
    lower = upper + pulldown
    suspect = abs(pulldown) > period / 2
    usual_upper, usual_lower = (
        medians_around(side, suspect, NEIGHBOUR_BINS) for side in (upper + 0 * lower, lower)
    )
    skipped = (abs(upper - usual_upper) > period / 2) & (abs(lower - usual_lower) < period / 4)
    pulldown = np.where(skipped, usual_lower - usual_upper, pulldown)
    return np.where(skipped, lower - pulldown, upper), pulldown, skipped


@dataclass(frozen=True, eq=False)
class _WindowShifts:
    pair: Pair
    signature: Signature
    above: Window
    below: Window
    samples: slice
    method: str

    def __call__(self, block: Block) -> Arrays:
        pair, signature, first = self.pair, self.signature, self.samples.start
        baseline, monitor = (cube.read(*block.bins, self.samples) for cube in (pair.baseline, pair.monitor))
        found = coverage(baseline, monitor)
        if self.method == "clm":
            baseline = signature.weighted(baseline, first)
            monitor = signature.weighted(signature.matched(monitor, block.bins, first), first)
        else:
            baseline, monitor = (convolve(traces, np.ones(1), muted=np.nan) for traces in (baseline, monitor))
        removed = None
        if pair.time_shift is not None:
            removed = pair.time_shift.read(*block.bins, self.samples) / np.float32(pair.grid.interval_ms)
        around = None
        for side, window in (("above", self.above), ("below", self.below)):
            starts = window.starts[block.bins] - first
            fit = measure_shift(
                baseline,
                monitor,
                starts,
                window.length,
                signature.scales,
                around=around,
                removed=removed,
                method=self.method,
            )
            panel, centre, around = fit.pop("panel"), fit.pop("centre"), fit["shift"]
            found |= {f"{name}_{side}": values for name, values in fit.items()}
        if self.method == "clm" and any(signature.scales.radii):
            at_centre = (
                centre + found["removed_below"] - np.nan_to_num(found["shift_above"]) - found["removed_above"]
            )
            found["evidence"] = _evidence(panel, at_centre / search_stride(signature.scales, self.method))
        return {name: values[block.core] for name, values in found.items()}


def _evidence(panel: Array, pulldown_at_centre: Array) -> Array:
    """The lower window's correlations as log-likelihoods, on an axis of pull-down that all bins share."""
    lags = (
        np.arange(panel.shape[2], dtype=np.int32) - np.round(pulldown_at_centre).astype(np.int32)[..., None]
    )
    correlation = np.take_along_axis(panel, np.clip(lags, 0, panel.shape[2] - 1), 2).clip(0, 0.99)
    correlation[(lags < 0) | (lags >= panel.shape[2])] = 0
    return (-EVIDENCE_SCALE * np.log(1 - correlation**2)).astype(np.uint8)

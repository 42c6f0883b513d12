"""The correlated leakage method (Whitcombe et al. 2010): one time shift for one window.

For a small delay d, monitor - baseline = -d ds/dt, where s is the mean of the two. So the slope of
the difference against the derivative gives the delay, positive when the monitor is later.

The window is cut into segments of about a period, and one that repeats badly counts for less.
Beneath a plume, those are the segments in which its multiples still ring.
"""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.interpolation import PAD, pad_trace, read_window
from tl4d_cli.kernels.lanes import LANES, load_some, spread, sum_of, where_known
from tl4d_cli.kernels.smoothing import running_mean

ITERATED, TEXTBOOK, AS_GIVEN = 0, 1, 2
MOST_PASSES = 12
SETTLED = 2e-3  # samples
SILENT = 1e-6  # of a trace's energy: a window with less holds only the ringing of other events
MARGIN = 4  # samples that the derivative needs on each side
PARTS = 4  # of a window, whose own shifts show how well its depths agree

# The maps that `measure_windows` returns. The last two each start a run of PARTS.
SHIFT, VARIANCE, CORRELATION, COUNT, RMS, REMOVED, GAIN, PART_DEPARTURE = range(8)
PART_SHARE = PART_DEPARTURE + PARTS
# Sums of products over a segment, of baseline b, monitor m and their derivatives p and q.
BB, MM, BM, BP, BQ, MP, MQ, PP, QQ, PQ, LIVE = range(11)


@inline
def differentiate(padded: Array, origin: int, out: Array) -> None:
    """The eighth-order central difference per sample, from padded[origin] on."""
    for k in range(out.size):
        at = origin + k
        out[k] = (
            np.float32(4 / 5) * (padded[unsigned(at + 1)] - padded[unsigned(at - 1)])
            - np.float32(1 / 5) * (padded[unsigned(at + 2)] - padded[unsigned(at - 2)])
            + np.float32(4 / 105) * (padded[unsigned(at + 3)] - padded[unsigned(at - 3)])
            - np.float32(1 / 280) * (padded[unsigned(at + 4)] - padded[unsigned(at - 4)])
        )


@inline
def _scale_and_differentiate(window: Array, filled: Array, slope: Array) -> float:
    """Scale a window in place, so that its squares fit float32 whatever its unit. Returns the divisor."""
    energy = 0.0
    for k in range(window.size):
        filled[k] = window[k] if window[k] == window[k] else 0
        energy += np.float64(filled[k]) ** 2
    scale = np.float32(1 / np.sqrt(energy) if energy > 0 else 0)
    for k in range(window.size):
        window[k] *= scale
        filled[k] *= scale
    differentiate(filled, MARGIN, slope)
    return np.sqrt(energy)


@inline
def _segment_sums(windows: Array, slopes: Array, step: int, sums: Array) -> None:
    length = slopes.shape[1]
    for segment in range(sums.shape[0]):
        bb = mm = bm = bp = bq = mp = mq = pp = qq = pq = missing = spread(0)
        first, last = segment * step, min((segment + 1) * step, length)
        for k in range(first, last, LANES):
            b, m = (
                load_some(windows, (0, k + MARGIN), last - k),
                load_some(windows, (1, k + MARGIN), last - k),
            )
            p, q = load_some(slopes, (0, k), last - k), load_some(slopes, (1, k), last - k)
            both = b + m
            b, m, p, q = (
                where_known(both, b),
                where_known(both, m),
                where_known(both, p),
                where_known(both, q),
            )
            bb, mm, bm, bp, bq = bb + b * b, mm + m * m, bm + b * m, bp + b * p, bq + b * q
            mp, mq, pp, qq, pq = mp + m * p, mq + m * q, pp + p * p, qq + q * q, pq + p * q
            missing += spread(1) - where_known(both, spread(1))
        for index, products in enumerate((bb, mm, bm, bp, bq, mp, mq, pp, qq, pq)):
            sums[segment, index] = sum_of(products)
        sums[segment, LIVE] = last - first - sum_of(missing)


@inline
def _add_up(sums: Array, weights: Array, first: int, last: int, totals: Array) -> None:
    totals[:] = 0
    for segment in range(first, last):
        for index in range(totals.size):
            totals[index] += weights[segment] * sums[segment, index]


@inline
def _reweigh(sums: Array, totals: Array, work: Array, weights: Array) -> None:
    """Weight each segment by the inverse of the misfit around it. Those that fit well count alike."""
    gain, misfit, near_misfit, count, near_count = totals[BM] / totals[BB], work[0], work[1], work[2], work[3]
    for k in range(weights.size):
        misfit[k], count[k] = sums[k, MM] - 2 * gain * sums[k, BM] + gain**2 * sums[k, BB], sums[k, LIVE]
    running_mean(misfit, 1, near_misfit)
    running_mean(count, 1, near_count)
    usual = (totals[MM] - gain * totals[BM] + 1e-4 * totals[MM]) / totals[LIVE]
    for k in range(weights.size):
        weights[k] = usual / max(near_misfit[k] / max(near_count[k], 1.0), usual)


@inline
def _leakage(totals: Array, gain: float) -> tuple[float, float, float]:
    """With the monitor times `gain`: the sums of difference x slope, slope squared, and the slopes' product.

    Noise adds to the second but not to the third, which is thus the true gradient.
    """
    leakage = (gain * (totals[MP] - totals[BQ]) + gain**2 * totals[MQ] - totals[BP]) / 2
    return leakage, (totals[PP] + 2 * gain * totals[PQ] + gain**2 * totals[QQ]) / 4, gain * totals[PQ]


@kernel
def measure_windows(
    baseline: Array,
    monitor: Array,
    removed: Array,
    starts: Array,
    guesses: Array,
    length: int,
    period: float,
    mode: int,
) -> Array:
    """Refine each trace's shift from `guesses`, in the baseline window of `length` samples from `starts`.

    Returns maps: SHIFT, its VARIANCE if the noise were white, CORRELATION, the COUNT of live samples,
    the baseline's RMS, and the monitor's GAIN over it. REMOVED is the mean of the cube `removed`, if that
    is not empty, weighted as the shift is. Each part has its DEPARTURE from the whole, and SHARE in it.
    """
    results = np.full((PART_SHARE + PARTS, baseline.shape[0], baseline.shape[1]), np.nan, np.float32)
    step = LANES * max(round(period / LANES), 1) if period > LANES / 2 else LANES // 2
    segments = -(-length // step)
    padded = np.zeros(baseline.shape[2] + 2 * PAD, np.float32)
    windows, slopes = np.empty((3, length + 2 * MARGIN), np.float32), np.empty((2, length), np.float32)
    sums, totals, work = np.empty((segments, LIVE + 1)), np.empty(LIVE + 1), np.empty((5, segments))
    weights = work[4]
    for row, column in indices(*baseline.shape[:2]):
        start, shift, result = starts[row, column], guesses[row, column], results[:, row, column]
        result[COUNT] = 0
        if not np.isfinite(shift):
            continue
        pad_trace(baseline[row, column], padded)
        energy = 0.0
        for k in range(padded.size):
            energy += np.float64(padded[k]) ** 2
        read_window(baseline[row, column], padded, float(start - MARGIN), windows[0])
        baseline_scale = _scale_and_differentiate(windows[0], windows[2], slopes[0])
        pad_trace(monitor[row, column], padded)
        weights[:] = 1
        for attempt in range(MOST_PASSES):
            read_window(monitor[row, column], padded, start - MARGIN + shift, windows[1])
            monitor_scale = _scale_and_differentiate(windows[1], windows[2], slopes[1])
            _segment_sums(windows, slopes, step, sums)
            _add_up(sums, weights, 0, segments, totals)
            if attempt == 0:
                result[COUNT], result[RMS] = totals[LIVE], baseline_scale * np.sqrt(totals[BB] / totals[LIVE])
            if totals[LIVE] < 3 or totals[MM] == 0 or totals[BB] * baseline_scale**2 <= SILENT * energy:
                break
            if mode == ITERATED and attempt < 2:
                _reweigh(sums, totals, work, weights)
                _add_up(sums, weights, 0, segments, totals)
            gain = np.sqrt(totals[BB] / totals[MM])
            leakage, slope_energy, gradient = _leakage(totals, gain)
            change = min(max(-leakage / max(gradient, 0.3 * slope_energy), -period / 8), period / 8)
            if mode != ITERATED:
                change = _textbook_shift(windows, gain) if mode == TEXTBOOK else 0.0
            shift += change
            misfit = max(2 * (totals[BB] - gain * totals[BM]), 0.0)
            result[SHIFT], result[CORRELATION] = shift, gain * totals[BM] / totals[BB]
            result[VARIANCE] = misfit / totals[LIVE] * slope_energy / max(gradient, 0.05 * slope_energy) ** 2
            result[GAIN] = totals[BM] / totals[BB] * monitor_scale / baseline_scale
            if mode != ITERATED or abs(change) < SETTLED or abs(shift - guesses[row, column]) > period / 3:
                break
        earlier = removed[row, column] if removed.size else padded[:0]
        if np.isnan(result[SHIFT]):
            result[REMOVED] = _mean_of(earlier, start, length)
        else:
            _compare_parts(sums, weights, gain, earlier, start, step, period, totals, result)
    return results


@inline
def _compare_parts(
    sums: Array,
    weights: Array,
    gain: float,
    removed: Array,
    start: int,
    step: int,
    period: float,
    totals: Array,
    result: Array,
) -> None:
    whole = whole_removed = whole_shift = 0.0
    for part in range(PARTS):
        first, last = part * weights.size // PARTS, (part + 1) * weights.size // PARTS
        _add_up(sums, weights, first, last, totals)
        leakage, slope_energy, gradient = _leakage(totals, gain)
        earlier = 0.0
        for k in range(first, last):
            earlier += weights[k] * _leakage(sums[k], gain)[1] * _mean_of(removed, start + k * step, step)
        own = min(max(-leakage / max(gradient, 0.3 * slope_energy), -period / 4), period / 4)
        result[PART_DEPARTURE + part] = own + earlier / slope_energy if slope_energy > 0 else 0.0
        result[PART_SHARE + part] = slope_energy
        whole, whole_removed = whole + slope_energy, whole_removed + earlier
        whole_shift += slope_energy * result[PART_DEPARTURE + part]
    result[REMOVED] = whole_removed / whole
    for part in range(PARTS):
        result[PART_DEPARTURE + part] -= whole_shift / whole
        result[PART_SHARE + part] /= whole


@inline
def _textbook_shift(windows: Array, gain: float) -> float:
    """Minus the slope of the line through monitor - baseline against s(t + dt) - s(t)."""
    count = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for at in range(MARGIN, windows.shape[1] - MARGIN):
        x = (windows[0, at + 1] - windows[0, at] + gain * (windows[1, at + 1] - windows[1, at])) / 2
        y = gain * windows[1, at] - windows[0, at]
        if x == x:
            count, sum_x, sum_y, sum_xx, sum_xy = (
                count + 1,
                sum_x + x,
                sum_y + y,
                sum_xx + x * x,
                sum_xy + x * y,
            )
    return -(sum_xy - sum_x * sum_y / count) / (sum_xx - sum_x * sum_x / count)


@inline
def _mean_of(trace: Array, start: int, length: int) -> float:
    """Of the samples that have data; 0 if none has."""
    total = count = 0.0
    for k in range(max(start, 0), min(start + length, trace.size)):
        if trace[k] == trace[k]:
            total, count = total + trace[k], count + 1
    return total / count if count else 0.0

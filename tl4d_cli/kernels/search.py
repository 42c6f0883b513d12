"""The coarse search that puts a shift on the right cycle, before it is refined."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.filters import CHUNK, UNROLL, correlate_chunk

SELF_RELIANT = 0.8  # a trace that correlates better than this starts to outvote its neighbours
ZERO_LAG_BONUS = 0.02  # settles ties between equal cycles in favour of the smaller shift


@inline
def _gather(trace: Array, start: int, stride: int, count: int, out: Array) -> None:
    for k in range(count):
        index = start + k * stride
        value = trace[unsigned(index)] if 0 <= index < trace.size else np.float32(0)
        out[k] = value if value == value else 0


@kernel
def correlation_panels(
    baseline: Array,
    monitor: Array,
    starts: Array,
    centres: Array,
    windows: int,
    length: int,
    reach: int,
    stride: int,
) -> Array:
    """Normalised correlation (row, column, window, lag) of consecutive windows from sample `starts`.

    Every `stride`-th sample is used. `length` and the lags, -reach to reach about the shift
    `centres`, count such samples.
    """
    lags, span = 2 * reach + 1, windows * length
    panels = np.zeros((baseline.shape[0], baseline.shape[1], windows, lags), np.float32)
    fixed = np.empty(span, np.float32)
    moving = np.zeros(span + lags + CHUNK + UNROLL, np.float32)
    energy, fixed_energies = np.zeros(span + lags), np.zeros(windows + 2)
    taps, total = np.zeros(length + UNROLL, np.float32), np.empty(CHUNK, np.float32)
    for row, column in indices(*baseline.shape[:2]):
        start = starts[row, column]
        _gather(baseline[row, column], start, stride, span, fixed)
        _gather(
            monitor[row, column],
            start + centres[row, column] - reach * stride,
            stride,
            span + lags - 1,
            moving,
        )
        running = 0.0
        for k in range(span + lags - 1):
            running += np.float64(moving[k]) ** 2
            energy[k + 1] = running
        for window in range(windows):
            fixed_energies[window + 1] = 0.0
            for k in range(window * length, (window + 1) * length):
                fixed_energies[window + 1] += np.float64(fixed[unsigned(k)]) ** 2
        for window in range(windows):
            first, fixed_energy = window * length, fixed_energies[window + 1]
            # Without a floor, the faint tail of an event would correlate as well as the event.
            floor = 1e-3 * (energy[first + reach + length] - energy[first + reach]) + 1e-12 * running
            if fixed_energy == 0 or floor == 0:
                continue
            # A window far fainter than those beside it, such as the water, has little say.
            fixed_energy *= (
                1 + 0.01 * (fixed_energies[window] + fixed_energies[window + 2]) / fixed_energy
            ) ** 2
            for k in range(length):
                taps[k] = fixed[unsigned(first + k)]
            for chunk in range(0, lags, CHUNK):
                correlate_chunk(taps, length, moving, first + chunk, total)
                for k in range(min(CHUNK, lags - chunk)):
                    lag = first + chunk + k
                    moving_energy = energy[unsigned(lag + length)] - energy[unsigned(lag)] + floor
                    panels[row, column, window, unsigned(chunk + k)] = total[k] / np.sqrt(
                        fixed_energy * moving_energy
                    )
    return panels


@kernel
def stack_panels(panels: Array, row_radius: int, column_radius: int) -> Array:
    """Average panels over neighbours. A trace with a clear peak keeps it, so a plume's edge stays sharp."""
    height, width, windows, lags = panels.shape
    flat = panels.reshape(height, width, windows * lags)
    stacked = np.zeros(flat.shape, np.float32)
    peaks = np.zeros((height, width, windows), np.float32)
    for row, column, window in indices(height, width, windows):
        peak = np.float32(0)
        for lag in range(lags):
            peak = max(peak, panels[row, column, window, lag])
        peaks[row, column, window] = peak
    counts = np.empty(windows, np.float32)
    for row, column in indices(height, width):
        total, own = stacked[row, column], flat[row, column]
        counts[:] = 0
        for near_row in range(max(row - row_radius, 0), min(row + row_radius + 1, height)):
            for near_column in range(max(column - column_radius, 0), min(column + column_radius + 1, width)):
                for k in range(total.size):
                    total[k] += flat[near_row, near_column, k]
                for window in range(windows):
                    counts[window] += peaks[near_row, near_column, window] > 0
        for window in range(windows):
            peak = peaks[row, column, window]
            weight = 2 * max(peak - SELF_RELIANT, 0) / (1.02 - peak)
            own_share = np.float32(weight / (1 + weight))
            others_share = (np.float32(1) - own_share) / max(counts[window], np.float32(1))
            for k in range(window * lags, (window + 1) * lags):
                total[unsigned(k)] = own_share * own[unsigned(k)] + others_share * total[unsigned(k)]
    return stacked.reshape(panels.shape)


@inline
def parabola_peak(before: float, at: float, after: float) -> tuple[float, float]:
    """The offset and height of the parabola's extreme through three evenly spaced values."""
    curvature = before - 2 * at + after
    offset = min(max(0.5 * (before - after) / curvature, -1.0), 1.0) if curvature != 0 else 0.0
    return offset, at - 0.25 * (before - after) * offset


@kernel
def pick_peaks(panels: Array) -> tuple[Array, Array]:
    """The first window's best lag, and the next-best cycle's misfit over the best's (1 is a tie)."""
    height, width, _, lags = panels.shape
    picks, margins = np.zeros((height, width)), np.ones((height, width))
    reach = lags // 2
    for row, column in indices(height, width):
        panel = panels[row, column, 0]
        best, best_score, second, at_limit = 0.0, 0.0, 0.0, False
        for lag in range(lags):
            before, after = panel[max(lag - 1, 0)], panel[min(lag + 1, lags - 1)]
            if panel[lag] <= 0 or panel[lag] < before or (panel[lag] <= after and lag < lags - 1):
                continue
            inner = 0 < lag < lags - 1
            offset, peak = (
                parabola_peak(before, panel[lag], after) if inner else (0.0, np.float64(panel[lag]))
            )
            peak = min(peak, 1.0)
            score = peak - ZERO_LAG_BONUS * abs(lag - reach) / reach
            second = max(second, best if score > best_score else peak)
            if score > best_score:
                best, best_score, at_limit, picks[row, column] = peak, score, not inner, lag - reach + offset
        margins[row, column] = 1.0 if at_limit else (1.01 - second) / (1.01 - best)
    return picks, margins


@inline
def _spread(scores: Array, cost: float) -> None:
    """Replace each lag's score by the best that can be reached from any lag at `cost` per step."""
    best = np.float32(-np.inf)
    for lag in range(scores.size):
        best = scores[lag] = max(best - np.float32(cost), scores[lag])
    for lag in range(scores.size - 1, -1, -1):
        best = scores[unsigned(lag)] = max(best - np.float32(cost), scores[unsigned(lag)])


@kernel
def best_paths(
    panels: Array, jump_cost: float, crossings: Array, expected: Array, crossing_cost: float
) -> Array:
    """The lag in each window that maximises total correlation less `jump_cost` per lag of change.

    This is dynamic warping. The step into window `crossings`, across the reservoir, costs
    `crossing_cost` for each lag by which it departs from `expected`.
    """
    height, width, windows, lags = panels.shape
    paths = np.empty((height, width, windows), np.float32)
    totals = np.empty((windows, lags), np.float32)
    reach = lags // 2
    for row, column in indices(height, width):
        crossing, jump = crossings[row, column], expected[row, column]
        for window in range(windows):
            offset, cost = (jump, crossing_cost) if window == crossing else (0, jump_cost)
            for lag in range(lags):
                source = min(max(lag - offset, 0), lags - 1)
                start = -0.1 * jump_cost * abs(lag - reach) if window == 0 else totals[window - 1, source]
                totals[window, lag] = start - cost * abs(lag - offset - source)
            _spread(totals[window], cost)
            for lag in range(lags):
                totals[window, lag] += panels[row, column, window, lag]
        wanted, cost = reach, 0.0
        for window in range(windows - 1, -1, -1):
            chosen = min(max(wanted, 0), lags - 1)
            best = totals[window, chosen] - cost * abs(chosen - wanted)
            for lag in range(lags):
                score = totals[window, lag] - cost * abs(lag - wanted)
                if score > best:
                    best, chosen = score, lag
            paths[row, column, window] = chosen - reach
            wanted, cost = (chosen - jump, crossing_cost) if window == crossing else (chosen, jump_cost)
    return paths


@kernel
def _sweep(evidence: Array, cost: float, most_cost: float, totals: Array) -> None:
    """Add to `totals` (bin, lag) what the bins before and after each one, along a line, say of it."""
    count, lags = evidence.shape
    carried = np.empty(lags, np.float32)
    for direction in (1, -1):
        carried[:] = 0
        for index in range(0 if direction > 0 else count - 1, count if direction > 0 else -1, direction):
            best = np.float32(-np.inf)
            for lag in range(lags):
                totals[index, lag] += carried[lag]
                carried[lag] += evidence[index, lag]
                best = max(best, carried[lag])
            _spread(carried, cost)
            for lag in range(lags):
                carried[lag] = max(carried[lag] - best, np.float32(-most_cost))


@kernel
def continuous_lags(evidence: Array, cost: float, most_cost: float) -> Array:
    """The lag for each bin that weighs its `evidence` (row, column, lag) against lateral continuity.

    This is semi-global matching: dynamic programming along rows and along columns. A change between
    neighbours costs `cost` per lag, up to `most_cost`, so that a real edge stays affordable.
    """
    height, width, lags = evidence.shape
    totals, picks = np.zeros(evidence.shape, np.int16), np.empty((height, width))
    for row in range(height):
        _sweep(evidence[row], cost, most_cost, totals[row])
    for column in range(width):
        _sweep(evidence[:, column], cost, most_cost, totals[:, column])
    for row, column in indices(height, width):
        chosen = lags // 2
        for lag in range(lags):
            totals[row, column, lag] += evidence[row, column, lag]
        for lag in range(lags):
            chosen = lag if totals[row, column, lag] > totals[row, column, chosen] else chosen
        picks[row, column] = chosen - lags // 2
    return picks

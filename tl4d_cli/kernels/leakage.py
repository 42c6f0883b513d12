"""The correlated leakage method (Whitcombe et al. 2010): one time shift for one window.

For a small delay d, monitor - baseline = -d * ds/dt, where s is the mean of the two. So the slope of
the difference against the derivative gives the delay, positive when the monitor is later.
"""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.interpolation import PAD, pad_trace, read_window

ITERATED, TEXTBOOK, AS_GIVEN = 0, 1, 2
MOST_PASSES = 12
SETTLED = 2e-3  # samples
SILENT = 1e-6  # of a trace's energy: a window with less holds only the ringing of other events
MARGIN = 4  # samples that the derivative needs on each side
SHIFT, VARIANCE, CORRELATION, COUNT, RMS, REMOVED = range(6)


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
def _normalise(window: Array, live: Array, count: float, out: Array) -> float:
    """Scale a window with margins to zero mean and unit energy over its live samples; return its RMS."""
    total, energy = 0.0, 0.0
    for k in range(window.size):
        out[k] = window[k] if window[k] == window[k] else 0
    for k in range(live.size):
        value = np.float64(live[k] * out[k + MARGIN])
        total += value
        energy += value * value
    energy -= total * total / count
    mean, scale = np.float32(total / count), np.float32(1 / np.sqrt(energy) if energy > 0 else 0)
    for k in range(out.size):
        out[k] = (out[k] - mean) * scale
    return np.sqrt(max(energy, 0) / count)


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
    """Refine each trace's shift in the baseline window of `length` samples from `starts`.

    Returns maps, indexed by SHIFT, VARIANCE (if the noise were white), CORRELATION, COUNT (of live
    samples), RMS (of the baseline) and REMOVED: the mean of the cube `removed`, if it is not empty,
    weighted as the shift is.
    """
    results = np.full((6, baseline.shape[0], baseline.shape[1]), np.nan)
    padded = np.zeros(baseline.shape[2] + 2 * PAD, np.float32)
    raw, unit = np.empty((2, length + 2 * MARGIN), np.float32), np.empty((2, length + 2 * MARGIN), np.float32)
    slopes, live = np.empty((2, length), np.float32), np.empty(length, np.float32)
    for row, column in indices(*baseline.shape[:2]):
        start, shift, result = starts[row, column], guesses[row, column], results[:, row, column]
        pad_trace(baseline[row, column], padded)
        energy = 0.0
        for k in range(padded.size):
            energy += np.float64(padded[k]) ** 2
        read_window(baseline[row, column], padded, float(start - MARGIN), raw[0])
        pad_trace(monitor[row, column], padded)
        for _ in range(MOST_PASSES):
            read_window(monitor[row, column], padded, start - MARGIN + shift, raw[1])
            count = 0.0
            for k in range(length):
                live[k] = not np.isnan(raw[0, k + MARGIN] + raw[1, k + MARGIN])
                count += live[k]
            result[COUNT] = count
            if count < 3:
                break
            result[RMS] = _normalise(raw[0], live, count, unit[0])
            if _normalise(raw[1], live, count, unit[1]) == 0 or count * result[RMS] ** 2 <= SILENT * energy:
                break
            differentiate(unit[0], MARGIN, slopes[0])
            differentiate(unit[1], MARGIN, slopes[1])
            leakage = steepness = shared = misfit = 0.0
            for k in range(length):
                difference = live[k] * (unit[1, k + MARGIN] - unit[0, k + MARGIN])
                slope = live[k] * np.float32(0.5) * (slopes[0, k] + slopes[1, k])
                leakage += difference * slope
                steepness += slope * slope
                shared += live[k] * slopes[0, k] * slopes[1, k]
                misfit += difference * difference
            # Noise adds to the steepness but not to what the surveys share, which is the true gradient.
            step = min(max(-leakage / max(shared, 0.3 * steepness), -period / 8), period / 8)
            if mode != ITERATED:
                step = _textbook_step(unit, live, count) if mode == TEXTBOOK else 0.0
            shift += step
            result[SHIFT], result[CORRELATION] = shift, 1 - misfit / 2
            result[VARIANCE] = misfit / count * steepness / max(shared, 0.05 * steepness) ** 2
            if mode != ITERATED or abs(step) < SETTLED or abs(shift - guesses[row, column]) > period / 3:
                break
        result[REMOVED] = 0.0
        if removed.size:
            result[REMOVED] = _weighted_mean(
                removed[row, column], start, slopes, live, np.isfinite(result[SHIFT])
            )
    return results


@inline
def _textbook_step(unit: Array, live: Array, count: float) -> float:
    """Minus the slope of the line through monitor - baseline against s(t + dt) - s(t)."""
    sum_x = sum_xx = sum_xy = 0.0
    for k in range(live.size):
        at = k + MARGIN
        x = live[k] * 0.5 * (unit[0, at + 1] + unit[1, at + 1] - unit[0, at] - unit[1, at])
        sum_x += x
        sum_xx += x * x
        sum_xy += x * (unit[1, at] - unit[0, at])
    return -sum_xy / (sum_xx - sum_x * sum_x / count)


@inline
def _weighted_mean(trace: Array, start: int, slopes: Array, live: Array, measured: bool) -> float:
    total = weights = 0.0
    for k in range(max(-start, 0), min(live.size, trace.size - start)):
        weight = live[k] * (slopes[0, k] + slopes[1, k]) ** 2 if measured else 1.0
        if trace[start + k] == trace[start + k]:
            total += weight * trace[start + k]
            weights += weight
    return total / weights if weights > 0 else 0.0

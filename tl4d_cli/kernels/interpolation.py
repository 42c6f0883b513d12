"""Band-limited interpolation between samples."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.lanes import LANES, load, load_some, spread, store_some, sum_of

TAPS = 12
PHASES = 2048
BRIEF_GAP = 3  # samples
PAD = TAPS + LANES  # zeros on each side of a padded trace, so that whole lanes can be read at its ends


def _sinc_table() -> Array:
    """Kaiser-windowed sinc weights, good to 0.3 % up to 70 % of the Nyquist frequency."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.i0(5.6 * np.sqrt(1 - (2 * distance / TAPS) ** 2))
    weights[0] = distance[0] == 0  # a whole number of samples must be an exact copy
    weights /= weights.sum(axis=1, keepdims=True)
    return np.pad(weights, [(0, 0), (0, LANES - TAPS)]).astype(np.float32)


SINC = _sinc_table()


@inline
def pad_trace(trace: Array, padded: Array) -> None:
    """Copy a trace into the middle of a longer array of zeros. No data becomes zero, or is bridged if brief."""
    margin, missing = (padded.size - trace.size) // 2, 0
    for k in range(trace.size):
        padded[unsigned(margin + k)] = trace[k] if trace[k] == trace[k] else 0
        missing += trace[k] != trace[k]
    if missing and _has_brief_gap(trace):
        _bridge(trace, padded, margin)


@inline
def _has_brief_gap(trace: Array) -> bool:
    """Mutes and blanked reservoirs are in most traces, and this rules them out in one vector loop."""
    found = 0
    for k in range(trace.size - BRIEF_GAP - 1):
        ends = False
        for width in range(1, BRIEF_GAP + 1):
            ends |= not np.isnan(trace[unsigned(k + 1 + width)])
        found += ends & np.isnan(trace[unsigned(k + 1)]) & (trace[k] == trace[k])
    return found > 0


@inline
def _bridge(trace: Array, out: Array, margin: int) -> None:
    """Fill brief gaps by a cubic, so that a lone bad sample does not ring through every filter."""
    start = 0
    for k in range(trace.size - 1):
        if trace[k] != trace[k]:
            continue
        if 0 < k - start <= BRIEF_GAP and start > 1:
            width = k - start + 1.0
            before, after = trace[start - 2], trace[k + 1]
            bend = (trace[start - 1] - before) - (after - trace[k])
            for gap in range(start, k):
                share = (gap - start + 1) / width
                bow = share * (1 - share) * width * width * bend / (2 * width + 2) if bend == bend else 0.0
                out[margin + gap] = (1 - share) * trace[start - 1] + share * trace[k] + bow
        start = k + 1


@kernel
def bridge_gaps(traces: Array) -> Array:
    out = traces.copy()
    for row, column in indices(*traces.shape[:2]):
        _bridge(traces[row, column], out[row, column], 0)
    return out


@kernel
def count_gaps(traces: Array) -> Array:
    """The samples without data between each trace's first and last that have some; -1 if none has."""
    gaps = np.empty(traces.shape[:2], np.int32)
    for row, column in indices(*traces.shape[:2]):
        trace, first, last, missing = traces[row, column], 0, traces.shape[2], 0
        while first < last and np.isnan(trace[first]):
            first += 1
        while last > first and np.isnan(trace[last - 1]):
            last -= 1
        for k in range(first, last):
            missing += np.isnan(trace[unsigned(k)])
        gaps[row, column] = missing if first < last else -1
    return gaps


@inline
def value_at(trace: Array, padded: Array, position: float) -> float:
    """The trace between samples; NaN if the nearest sample has no data. `padded` has margins of PAD."""
    if not -0.5 < position < trace.size - 0.5 or np.isnan(trace[unsigned(int(position + 0.5))]):
        return np.float32(np.nan)  # type: ignore[return-value]
    fine = int((position + PAD - (TAPS // 2 - 1)) * PHASES + 0.5)
    first, phase = fine // PHASES, fine % PHASES
    return sum_of(load(SINC, (phase, 0)) * load(padded, first))


@inline
def read_window(trace: Array, padded: Array, start: float, out: Array) -> None:
    """Fill `out` with the trace at start, start + 1, ..., as `value_at` would but in one vector loop."""
    fine = int(np.floor(start * PHASES + 0.5))
    whole, phase = fine // PHASES, fine % PHASES
    nearest = whole + (2 * phase >= PHASES)
    first = min(max(-nearest, 0), out.size)
    last = max(min(trace.size - nearest, out.size), first)
    out[:first] = np.nan
    out[last:] = np.nan
    origin = whole + PAD - (TAPS // 2 - 1)
    for k in range(first, last, LANES):
        total = spread(0) * load_some(trace, nearest + k, last - k)  # carries NaN along
        if phase == 0:
            total += load(padded, PAD + whole + k)
        else:
            for tap in range(TAPS):
                total += spread(SINC[unsigned(phase), tap]) * load(padded, origin + k + tap)
        store_some(out, k, last - k, total)


@kernel
def resample(traces: Array, starts: Array, step: float, count: int) -> Array:
    """Each row of `traces` at its start + step * (0, 1, ..., count - 1)."""
    out = np.empty((traces.shape[0], count), np.float32)
    padded = np.zeros(traces.shape[1] + 2 * PAD, np.float32)
    for row in range(traces.shape[0]):
        trace = traces[row]
        pad_trace(trace, padded)
        for k in range(count):
            out[row, k] = value_at(trace, padded, starts[row] + step * k)
    return out


@kernel
def warp(traces: Array, shifts: Array) -> Array:
    """Undo a delay: out(t) = trace(t + shift(t)), for cubes of traces and of shifts in samples."""
    out = np.empty(shifts.shape, np.float32)
    padded = np.zeros(traces.shape[2] + 2 * PAD, np.float32)
    for row, column in indices(*traces.shape[:2]):
        trace, shift, target = traces[row, column], shifts[row, column], out[row, column]
        pad_trace(trace, padded)
        for k in range(target.size):
            target[k] = value_at(trace, padded, k + np.float64(shift[k]))
    return out


@kernel
def compose_shifts(earlier: Array, later: Array) -> Array:
    """The one shift that equals undoing `earlier` and then `later`: later(t) + earlier(t + later(t))."""
    out = np.empty(later.shape, np.float32)
    last = later.shape[2] - 1
    for row, column, k in indices(*later.shape):
        shift = later[row, column, k]
        position = min(max(k + shift, 0), last) if shift == shift else k
        below = int(position)
        low, high = earlier[row, column, below], earlier[row, column, min(below + 1, last)]
        out[row, column, k] = shift + low + (position - below) * (high - low)
    return out

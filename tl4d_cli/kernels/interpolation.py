"""Band-limited interpolation between samples."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned

TAPS = 12
PHASES = 2048
PAD = TAPS  # zeros on each side of a padded trace


def _sinc_table() -> Array:
    """Kaiser-windowed sinc weights, good to 0.3 % up to 70 % of the Nyquist frequency."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.i0(5.6 * np.sqrt(1 - (2 * distance / TAPS) ** 2))
    weights[0] = distance[0] == 0  # a whole number of samples must be an exact copy
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


SINC = _sinc_table()


@inline
def pad_trace(trace: Array, padded: Array) -> None:
    """Copy a trace into the middle of a longer array of zeros, with zero for no data."""
    margin = (padded.size - trace.size) // 2
    for k in range(trace.size):
        padded[unsigned(margin + k)] = trace[k] if trace[k] == trace[k] else 0


@inline
def value_at(trace: Array, padded: Array, position: float) -> float:
    """The trace between samples; NaN if the nearest sample has no data. `padded` has margins of PAD."""
    if not -0.5 < position < trace.size - 0.5 or np.isnan(trace[unsigned(int(position + 0.5))]):
        return np.float32(np.nan)  # type: ignore[return-value]
    fine = unsigned(int((position + PAD - (TAPS // 2 - 1)) * PHASES + 0.5))
    first, phase = fine // unsigned(PHASES), fine % unsigned(PHASES)
    total = np.float32(0)
    for tap in range(TAPS):
        total += SINC[phase, tap] * padded[first + unsigned(tap)]
    return total  # type: ignore[return-value]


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
    for k in range(first, last):
        total = np.float32(0) * trace[unsigned(nearest + k)]  # carries NaN along
        for tap in range(TAPS):
            total += SINC[phase, tap] * padded[unsigned(origin + k + tap)]
        out[unsigned(k)] = total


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

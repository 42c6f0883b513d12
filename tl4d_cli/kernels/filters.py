"""Convolution with filters that change slowly with time and position."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel
from tl4d_cli.kernels.interpolation import pad_trace
from tl4d_cli.kernels.lanes import LANES, load, load_some, spread, store_some

CHUNK = 4 * LANES  # samples that share one set of taps


@inline
def live_range(trace: Array) -> tuple[int, int]:
    """The samples between a trace's top and bottom mutes, which are runs of zeros or of no data."""
    first, last = 0, trace.size
    while first < last and not abs(trace[first]) > 0:
        first += 1
    while last > first and not abs(trace[last - 1]) > 0:
        last -= 1
    return first, last


@inline
def _filter_chunk(taps: Array, padded: Array, origin: int, trace: Array, start: int, out: Array) -> None:
    """out[start + k] = sum of taps[j] * padded[origin + j + k], for CHUNK samples; NaN where `trace` is."""
    first = second = third = fourth = spread(0)  # separate sums need not wait for each other
    for tap in range(taps.size):
        weight = spread(taps[tap])
        first += weight * load(padded, origin + tap)
        second += weight * load(padded, origin + tap + LANES)
        third += weight * load(padded, origin + tap + 2 * LANES)
        fourth += weight * load(padded, origin + tap + 3 * LANES)
    for total in (first, second, third, fourth):
        left = trace.size - start
        store_some(out, start, left, total + spread(0) * load_some(trace, start, left))
        start += LANES


@inline
def _add_blend(bank: Array, position: float, scale: float, taps: Array) -> None:
    """Add `scale` times the filter at a fractional position along the first axis of `bank`."""
    position = min(max(position, 0.0), bank.shape[0] - 1)
    low = int(position)
    high = min(low + 1, bank.shape[0] - 1)
    high_share = np.float32(scale * (position - low))
    low_share = np.float32(scale) - high_share
    for k in range(bank.shape[1]):
        taps[k] += low_share * bank[low, k] + high_share * bank[high, k]


@kernel
def filter_traces(
    traces: Array,
    bank: Array,
    row_nodes: Array,
    column_nodes: Array,
    first_knot: float,
    knots_per_sample: float,
    muted: float,
) -> Array:
    """Correlate each trace with taps interpolated from `bank` (row node, column node, time knot, tap).

    `row_nodes` and `column_nodes` place the traces among the bank's nodes. The middle tap is lag zero.
    Samples with no data stay NaN, and muted ones become `muted`.
    """
    count, (height, width, knots, length) = traces.shape[2], bank.shape
    out = np.empty(traces.shape, np.float32)
    margin = length // 2 + CHUNK
    padded = np.zeros(count + 2 * margin, np.float32)
    local = np.empty(knots * length, np.float32)
    taps = np.empty((-(-count // CHUNK), length), np.float32)
    nodes, local_bank = bank.reshape(height, width, knots * length), local.reshape(knots, length)
    for row, column in indices(*traces.shape[:2]):
        trace, target = traces[row, column], out[row, column]
        if height * width > 1 or row + column == 0:
            node = min(max(row_nodes[row], 0.0), height - 1)
            local[:] = 0
            _add_blend(nodes[int(node)], column_nodes[column], 1 - node % 1, local)
            _add_blend(nodes[min(int(node) + 1, height - 1)], column_nodes[column], node % 1, local)
            taps[:] = 0
            for chunk in range(len(taps)):
                _add_blend(
                    local_bank, first_knot + (chunk + 0.5) * CHUNK * knots_per_sample, 1.0, taps[chunk]
                )
        first, last = live_range(trace)
        pad_trace(trace, padded)
        for start in range(first // CHUNK * CHUNK, last, CHUNK):
            _filter_chunk(taps[start // CHUNK], padded, start + margin - length // 2, trace, start, target)
        for k in range(first):
            target[k] = muted + trace[k]
        for k in range(last, count):
            target[k] = muted + trace[k]
    return out


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Filters at evenly spaced times (knots) and, optionally, at the nodes of a coarse lateral lattice."""

    taps: Array  # (row node, column node, knot, tap)
    first_knot: float = 0.0  # samples
    knot_spacing: float = 1.0
    row_nodes: Array | None = None  # each of the grid's rows as a fractional node
    column_nodes: Array | None = None

    @property
    def reach(self) -> int:
        return int(self.taps.shape[3] // 2)

    def apply(
        self,
        traces: Array,
        bins: tuple[slice, slice] | None = None,
        first_sample: int = 0,
        muted: float = 0.0,
    ) -> Array:
        """Filter the traces of `bins`, which start at sample `first_sample` of the record."""
        rows, columns = np.zeros(traces.shape[0]), np.zeros(traces.shape[1])
        if bins and self.row_nodes is not None and self.column_nodes is not None:
            rows, columns = self.row_nodes[bins[0]], self.column_nodes[bins[1]]
        taps = np.ascontiguousarray(self.taps, np.float32)
        first_knot = (first_sample - self.first_knot) / self.knot_spacing
        return filter_traces(
            np.ascontiguousarray(traces), taps, rows, columns, first_knot, 1 / self.knot_spacing, muted
        )


def convolve(traces: Array, taps: Array, muted: float = 0.0) -> Array:
    """Convolve a cube with one filter of odd length."""
    return FilterBank(taps[::-1].reshape(1, 1, 1, -1)).apply(traces, muted=muted)


def lowpass_taps(cutoff: float, half_length: int) -> Array:
    """A zero-phase low-pass filter with half amplitude at `cutoff`, in cycles per sample."""
    taps = np.sinc(2 * cutoff * np.arange(-half_length, half_length + 1)) * np.kaiser(2 * half_length + 1, 6)
    return taps / taps.sum()

"""Medians across the channels of a gather, for all its samples at once."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import inline, kernel
from tl4d_cli.kernels.lanes import LANES, larger, load, load_some, smaller, spread, store_some

MOST_EXACT, GROUPS = 15, 11  # a longer window takes the median of this many means
TILE = 4 * LANES


@kernel
def _network(count: int) -> Array:
    """The pairs that Batcher's (1968) sort compares. It has no branches, so it fills lanes."""
    pairs, used, merged = np.empty((64 * count, 2), np.int64), 0, 1
    while merged < count:
        apart = merged
        while apart:
            for start in range(apart & (merged - 1), count - apart, 2 * apart):
                for low in range(start, min(start + apart, count - apart)):
                    if low ^ (low + apart) < 2 * merged:
                        pairs[used, 0], pairs[used, 1] = low, low + apart
                        used += 1
            apart //= 2
        merged *= 2
    return pairs[:used]


@inline
def _middle(panel: Array, first: int, pairs: Array, work: Array, out: Array) -> None:
    """The median of as many rows as `work` has."""
    count = len(work)
    for start in range(0, out.size, TILE):
        for row in range(count):
            for k in range(0, TILE, LANES):
                store_some(
                    work, (row, k), LANES, load_some(panel, (first + row, start + k), out.size - start - k)
                )
        for pair in range(len(pairs)):
            low, high = pairs[pair, 0], pairs[pair, 1]
            for k in range(0, TILE, LANES):
                a, b = load(work, (low, k)), load(work, (high, k))
                store_some(work, (low, k), LANES, smaller(a, b))
                store_some(work, (high, k), LANES, larger(a, b))
        for k in range(0, TILE, LANES):
            middle = load(work, ((count - 1) // 2, k)) + load(work, (count // 2, k))
            store_some(out, start + k, out.size - start - k, spread(0.5) * middle)


@kernel
def median_of_rows(panel: Array) -> Array:
    """`panel` is float32, without NaN."""
    out = np.empty(panel.shape[1], np.float32)
    _middle(panel, 0, _network(len(panel)), np.empty((len(panel), TILE), np.float32), out)
    return out


@kernel
def running_median(panel: Array, rows: Array, scales: Array, size: int) -> Array:
    """The median over `size` of these `rows`, each over its scale and with 0 for NaN, times that scale again.

    Near an end, the last whole window serves. Other rows are zero.
    """
    count = panel.shape[1]
    group = 1 if size <= MOST_EXACT else max(min(size, rows.size) // GROUPS, 1)
    means = np.zeros(((rows.size + group - 1) // group, count), np.float32)
    for at in range(rows.size):
        trace, mean = panel[rows[at]], means[at // group]
        weight = np.float32(1 / (scales[at] * min(group, rows.size - at // group * group)))
        for k in range(count):
            mean[k] += weight * trace[k] if trace[k] == trace[k] else np.float32(0)
    taken = min(size // group | 1, len(means))
    medians, work = (
        np.empty((len(means) - taken + 1, count), np.float32),
        np.empty((taken, TILE), np.float32),
    )
    pairs = _network(taken)
    for first in range(len(medians)):
        _middle(means, first, pairs, work, medians[first])
    out = np.empty(panel.shape, np.float32) if rows.size == len(panel) else np.zeros(panel.shape, np.float32)
    for at in range(rows.size):
        position = min(max((at - (group - 1) / 2) / group - taken // 2, 0.0), len(medians) - 1.0)
        before, after = medians[int(position)], medians[min(int(position) + 1, len(medians) - 1)]
        share, scale, target = np.float32(position - int(position)), np.float32(scales[at]), out[rows[at]]
        for k in range(count):
            target[k] = scale * (before[k] + share * (after[k] - before[k]))
    return out


def median_across(panel: Array, size: int) -> Array:
    """The running median over `size` rows."""
    return running_median(
        np.ascontiguousarray(panel, np.float32), np.arange(len(panel)), np.ones(len(panel)), size
    )

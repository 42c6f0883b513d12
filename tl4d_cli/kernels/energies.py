"""How much two aligned traces differ, in short windows."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.filters import live_range

TAPER_PERIODS = 3


@inline
def _comparable(baseline: Array, monitor: Array, period: int, has_mutes: bool) -> tuple[int, int]:
    """The samples clear of the data's ends, where filters ring, and of the taper of a mute that differs."""
    if not has_mutes:
        return 0, baseline.size
    (start, stop), (other_start, other_stop) = live_range(baseline), live_range(monitor)
    first = max(start, other_start) + period * (TAPER_PERIODS if 4 * abs(start - other_start) > period else 1)
    last = min(stop, other_stop) - period * (TAPER_PERIODS if 4 * abs(stop - other_stop) > period else 0)
    return first, last


@kernel
def window_energies(
    baseline: Array, monitor: Array, centres: Array, half_length: int, has_mutes: bool
) -> tuple[Array, Array]:
    """The mean square of the difference, and of the weaker trace, in Hann windows (row, column, window).

    Both are NaN where a window lacks a fifth of its data. `half_length` is one period.
    """
    differences, shared = (
        np.full(centres.shape, np.nan, np.float32),
        np.full(centres.shape, np.nan, np.float32),
    )
    taper = np.cos(np.pi / 2 * np.arange(-half_length, half_length + 1) / (half_length + 1)) ** 2
    least = 0.8 * taper.sum()
    for row, column, window in indices(*centres.shape):
        if window == 0:
            first, last = _comparable(baseline[row, column], monitor[row, column], half_length, has_mutes)
        if not np.isfinite(centres[row, column, window]):
            continue
        start = round(centres[row, column, window]) - half_length
        weights = difference = before = after = 0.0
        for k in range(max(first - start, 0), min(taper.size, last - start)):
            b, m = (
                1.0 * baseline[row, column, unsigned(start + k)],
                1.0 * monitor[row, column, unsigned(start + k)],
            )
            if not np.isnan(b + m):
                weights += taper[k]
                difference += taper[k] * (m - b) ** 2
                before += taper[k] * b * b
                after += taper[k] * m * m
        if weights >= least:
            differences[row, column, window], shared[row, column, window] = (
                difference / weights,
                min(before, after) / weights,
            )
    return differences, shared

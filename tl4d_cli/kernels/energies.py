"""How much two aligned traces differ, in short windows."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, kernel, unsigned


@kernel
def window_energies(baseline: Array, monitor: Array, centres: Array, half_length: int) -> tuple[Array, Array]:
    """The mean square of the difference, and of the weaker trace, in Hann windows (row, column, window).

    Both are NaN where a window lacks a fifth of its data.
    """
    differences, shared = (
        np.full(centres.shape, np.nan, np.float32),
        np.full(centres.shape, np.nan, np.float32),
    )
    taper = np.cos(np.pi / 2 * np.arange(-half_length, half_length + 1) / (half_length + 1)) ** 2
    least = 0.8 * taper.sum()
    for row, column, window in indices(*centres.shape):
        if not np.isfinite(centres[row, column, window]):
            continue
        start = round(centres[row, column, window]) - half_length
        weights = difference = before = after = 0.0
        for k in range(max(-start, 0), min(taper.size, baseline.shape[2] - start)):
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

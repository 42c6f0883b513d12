"""A change between two horizons as a row of equal cells, seen through a band-limited wavelet.

With A the operator from a change to a trace, and d the trace, least squares needs A'd and A'A for
each cell. Both follow from running sums, so cells may have any width and start between samples.
"""

import numpy as np

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.kernels.compiler import inline, unsigned

CELLS_PER_PERIOD, MOST_CELLS = 4, 96
TABLE_STEPS = 8  # entries of the resolution table for each sample


def resolution_table(power: Array) -> Array:
    """The impulse response of A'A, integrated twice, from its spectrum on the frequencies of an `rfft`."""
    length = 2 * (power.size - 1)
    twice = -ratio(power, (2 * np.pi * np.fft.rfftfreq(length)) ** 2)
    return TABLE_STEPS * np.fft.irfft(twice, TABLE_STEPS * length)


@inline
def linear(values: Array, position: float) -> float:
    """Linear interpolation, which holds the end values."""
    position = min(max(position, 0.0), values.size - 1.000001)
    below = unsigned(int(position))
    return values[below] + (position - below) * (values[below + unsigned(1)] - values[below])


@inline
def divide_into_cells(
    projected: Array,
    resolution: Array,
    top: float,
    bottom: float,
    period: float,
    running: Array,
    data: Array,
    overlap: Array,
) -> int:
    """Fill `data` with each cell's A'd, from the trace `projected`, and `overlap` with a row of A'A.

    Returns the number of cells. `running` is work space, a sample longer than the trace.
    """
    cells = min(max(round((bottom - top) * CELLS_PER_PERIOD / period), 1), MOST_CELLS)
    width, first = (bottom - top) / cells, int(top + 0.5)
    running[first] = 0
    for k in range(first, min(int(bottom + 0.5) + 1, projected.size)):
        running[k + 1] = running[k] + projected[k]
    for cell in range(cells):
        start = top + 0.5 + cell * width
        data[cell] = linear(running, start + width) - linear(running, start)
        overlap[cell] = -2 * linear(resolution, TABLE_STEPS * cell * width)
        for side in (-1, 1):
            overlap[cell] += linear(resolution, TABLE_STEPS * abs(cell + side) * width)
    return cells

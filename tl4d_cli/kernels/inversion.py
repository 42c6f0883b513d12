"""Carrying a well's log along horizons, and recovering a compact change from a band-limited one."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned

TABLE_STEPS = 8  # entries of the resolution table for each sample
CHANGE_SIZE = 0.1  # the change in log impedance that is expected in a cell, before any data
MODEL_ERROR = 0.15  # of the difference: tuning and the wavelet are never exact
REWEIGHTINGS = 3


@inline
def _linear(values: Array, position: float) -> float:
    position = min(max(position, 0.0), values.size - 1.000001)
    below = unsigned(int(position))
    return values[below] + (position - below) * (values[below + unsigned(1)] - values[below])


@kernel
def add_along_horizons(
    log: Array, well_top: float, well_bottom: float, tops: Array, bottoms: Array, weights: Array, out: Array
) -> None:
    """Add `weights` times a well's log to each trace, hung from the horizons and stretched between them."""
    for row, column in indices(*tops.shape):
        top, bottom, weight, target = (
            tops[row, column],
            bottoms[row, column],
            weights[row, column],
            out[row, column],
        )
        stretch = (well_bottom - well_top) / max(bottom - top, 1e-6)
        first = min(max(int(np.ceil(top)), 0), target.size)
        last = min(max(int(np.floor(bottom)) + 1, first), target.size)
        _add_shifted(log, well_top - top, weight, target[:first])
        for k in range(first, last):
            target[k] += weight * _linear(log, well_top + stretch * (k - top))
        _add_shifted(log, well_bottom - bottom + last, weight, target[last:])


@inline
def _add_shifted(log: Array, start: float, weight: float, out: Array) -> None:
    """Add the log at start, start + 1, ..., as `_linear` would give it but in one vector loop."""
    whole, share = int(np.floor(start)), start % 1
    first, last = min(max(-whole, 0), out.size), max(min(log.size - 1 - whole, out.size), 0)
    for k in range(first):
        out[k] += weight * log[0]
    for k in range(first, last):
        out[unsigned(k)] += weight * (
            (1 - share) * log[unsigned(whole + k)] + share * log[unsigned(whole + k + 1)]
        )
    for k in range(max(first, last), out.size):
        out[k] += weight * log[-1]


@inline
def _solve_symmetric(matrix: Array, vector: Array, size: int) -> None:
    """Solve in place by elimination, which needs no pivots for a positive definite matrix."""
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            vector[row] -= factor * vector[pivot]
            for column in range(row, size):
                matrix[row, unsigned(column)] -= factor * matrix[pivot, unsigned(column)]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@kernel
def reservoir_change(
    projected: Array,
    resolution: Array,
    tops: Array,
    bottoms: Array,
    totals: Array,
    total_variances: Array,
    cell_samples: float,
    most_cells: int,
) -> Array:
    """The change in log impedance between the horizons, as a few cells of which few need change.

    With A the forward operator and N the noise, `projected` is the cube A' N^-1 difference, and
    `resolution` is the impulse response of A' N^-1 A, integrated twice. `totals` is the change's
    integral over time as the pull-down gives it, which the seismic band cannot see.
    """
    count = projected.shape[2]
    out = np.zeros(projected.shape, np.float32)
    running = np.zeros(count + 1)
    matrix, work = np.empty((most_cells, most_cells)), np.empty((4, most_cells))
    overlap, data, change, spread = work[0], work[1], work[2], work[3]
    for row, column in indices(*tops.shape):
        top, bottom = max(tops[row, column], -0.5), min(bottoms[row, column], count - 0.5)
        if not bottom > top or np.isnan(tops[row, column]):
            continue
        cells = min(max(round((bottom - top) / cell_samples), 1), most_cells)
        width = (bottom - top) / cells
        first, last = int(top + 0.5), min(int(bottom + 0.5) + 1, count)
        running[first] = 0
        for k in range(first, last):
            running[k + 1] = running[k] + projected[row, column, k]
        explained = 0.0
        for cell in range(cells):
            data[cell] = _linear(running, top + 0.5 + (cell + 1) * width) - _linear(
                running, top + 0.5 + cell * width
            )
            overlap[cell] = -2 * _linear(resolution, TABLE_STEPS * cell * width)
            for side in (-1, 1):
                overlap[cell] += _linear(resolution, TABLE_STEPS * abs(cell + side) * width)
            explained += data[cell] ** 2 / overlap[0]
            spread[cell] = CHANGE_SIZE**2
        trust = 1 / (1 + MODEL_ERROR**2 * explained / cells)
        total, weight = totals[row, column], 1 / total_variances[row, column]
        if np.isnan(total + weight):
            total = weight = 0.0
        for _ in range(REWEIGHTINGS):
            for cell in range(cells):
                change[cell] = trust * data[cell] + weight * width * total
                for other in range(cell, cells):
                    matrix[cell, other] = trust * overlap[other - cell] + weight * width * width
                matrix[cell, cell] += 1 / spread[cell]
            _solve_symmetric(matrix, change, cells)
            mean_square = 0.0
            for cell in range(cells):
                mean_square += change[cell] ** 2 / cells
            for cell in range(cells):  # a cell that changed is freed, and one that did not is held
                spread[cell] = 2 * change[cell] ** 2 + 0.3 * mean_square + 1e-4
                if (
                    change[cell] * total < 0 and weight * total**2 > 1
                ):  # more likely a side lobe than a change
                    spread[cell] = 0.05 * mean_square + 1e-4
        for cell in range(cells):
            start, stop = top + cell * width, top + (cell + 1) * width
            for k in range(int(start + 0.5), min(int(stop + 0.5) + 1, count)):
                out[row, column, k] += change[cell] * max(min(k + 0.5, stop) - max(k - 0.5, start), 0.0)
    return out

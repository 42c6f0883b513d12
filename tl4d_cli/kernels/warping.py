"""A time shift that varies along the trace, by the nonlinear inversion of Rickett et al. (2007).

The shift lives on nodes, one for each `step` samples. Each Gauss-Newton pass measures a correction
at every node by correlated leakage, and then minimises its misfit under a smoothness penalty:

    sum of weight (shift - measured)^2  +  sum of penalty (next shift - shift)^2
"""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.correlated_leakage import differentiate
from tl4d_cli.kernels.interpolation import PAD, pad_trace, read_window
from tl4d_cli.kernels.lanes import LANES, load_some, spread, sum_of, where_known
from tl4d_cli.kernels.reservoir_delay import even_ramp
from tl4d_cli.kernels.smoothing import running_mean, solve_smooth

PASSES = 3  # the coarse search leaves under a quarter period, and each pass cuts that several times
LINEAR_PERIODS = 0.02  # so small a correction is right to 1 % of itself, and need not be measured again
LOOSE_START = 8  # times the usual drift, allowed in the first pass
NOISE_RADIUS = 3  # nodes. Seven periods hold about 15 independent values, enough for a noise level
# What `fit_nodes` returns for each node:
SHIFT, VARIANCE, MEASURED, WEIGHT, BASELINE_ENERGY, MONITOR_ENERGY, CROSS_ENERGY = range(7)
# A node's sums of products of the baseline b, the moved monitor m and the baseline's slope s:
BB, MM, BM, BS, MS, SS, COUNT = range(7)


@inline
def _move_nodes(trace: Array, padded: Array, shifts: Array, step: int, moved: Array) -> None:
    for node in range(shifts.size):
        read_window(trace, padded, node * step + shifts[node], moved[node * step : (node + 1) * step])


@inline
def _node_sums(baseline: Array, slope: Array, moved: Array, step: int, sums: Array) -> None:
    """The sums of products over each node's live samples."""
    for node in range(sums.shape[1]):
        bb = mm = bm = bs = ms = ss = missing = spread(0)
        first, last = node * step, min((node + 1) * step, baseline.size)
        for k in range(first, last, LANES):
            b, m = load_some(baseline, k, last - k), load_some(moved, k, last - k)
            both = b + m
            b, m, s = (
                where_known(both, b),
                where_known(both, m),
                where_known(both, load_some(slope, k, last - k)),
            )
            bb, mm, bm = bb + b * b, mm + m * m, bm + b * m
            bs, ms, ss = bs + b * s, ms + m * s, ss + s * s
            missing += spread(1) - where_known(both, spread(1))
        sums[BB, node], sums[MM, node], sums[BM, node] = sum_of(bb), sum_of(mm), sum_of(bm)
        sums[BS, node], sums[MS, node], sums[SS, node] = sum_of(bs), sum_of(ms), sum_of(ss)
        sums[COUNT, node] = last - first - sum_of(missing)


@inline
def _estimate_noise(sums: Array, state: Array, noise_factor: float, work: Array) -> None:
    """Each node's noise power and coherence, as the last two rows of `work`. No loop branches, so all vectorise.

    With both traces scaled alike, the energy of their difference is 2 bb (1 - bm / sqrt(bb mm)).
    """
    variance, weights = state[VARIANCE], state[WEIGHT]
    energy, count, nodes = sums[BB], sums[COUNT], weights.size
    misfit, near_misfit, near_energy, near_count = work[0], work[1], work[2], work[3]
    near_noise, noise, coherence = work[4], work[5], work[6]
    strongest = 0.0
    for node in range(nodes):
        strongest = max(strongest, energy[node])
    for node in range(nodes):
        product = energy[node] * sums[MM, node]
        # The node's gain, and the share of its shift that it set itself, have absorbed some noise.
        fitted = (1 + weights[node] * variance[node]) * noise_factor / max(count[node], 1.0)
        value = 2 * energy[node] * (1 - sums[BM, node] / np.sqrt(product)) / max(1 - fitted, 0.3)
        misfit[node] = value if product > 0 else 0.0
    running_mean(misfit, NOISE_RADIUS, near_misfit)
    running_mean(energy, NOISE_RADIUS, near_energy)
    running_mean(count, NOISE_RADIUS, near_count)
    for node in range(nodes):
        near_noise[node] = near_misfit[node] / near_count[node]
    for node in range(nodes):
        # One bad spot must not discredit its neighbours, so the quieter side may speak for a node.
        around = near_noise[node]
        for side in (unsigned(max(node - NOISE_RADIUS, 0)), unsigned(min(node + NOISE_RADIUS, nodes - 1))):
            around = min(around, 4 * near_noise[side] if 2 * near_count[side] > count[node] else around)
        noise[node] = around
    for node in range(nodes):
        # A node that fits far worse than those around it has changed in shape, not in time.
        floor = (1e-5 * near_energy[node] + 1e-9 * strongest) / near_count[node]
        noise[node] = max(noise[node], misfit[node] / count[node] / 2) + floor
        coherence[node] = min(max(1 - near_misfit[node] / (3 * near_energy[node]), 0.0), 1.0)


@inline
def _measure_shifts(
    sums: Array, state: Array, noise: Array, coherence: Array, noise_factor: float, period: float
) -> None:
    """Each node's own estimate of the shift, and its inverse variance.

    To first order m = gain (b - shift s). So the shift is minus the regression of m on the part of s
    that b does not explain (Whitcombe et al. 2010). Noise in s flattens that slope by the coherence.
    """
    shifts, measured, weights, count = state[SHIFT], state[MEASURED], state[WEIGHT], sums[COUNT]
    for node in range(shifts.size):
        bb, mm, bm = sums[BB, node], sums[MM, node], sums[BM, node]
        bs, ms, ss = sums[BS, node], sums[MS, node], sums[SS, node]
        slope_energy = ss - bs * bs / bb
        correction = -(ms - bs * bm / bb) * np.sqrt(bb / mm) / (slope_energy * max(coherence[node], 0.5))
        usable = (bb * mm > 0) & (slope_energy > 0) & (count[node] >= 3)
        measured[node] = shifts[node] + (min(max(correction, -period / 4), period / 4) if usable else 0.0)
        weights[node] = slope_energy * coherence[node] ** 2 / (noise_factor * noise[node]) if usable else 0.0


@inline
def _set_penalties(
    shifts: Array, counts: Array, split: int, period: float, drift: float, first: bool, penalties: Array
) -> None:
    """The penalty on each step from node to node, which is weaker where the shifts so far have one."""
    for node in range(shifts.size - 1):
        jump = abs(shifts[unsigned(node + 1)] - shifts[node])
        # The coarse search's small steps are rounding. A loose start lets a real one, as at a leak, emerge.
        jump = LOOSE_START * drift if first and jump < period / 4 else jump
        jump = jump if counts[node] * counts[unsigned(node + 1)] > 0 else 0.0
        penalties[node] = 1 / (period**2 if node == split else drift**2 + jump**2 / 2)


@kernel
def fit_nodes(
    baseline: Array,
    monitor: Array,
    coarse: Array,
    splits: Array,
    step: int,
    period: float,
    noise_factor: float,
    drift: float,
) -> Array:
    """Fit each trace's shifts, from the start `coarse` (row, column, node). See the indices above.

    `drift` is the expected change from node to node, in samples. The penalty relaxes where the data
    insist on more, and is lifted after node `splits`, across the reservoir. `noise_factor` allows
    for noise that is correlated from sample to sample.
    """
    height, width, count = baseline.shape
    nodes = coarse.shape[2]
    fits = np.empty((7, height, width, nodes), np.float32)
    padded = np.zeros(count + 2 * PAD, np.float32)
    slope, moved = np.empty(count, np.float32), np.empty(nodes * step, np.float32)
    sums, work, state = np.empty((7, nodes)), np.empty((7, nodes)), np.empty((6, nodes))
    earlier = state[5]
    shifts, variance, measured, weights, penalties = state[0], state[1], state[2], state[3], state[4]
    for row, column in indices(height, width):
        fixed, moving = baseline[row, column], monitor[row, column]
        pad_trace(fixed, padded)
        differentiate(padded, PAD, slope)
        pad_trace(moving, padded)
        for node in range(nodes):
            shifts[node], weights[node], variance[node] = coarse[row, column, node], 0.0, 0.0
        for sweep in range(PASSES):
            furthest = 0.0
            for node in range(nodes if sweep > 1 else 0):
                furthest = max(furthest, abs(shifts[node] - earlier[node]))
            if sweep < 2 or furthest > LINEAR_PERIODS * period:
                for node in range(nodes):
                    earlier[node] = shifts[node]
                _move_nodes(moving, padded, shifts, step, moved)
                _node_sums(fixed, slope, moved, step, sums)
                _estimate_noise(sums, state, noise_factor, work)
                _measure_shifts(sums, state, work[5], work[6], noise_factor, period)
            for _ in range(2 if sweep else 1):
                _set_penalties(shifts, sums[COUNT], splits[row, column], period, drift, sweep == 0, penalties)
                solve_smooth(measured, weights, penalties, shifts, variance)
        for node in range(nodes):
            for part in range(4):
                fits[part, row, column, node] = state[part, node]
            for part in range(3):
                fits[BASELINE_ENERGY + part, row, column, node] = sums[part, node]
    return fits


@kernel
def blank_between(traces: Array, first: Array, last: Array) -> None:
    """Set each trace to NaN from sample `first` to sample `last`, where those are known."""
    for row, column in indices(*traces.shape[:2]):
        if first[row, column] <= last[row, column]:
            start = int(max(np.ceil(first[row, column]), 0))
            traces[row, column, start : int(max(last[row, column] + 1, 0))] = np.nan


@kernel
def nodes_to_samples(nodes: Array, step: int, count: int, horizons: Array, period: float) -> Array:
    """Interpolate nodes linearly to every sample, and add the jumps of `horizons` (top, bottom, jump) as even ramps."""
    height, width, last = nodes.shape[0], nodes.shape[1], nodes.shape[2] - 1
    out = np.empty((height, width, count), np.float32)
    centre = (step - 1) / 2
    for row, column in indices(height, width):
        values, target = nodes[row, column], out[row, column]
        for node in range(-1, last + 1):
            low, high = values[max(node, 0)], values[min(node + 1, last)]
            origin, gradient = np.float32(node * step + centre), (high - low) / np.float32(step)
            for k in range(max(int(np.ceil(origin)), 0), min(int(np.ceil(origin)) + step, count)):
                target[unsigned(k)] = low + gradient * (np.float32(k) - origin)
        top, bottom, jump = horizons[row, column, 0], horizons[row, column, 1], horizons[row, column, 2]
        if jump != 0 and top == top:
            beneath = min(max(int(bottom) + 1, 0), count)
            for k in range(max(int(top), 0), beneath):
                target[k] += jump * even_ramp(k, top, bottom, period)
            for k in range(beneath, count):
                target[unsigned(k)] += np.float32(jump)
    return out

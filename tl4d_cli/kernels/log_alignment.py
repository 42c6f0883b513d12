"""The depth shift between two wells' logs, by the nonlinear inversion of Rickett et al. (2007).

It uses the search and the solver of the time-shift cubes, from coarse scales to fine.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels.cycle_search import best_paths, correlation_panels
from tl4d_cli.kernels.smoothing import smooth_series

TREND_M = 20.0  # slower changes differ between wells for reasons other than depth
WINDOW_M = 30.0
JUMP_COST_PER_M = 0.04
SCALES_M = (3.0, 1.5, 0.75, 0.4)


def blur(values: Array, width: float) -> Array:
    """A Gaussian average that skips gaps and keeps them."""
    known = np.isfinite(values)
    smooth = ratio(
        gaussian_filter1d(np.where(known, values, 0), width), gaussian_filter1d(1.0 * known, width)
    )
    return np.where(known, smooth, np.nan)


def align_logs(
    reference: Array, other: Array, step_m: float, max_shift_m: float, drift_m: float
) -> tuple[Array, float]:
    """The shift in samples for which other(z + shift) matches reference(z), and their correlation then.

    Both logs are on one depth axis. `drift_m` is how far the shift is expected to wander in 100 m.
    """
    index = np.arange(reference.size)
    fixed, moving = (values - blur(values, TREND_M / step_m) for values in (reference, other))
    shift = _coarse_shift(blur(fixed, 1 / step_m), blur(moving, 1 / step_m), step_m, max_shift_m)
    penalty = 100 * step_m / drift_m**2
    for scale_m in SCALES_M:
        width = max(scale_m / step_m, 0.8)
        target, source = blur(fixed, width), blur(moving, width)
        for _ in range(5):
            moved = np.interp(index + shift, index, source, np.nan, np.nan)
            live = np.isfinite(np.gradient(moved + target)) & np.isfinite(moved + target)
            if live.sum() < 10 or not moved[live].any():
                return shift, 0.0
            moved *= np.sqrt(np.sum(target[live] ** 2) / np.sum(moved[live] ** 2))
            misfit, slope = (
                np.where(live, part, 0) for part in (moved - target, np.gradient(moved + target) / 2)
            )
            noise = 2.2 * median(misfit[live] ** 2) + 1e-4 * np.mean(target[live] ** 2) + 1e-30
            weights = slope**2 / ((noise + misfit**2 / 4) * 3.5 * width)  # a blurred misfit repeats itself
            # A steady thickening is geology, so only departures from the smooth shift are penalised.
            steady = gaussian_filter1d(shift, WINDOW_M / step_m, mode="nearest")
            shift = steady + smooth_series(shift - steady - ratio(misfit, slope), weights, penalty)
    return shift, float(ratio(np.sum((moved * target)[live]), np.sum(target[live] ** 2)))


def _coarse_shift(fixed: Array, moving: Array, step_m: float, max_shift_m: float) -> Array:
    stride = max(round(0.5 / step_m), 1)
    length = max(round(WINDOW_M / step_m / stride), 4)
    windows, reach = -(-fixed.size // (length * stride)), max(round(max_shift_m / step_m / stride), 1)
    traces = [values.astype(np.float32)[None, None] for values in (fixed, moving)]
    zero = np.zeros((1, 1), np.int64)
    panels = correlation_panels(traces[0], traces[1], zero, zero, windows, length, reach, stride)
    path = best_paths(panels, JUMP_COST_PER_M * stride * step_m, zero - 1, zero, 0.0)[0, 0]
    return np.interp(np.arange(fixed.size), (np.arange(windows) + 0.5) * length * stride, stride * path)

"""The plain steps on one VSP gather (channel, sample): windows, levels and filters."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from tl4d_cli.arrays import Array, median
from tl4d_cli.kernels.amplitudes import cut_windows
from tl4d_cli.kernels.compiler import kernel, unsigned
from tl4d_cli.kernels.lanes import LANES, load_some, spread, sum_of, where_known

NEIGHBOURS = 9  # channels that judge the one in their middle
CACHED_CHANNELS = 32  # whose spectra fit the processor's cache


def windows(gather: Array, starts: Array, length: int) -> Array:
    """`length` samples of each channel from its fractional start."""
    return cut_windows(
        np.ascontiguousarray(gather, np.float32)[None], np.ascontiguousarray(starts, float)[None], length
    )[0]


def robust_trend(values: Array, size: int = NEIGHBOURS) -> Array:
    """A running median that follows a slope to the ends, and bridges NaN."""
    index, known = np.arange(values.size), np.isfinite(values)
    if known.sum() < 3:
        return np.full(values.size, median(values))
    gradient = np.diff(values[known]) / np.diff(index[known])
    slope = np.interp(
        index, index[known][1:] - 0.5, ndimage.median_filter(gradient, 2 * size + 1, mode="mirror")
    )
    line = np.cumsum(slope)
    return line + np.interp(
        index, index[known], ndimage.median_filter((values - line)[known], size, mode="mirror")
    )


@kernel
def energies(gather: Array) -> Array:
    """Each channel's sum of squares, without NaN."""
    out = np.empty(len(gather))
    for row in range(len(gather)):
        total = spread(0)
        for k in range(0, gather.shape[1], LANES):
            values = load_some(gather, (row, k), gather.shape[1] - k)
            total += where_known(values, values * values)
        out[row] = sum_of(total)
    return out


@kernel
def zero_filled(gather: Array, length: int) -> Array:
    """A copy, cut or padded to `length` samples, with 0 for NaN."""
    out = np.zeros((len(gather), length), np.float32)
    for row in range(len(gather)):
        trace, target = gather[row], out[row]
        for k in range(min(trace.size, length)):
            target[k] = trace[k] if trace[k] == trace[k] else np.float32(0)
    return out


@kernel
def copy_with_gaps(values: Array, guide: Array, delay: int, out: Array) -> None:
    """Fill `out` from `values`, but with NaN where `guide` has no data `delay` samples later."""
    count = out.shape[1]
    first, last = min(max(-delay, 0), count), max(min(count - delay, count), 0)
    for row in range(len(out)):
        source, known, target = values[row], guide[row], out[row]
        target[:first], target[last:] = np.nan, np.nan
        for k in range(first, last):
            target[unsigned(k)] = source[unsigned(k)] + np.float32(0) * known[unsigned(k + delay)]


def in_parts(gather: Array) -> list[slice]:
    return [slice(start, start + CACHED_CHANNELS) for start in range(0, len(gather), CACHED_CHANNELS)]


def filtered(gather: Array, length: int, response_of: Callable[[slice], Array], delay: float = 0.0) -> Array:
    """Multiply some channels' spectra at a time by their response. Gaps move with the `delay` that it undoes."""
    out = np.empty(gather.shape, np.float32)
    for part in in_parts(gather):
        spectra = fft.rfft(zero_filled(gather[part], length))
        spectra *= response_of(part).astype(np.complex64, copy=False)
        copy_with_gaps(fft.irfft(spectra, length), gather[part], round(delay), out[part])
    return out

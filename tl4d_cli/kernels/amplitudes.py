"""Amplitude picks, and the repeatability measures of Kragh and Christie (2002)."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, kernel, unsigned
from tl4d_cli.kernels.interpolation import PAD, pad_trace, read_window, value_at
from tl4d_cli.kernels.search import parabola_peak

MEASURES = ("trough", "peak", "rms", "value")
TROUGH, PEAK, RMS, VALUE = range(4)


@kernel
def cut_windows(traces: Array, starts: Array, length: int) -> Array:
    """`length` samples of each trace from the fractional sample `starts`; NaN where that is unknown."""
    out = np.full((traces.shape[0], traces.shape[1], length), np.nan, np.float32)
    padded = np.zeros(traces.shape[2] + 2 * PAD, np.float32)
    for row, column in indices(*traces.shape[:2]):
        if np.isfinite(starts[row, column]):
            pad_trace(traces[row, column], padded)
            read_window(traces[row, column], padded, starts[row, column], out[row, column])
    return out


@kernel
def pick_amplitudes(traces: Array, times: Array, reach: float, measure: int) -> Array:
    """The trough, peak or RMS within `reach` samples of `times`, or the value there."""
    out = np.full(times.shape, np.nan, np.float32)
    padded = np.zeros(traces.shape[2] + 2 * PAD, np.float32)
    steps = 0 if measure == VALUE else max(int(np.ceil(2 * reach)), 1)
    spacing, sign = reach / max(steps, 1), -1.0 if measure == TROUGH else 1.0
    values = np.empty(2 * steps + 1)
    for row, column in indices(*times.shape):
        trace, time = traces[row, column], times[row, column]
        pad_trace(trace, padded)
        best, energy = 0, 0.0
        for k in range(values.size):
            values[k] = sign * value_at(trace, padded, time + (k - steps) * spacing)
            energy += values[k] ** 2
            best = k if values[k] > values[best] else best
        if measure == RMS or np.isnan(energy):
            out[row, column] = np.sqrt(energy / values.size)
            continue
        offset = (
            parabola_peak(values[best - 1], values[best], values[best + 1])[0]
            if 0 < best < 2 * steps
            else 0.0
        )
        out[row, column] = value_at(trace, padded, time + (best + offset - steps) * spacing)
    return out


@kernel
def repeatability(baseline: Array, monitor: Array, most_lag: int) -> Array:
    """Maps of NRMS (%), predictability (%), correlation, live samples and baseline RMS, for whole windows.

    NRMS = 200 RMS(m - b) / (RMS(m) + RMS(b)). Predictability = 100 sum(bm^2) / sum(bb mm), where
    bm, bb and mm are cross- and autocorrelations at lags up to `most_lag`.
    """
    height, width, length = baseline.shape
    out = np.full((5, height, width), np.nan, np.float32)
    b, m = np.zeros(length + most_lag), np.zeros(length + most_lag)
    for row, column in indices(height, width):
        count = 0
        for k in range(length):
            live = not np.isnan(baseline[row, column, k] + monitor[row, column, k])
            b[k], m[k] = baseline[row, column, k] if live else 0.0, monitor[row, column, k] if live else 0.0
            count += live
        out[3, row, column] = count
        crossed = autos = 0.0
        for lag in range(most_lag + 1):
            bb = mm = bm = mb = misfit = 0.0
            for k in range(length):
                later = unsigned(k + lag)
                bb += b[k] * b[later]
                mm += m[k] * m[later]
                bm += b[k] * m[later]
                mb += m[k] * b[later]
                misfit += (m[k] - b[k]) ** 2
            if lag == 0 and count > 0:  # two silent windows are alike
                out[0, row, column] = (
                    200 * np.sqrt(misfit) / (np.sqrt(bb) + np.sqrt(mm)) if misfit > 0 else 0.0
                )
                out[2, row, column] = bm / np.sqrt(bb * mm)
                out[4, row, column] = np.sqrt(bb / count)
            crossed += bm * bm + (mb * mb if lag else 0.0)
            autos += bb * mm * (2 if lag else 1)
        if autos > 0:
            out[1, row, column] = min(100 * crossed / autos, 100.0)
    return out

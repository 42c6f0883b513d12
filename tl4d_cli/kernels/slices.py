"""The reflection of a thin layer, sought along the beds in the difference between two surveys.

A slice is (4, row, column): the real and imaginary parts of the filtered difference, and then of the
filtered baseline. Their moduli do not depend on the wavelet's phase or polarity, which field data seldom state.
"""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.kernels.compiler import indices, inline, kernel, unsigned
from tl4d_cli.kernels.filters import live_range
from tl4d_cli.kernels.interpolation import pad_trace
from tl4d_cli.kernels.lanes import LANES, load, spread, sum_of

TAPER_PERIODS = 3  # that a mute takes to reach full amplitude
REACH_PERIODS = 1.5  # of the filter. A longer one whitens better, but smears the reservoir upward
PHASES = 8  # positions between two samples
DYNAMIC_RANGE = 1e-3  # in power: frequencies this far under the peak are not trusted, however clean
WATER_LEVEL = 0.01  # of the noise's peak power, which keeps the filter short


@dataclass(frozen=True, eq=False)
class LayerFilter:
    """The matched filter for a thin layer: the wavelet's derivative over the noise's power (Turin 1960)."""

    taps: Array  # (phase, real or imaginary, tap). Lag zero is in the middle
    bandwidth: float  # the RMS width of the filtered noise's spectrum, in radians per sample
    frequencies: Array  # cycles per sample
    response: Array
    rms_per_output: float  # of a typical reflection, in a Hann window two periods long

    @classmethod
    def matched(
        cls, frequencies: Array, signal: Array, noise: Array, period: float, amplitude: float
    ) -> "LayerFilter":
        """`signal` and `noise` are power spectra. A sine of `amplitude` at the filter's peak gives 1."""
        fine = np.fft.rfftfreq(2 * int(32 * period))
        signal, noise = (np.interp(fine, frequencies, power) for power in (signal, noise))
        faintest = DYNAMIC_RANGE * signal.max()
        signal, noise = np.maximum(signal - faintest, 0), noise + faintest
        wanted = ratio(np.sqrt(signal) * fine, noise + WATER_LEVEL * noise.max())
        half = LANES // 2 * int(np.ceil((2 * REACH_PERIODS * period + 2) / LANES))
        lags = np.arange(-half, half) - np.arange(PHASES)[:, None] / PHASES
        taper = np.cos(np.pi / 2 * np.clip(lags / (REACH_PERIODS * period), -1, 1) ** 2) ** 2
        taper[taper < 1e-6] = 0  # the processor is slow with numbers near underflow
        taps = taper * (np.exp(-2j * np.pi * lags[..., None] * fine) @ wanted)
        taps -= taper * taps.sum(axis=1, keepdims=True) / taper.sum(axis=1, keepdims=True)
        response = abs(np.exp(2j * np.pi * fine[:, None] * lags[0]) @ taps[0])
        scale = 2 / (response.max() * amplitude)
        power = response**2 * noise
        centre = np.average(fine, weights=power)
        bandwidth = 2 * np.pi * np.sqrt(np.average((fine - centre) ** 2, weights=power))
        parts = np.stack([taps.real, taps.imag], axis=1) * scale
        times = np.arange(-round(period), round(period) + 1)
        reflection = np.fft.irfft(np.sqrt(signal))[times]
        rms = np.sqrt(np.average(reflection**2, weights=np.hanning(times.size + 2)[1:-1]))
        output = scale * fine[1] * np.sqrt(signal) @ response
        return cls(parts.astype(np.float32), float(bandwidth), fine, response * scale, float(rms / output))

    def output_for(self, spectrum: Array) -> Array:
        """The output at the centre of zero-phase pulses, whose spectra are given at `frequencies`."""
        return np.asarray(spectrum @ self.response * self.frequencies[1])


@inline
def _comparable(baseline: Array, monitor: Array, period: int, has_mutes: bool) -> tuple[int, int]:
    """The samples clear of the data's ends, where filters ring, and of the taper of a mute that differs."""
    if not has_mutes:
        return 0, baseline.size
    (start, stop), (other_start, other_stop) = live_range(baseline), live_range(monitor)
    first = max(start, other_start) + period * (TAPER_PERIODS if 4 * abs(start - other_start) > period else 1)
    last = min(stop, other_stop) - period * (TAPER_PERIODS if 4 * abs(stop - other_stop) > period else 0)
    return first + period // 2, last - period // 2


@kernel
def cut_slices(
    baseline: Array,
    monitor: Array,
    tops: Array,
    bottoms: Array,
    weights: Array,
    taps: Array,
    period: int,
    has_mutes: bool,
) -> Array:
    """(slice, 4, row, column) at the samples `offset + upper x top + lower x bottom`, for each row of `weights`.

    NaN where data are lacking."""
    (height, width), count = tops.shape, len(weights)
    samples, length = baseline.shape[2], taps.shape[2]
    out = np.empty((count, 4, height, width), np.float32)
    difference = np.empty(samples, np.float32)
    change, before = np.zeros(samples + 2 * length, np.float32), np.zeros(samples + 2 * length, np.float32)
    gaps = np.zeros(samples + 1, np.int32)
    for row, column in indices(height, width):
        first, last = _comparable(baseline[row, column], monitor[row, column], period, has_mutes)
        for k in range(samples):
            difference[k] = monitor[row, column, k] - baseline[row, column, k]
        for k in range(samples):
            gaps[unsigned(k + 1)] = gaps[k] + (difference[k] != difference[k])
        pad_trace(difference, change)
        pad_trace(baseline[row, column], before)
        for k in range(count):
            centre = weights[k, 0] + weights[k, 1] * tops[row, column] + weights[k, 2] * bottoms[row, column]
            sample, phase = divmod(int(PHASES * centre + 0.5) if first <= centre < last - 1 else -1, PHASES)
            near = max(sample - period // 2, 0), min(sample + period // 2 + 1, samples)
            if sample < 0 or 5 * (gaps[near[1]] - gaps[near[0]]) > period:
                for part in range(4):
                    out[k, part, row, column] = np.nan
                continue
            change_real = change_imaginary = real = imaginary = spread(0)
            for tap in range(0, length, LANES):
                cosine, sine = load(taps, (phase, 0, tap)), load(taps, (phase, 1, tap))
                start = sample + length // 2 + tap
                change_real += cosine * load(change, start)
                change_imaginary += sine * load(change, start)
                real += cosine * load(before, start)
                imaginary += sine * load(before, start)
            out[k, 0, row, column], out[k, 1, row, column] = sum_of(change_real), sum_of(change_imaginary)
            out[k, 2, row, column], out[k, 3, row, column] = sum_of(real), sum_of(imaginary)
    return out

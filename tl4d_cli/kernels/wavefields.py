"""One VSP gather (depth, sample): first breaks, and its down-going and up-going waves."""

import numpy as np
from scipy import fft, ndimage

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels.amplitudes import cut_windows
from tl4d_cli.kernels.compiler import kernel, unsigned

NEIGHBOURS = 9  # channels that judge the one in their middle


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


def bad_channels(gather: Array) -> Array:
    """Channels that are dead, or that ring far louder than their neighbours."""
    level = np.sqrt(np.mean(np.nan_to_num(gather).astype(float) ** 2, axis=1))
    logs = np.log(level, where=level > 0, out=np.full(level.size, np.nan))
    return ~(abs(logs - robust_trend(logs)) < np.log(2.5))


def first_breaks(
    gather: Array, period: float, onset: bool = False, prefer: float = 0.0
) -> tuple[Array, Array]:
    """Each channel's direct arrival in samples, and whether it was measured or taken from its neighbours.

    The pick is the arrival's main peak or trough. With `onset`, all picks move back by one amount, to
    where the mean arrival starts. `prefer` is the sign to take if a peak and a trough are nearly equal.
    """
    traces = np.nan_to_num(gather)
    envelope = ndimage.uniform_filter1d(traces.astype(float) ** 2, max(round(period), 2), axis=1)
    strong = envelope > 0.4 * envelope.max(axis=1, keepdims=True)
    index = np.arange(traces.shape[1])
    starts = strong.argmax(axis=1)[:, None]
    rough = np.where(
        strong.any(axis=1),
        (envelope * ((index >= starts) & (index < starts + period))).argmax(axis=1),
        np.nan,
    )
    reach, guide = max(round(period), 3), robust_trend(rough)
    if np.isnan(guide).any():
        return guide, np.zeros(guide.size, bool)
    for _ in range(2):
        arrivals = _unit(np.nan_to_num(windows(traces, guide - reach, 2 * reach + 1)))
        mean = np.median(arrivals, axis=0)
        main = int((abs(mean) + 0.2 * prefer * mean).argmax())
        picks = _peak_times(np.sign(mean[main]) * traces, guide + main - reach, period / 3)
        guide = robust_trend(picks)
    arrivals = _unit(np.nan_to_num(windows(traces, picks - reach, 2 * reach + 1)))
    likeness = (arrivals * _unit(ndimage.median_filter(arrivals, (NEIGHBOURS, 1), mode="mirror"))).sum(axis=1)
    measured = (likeness > 0.7) & (abs(picks - guide) < period / 6)
    picks = np.where(
        measured, picks, robust_trend(np.where(measured, picks, np.nan)) if measured.sum() > 2 else guide
    )
    if onset:
        early = abs(np.median(windows(traces, picks - 2 * reach, 2 * reach + 1), axis=0))
        early = np.maximum.accumulate(np.nan_to_num(early))
        picks = picks + np.interp(0.05 * early[-1], early, np.arange(-2 * reach, 1))
    return picks, measured


def polarity_of(gather: Array, picks: Array) -> float:
    return float(np.nan_to_num(np.sign(median(windows(gather, picks, 1)))))


def _unit(rows: Array) -> Array:
    return ratio(rows, np.sqrt((rows.astype(float) ** 2).sum(axis=1, keepdims=True)))


def _peak_times(traces: Array, near: Array, reach: float) -> Array:
    fine = np.linspace(-reach, reach, 4 * int(np.ceil(reach)) + 1)
    values = np.nan_to_num(np.column_stack([windows(traces, near + step, 1) for step in fine]))
    best = values[:, 1:-1].argmax(axis=1) + 1
    before, at, after = (values[np.arange(best.size), best + step] for step in (-1, 0, 1))
    offset = np.clip(ratio(0.5 * (before - after), before - 2 * at + after), -1, 1)
    return np.where(at > 0, near + fine[best] + offset * (fine[1] - fine[0]), np.nan)


@kernel
def median_across(panel: Array, size: int) -> Array:
    """The running median over `size` rows, kept in a sorted window. Near an end, the last whole window serves."""
    rows, count = panel.shape
    size = min(size, rows)
    out, ordered = np.empty(panel.shape, np.float32), np.empty(size, np.float32)
    for k in range(count):
        for row in range(rows):
            value = panel[row, k]
            if row < size:
                at = row
            else:  # the oldest value's place is where the new one starts from
                at = 0
                for place in range(size):
                    at += ordered[place] < panel[row - size, k]
                while at < size - 1 and ordered[unsigned(at + 1)] < value:
                    ordered[unsigned(at)] = ordered[unsigned(at + 1)]
                    at += 1
            while at > 0 and ordered[unsigned(at - 1)] > value:
                ordered[unsigned(at)] = ordered[unsigned(at - 1)]
                at -= 1
            ordered[unsigned(at)] = value
            if row >= size - 1:
                first, last = (
                    0 if row == size - 1 else row - size // 2,
                    rows if row == rows - 1 else row - size // 2 + 1,
                )
                for target in range(first, last):
                    out[target, k] = ordered[size // 2]
    return out


class Separation:
    """A gather flattened on its first breaks, which come to lie at sample `lead`, and split in two."""

    def __init__(self, gather: Array, picks: Array, period: float, method: str = "median") -> None:
        self.picks, self.lead, self.count = picks, round(3 * period), gather.shape[1]
        flat = windows(gather, picks - self.lead, self.count + self.lead)
        self.missing = np.isnan(flat)
        live = np.flatnonzero(~self.missing[:, self.lead])
        self.down = np.zeros_like(flat)
        if live.size >= 3:
            flat = np.nan_to_num(flat)
            strength = np.sqrt((flat[live, : 2 * self.lead] ** 2).mean(axis=1, keepdims=True))
            balanced = ratio(flat[live], strength)
            moveout = max(median(np.diff(picks[live])), 0.0) + 1e-3  # samples for each channel
            # The window must span a few cycles of the up-going waves, which dip twice as steeply here.
            size = int(np.clip(1.5 * period / moveout, 7, 101)) | 1
            self.down[live] = strength * (
                median_across(balanced, size)
                if method == "median"
                else balanced - _up_by_fk(balanced, moveout)
            )
        self.up = np.where(self.missing, np.nan, flat - self.down)

    def restored(self, flat: Array) -> Array:
        """A flattened panel, back in recorded time."""
        return windows(flat, self.lead - self.picks, self.count)


def _up_by_fk(flat: Array, moveout: float) -> Array:
    """What arrives earlier with depth, once the direct wave lies flat."""
    rows, count = flat.shape
    spectrum = fft.fft(fft.rfft(flat - np.median(flat, axis=0), 2 * count, axis=1), 2 * rows, axis=0)
    frequencies, wavenumbers = np.fft.rfftfreq(2 * count), np.fft.fftfreq(2 * rows)[:, None]
    # Coarse levels alias the up-going waves past the Nyquist wavenumber, where they are still followed.
    expected = 2 * moveout * frequencies
    unwrapped = (wavenumbers - expected + 0.5) % 1 - 0.5 + expected
    kept = np.clip(2 * ratio(unwrapped, expected) - 0.4, 0, 1) * np.clip(abs(wavenumbers) * rows - 0.5, 0, 1)
    return fft.irfft(fft.ifft(spectrum * kept, axis=0)[:rows], axis=1)[:, :count]


def fibre_to_velocity(
    gather: Array, picks: Array, period: float, speeds: Array, is_rate: bool, gauge: float
) -> Array:
    """Particle velocity (positive down) from strain or strain rate. Lengths are in m and times in samples.

    Strain is -v / c in a wave that goes down at the apparent speed c, and +v / c in one that goes up.
    Averaging over the gauge length multiplies either by sinc(f gauge / c), which is undone short of its notch.
    """
    waves = Separation(gather, picks, period)
    length = fft.next_fast_len(waves.up.shape[1] + 4 * waves.lead, real=True)
    frequencies = np.fft.rfftfreq(length)
    averaging = np.sinc(frequencies * gauge / speeds[:, None])
    response = speeds[:, None] * 1.02 * averaging / (averaging**2 + 0.02) if gauge else speeds[:, None]
    if is_rate:
        response = response * -1j * frequencies / (2 * np.pi * (frequencies**2 + (0.1 / period) ** 2))
    flat = fft.irfft(
        fft.rfft(np.nan_to_num(waves.up) - waves.down, length) * response.astype(np.complex64), length
    )
    return np.where(np.isnan(gather), np.nan, np.nan_to_num(waves.restored(flat)))


def deconvolve(waves: Separation, period: float, wavelet: Array) -> Array:
    """The up-going waves over the down-going ones, as reflections of the zero-phase spectrum `wavelet`.

    Particle velocity reverses on reflection from a rise in impedance, so the sign is flipped.
    """
    length = 2 * (wavelet.size - 1)
    taper = np.clip((waves.lead + 8 * period - np.arange(waves.down.shape[1])) / (3 * period), 0, 1).astype(
        np.float32
    )
    down, up = fft.rfft(waves.down * taper, length), fft.rfft(np.nan_to_num(waves.up), length)
    power = abs(down) ** 2
    operator = ratio(
        down.conj(), power + np.float32(2e-3) * power.max(axis=1, keepdims=True)
    ) * wavelet.astype(np.float32)
    reflections = np.roll(-fft.irfft(up * operator, length), waves.lead, axis=1)[:, : waves.up.shape[1]]
    return np.where(waves.missing, np.nan, reflections)

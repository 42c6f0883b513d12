"""The down-going and up-going waves of one VSP gather (depth, sample)."""

import numpy as np
from scipy import fft

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels.gathers import copy_with_gaps, energies, filtered, in_parts, windows, zero_filled
from tl4d_cli.kernels.medians import running_median

SPEED_STEP = 0.005  # channels whose apparent speeds differ by less share a filter


class Separation:
    """A gather flattened on its first breaks, which come to lie at sample `lead`, and split in two."""

    def __init__(self, gather: Array, picks: Array, period: float, method: str = "median") -> None:
        self.picks, self.lead, self.count = picks, round(3 * period), gather.shape[1]
        self.flat = flat = windows(gather, picks - self.lead, self.count + self.lead)
        strengths = np.sqrt(energies(zero_filled(flat, 2 * self.lead)))
        live = np.flatnonzero(np.isfinite(flat[:, self.lead]) & (strengths > 0))
        if live.size < 3:
            self.down = np.zeros_like(flat)
            return
        moveout = max(median(np.diff(picks[live])), 0.0) + 1e-3  # samples for each channel
        if method == "median":
            # The window must span a few cycles of the up-going waves, which dip twice as steeply here.
            size = int(np.clip(1.5 * period / moveout, 7, 101)) | 1
            self.down = running_median(flat, live, strengths[live], size)
        else:
            scales, self.down = strengths[live, None].astype(np.float32), np.zeros_like(flat)
            balanced = np.nan_to_num(flat[live]) / scales
            self.down[live] = scales * (balanced - _up_by_fk(balanced, moveout))

    @property
    def up(self) -> Array:
        return self.flat - self.down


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
    down, lead = waves.down, waves.lead
    del waves
    signed = windows(down, lead - picks, gather.shape[1])
    signed = zero_filled(signed, gather.shape[1])
    signed *= -2
    signed += gather
    length = fft.next_fast_len(gather.shape[1] + 4 * lead, real=True)
    frequencies = np.fft.rfftfreq(length)
    steps, step_of = np.unique(np.round(np.log(speeds) / SPEED_STEP), return_inverse=True)
    averaging = np.sinc((frequencies * gauge / np.exp(SPEED_STEP * steps)[:, None]).astype(np.float32))
    responses: Array = 1.02 * averaging / (averaging**2 + 0.02)
    if is_rate:
        responses = responses * np.complex64(
            -1j * frequencies / (2 * np.pi * (frequencies**2 + (0.1 / period) ** 2))
        )
    return filtered(
        signed, length, lambda part: responses[step_of[part]] * speeds[part, None].astype(np.float32)
    )


def deconvolve(waves: Separation, period: float, wavelet: Array) -> Array:
    """The up-going waves over the down-going ones, as reflections of the zero-phase spectrum `wavelet`.

    Particle velocity reverses on reflection from a rise in impedance, so the sign is flipped.
    """
    length, out = 2 * (wavelet.size - 1), np.empty_like(waves.flat)
    taper = np.clip((waves.lead + 8 * period - np.arange(length)) / (3 * period), 0, 1).astype(np.float32)
    wanted = np.complex64(-wavelet * np.exp(-2j * np.pi * np.fft.rfftfreq(length) * waves.lead))
    for part in in_parts(out):
        down = fft.rfft(zero_filled(waves.down[part], length) * taper)
        power = down.real**2 + down.imag**2
        power += np.float32(2e-3) * power.max(axis=1, keepdims=True) + np.finfo(np.float32).tiny
        up = fft.rfft(zero_filled(waves.flat[part] - waves.down[part], length))
        up *= down.conj() * (1 / power) * wanted
        copy_with_gaps(fft.irfft(up, length), waves.flat[part], 0, out[part])
    return out

"""Channels that do not follow the ground: dead ones, noisy ones, and cable that hangs loose and rings."""

import numpy as np
from scipy import fft, ndimage

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.kernels.first_breaks import strong_arrivals
from tl4d_cli.kernels.gathers import energies, robust_trend, zero_filled

LOUD = 2.5  # times the neighbours' amplitude, or as much less
LONGER, STRONGER = 1.25, 1.6  # than the usual channel's energy lasts, and than it is
RESONANCE = 2.5  # times the amplitude spectrum of the sound channels
SHORTEST_RUN, SOUND_NEIGHBOURS = 3, 12


def _log_of(values: Array) -> Array:
    return np.log(values, where=values > 0, out=np.full(values.size, np.nan))


def bad_channels(gather: Array) -> Array:
    """Channels that are dead, or far louder or fainter than their neighbours."""
    logs = _log_of(energies(gather)) / 2
    return ~(abs(logs - robust_trend(logs)) < np.log(LOUD))


def remove_ringing(gather: Array, period: float) -> Array:
    """Deconvolve, in place, each run of channels that rings. Returns those that were changed.

    A wave that is trapped between two points at which the cable touches is a reverberation, and so has
    minimum phase. Its amplitude spectrum is the channel's over that of the sound channels beside the run.
    The inverse is causal, so it leaves the start of the direct arrival where it is.
    """
    energy, span = energies(gather), min(len(gather) // 2, 201) | 1
    durations, levels = _log_of(ratio(energy, strong_arrivals(gather, period)[1])), _log_of(energy)
    long = durations - robust_trend(durations, span) > np.log(LONGER)
    suspect = ndimage.binary_opening(
        ndimage.binary_closing(long & (levels - robust_trend(levels, span) > np.log(STRONGER))),
        [1] * SHORTEST_RUN,
    )
    suspect = ndimage.binary_dilation(suspect) & (energy > 0)
    sound, changed = np.flatnonzero(~suspect & (energy > 0)), np.zeros(len(gather), bool)
    length = fft.next_fast_len(2 * gather.shape[1], real=True)
    for (run,) in ndimage.find_objects(ndimage.label(suspect)[0]) if sound.size else ():
        beside = sound[np.argsort(abs(sound - (run.start + run.stop - 1) / 2))[:SOUND_NEIGHBOURS]]
        usual = np.mean(abs(fft.rfft(zero_filled(gather[beside], length).astype(float))) ** 2, axis=0)
        usual = ndimage.gaussian_filter1d(usual, length / period / 20)
        spectra = fft.rfft(zero_filled(gather[run], length).astype(float))
        floor = 1e-3 * usual.max()
        excess = np.sqrt((abs(spectra) ** 2 + floor) / (usual + floor))
        changed[run] = rings = excess.max(axis=1) > RESONANCE
        cepstra = fft.irfft(np.log(ndimage.gaussian_filter1d(excess, 1)), length)
        cepstra[:, 1 : length // 2] *= 2
        cepstra[:, 0] = cepstra[:, length // 2 :] = 0
        quiet = fft.irfft(spectra * np.exp(-fft.rfft(cepstra)), length)[:, : gather.shape[1]]
        gather[run][rings] = (quiet + 0 * gather[run])[rings]
    return changed

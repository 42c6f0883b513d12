"""Tube waves: pressure pulses in a well's fluid, which run along it at one speed and hardly fade.

Distances are in m along the well, times in samples, and slowness is positive for a wave that goes down.
"""

import numpy as np
from scipy import ndimage

from tl4d_cli.arrays import Array, last_axis_quantile, median, ratio
from tl4d_cli.kernels.compiler import kernel, unsigned
from tl4d_cli.kernels.first_breaks import first_breaks
from tl4d_cli.kernels.gathers import energies, windows, zero_filled

# A stretch of the well is long enough for P waves to cross the tube wave by several cycles.
STRETCH_PERIODS, FEWEST_CHANNELS = 10, 15
SCANNED_CHANNELS, FEWEST_IN_RECORD = 64, 6
LEAST_SEMBLANCE = 0.7  # noise gives about three over the number of channels
FAINTEST = 1e-4  # of a channel's energy
SPEED_CHANGE = 0.08  # along one well, with its casing


@kernel
def _slant_energies(traces: Array, distances: Array, slownesses: Array, width: int) -> Array:
    """For each slowness, the greatest energy in `width` samples of the sum along it."""
    margin = (
        int(max(abs(slownesses[0]), abs(slownesses[-1])) * max(abs(distances[0]), abs(distances[-1]))) + 1
    )
    count = traces.shape[1] + 2 * margin
    out, stack = np.zeros(slownesses.size), np.empty(count, np.float32)
    for index in range(slownesses.size):
        stack[:] = 0
        for row in range(len(traces)):
            trace, first = traces[row], margin - round(slownesses[index] * distances[row])
            for k in range(trace.size):
                stack[unsigned(first + k)] += trace[k]
        energy = 0.0
        for k in range(count):
            energy += stack[k] ** 2 - (stack[k - width] ** 2 if k >= width else 0.0)
            out[index] = max(out[index], energy)
    return out


def stretches(along: Array, period: float, slowness: float) -> list[slice]:
    """Runs of channels that overlap by half."""
    size = max(round(STRETCH_PERIODS * period / abs(slowness) / median(np.diff(along))), FEWEST_CHANNELS)
    count = int(np.ceil(2 * max(along.size - size, 0) / size)) + 1
    return [
        slice(start, start + size) for start in np.linspace(0, max(along.size - size, 0), count).astype(int)
    ]


def find_tube_wave(
    gather: Array, along: Array, period: float, slownesses: tuple[float, float]
) -> tuple[float, Array] | None:
    """The slowness and the traces of what runs straight through these channels, within that range of slowness.

    The first arrival is never taken for it, since slow rock may carry P waves at such a speed.
    """
    energy = energies(gather)
    live = np.flatnonzero(energy > 0)
    if live.size < FEWEST_CHANNELS // 2:
        return None
    scanned, distances = live[:: live.size // SCANNED_CHANNELS + 1], along - along[live].mean()
    scales = ratio(1.0, np.sqrt(energy)).astype(np.float32)[:, None]
    tried = np.linspace(*slownesses, int(12 * np.ptp(slownesses) * np.ptp(along) / period) + 5)
    balanced = zero_filled(gather[scanned], gather.shape[1]) * scales[scanned]
    best = int(_slant_energies(balanced, distances[scanned], tried, round(period)).argmax())
    if not 0 < best < tried.size - 1:
        return None
    delays, strengths = (
        tried[best] * distances,
        np.sqrt(np.interp(np.arange(energy.size), live, energy[live])),
    )
    margin = int(abs(delays).max()) + 1
    length, position = gather.shape[1] + 2 * margin, distances / abs(distances).max()
    for attempt in range(4):
        flat = windows(gather[scanned], delays[scanned] - margin, length)
        flat /= strengths[scanned, None]
        # Medians, for one noisy channel may outweigh the rest. The wave may leave the record on its way.
        least, recorded = min(FEWEST_IN_RECORD, scanned.size), np.isfinite(flat)
        wave, usual = (np.nan_to_num(last_axis_quantile(part.T, 0.5, least)) for part in (flat, abs(flat)))
        power, total = (ndimage.uniform_filter1d(part**2, round(period)) for part in (wave, usual))
        flat[~recorded] = 0
        coherent = (power > LEAST_SEMBLANCE * total) & (power * period > FAINTEST * median(energies(flat)))
        # At the record's start, a few neighbours would pass the direct wave for one of any speed.
        coherent[: 2 * margin] &= recorded[:, : 2 * margin].mean(axis=0) > 0.5
        if not coherent.any():
            return None
        wave *= ndimage.uniform_filter1d(
            ndimage.maximum_filter1d(1.0 * coherent, round(3 * period)), round(period)
        )
        held, slope = recorded @ wave**2, np.gradient(wave)
        if attempt < 3 and (whole := held > 0.5 * held.max()).sum() >= FEWEST_IN_RECORD:
            gains = np.maximum(flat[whole] @ wave / held[whole], 0.05)
            leads = flat[whole] @ slope / (recorded[whole] @ slope**2) / gains
            strengths = np.exp(_trend(position, scanned[whole], np.log(gains * strengths[scanned[whole]])))
            delays = delays - _trend(position, scanned[whole], np.clip(leads, -period / 4, period / 4))

    def traces() -> Array:
        moved = windows(np.broadcast_to(wave, (len(gather), length)), margin - delays, gather.shape[1])
        return zero_filled(moved, gather.shape[1]) * strengths.astype(np.float32)[:, None]

    first = int((power * coherent > 0.1 * (power * coherent).max()).argmax())
    found = traces()
    if tried[best] < 0:
        return float(tried[best]), found
    picks, measured = first_breaks(gather - found, period)
    if np.mean((measured & (picks < first - margin + delays))[live]) < 0.3:  # nothing comes before it
        wave[: first + round(3 * period)] = 0
        if wave @ wave < 0.5 * power[coherent].sum():
            return None
        found = traces()
    return float(tried[best]), found


def _trend(position: Array, known: Array, values: Array) -> Array:
    """A cubic that ignores the channels where other waves cross, by Cauchy's weights."""
    within = np.clip(position, position[known[0]] - 0.05, position[known[-1]] + 0.05)
    basis, weights = np.polynomial.legendre.legvander(within, 3), np.ones(known.size)
    for _ in range(8):
        fitted = basis @ np.linalg.lstsq(weights[:, None] * basis[known], weights * values)[0]
        misfit = abs(values - fitted[known])
        weights = 1 / np.sqrt(1 + (misfit / (2 * np.median(misfit) + 1e-6)) ** 2)
    return np.asarray(fitted)


def remove_tube_waves(gather: Array, along: Array, period: float, slowness: float) -> None:
    """In place: those that go down at about this slowness, and then those that come back up."""
    is_cut_off = False
    for direction in (abs(slowness), -abs(slowness)):
        found, weights = np.zeros_like(gather), np.zeros((len(gather), 1), np.float32)
        for part in stretches(along, period, slowness):
            near = direction * (1 - SPEED_CHANGE), direction * (1 + SPEED_CHANGE)
            if wave := find_tube_wave(gather[part], along[part], period, near):
                taper = np.bartlett(len(wave[1]) + 2)[1:-1, None]
                found[part] += taper * wave[1]
                weights[part] += taper
        gather -= found * ratio(1.0, weights)
        is_cut_off |= bool(found[:, -round(period) :].any())
    if is_cut_off:  # too few channels show that part to model it
        gather[:, -round(period) :] = np.nan

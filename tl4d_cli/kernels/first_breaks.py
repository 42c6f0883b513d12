"""Picking the direct arrival of a VSP gather. Times are in samples."""

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels.compiler import inline, kernel
from tl4d_cli.kernels.gathers import NEIGHBOURS, energies, robust_trend, windows, zero_filled
from tl4d_cli.kernels.interpolation import resample
from tl4d_cli.kernels.lanes import LANES, larger, largest_of, load, load_some, spread, store_some, where_known
from tl4d_cli.kernels.medians import median_across, median_of_rows

STRONG = (
    0.4  # of a channel's greatest energy in one period: the first event that has as much is the direct one
)
MEAN_CHANNELS = 200  # enough for the mean arrival
LEAST_COHERENCE = 0.7  # with the neighbours' median arrival


@inline
def _add_shifted(values: Array, step: int, terms: int, out: Array) -> None:
    for k in range(0, out.size, LANES):
        total = spread(0)
        for term in range(terms):
            total += load(values, k + term * step)
        store_some(out, k, out.size - k, total)


@kernel
def strong_arrivals(gather: Array, period: float) -> Array:
    """Each channel's first strong event, to a few samples; and its greatest energy in one period."""
    group = max(round(np.sqrt(period)), 1)  # sums of sums fill the lanes, as a running sum would not
    groups, count = max(round(period / group), 2), gather.shape[1]
    width, out = group * groups, np.full((2, len(gather)), np.nan)
    squares, sums = (
        np.zeros(count + 3 * width + 2 * LANES, np.float32),
        np.zeros(count + width + LANES, np.float32),
    )
    envelope = np.zeros(count, np.float32)
    for row in range(len(gather)):
        for k in range(0, count, LANES):
            values = load_some(gather, (row, k), count - k)
            store_some(squares, k + width // 2, LANES, where_known(values, values * values))
        _add_shifted(squares, 1, group, sums)
        _add_shifted(sums, group, groups, envelope)
        highest = spread(0)
        for k in range(0, count, LANES):
            highest = larger(highest, load_some(envelope, k, count - k))
        peak = largest_of(highest)
        if peak > 0 and peak < np.inf:
            best = 0
            while envelope[best] <= STRONG * peak:
                best += 1
            for k in range(best, min(best + width, count)):
                best = k if envelope[k] > envelope[best] else best
            out[0, row], out[1, row] = best, peak
    return out


def first_breaks(
    gather: Array, period: float, onset: bool = False, prefer: float = 0.0
) -> tuple[Array, Array]:
    """Each channel's direct arrival, and whether it was measured or taken from its neighbours.

    The pick is the arrival's main peak or trough. With `onset`, all picks move back by one amount, to
    where the mean arrival starts. `prefer` is the sign to take if a peak and a trough are nearly equal.
    """
    reach, guide = max(round(period), 3), robust_trend(strong_arrivals(gather, period)[0])
    if np.isnan(guide).any():
        return guide, np.zeros(guide.size, bool)
    some = slice(None, None, len(gather) // MEAN_CHANNELS + 1)
    for _ in range(2):
        mean = median_of_rows(_arrivals(gather[some], guide[some], reach))
        main = int((abs(mean) + 0.2 * prefer * mean).argmax())
        picks = _peak_times(gather, np.sign(mean[main]), guide + main - reach, period / 3)
        guide = robust_trend(picks)
    arrivals = _arrivals(gather, picks, reach)
    coherence = (arrivals * _unit(median_across(arrivals, NEIGHBOURS))).sum(axis=1)
    measured = (coherence > LEAST_COHERENCE) & (abs(picks - guide) < period / 6)
    picks = np.where(
        measured, picks, robust_trend(np.where(measured, picks, np.nan)) if measured.sum() > 2 else guide
    )
    if onset:
        early = abs(median_of_rows(np.nan_to_num(windows(gather, picks - 2 * reach, 2 * reach + 1))))
        early = np.maximum.accumulate(early)
        picks = picks + np.interp(0.05 * early[-1], early, np.arange(-2 * reach, 1))
    return picks, measured


def polarity_of(gather: Array, picks: Array) -> float:
    return float(np.nan_to_num(np.sign(median(windows(gather, picks, 1)))))


def _arrivals(gather: Array, picks: Array, reach: int) -> Array:
    return _unit(zero_filled(windows(gather, picks - reach, 2 * reach + 1), 2 * reach + 1))


def _unit(rows: Array) -> Array:
    return rows * ratio(1.0, np.sqrt(energies(rows))).astype(np.float32)[:, None]


def _peak_times(gather: Array, sign: float, near: Array, reach: float) -> Array:
    fine, step = np.linspace(-reach, reach, 4 * int(np.ceil(reach)) + 1, retstep=True)
    margin = int(reach) + 8  # for the interpolator's taps
    starts = np.floor(near) - margin
    strip = windows(gather, starts, 2 * margin + 2)
    values = zero_filled(resample(strip, np.nan_to_num(near - reach - starts), step, fine.size), fine.size)
    values *= np.float32(sign)
    best = values[:, 1:-1].argmax(axis=1) + 1
    before, at, after = (values[np.arange(best.size), best + side] for side in (-1, 0, 1))
    offset = np.clip(ratio(0.5 * (before - after), before - 2 * at + after), -1, 1)
    return np.where(at > 0, near + fine[best] + offset * step, np.nan)

"""Following one reflection over a survey. Times are in samples."""

import numpy as np
from scipy import ndimage

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.survey.grid import Cube

# Each stage takes all that matches this well, this many bins on, before the next. So growth goes round
# faults and poor data if it can, and only then jumps them.
STAGES = ((0.9, 1), (0.8, 1), (0.7, 1), (0.7, 8), (0.55, 8))
BEYOND_CHANCE = 0.7  # noise often matches as well as the last stage asks
TILE, OVERLAP = 64, 8  # bins on each side of what is read at a time
NEIGHBOURS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


def waveforms(traces: Array, times: Array, reach: int) -> Array:
    """Tapered windows of unit energy, from traces (n, sample) around times (n, ...)."""
    lags = np.arange(-reach, reach + 1)
    at = np.clip(times[..., None] + lags, 0, traces.shape[1] - 1.001)
    rows, below = np.arange(len(traces)).reshape(-1, *[1] * times.ndim), at.astype(int)
    values = traces[rows, below] + (at - below) * (traces[rows, below + 1] - traces[rows, below])
    values = np.nan_to_num(values) * np.hanning(lags.size + 2)[1:-1]
    return ratio(values, np.linalg.norm(values, axis=-1, keepdims=True))


def best_match(traces: Array, times: Array, wanted: Array, most_lag: int) -> tuple[Array, Array]:
    """The time near each of `times` at which its trace is most like `wanted`, and the correlation there."""
    lags = np.arange(-most_lag - 1, most_lag + 2)
    scores = (waveforms(traces, times[:, None] + lags, wanted.shape[-1] // 2) * wanted[..., None, :]).sum(
        axis=-1
    )
    best = 1 + scores[:, 1:-1].argmax(axis=1)
    before, peak, after = (scores[np.arange(best.size), best + side] for side in (-1, 0, 1))
    offset = ratio(after - before, 2 * (2 * peak - before - after))
    return times + lags[best] + offset.clip(-0.5, 0.5), np.where(peak >= np.maximum(before, after), peak, 0)


def track(cube: Cube, seed: tuple[int, int], time: float, period: float) -> tuple[Array, Array]:
    """The reflection's time in each bin that it reaches, and the correlation with which it did.

    A trace is matched with the sum of its neighbour's waveform and the seed's. The first lets the waveform
    change slowly, and the second keeps small errors from adding up.
    """
    times, correlations = np.full((2, *cube.grid.shape), np.nan)
    times[seed], correlations[seed] = time, 1.0
    template = waveforms(mean_trace(cube, seed), np.array([time]), round(1.5 * period))[0]
    tiles = {(top, left) for top in range(0, times.shape[0], TILE) for left in range(0, times.shape[1], TILE)}
    for least, stride in STAGES:
        waiting = set(tiles)
        while waiting:
            waiting.remove(corner := min(waiting))
            bins = (
                slice(max(corner[0] - OVERLAP, 0), corner[0] + TILE + OVERLAP),
                slice(max(corner[1] - OVERLAP, 0), corner[1] + TILE + OVERLAP),
            )
            if not 0 < (known := np.isfinite(times[bins]).sum()) < times[bins].size:
                continue
            traces = ndimage.uniform_filter(
                np.nan_to_num(cube.read(*bins)), 5 if cube.grid.is_line else 3, axes=(0, 1)
            )
            steps = np.concatenate([NEIGHBOURS * 2**k for k in range(stride.bit_length())])
            _grow(traces, times[bins], correlations[bins], template, least, steps, max(round(period / 4), 1))
            if np.isfinite(times[bins]).sum() > known:
                waiting |= tiles & set(map(tuple, (corner + TILE * NEIGHBOURS).tolist()))
    return times, correlations


def mean_trace(cube: Cube, at: tuple[int, int]) -> Array:
    """Of a bin and its neighbours, as (1, sample)."""
    traces = cube.read(*(slice(max(index - 1, 0), index + 2) for index in at))
    return np.nan_to_num(traces).mean(axis=(0, 1))[None]


def _grow(
    traces: Array,
    times: Array,
    correlations: Array,
    template: Array,
    least: float,
    steps: Array,
    most_lag: int,
) -> None:
    front = np.argwhere(np.isfinite(times))
    while front.size:
        parents = np.repeat(front, len(steps), axis=0)
        children = parents + np.tile(steps, (len(front), 1))
        inside = ((children >= 0) & (children < times.shape)).all(axis=1)
        inside[inside] = np.isnan(times[*children[inside].T])
        parents, children = parents[inside].T, children[inside].T
        wanted = waveforms(traces[*parents], times[*parents], template.size // 2) + template
        wanted = ratio(wanted, np.linalg.norm(wanted, axis=1, keepdims=True))
        found, scores = best_match(traces[*children], times[*parents], wanted, most_lag)
        order = np.argsort(scores, kind="stable")[np.sort(scores) >= least]  # the best parent is written last
        times[*children[:, order]], correlations[*children[:, order]] = found[order], scores[order]
        front = np.unique(children[:, order].T, axis=0)


def completed(times: Array, correlations: Array, period: float) -> tuple[Array, Array]:
    """Smoothed times with the gaps filled, and the sound bins: tracked, and in step with good neighbours."""
    gaps = np.isnan(times)
    filled = times[*ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)]
    steps = ndimage.maximum_filter(filled, 3) - ndimage.minimum_filter(filled, 3)
    for width in (16, 4, 1) if gaps.any() else ():
        filled = np.where(gaps, ndimage.gaussian_filter(filled, width, mode="nearest"), filled)
    matched = ndimage.median_filter(np.nan_to_num(correlations), 5, mode="nearest") >= BEYOND_CHANCE
    return ndimage.median_filter(filled, 3, mode="nearest"), ~gaps & matched & (steps < 0.75 * period)

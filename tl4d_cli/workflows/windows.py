"""The windows above and below the reservoir, and the measurement of a shift in one of them."""

import logging
from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import span
from tl4d_cli.io.pair import Pair
from tl4d_cli.kernels import leakage
from tl4d_cli.kernels.alignment import Scales
from tl4d_cli.kernels.interpolation import TAPS, count_gaps
from tl4d_cli.kernels.search import correlation_panels, pick_peaks, stack_panels
from tl4d_cli.kernels.smoothing import box_sum

log = logging.getLogger(__name__)

DEFAULT_WINDOW_MS = 200.0
METHODS = {"clm": leakage.ITERATED, "textbook": leakage.TEXTBOOK, "xcorr": leakage.AS_GIVEN}
NOWHERE = -(2**40)  # the start of a window that has no horizon to follow
LEAST_CORRELATION = 0.5
LEAST_MARGIN = 1.2  # of the next-best cycle's misfit over the best one's
LEAST_PERIODS = 2.0  # of live data in a window
EDGE_BINS = 12  # how far low fold may reach in from the edge of the data


@dataclass(frozen=True, eq=False)
class Window:
    """`length` baseline samples from each bin's `starts`."""

    starts: Array
    length: int

    @property
    def placed(self) -> Array:
        return self.starts != NOWHERE

    @property
    def extent(self) -> tuple[int, int]:
        starts = self.starts[self.placed]
        return int(starts.min()), int(starts.max()) + self.length


def place_window(pair: Pair, side: str, window_ms: float, gap_ms: float) -> Window:
    """The window "above" the top or "below" the bottom, which must reach into the record somewhere."""
    grid, (top, bottom) = pair.grid, pair.horizons()
    length = int(np.clip(round(window_ms / grid.interval_ms), 4, grid.samples.size))
    if side == "above":
        starts = np.round(grid.sample_at(top - gap_ms)) - length + 1
    else:
        starts = np.round(grid.sample_at(bottom + gap_ms))
    if not ((starts + length > 3) & (starts < grid.samples.size - 3)).any():
        first_ms = grid.samples[0] + grid.interval_ms * median(starts)
        raise Tl4dError(
            f"{pair.name}: the window {side} the reservoir ({first_ms:.0f} to {first_ms + window_ms:.0f} ms) lies "
            f"outside the record ({span(grid.samples)} ms). Check --top, --bottom and --gap."
        )
    return Window(np.nan_to_num(starts, nan=NOWHERE).astype(np.int64), length)


def has_room_below(pair: Pair, period: float) -> bool:
    """Whether the record goes on far enough beneath the reservoir to show a pull-down."""
    return (
        pair.bottom is not None
        and median(pair.grid.sample_at(pair.bottom)) + 2 * period < pair.grid.samples.size
    )


def check_reservoir(pair: Pair) -> None:
    top, samples = median(pair.horizons()[0]), pair.grid.samples
    if not samples[0] <= top <= samples[-1]:
        raise Tl4dError(
            f"{pair.name}: the top ({top:g} ms) lies outside the record ({span(samples)} ms). Check --top."
        )


def samples_to_read(first: float, last: float, margin: float, count: int) -> slice:
    """The same for every block, so that no result depends on the blocks."""
    start = int(np.clip(first - margin - TAPS, 0, count - 1))
    return slice(start, int(np.clip(last + margin + TAPS, start + 1, count)))


def search_stride(scales: Scales, method: str) -> int:
    """The samples between the lags of the coarse search."""
    return 1 if method == "xcorr" else max(int(scales.period / 10), 1)


def measure_shift(
    baseline: Array,
    monitor: Array,
    starts: Array,
    length: int,
    scales: Scales,
    *,
    around: Array | None = None,
    removed: Array | None = None,
    method: str = "clm",
) -> dict[str, Array]:
    """The shift in one window of each trace, searched for `around` an earlier one. All in samples."""
    around = np.zeros(starts.shape) if around is None else np.nan_to_num(around)
    stride = search_stride(scales, method)
    centres = np.round(around).astype(np.int64)
    reach = max(int(np.ceil(scales.max_shift / stride)), 1)
    panels = correlation_panels(
        baseline, monitor, starts, centres, 1, max(length // stride, 2), reach, stride
    )
    lags, margin = pick_peaks(panels if method == "xcorr" else stack_panels(panels, *scales.search_radii))
    lags[panels[:, :, 0, reach] > 0.999] = 0  # a faint tail fits other lags too, but no better than this
    guesses = around if method == "textbook" else centres + stride * lags
    removed = np.empty((0, 0, 0), np.float32) if removed is None else removed
    fit = leakage.measure_windows(
        baseline, monitor, removed, starts, guesses, length, scales.period, METHODS[method]
    )
    # Refinement that wanders from the search's peak, or a one-pass estimate that falls short of it.
    astray = abs(fit[leakage.SHIFT] - centres - stride * lags) > scales.period / 4
    enough = fit[leakage.COUNT] >= LEAST_PERIODS * scales.period
    return {
        "shift": fit[leakage.SHIFT],
        "removed": fit[leakage.REMOVED],
        "variance": fit[leakage.VARIANCE] * scales.noise_factor,
        "correlation": fit[leakage.CORRELATION],
        "rms": fit[leakage.RMS],
        "enough": enough,
        "ambiguous": astray | (margin < LEAST_MARGIN),
        "panel": panels[:, :, 0] * np.isfinite(fit[leakage.SHIFT, ..., None]),
        "centre": centres,
    }


def low_fold_edges(correlation: Array, rms: Array) -> Array:
    """Bins that are much noisier or weaker than is typical, and are joined to the edge of the data.

    A stack does not record its fold, so these are its symptoms, read above the reservoir.
    """
    live = np.isfinite(correlation)
    noise = 1 - correlation
    poor = live & ((noise > 4 * median(noise) + 0.02) | (rms < 0.35 * median(rms)))
    rows, columns = (int(size > 1) for size in live.shape)
    inner = slice(rows, rows + live.shape[0]), slice(columns, columns + live.shape[1])
    reached = np.pad(~live, [(rows, rows), (columns, columns)], constant_values=True)
    for _ in range(EDGE_BINS):
        reached[inner] |= poor & box_sum(reached, (rows, columns))[inner]
    return reached[inner] & live


def coverage(baseline: Array, monitor: Array) -> dict[str, Array]:
    """Maps `live`, where both traces have data, and `gaps`, the samples that are missing inside them."""
    first, second = count_gaps(baseline), count_gaps(monitor)
    return {"live": (first >= 0) & (second >= 0), "gaps": np.maximum(first, 0) + np.maximum(second, 0)}


def reliable_bins(live: Array, doubts: dict[str, Array]) -> Array:
    """The live bins that raise none of the `doubts`. If those are few, say why."""
    reliable = live & ~np.logical_or.reduce(list(doubts.values()))
    if reliable.sum() < live.sum() / 2:
        reason = max(doubts, key=lambda reason: (doubts[reason] & live).sum())
        log.warning(f"Only {reliable.sum():,} of {live.sum():,} bins are reliable, mostly because {reason}.")
    return reliable

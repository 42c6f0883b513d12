"""How unusual a change is, against the noise that the same data show where nothing changed.

Energies are (row, column, window). A score is in standard deviations of a normal distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special

from tl4d_cli.arrays import Array, last_axis_quantile, median, percentile, ratio
from tl4d_cli.kernels.smoothing import box_sum

# Even noise-free data are not taken to repeat better than these, in power: to their typical
# amplitude, to the amplitude in the window itself, and to that of a bright spot.
FLOOR_OF_SURVEY, FLOOR_OF_WINDOW, FLOOR_OF_SPOT = 0.02**2, 0.03**2, 0.06**2
LARGEST_SCORE = 37.0  # beyond it a probability underflows
CLEAR_SCORE = 4.0
PLAIN_CHANGE, PLAIN_SHARE = 12.0, 0.1  # of the noise's energy and of the signal's, in three bins together
MOST_FITTED = 2_000_000  # values; more would cost memory and add nothing
LEAST_BACKGROUND = 30  # bins


def score_of(probability: Array | float) -> Array:
    return np.clip(-special.ndtri(probability), -8, LARGEST_SCORE)


def best_of(scores: Array, trials: float | Array) -> Array:
    """The score of the largest among independent trials (Sidak's correction)."""
    with np.errstate(divide="ignore"):
        return score_of(-np.expm1(trials * np.log1p(-special.ndtr(-scores))))


def _window_medians(values: Array) -> Array:
    return np.array([median(values[..., window]) for window in range(values.shape[2])], np.float32)


@dataclass(frozen=True)
class EnergyLaw:
    """A gamma distribution for energy over its expected value: exact for Gaussian noise, and wider if need be."""

    shape: float = 3.0
    scale: float = 1 / 3

    @classmethod
    def fit(cls, ratios: Array, of_signal: Array) -> "EnergyLaw":
        """From the median and one high quantile. A wide leak would pass for a long tail, so plain ones are left out.

        `of_signal` is each energy over the signal's, which tells them from bright spots that repeat imperfectly.
        """
        stride = 1 + int(np.sqrt(ratios.size / MOST_FITTED))
        extreme = (ratios > PLAIN_CHANGE * max(median(ratios[::stride, ::stride]), 1)) & (
            of_signal > PLAIN_SHARE
        )
        plain = extreme & (box_sum(extreme.astype(np.int8), (1, 1)) >= 3)
        ratios = ratios[::stride, ::stride][~ndimage.maximum_filter(plain, 3)[::stride, ::stride]]
        ratios = ratios[np.isfinite(ratios)]
        rank = 0.99 if ratios.size > 3000 else 0.95
        middle, high = median(ratios), percentile(ratios, 100 * rank)
        if not (ratios.size >= 100 and middle > 0.2):  # too few, or the floors are far above the noise
            return cls()

        def excess(shape: float) -> float:
            return float(
                special.gammaincinv(shape, rank) / special.gammaincinv(shape, 0.5)
                - np.clip(high / middle, 1.5, 30)
            )

        shape = optimize.brentq(excess, 0.1, 200)
        return cls(shape, middle / special.gammaincinv(shape, 0.5))

    def scores(self, ratios: Array) -> Array:
        return score_of(special.gammaincc(self.shape, ratios / self.scale))

    def ratio_for(self, score: Array | float) -> Array:
        return np.asarray(self.scale * special.gammainccinv(self.shape, special.ndtr(-score)))

    @property
    def median(self) -> float:
        return float(self.ratio_for(0.0))


@dataclass(frozen=True, eq=False)
class Noise:
    """Expected difference = a level for each bin x a level for each window + a share of the signal.

    The last term is why a bright spot that is in both surveys is no anomaly: it repeats only so well.
    """

    bin_levels: Array
    window_levels: Array
    signal_share: float
    floor: float
    brightest_usual: float  # signal

    @classmethod
    def fit(cls, differences: Array, signals: Array, radii: tuple[int, int], above: int) -> "Noise":
        """The first `above` windows lie over the reservoir, and the rest beneath it."""
        floor = FLOOR_OF_SURVEY * float(np.mean(signals, dtype=float, where=np.isfinite(signals))) + 1e-30
        levels = _window_medians(differences) + 1e-6 * floor
        relative = differences / levels
        # A chimney changes most windows above it. Unlike noise, it spares a few, and those beneath.
        spared = np.fmin(
            6 * last_axis_quantile(relative, 0.15),
            3 * last_axis_quantile(relative[..., above:], 0.5, least=3),
        )
        own = np.fmin(last_axis_quantile(relative, 0.5), spared)
        known = np.isfinite(own)
        around = ratio(box_sum(np.nan_to_num(own), radii), box_sum(1.0 * known, radii), np.nan)
        del relative
        # A trace that is noisy from end to end is its own measure.
        bins = np.fmax(around, own / 1.5).astype(np.float32)
        levels = _window_medians(ratio(differences, bins[..., None], np.nan))
        # A level that towers over those beside it is a change across most of the survey.
        padded = np.pad(levels, 3, constant_values=np.nan)
        beside = last_axis_quantile(np.lib.stride_tricks.sliding_window_view(padded, 7), 0.5)
        levels = np.nan_to_num(np.fmin(levels, 4 * beside)).astype(np.float32)
        brightest_usual = percentile(signals[::2, ::2], 97)
        bright = (signals > brightest_usual) & (signals > 0)
        # 1.6 medians is the upper quartile.
        excess = (differences[bright] - 1.6 * (bins[..., None] * levels)[bright]) / signals[bright]
        return cls(
            bins, levels, float(np.fmax(percentile(excess, 75), FLOOR_OF_WINDOW)), floor, brightest_usual
        )

    def expected(self, signals: Array, window_levels: Array | float) -> Array:
        background = np.maximum(self.bin_levels[..., None] * window_levels, self.floor)
        expected = np.maximum(signals - self.brightest_usual, 0)  # spots are too few to show how they repeat
        expected *= FLOOR_OF_SPOT
        expected += background
        expected += self.signal_share * signals
        return expected


def quiet_level(ratios: Array, law: EnergyLaw) -> float:
    """The factor by which the unchanged bins of a window are noisier than expected; 1 if too few are."""
    values = ratios[np.isfinite(ratios)]
    level = float(np.clip(percentile(values, 20) / law.ratio_for(-0.84), 0.2, 3))
    for _ in range(4):
        quiet = values[values < level * law.ratio_for(2.0)]
        if quiet.size < max(LEAST_BACKGROUND, 0.2 * values.size):
            return 1.0
        level = float(np.clip(percentile(quiet, 51.2) / law.median, 0.2, 3))
    return level


def background_scale(scores: Array, quiet: Array) -> tuple[float, float]:
    """The centre and spread of the scores in quiet bins. CO2 only raises scores, so the lower half is used."""
    values = scores[quiet & np.isfinite(scores)]
    if values.size < LEAST_BACKGROUND:
        return 0.0, 1.0
    centre = median(values)
    lower = np.maximum(values[values <= centre] - centre, 5 * (percentile(values, 16) - centre))
    return centre, max(float(np.sqrt(np.mean(lower**2))), 1.0)


def across_scales(scores: Array, scales: list[tuple[int, int]]) -> Array:
    """Add the evidence of neighbours to a bin that is not clear on its own.

    Clear bins are left out of the sums, so a strong plume does not spill over its edge. Each scale is
    measured against its own background, which allows for noise that neighbours share.
    """
    best, open_bins = scores, np.isfinite(scores) & (scores < CLEAR_SCORE)
    for radii in scales:
        counts = box_sum(1.0 * open_bins, radii)
        pooled = ratio(box_sum(np.where(open_bins, scores, 0), radii), np.sqrt(counts))
        centre, spread = background_scale(pooled, open_bins)
        # The spread is uncertain too, on a survey that holds few such patches.
        spread *= 1 + 2 * counts.max() / max(open_bins.sum(), 1) * spread**2
        best = np.where(
            open_bins & (scores > 0), np.maximum(best, (pooled - min(centre, spread)) / spread), best
        )
        open_bins = open_bins & (best < CLEAR_SCORE)
    return np.where(best > 0, np.maximum(best_of(best, 1 + len(scales)), 0), best)

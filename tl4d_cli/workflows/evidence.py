"""The evidence for change, in the reservoir and above it, as scores in standard deviations."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, last_axis_quantile, median, percentile, ratio
from tl4d_cli.engine import Arrays, Block
from tl4d_cli.errors import Tl4dError
from tl4d_cli.kernels import detection
from tl4d_cli.kernels.detection import EnergyLaw, Noise
from tl4d_cli.kernels.energies import window_energies
from tl4d_cli.kernels.interpolation import count_gaps
from tl4d_cli.kernels.smoothing import box_sum
from tl4d_cli.workflows.align import Aligner
from tl4d_cli.workflows.calibrate import nrms_before_and_after
from tl4d_cli.workflows.windows import DEFAULT_WINDOW_MS, Window, place_window

WAVEFORM_WEIGHT, PULLDOWN_WEIGHT = 0.8, 0.6  # their squares sum to 1
LEAST_PULLDOWN_ERROR = 0.002  # periods
SIDE_LOBE_POWER = 0.02  # of the reservoir's change, in the nearest window above it
LEAK_SCORE = 6.0
WELL_TESTED_PCT = 80.0  # of the overburden
MOST_BELOW = 8  # windows beneath the reservoir that help to measure the noise


@dataclass(frozen=True, eq=False)
class _Energies:
    """Windows two periods long and one apart: up from the top, down from the bottom, and across the reservoir."""

    aligner: Aligner
    above: int
    inside: int
    repeating: Window | None  # in which to measure NRMS

    @classmethod
    def covering(cls, aligner: Aligner) -> "_Energies":
        pair, period = aligner.pair, aligner.signature.scales.period
        above = max(int(percentile(aligner.tops, 100) / period) - 1, 1)
        inside = int(median(aligner.bottoms - aligner.tops) / period + 0.2) + 1
        if pair.aligned or not aligner.calibrating or above == 1:
            return cls(aligner, above, inside, None)
        return cls(
            aligner,
            above,
            inside,
            place_window(pair, "above", DEFAULT_WINDOW_MS, period * pair.grid.interval_ms),
        )

    def centres(self, bins: tuple[slice, slice]) -> Array:
        period = self.aligner.signature.scales.period
        tops, bottoms = self.aligner.tops[bins][..., None], self.aligner.bottoms[bins][..., None]
        shares = np.linspace(0, 1, self.inside) if self.inside > 1 else 0.5
        parts = (
            tops - period * (2 + np.arange(self.above))[::-1],
            bottoms + period * (2 + np.arange(MOST_BELOW)),
        )
        return np.concatenate([*parts, tops + shares * (bottoms - tops)], axis=2)

    def __call__(self, block: Block) -> Arrays:
        traces, signature = self.aligner.aligned_traces(block), self.aligner.signature
        found = window_energies(
            *traces, self.centres(block.target), round(signature.scales.period), not signature.sparse
        )
        arrays = dict(zip(("difference", "signal"), found), surveyed=count_gaps(traces[0]) >= 0)
        if self.repeating:
            monitors = self.aligner.pair.monitor.read(*block.target), traces[1]
            arrays |= nrms_before_and_after(self.repeating, block, traces[0], *monitors)
        return arrays


class Evidence:
    """Maps of scores, and of the smallest change that reaches a given score."""

    def __init__(self, aligner: Aligner, pulldown: Arrays | None) -> None:
        pair, grid, period = aligner.pair, aligner.pair.grid, aligner.signature.scales.period
        job = _Energies.covering(aligner)
        found = aligner.run("Weighing the change", job, aligner.traces_halo)
        differences, signals = found.pop("difference"), found.pop("signal")
        self._surveyed = found.pop("surveyed")
        self.repeatability = found or pair.repeatability
        outside, inside = np.s_[..., : -job.inside], np.s_[..., -job.inside :]
        if not np.isfinite(differences[outside]).any() or not np.isfinite(differences[inside]).any():
            raise Tl4dError(
                f"{pair.name}: the record must hold the reservoir, and three periods above or below it."
            )
        self._radii = [
            (radius * (grid.shape[0] > 1), radius * (grid.shape[1] > 1))
            for radius in ((3, 8) if grid.is_line else (1, 2))
        ]
        self._noise = Noise.fit(differences[outside], signals[outside], self._radii[0], job.above)
        strongest = np.nan_to_num(np.fmax.reduce(differences[inside], axis=2))
        peaks = self._weigh_overburden(differences[outside], signals[outside], job.above, strongest)
        self.overburden_sample = aligner.tops - period * (1 + job.above - peaks)
        scores = self._weigh_waveforms(differences[inside], signals[inside], job.above)
        self._pulldown_error = np.full(grid.shape, np.nan)
        if pulldown is not None:
            scores = self._add_pulldown(scores, pulldown, period * grid.interval_ms)
        self.reservoir = detection.across_scales(scores, self._radii)

    def _weigh_overburden(self, differences: Array, signals: Array, above: int, reservoir: Array) -> Array:
        """Fit the law of the noise and score the windows above the top. Returns where each bin's peak."""
        expected = self._noise.expected(signals, self._noise.window_levels)
        judged = np.s_[..., : above if above >= 4 else None]
        self._law = EnergyLaw.fit(
            differences[judged] / expected[judged], ratio(differences[judged], signals[judged], np.inf)
        )
        differences, signals, expected = (part[..., :above] for part in (differences, signals, expected))
        quiet, loud = (last_axis_quantile(part, 0.5) for part in (expected, signals))
        self._overburden_noise = ratio(quiet, loud, np.nan)
        expected += SIDE_LOBE_POWER * reservoir[..., None] / np.arange(above, 0, -1, dtype=np.float32) ** 2
        ratios = np.divide(differences, expected, out=expected)
        self.overburden_windows = np.isfinite(ratios).sum(axis=2)
        self.overburden_tested_pct = np.where(self._surveyed, _tested_pct(self.overburden_windows), np.nan)
        self.overburden = self._law.scores(np.fmax.reduce(ratios, axis=2))
        return _peak(np.nan_to_num(ratios, copy=False))

    def _weigh_waveforms(self, differences: Array, signals: Array, above: int) -> Array:
        """Score the reservoir against the noise beside it, as its own unchanged bins correct that."""
        near = self._noise.window_levels[max(above - 3, 0) : above + 3]
        guess = self._noise.expected(signals, median(near[near > 0]) if near.any() else 0.0)
        factors = [
            detection.quiet_level(ratios, self._law) for ratios in np.moveaxis(differences / guess, 2, 0)
        ]
        self._expected = np.maximum(guess * factors, self._noise.expected(signals, 0))
        self._signal = np.fmax.reduce(signals, axis=2)
        scores = self._law.scores(np.fmax.reduce(differences / self._expected, axis=2))
        return detection.best_of(scores, differences.shape[2])

    def _add_pulldown(self, waveform: Array, pulldown: Arrays, period_ms: float) -> Array:
        error, usable = pulldown["trace_error"], pulldown["reliable"]
        # A trace that seems quieter than those around it is only lucky.
        around = ratio(
            box_sum(np.where(usable, error, 0), self._radii[0]), box_sum(1.0 * usable, self._radii[0])
        )
        error = np.hypot(np.maximum(error, around), LEAST_PULLDOWN_ERROR * period_ms)
        usable = usable & ~(self.overburden > LEAK_SCORE)  # beneath a leak, the delay may be the leak's own
        delay = np.where(usable, pulldown["trace_pulldown"] / error, np.nan)
        centre, spread = detection.background_scale(delay, waveform < 2)
        self._pulldown_error = np.where(usable, error * spread, np.nan)
        delay = np.maximum((delay - centre) / spread, -4)
        return np.where(usable, WAVEFORM_WEIGHT * waveform + PULLDOWN_WEIGHT * delay, waveform)

    def overburden_limit_pct(self, score: float) -> Array:
        """The change, of a bin's typical reflection above the top, that would reach `score` half the time."""
        return 100 * np.sqrt((self._law.ratio_for(score) - self._law.median) * self._overburden_noise)

    def limits(self, false_alarm: float) -> Arrays:
        """The smallest pull-down, and change in amplitude, that alone would get one bin flagged half the time."""
        score = float(detection.score_of(false_alarm / (1 + len(self._radii))))
        weight = np.where(np.isnan(self._pulldown_error), 1.0, WAVEFORM_WEIGHT)
        excess = (
            self._law.ratio_for(score / weight + np.log(self._expected.shape[2]) / score) - self._law.median
        )
        amplitude = np.sqrt(excess * np.fmax.reduce(self._expected, axis=2))
        return {
            "pulldown_limit": score * self._pulldown_error / PULLDOWN_WEIGHT,
            "amplitude_limit": amplitude,
            "amplitude_limit_pct": 100 * ratio(amplitude, np.sqrt(self._signal), np.nan),
        }


def _peak(values: Array) -> Array:
    """Where each bin's values peak along the last axis, as the centroid of the highest and those beside it."""
    near = values.argmax(axis=2)[..., None] + np.arange(-1, 2)
    weights = np.take_along_axis(values, near % values.shape[2], 2) * ((near >= 0) & (near < values.shape[2]))
    return ratio((weights * near).sum(axis=2), weights.sum(axis=2))


def _tested_pct(windows: Array) -> Array:
    """Each bin's windows, against those of the best covered bins. Structure alone can cost one or two."""
    most = percentile(windows[windows > 0], 90) if windows.any() else 1.0
    return np.minimum(100 * windows / max(most - 2, 1), 100)

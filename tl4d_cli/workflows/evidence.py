"""The evidence for change, in the reservoir and above it, as scores in standard deviations."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, median, percentile, ratio
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError
from tl4d_cli.kernels import detection
from tl4d_cli.kernels.detection import EnergyLaw, Noise
from tl4d_cli.kernels.energies import window_energies
from tl4d_cli.kernels.smoothing import box_sum
from tl4d_cli.workflows.align import ALIGNING_FLOATS_PER_SAMPLE, Aligner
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
        arrays = dict(zip(("difference", "signal"), found))
        if self.repeating:
            monitors = self.aligner.pair.monitor.read(*block.target), traces[1]
            arrays |= nrms_before_and_after(self.repeating, block, traces[0], *monitors)
        return arrays


class Evidence:
    """Maps of scores, and of the smallest change that reaches a given score."""

    def __init__(self, aligner: Aligner, pulldown: Arrays | None) -> None:
        pair, period = aligner.pair, aligner.signature.scales.period
        grid = pair.grid
        above = max(int(percentile(aligner.tops, 100) / period) - 1, 1)
        repeating = None
        if aligner.calibrating and not pair.aligned and above > 1:
            repeating = place_window(pair, "above", DEFAULT_WINDOW_MS, period * grid.interval_ms)
        job = _Energies(
            aligner, above, int(median(aligner.bottoms - aligner.tops) / period + 0.2) + 1, repeating
        )
        floats, halo = (
            ALIGNING_FLOATS_PER_SAMPLE * grid.samples.size,
            (0, 0) if pair.aligned else aligner.halo,
        )
        found = run_blocks("Weighing the change", grid.shape, job, floats_per_bin=floats, halo=halo)
        differences, signals = found.pop("difference"), found.pop("signal")
        self.repeatability = found or pair.repeatability
        outside, inside = np.s_[..., : -job.inside], np.s_[..., -job.inside :]
        if not np.isfinite(differences[outside]).any() or not np.isfinite(differences[inside]).any():
            raise Tl4dError(
                f"{pair.name}: the record must hold the reservoir, and three periods above or below it."
            )
        radii = [
            (radius * (grid.shape[0] > 1), radius * (grid.shape[1] > 1))
            for radius in ((3, 8) if grid.is_line else (1, 2))
        ]
        noise = Noise.fit(differences[outside], signals[outside], radii[0], above)
        expected = noise.expected(signals[outside], noise.window_levels)
        judged = np.s_[..., : above if above >= 4 else above + MOST_BELOW]
        self._law = EnergyLaw.fit(
            differences[judged] / expected[judged],
            ratio(differences[judged], signals[judged], np.inf),
        )

        lobes = (
            SIDE_LOBE_POWER
            * np.nan_to_num(np.fmax.reduce(differences[inside], axis=2))[..., None]
            / np.arange(above, 0, -1) ** 2
        )
        ratios = differences[..., :above] / (expected[..., :above] + lobes)
        self.overburden_windows = np.isfinite(ratios).sum(axis=2)
        self.overburden_tested_pct = _tested_pct(self.overburden_windows)
        quiet, loud = (detection.window_quantile(part[..., :above], 0.5) for part in (expected, signals))
        self._overburden_noise = ratio(quiet, loud, np.nan)
        self.overburden = self._law.scores(np.fmax.reduce(ratios, axis=2))
        self.overburden_sample = aligner.tops - period * (1 + above - _peak(np.nan_to_num(ratios)))

        near = noise.window_levels[max(above - 3, 0) : above + 3]
        level = median(near[near > 0]) if near.any() else 0.0
        first_guess = np.moveaxis(differences[inside] / noise.expected(signals[inside], level), 2, 0)
        factors = np.array([detection.quiet_level(ratios, self._law) for ratios in first_guess])
        self._expected = np.maximum(
            noise.expected(signals[inside], level) * factors, noise.expected(signals[inside], 0)
        )
        self._signal = np.fmax.reduce(signals[inside], axis=2)
        waveform = detection.best_of(
            self._law.scores(np.fmax.reduce(differences[inside] / self._expected, axis=2)), job.inside
        )

        self._pulldown_error, scores = np.full(grid.shape, np.nan), waveform
        if pulldown is not None:
            # A trace that seems quieter than those around it is only lucky.
            error, usable = pulldown["trace_error"], pulldown["reliable"]
            error = np.maximum(
                error, ratio(box_sum(np.where(usable, error, 0), radii[0]), box_sum(1.0 * usable, radii[0]))
            )
            error = np.hypot(error, LEAST_PULLDOWN_ERROR * period * grid.interval_ms)
            # Beneath a leak, the delay may be the leak's own.
            delay = np.where(
                usable & ~(self.overburden > LEAK_SCORE), pulldown["trace_pulldown"] / error, np.nan
            )
            centre, spread = detection.background_scale(delay, waveform < 2)
            delay, self._pulldown_error = (
                np.maximum((delay - centre) / spread, -4),
                error * spread + 0 * delay,
            )
            scores = np.where(np.isnan(delay), waveform, WAVEFORM_WEIGHT * waveform + PULLDOWN_WEIGHT * delay)
        self._trials = 1 + len(radii), job.inside
        self.reservoir = detection.across_scales(scores, radii)

    def overburden_limit_pct(self, score: float) -> Array:
        """The change, of a bin's typical reflection above the top, that would reach `score` half the time."""
        return 100 * np.sqrt((self._law.ratio_for(score) - self._law.median) * self._overburden_noise)

    def limits(self, false_alarm: float) -> Arrays:
        """The smallest pull-down, and change in amplitude, that alone would get one bin flagged half the time."""
        score = float(detection.score_of(false_alarm / self._trials[0]))
        weight = np.where(np.isnan(self._pulldown_error), 1.0, WAVEFORM_WEIGHT)
        excess = self._law.ratio_for(score / weight + np.log(self._trials[1]) / score) - self._law.median
        amplitude = np.sqrt(excess * np.fmax.reduce(self._expected, axis=2))
        return {
            "pulldown_limit": score * self._pulldown_error / PULLDOWN_WEIGHT,
            "amplitude_limit": amplitude,
            "amplitude_limit_pct": 100 * ratio(amplitude, np.sqrt(self._signal), np.nan),
        }


def _peak(values: Array) -> Array:
    """Where each bin's values peak along the last axis, as the centroid of the highest and those beside it."""
    near = values * (abs(np.arange(values.shape[2]) - values.argmax(axis=2)[..., None]) <= 1)
    return ratio((near * np.arange(values.shape[2])).sum(axis=2), near.sum(axis=2))


def _tested_pct(windows: Array) -> Array:
    """Each bin's windows, against those of the best covered bins. Structure alone can cost one or two."""
    most = percentile(windows[windows > 0], 90) if windows.any() else 1.0
    return np.minimum(100 * windows / max(most - 2, 1), 100)

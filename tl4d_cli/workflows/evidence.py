"""The evidence for change, in the reservoir and above it, as scores in standard deviations."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, median, percentile, ratio
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError
from tl4d_cli.kernels import detection
from tl4d_cli.kernels.detection import EnergyLaw, Noise
from tl4d_cli.kernels.energies import window_energies
from tl4d_cli.kernels.filters import convolve
from tl4d_cli.kernels.smoothing import box_sum
from tl4d_cli.workflows.align import ALIGNING_FLOATS_PER_SAMPLE, Aligner

WAVEFORM_WEIGHT, PULLDOWN_WEIGHT = 0.8, 0.6  # their squares sum to 1
LEAST_PULLDOWN_ERROR = 0.002  # periods
SIDE_LOBE_POWER = 0.02  # of the reservoir's change, in the nearest window above it
MOST_BELOW = 8  # windows beneath the reservoir that help to measure the noise


@dataclass(frozen=True, eq=False)
class _Energies:
    """Windows two periods long and one apart: up from the top, down from the bottom, and across the reservoir."""

    aligner: Aligner
    above: int
    inside: int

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
        traces = self.aligner.aligned_traces(block)
        if not self.aligner.signature.sparse:
            traces = convolve(traces[0], np.ones(1), np.nan), convolve(traces[1], np.ones(1), np.nan)
        found = window_energies(
            *traces, self.centres(block.target), round(self.aligner.signature.scales.period)
        )
        return dict(zip(("difference", "signal"), found))


class Evidence:
    """Maps of scores, and of the smallest change that reaches a given score."""

    def __init__(self, aligner: Aligner, pulldown: Arrays | None) -> None:
        pair, period = aligner.pair, aligner.signature.scales.period
        grid = pair.grid
        above = max(int(percentile(aligner.tops, 100) / period) - 1, 1)
        job = _Energies(aligner, above, int(median(aligner.bottoms - aligner.tops) / period + 0.2) + 1)
        floats, halo = (
            ALIGNING_FLOATS_PER_SAMPLE * grid.samples.size,
            (0, 0) if pair.aligned else aligner.halo,
        )
        found = run_blocks("Weighing the change", grid.shape, job, floats_per_bin=floats, halo=halo)
        differences, signals = found["difference"], found["signal"]
        outside, inside = np.s_[..., : -job.inside], np.s_[..., -job.inside :]
        if not np.isfinite(differences[outside]).any() or not np.isfinite(differences[inside]).any():
            raise Tl4dError(
                f"{pair.name}: the record must hold the reservoir, and three periods above or below it."
            )
        radii = [
            (radius * (grid.shape[0] > 1), radius * (grid.shape[1] > 1))
            for radius in ((3, 8) if grid.is_line else (1, 2))
        ]
        noise = Noise.fit(differences[outside], signals[outside], radii[0])
        expected = noise.expected(signals[outside], noise.window_levels)
        self._law = EnergyLaw.fit(
            (differences[outside] / expected)[..., :above] if above >= 4 else differences[outside] / expected
        )

        lobes = (
            SIDE_LOBE_POWER
            * np.nan_to_num(np.fmax.reduce(differences[inside], axis=2))[..., None]
            / np.arange(above, 0, -1) ** 2
        )
        ratios = differences[..., :above] / (expected[..., :above] + lobes)
        self.overburden_windows = np.isfinite(ratios).sum(axis=2)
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
            delay = np.where(pulldown["reliable"], pulldown["trace_pulldown"] / error, np.nan)
            centre, spread = detection.background_scale(delay, waveform < 2)
            delay, self._pulldown_error = (
                np.maximum((delay - centre) / spread, -4),
                error * spread + 0 * delay,
            )
            scores = np.where(np.isnan(delay), waveform, WAVEFORM_WEIGHT * waveform + PULLDOWN_WEIGHT * delay)
        self._trials = 1 + len(radii), job.inside
        self.reservoir = detection.across_scales(scores, radii)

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

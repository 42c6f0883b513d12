"""Inverting the aligned difference for the change in impedance."""

import logging

import numpy as np
from scipy import fft

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.engine import Block
from tl4d_cli.io.pair import Pair
from tl4d_cli.kernels.inversion import TABLE_STEPS, reservoir_change
from tl4d_cli.kernels.spectra import soft_window
from tl4d_cli.kernels.tie import Band
from tl4d_cli.workflows.align import Aligner, announce_alignment
from tl4d_cli.workflows.pulldown import measure_pulldown
from tl4d_cli.workflows.signature import Pilot, measure_signature
from tl4d_cli.workflows.windows import check_reservoir, has_room_below

log = logging.getLogger(__name__)

CELLS_PER_PERIOD, MOST_CELLS = 4, 96
PULLDOWN_MODEL_ERROR = 0.12  # the share of the change that is density's is only assumed
LEAK_POWER = 0.02**2  # of log impedance: sets the band that is kept outside the reservoir


class ChangeInverter:
    """Between the horizons the change is broadband and compact. Outside them, it is what is left, band-limited.

    The difference's spectrum is `response` times that of the change in log impedance.
    """

    def __init__(
        self, pair: Pair, band: Band, response: Array, passband: Array, density_share: float
    ) -> None:
        grid = pair.grid
        check_reservoir(pair)
        raw = not pair.same_wavelet
        announce_alignment(pair, calibrating=raw)
        signature = measure_signature(pair, match_spectrum=raw, match_phase=raw)
        self.band, self.totals = band, np.full(grid.shape, np.nan)
        self.total_variances, pulldown = self.totals, None
        self.reliable = np.zeros(grid.shape, bool)
        if has_room_below(pair, signature.scales.period):
            maps = measure_pulldown(pair, signature)
            pulldown, self.reliable = maps["pulldown"], maps["reliable"]
            # A doubtful cycle is still the best guide. Dropping it would put false steps into the result.
            loosest = np.maximum(0.15 * abs(pulldown), 0.1 * signature.scales.period * grid.interval_ms)
            self._set_totals(pair, pulldown, np.minimum(maps["pulldown_error"], loosest), density_share)
        else:
            log.warning("The record ends too soon to show a pull-down, so the change will be underestimated.")
        self.aligner = Aligner(pair, signature, pulldown, calibrating=raw)
        power = abs(response) ** 2
        noise = self._difference_noise(pair) + 1e-3 * LEAK_POWER * power.max()
        self.response = response.astype(np.complex64)
        self.projector = (passband * response.conj() / noise).astype(np.complex64)
        # However noisy the data, the best frequencies pass whole: a leak must not be filtered away.
        expected = power * max(LEAK_POWER * band.period / 4, 20 / (power / noise).max())
        self.band_limited = (ratio(passband, response) * expected / (expected + noise)).astype(np.complex64)
        # Integrating the impulse response twice divides its spectrum by -(2 pi f)^2.
        twice = -ratio(passband * power / noise, (2 * np.pi * band.frequencies) ** 2)
        self.resolution = TABLE_STEPS * np.fft.irfft(twice, TABLE_STEPS * band.length)

    def _set_totals(self, pair: Pair, pulldown_ms: Array, error_ms: Array, density_share: float) -> None:
        """A layer of thickness T slowed by the factor exp(-s) adds T (exp(s) - 1), and density adds to s."""
        top, bottom = pair.horizons()
        thickness = np.maximum(bottom - top, pair.grid.interval_ms)
        scale = 1 / ((1 - density_share) * pair.grid.interval_ms)
        self.totals = -scale * thickness * np.log1p(np.maximum(pulldown_ms / thickness, -0.5))
        self.total_variances = (scale * error_ms) ** 2 + (PULLDOWN_MODEL_ERROR * self.totals) ** 2

    def _difference_noise(self, pair: Pair) -> Array:
        """The power spectrum of the difference near the reservoir, but clear of it."""
        pilot, period = Pilot.spread_over(pair.grid, 12), self.band.period
        blocks = [self.aligner.aligned_traces(Block(*run, run)) for run in pilot.runs]
        difference = np.concatenate(
            [(monitor - baseline).reshape(-1, self.band.count) for baseline, monitor in blocks]
        )
        tops, bottoms = (
            pilot.take(times).reshape(-1, 1) for times in (self.aligner.tops, self.aligner.bottoms)
        )
        distance = np.maximum(tops - np.arange(self.band.count), np.arange(self.band.count) - bottoms)
        taper = soft_window((distance > period) & (distance < 12 * period) & np.isfinite(difference), period)
        used = taper.any(axis=1)
        return (
            self.band.power(difference[used], taper[used])
            if used.any()
            else np.zeros(self.band.frequencies.size)
        )

    def invert(self, spectra: Array, missing: Array, block: Block) -> tuple[Array, Array, Array]:
        """The monitor's impedance over the baseline's, and maps for the reservoir.

        Those are the mean change in log impedance, and its sign by the waveforms alone.
        """
        count, length = self.band.count, self.band.length
        tops, bottoms, totals, variances = (
            np.ascontiguousarray(values[block.target])
            for values in (self.aligner.tops, self.aligner.bottoms, self.totals, self.total_variances)
        )
        projected = fft.irfft(spectra * self.projector, length, overwrite_x=True)
        cell = self.band.period / CELLS_PER_PERIOD
        inside = reservoir_change(
            projected, self.resolution, tops, bottoms, totals, variances, cell, MOST_CELLS
        )
        explained = fft.rfft(inside)
        explained *= self.response
        spectra -= explained
        spectra *= self.band_limited
        change = fft.irfft(spectra, length, overwrite_x=True)[..., :count] + inside[..., :count]
        change[missing] = np.nan
        mean = ratio(inside.sum(axis=2), bottoms - tops)
        first, last = (
            np.nan_to_num(edge).round().clip(0, count - 1).astype(int) for edge in (tops, bottoms + 1)
        )
        samples = np.arange(first.min(), last.max())
        between = (samples >= first[..., None]) & (samples < last[..., None])
        signs = np.sign((projected[..., samples] * between).sum(axis=2))
        return np.exp(change, out=change), np.where(missing.all(axis=2), np.nan, mean), signs

    def check_polarity(self, signs: Array) -> None:
        """Where the pull-down is clear, the waveforms should say the same of the change's sign."""
        clear = self.reliable & (self.totals**2 > 16 * self.total_variances)
        if clear.sum() >= 5 and np.mean(signs[clear] * self.totals[clear] < 0) > 0.9:
            log.warning(
                "The waveforms and the pull-down disagree on the sign of the change, so the result is in doubt. "
                "The wavelet's polarity may be wrong: check the tie, and that --tie-survey has the baseline's."
            )

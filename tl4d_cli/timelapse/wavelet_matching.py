"""Estimating the filter that turns the monitor's wavelet into the baseline's.

Outside the reservoir, B(f) = exp(c(f, t)) M(f) exp(2 pi i f s(t)) + noise. The real part of the
correction c matches the amplitude spectrum, and its imaginary part the phase. A phase looks like a
shift s, so the two are estimated in turn, as in Wang and Lawton's waveform calibration.
"""

from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.engine.pilot import Pilot
from tl4d_cli.kernels.alignment import Alignment, Scales
from tl4d_cli.kernels.filters import FilterBank
from tl4d_cli.kernels.interpolation import warp
from tl4d_cli.kernels.matching import WaveletComparison
from tl4d_cli.kernels.spectra import CrossSpectra, Windows, envelope_phase, fit_taps
from tl4d_cli.survey.grid import Grid

MOST_ROUNDS = 5  # a cap on the time; the rounds usually stop sooner, when the wavelet has settled
SETTLED = (
    0.025  # a change in the wavelet, as a share or in radians, that is well under the noise of field data
)
CLEAR_ROTATION = 0.2  # radians. The rounds find a smaller one by themselves
MATCH_PERIODS, WEIGHTING_PERIODS = 1.5, 1.0  # each filter's reach. Longer ones smear the reservoir outward


@dataclass(frozen=True, eq=False)
class PilotTraces:
    """Traces are (run, trace, sample), and times are in samples."""

    baseline: Array
    monitor: Array
    unchanged: Array  # the baseline, with NaN in the reservoir and beneath the plume
    tops: Array
    bottoms: Array
    period: float


class WaveletEstimate:
    """Runs the rounds. With neither `spectrum` nor `phase` to match, one round measures signal and noise."""

    def __init__(self, traces: PilotTraces, scales: Scales, spectrum: bool, phase: bool) -> None:
        self._traces, self._spectrum, self._phase, self.scales = traces, spectrum, phase, scales
        self.windows = Windows.covering(traces.baseline.shape[2], traces.period)
        self.correction = np.zeros((self.windows.count, self.windows.frequencies.size), complex)
        self._power = np.exp(
            -((self.windows.frequencies * traces.period - 1) ** 2) * 4
        )  # until it is measured
        self.weighting, self.noise_ratio = (
            self._filter(0 * self.correction, self._power, WEIGHTING_PERIODS),
            1.0,
        )
        if phase:  # the envelope tells a reversed polarity from a shift of half a period
            rotation = envelope_phase(
                traces.unchanged[:, ::4], traces.monitor[:, ::4], self.windows, traces.period
            )
            self.correction -= 1j * rotation * (abs(rotation) > CLEAR_ROTATION)
        uncertainty = None
        for _ in range(MOST_ROUNDS):
            self.comparison = self._compare()
            self._reweight()
            uncertainty = uncertainty or self.comparison.uncertainty(self.correction)
            self.phase_variance = uncertainty[1]
            if not (spectrum or phase):
                break
            previous, improved = self.correction, self._wanted(self.comparison.improve(self.correction))
            self.correction = self.comparison.supported(improved, uncertainty)
            if self.comparison.mean(abs(self.correction - previous)) < SETTLED:
                break

    @property
    def phase_deg(self) -> float:
        """Of the recorded monitor, against the baseline."""
        return (180 - float(np.degrees(self.comparison.mean(self.correction.imag)))) % 360 - 180

    def _compare(self) -> WaveletComparison:
        """Filter, shift and scale the monitor by the present estimate, and see what difference is left."""
        traces, monitor = self._traces, self._traces.monitor
        if self.correction.any():
            monitor = self._filter(self.correction, self._power, MATCH_PERIODS).apply(monitor)
        fixed, moving = (self.weighting.apply(part, muted=np.nan) for part in (traces.baseline, monitor))
        alignment = Alignment(fixed, moving, traces.tops, traces.bottoms, self.scales)
        usual_shift, usual_gain = alignment.usual_shift_and_gain()
        alignment.scales = self.scales = replace(self.scales, usual_shift=usual_shift, usual_gain=usual_gain)
        aligned = warp(monitor, alignment.shifts()) * alignment.gains(self.noise_ratio)
        spectra = CrossSpectra.measure(traces.unchanged, aligned, self.windows, traces.period)
        return WaveletComparison(spectra, self.windows)

    def _reweight(self) -> None:
        self._power = self.comparison.baseline_power.sum(axis=0)
        self.log_weights, noise_factor, self.noise_ratio = self.comparison.weighting()
        self.weighting = self._filter(self.log_weights, np.sqrt(self._power), WEIGHTING_PERIODS)
        self.scales = replace(self.scales, noise_factor=noise_factor)

    def matching_filters(self, pilot: Pilot, grid: Grid) -> tuple[FilterBank | None, FilterBank | None]:
        """The monitor's filter, and the one that limits the baseline to the band that both recorded."""
        if not (self._spectrum or self._phase):
            return None, None
        lateral = self._wanted(self.comparison.lateral_corrections())
        if not lateral.any() and self.comparison.mean(abs(self.correction)) <= 1e-4:
            return None, None
        limit = self.comparison.boost_limit(self.correction)
        correction, common_band = self.correction + limit, self._filter(limit, self._power, MATCH_PERIODS)
        if not lateral.any() or pilot.lattice == (1, 1):
            return self._filter(correction, self._power, MATCH_PERIODS), common_band
        at_nodes = (correction + lateral).reshape(*pilot.lattice, *correction.shape)
        row_nodes, column_nodes = pilot.node_positions(grid)
        match = self._filter(at_nodes, self._power, MATCH_PERIODS)
        return replace(match, row_nodes=row_nodes, column_nodes=column_nodes), common_band

    def _wanted(self, correction: Array) -> Array:
        return self._spectrum * correction.real + self._phase * 1j * correction.imag

    def _filter(self, correction: Array, power: Array, periods: float) -> FilterBank:
        windows, reach = self.windows, max(round(periods * self._traces.period), 4)
        taps = fit_taps(correction, windows.frequencies, power, reach)
        return FilterBank(taps[None, None] if taps.ndim == 2 else taps, (windows.length - 1) / 2, windows.hop)

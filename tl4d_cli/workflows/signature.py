"""A first look at a pair: its period, its noise, and the filter that matches its wavelets.

The wavelet varies slowly, so a few hundred traces spread over the survey tell all of it. Which
traces depends on the grid alone, never on the blocks.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Cube, Grid
from tl4d_cli.io.netcdf import keeping_files_open
from tl4d_cli.io.pair import Pair
from tl4d_cli.kernels.alignment import Alignment, Scales
from tl4d_cli.kernels.filters import FilterBank, convolve
from tl4d_cli.kernels.interpolation import bridge_gaps, warp
from tl4d_cli.kernels.matching import WaveletComparison
from tl4d_cli.kernels.spectra import (
    CrossSpectra,
    Windows,
    bulk_shift,
    dominant_period,
    envelope_phase,
    fit_taps,
)
from tl4d_cli.kernels.warping import blank_between

log = logging.getLogger(__name__)

RUN_TRACES = 16
MOST_RUNS = 36
MOST_PILOT_SAMPLES = 1_200_000
MOST_ROUNDS = 5  # of estimating shifts, then the wavelet
SETTLED = 0.025  # the last round changed the wavelet by less than this share, or this many radians
LEAST_LIKENESS = 0.3  # unrelated traces reach about 0.25
DEFAULT_MAX_SHIFT_MS = 50.0
DEFAULT_SMOOTH_3D, DEFAULT_SMOOTH_2D = 2, 8  # about twenty traces in each case


@dataclass(frozen=True, eq=False)
class Pilot:
    """Runs of neighbouring traces on a lattice over the grid."""

    runs: list[tuple[slice, slice]]
    lattice: tuple[int, int]

    @classmethod
    def spread_over(cls, grid: Grid, most_runs: int) -> "Pilot":
        height, width = grid.shape
        extent = (1, min(RUN_TRACES, width)) if width >= min(height, 8) else (min(RUN_TRACES, height), 1)
        rows = int(
            np.clip(round(np.sqrt(most_runs * height / width)), 1, min(height // extent[0], most_runs))
        )
        columns = int(np.clip(most_runs // rows, 1, width // extent[1]))
        rows = int(np.clip(most_runs // columns, 1, height // extent[0]))
        starts = [
            ((np.arange(count) + 0.5) * size / count - length / 2 + 0.5).astype(int).clip(0, size - length)
            for count, size, length in zip((rows, columns), grid.shape, extent)
        ]
        runs = [(slice(i, i + extent[0]), slice(x, x + extent[1])) for i in starts[0] for x in starts[1]]
        return cls(runs, (rows, columns))

    def read(self, cube: Cube) -> Array:
        """(run, trace, sample)."""
        with keeping_files_open():
            return np.stack([cube.read(*run).reshape(-1, cube.grid.samples.size) for run in self.runs])

    def take(self, values: Array) -> Array:
        return np.stack([values[run].ravel() for run in self.runs])

    def node_positions(self, grid: Grid) -> list[Array]:
        """Each row, and each column, as a fractional index into the lattice."""
        return [(np.arange(size) + 0.5) * count / size - 0.5 for size, count in zip(grid.shape, self.lattice)]


@dataclass(frozen=True, eq=False)
class Signature:
    scales: Scales
    weighting: FilterBank  # for both surveys, before a shift or a gain is measured
    match: FilterBank | None  # for the monitor
    common_band: FilterBank | None  # takes from the baseline what `match` cannot restore in the monitor
    noise_ratio: float  # the monitor's noise power over the baseline's
    noise_correlation: float  # between neighbouring bins
    phase_deg: float  # of the recorded monitor, against the baseline
    alike: bool  # the surveys show the same earth
    sparse: bool  # modelled data, in which runs of zeros are silence and not mutes

    @property
    def reach(self) -> int:
        """The samples that the filters need beyond a window."""
        return self.weighting.reach + (self.match.reach if self.match else 0)

    def matched(self, monitor: Array, bins: tuple[slice, slice], first_sample: int = 0) -> Array:
        return self.match.apply(monitor, bins, first_sample) if self.match else monitor

    def weighted(self, traces: Array, first_sample: int = 0) -> Array:
        return self.weighting.apply(traces, None, first_sample, muted=np.nan)


def horizon_samples(pair: Pair) -> tuple[Array, Array]:
    """The top and bottom in samples, with NaN where the pair has none."""
    if pair.top is None or pair.bottom is None:
        return np.full(pair.grid.shape, np.nan), np.full(pair.grid.shape, np.nan)
    return pair.grid.sample_at(pair.top), pair.grid.sample_at(pair.bottom)


def lateral_radii(grid: Grid, smooth: int | None) -> tuple[int, int]:
    radius = smooth if smooth is not None else DEFAULT_SMOOTH_2D if grid.is_line else DEFAULT_SMOOTH_3D
    return min(radius, grid.shape[0] - 1), min(radius, grid.shape[1] - 1)


def read_pilot(grid: Grid, cubes: list[Cube], name: str) -> tuple[Pilot, list[Array]]:
    """The pilot's traces from each cube. The lattice is refined if it misses most of the live ones."""
    wanted = int(np.clip(MOST_PILOT_SAMPLES / (RUN_TRACES * grid.samples.size), 1, MOST_RUNS))
    pilot = Pilot.spread_over(grid, wanted)
    runs = pilot.runs
    for refinement in range(1, 12):
        traces = [Pilot(runs, pilot.lattice).read(cube) for cube in cubes]
        live = np.logical_and.reduce([np.isfinite(part).any(axis=2) for part in traces])
        if live.mean() > 0.25 or (refinement > 1 and live.any()):
            return pilot if runs is pilot.runs else Pilot(runs, (1, 1)), traces
        candidates = Pilot.spread_over(grid, wanted * 8**refinement).runs
        found = [run for run in candidates if all(np.isfinite(cube.read(*run)).any() for cube in cubes)]
        runs = found[:: len(found) // wanted + 1] or runs
        if not found and len(candidates) < wanted * 8 ** (refinement - 1):
            break
    raise Tl4dError(f"{name}: no bin has live traces throughout; they are dead, empty or all zero.")


def measure_signature(
    pair: Pair,
    *,
    smooth: int | None = None,
    max_shift_ms: float = DEFAULT_MAX_SHIFT_MS,
    match_spectrum: bool = False,
    match_phase: bool = False,
) -> Signature:
    """Measure the pilot traces. Shifts and the wavelet are estimated in turn, for each mimics the other."""
    grid = pair.grid
    count = grid.samples.size
    if count < 16:
        raise Tl4dError(f"{pair.name}: traces of {count} samples are too short to compare.")
    pilot, (baseline, monitor) = read_pilot(grid, [pair.baseline, pair.monitor], pair.name)
    baseline, monitor = (
        bridge_gaps(convolve(_unit_scale(traces), np.ones(1), muted=np.nan)) for traces in (baseline, monitor)
    )
    tops, bottoms = (pilot.take(times) for times in horizon_samples(pair))
    period = _period_near(baseline, monitor, median(tops), median(bottoms), pair.name)
    outside = baseline.copy()
    blank_between(outside, tops - period, bottoms + period)
    max_shift, alike = _search_range(pair, outside[:, ::5], monitor[:, ::5], period, max_shift_ms)
    sparse = (baseline == 0).sum() > 0.3 * np.isfinite(baseline).sum()
    scales = Scales(period, max_shift, (0, min(DEFAULT_SMOOTH_2D, baseline.shape[1] - 1)), max(period / 4, 1))
    windows = Windows.covering(count, period)

    def bank(correction: Array, power: Array, periods: float) -> FilterBank:
        taps = fit_taps(correction, windows.frequencies, power, max(round(periods * period), 4))
        return FilterBank(
            taps.reshape(1, 1, *taps.shape) if taps.ndim == 2 else taps, (windows.length - 1) / 2, windows.hop
        )

    def chosen(correction: Array) -> Array:
        return match_spectrum * correction.real + match_phase * 1j * correction.imag

    matching = match_spectrum or match_phase
    correction = np.zeros((windows.count, windows.frequencies.size), complex)
    power = np.exp(-((windows.frequencies * period - 1) ** 2) * 4)
    if (
        match_phase
        and abs(rotation := envelope_phase(outside[:, ::4], monitor[:, ::4], windows, period)) > 0.2
    ):
        correction -= 1j * rotation
    weighting, noise_ratio = bank(np.zeros_like(correction), power, 1.0), 1.0
    for _ in range(MOST_ROUNDS):
        aligned = bank(correction, power, 1.5).apply(monitor) if correction.any() else monitor
        weighted = (weighting.apply(traces, muted=np.nan) for traces in (baseline, aligned))
        alignment = Alignment(next(weighted), next(weighted), tops, bottoms, scales)
        aligned = warp(aligned, alignment.shifts()) * alignment.gains(noise_ratio)
        comparison = WaveletComparison(CrossSpectra.measure(outside, aligned, windows, period), windows)
        power = comparison.baseline_power.sum(axis=0)
        weights, noise_factor, noise_ratio = comparison.weighting()
        weighting = bank(weights, np.sqrt(power), 1.0)
        scales = replace(scales, noise_factor=noise_factor)
        previous, correction = correction, chosen(comparison.improve(correction)) if matching else correction
        if np.average(abs(correction - previous), weights=comparison.signal + 1e-30) < SETTLED:
            break

    match = common_band = None
    if matching and np.average(abs(correction), weights=comparison.signal + 1e-30) > 1e-4:
        restraint = comparison.restraint(correction)
        correction, common_band = correction + restraint, bank(restraint, power, 1.5)
        lateral = chosen(comparison.lateral_corrections())
        if lateral.any() and pilot.lattice != (1, 1):
            match = bank((correction + lateral).reshape(*pilot.lattice, *correction.shape), power, 1.5)
            row_nodes, column_nodes = pilot.node_positions(grid)
            match = replace(match, row_nodes=row_nodes, column_nodes=column_nodes)
        else:
            match = bank(correction, power, 1.5)
    phase_deg = -float(np.degrees(np.average(correction.imag, weights=comparison.signal + 1e-30)))
    phase_deg = (phase_deg + 180) % 360 - 180
    if abs(phase_deg) > 120 and alike:
        log.warning(
            f"{pair.name}: the phases differ by {phase_deg:.0f} degrees, as if one polarity were reversed."
        )
    scales = replace(scales, radii=lateral_radii(grid, smooth))
    return Signature(
        scales,
        weighting,
        match,
        common_band,
        noise_ratio,
        comparison.spectra.noise_correlation,
        phase_deg,
        alike,
        bool(sparse),
    )


def _search_range(
    pair: Pair, baseline: Array, monitor: Array, period: float, max_shift_ms: float
) -> tuple[float, bool]:
    """The largest shift to search for, in samples, and whether the surveys are alike at all."""
    interval_ms, count = pair.grid.interval_ms, baseline.shape[2]
    shift, correlation = bulk_shift(baseline, monitor, period)
    if correlation < LEAST_LIKENESS:
        log.warning(
            f"{pair.name}: whole traces correlate only {correlation:.2f}. Are these surveys of the same place?"
        )
        return min(max_shift_ms / interval_ms, count / 4), False
    shift = abs(shift) if abs(shift) > period / 2 else 0
    if shift * interval_ms > max_shift_ms:
        log.warning(
            f"{pair.name}: the surveys differ by a bulk shift of about {shift * interval_ms:.0f} ms, so the search "
            "goes that far beyond --max-shift. Check their datums and delays."
        )
    return shift + min(max_shift_ms / interval_ms, count / 4), True


def _unit_scale(traces: Array) -> Array:
    """Scaled by a power of two, which is exact, so that squares stay within float32's range."""
    return np.ldexp(traces, -np.frexp(median(abs(traces[traces != 0][::7])))[1])


def _period_near(baseline: Array, monitor: Array, top: float, bottom: float, name: str) -> float:
    """The dominant period around the reservoir, or over the whole trace if that part is silent."""
    period = dominant_period(baseline[:, ::2], monitor[:, ::2])
    if not np.isfinite(period):
        raise Tl4dError(f"{name}: the traces hold no signal.")
    if 0 <= top < baseline.shape[2]:
        near = slice(max(int(top - 12 * period), 0), int(bottom + 12 * period))
        local = dominant_period(baseline[:, ::2, near], monitor[:, ::2, near])
        period = local if np.isfinite(local) else period
    return float(np.clip(period, 3, baseline.shape[2] / 3))

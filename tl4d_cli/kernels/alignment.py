"""The shift and gain between two blocks of traces, at every sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels import warping
from tl4d_cli.kernels.amplitudes import cut_windows
from tl4d_cli.kernels.cycle_search import best_paths, correlation_panels, stack_panels
from tl4d_cli.kernels.gain import node_gains
from tl4d_cli.kernels.lanes import LANES
from tl4d_cli.kernels.reservoir_delay import THICK_PERIODS, Pulse, add_profiles, delay_profiles
from tl4d_cli.kernels.smoothing import box_sum, significant_part, smooth_keeping_edges, supported_map

DRIFT_PERIODS = 0.004  # the expected change in shift from one node to the next, outside the reservoir
# Of a one-period jump in the coarse search, in windows of perfect correlation. Where horizons say
# where the reservoir is, a jump anywhere else is far less likely.
CYCLE_COST, CYCLE_COST_OUTSIDE = 1.0, 3.0
SHADOW_PERIODS = 0.05  # beneath a pull-down of more than about this, dimming is the plume's
WHOLE = (slice(None), slice(None))


@dataclass(frozen=True)
class Scales:
    """The lengths that govern a shift measurement, in samples and bins."""

    period: float
    max_shift: float
    radii: tuple[int, int]
    noise_factor: float  # how much the noise's correlation along the trace inflates a shift's variance
    usual_shift: float = 0.0  # the survey's static, which serves where a bin's own data say nothing else
    usual_gain: float = 1.0

    @property
    def node_step(self) -> int:
        """About a period. A few samples past a multiple of LANES would cost as much as LANES more."""
        step = max(round(self.period), 4)
        return step - step % LANES if step > LANES and step % LANES <= step / 5 else step

    @property
    def search_radii(self) -> tuple[int, int]:
        rows, columns = (min((radius + 1) // 2, 2 if min(self.radii) else 6) for radius in self.radii)
        return rows, columns

    @property
    def halo(self) -> tuple[int, int]:
        return self.radii[0] + self.search_radii[0], self.radii[1] + self.search_radii[1]


@dataclass(frozen=True, eq=False)
class KnownJump:
    """Maps, in samples, of the shift across the reservoir as the whole survey shows it."""

    shift: Array
    variance: Array

    def part(self, bins: tuple[slice, slice]) -> "KnownJump":
        return KnownJump(self.shift[bins], self.variance[bins])


class Alignment:
    """Fits a block. `tops` and `bottoms` are in samples, with NaN where there is no horizon.

    The reservoir's changed waveform says nothing reliable about time or gain. So it is blanked in
    `baseline`, in place, and the shift jumps across it. A `known` jump sets the cycle below, and holds
    unless the nodes beside the reservoir plainly show another. With the `pulse` of the traces, it builds
    up where the reservoir slowed; without, along an even ramp.

    A `cautious` fit is for applying: it keeps only the shifts that are significant, so that it adds no noise.
    """

    def __init__(
        self,
        baseline: Array,
        monitor: Array,
        tops: Array,
        bottoms: Array,
        scales: Scales,
        known: KnownJump | None = None,
        pulse: Pulse | None = None,
        cautious: bool = False,
    ) -> None:
        self.cautious, self._has_known = cautious, known is not None
        self.tops, self.bottoms, self.scales, self.count = tops, bottoms, scales, baseline.shape[2]
        self.known, self._profiles = known or KnownJump(np.zeros(tops.shape), np.zeros(tops.shape)), None
        thickest = np.nan_to_num(bottoms - tops).max()
        placing = known and pulse and thickest > THICK_PERIODS * scales.period and known.shift.any()
        length = int(min(thickest + 2 * scales.period + 2, 2 * self.count))
        reservoirs = cut_windows(baseline, np.floor(tops - scales.period), length) if placing else None
        step = scales.node_step
        nodes = -(-self.count // step)
        warping.blank_between(baseline, tops - scales.period, bottoms + scales.period)
        splits = np.nan_to_num(np.floor((tops + bottoms) / 2 / step - 0.5), nan=-1).astype(np.int64)
        self.splits = np.where(splits < nodes - 1, np.maximum(splits, -1), -1)
        coarse = self._coarse_shifts(baseline, monitor, nodes, known.shift if known else None)
        drift = DRIFT_PERIODS * scales.period
        self.fits = warping.fit_nodes(
            baseline, monitor, coarse, self.splits, step, scales.period, scales.noise_factor, drift
        )
        if reservoirs is not None and pulse is not None:
            horizons = np.stack([tops, bottoms, self.known.shift], axis=2)
            self._profiles = delay_profiles(
                reservoirs,
                monitor,
                horizons,
                self._just_above(),
                pulse.projector,
                pulse.resolution,
                scales.period,
            )

    def _coarse_shifts(self, baseline: Array, monitor: Array, nodes: int, pulldown: Array | None) -> Array:
        scales = self.scales
        stride = max(int(scales.period / 7), 1)
        length = max(round(2 * scales.period / stride), 4)
        window = length * stride
        zeros = np.zeros(baseline.shape[:2], np.int64)
        reach = max(int(np.ceil(scales.max_shift / stride)), 1)
        panels = correlation_panels(
            baseline, monitor, zeros, zeros, -(-self.count // window), length, reach, stride
        )
        panels = stack_panels(panels, *scales.search_radii)
        panels *= abs(panels)  # so that the weak correlations of noise and multiples cannot pay for a jump
        # The window across the reservoir's middle holds a sliver of data at most, so it gets no say.
        middles = np.where(self.splits >= 0, (self.splits + 1) * scales.node_step // window, -2)
        panels[(*np.nonzero(middles >= 0), np.minimum(middles[middles >= 0], panels.shape[2] - 1))] = 0
        cost = (CYCLE_COST if pulldown is None else CYCLE_COST_OUTSIDE) * stride / scales.period
        expected = zeros if pulldown is None else np.round(np.nan_to_num(pulldown) / stride).astype(np.int64)
        paths = best_paths(panels, cost, middles + 1, expected, cost * (0.3 if pulldown is None else 2.0))
        node = np.arange(nodes)
        windows, middles = (2 * node + 1) * scales.node_step // (2 * window), middles[..., None]
        windows = np.where(
            node > self.splits[..., None], np.maximum(windows, middles + 1), np.minimum(windows, middles - 1)
        )
        return stride * np.take_along_axis(paths, np.clip(windows, 0, paths.shape[2] - 1), 2)

    @cached_property
    def _nodes_and_jumps(self) -> tuple[Array, Array]:
        """Split each trace's shifts into a static, a jump and the rest, and smooth each laterally."""
        shifts, variances, measured, weights = self.fits[: warping.WEIGHT + 1]
        split, has_jump = self.splits[..., None], self.splits[..., None] >= 0
        below = has_jump & (np.arange(shifts.shape[2]) > split)

        def across(values: Array) -> tuple[Array, Array]:
            return np.take_along_axis(values, split, 2), np.take_along_axis(values, split + 1, 2)

        def mean(values: Array) -> Array:
            return ratio((weights * values).sum(2, keepdims=True), weights.sum(2, keepdims=True))

        jumps = has_jump * -np.subtract(*across(shifts))
        rest = shifts - jumps * below
        layers = np.concatenate([rest - mean(rest), jumps], axis=2)
        spreads = np.concatenate([variances, np.where(has_jump, np.add(*across(variances)), np.nan)], axis=2)
        layers, spreads = smooth_keeping_edges(layers, spreads, self.scales.radii)
        known = has_jump * self.known.shift[..., None].astype(np.float32)
        layers[..., -1:] -= known
        spreads[..., -1] += self.known.variance
        if self.cautious:
            layers = significant_part(layers, spreads)
        elif self._has_known:
            layers[..., -1] = significant_part(layers[..., -1], spreads[..., -1])
        layers = np.nan_to_num(layers)
        rest, jumps, known = layers[..., :-1], layers[..., -1:] + known, known * below
        # The whole trace gives its mean shift best. Less the pull-down, that is a smooth map.
        level, variance = mean(measured - known)[..., 0], ratio(1, weights.sum(2), np.nan)
        if self.cautious:
            level = supported_map(level, variance, self.scales.radii, self.scales.usual_shift)
        else:
            level = smooth_keeping_edges(level[..., None], variance[..., None], self.scales.radii)[0][..., 0]
            level = np.nan_to_num(level)
        nodes = rest + level[..., None].astype(np.float32) - mean(rest + jumps * below - known)
        return nodes, jumps[..., 0]

    def horizons(self, core: tuple[slice, slice] = WHOLE) -> Array:
        """Each bin's top, bottom, and the jump in shift between them, along a third axis."""
        return np.stack([self.tops[core], self.bottoms[core], self._nodes_and_jumps[1][core]], axis=2)

    def shifts(self, core: tuple[slice, slice] = WHOLE) -> Array:
        """The monitor's delay in samples, at every baseline sample."""
        horizons = self.horizons(core)
        shifts = self._to_samples(self._nodes_and_jumps[0][core], horizons)
        if self._profiles is not None:  # shared with neighbours, each in proportion to its jump
            radii = self.scales.search_radii
            share = ratio(abs(horizons[..., 2]), box_sum(abs(self.known.shift), radii)[core]).clip(0, 1)
            add_profiles(
                box_sum(self._profiles, radii)[core] * share[..., None].astype(np.float32), horizons, shifts
            )
        return shifts

    def _just_above(self) -> Array:
        """The monitor's shift and gain, and the power of the difference, in the nodes above the reservoir."""
        nodes, split = np.arange(self.fits.shape[3]), self.splits[..., None]
        first = (self.tops / self.scales.node_step)[..., None] - 8
        near = (nodes >= first) & (nodes <= split) & (self.fits[warping.BASELINE_ENERGY] > 0)
        bb, mm, bm = (self.fits[warping.BASELINE_ENERGY :] * near).sum(axis=3, dtype=float)
        gain = np.sqrt(ratio(bb, mm, np.nan))
        noise = ratio(2 * (bb - gain * bm), near.sum(axis=2) * self.scales.node_step)
        return np.stack([np.take_along_axis(self.fits[warping.SHIFT], split, 2)[..., 0], gain, noise], axis=2)

    def gains(self, noise_ratio: float, core: tuple[slice, slice] = WHOLE) -> Array:
        """The factor for the aligned monitor, at every baseline sample."""
        scales, jumps = self.scales, self._nodes_and_jumps[1].astype(float)
        shadows = jumps**2 / (jumps**2 + (SHADOW_PERIODS * scales.period) ** 2)
        energies = self.fits[warping.BASELINE_ENERGY :]
        nodes = node_gains(energies, scales.radii, core, noise_ratio, scales.usual_gain, self.splits, shadows)
        return self._to_samples(nodes, np.zeros((*nodes.shape[:2], 3)))

    def usual_shift_and_gain(self) -> tuple[float, float]:
        """The medians over the block, of what each trace alone shows above the reservoir."""
        above = (np.arange(self.fits.shape[3]) <= self.splits[..., None]) | (self.splits[..., None] < 0)
        weights = self.fits[warping.WEIGHT] * above
        statics = ratio((weights * self.fits[warping.MEASURED]).sum(2), weights.sum(2), np.nan)
        bb, mm = self.fits[warping.BASELINE_ENERGY : warping.CROSS_ENERGY].sum(axis=3, dtype=float)
        variance = (
            4 * median(ratio(1, weights.sum(2), np.nan)) / statics.size
        )  # neighbours are not independent
        static = significant_part(np.nan_to_num(np.array(median(statics))), np.array(variance))
        return float(static), float(np.nan_to_num(np.sqrt(median(ratio(bb, mm, np.nan))), nan=1))

    def _to_samples(self, nodes: Array, horizons: Array) -> Array:
        return warping.nodes_to_samples(
            np.ascontiguousarray(nodes, np.float32),
            self.scales.node_step,
            self.count,
            horizons,
            self.scales.period,
        )

"""The shift and gain between two blocks of traces, at every sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.kernels import warping
from tl4d_cli.kernels.gain import node_gains
from tl4d_cli.kernels.lanes import LANES
from tl4d_cli.kernels.search import best_paths, correlation_panels, stack_panels
from tl4d_cli.kernels.smoothing import smooth_keeping_edges

DRIFT_PERIODS = 0.004  # the expected change in shift from one node to the next, outside the reservoir
CYCLE_COST = 1.2  # of a one-period jump in the coarse search, in windows of perfect correlation
WHOLE = (slice(None), slice(None))


@dataclass(frozen=True)
class Scales:
    """The lengths that govern a shift measurement, in samples and bins."""

    period: float
    max_shift: float
    radii: tuple[int, int]
    noise_factor: float  # how much the noise's correlation along the trace inflates a shift's variance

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


class Alignment:
    """Fits a block. `tops` and `bottoms` are in samples, with NaN where there is no horizon.

    The reservoir's changed waveform says nothing reliable about time or gain. So it is blanked in
    `baseline`, in place, and the step in shift across it is spread between the horizons.
    `pulldown`, if it is known, guides the choice of cycle below.
    """

    def __init__(
        self,
        baseline: Array,
        monitor: Array,
        tops: Array,
        bottoms: Array,
        scales: Scales,
        pulldown: Array | None = None,
    ) -> None:
        self.tops, self.bottoms, self.scales, self.count = tops, bottoms, scales, baseline.shape[2]
        step = scales.node_step
        nodes = -(-self.count // step)
        warping.blank_between(baseline, tops - scales.period, bottoms + scales.period)
        splits = np.nan_to_num(np.floor((tops + bottoms) / 2 / step - 0.5), nan=-1).astype(np.int64)
        self.splits = np.where(splits < nodes - 1, np.maximum(splits, -1), -1)
        coarse = self._coarse_shifts(baseline, monitor, nodes, pulldown)
        drift = DRIFT_PERIODS * scales.period
        self.fits = warping.fit_nodes(
            baseline, monitor, coarse, self.splits, step, scales.period, scales.noise_factor, drift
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
        # The window across the reservoir's middle holds a sliver of data at most, so it gets no say.
        middles = np.where(self.splits >= 0, (self.splits + 1) * scales.node_step // window, -2)
        panels[(*np.nonzero(middles >= 0), np.minimum(middles[middles >= 0], panels.shape[2] - 1))] = 0
        cost = CYCLE_COST * stride / scales.period
        expected = zeros if pulldown is None else np.round(np.nan_to_num(pulldown) / stride).astype(np.int64)
        paths = best_paths(panels, cost, middles + 1, expected, cost * (0.3 if pulldown is None else 1.5))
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
        statics, static_weights = mean(rest), weights.sum(2, keepdims=True)
        layers = np.concatenate([rest - statics, jumps, statics], axis=2)
        jump_variances = np.where(has_jump, np.add(*across(variances)), np.nan)
        spreads = np.concatenate([variances, jump_variances, ratio(1, static_weights, np.nan)], axis=2)
        layers = smooth_keeping_edges(layers, spreads, self.scales.radii)[0]
        rest, jumps = layers[..., :-2], layers[..., -2:-1]
        # The static takes up what smoothing moved, less the part of it that was noise.
        statics = mean(measured - rest - jumps * below) + layers[..., -1:] - statics
        return rest + statics, jumps[..., 0]

    def shifts(self, core: tuple[slice, slice] = WHOLE) -> Array:
        """The monitor's delay in samples, at every baseline sample."""
        nodes, jumps = self._nodes_and_jumps
        return self._to_samples(nodes[core], jumps[core], core)

    def gains(self, noise_ratio: float, core: tuple[slice, slice] = WHOLE) -> Array:
        """The factor for the aligned monitor, at every baseline sample."""
        nodes = node_gains(self.fits[warping.BASELINE_ENERGY :], self.scales.radii, core, noise_ratio)
        return self._to_samples(nodes, np.zeros(nodes.shape[:2], np.float32), core)

    def _to_samples(self, nodes: Array, jumps: Array, core: tuple[slice, slice]) -> Array:
        # The ramp stays clear of the horizons, so that their reflections move without being stretched.
        inset = np.minimum(self.bottoms[core] - self.tops[core], self.scales.period) / 4
        tops, bottoms = self.tops[core] + inset, self.bottoms[core] - inset
        nodes, jumps = np.ascontiguousarray(nodes), np.ascontiguousarray(jumps)
        return warping.nodes_to_samples(nodes, self.scales.node_step, self.count, jumps, tops, bottoms)

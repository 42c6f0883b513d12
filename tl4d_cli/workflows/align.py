"""Aligning a block of a pair: the step that calibrate and every sample-by-sample comparison share."""

import logging
from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.engine import Arrays, Block, Compute, Sink, run_blocks
from tl4d_cli.io.pair import Pair
from tl4d_cli.kernels.alignment import Alignment
from tl4d_cli.kernels.interpolation import compose_shifts, warp
from tl4d_cli.workflows.pulldown import measure_pulldown
from tl4d_cli.workflows.signature import Signature, horizon_samples
from tl4d_cli.workflows.windows import coverage, has_room_below

log = logging.getLogger(__name__)

ALIGNING_FLOATS_PER_SAMPLE = 6.5


def announce_alignment(pair: Pair, calibrating: bool = False) -> None:
    if calibrating and not pair.aligned:
        log.info("The pair is not aligned, so it is calibrated first.")
    elif not pair.aligned:
        more = "" if pair.same_wavelet else " Gain and wavelet are not matched: calibrate does that."
        log.info(f"The pair is not aligned, so time shifts are removed first.{more}")


@dataclass(frozen=True, eq=False)
class AlignedBlock:
    """The traces of a block's target, and what was measured on them."""

    baseline: Array
    monitor: Array  # as given: not yet filtered or moved
    matched: Array  # filtered, not yet moved
    shifts: Array  # samples
    alignment: Alignment


class Aligner:
    """The pull-down map chooses the cycle beneath the reservoir, for it sees beyond one block."""

    def __init__(
        self, pair: Pair, signature: Signature, pulldown_ms: Array | None = None, calibrating: bool = False
    ) -> None:
        self.pair, self.signature, self.calibrating = pair, signature, calibrating
        self.tops, self.bottoms = horizon_samples(pair)
        self.halo = signature.scales.halo  # for `measure`
        self.traces_halo = (0, 0) if pair.aligned else self.halo  # for `aligned_traces`
        if pulldown_ms is None and not pair.aligned and has_room_below(pair, signature.scales.period):
            pulldown_ms = measure_pulldown(pair, signature)["pulldown"]
        self.pulldown = None
        if pulldown_ms is not None and not pair.aligned:
            self.pulldown = pulldown_ms / pair.grid.interval_ms

    def run(
        self,
        label: str,
        job: Compute,
        halo: tuple[int, int],
        sink: Sink | None = None,
        floats_per_sample: float = ALIGNING_FLOATS_PER_SAMPLE,
    ) -> Arrays:
        """Run a job that calls this aligner."""
        grid = self.pair.grid
        floats = floats_per_sample * grid.samples.size
        return run_blocks(label, grid.shape, job, floats_per_bin=floats, halo=halo, sink=sink)

    def measure(self, block: Block) -> AlignedBlock:
        def core(traces: Array) -> Array:
            return np.ascontiguousarray(traces[block.core])

        # Each array is cut to the target as soon as its halo has served, to keep the memory low.
        baseline = self.pair.baseline.read(*block.bins)
        fixed, baseline = self.signature.weighted(baseline), core(baseline)
        monitor = self.pair.monitor.read(*block.bins)
        matched, monitor = self.signature.matched(monitor, block.bins), core(monitor)
        moving, matched = self.signature.weighted(matched), core(matched) if self.signature.match else monitor
        return AlignedBlock(baseline, monitor, matched, *self._align(fixed, moving, block))

    def shifts(self, block: Block) -> Array:
        """The shifts of `measure` alone, in less memory."""
        fixed = self.signature.weighted(self.pair.baseline.read(*block.bins))
        moving = self.signature.weighted(
            self.signature.matched(self.pair.monitor.read(*block.bins), block.bins)
        )
        return self._align(fixed, moving, block)[0]

    def _align(self, fixed: Array, moving: Array, block: Block) -> tuple[Array, Alignment]:
        live = coverage(fixed, moving)["live"][block.core]
        tops, bottoms = self.tops[block.bins], self.bottoms[block.bins]
        pulldown = None if self.pulldown is None else self.pulldown[block.bins]
        alignment = Alignment(fixed, moving, tops, bottoms, self.signature.scales, pulldown)
        shifts = alignment.shifts(block.core)
        shifts[~live] = np.nan
        return shifts, alignment

    def total_shift_ms(self, shifts: Array, block: Block) -> Array:
        """The recorded monitor's delay: `shifts`, which are overwritten, after any removed before."""
        interval_ms = np.float32(self.pair.grid.interval_ms)
        if self.pair.time_shift is not None:
            shifts = compose_shifts(self.pair.time_shift.read(*block.target) / interval_ms, shifts)
        shifts *= interval_ms
        return shifts

    def aligned_traces(self, block: Block) -> tuple[Array, Array]:
        """The target's baseline, and its monitor with the time shifts removed, or fully calibrated."""
        if self.pair.aligned:
            return self.pair.baseline.read(*block.target), self.pair.monitor.read(*block.target)
        measured = self.measure(block)
        if self.calibrating:
            return measured.baseline, self.calibrated(measured, block)[0]
        return measured.baseline, warp(measured.monitor, measured.shifts)

    def calibrated(
        self, measured: AlignedBlock, block: Block, shift: bool = True, gain: bool = True
    ) -> tuple[Array, Array | None]:
        """The calibrated monitor, and the gains that it was given."""
        monitor = warp(measured.matched, measured.shifts) if shift else measured.matched.copy()
        if not gain:
            return monitor, None
        gains = measured.alignment.gains(self.signature.noise_ratio, block.core)
        monitor *= gains
        if shift and self.signature.common_band:
            # At frequencies that the monitor did not record, it shows no change. Left empty, they
            # would put the baseline's own reflections into the difference.
            unrecorded = self.signature.common_band.apply(measured.baseline)
            np.subtract(measured.baseline, unrecorded, out=unrecorded)
            np.add(monitor, unrecorded, out=monitor, where=(monitor != 0) & (unrecorded == unrecorded))
        return monitor, gains

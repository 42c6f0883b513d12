"""From VSP gathers to a stacked section in two-way time."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.engine import Arrays
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Grid, check_size
from tl4d_cli.io.files import PathLike, Source
from tl4d_cli.io.gathers import FROM_FIBRE, line_direction
from tl4d_cli.io.pair import PAIR_QUANTITIES, Pair
from tl4d_cli.io.results import Quantity, create_result
from tl4d_cli.io.wells import LogOptions, Well, read_well
from tl4d_cli.kernels.rays import RayTable, stack_shot
from tl4d_cli.kernels.smoothing import smooth_series
from tl4d_cli.kernels.wavefields import Separation, deconvolve, robust_trend, windows
from tl4d_cli.workflows.shots import SPEEDS_M_S, Sensor, ShotJob, ShotReader
from tl4d_cli.workflows.vsp_changes import checkshots

log = logging.getLogger(__name__)

ZERO_OFFSET = 0.2  # of the receivers' median depth
MODEL_SMOOTHING_M = 10.0
LEAST_FOLD = 1.0
QUANTITIES = {
    **PAIR_QUANTITIES,
    "data": Quantity("1", "stacked reflections", signed=True),
    "fold": Quantity("1", "number of traces stacked"),
    "model_depth": Quantity("m", "depth in the velocity model", dims=("samples",)),
    "upgoing": Quantity(
        "1", "up-going waves of the nearest shot, in two-way time", True, ("depth", "samples")
    ),
}


def vsp_stack(
    pair: Pair,
    output: PathLike,
    *,
    sensor: Sensor | None = None,
    separation: str = "median",
    bin_m: float | None = None,
    corridor_ms: float = 150.0,
    max_angle_deg: float = 40.0,
    well: Source | None = None,
    log_options: LogOptions | None = None,
) -> dict[str, Any]:
    """Write a corridor stack for zero offset, or else a VSP-CDP stack: an ordinary pair, or one survey.

    Velocities come from the first breaks and, beneath the receivers, from `well` if it is given.
    """
    reader, gathers = ShotReader(pair, sensor), pair.grid
    logs = None if well is None else read_well(well, log_options)
    times_ms = gathers.interval_ms * np.arange(max(int(gathers.samples[-1] / gathers.interval_ms), 1) + 1)
    table = RayTable.through(_depth_model(checkshots(reader), logs, times_ms))
    if pair.bottom is not None and pair.bottom.max() > table.depths[-1]:
        raise Tl4dError(
            f"{pair.name}: the record holds reflections down to {table.depths[-1]:.0f} m, short of the reservoir. "
            "Check --top and --bottom."
        )
    is_corridor = gathers.offsets_m.max() <= ZERO_OFFSET * median(gathers.columns) and bin_m is None
    grid, along_m, bin_m = _stack_grid(gathers, times_ms, is_corridor, bin_m)
    longest = np.full(gathers.shape[1], np.inf)
    if (
        is_corridor
    ):  # just after the direct arrival there are no multiples yet; the deepest levels see further
        longest[: -max(longest.size // 10, 3)] = corridor_ms / gathers.interval_ms
    above = reader.sides()[0] if pair.top is not None else np.ones(gathers.shape[1], bool)
    wavelet = _output_wavelet(reader)
    job = _Stacking(
        reader,
        above,
        separation,
        wavelet,
        table,
        longest,
        along_m,
        bin_m,
        grid,
        np.sin(np.radians(max_angle_deg)),
    )
    sums = _Sums(np.zeros((3, grid.shape[1], times_ms.size)))
    origin = pair.provenance + logs.provenance if logs else pair.provenance
    with create_result(
        output, "survey" if pair.is_one_survey else "pair", grid, QUANTITIES, origin
    ) as result:
        reader.run("Stacking shots", job, sums)
        fold = sums.total[2]
        if not (fold >= LEAST_FOLD).any():
            raise Tl4dError(
                f"{pair.name}: no reflection survives the mutes. Check the geometry, and --max-angle."
            )
        stacks = ratio(sums.total[:2], np.where(fold >= LEAST_FOLD, fold, 0), np.nan)[:, None]
        result.write_all(dict(zip(("data",) if pair.is_one_survey else ("baseline", "monitor"), stacks)))
        result.write_all({"fold": fold[None], "model_depth": table.depths})
        summary = pair.summary | {
            "stack": "corridor" if is_corridor else "VSP-CDP",
            "grid": grid.describe(),
            "largest_fold": round(fold.max()),
        }
        if pair.top is not None:
            for name, depths in zip(("top", "bottom"), pair.horizons()):
                summary[f"{name}_ms"] = float(np.interp(depths[0, 0], table.depths, times_ms))
                result.write(name, np.full(grid.shape, summary[f"{name}_ms"]))
        if is_corridor:
            result.write_all({"depth": gathers.columns, "upgoing": job.in_two_way_time(reader.by_offset[0])})
        result.set_attributes(aligned=0, same_wavelet=1)
    return summary


def _depth_model(picks: Arrays, well: Well | None, times_ms: Array) -> Array:
    """The depth at each two-way time."""
    depths, two_way = np.r_[0, picks["depth_m"]], np.r_[0, 2 * picks["owt_ms"]]
    # Smoothing what departs from the mean speed keeps the picks' times, and steadies their slopes.
    straight = depths * two_way[-1] / depths[-1]
    link = (MODEL_SMOOTHING_M / median(np.diff(depths))) ** 2 / 4
    for _ in range(2):
        straight[1:] += smooth_series((two_way - straight)[1:], np.ones(depths.size - 1), link)
    slowness = np.clip(np.diff(straight) / np.diff(depths), 2000 / 8000, 2000 / (SPEEDS_M_S[0] / 2))
    two_way = np.r_[0, np.cumsum(slowness * np.diff(depths))]
    start = min(np.searchsorted(depths, depths[-1] - 60), depths.size - 3)
    deeper = np.arange(depths[-1] + 1, depths[-1] + 8 * times_ms[-1] / 2 + 2)
    beneath = np.full(deeper.size, (two_way[-1] - two_way[start]) / (depths[-1] - depths[start]))
    if well is not None:
        well.report()
        logged = np.isfinite(well.vp)
        beneath = np.interp(
            deeper,
            well.depth[logged],
            2000 / well.vp[logged],
            beneath[0],
            median(2000 / well.vp[logged][-100:]),
        )
    return np.interp(times_ms, np.r_[two_way, two_way[-1] + np.cumsum(beneath)], np.r_[depths, deeper])


def _stack_grid(
    gathers: Grid, times_ms: Array, is_corridor: bool, bin_m: float | None
) -> tuple[Grid, Array, float]:
    """One line through the well, where crossline 0 is; each shot's signed offset; and the bin size."""
    assert gathers.sources is not None and gathers.well is not None
    direction = line_direction(gathers.sources, gathers.well)
    local = (gathers.sources - gathers.well) / direction
    if not is_corridor and abs(local.imag).max() > 0.2 * abs(local).max():
        log.warning(
            "The shots are not on one line through the well, but all are stacked onto one. Give one line at a time."
        )
    along_m = np.copysign(abs(local), local.real)
    bin_m = (
        np.inf
        if is_corridor
        else bin_m or float(np.fmax(median(np.diff(np.sort(along_m))) / 4, abs(along_m).max() / 100))
    )
    first, last = np.floor(min(along_m.min(), 0) / 2 / bin_m), np.ceil(max(along_m.max(), 0) / 2 / bin_m)
    check_size("--bin", int(last - first) * times_ms.size, 0)
    columns = np.arange(int(first), int(last) + 1)
    points = (gathers.well + direction * columns * (0 if is_corridor else bin_m))[None]
    return (
        Grid(
            np.ones(1, int), columns, times_ms, points.real, points.imag, gathers.xy_unit_m, well=gathers.well
        ),
        along_m,
        bin_m,
    )


def _output_wavelet(reader: ShotReader) -> Array:
    """The amplitude spectrum of the baseline's direct arrival, scaled to a peak of 1 in time."""
    shot = next(shot for shot in map(reader.read, reader.by_offset) if shot.measured.sum() >= 3)
    reach = round(2 * reader.period)
    arrivals = np.nan_to_num(windows(shot.baseline, shot.picks - reach, 2 * reach + 1))[shot.measured]
    mean = np.median(ratio(arrivals, abs(arrivals).max(axis=1, keepdims=True)), axis=0) * np.minimum(
        2 * np.hanning(2 * reach + 1), 1
    )
    length = 2 * fft.next_fast_len((shot.baseline.shape[1] + round(16 * reader.period)) // 2 + 1, real=True)
    spectrum = abs(fft.rfft(mean, length))
    return spectrum / fft.irfft(spectrum)[0]


@dataclass(frozen=True, eq=False)
class _Stacking(ShotJob):
    reader: ShotReader
    above: Array
    separation: str
    wavelet: Array
    table: RayTable
    longest: Array
    along_m: Array
    bin_m: float
    grid: Grid
    widest_sine: float

    @property
    def layers(self) -> Array:
        return np.interp(
            self.reader.pair.grid.columns, self.table.depths, np.arange(self.table.depths.size), -1, -1
        )

    def _reflections(self, number: int) -> tuple[Array, Array]:
        """Deconvolved up-going waves (vintage, depth, sample), and where each direct arrival lies in them."""
        shot, period = self.reader.read(number), self.reader.period
        waves = Separation(shot.baseline, shot.picks, period, self.separation)
        first, origins = (
            deconvolve(waves, period, self.wavelet),
            np.full((2, len(shot.picks)), float(waves.lead)),
        )
        first[~shot.measured] = np.nan
        if self.reader.pair.is_one_survey:
            return np.array([first, first], np.float32), origins
        delays = self.reader.delays(shot)["delay"]
        second = deconvolve(
            Separation(shot.monitor, shot.picks + delays, period, self.separation), period, self.wavelet
        )
        # Deconvolution has removed the reservoir's delay from receivers beneath it. Give it back, both ways.
        extra = np.nan_to_num(robust_trend(delays) - median(delays[self.above]))
        origins[1] -= 2 * extra * ~self.above
        return np.array([first, second], np.float32), origins

    def in_two_way_time(self, number: int) -> Array:
        reflections, origins = self._reflections(number)
        panel = windows(reflections[0], origins[0] - self.layers, self.grid.samples.size)
        times = np.arange(panel.shape[1])
        return np.where(
            times >= self.layers[:, None], panel * times / np.maximum(self.layers, 1)[:, None], np.nan
        )

    def of_shot(self, number: int) -> Arrays:
        table, along = self.table, self.along_m[number]
        sums = np.zeros((3, self.grid.shape[1], self.grid.samples.size))
        rays = table.depths, table.slownesses, table.distances, table.times, table.spreading
        geometry = (
            abs(along),
            np.copysign(1 / self.bin_m, along),
            int(-self.grid.columns[0]),
            self.widest_sine,
        )
        cosine_power = 2 if self.reader.converted_grid.sensor == FROM_FIBRE else 1
        stack_shot(*self._reflections(number), self.layers, self.longest, rays, *geometry, cosine_power, sums)
        return {"sums": sums}


@dataclass(frozen=True, eq=False)
class _Sums:
    """Adds shots in their order, so that blocks do not change the rounding."""

    total: Array

    def write(self, name: str, values: Array, where: tuple[slice, slice]) -> None:
        for sums in values:
            np.add(self.total, sums, out=self.total)

"""One shot of a VSP pair at a time: cleaned, picked, and with its direct arrivals compared."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.engine import Arrays, Block, Sink, run_blocks
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import ALL, Cube, Grid
from tl4d_cli.io.gathers import FROM_FIBRE, SOME_FIBRE
from tl4d_cli.io.pair import Pair
from tl4d_cli.io.results import Quantity
from tl4d_cli.kernels import leakage
from tl4d_cli.kernels.spectra import dominant_period
from tl4d_cli.kernels.wavefields import (
    bad_channels,
    fibre_to_velocity,
    first_breaks,
    polarity_of,
    robust_trend,
)

log = logging.getLogger(__name__)

FLOATS_PER_SAMPLE = 30
FIBRE_SPACING_M = 4.0  # geophones are seldom closer
TUBE_WAVE_M_S = (900.0, 1600.0)
SPEEDS_M_S = (500.0, 12_000.0)  # apparent, along the well
DEPTH_QUANTITIES = {
    name: Quantity("m", f"{name} of the reservoir", dims=("shot",)) for name in ("top", "bottom")
}
FIRST_BREAK = Quantity("ms", "time of the baseline's direct arrival")


@dataclass(frozen=True)
class Sensor:
    """What the traces record. None leaves it to the file."""

    sensor: str | None = None  # "geophone", "strain" or "strain-rate"
    gauge_length_m: float = 0.0
    onset: bool = False  # first breaks are the arrival's start, not its peak


@dataclass(frozen=True, eq=False)
class Shot:
    """Particle velocity (depth, sample), with NaN for bad channels."""

    baseline: Array
    monitor: Array
    picks: Array  # of the baseline, in samples
    measured: Array


def _sensor_kind(pair: Pair, given: str | None) -> str:
    declared = pair.grid.sensor
    if declared.startswith("velocity"):  # tl4d has converted them, whatever a shared config says
        return "geophone"
    if given:
        return given
    if declared == SOME_FIBRE:
        raise UsageError(
            f"{pair.name}: the text header speaks of a fibre. Give --sensor strain or strain-rate, "
            "or geophone if the traces are particle velocity."
        )
    if declared:
        log.info(f"{pair.name}: the text header says that the traces are {declared}.")
    else:
        level = logging.WARNING if median(np.diff(pair.grid.columns)) < FIBRE_SPACING_M else logging.INFO
        log.log(level, f"{pair.name}: the traces are taken as particle velocity. For a fibre, give --sensor.")
    return declared or "geophone"


class ShotReader:
    def __init__(self, pair: Pair, sensor: Sensor | None) -> None:
        self.pair, self.settings, grid = pair, sensor or Sensor(), pair.grid
        if grid.shape[1] < 3 or grid.samples.size < 16:
            raise Tl4dError(f"{pair.name}: gathers need at least 3 depths and 16 samples.")
        self.kind = _sensor_kind(pair, self.settings.sensor)
        self.by_offset = np.argsort(grid.offsets_m, kind="stable")
        periods = (dominant_period(self._cleaned(pair.baseline, shot)) for shot in self.by_offset)
        self.period = next(
            (float(np.clip(period, 3, grid.samples.size / 4)) for period in periods if np.isfinite(period)),
            np.nan,
        )
        if np.isnan(self.period):
            raise Tl4dError(f"{pair.name}: the gathers hold no signal.")
        self.period *= 1.2 if self.kind == "strain-rate" else 1  # integration lowers the frequency
        self._check_first_breaks()

    def _check_first_breaks(self) -> None:
        """At the nearest shot, they show depths that run the wrong way, and a wave that is not the direct one."""
        grid, nearest = self.pair.grid, self.by_offset[0]
        picks, measured = first_breaks(self._cleaned(self.pair.baseline, nearest), self.period)
        deep = measured & (grid.columns > 2 * grid.offsets_m[nearest])
        if deep.sum() < 5:
            return
        times_s, depths = picks[deep] * grid.interval_ms / 1000, grid.columns[deep]
        slowness, start = np.polyfit(depths, times_s, 1)
        if slowness < 0:
            raise Tl4dError(
                f"{self.pair.name}: the first breaks come earlier with depth. If byte 41 holds true elevations, "
                "give --ground-elevation."
            )
        straight = np.std(times_s - start - slowness * depths) < 0.005 * np.ptp(times_s)
        if straight and TUBE_WAVE_M_S[0] < 1 / slowness < TUBE_WAVE_M_S[1]:
            log.warning(
                f"{self.pair.name}: the first breaks move at a steady {1 / slowness:.0f} m/s, as a tube wave does. "
                "If it is one, it is taken for the direct arrival: remove it first."
            )

    @property
    def converted_grid(self) -> Grid:
        grid = self.pair.grid
        if self.kind != "geophone":
            return replace(grid, sensor=FROM_FIBRE)
        return (
            replace(grid, sensor="velocity") if self.settings.sensor and grid.sensor != FROM_FIBRE else grid
        )

    def _cleaned(self, cube: Cube, shot: int) -> Array:
        gather = cube.read(slice(shot, shot + 1), ALL)[0]
        live = ~np.isnan(gather).all(axis=1)
        if (
            self.kind != "geophone" and live.any()
        ):  # the interrogator's own noise is the same on every channel
            gather -= np.median(np.nan_to_num(gather[live][:: live.sum() // 200 + 1]), axis=0)
        gather[bad_channels(gather)] = np.nan
        return gather

    def read(self, shot: int) -> Shot:
        pair, grid = self.pair, self.pair.grid
        gathers = [
            self._cleaned(cube, shot)
            for cube in ((pair.baseline,) if pair.is_one_survey else (pair.baseline, pair.monitor))
        ]
        if self.kind != "geophone":
            # Picks on different lobes would separate the waves differently, and so add a false change.
            rough = [first_breaks(gathers[0], self.period)[0]]
            sign = polarity_of(gathers[0], rough[0])
            rough += [first_breaks(gather, self.period, prefer=sign)[0] for gather in gathers[1:]]
            limits = np.array(SPEEDS_M_S) * grid.interval_ms / 1000
            speeds = 1 / np.clip(
                np.nan_to_num(apparent_slowness(rough[0], grid.columns)), 1 / limits[1], 1 / limits[0]
            )
            # Both get the baseline's speeds, so that the conversion adds no difference of its own.
            gathers = [
                fibre_to_velocity(
                    gather,
                    picks,
                    self.period,
                    speeds,
                    self.kind == "strain-rate",
                    self.settings.gauge_length_m,
                )
                for gather, picks in zip(gathers, rough)
            ]
        return Shot(gathers[0], gathers[-1], *first_breaks(gathers[0], self.period))

    def times_ms(self, shot: Shot) -> Array:
        """The first breaks as the user wants them reported."""
        picks = first_breaks(shot.baseline, self.period, onset=True)[0] if self.settings.onset else shot.picks
        return self.pair.grid.samples[0] + self.pair.grid.interval_ms * picks

    def delays(self, shot: Shot) -> Arrays:
        """The monitor's delay at each channel, in samples, from the direct arrival."""
        period = self.period
        guesses = np.nan_to_num(robust_trend(first_breaks(shot.monitor, period)[0] - shot.picks, 5))
        starts = np.round(np.nan_to_num(shot.picks) - 1.25 * period).astype(np.int64)
        baseline, monitor, nothing = shot.baseline[None], shot.monitor[None], np.empty((0, 0, 0), np.float32)
        # Peaks of wavelets that differ may be other lobes, so the best of three starts is kept.
        length = round(2.25 * period)
        fits = [
            leakage.measure_windows(
                baseline,
                monitor,
                nothing,
                starts[None],
                guesses[None] + turn,
                length,
                period,
                leakage.ITERATED,
            )[:, 0]
            for turn in (0, -period / 2, period / 2)
        ]
        fit = fits[int(np.argmax([np.nan_to_num(median(item[leakage.CORRELATION])) for item in fits]))]
        return {
            "delay": fit[leakage.SHIFT],
            "variance": fit[leakage.VARIANCE] * period / 4,
            "correlation": fit[leakage.CORRELATION],
        }

    def sides(self) -> tuple[Array, Array]:
        """The channels that lie wholly above the reservoir, and wholly below it."""
        top, bottom = (float(depths[0, 0]) for depths in self.pair.horizons())
        depths, margin = self.pair.grid.columns, self.settings.gauge_length_m / 2
        if np.sum(depths <= top - margin) < 3:
            raise Tl4dError(
                f"{self.pair.name}: too few receivers lie above the top ({top:g} m); they start at {depths[0]:g} m."
            )
        return depths <= top - margin, depths >= bottom + margin

    def run(self, label: str, job: "ShotJob", sink: Sink | None = None) -> Arrays:
        grid = self.pair.grid
        return run_blocks(
            label,
            grid.shape,
            job,
            floats_per_bin=FLOATS_PER_SAMPLE * grid.samples.size,
            whole_rows=True,
            sink=sink,
        )


class ShotJob(ABC):
    """A block's job that treats each shot alone."""

    @abstractmethod
    def of_shot(self, number: int) -> Arrays: ...

    def __call__(self, block: Block) -> Arrays:
        found = [self.of_shot(number) for number in range(block.rows.start, block.rows.stop)]
        return {name: np.stack([arrays[name] for arrays in found]) for name in found[0]}


def apparent_slowness(picks: Array, depths: Array, length_m: float = 15.0) -> Array:
    """The slope of the first breaks against depth, averaged over about `length_m` each way."""
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(
        gaussian_filter1d(
            np.gradient(picks, depths), max(length_m / median(np.diff(depths)), 1), mode="mirror"
        )
    )

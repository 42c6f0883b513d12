"""One shot of a VSP pair at a time: cleaned, picked, and with its direct arrivals compared."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.engine.blocks import Arrays, Block, Sink, run_blocks
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.kernels import correlated_leakage as clm
from tl4d_cli.kernels.first_breaks import first_breaks, polarity_of
from tl4d_cli.kernels.gathers import robust_trend, windows
from tl4d_cli.kernels.ringing import bad_channels
from tl4d_cli.kernels.spectra import dominant_period
from tl4d_cli.survey.grid import FROM_FIBRE, SOME_FIBRE, Grid
from tl4d_cli.survey.pair import Pair
from tl4d_cli.survey.quantities import Quantity
from tl4d_cli.vsp.gathers import COARSER, OnLevels
from tl4d_cli.vsp.recording import TUBE_WAVE_M_S, Recording, pick_facing

log = logging.getLogger(__name__)

FLOATS_PER_SAMPLE = 30
FIBRE_SPACING_M = 4.0  # geophones are seldom closer
TRIED_CHANNELS = 50  # on which the lobe to compare is chosen
DEPTH_QUANTITIES = {
    name: Quantity("m", f"vertical depth of the reservoir's {name}", dims=("shot",))
    for name in ("top", "bottom")
}
FIRST_BREAK = Quantity("ms", "time of the baseline's direct arrival")


@dataclass(frozen=True)
class Sensor:
    """What the traces record. None leaves it to the file."""

    sensor: str | None = None  # "geophone", "strain" or "strain-rate"
    gauge_length_m: float = 0.0
    onset: bool = False  # first breaks are the arrival's start, not its peak
    baseline_sensor: str | None = None
    monitor_sensor: str | None = None


@dataclass(frozen=True, eq=False)
class Shot:
    """Particle velocity (depth, sample), with NaN for bad channels."""

    number: int
    baseline: Array
    monitor: Array
    picks: Array  # of the baseline, in samples
    measured: Array
    rang: Array  # the channels from which ringing was removed, in either vintage


def _sensor_kinds(pair: Pair, settings: Sensor) -> list[str]:
    """What each vintage records. One that does not say is taken to be like the other, unless it is far coarser."""
    grids = [
        (cube.source if isinstance(cube, OnLevels) else cube).grid for cube in (pair.baseline, pair.monitor)
    ]
    spacings = [median(np.diff(grid.columns)) for grid in grids]
    given = [own or settings.sensor for own in (settings.baseline_sensor, settings.monitor_sensor)]
    kinds = []
    for grid, kind in zip(grids, given):  # what tl4d has converted stays so, whatever a shared config says
        kinds.append("geophone" if grid.sensor.startswith("velocity") else kind or grid.sensor)
        if (
            kinds[-1]
            and not kind
            and not grid.sensor.startswith("velocity")
            and kinds[-1] not in (SOME_FIBRE, *kinds[:-1])
        ):
            log.info(f"{pair.name}: the header says that the traces are {grid.sensor}.")
    for k, vintage in enumerate(("baseline", "monitor")):
        if kinds[k] in ("", SOME_FIBRE) and kinds[1 - k] not in ("", SOME_FIBRE):
            is_coarse = not kinds[k] and spacings[k] > max(COARSER * spacings[1 - k], FIBRE_SPACING_M)
            if is_coarse or not kinds[k] or kinds[1 - k] != "geophone":
                kinds[k] = "geophone" if is_coarse else kinds[1 - k]
                log.warning(
                    f"{pair.name}: the {vintage} does not say what it records, and is taken as {kinds[k]}. "
                    f"--{vintage}-sensor gives another."
                )
    if SOME_FIBRE in kinds:
        raise UsageError(
            f"{pair.name}: the header speaks of a fibre. Give --sensor strain or strain-rate, "
            "or geophone if the traces are particle velocity."
        )
    if not any(kinds):
        level = logging.WARNING if min(spacings) < FIBRE_SPACING_M else logging.INFO
        log.log(level, f"{pair.name}: the traces are taken as particle velocity. For a fibre, give --sensor.")
    return [kind or "geophone" for kind in kinds]


class ShotReader:
    def __init__(self, pair: Pair, sensor: Sensor | None) -> None:
        self.pair, self.settings, grid = pair, sensor or Sensor(), pair.grid
        if grid.shape[1] < 3 or grid.samples.size < 16:
            raise Tl4dError(f"{pair.name}: gathers need at least 3 depths and 16 samples.")
        self.receivers, is_clean = grid.placed_receivers, pair.time_shift is not None
        self.recordings = [
            Recording(cube, kind, self.settings.gauge_length_m or cube.grid.gauge_length_m, is_clean)
            for cube, kind in zip((pair.baseline, pair.monitor), _sensor_kinds(pair, self.settings))
        ][: 1 if pair.is_one_survey else 2]
        self.offsets_m = np.array([abs(grid.receiver_offsets(shot)).mean() for shot in range(grid.shape[0])])
        self.by_offset = np.argsort(self.offsets_m, kind="stable")
        self.period, self.monitor_sign = self._dominant_period(), 1.0
        for recording, name in zip(self.recordings, ("the baseline", "the monitor")):
            tried = np.argsort(grid.offsets_m, kind="stable")[sorted({0, grid.shape[0] // 2})]
            recording.listen_for_tube_waves(
                tried, self.period, pair.name if pair.is_one_survey else name.capitalize()
            )
        if not is_clean:
            self._check_first_breaks()
            self._match_sensors()

    def _dominant_period(self) -> float:
        baseline = self.recordings[0]
        for shot in self.by_offset:
            gather = baseline.recorded(shot)
            some = gather[~bad_channels(gather)][:: len(gather) // 200 + 1]
            if some.size and np.isfinite(period := dominant_period(some)):
                slower = 1.2 if baseline.kind == "strain-rate" else 1  # integration lowers the frequency
                return slower * float(np.clip(period, 3, gather.shape[1] / 4))
        raise Tl4dError(f"{self.pair.name}: the gathers hold no signal.")

    def _check_first_breaks(self) -> None:
        """At the nearest shot, they show depths that run the wrong way, and a wave that may not be the direct one."""
        nearest, grid = self.by_offset[0], self.recordings[0].own.grid
        picks, measured = first_breaks(self.recordings[0].cleaned(nearest, self.period)[0], self.period)
        receivers = grid.placed_receivers
        deep = measured & (
            receivers.depths - grid.source_depth(nearest) > 2 * abs(grid.receiver_offsets(nearest))
        )
        if deep.sum() < 5:
            return
        times_s, along = picks[deep] * grid.interval_ms / 1000, receivers.along[deep]
        slowness, start = np.polyfit(along, times_s, 1)
        if slowness < 0 and grid.receivers is None:
            raise Tl4dError(
                f"{self.pair.name}: the first breaks come earlier with depth. If byte 41 holds true elevations, "
                "give --ground-elevation."
            )
        straight = np.std(times_s - start - slowness * along) < 0.005 * np.ptp(times_s)
        if straight and TUBE_WAVE_M_S[0] * slowness < 1 < TUBE_WAVE_M_S[1] * slowness:
            log.warning(
                f"{self.pair.name}: the first breaks move at a steady {1 / slowness:.0f} m/s, as a tube wave does, "
                "and no earlier wave is seen. If it is one, it is taken for the direct arrival."
            )

    def _match_sensors(self) -> None:
        """Makers of geophones and of interrogators do not agree on which way is positive."""
        if self.recordings[0].is_fibre == self.recordings[-1].is_fibre:
            return
        shot = self.read(self.by_offset[0])
        signs = [
            polarity_of(gather, self.pick(gather, shot.number)[0]) for gather in (shot.baseline, shot.monitor)
        ]
        if signs[0] * signs[1] < 0:
            self.monitor_sign = -1.0
            log.info("The monitor's polarity is reversed, to match the baseline's.")
        if self.pair.grid.receivers or self.offsets_m.max() > 0.2 * median(self.receivers.depths):
            log.warning(
                "A fibre and a geophone respond differently to a slanting wave. The stack allows for that, "
                "but changes in amplitude and NRMS on the gathers include it."
            )

    def converted_sensor(self, vintage: int) -> str:
        recording = self.recordings[vintage]
        is_given = self.settings.sensor or self.settings.baseline_sensor or self.settings.monitor_sensor
        is_known = is_given or any(other.is_fibre for other in self.recordings)
        return FROM_FIBRE if recording.is_fibre else "velocity" if is_known else recording.cube.grid.sensor

    @property
    def gauge_length_m(self) -> float:
        return max(
            self.pair.grid.gauge_length_m, *(recording.gauge_length_m for recording in self.recordings)
        )

    @property
    def converted_grid(self) -> Grid:
        return replace(self.pair.grid, sensor=self.converted_sensor(0), gauge_length_m=self.gauge_length_m)

    def read(self, shot: int) -> Shot:
        baseline, rang, direct = self.recordings[0].velocity(shot, self.period)
        monitor = baseline
        if not self.pair.is_one_survey:
            monitor, also, _ = self.recordings[1].velocity(shot, self.period, direct)
            monitor, rang = monitor if self.monitor_sign > 0 else -monitor, rang | also
        earlier = False if self.pair.rang is None else self.pair.rang[shot]
        return Shot(shot, baseline, monitor, *self.pick(baseline, shot), rang | earlier)

    def pick(self, gather: Array, shot: int, onset: bool = False) -> tuple[Array, Array]:
        has_fibre = any(recording.is_fibre for recording in self.recordings)
        return pick_facing(gather, self.pair.grid, shot, has_fibre, self.period, onset)

    def ray_cosines(self, shot: int) -> Array:
        """The cosine of the straight ray's angle to the vertical, at each receiver."""
        beneath = self.receivers.depths - self.pair.grid.source_depth(shot)
        return ratio(beneath, np.hypot(beneath, abs(self.pair.grid.receiver_offsets(shot))))

    def times_ms(self, shot: Shot) -> Array:
        """The first breaks as the user wants them reported."""
        picks = self.pick(shot.baseline, shot.number, onset=True)[0] if self.settings.onset else shot.picks
        return self.pair.grid.samples[0] + self.pair.grid.interval_ms * picks

    def delays(self, shot: Shot) -> Arrays:
        """The monitor's delay at each channel, in samples, from the direct arrival."""
        period = self.period
        guesses = np.nan_to_num(robust_trend(self.pick(shot.monitor, shot.number)[0] - shot.picks, 5))
        length, margin = round(2.25 * period), round(period) + 12
        starts, moved = np.round(np.nan_to_num(shot.picks) - 1.25 * period) - margin, np.round(guesses)
        strips = [
            windows(gather, first, length + 2 * margin)
            for gather, first in ((shot.baseline, starts), (shot.monitor, starts + moved))
        ]

        def measured(turn: float, step: int) -> Array:
            baseline, monitor, near = (
                np.ascontiguousarray(part[None, ::step]) for part in (*strips, guesses - moved)
            )
            nothing, first = np.empty((0, 0, 0), np.float32), np.full(near.shape, margin)
            return clm.measure_windows(
                baseline, monitor, nothing, first, near + turn, length, period, clm.ITERATED
            )[:, 0]

        def correlation(turn: float) -> float:
            return np.nan_to_num(median(measured(turn, guesses.size // TRIED_CHANNELS + 1)[clm.CORRELATION]))

        # Peaks of wavelets that differ may be other lobes, so the best of three starts is kept.
        fit = measured(max((0.0, -period / 2, period / 2), key=correlation), 1)
        return {
            "delay": fit[clm.SHIFT] + moved,
            "variance": fit[clm.VARIANCE] * period / 4,
            "correlation": fit[clm.CORRELATION],
        }

    def sides(self) -> tuple[Array, Array]:
        """The channels that lie wholly above the reservoir, and wholly below it."""
        top, bottom = (float(depths[0, 0]) for depths in self.pair.horizons())
        depths, margin = self.receivers.depths, self.gauge_length_m / 2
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
        if len(found) == 1:
            return {name: values[None] for name, values in found[0].items()}
        return {name: np.stack([arrays[name] for arrays in found]) for name in found[0]}

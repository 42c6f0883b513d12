"""One vintage of a VSP, from what its sensors recorded to the particle velocity of the rock."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tl4d_cli.arrays import Array, median
from tl4d_cli.kernels.first_breaks import first_breaks, polarity_of
from tl4d_cli.kernels.gathers import energies, windows, zero_filled
from tl4d_cli.kernels.medians import median_of_rows
from tl4d_cli.kernels.ringing import bad_channels, remove_ringing
from tl4d_cli.kernels.tube_waves import find_tube_wave, remove_tube_waves, stretches
from tl4d_cli.kernels.wavefields import fibre_to_velocity
from tl4d_cli.survey.grid import ALL, FROM_FIBRE, Cube, Grid
from tl4d_cli.vsp.gathers import OnLevels

log = logging.getLogger(__name__)

TUBE_WAVE_M_S = (900.0, 1650.0)  # in soft rock, and a little over the speed of sound in brine
SPEEDS_M_S = (500.0, 12_000.0)  # apparent, along the well
COMMON_MODE_CHANNELS = 200
LEAST_COSINE = 0.4  # a fibre records its square, so beyond 66 degrees reflections outshine the direct wave


@dataclass(frozen=True)
class DirectWave:
    """What turns a fibre's strain into velocity. Both vintages get the baseline's, and so no false change."""

    depths: Array
    speeds: Array  # apparent, in m a sample
    sign: float


class Recording:
    """A vintage is cleaned and converted on its own channels, and only then taken to the pair's depths."""

    def __init__(self, cube: Cube, kind: str, gauge_length_m: float, is_clean: bool) -> None:
        self.cube, self.kind, self.gauge_length_m, self.is_clean = cube, kind, gauge_length_m, is_clean
        self.own = cube.source if isinstance(cube, OnLevels) else cube
        self.along = self.own.grid.placed_receivers.along
        self.tube_slowness = 0.0

    @property
    def is_fibre(self) -> bool:
        return self.kind != "geophone" or self.cube.grid.sensor == FROM_FIBRE

    def recorded(self, shot: int) -> Array:
        """Without the interrogator's own noise, which is the same on every channel."""
        gather = self.own.read(slice(shot, shot + 1), ALL)[0]
        if self.kind != "geophone" and (live := np.flatnonzero(energies(gather) > 0)).size:
            some = gather[live[:: live.size // COMMON_MODE_CHANNELS + 1]]
            gather -= median_of_rows(zero_filled(some, some.shape[1]))
        return gather

    def listen_for_tube_waves(self, shots: Array, period: float, name: str) -> None:
        """The well's fluid has one speed, so a few shots find it for all."""
        interval_ms, found = self.own.grid.interval_ms, []
        slowest, fastest = (1000 / (speed * interval_ms) for speed in TUBE_WAVE_M_S)
        for shot in () if self.is_clean else shots:
            gather = self.recorded(shot)
            gather[bad_channels(gather)] = np.nan
            parts = stretches(self.along, period, fastest)
            for part in parts[:: len(parts) // 3 + 1]:
                wave = find_tube_wave(gather[part], self.along[part], period, (fastest, slowest))
                found += [wave[0]] if wave else []
        if found:
            self.tube_slowness = median(found)
            log.info(
                f"{name}: a tube wave of {1000 / (self.tube_slowness * interval_ms):.0f} m/s is removed."
            )

    def cleaned(self, shot: int, period: float) -> tuple[Array, Array]:
        """The gather with NaN for bad channels, and the channels from which ringing was removed."""
        gather = self.recorded(shot)
        if self.is_clean:
            return gather, np.zeros(len(gather), bool)
        if self.tube_slowness:
            remove_tube_waves(gather, self.along, period, self.tube_slowness)
        rang = remove_ringing(gather, period)
        gather[bad_channels(gather)] = np.nan
        return gather, rang

    def velocity(
        self, shot: int, period: float, direct: DirectWave | None = None
    ) -> tuple[Array, Array, DirectWave | None]:
        """As `cleaned`, in particle velocity and at the pair's depths; and the direct wave that converted it."""
        gather, rang = self.cleaned(shot, period)
        depths = self.own.grid.columns
        if self.kind != "geophone":
            # Picks on different lobes would separate the waves differently, and so add a false change.
            picks = pick_facing(
                gather, self.own.grid, shot, True, period, prefer=direct.sign if direct else 0.0
            )[0]
            if direct is None:
                slowest, fastest = np.array(SPEEDS_M_S) * self.own.grid.interval_ms / 1000
                slowness = np.clip(
                    abs(np.nan_to_num(apparent_slowness(picks, self.along))), 1 / fastest, 1 / slowest
                )
                direct = DirectWave(depths, 1 / slowness, polarity_of(gather, picks))
            speeds = np.interp(depths, direct.depths, direct.speeds)
            gather = fibre_to_velocity(
                gather, picks, period, speeds, self.kind == "strain-rate", self.gauge_length_m
            )
        if not isinstance(self.cube, OnLevels):
            return gather, rang, direct
        # A channel half a metre from its partner would be wrong by as much as a thin plume delays it.
        levels, picks = self.cube.levels, pick_facing(gather, self.own.grid, shot, self.is_fibre, period)[0]
        early = picks[levels] - np.interp(self.cube.grid.columns, depths, picks)
        moved = windows(gather[levels], np.where(levels < 0, np.nan, np.nan_to_num(early)), gather.shape[1])
        return moved, rang[levels] & (levels >= 0), direct


def pick_facing(
    gather: Array,
    grid: Grid,
    shot: int,
    is_fibre: bool,
    period: float,
    onset: bool = False,
    prefer: float = 0.0,
) -> tuple[Array, Array]:
    """First breaks. A fibre is deaf to a wave that meets it broadside, so there they follow from the distance."""
    receivers, offsets = grid.placed_receivers, grid.receiver_offsets(shot)
    beneath, (down, aside) = receivers.depths - grid.source_depth(shot), receivers.directions
    distances = np.maximum(np.hypot(beneath, abs(offsets)), 1e-3)
    facing = abs(beneath * down - (offsets * aside.conj()).real) >= LEAST_COSINE * distances
    if not is_fibre or facing.all():
        return first_breaks(gather, period, onset, prefer)
    measured, start = np.zeros(len(gather), bool), grid.sample_at(np.zeros(1))
    if facing.sum() < 3:
        return first_breaks(gather, period, onset, prefer)[0], measured
    first, last = np.flatnonzero(facing)[[0, -1]]
    part = gather[first : last + 1] if facing[first:last].all() else gather[facing]  # a slice is no copy
    picks, measured[facing] = first_breaks(part, period, onset, prefer)
    slownesses = np.interp(
        np.arange(len(gather)), np.flatnonzero(facing), (picks - start) / distances[facing]
    )
    return start + distances * slownesses, measured


def apparent_slowness(picks: Array, along: Array, length_m: float = 15.0) -> Array:
    """The slope of the first breaks along the well, averaged over about `length_m` each way."""
    width = max(length_m / median(np.diff(along)), 1)
    return np.asarray(ndimage.gaussian_filter1d(np.gradient(picks, along), width, mode="mirror"))

"""A modelled walkaway DAS pair: `make vsp`, or `python examples/walkaway.py FOLDER`.

Acoustic finite differences share nothing with tl4d's processing. A sand at 295-302 m takes CO2 around
the well and to its east. The monitor has other source wavelets, statics and gains, and its fibre lies
3 m deeper than its headers say. Both have common-mode noise, and dead and ringing channels.
The folder `deviated` gets the same earth, seen from a noisy well that turns to 45 degrees.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba
import numpy as np
import segyio
from scipy.interpolate import CubicSpline

CELL_M, STEP_S, RECORD_STEPS, SAMPLES = 2.0, 0.00025, 4, 520
SPONGE, HALF_WIDTH_M, DEEPEST_M = 45, 250, 560
PEAK_HZ, SOURCE_DELAY_S = 55.0, 0.03
TOP_M, BOTTOM_M, PLUME_M = 295.0, 302.0, (-24.0, 70.0)
GAUGE_M, DEPTH_OFFSET_M = 8.0, 3.0
SHOTS_M = np.arange(-240.0, 241, 30)
WELL_XY = (421_000.0, 5_589_000.0)
FINE_M = np.arange(-200, 800, 0.25) + 0.125


def layers(co2=False):
    """Vp and density at the depths FINE_M."""
    random = np.random.default_rng(5)
    bed = np.searchsorted(np.cumsum(random.uniform(4, 16, 200)) + 30, FINE_M)
    contrast = np.r_[0, random.standard_normal(200)][bed] * (abs(FINE_M - 298) > 16)
    sand = (FINE_M > TOP_M) & (FINE_M < BOTTOM_M)
    vp = (
        (2200 + 1.6 * np.maximum(FINE_M, 0))
        * (1 + 0.035 * contrast)
        * np.where(sand, 0.93 * (1 - 0.15 * co2), 1)
    )
    return vp, 2250 * (1 + 0.02 * contrast) * np.where(sand, 0.96 * (1 - 0.04 * co2), 1)


def two_way_ms(depth_m):
    return np.interp(depth_m, FINE_M + 0.125, np.cumsum((FINE_M > 0) * 500 / layers()[0]))


@numba.njit(nogil=True, fastmath=True)
def propagate(stiffness, lightness_x, lightness_z, damping, source, row, column, cells, weights):
    """A staggered grid, fourth order in space. Returns vx and vz, as weighted sums over `cells`."""
    height, width = stiffness.shape
    p, vx, vz = np.zeros((3, height, width), np.float32)
    record = np.zeros((2, cells.shape[1], source.size // RECORD_STEPS), np.float32)
    near, far = np.float32(9 / 8), np.float32(-1 / 24)
    for step in range(source.size):
        for i in range(2, height - 2):
            for k in range(width - 4):
                across = near * (p[i, k + 3] - p[i, k + 2]) + far * (p[i, k + 4] - p[i, k + 1])
                down = near * (p[i + 1, k + 2] - p[i, k + 2]) + far * (p[i + 2, k + 2] - p[i - 1, k + 2])
                vx[i, k + 2] = damping[i, k + 2] * (vx[i, k + 2] - lightness_x[i, k + 2] * across)
                vz[i, k + 2] = damping[i, k + 2] * (vz[i, k + 2] - lightness_z[i, k + 2] * down)
        for i in range(2, height - 2):
            for k in range(width - 4):
                across = near * (vx[i, k + 2] - vx[i, k + 1]) + far * (vx[i, k + 3] - vx[i, k])
                down = near * (vz[i, k + 2] - vz[i - 1, k + 2]) + far * (vz[i + 1, k + 2] - vz[i - 2, k + 2])
                p[i, k + 2] = damping[i, k + 2] * (p[i, k + 2] - stiffness[i, k + 2] * (across + down))
        p[row, column] += source[step]
        if step % RECORD_STEPS == 0:
            for part, field in enumerate((vx.ravel(), vz.ravel())):
                for point, k in np.ndindex(cells.shape[1:]):
                    record[part, point, step // RECORD_STEPS] += (
                        weights[part, point, k] * field[cells[part, point, k]]
                    )
    return record


@dataclass(frozen=True)
class Well:
    """It starts `head_m` east of the model's centre, and turns east between 40 and 200 m along its length."""

    head_m: float = 0.0
    inclination_deg: float = 0.0
    buried_m: float = 0.0  # of the sources, beneath the wellhead. The model's depths count from the sources
    is_noisy: bool = False  # with a tube wave, and a stretch of cable that rings
    last_m: float = 360.0

    @property
    def channels_m(self):
        return np.arange(20 + self.buried_m, self.last_m + 1, 2)

    def inclination(self, along_m):
        return np.radians(self.inclination_deg) * np.clip((along_m - 40) / 160, 0, 1)

    def position(self, along_m):
        """East + 1j depth, in the model."""
        steps = 0.1j * np.exp(-1j * self.inclination(np.arange(0.05, 600, 0.1)))
        return (
            self.head_m
            - 1j * self.buried_m
            + np.interp(along_m, 0.1 * np.arange(6001), np.r_[0, np.cumsum(steps)])
        )


VERTICAL, DEVIATED = Well(), Well(-170.0, 45.0, 12.0, True, 470.0)
PROBES_M = np.arange(11.0, 485, 2)


def cubic_weights(positions):
    """Lagrange's, for the four nearest cells."""
    cells, rest = np.divmod(positions, 1)
    nodes = np.arange(-1, 3)
    weights = [
        np.prod([(rest - other) / (node - other) for other in nodes if other != node], axis=0)
        for node in nodes
    ]
    return cells.astype(int)[:, None] + nodes, np.transpose(weights)


@cache
def shoot(offset_m, monitor):
    """For each well, the particle velocity (east and down) as a function of the distance along it, at 1 ms."""
    z = CELL_M * np.arange(-SPONGE - 5, DEEPEST_M / CELL_M + SPONGE)
    x = CELL_M * np.arange(-HALF_WIDTH_M / CELL_M - SPONGE, HALF_WIDTH_M / CELL_M + SPONGE + 1)
    in_plume = monitor * (x >= PLUME_M[0]) * (x <= PLUME_M[1])

    def cell_means(of_rock, depths):
        inside = abs(FINE_M - depths[:, None]) < CELL_M / 2
        brine, co2 = (inside @ of_rock(*layers(state)) / inside.sum(axis=1) for state in (False, True))
        return np.where(in_plume, co2[:, None], brine[:, None])

    compliance = cell_means(lambda vp, density: 1 / (density * vp**2), z)
    densities = [cell_means(lambda vp, density: density, z + half) for half in (0, CELL_M / 2)]
    edge = [np.maximum(SPONGE - np.minimum(np.arange(n), np.arange(n)[::-1]), 0) for n in (z.size, x.size)]
    damping = np.exp(-0.09 * (edge[0][:, None] ** 2 + edge[1] ** 2) / SPONGE**2)
    times = STEP_S * (np.arange((SAMPLES + 120) * RECORD_STEPS) + 1) - SOURCE_DELAY_S
    squared = (np.pi * PEAK_HZ * times) ** 2
    fields = [
        np.float32(values)
        for values in (*(STEP_S / CELL_M / part for part in (compliance, *densities)), damping)
    ]
    source = 1e9 * (1 - 2 * squared) * np.exp(-squared)
    points = (np.r_[VERTICAL.position(PROBES_M), DEVIATED.position(PROBES_M)] - x[0] - 1j * z[0]) / CELL_M
    cells, weights = [], []
    for staggered in (points - 0.5, points - 0.5j):
        (columns, across), (rows, down) = cubic_weights(staggered.real), cubic_weights(staggered.imag)
        cells.append((rows[:, :, None] * x.size + columns[:, None]).reshape(-1, 16))
        weights.append((down[:, :, None] * across[:, None]).reshape(-1, 16))
    record = propagate(
        *fields, source, SPONGE + 5, abs(x - offset_m).argmin(), np.array(cells), np.float32(weights)
    )
    # From a line source to a point source: undo a half derivative, and spread as 1 / sqrt(time) more.
    omegas = 2 * np.pi * np.fft.rfftfreq(2048, 0.001)
    undo = np.exp(1j * omegas * (SOURCE_DELAY_S - STEP_S / 2)) / np.sqrt(1j * omegas + 1)
    record = np.fft.irfft(np.fft.rfft(record, 2048) * undo)[..., :SAMPLES] / np.sqrt(np.arange(SAMPLES) + 10)
    return dict(zip((VERTICAL, DEVIATED), np.split(np.float32(record), 2, axis=1)))


def with_well_noise(traces, along, offset_m, monitor):
    """Ground roll sets off a tube wave, which slows with depth and comes back. At 150-180 m the cable is loose."""
    hertz, peaks = np.fft.rfftfreq(2048, 0.001), abs(traces).max(axis=1)
    pulse = (hertz / 45) ** 2 * np.exp(-((hertz / 45) ** 2) - 2j * np.pi * hertz * (0.02 + offset_m / 1100))
    seconds = (along * (1 + along / 20_000) / (1480 - 25 * monitor))[:, None]
    tube = np.exp(-2j * np.pi * hertz * seconds) - 0.4 * np.exp(
        -2j * np.pi * hertz * (2 * seconds[-1] - seconds)
    )
    tube = np.fft.irfft(pulse * tube)[:, :SAMPLES] / abs(np.fft.irfft(pulse)).max()
    strength = 2 * peaks[along > 100].max() * np.exp(-(along[:, None] - 100) / 500)
    loose = ((along > 150) & (along < 180))[:, None]
    echo = 1 / (1 + (0.8 + 0.1 * monitor) * loose * np.exp(-2j * np.pi * hertz * 60 / 4600))
    return np.fft.irfft(np.fft.rfft(traces, 2048) * echo)[:, :SAMPLES] + strength * tube


def fibre_record(well, number, monitor):
    """Strain rate, averaged over the gauge length, with all the faults of a real recording."""
    random = np.random.default_rng([number, monitor])
    velocity, along = CubicSpline(PROBES_M, shoot(SHOTS_M[number], monitor)[well], axis=1), well.channels_m
    along = along + monitor * DEPTH_OFFSET_M
    east, down = (velocity(along + GAUGE_M / 2) - velocity(along - GAUGE_M / 2)) / GAUGE_M
    traces = np.sin(well.inclination(along))[:, None] * east + np.cos(well.inclination(along))[:, None] * down
    hertz, level = np.fft.rfftfreq(1024, 0.001), abs(traces[-30:]).max()
    if well.is_noisy:
        level = max(level, 0.3 * abs(traces[len(traces) // 2 :]).max())
        traces = with_well_noise(traces, along, abs(SHOTS_M[number] - well.head_m), monitor)
    if monitor:
        turn = np.radians(random.uniform(5, 25)) - 2 * np.pi * hertz * random.uniform(-0.003, 0.003)
        traces = np.fft.irfft(
            np.fft.rfft(traces, 1024) * random.uniform(0.5, 0.9) * np.exp(1j * turn - (hertz / 160) ** 2)
        )[:, :SAMPLES]

    def noise(rows):
        values = np.fft.irfft(
            np.fft.rfft(random.standard_normal((rows, 1024))) * (hertz > 8) * (hertz < 160)
        )[:, :SAMPLES]
        return level * values / values.std()

    traces = traces + 0.003 * noise(len(traces)) + 0.03 * noise(1)
    dead, ringing = random.choice(len(traces), 2, replace=False)
    traces[ringing] += 3 * abs(traces[ringing]).max() * np.sin(0.4 * np.arange(SAMPLES))
    traces[dead] = 0
    return traces


def write_gathers(path, well, monitor):
    with ThreadPoolExecutor() as pool:
        records = list(pool.map(lambda number: fibre_record(well, number, monitor), range(SHOTS_M.size)))
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(SAMPLES), SHOTS_M.size * well.channels_m.size
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            {1: "MODELLED WALKAWAY DAS VSP, STRAIN RATE, GAUGE LENGTH 8 M"}
        )
        east, north = map(round, WELL_XY)
        for k, (shot, channel) in enumerate(np.ndindex(SHOTS_M.size, well.channels_m.size)):
            file.header[k] = {9: 100 * monitor + shot, 13: channel + 1, 41: -round(well.channels_m[channel]), 117: 1000,
                              73: east + round(SHOTS_M[shot]), 77: north, 49: round(well.buried_m),
                              81: east + round(well.head_m), 85: north}  # fmt: skip
            file.trace[k] = records[shot][channel].astype(np.float32)


def write_site(folder, well=VERTICAL):
    folder.mkdir(parents=True, exist_ok=True)
    write_gathers(folder / "base.sgy", well, 0)
    write_gathers(folder / "mon.sgy", well, 1)
    along = np.arange(0.0, 600, 10)
    path = np.c_[along, np.degrees(well.inclination(along)), 90 + 0 * along]
    np.savetxt(folder / "path.csv", path, "%g", ",", header="md_m,inclination,azimuth", comments="")
    fine = np.arange(0, 600, 0.1)
    measured = np.interp(FINE_M, well.position(fine).imag, fine, right=np.nan)
    vp, density = layers()
    logged = (FINE_M > 10) & (FINE_M < DEEPEST_M) & np.isfinite(measured)
    header = "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nWELL. MODELLED :\n"
    header += "~Curve\nDEPT.M :\nVP.M/S :\nVS.M/S :\nRHOB.KG/M3 :\n~A"
    np.savetxt(
        folder / "well.las",
        np.c_[measured, vp, 0.48 * vp, density][logged],
        "%.3f",
        header=header,
        comments="",
    )


if __name__ == "__main__":
    write_site(Path(sys.argv[1]))
    write_site(Path(sys.argv[1], "deviated"), DEVIATED)

"""A modelled walkaway DAS pair: `make vsp`, or `python examples/walkaway.py FOLDER`.

Acoustic finite differences share nothing with tl4d's processing. A sand at 295-302 m takes CO2 around
the well and to its east. The monitor has other source wavelets, statics and gains, and its fibre lies
3 m deeper than its headers say. Both have common-mode noise, and dead and ringing channels.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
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
CHANNELS_M = np.arange(20.0, 361, 2)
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
def propagate(stiffness, lightness_x, lightness_z, damping, source, row, column, well):
    """A staggered grid, fourth order in space. Returns the vertical velocity along the well."""
    height, width = stiffness.shape
    p, vx, vz = np.zeros((3, height, width), np.float32)
    record = np.zeros((height, source.size // RECORD_STEPS), np.float32)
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
            record[:, step // RECORD_STEPS] = vz[:, well]
    return record


@cache
def shoot(offset_m, monitor):
    """Vertical particle velocity as a function of depth, at 1 ms."""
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
    record = propagate(*fields, source, SPONGE + 5, abs(x - offset_m).argmin(), abs(x).argmin())
    # From a line source to a point source: undo a half derivative, and spread as 1 / sqrt(time) more.
    omegas = 2 * np.pi * np.fft.rfftfreq(2048, 0.001)
    undo = np.exp(1j * omegas * (SOURCE_DELAY_S - STEP_S / 2)) / np.sqrt(1j * omegas + 1)
    record = np.fft.irfft(np.fft.rfft(record, 2048) * undo)[:, :SAMPLES] / np.sqrt(np.arange(SAMPLES) + 10)
    return CubicSpline(z + CELL_M / 2, record)


def fibre_record(number, monitor):
    """Strain rate, averaged over the gauge length, with all the faults of a real recording."""
    random = np.random.default_rng([number, monitor])
    offset_m = SHOTS_M[number] if monitor else abs(SHOTS_M[number])  # only the plume breaks the symmetry
    velocity, depths = shoot(offset_m, monitor), CHANNELS_M + monitor * DEPTH_OFFSET_M
    traces = (velocity(depths + GAUGE_M / 2) - velocity(depths - GAUGE_M / 2)) / GAUGE_M
    hertz = np.fft.rfftfreq(1024, 0.001)
    if monitor:
        turn = np.radians(random.uniform(5, 25)) - 2 * np.pi * hertz * random.uniform(-0.003, 0.003)
        traces = np.fft.irfft(
            np.fft.rfft(traces, 1024) * random.uniform(0.5, 0.9) * np.exp(1j * turn - (hertz / 160) ** 2)
        )[:, :SAMPLES]

    def noise(rows):
        values = np.fft.irfft(
            np.fft.rfft(random.standard_normal((rows, 1024))) * (hertz > 8) * (hertz < 160)
        )[:, :SAMPLES]
        return abs(traces[-30:]).max() * values / values.std()

    traces = traces + 0.003 * noise(len(traces)) + 0.03 * noise(1)
    dead, ringing = random.choice(len(traces), 2, replace=False)
    traces[ringing] += 3 * abs(traces[ringing]).max() * np.sin(0.4 * np.arange(SAMPLES))
    traces[dead] = 0
    return traces


def write_gathers(path, monitor):
    with ThreadPoolExecutor() as pool:
        records = list(pool.map(lambda number: fibre_record(number, monitor), range(SHOTS_M.size)))
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(SAMPLES), SHOTS_M.size * CHANNELS_M.size
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            {1: "MODELLED WALKAWAY DAS VSP, STRAIN RATE, GAUGE LENGTH 8 M"}
        )
        east, north = map(round, WELL_XY)
        for k, (shot, channel) in enumerate(np.ndindex(SHOTS_M.size, CHANNELS_M.size)):
            file.header[k] = {9: 100 * monitor + shot, 13: channel + 1, 41: -round(CHANNELS_M[channel]), 117: 1000,
                              73: east + round(SHOTS_M[shot]), 77: north, 81: east, 85: north}  # fmt: skip
            file.trace[k] = records[shot][channel].astype(np.float32)


def write_site(folder):
    folder.mkdir(parents=True, exist_ok=True)
    write_gathers(folder / "base.sgy", 0)
    write_gathers(folder / "mon.sgy", 1)
    vp, density = layers()
    logged = (FINE_M > 10) & (FINE_M < DEEPEST_M)
    header = "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nWELL. MODELLED :\n"
    header += "~Curve\nDEPT.M :\nVP.M/S :\nVS.M/S :\nRHOB.KG/M3 :\n~A"
    np.savetxt(
        folder / "well.las", np.c_[FINE_M, vp, 0.48 * vp, density][logged], "%.3f", header=header, comments=""
    )


if __name__ == "__main__":
    write_site(Path(sys.argv[1]))

"""A zero-offset VSP in closed form."""

import numpy as np
from helpers import ricker, write_segy

DEPTHS, TIMES, SPEED = np.arange(100.0, 500, 4), np.arange(600.0), 2.5  # m, ms, m/ms
REFLECTORS = {220: 0.06, 300: -0.05, 400: 0.1, 560: -0.08}


def gather(depths=DEPTHS, delay=0.0, static=0.0, peak_hz=50):
    """Vertical velocity at zero offset, positive down. `delay` is one way, through 400-410 m."""

    def one_way(depth):
        return depth / SPEED + delay * (depth > 405)

    z = depths[:, None]
    traces = ricker(TIMES - static - one_way(z), peak_hz) / z
    for depth, r in REFLECTORS.items():
        traces -= (
            (z < depth)
            * r
            * ricker(TIMES - static - 2 * one_way(depth) + one_way(z), peak_hz)
            / abs(2 * depth - z + 1e-9)
        )
    return traces


def write(name, traces, depths=DEPTHS, words=None):
    write_segy(name, traces, {41: -100 * depths, 69: -100, 73: 5} | (words or {}), interval=1000)

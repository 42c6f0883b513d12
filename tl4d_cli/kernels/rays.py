"""Moving up-going VSP events to their reflection points, by ray tracing in flat layers."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import inline, kernel
from tl4d_cli.kernels.interpolation import PAD, pad_trace, value_at

RAYS = 200
LEAST_DIRECT_COSINE = 0.35  # a flatter direct wave is too weak on a vertical sensor to deconvolve by


@dataclass(frozen=True, eq=False)
class RayTable:
    """Rays from the surface to the bottom of each layer. Layer k ends at two-way time k, in samples."""

    depths: Array
    slownesses: Array  # horizontal, in samples per m
    distances: Array  # (layer, ray); infinite once a ray has turned
    times: Array
    spreading: Array  # relative, at vertical incidence

    @classmethod
    def through(cls, depths: Array) -> "RayTable":
        thickness = np.diff(depths, prepend=depths[0])[:, None]
        speeds = 2 * np.maximum(thickness, 1e-9)
        slownesses = np.sin(np.linspace(0, 1.5, RAYS)) / speeds[1:].min()
        sines = np.minimum(speeds * slownesses, 1)
        with np.errstate(divide="ignore"):
            secants = 1 / np.sqrt(1 - sines**2)
        distances, times = (
            np.cumsum(thickness * sines * secants, axis=0),
            np.cumsum((thickness > 0) * secants / 2, axis=0),
        )
        return cls(depths, slownesses, distances, times, np.cumsum(speeds**2))


@inline
def _solve(
    distances: Array, times: Array, slownesses: Array, far: int, near: int, legs: int, offset: float
) -> tuple[float, float, float]:
    """The ray that covers `offset`, going down to layer `far` (and, with 2 `legs`, back up to `near`).

    Returns its time, its slowness, and the distance that its last leg covers.
    """
    back = legs - 1
    low, high = 0, slownesses.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if legs * distances[far, middle] - back * distances[near, middle] <= offset:
            low = middle
        else:
            high = middle
    reached, beyond = (
        legs * distances[far, low] - back * distances[near, low],
        legs * distances[far, high] - back * distances[near, high],
    )
    if not offset < beyond < np.inf:
        return np.nan, np.nan, np.nan
    share = (offset - reached) / (beyond - reached)
    slowness = slownesses[low] + share * (slownesses[high] - slownesses[low])
    time = (
        legs * times[far, low]
        - back * times[near, low]
        + (offset - reached) * (slowness + slownesses[low]) / 2
    )
    return time, slowness, offset - ((1 - share) * distances[far, low] + share * distances[far, high])


@kernel
def stack_shot(
    reflections: Array,
    origins: Array,
    layers: Array,
    longest: Array,
    table: tuple[Array, Array, Array, Array, Array],
    offset: float,
    bins_per_m: float,
    well_bin: int,
    widest_sine: float,
    cosine_power: int,
    sums: Array,
) -> None:
    """Add one shot to `sums` (baseline, monitor and fold; bin; two-way time).

    `reflections` is (vintage, channel, sample), with the direct arrival at `origins` (vintage, channel).
    `layers` is each channel's two-way time, and `longest` the delay after the direct arrival to keep.
    `cosine_power` is 1 for a geophone and 2 for a fibre. A sample is used only if both vintages have it.
    """
    depths, slownesses, distances, times, spreading = table
    padded = np.zeros((2, reflections.shape[2] + 2 * PAD), np.float32)
    padded_before, padded_after = padded[0], padded[1]
    for channel in range(reflections.shape[1]):
        near = round(layers[channel])
        if not 0 < near < depths.size:
            continue
        direct, slowness, _ = _solve(distances, times, slownesses, near, near, 1, offset)
        speed = 2 * (depths[near] - depths[near - 1])
        direct_cosine = np.sqrt(1 - (speed * slowness) ** 2)
        if not direct_cosine > LEAST_DIRECT_COSINE:
            continue
        before, after = reflections[0, channel], reflections[1, channel]
        pad_trace(before, padded_before)
        pad_trace(after, padded_after)
        for far in range(near, depths.size):
            time, slowness, distance = _solve(distances, times, slownesses, far, near, 2, offset)
            delay = time - direct + (near - layers[channel]) * direct_cosine
            if not (
                delay <= longest[channel] and 2 * (depths[far] - depths[far - 1]) * slowness <= widest_sine
            ):
                continue
            first = value_at(before, padded_before, origins[0, channel] + delay)
            second = value_at(after, padded_after, origins[1, channel] + delay)
            if np.isnan(first + second):
                continue
            # Spreading goes as time x mean squared speed, and a sensor favours waves along the well.
            gain = (
                time
                / direct
                * (2 * spreading[far] - spreading[near])
                / (2 * far - near)
                / (spreading[near] / near)
            )
            gain *= (direct_cosine / np.sqrt(1 - (speed * slowness) ** 2)) ** cosine_power
            position = min(max(well_bin + distance * bins_per_m, 0.0), sums.shape[1] - 1.0)
            below = int(position)
            for target, weight in (
                (below, 1 - (position - below)),
                (min(below + 1, sums.shape[1] - 1), position - below),
            ):
                sums[0, target, far] += weight * gain * first
                sums[1, target, far] += weight * gain * second
                sums[2, target, far] += weight

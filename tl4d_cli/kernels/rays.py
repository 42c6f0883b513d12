"""Moving up-going VSP events to their reflection points, by ray tracing in flat layers."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import inline, kernel, unsigned
from tl4d_cli.kernels.interpolation import PAD, pad_trace, value_at
from tl4d_cli.kernels.lanes import LANES, load, load_some, spread, store_some

RAYS = 200
LEAST_COSINE = 0.35  # of a wave's angle to a sensor. A flatter one is too weak to use, or to deconvolve by
FULL_COSINE = 0.75
STRIDE = 8  # layers between traced rays. The others are interpolated
DELAY, SLOWNESS, RISING, WEIGHT, GAIN = range(5)  # of a reflection. GAIN is the first of one for each vintage
FIELDS = GAIN + 2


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

    def to_source(self, depth: float) -> tuple[Array, float]:
        """Each ray's distance and time down to a source, and its two-way time. Above the datum they are negative."""
        layer = (
            depth / self.depths[1]
            if depth < 0
            else np.interp(depth, self.depths, np.arange(self.depths.size))
        )
        upper = int(np.clip(layer, 0, self.depths.size - 2))
        first, second = (
            np.nan_to_num([self.distances[k], self.times[k]], posinf=1e30) for k in (upper, upper + 1)
        )
        return first + (layer - upper) * (second - first), float(layer)


@inline
def _solve(
    distances: Array,
    times: Array,
    slownesses: Array,
    above: Array,
    far: int,
    near: int,
    legs: int,
    offset: float,
    low: int,
) -> tuple[float, float, float, int]:
    """The ray that covers `offset`, going down to layer `far` (and, with 2 `legs`, back up to `near`).

    `above` is each ray's distance and time from the datum to the source's depth. Returns the ray's time, its
    slowness, the distance that its way up covers, and its number. The search starts from the number `low`.
    """
    back = legs - 1
    while low > 0 and not legs * distances[far, low] - back * distances[near, low] - above[0, low] <= offset:
        low -= 1
    high = low + 1
    while (
        high < RAYS - 1
        and legs * distances[far, high] - back * distances[near, high] - above[0, high] <= offset
    ):
        low, high = high, high + 1
    reached = legs * distances[far, low] - back * distances[near, low] - above[0, low]
    beyond = legs * distances[far, high] - back * distances[near, high] - above[0, high]
    if not offset < beyond < np.inf:
        return np.nan, np.nan, np.nan, low
    share = (offset - reached) / (beyond - reached)
    slowness = slownesses[low] + share * (slownesses[high] - slownesses[low])
    time = legs * times[far, low] - back * times[near, low] - above[1, low]
    rising = (1 - share) * (distances[far, low] - distances[near, low])
    rising += share * (distances[far, high] - distances[near, high])
    return time + (offset - reached) * (slowness + slownesses[low]) / 2, slowness, rising, low


@kernel
def trace_reflections(
    table: tuple[Array, Array, Array, Array, Array],
    above: Array,
    source_layer: float,
    layers: Array,
    offsets: Array,
    axes: Array,
    is_fibre: Array,
) -> Array:
    """For each channel and every STRIDE-th layer beneath it: DELAY after the direct arrival, and the rest.

    `layers` is each channel's two-way time, and `offsets` its distance from the source. `axes` (2, channel)
    are the parts of the well's direction that point down and toward the source. A geophone is vertical, and
    records the cosine of a wave's angle to that. A fibre records the squared cosine of its angle to the well.
    """
    depths, slownesses, distances, times, spreading = table
    has_fibre = is_fibre[0] or is_fibre[1]
    out = np.full((layers.size, depths.size // STRIDE + 2, FIELDS), np.nan, np.float32)
    skipped = (
        spreading[min(int(source_layer), depths.size - 1)]
        if source_layer > 0
        else source_layer * spreading[1]
    )
    for channel in range(layers.size):
        near, offset = round(layers[channel]), offsets[channel]
        if not max(source_layer + 1, 0) < near < depths.size:
            continue
        direct, slowness, _, number = _solve(distances, times, slownesses, above, near, near, 1, offset, 0)
        speed = 2 * (depths[near] - depths[near - 1])
        direct_cosine = np.sqrt(1 - (speed * slowness) ** 2)
        direct_along = direct_cosine * axes[0, channel] - speed * slowness * axes[1, channel]
        if not direct_cosine > LEAST_COSINE or (has_fibre and not abs(direct_along) > LEAST_COSINE):
            continue
        for node in range((depths.size - 1 - near) // STRIDE + 1):
            far = near + node * STRIDE
            time, slowness, rising, number = _solve(
                distances, times, slownesses, above, far, near, 2, offset, number
            )
            out[channel, node, DELAY] = time - direct + (near - layers[channel]) * direct_cosine
            out[channel, node, SLOWNESS], out[channel, node, RISING] = slowness, rising
            # Spreading goes as time x mean squared speed.
            gain = (
                time
                / direct
                * (2 * spreading[far] - spreading[near] - skipped)
                / (2 * far - near - source_layer)
            )
            gain /= (spreading[near] - skipped) / (near - source_layer)
            cosine = np.sqrt(1 - (speed * slowness) ** 2)
            along = abs(cosine * axes[0, channel] + speed * slowness * axes[1, channel])
            for vintage in range(2):
                response = (along / direct_along) ** 2 if is_fibre[vintage] else cosine / direct_cosine
                out[channel, node, GAIN + vintage] = gain / response
            # Undoing a weak response raises the noise, so such a ray counts for less.
            out[channel, node, WEIGHT] = min(along / FULL_COSINE, 1.0) ** 4 if has_fibre else 1.0
            if has_fibre and along < LEAST_COSINE:
                out[channel, node, DELAY] = np.nan
    return out


@kernel
def stack_shot(
    before: Array,
    after: Array,
    origins: Array,
    rays: Array,
    layers: Array,
    longest: Array,
    flattest: Array,
    bins: Array,
    slots: Array,
    sums: Array,
) -> None:
    """Add one shot's reflections (channel, sample) to `sums` (slot; baseline, monitor and fold; two-way time).

    The direct arrivals lie at `origins` (vintage, channel). `longest` is the delay after them to keep, and
    `flattest` each layer's greatest slowness. `bins` (channel, 4) is each receiver's row and column, and their
    change for each m toward the source. `slots` says where each bin lies in `sums`. A sample is used only if
    both vintages have it. `sums` needs room for LANES more samples.
    """
    padded = np.zeros((2, before.shape[1] + 2 * PAD), np.float32)
    padded_before, padded_after, (height, width) = padded[0], padded[1], slots.shape
    values = np.zeros((3, LANES), np.float32)
    for channel in range(len(before)):
        near, old, new = round(layers[channel]), before[channel], after[channel]
        pad_trace(old, padded_before)
        pad_trace(new, padded_after)
        for node in range((flattest.size - 1 - near) // STRIDE + 1 if near > 0 else 0):
            delay, later = rays[channel, node, DELAY], rays[channel, node + 1, DELAY]
            if not (delay <= longest[channel] and later < old.size):
                continue
            far = near + node * STRIDE
            count, step = min(STRIDE, flattest.size - far), (later - delay) / STRIDE
            slowness, weight = _between(rays, channel, node, SLOWNESS), _between(rays, channel, node, WEIGHT)
            for k in range(count):
                first = value_at(old, padded_before, origins[0, channel] + delay + k * step)
                second = value_at(new, padded_after, origins[1, channel] + delay + k * step)
                used = slowness <= flattest[unsigned(far + k)] and not np.isnan(first + second)
                values[0, k], values[1, k], values[2, k] = first if used else 0, second if used else 0, used
            rising = _between(rays, channel, node, RISING)
            row = min(max(bins[channel, 0] + rising * bins[channel, 2], 0.0), height - 1.0)
            column = min(max(bins[channel, 1] + rising * bins[channel, 3], 0.0), width - 1.0)
            for down in range(1 + (row > int(row))):
                for across in range(1 + (column > int(column))):
                    share = (
                        weight * abs(1 - down - (row - int(row))) * abs(1 - across - (column - int(column)))
                    )
                    slot = slots[unsigned(int(row) + down), unsigned(int(column) + across)]
                    for part in range(3):
                        gain = _between(rays, channel, node, GAIN + part) if part < 2 else 1.0
                        added = load(sums, (slot, part, far)) + spread(share * gain) * load_some(
                            values, (part, 0), count
                        )
                        store_some(sums, (slot, part, far), LANES, added)


@inline
def _between(rays: Array, channel: int, node: int, field: int) -> float:
    return float(rays[channel, node, field] + rays[channel, node + 1, field]) / 2

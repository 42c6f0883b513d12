"""How much deeper the monitor's receivers are than their labels say.

A receiver that is deeper by z hears the direct wave later by z / V, and every reflection earlier by as
much, whereas a static delays both alike. So with the direct waves matched, reflections shift by -2 z / V.
"""

from collections.abc import Iterator

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.kernels.alignment import Scales
from tl4d_cli.kernels.gathers import windows
from tl4d_cli.kernels.wavefields import Separation
from tl4d_cli.timelapse.windows import measure_shift
from tl4d_cli.vsp.matching import Steps, match_shot
from tl4d_cli.vsp.recording import apparent_slowness
from tl4d_cli.vsp.shots import ShotReader

SHOTS, GROUPS = 3, 6  # of channels in each shot: enough estimates for a median and a spread
NEAR_OFFSET = 0.15  # of the depth. Within it, rays are vertical to about 1 %
LEAST_CORRELATION = 0.6  # of stacked reflections; under it, the shift may be on another cycle


def estimate_depth_offset(reader: ShotReader, above: Array) -> tuple[float, float]:
    """The offset in m and its standard error, or NaN if too few reflections show it."""
    offsets = reader.offsets_m[reader.by_offset]
    nearest = reader.by_offset[offsets <= offsets[0] + NEAR_OFFSET * reader.receivers.depths[above][-1]][
        :SHOTS
    ]
    found = [estimate for number in nearest for estimate in _estimates(reader, number, above)]
    if len(found) < 3:
        return np.nan, np.nan
    estimates, variances = np.transpose(found)
    spread = 1.48 * median(abs(estimates - median(estimates)))
    return median(estimates), float(np.sqrt((spread**2 + median(variances)) / min(len(found), GROUPS)))


def _estimates(reader: ShotReader, number: int, above: Array) -> Iterator[tuple[float, float]]:
    """An offset and its variance from each group of channels. Reflections from the reservoir are left out."""
    depths, period, top_m = reader.receivers.depths, reader.period, reader.pair.horizons()[0][0, 0]
    shot = match_shot(reader, reader.read(number), above, Steps())[0]
    delays, cosines = reader.delays(shot)["delay"], reader.ray_cosines(number)
    vertical = shot.picks * cosines
    slowness = apparent_slowness(vertical, reader.pair.grid.columns) * cosines
    if np.isnan(delays[above]).all():
        return
    waves = [
        Separation(shot.baseline, shot.picks, period),
        Separation(shot.monitor, shot.picks + np.nan_to_num(delays), period),
    ]
    top = np.interp(top_m, depths, vertical) + max(top_m - depths[-1], 0) * slowness[-1]
    length = max(int(2 * top - period), 1)
    usable = above & np.isfinite(delays) & ~shot.rang & (2 * vertical + 2.5 * period < length - 1)
    for group in np.array_split(np.flatnonzero(usable), GROUPS):
        before, after = _stacked_reflections(waves, group, vertical[group], length, period)
        scales = Scales(period, period, (0, 0), period / 4)
        fit = measure_shift(before, after, np.zeros((1, 1), np.int64), length, scales)
        if fit["correlation"][0, 0] > LEAST_CORRELATION and (samples_per_m := 2 * slowness[group].mean()) > 0:
            yield -fit["shift"][0, 0] / samples_per_m, fit["variance"][0, 0] / samples_per_m**2 + 1e-6


def _stacked_reflections(
    waves: list[Separation], group: Array, picks: Array, length: int, period: float
) -> Array:
    """Each vintage's up-going waves in two-way time, as a cube of one trace."""
    panels = np.array(
        [windows(part.flat[group] - part.down[group], part.lead - 2 * picks, length) for part in waves]
    )
    live = np.isfinite(panels).all(axis=0) & (np.arange(length) > 2 * picks[:, None] + period)
    return ratio(np.where(live, panels, 0).sum(axis=1), live.sum(axis=0), np.nan).astype(np.float32)[
        :, None, None
    ]

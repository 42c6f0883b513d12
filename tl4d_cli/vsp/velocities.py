"""The flat layers through which a VSP's rays are traced."""

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.engine.blocks import Arrays
from tl4d_cli.kernels.smoothing import smooth_series
from tl4d_cli.vsp.recording import SPEEDS_M_S
from tl4d_cli.wells.logs import Well

MODEL_SMOOTHING_M = 10.0  # about a gauge length, beneath which first breaks resolve nothing


def depth_model(picks: Arrays, well: Well | None, times_ms: Array) -> Array:
    """The depth at each two-way time: from the checkshots, and beneath them from the well or the last 60 m."""
    vertical, along = (picks.get(name, picks["depth_m"]) for name in ("tvd_m", "md_m"))
    steep = np.diff(vertical, prepend=0) > 0.1 * np.diff(along, prepend=0)  # a level well shows no speed
    depths, two_way = np.r_[0, vertical[steep]], np.r_[0, 2 * picks["owt_ms"][steep]]
    # Smoothing what departs from the mean speed keeps the picks' times, and steadies their slopes.
    straight = depths * two_way[-1] / depths[-1]
    penalty = (MODEL_SMOOTHING_M / median(np.diff(depths))) ** 2 / 4
    for _ in range(2):
        straight[1:] += smooth_series((two_way - straight)[1:], np.ones(depths.size - 1), penalty)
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
            # The log is indexed along the well, which is taken to go straight down from the last receiver.
            (well.depth - np.interp(well.depth, along, along - vertical))[logged],
            2000 / well.vp[logged],
            beneath[0],
            median(2000 / well.vp[logged][-100:]),
        )
    return np.interp(times_ms, np.r_[two_way, two_way[-1] + np.cumsum(beneath)], np.r_[depths, deeper])

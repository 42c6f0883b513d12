"""A pair: baseline and monitor on one grid, with the reservoir's horizons."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import Cube, Grid
from tl4d_cli.io.files import Source, open_input
from tl4d_cli.io.horizons import HorizonSource, horizon_on_grid
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.regrid import on_common_grid
from tl4d_cli.io.results import Quantity
from tl4d_cli.io.segy_geometry import SegyOptions
from tl4d_cli.io.surveys import HoldsGathers, open_survey, without_offset

log = logging.getLogger(__name__)

PAIR_QUANTITIES = {
    "baseline": Quantity("1", "baseline amplitude", signed=True),
    "monitor": Quantity("1", "monitor amplitude", signed=True),
    "time_shift": Quantity("ms", "delay of the recorded monitor", signed=True),
}


@dataclass(frozen=True, eq=False)
class Pair:
    """The monitor as recorded is `monitor` delayed by `time_shift`. Horizons are maps in ms."""

    name: str
    grid: Grid
    baseline: Cube
    monitor: Cube
    provenance: Provenance
    time_shift: Cube | None = None
    top: Array | None = None
    bottom: Array | None = None
    aligned: bool = False
    same_wavelet: bool = False  # the phase is known to match, so no command need estimate it again
    overlap_pct: float = 100.0  # of the baseline survey's bins, those that the pair holds
    repeatability: dict[str, Array] = field(default_factory=dict)  # the maps of NRMS that calibrate made
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def is_one_survey(self) -> bool:
        return self.monitor is self.baseline

    def horizons(self) -> tuple[Array, Array]:
        if self.top is None or self.bottom is None:
            missing = " and ".join(
                flag for flag, times in (("--top", self.top), ("--bottom", self.bottom)) if times is None
            )
            raise UsageError(f"The reservoir needs {missing}: a time in ms, or a horizon file.")
        return self.top, self.bottom


def open_pair(
    first: Source,
    second: Source | None = None,
    *,
    top: HorizonSource | None = None,
    bottom: HorizonSource | None = None,
    baseline_options: SegyOptions | None = None,
    monitor_options: SegyOptions | None = None,
    match: str = "auto",
) -> Pair:
    """Open a pair file, or a baseline and a monitor survey. Given horizons replace a pair file's own.

    `match` pairs the traces of two surveys by "numbers" or by "positions"; "auto" takes numbers
    unless the positions contradict them.
    """
    if second is None:
        pair = read_pair_file(first)
    else:
        baseline, monitor = open_survey(first, baseline_options), open_survey(second, monitor_options)
        name = f"{baseline.name} and {monitor.name}"
        positioned = baseline.cube.grid.x is not None and monitor.cube.grid.x is not None
        if match == "auto" and positioned and not (baseline.numbered and monitor.numbered):
            match = "positions"
        before, after, method = on_common_grid(baseline.cube, monitor.cube, name, match)
        grid = before.grid if before.grid.x is not None else after.grid
        summary: dict[str, Any] = {"overlap": grid.describe(), "matched_by": method}
        overlap_pct = float(100 * np.prod(grid.shape) / np.prod(baseline.cube.grid.shape))
        if before is not baseline.cube or after is not monitor.cube or method == "position":
            summary["overlap_of_baseline_bins_pct"] = overlap_pct
            log.info(
                f"The surveys' grids differ. Matched by {method} and time, they overlap on {grid.describe()}, "
                f"which is {overlap_pct:.0f} % of the baseline's bins."
            )
        before, after = without_offset(before, baseline.name), without_offset(after, monitor.name)
        origin = baseline.provenance + monitor.provenance
        pair = Pair(name, grid, before, after, origin, overlap_pct=overlap_pct, summary=summary)
    if pair.grid.is_vsp:
        raise HoldsGathers(pair.name)
    return _with_horizons(pair, top, bottom)


def open_pair_or_survey(
    source: Source,
    *,
    top: HorizonSource | None = None,
    bottom: HorizonSource | None = None,
    options: SegyOptions | None = None,
) -> Pair:
    """Open a pair file, or one survey as a pair with itself."""
    file = open_input(source)
    if file.is_netcdf and "monitor" in NetcdfFile(file):
        return open_pair(file, top=top, bottom=bottom)
    survey = open_survey(file, options)
    cube = without_offset(survey.cube, survey.name)
    return _with_horizons(Pair(survey.name, cube.grid, cube, cube, survey.provenance), top, bottom)


def read_pair_file(source: Source) -> Pair:
    file = open_input(source)
    if not file.is_netcdf:
        raise UsageError(
            f"{file.name} is not a pair file: give a baseline and a monitor survey, or one NetCDF pair."
        )
    dataset = NetcdfFile(file)
    dataset.require("baseline", "monitor", made_by="calibrate or synth, or two surveys")
    top, bottom = (dataset.read_map(name) if name in dataset else None for name in ("top", "bottom"))
    return Pair(
        file.name,
        dataset.grid,
        dataset.cube("baseline", seismic=True),
        dataset.cube("monitor", seismic=True),
        dataset.provenance,
        dataset.cube("time_shift") if "time_shift" in dataset else None,
        top,
        bottom,
        aligned=dataset.attributes.get("aligned") == 1,
        same_wavelet=dataset.attributes.get("same_wavelet") == 1,
        overlap_pct=float(dataset.attributes.get("overlap_pct", 100)),
        repeatability={
            name: dataset.read_map(name) for name in ("nrms_before", "nrms_after") if name in dataset
        },
    )


def _with_horizons(pair: Pair, top: HorizonSource | None, bottom: HorizonSource | None) -> Pair:
    for key, source in (("top", top), ("bottom", bottom)):
        if source is not None:
            times, origin = horizon_on_grid(source, pair.grid)
            changes: dict[str, Any] = {key: times}
            pair = replace(pair, provenance=pair.provenance + origin, **changes)
    if pair.top is None and pair.bottom is None:
        return pair
    upper, lower = pair.horizons()
    known = np.isfinite(upper + lower)
    if not known.any():
        raise Tl4dError("The top and bottom horizons share no bin of the survey.")
    crossed = upper > lower
    if crossed.any():
        row, column = np.argwhere(crossed)[0]
        where = (
            f"The top is below the bottom in {crossed.sum():,} of {known.sum():,} bins, first at "
            f"{pair.grid.name_bin(row, column)} ({upper[row, column]:g} and {lower[row, column]:g})."
        )
        if crossed.sum() > 0.05 * known.sum():
            raise Tl4dError(f"{where} Check --top and --bottom.")
        log.warning(f"{where} Those bins are left without horizons.")
    upper, lower = (np.where(known & ~crossed, times, np.nan) for times in (upper, lower))
    return replace(pair, top=upper, bottom=lower)

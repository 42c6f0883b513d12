"""VSP gathers as (shot, depth, samples), and pairs of them."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import ALL, FOOT_M, Grid, check_size
from tl4d_cli.io.files import InputFile, Source, open_input
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.pair import Pair, read_pair_file
from tl4d_cli.io.regrid import Regridded, shared_samples
from tl4d_cli.io.segy import SegyTraces, scan_traces
from tl4d_cli.io.segy_geometry import DEAD_CODE, SegyOptions, geometry_words
from tl4d_cli.io.segy_layout import apply_scalar
from tl4d_cli.io.surveys import HoldsGathers, Survey, open_survey

log = logging.getLogger(__name__)

VSP_DIMS = ("shot", "depth", "samples")
VERTICAL_CODE, HORIZONTAL_CODES = 12, (13, 14)
SAME_DEPTH_M = 0.02
SOME_FIBRE, FROM_FIBRE = "fibre", "velocity from fibre"
SENSOR_WORDS = {  # in a text header; the first that is found counts
    FROM_FIBRE: FROM_FIBRE,  # as tl4d writes it, above a history that names the fibre's own quantity
    "strain-rate": r"strain[ _-]?rate",
    "strain": r"\bstrain\b",
    SOME_FIBRE: r"\bi?das\b|\bfib(re|er)\b|gauge[ _-]?length",
}


@dataclass(frozen=True)
class GatherOptions:
    depth_byte: int = 41
    channel_spacing_m: float | None = None  # if given, depth follows from the channel number in byte 13
    first_depth_m: float = 0.0  # of the lowest channel number
    shot_tolerance_m: float = 2.0
    depth_tolerance_m: float = 1.0
    ground_elevation_m: float | None = None  # if given, the headers hold elevations and not depths
    well_position: Sequence[float] | None = None  # X and Y in the survey's unit, in place of bytes 81/85


@dataclass(frozen=True, eq=False)
class SegyGathers:
    grid: Grid
    traces: SegyTraces
    trace_at: Array  # (repeat, shot, depth), or -1

    def read(self, rows: slice, columns: slice, samples: slice = ALL) -> Array:
        """Repeated shots are stacked."""
        repeats = self.trace_at[:, rows, columns]
        stack = self.traces.read(repeats[0], samples)
        if not (repeats[1:] >= 0).any():
            return stack
        fold, stack = np.isfinite(stack).astype(np.float32), np.nan_to_num(stack)
        for numbers in repeats[1:]:
            traces = self.traces.read(numbers, samples)
            fold += np.isfinite(traces)
            stack += np.nan_to_num(traces)
        return ratio(stack, fold, np.nan)


def open_gathers(
    source: Source, options: GatherOptions | None = None, segy_options: SegyOptions | None = None
) -> Survey:
    file = open_input(source)
    if not file.is_netcdf:
        return _from_segy(file, options or GatherOptions(), segy_options or SegyOptions())
    dataset = NetcdfFile(file)
    if not dataset.grid.is_vsp:
        raise Tl4dError(f"{file.name} is a stacked survey, not VSP gathers: leave out --vsp.")
    cube = dataset.cube("baseline" if "baseline" in dataset else "data", seismic=True)
    return Survey(file.name, cube, dataset.provenance)


def open_any(file: InputFile, options: GatherOptions | None, segy_options: SegyOptions | None) -> Survey:
    """Gathers if there are `options` or the headers look like them, and otherwise a survey in any order."""
    if options is None:
        with suppress(HoldsGathers):
            return open_survey(file, segy_options, any_order=True)
        log.info(f"{file.name} is read as VSP gathers.")
    return open_gathers(file, options, segy_options)


def _from_segy(file: InputFile, options: GatherOptions, segy_options: SegyOptions) -> Survey:
    wanted = {
        "depth": (options.depth_byte, "i4"),
        "depth_scalar": (69, "i2"),
        "channel": (13, "i4"),
        "offset": (37, "i4"),
    }
    wanted |= {"well_x": (81, "i4"), "well_y": (85, "i4"), "ground": (45, "i4")}
    traces, words = scan_traces(file, segy_options, geometry_words(segy_options) | wanted)
    used = words["code"] != DEAD_CODE
    if np.isin(words["code"], HORIZONTAL_CODES).any():
        log.info(f"{file.name}: only the vertical component (code 12 in byte 29) is used.")
        used = words["code"] == VERTICAL_CODE
    numbers, words = np.flatnonzero(used), {name: values[used] for name, values in words.items()}
    unit = FOOT_M if traces.layout.in_feet else 1.0
    depths = _depths(file.name, words, options, unit)
    lines = np.unique(words["iline"] + 1j * words["xline"]).size
    if np.unique(depths).size < 2 or (
        lines == numbers.size and np.unique(words["x"] + 1j * words["y"]).size > lines / 2
    ):
        if lines == numbers.size > 1 and not options.channel_spacing_m:
            raise Tl4dError(
                f"{file.name} is a stacked survey, with a trace to each bin, not VSP gathers: leave out --vsp."
            )
        where = (
            "channel numbers in byte 13"
            if options.channel_spacing_m
            else f"receiver depths in byte {options.depth_byte}"
        )
        raise Tl4dError(
            f"{file.name} has no {where}. Give --depth-byte, or --channel-spacing and --first-depth."
        )
    sources: Array = unit * apply_scalar(words["source_x"] + 1j * words["source_y"], words["xy_scalar"])
    wells = unit * apply_scalar(words["well_x"] + 1j * words["well_y"], words["xy_scalar"])
    well = complex(median(wells.real), median(wells.imag))
    if options.well_position is not None:
        well = unit * complex(*options.well_position)
    if not sources.any():  # offsets alone place the shots along a line
        sources = well + unit * apply_scalar(
            words["offset"], words["depth_scalar"] * (abs(words["offset"]) > 1e5)
        )
    if abs(sources - well).min() > 20_000:
        raise Tl4dError(
            f"{file.name}: the receivers' position (bytes 81/85) is missing, or far from the sources' (73/77). "
            "Give --well-position."
        )
    shots, shot = _group_shots(sources, well, options.shot_tolerance_m)
    order = np.sort(depths)
    levels = np.round(order[np.r_[True, np.diff(order) > SAME_DEPTH_M]], 3)
    level = np.searchsorted(levels, depths + SAME_DEPTH_M / 2) - 1
    cell = shot * levels.size + level
    order = np.argsort(cell, kind="stable")
    repeat = np.arange(cell.size) - np.searchsorted(cell[order], cell[order])
    check_size(file.name, int(repeat.max() + 1) * shots.size * levels.size, 0)
    trace_at = np.full((repeat.max() + 1, shots.size, levels.size), -1)
    trace_at[repeat, shot[order], level[order]] = numbers[order]
    if repeat.any():
        log.info(
            f"{file.name}: repeated shots are stacked, up to {repeat.max() + 1} at one source position and depth."
        )
    grid = Grid(
        1 + np.arange(shots.size),
        levels,
        traces.samples,
        xy_unit_m=unit,
        dims=VSP_DIMS,
        sources=shots,
        well=well,
        sensor=next(
            (name for name, words in SENSOR_WORDS.items() if re.search(words, traces.layout.text, re.I)), ""
        ),
    )
    return Survey(file.name, SegyGathers(grid, traces, trace_at), Provenance(paths=(file.path,)))


def _depths(name: str, words: dict[str, Array], options: GatherOptions, unit: float) -> Array:
    if options.channel_spacing_m:
        channels = words["channel"] - words["channel"].min(initial=2**31 - 1)
        return options.first_depth_m + options.channel_spacing_m * channels
    depths, grounds = (unit * apply_scalar(words[key], words["depth_scalar"]) for key in ("depth", "ground"))
    if options.ground_elevation_m is not None:
        return options.ground_elevation_m - depths
    if abs(ground := median(grounds)) > 1 and (depths <= ground).all():
        log.warning(
            f"{name}: byte {options.depth_byte} is taken as depth below the ground, which byte 45 puts at "
            f"{ground:g} m. If it holds true elevations, give --ground-elevation {ground:g}."
        )
    return -depths if median(depths) < 0 else depths


def line_direction(sources: Array, well: complex) -> complex:
    """The unit vector along the line through the well that best fits the shots, pointing east or north."""
    direction = np.exp(0.5j * np.angle(np.sum((sources - well) ** 2)))
    return complex(direction if direction.real + direction.imag > 0 else -direction)


def _group_shots(sources: Array, well: complex, tolerance_m: float) -> tuple[Array, Array]:
    """Source positions in order along their line, and each trace's. Record numbers change between runs."""
    points, point = np.unique(sources, return_inverse=True)
    group = np.full(points.size, -1)
    centres: list[complex] = []
    for k in np.argsort(((points - well) / line_direction(points, well)).real, kind="stable"):
        if group[k] < 0:
            near = (group < 0) & (abs(points - points[k]) <= tolerance_m)
            group[near] = len(centres)
            centres.append(points[near].mean())
    return np.array(centres), group[point]


def open_vsp_pair(
    first: Source,
    second: Source | None = None,
    *,
    top: float | None = None,
    bottom: float | None = None,
    options: GatherOptions | None = None,
    baseline_options: SegyOptions | None = None,
    monitor_options: SegyOptions | None = None,
) -> Pair:
    """Open a VSP pair file, two vintages of gathers, or one as a pair with itself. Horizons are depths in m."""
    options, file = options or GatherOptions(), open_input(first)
    if second is None and file.is_netcdf and "monitor" in NetcdfFile(file):
        pair = read_pair_file(file)
        if not pair.grid.is_vsp:
            raise Tl4dError(f"{file.name} is a pair of stacked surveys, not of VSP gathers.")
    else:
        baseline = open_gathers(file, options, baseline_options)
        pair = Pair(baseline.name, baseline.cube.grid, baseline.cube, baseline.cube, baseline.provenance)
        if second is not None:
            pair = _paired(baseline, open_gathers(second, options, monitor_options), options)
    if not all(depth is None or isinstance(depth, int | float) for depth in (top, bottom)):
        raise UsageError("For VSP gathers, --top and --bottom are depths in m, not horizon files.")
    upper, lower = (
        own if depth is None else np.full(pair.grid.shape, float(depth))
        for depth, own in ((top, pair.top), (bottom, pair.bottom))
    )
    if upper is not None and lower is not None and (upper > lower).any():
        raise Tl4dError(
            f"The top is below the bottom ({upper.max():g} and {lower.max():g} m). Check --top and --bottom."
        )
    return replace(pair, top=upper, bottom=lower)


def _paired(baseline: Survey, monitor: Survey, options: GatherOptions) -> Pair:
    old, new, name = baseline.cube.grid, monitor.cube.grid, f"{baseline.name} and {monitor.name}"
    assert old.sources is not None and new.sources is not None
    shots = _partners(old.sources, new.sources, options.shot_tolerance_m)
    depths = _partners(old.columns, new.columns, options.depth_tolerance_m)
    for what, partners, flag in (
        ("source position", shots, "--shot-tolerance"),
        ("receiver depth", depths, "--depth-tolerance"),
    ):
        if np.isnan(partners).all():
            raise Tl4dError(f"{name} share no {what}. Check the headers with `tl4d info`, or raise {flag}.")
    if old.sensor and new.sensor and SOME_FIBRE not in (old.sensor, new.sensor) and old.sensor != new.sensor:
        raise Tl4dError(f"{name} record different quantities ({old.sensor} and {new.sensor}).")
    if old.sensor != new.sensor:
        log.warning(
            f"{name} must record one quantity, but their headers differ: "
            f"{old.sensor or 'none stated'} and {new.sensor or 'none stated'}."
        )
    kept = np.flatnonzero(np.isfinite(shots))
    grid = replace(
        old.part(kept, ALL), samples=shared_samples(old, new, name), sensor=old.sensor or new.sensor
    )
    unpaired = {
        "baseline_shots_unpaired": old.sources.size - kept.size,
        "monitor_shots_unpaired": new.sources.size - np.unique(shots[kept]).size,
        "baseline_depths_unpaired": int(np.isnan(depths).sum()),
        "monitor_depths_unpaired": new.columns.size - np.unique(depths[np.isfinite(depths)]).size,
    }
    if lone := ", ".join(
        f"{count} {key.removesuffix('_unpaired').replace('_', ' ')}"
        for key, count in unpaired.items()
        if count
    ):
        log.warning(f"{name}: these found no partner: {lone}.")
    before = Regridded(
        baseline.cube, grid, *np.broadcast_arrays(1.0 * kept[:, None], 1.0 * np.arange(depths.size))
    )
    after = Regridded(monitor.cube, grid, *np.broadcast_arrays(shots[kept, None], depths))
    return Pair(
        name,
        grid,
        before,
        after,
        baseline.provenance + monitor.provenance,
        summary={"shots": kept.size, **unpaired},
    )


def _partners(wanted: Array, offered: Array, tolerance: float) -> Array:
    """The index of the nearest offered position, or NaN if none is within `tolerance`."""
    nearest = np.array([abs(offered - position).argmin() for position in wanted])
    return np.where(abs(offered[nearest] - wanted) <= tolerance, nearest, np.nan)

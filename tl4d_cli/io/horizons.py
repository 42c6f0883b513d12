"""A horizon as a time in ms for each bin of a survey."""

import logging
from typing import TypeAlias

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Grid, span
from tl4d_cli.io.files import Source
from tl4d_cli.io.netcdf import Provenance
from tl4d_cli.io.picks import Picks, read_picks
from tl4d_cli.io.regrid import locate

log = logging.getLogger(__name__)

ONE_HORIZON = "Export one horizon to a file."
HorizonSource: TypeAlias = float | Source


def horizon_on_grid(source: HorizonSource, grid: Grid) -> tuple[Array, Provenance]:
    """A constant time, or a horizon file interpolated to the grid with NaN far from its picks."""
    if isinstance(source, int | float):
        return np.full(grid.shape, float(source)), Provenance()
    picks = read_picks(source)
    values = _times_ms(picks, grid)
    times = _by_numbers(picks, values, grid) if _numbers_agree(picks, grid) else None
    if times is None:
        times = _by_positions(picks, values, grid)
    if times is None:
        raise Tl4dError(f"{picks.file.name} does not overlap the survey: {_extents(picks, grid)}.")
    if missing := int(np.isnan(times).sum()):
        log.warning(
            f"{picks.file.name}: {missing:,} of {times.size:,} bins lie beyond its picks and get no time."
        )
    return times, Provenance(paths=(picks.file.path,))


def _times_ms(picks: Picks, grid: Grid) -> Array:
    name, values = picks.file.name, picks.values
    if picks.unit in ("m", "ft"):
        raise Tl4dError(f"{name} holds depths, but the horizon must be in two-way time.")
    first, last = grid.samples[0], grid.samples[-1]
    typical = median(values)
    if typical < 0 and (typical < first or abs(typical) * 1000 <= last):
        log.info(f"{name}: times are negative, so they are taken as negative downward.")
        values, typical = -values, -typical
    if picks.unit == "s" or (picks.unit != "ms" and typical > 0 and first <= 1000 * typical <= last):
        if picks.unit != "s":
            log.info(f"{name}: times near {typical:.4g} are taken as seconds.")
        values, typical = 1000 * values, 1000 * typical
    if not first <= typical <= last:
        raise Tl4dError(
            f"{name}: its times, near {typical:.5g} ms, lie outside the record ({span(grid.samples)} ms)."
        )
    outside = (
        (values < first - (last - first))
        | (values > 2 * last - first)
        | ((values <= min(first, 0)) & (typical > 0))
    )
    if outside.any():
        log.warning(f"{name}: {outside.sum():,} picks such as {values[outside][0]:g} ms are taken as nulls.")
    return np.where(outside, np.nan, values)


def _numbers_agree(picks: Picks, grid: Grid) -> bool:
    """Whether the picks have line numbers that their positions, if any, do not contradict."""
    if picks.numbers is None or (picks.numbers.shape[1] == 1 and not grid.is_line):
        return False
    if picks.positions is None or grid.x is None or grid.y is None:
        return True
    index = np.round(_indices(picks.numbers, grid)).astype(int)
    inside = ((index >= 0) & (index < grid.shape)).all(axis=1)
    bins = np.column_stack([part[tuple(index[inside].T)] for part in (grid.x, grid.y)])
    apart_m = min(
        median(np.hypot(*(picks.positions[inside] * unit - bins).T)) for unit in (grid.xy_unit_m, 1)
    )
    if apart_m > np.fmax(*grid.bin_size_m()):
        log.warning(
            f"{picks.file.name}: its line numbers lie {apart_m:,.0f} m from the survey's, so X and Y are used."
        )
        return False
    return True


def _indices(numbers: Array, grid: Grid) -> Array:
    """Line numbers as fractional (row, column), which may lie outside the grid."""
    if numbers.shape[1] == 1:
        across = np.full_like(numbers, grid.rows[0] if grid.shape[0] == 1 else grid.columns[0])
        numbers = np.hstack([across, numbers] if grid.shape[0] == 1 else [numbers, across])
    index = np.empty(numbers.shape)
    for k, axis in enumerate((grid.rows, grid.columns)):
        step = median(np.diff(axis)) if axis.size > 1 else 1
        beyond = numbers[:, k] - np.clip(numbers[:, k], axis[0], axis[-1])
        index[:, k] = np.interp(numbers[:, k], axis, np.arange(axis.size)) + beyond / step
    return np.clip(index, -1e9, 1e9)


def _by_numbers(picks: Picks, values: Array, grid: Grid) -> Array | None:
    assert picks.numbers is not None
    index = _indices(picks.numbers, grid)
    on_bin = ((index == np.round(index)) & (index >= 0) & (index < grid.shape)).all(axis=1) & np.isfinite(
        values
    )
    bins = tuple(index[on_bin].astype(int).T)
    times = np.full(grid.shape, np.nan)
    times[bins] = values[on_bin]
    if (clash := np.flatnonzero(abs(times[bins] - values[on_bin]) > grid.interval_ms)).size:
        where = grid.name_bin(bins[0][clash[0]], bins[1][clash[0]])
        raise Tl4dError(f"{picks.file.name} has two different times at {where}. {ONE_HORIZON}")
    empty = np.isnan(times)
    if empty.any():
        times[empty] = interpolate_picks(
            index, values, np.argwhere(empty), 1.0, bins_picked=int((~empty).sum())
        )
        if filled := int(np.isfinite(times[empty]).sum()):
            log.info(
                f"{picks.file.name}: {filled:,} of {times.size:,} bins have no pick and are interpolated."
            )
    return times if np.isfinite(times).any() else None


def _by_positions(picks: Picks, values: Array, grid: Grid) -> Array | None:
    positions = picks.positions
    if positions is None and picks.guessed and picks.numbers is not None and picks.numbers.shape[1] == 2:
        positions = picks.numbers  # small whole numbers can be local coordinates too
    if positions is None or grid.x is None or grid.y is None:
        return None
    _, first, same = np.unique(positions[:, 0] + 1j * positions[:, 1], return_index=True, return_inverse=True)
    if (clash := positions[abs(values - values[first][same]) > grid.interval_ms]).size:
        raise Tl4dError(
            f"{picks.file.name} has two different times at X {clash[0, 0]:.10g}, Y {clash[0, 1]:.10g}. {ONE_HORIZON}"
        )
    bins = np.column_stack([grid.x.ravel(), grid.y.ravel()])
    for unit in dict.fromkeys((grid.xy_unit_m, 1.0)):
        points, targets, bin_size = positions * unit, bins, np.nan_to_num(np.fmax(*grid.bin_size_m()))
        if grid.is_line:  # picks made along a crooked line enclose no area, so follow the line itself
            index = np.column_stack(locate(grid, points[:, 0], points[:, 1], reach_bins=1))
            if np.isfinite(index).mean() > 0.8:
                points, targets, bin_size = index, np.argwhere(np.ones(grid.shape)), 1.0
        times = interpolate_picks(points, values, targets, bin_size)
        if np.isfinite(times).any():
            log.info(f"{picks.file.name}: interpolated to the bins by X and Y.")
            return times.reshape(grid.shape)
    return None


def interpolate_picks(
    points: Array, values: Array, targets: Array, bin_size: float, bins_picked: int = 0
) -> Array:
    """Linear between picks; the nearest pick up to one pick spacing outside them; NaN beyond that."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    kept = np.isfinite(values + points.sum(axis=1))
    points, first = np.unique(points[kept] - targets[0], axis=0, return_index=True)
    values, targets = values[kept][first], targets - targets[0]
    if not len(points):
        return np.full(len(targets), np.nan)
    tree = KDTree(points)
    distance, nearest = tree.query(targets)
    spacing = median(tree.query(points[:: len(points) // 5000 + 1], k=2)[0][:, 1]) if len(points) > 1 else 0
    # Triangulating is slow, and only picks near the targets matter.
    near = np.isfinite(
        KDTree(targets).query(points, distance_upper_bound=4 * (distance.max() + spacing) + 1e-9)[0]
    )
    try:
        result = LinearNDInterpolator(points[near], values[near])(targets)
    except (QhullError, ValueError):  # the picks lie on one straight line
        direction = points[-1] - points[0]
        along, order = points @ direction, np.argsort(points @ direction)
        aside = abs((targets - points[0]) @ [direction[1], -direction[0]]) > bin_size * np.hypot(*direction)
        result = np.interp(targets @ direction, along[order], values[order], np.nan, np.nan)
        result[aside | (len(points) == 1)] = np.nan
    # Picks on every tenth line are a bin apart along it, but the gaps between lines set their reach.
    gaps = np.concatenate([distance[np.isfinite(result)], np.zeros(bins_picked)])
    reach = 1.5 * np.nanmax([bin_size, spacing, 2 * median(gaps)])
    return np.where(np.isnan(result) & (distance <= reach), values[nearest], result)


def _extents(picks: Picks, grid: Grid) -> str:
    def box(columns: Array) -> str:
        return " by ".join(span(np.unique(column)) for column in columns.T)

    if picks.numbers is not None:
        return (
            f"it covers lines {box(picks.numbers)}, and the survey {span(grid.rows)} by {span(grid.columns)}"
        )
    if grid.x is None or grid.y is None or picks.positions is None:
        return (
            "it gives X and Y, and the survey has no coordinates. Export it by line number, or give --x-byte"
        )
    survey = np.round(np.column_stack([grid.x.ravel(), grid.y.ravel()]) / grid.xy_unit_m)
    return f"it covers X by Y {box(np.round(picks.positions))}, and the survey {box(survey)}"

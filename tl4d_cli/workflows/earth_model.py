"""The earth that `synth` shoots: reservoir cells on regular bins, inside layers from a well."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import Grid, check_size
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.regrid import find_overlap
from tl4d_cli.io.wells import Well

log = logging.getLogger(__name__)

LAYER_S = 1e-3  # two-way time through each layer of the log, at most
MIRRORED_M = 400.0


@dataclass(frozen=True, eq=False)
class Reservoir:
    """Columns of cells. Rock arrays are (3, column, layer): Vp, Vs and density. NaN is an inactive cell."""

    grid: Grid
    baseline: Array
    monitor: Array
    tops: Array  # (column, layer), m
    thicknesses: Array

    @classmethod
    def read(cls, dataset: NetcdfFile) -> "Reservoir":
        dataset.require("vp_baseline", "vp_monitor", made_by="fluid-sub with two states")
        if "top_depth" not in dataset or "thickness" not in dataset:
            raise UsageError(
                f"{dataset.name} has no geometry: give fluid-sub top_depth and thickness, as columns or options."
            )
        if dataset.variables["thickness"].dims == ("state",):  # states with no positions make a line
            grid = Grid(np.ones(1, int), 1 + np.arange(dataset.variables["thickness"].shape[0]), np.ones(1))
        else:
            grid = dataset.grid

        # Layers may be numbered from the bottom up.
        downward = np.argsort(dataset.read("top_depth").reshape(-1, grid.samples.size), axis=1, kind="stable")

        def cells(name: str) -> Array:
            return np.take_along_axis(dataset.read(name).reshape(downward.shape), downward, axis=1)

        tops, thicknesses = cells("top_depth"), cells("thickness")
        before, after = (
            np.array([cells(f"{name}_{state}") for name in ("vp", "vs", "rho")])
            for state in ("baseline", "monitor")
        )
        if (np.isfinite(before[0]) & ~((tops > 0) & (thicknesses >= 0))).any():
            raise Tl4dError(
                f"{dataset.name}: some cells lack a thickness or a depth below zero m. See fluid-sub --depth-offset."
            )
        return cls(
            grid,
            before,
            after,
            *(np.where(np.isnan(before[0]), np.nan, part) for part in (tops, thicknesses)),
        )

    @property
    def extent(self) -> tuple[Array, Array]:
        """Each column's top and bottom depth."""
        return np.fmin.reduce(self.tops, axis=1), np.fmax.reduce(self.tops + self.thicknesses, axis=1)

    def stack(self, columns: Array, monitor: bool, filler: Array) -> tuple[Array, Array]:
        """Rock (3, trace, layer) and thickness (trace, layer), with the rock `filler` in gaps between cells."""
        rock, tops = (self.monitor if monitor else self.baseline)[:, columns], self.tops[columns]
        thickness = np.nan_to_num(self.thicknesses[columns])
        reached = np.fmax.accumulate(tops + thickness, axis=1)
        gaps = np.nan_to_num(tops[:, 1:] - reached[:, :-1])
        if (gaps > 1e-3).any():
            rock = np.insert(rock, np.arange(1, tops.shape[1]), np.nan, axis=2)
            thickness = np.insert(thickness, np.arange(1, tops.shape[1]), gaps * (gaps > 1e-3), axis=1)
        rock = np.where(np.isnan(rock), filler[:, None, None], rock)
        # A layer of no thickness copies the one above, so that it reflects nothing even without multiples.
        source = np.maximum.accumulate(np.where(thickness > 0, np.arange(thickness.shape[1]), 0), axis=1)
        source = np.maximum(source, (thickness > 0).argmax(axis=1)[:, None])
        return np.take_along_axis(rock, source[None], axis=2), thickness


def bins_for(cells: Grid, like: Grid | None, bin_m: float | None, name: str) -> tuple[Grid, Array]:
    """The output's bins, and the column of cells in each (-1 for none)."""
    numbered = np.arange(cells.rows.size * cells.columns.size).reshape(cells.shape)
    if like is not None and (like.x is None or cells.x is None):
        overlap = find_overlap(like, cells, name, "numbers")
        columns = np.full(like.shape, -1)
        columns[np.ix_(overlap.rows, overlap.columns)] = numbered[
            overlap.other_rows.astype(int), overlap.other_columns.astype(int)
        ]
        return like, columns
    if bin_m and cells.x is None:
        raise UsageError(f"{name}: --bin needs cells with x and y.")
    if cells.x is None or cells.y is None or numbered.size == 1:
        return cells, numbered
    from scipy.spatial import KDTree

    points = cells.x + 1j * cells.y
    steps = [np.diff(points, axis=axis) for axis in (0, 1) if cells.shape[axis] > 1]
    if (
        like is None
        and bin_m is None
        and all(abs(step - step.mean()).max() < 0.05 * abs(step.mean()) for step in steps)
    ):
        return cells, numbered
    tree = KDTree(np.column_stack([cells.x.ravel(), cells.y.ravel()]))
    # A cell reaches a little over halfway to its farthest neighbour.
    if len(steps) == 1 and np.ptp(np.angle(steps[0] / steps[0].flat[0])) > 1:  # a list of scattered cells
        reach = 0.75 * tree.query(tree.data, k=min(5, tree.n))[0][:, -1]
    else:
        gaps = [np.pad(abs(np.diff(points, axis=axis)), [(1 - axis,) * 2, (axis,) * 2]) for axis in (0, 1)]
        reach = 0.75 * np.maximum.reduce([gaps[0][:-1], gaps[0][1:], gaps[1][:, :-1], gaps[1][:, 1:]]).ravel()
    grid = like or _regular_bins(
        cells, points, steps, bin_m or median(tree.query(tree.data, k=2)[0][:, 1]), name
    )
    assert grid.x is not None and grid.y is not None
    distance, nearest = tree.query(np.stack([grid.x, grid.y], axis=-1))
    if not (distance <= reach[nearest]).any():
        raise Tl4dError(f"{name} do not overlap in position.")
    return grid, np.where(distance <= reach[nearest], nearest, -1)


def _regular_bins(cells: Grid, points: Array, steps: list[Array], bin_m: float, name: str) -> Grid:
    """Square bins along the cells' own axes."""
    if not bin_m > 0:
        raise UsageError(f"{name}: cells share positions, so give a bin size with --bin.")
    heading = np.sign(steps[-1].mean()) or 1
    local = (points - points.flat[0]) / heading
    counts = [int(np.ptp(part) / bin_m + 0.5) + 1 for part in (local.imag, local.real)]
    check_size(name, counts[0] * counts[1], 0)
    rows, columns = np.indices(counts)
    centres = points.flat[0] + heading * (
        local.real.min() + 1j * local.imag.min() + bin_m * (columns + 1j * rows)
    )
    log.info(
        f"The cells are resampled to {counts[0]} x {counts[1]} bins of {bin_m:.4g} m; each takes the nearest cell."
    )
    return replace(cells, rows=1 + rows[:, 0], columns=1 + columns[0], x=centres.real, y=centres.imag)


def layers_from_well(
    well: Well, top_m: float, bottom_m: float, layer_s: float = LAYER_S
) -> tuple[Array, Array]:
    """Backus-averaged rock (3, layer) and thicknesses between two depths below the datum.

    Beyond its ends the log is mirrored, back and forth, so that there are reflectors to measure on.
    """
    logged = np.isfinite(well.vp)
    depth = well.depth[logged] - well.elevation_m
    count = max(round((bottom_m - top_m) / max(well.step_m, 0.1)), 1)
    step = (bottom_m - top_m) / count
    wanted = top_m + step * (np.arange(count) + 0.5)
    reach, beyond = min(MIRRORED_M, np.ptp(depth)), wanted - np.clip(wanted, depth[0], depth[-1])
    mirrored = wanted - beyond - np.sign(beyond) * (reach - abs(abs(beyond) % (2 * reach) - reach))
    vp, vs, density = (
        np.interp(mirrored, depth, values[logged]) for values in (well.vp, well.vs, well.density)
    )
    layer = np.unique((np.cumsum(2 * step / vp) / layer_s).astype(int), return_inverse=True)[1]
    sizes = np.bincount(layer)
    mean_density = np.bincount(layer, density) / sizes
    speeds = [
        np.sqrt(sizes / np.bincount(layer, 1 / (density * speed**2)) / mean_density) for speed in (vp, vs)
    ]
    return np.array([*speeds, mean_density]), step * sizes

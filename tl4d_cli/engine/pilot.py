"""Pilot traces: the few hundred from which anything that holds for a whole survey is estimated.

Which traces depends on the grid and the noise, never on the blocks.
"""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.netcdf_library import keeping_files_open
from tl4d_cli.survey.grid import Cube, Grid

RUN_TRACES = 16
MOST_RUNS, MOST_RUNS_IN_NOISE = 36, 120
MOST_PILOT_SAMPLES = 1_200_000


@dataclass(frozen=True, eq=False)
class Pilot:
    """Runs of neighbouring traces on a lattice over the grid."""

    runs: list[tuple[slice, slice]]
    lattice: tuple[int, int]

    @classmethod
    def spread_over(cls, grid: Grid, most_runs: int) -> "Pilot":
        height, width = grid.shape
        extent = (1, min(RUN_TRACES, width)) if width >= min(height, 8) else (min(RUN_TRACES, height), 1)
        rows = int(
            np.clip(round(np.sqrt(most_runs * height / width)), 1, min(height // extent[0], most_runs))
        )
        columns = int(np.clip(most_runs // rows, 1, width // extent[1]))
        rows = int(np.clip(most_runs // columns, 1, height // extent[0]))
        starts = [
            ((np.arange(count) + 0.5) * size / count - length / 2 + 0.5).astype(int).clip(0, size - length)
            for count, size, length in zip((rows, columns), grid.shape, extent)
        ]
        runs = [(slice(i, i + extent[0]), slice(x, x + extent[1])) for i in starts[0] for x in starts[1]]
        return cls(runs, (rows, columns))

    def read(self, cube: Cube) -> Array:
        """(run, trace, sample)."""
        with keeping_files_open():
            return np.stack([cube.read(*run).reshape(-1, cube.grid.samples.size) for run in self.runs])

    def take(self, values: Array) -> Array:
        return np.stack([values[run].ravel() for run in self.runs])

    def node_positions(self, grid: Grid) -> list[Array]:
        """Each row, and each column, as a fractional index into the lattice."""
        return [(np.arange(size) + 0.5) * count / size - 0.5 for size, count in zip(grid.shape, self.lattice)]


def runs_wanted(grid: Grid, is_noisy: bool) -> int:
    most = MOST_RUNS_IN_NOISE if is_noisy else MOST_RUNS
    return int(np.clip(MOST_PILOT_SAMPLES / (RUN_TRACES * grid.samples.size), 1, most))


def read_pilot(grid: Grid, cubes: list[Cube], name: str, is_noisy: bool = False) -> tuple[Pilot, list[Array]]:
    """The pilot's traces from each cube. The lattice is refined if it misses most of the live ones."""
    wanted = runs_wanted(grid, is_noisy)
    pilot = Pilot.spread_over(grid, wanted)
    runs = pilot.runs
    for refinement in range(1, 12):
        traces = [Pilot(runs, pilot.lattice).read(cube) for cube in cubes]
        live = np.logical_and.reduce([np.isfinite(part).any(axis=2) for part in traces])
        if live.mean() > 0.25 or (refinement > 1 and live.any()):
            return pilot if runs is pilot.runs else Pilot(runs, (1, 1)), traces
        candidates = Pilot.spread_over(grid, wanted * 8**refinement).runs
        found = [run for run in candidates if all(np.isfinite(cube.read(*run)).any() for cube in cubes)]
        runs = found[:: len(found) // wanted + 1] or runs
        if not found and len(candidates) < wanted * 8 ** (refinement - 1):
            break
    raise Tl4dError(f"{name}: no bin has live traces throughout; they are dead, empty or all zero.")

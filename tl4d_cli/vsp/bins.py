"""The bins into which a VSP's reflections are stacked."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.errors import UsageError
from tl4d_cli.survey.grid import Grid
from tl4d_cli.survey.shots import line_direction

ZERO_OFFSET = (
    0.2  # of the receivers' median depth. Within it, slant rays are under 2 % longer than vertical ones
)
OFF_LINE = 0.2  # of a line's length: shots or receivers further to its side need a cube
MOST_SAMPLES = 2**26  # of a stack, whose sums are held in memory: 768 MiB
USUAL_SAMPLES = 2**22


@dataclass(frozen=True, eq=False)
class StackBins:
    """Inline 1 and crossline 0 are at the wellhead. A cube's crosslines count eastward, and its inlines northward."""

    grid: Grid
    kind: str  # "corridor", "VSP-CDP" or "3D VSP-CDP"
    step: complex  # from one crossline to the next, in m

    @classmethod
    def beneath(cls, gathers: Grid, times_ms: Array, bin_m: float | None) -> "StackBins":
        assert gathers.sources is not None and gathers.well is not None
        receivers, well = gathers.placed_receivers, gathers.well
        sources, path = gathers.sources - well, receivers.positions - well
        direction = line_direction(np.r_[sources, path[[0, -1]]], 0j)
        local = np.r_[sources, path] / direction
        if bin_m is None and abs(local).max() <= ZERO_OFFSET * median(receivers.depths):
            kind, step, corners = "corridor", np.inf + 0j, np.zeros(1, complex)
        else:
            is_line = abs(local.imag).max() <= OFF_LINE * abs(local).max()
            # A reflection point lies between its receiver and halfway to its source.
            some = path[:: -(path.size // 20 + 1)]
            points = np.r_[path, 0, np.add.outer(sources, some).ravel() / 2]
            if is_line:
                spacing = median(np.diff(np.sort((sources / direction).real))) / 4
                step = direction * (bin_m or np.fmax(spacing, abs(local).max() / 100))
                kind, corners = "VSP-CDP", (points / step).real + 0j
            else:
                step = complex(bin_m or _cube_bin_m(sources, points, times_ms.size))
                kind, corners = "3D VSP-CDP", points / step
        limits = [
            (np.floor(part.min() + 1e-9), np.ceil(part.max() - 1e-9) + 1)
            for part in (corners.imag, corners.real)
        ]
        if np.prod(np.diff(limits)) * times_ms.size > MOST_SAMPLES:
            raise UsageError(f"Bins of {abs(step):g} m make too large a stack: raise --bin.")
        rows, columns = (np.arange(int(first), int(last)) for first, last in limits)
        centres = well + (0 if kind == "corridor" else step) * (columns + 1j * rows[:, None])
        grid = Grid(rows + 1, columns, times_ms, centres.real, centres.imag, gathers.xy_unit_m, well=well)
        return cls(grid, kind, step)

    def indices(self, vectors: Array) -> Array:
        """Vectors in m as (..., 2) rows and columns."""
        bins = 0 * vectors if self.kind == "corridor" else vectors / self.step
        return np.stack([bins.imag * (self.grid.shape[0] > 1), bins.real], axis=-1)

    def of_rays(self, receivers: Array, offsets: Array) -> Array:
        """Each receiver's row and column, and their change for each m toward the source."""
        start = self.indices(receivers - self.grid.well) - [self.grid.rows[0] - 1, self.grid.columns[0]]
        return np.c_[start, self.indices(ratio(offsets, abs(offsets)))]

    def reached(self, rays: Array, furthest_m: Array) -> Array:
        """The bins within `furthest_m` of each receiver toward the source, and their neighbours."""
        from scipy.ndimage import maximum_filter

        lengths = furthest_m[:, None] * rays[:, 2:]
        shares = np.linspace(0, 1, int(2 * abs(lengths).max()) + 2)[:, None, None]
        at = np.clip(np.rint(rays[:, :2] + shares * lengths).astype(int), 0, np.array(self.grid.shape) - 1)
        crossed = np.zeros(self.grid.shape, bool)
        crossed[at[..., 0], at[..., 1]] = True
        return np.asarray(maximum_filter(crossed, 3))


def _cube_bin_m(sources: Array, points: Array, samples: int) -> float:
    """Half the shots' mean spacing, so that their reflection points leave no holes."""
    area = np.ptp(points.real) * np.ptp(points.imag)
    return float(max(np.sqrt(area / max(sources.size, 16)), np.sqrt(area * samples / USUAL_SAMPLES)))

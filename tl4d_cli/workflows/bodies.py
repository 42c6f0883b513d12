"""Connected patches of change, and what can be said of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from tl4d_cli.arrays import Array, median, percentile
from tl4d_cli.engine import Arrays
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Grid
from tl4d_cli.io.files import Source
from tl4d_cli.io.netcdf import Provenance
from tl4d_cli.io.outlines import (
    crosses_itself,
    map_positions,
    read_points,
)
from tl4d_cli.workflows.co2_mass import MassModel

TOUCHING = np.ones((3, 3))
LEAST_BODY_BINS = 2  # one bad trace can have any significance
INJECTOR_REACH_BINS = 2
BODY_COLUMNS = {  # name: (units, meaning)
    "kind": ("", "plume, or overburden"),
    "bins": ("1", "number of bins"),
    "area_m2": ("m2", "area"),
    "iline": ("1", "inline of the centre"),
    "xline": ("1", "crossline of the centre"),
    "x": ("1", "X of the centre, in the survey's unit"),
    "y": ("1", "Y of the centre, in the survey's unit"),
    "time_ms": ("ms", "time of the top, or of the anomaly"),
    "significance": ("sigma", "highest significance"),
    "mean_pulldown_ms": ("ms", "mean pull-down"),
    "largest_pulldown_ms": ("ms", "largest pull-down"),
    "least_mass_t": ("t", "least CO2"),
    "most_mass_t": ("t", "most CO2"),
    "injectors": ("", "the injectors that it touches"),
    "outside_boundary_pct": ("%", "share outside the boundary"),
}


@dataclass(frozen=True, eq=False)
class Permit:
    """The injectors and the boundary, as `map_positions` gives positions."""

    injectors: dict[str, complex]
    boundary: Array | None
    provenance: Provenance

    @classmethod
    def read(cls, grid: Grid, injectors: Source | None, boundary: Source | None) -> "Permit":
        wells, ring, origin = {}, None, Provenance()
        if injectors is not None:
            points, names, path = read_points(injectors, grid)
            names = names or ["well"] * points.size
            wells = {
                name if names.count(name) == 1 else f"{name} {k}": point
                for k, (name, point) in enumerate(zip(names, points), 1)
            }
            origin += Provenance(paths=(path,))
        if boundary is not None:
            ring, _, path = read_points(boundary, grid)
            if np.unique(ring).size < 3:
                raise Tl4dError(f"{path.name}: a boundary needs at least three corners.")
            if crosses_itself(ring):
                raise Tl4dError(
                    f"{path.name}: the boundary crosses itself. List its corners in order around it."
                )
            origin += Provenance(paths=(path,))
        return cls(wells, ring, origin)


def number_bodies(flagged: Array, seeds: Array) -> Array:
    """Number, largest first, the connected patches that hold a seed. Chance could have made the rest."""
    labels, count = ndimage.label(flagged, TOUCHING)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    kept = [
        label
        for label in np.unique(labels[seeds & flagged])
        if sizes[label] >= min(LEAST_BODY_BINS, flagged.size)
    ]
    numbers = np.zeros(count + 1, np.int32)
    numbers[sorted(kept, key=lambda label: -sizes[label])] = 1 + np.arange(len(kept))
    return numbers[labels]


def describe_body(
    grid: Grid, kind: str, mask: Array, maps: Arrays, permit: Permit, mass_model: MassModel | None
) -> dict[str, Any]:
    positions, (rows, columns), in_reservoir = map_positions(grid), grid.line_numbers(), kind == "plume"
    area = float(np.prod(grid.bin_size_m()))
    centre = positions[mask].mean() if grid.x is not None else complex(np.nan, np.nan)
    facts: dict[str, Any] = dict.fromkeys(BODY_COLUMNS, np.nan) | {
        "kind": kind,
        "bins": int(mask.sum()),
        "area_m2": mask.sum() * area,
        "iline": rows[mask].mean(),
        "xline": columns[mask].mean(),
        "x": centre.real,
        "y": centre.imag,
        "time_ms": median(maps["top" if in_reservoir else "overburden_time"][mask]),
        "significance": percentile(
            maps["significance" if in_reservoir else "overburden_significance"][mask], 100
        ),
        "injectors": "",
    }
    if in_reservoir and "pulldown" in maps:
        delays = maps["pulldown"][mask]
        facts |= {
            "mean_pulldown_ms": np.nansum(delays) / delays.size,
            "largest_pulldown_ms": percentile(delays, 100),
        }
        if mass_model:
            details = (
                maps["pulldown_error"][mask],
                maps["pulldown_reliable"][mask],
                (maps["bottom"] - maps["top"])[mask],
            )
            facts["least_mass_t"], facts["most_mass_t"] = mass_model.tonnes(delays, *details, area)
    if permit.injectors:
        reach = INJECTOR_REACH_BINS * max(
            median(abs(np.diff(positions, axis=axis))) if grid.shape[axis] > 1 else 0 for axis in (0, 1)
        )
        facts["injectors"] = (
            ", ".join(
                name for name, at in permit.injectors.items() if abs(positions[mask] - at).min() <= reach
            )
            or "none"
        )
    if permit.boundary is not None:
        from matplotlib.path import Path

        inside = Path(np.c_[permit.boundary.real, permit.boundary.imag]).contains_points(
            np.c_[positions[mask].real, positions[mask].imag]
        )
        facts["outside_boundary_pct"] = 100 * (1 - inside.mean())
    return {
        name: round(float(value), 3) if isinstance(value, float | np.floating) else value
        for name, value in facts.items()
    }

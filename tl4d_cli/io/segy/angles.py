"""Angle gathers in one SEG-Y file, read as the stack of a range of angles."""

import logging
from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile
from tl4d_cli.io.segy.geometry import DEAD_CODE, SegyOptions, geometry_words, place_traces
from tl4d_cli.io.segy.reader import SegyTraces, scan_traces
from tl4d_cli.survey.cubes import Survey
from tl4d_cli.survey.grid import ALL, FOOT_M, Grid, span
from tl4d_cli.survey.provenance import Provenance

log = logging.getLogger(__name__)


MOST_ANGLES = 200


@dataclass(frozen=True)
class AngleRange:
    """From `low` up to, but not including, `high` degrees, so that ranges which meet share no trace."""

    low: float
    high: float
    byte: int = 37
    scale: float = 1.0  # degrees for each unit of the header word


@dataclass(frozen=True, eq=False)
class AngleStack:
    grid: Grid
    traces: SegyTraces
    trace_at: Array  # (angle, row, column)

    def read(self, rows: slice, columns: slice, samples: slice = ALL) -> Array:
        """The mean of the samples that are neither dead nor muted."""
        total, fold, live = np.zeros(
            (3, *self.trace_at[0, rows, columns].shape, self.grid.samples.size), np.float32
        )
        for numbers in self.trace_at[:, rows, columns]:
            traces = self.traces.read(numbers)
            live += np.isfinite(traces)
            total += np.nan_to_num(traces, copy=False)
            fold += (
                np.logical_or.accumulate(traces != 0, axis=2)
                & np.logical_or.accumulate(traces[..., ::-1] != 0, axis=2)[..., ::-1]
            )
        return np.ascontiguousarray(np.where(live > 0, total / np.maximum(fold, 1), np.nan)[..., samples])


def read_angle_stack(file: InputFile, options: SegyOptions, wanted: AngleRange) -> Survey:
    """Its angle is the one whose sin^2 is the mean of its traces', for amplitude is nearly linear in that."""
    traces, words = scan_traces(
        file, options, geometry_words(options) | {"angle": (wanted.byte, "i2" if wanted.byte > 237 else "i4")}
    )
    angles, live = abs(words["angle"] * wanted.scale), words["code"] != DEAD_CODE
    held = np.unique(angles[live])
    holds = f"{file.name}: byte {wanted.byte} holds {span(held) if held.size else 'nothing'}"
    if not 1 < held.size <= MOST_ANGLES or held[-1] > 90:
        raise Tl4dError(
            f"{holds}, which are not the angles of gathers in degrees. Check --angle-byte and --angle-scale. "
            "Offset gathers must be turned into angle gathers first."
        )
    inside = (angles >= wanted.low) & (angles < wanted.high) & live
    if not inside.any():
        raise Tl4dError(f"{holds} degrees, and none from {wanted.low:g} to under {wanted.high:g}.")
    placements = []
    for signed in np.unique(words["angle"][inside]):
        codes = np.where(words["angle"] == signed, words["code"], DEAD_CODE)
        placements.append(place_traces(traces.layout, options, words | {"code": codes}))
    first = placements[0]
    if not first.numbered or any(
        item.trace_at.shape != first.trace_at.shape or (item.columns != first.columns).any()
        for item in placements
    ):
        raise Tl4dError(f"{file.name}: the gathers have no line or CDP numbers that all their angles share.")
    angle = float(np.degrees(np.arcsin(np.sqrt(np.mean(np.sin(np.radians(angles[inside])) ** 2)))))
    log.info(
        f"{file.name}: {len(placements)} angles from {span(np.unique(angles[inside]))} degrees are stacked, "
        f"at {angle:.3g}."
    )
    grid = Grid(
        first.rows,
        first.columns,
        traces.samples,
        first.x,
        first.y,
        FOOT_M if traces.layout.in_feet else 1.0,
        angle_deg=angle,
    )
    return Survey(
        file.name,
        AngleStack(grid, traces, np.array([item.trace_at for item in placements])),
        Provenance(paths=(file.path,)),
    )

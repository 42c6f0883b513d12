"""Which bin each trace of a stacked SEG-Y file belongs in."""

import logging
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import FOOT_M, MOST_BINS, fill_positions
from tl4d_cli.io.segy_layout import Layout, apply_scalar

log = logging.getLogger(__name__)

DEAD_CODE = 2
LEAST_FILL = 0.02  # of the bins in a grid that is not small
SMALL_GRID = 2000
USUAL_LINE_BYTES = [(189, 193), (9, 21), (5, 21), (5, 9), (221, 225), (9, 13), (17, 13), (17, 21), (181, 185)]


@dataclass(frozen=True)
class SegyOptions:
    """Corrections to what a SEG-Y file's headers say. Bytes are 1-based; None means to detect."""

    iline_byte: int | None = None
    xline_byte: int | None = None
    x_byte: int | None = None
    y_byte: int | None = None
    sample_interval: float | None = None  # ms
    sample_format: str | None = None
    as_line: bool | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    rows: Array
    columns: Array
    trace_at: Array  # each bin's trace number in the file, or -1
    x: Array | None
    y: Array | None
    method: str
    ordered_only: bool = False  # no header places the traces: the columns count them in file order
    numbered: bool = True
    is_vsp: bool = False


def place_traces(layout: Layout, options: SegyOptions, words: dict[str, Array]) -> Placement:
    """Place traces by line numbers, else as a line by CDP number, else as a line in file order."""
    name, iline_byte, xline_byte = layout.file.name, options.iline_byte or 189, options.xline_byte or 193
    live = words["code"] != DEAD_CODE
    iline, xline, cdp = (words[key].astype(np.int64) for key in ("iline", "xline", "cdp"))
    x, y = _positions(layout, options, words)
    in_bytes = f"bytes {iline_byte}/{xline_byte}"
    if not live.any():
        raise Tl4dError(f"{name}: every trace is marked dead (code 2 in byte 29).")

    def varies(values: Array) -> bool:
        return bool(np.ptp(values[live]) > 0)

    def placed(rows: Array, columns: Array, method: str, **flags: bool) -> Placement:
        row_axis, column_axis, trace_at = _bin_traces(layout, rows, columns, live, method)
        bin_x, bin_y = fill_positions(
            *(np.where(trace_at >= 0, values[trace_at], np.nan) for values in (x, y))
        )
        trace_at[~live[trace_at]] = -1
        return Placement(row_axis, column_axis, trace_at, bin_x, bin_y, method, **flags)

    order = np.arange(1, live.size + 1)
    one_line = np.full(live.size, 1 if varies(iline) else iline[live][0] or 1)
    if not options.as_line:
        if varies(iline) or varies(xline) or (live.sum() == 1 and xline[live][0] != 0):
            return placed(iline, xline, f"line numbers in {in_bytes}")
        if _looks_like_vsp(words, live):
            return placed(one_line, order, "file order", ordered_only=True, numbered=False, is_vsp=True)
        if live.sum() > 1 and (options.iline_byte or options.xline_byte or likely_line_bytes(layout)):
            raise Tl4dError(f"{name}: {in_bytes} hold no line numbers. {_advice(layout)}")
        if varies(cdp):
            return placed(one_line, cdp, "CDP numbers in byte 21")
    elif np.unique(cdp[live]).size == live.sum() > 1 and _fills(*_axis(cdp[live])[2:], live.sum()):
        return placed(one_line, cdp, "CDP numbers in byte 21")
    distinct = np.isfinite(x[live]).all() and np.unique((x + 1j * y)[live]).size > live.sum() / 2
    unplaced = not (distinct or options.as_line or live.size == 1)
    return placed(one_line, order, "file order", ordered_only=unplaced, numbered=False)


def geometry_words(options: SegyOptions) -> dict[str, tuple[int, str]]:
    return {
        "iline": (options.iline_byte or 189, "i4"),
        "xline": (options.xline_byte or 193, "i4"),
        "cdp": (21, "i4"),
        "x": (options.x_byte or 181, "i4"),
        "y": (options.y_byte or (options.x_byte or 181) + 4, "i4"),
        "source_x": (73, "i4"),
        "source_y": (77, "i4"),
        "xy_scalar": (71, "i2"),
        "xy_units": (89, "i2"),
        "elevation": (41, "i4"),
    }


def _looks_like_vsp(words: dict[str, Array], live: Array) -> bool:
    """Many receiver elevations for each source position, and no midpoints that set the traces apart."""
    sources = np.unique((words["source_x"] + 1j * words["source_y"])[live]).size
    levels = np.unique(words["elevation"][live]).size
    if levels < 4 or live.sum() < 4 * sources:
        return False
    positions, numbers = (np.unique(words[key][live]).size for key in ("x", "cdp"))
    # Old VSP formats use byte 181 for other things. Unlike the ground, a well's depths run one way.
    runs_one_way = abs(np.sign(np.diff(words["elevation"][live].astype(float))).mean()) > 0.9
    return bool(positions <= sources or (numbers <= sources and runs_one_way))


def _positions(layout: Layout, options: SegyOptions, words: dict[str, Array]) -> tuple[Array, Array]:
    """Each trace's position in m, from the CDP words or else the source words; NaN where it has none."""
    choices = [("x", "y")] if options.x_byte else [("x", "y"), ("source_x", "source_y")]
    for keys in choices:
        x, y = (apply_scalar(words[key], words["xy_scalar"]) for key in keys)
        unset = (x == 0) & (y == 0)
        if unset.all() or (x.size > 1 and np.ptp(x) == np.ptp(y) == 0):
            continue
        reach = max(abs(x).max(), abs(y).max())
        if reach <= {2: 360 * 3600, 3: 360, 4: 360e4}.get(int(words["xy_units"][0]), -1):
            log.warning(f"{layout.file.name}: positions are geographic (byte 89), so they are left out.")
            break
        if unset.sum() > 1 or reach > 1e5:  # one trace may lie at the origin of local coordinates
            x[unset] = y[unset] = np.nan
        scale = FOOT_M if layout.in_feet else 1.0
        return x * scale, y * scale
    nowhere = np.full(layout.trace_count, np.nan)
    return nowhere, nowhere


def _axis(numbers: Array) -> tuple[int, int, int]:
    """The first number, step and length of the shortest regular axis that holds all the numbers."""
    distinct = np.unique(numbers)
    step = int(np.gcd.reduce(np.diff(distinct))) or 1
    return int(distinct[0]), step, int(distinct[-1] - distinct[0]) // step + 1


def _fills(bins: int, traces: int) -> bool:
    return bins <= MOST_BINS and (bins <= SMALL_GRID or traces >= LEAST_FILL * bins)


def _bin_traces(
    layout: Layout, rows: Array, columns: Array, live: Array, method: str
) -> tuple[Array, Array, Array]:
    name = layout.file.name
    used = live | ((rows != 0) & (columns != 0))  # dead traces often have blank headers
    for traces in (np.flatnonzero(used), np.flatnonzero(live)):
        (first_row, row_step, height), (first_column, column_step, width) = (
            _axis(rows[traces]),
            _axis(columns[traces]),
        )
        if _fills(height * width, traces.size):
            break
    else:
        raise Tl4dError(
            f"{name}: {method} imply a grid of {height:,} x {width:,} bins for {traces.size:,} traces, "
            f"which is too large or too empty. {_advice(layout)}"
        )
    bins = (rows - first_row) // row_step * width + (columns - first_column) // column_step
    shared = np.flatnonzero(np.bincount(bins[live]) > 1)
    row_axis, column_axis = (
        first_row + row_step * np.arange(height),
        first_column + column_step * np.arange(width),
    )
    if shared.size:
        first = ", ".join(f"{row_axis[k // width]}/{column_axis[k % width]}" for k in shared[:3])
        offsets = layout.header_words({"offset": (37, "i4")})["offset"][live & (bins == shared[0])]
        cause = "Offsets differ within a bin: this is prestack data, so stack it first."
        raise Tl4dError(
            f"{name}: by {method}, {shared.size:,} bins hold more than one trace (inline/crossline {first}). "
            + (cause if np.ptp(offsets) > 0 else _advice(layout, "Remove the duplicate traces."))
        )
    trace_at = np.full(height * width, -1)
    trace_at[bins[traces]] = traces
    trace_at[bins[live]] = np.flatnonzero(live)  # a live trace wins over a dead one in its bin
    return row_axis, column_axis, trace_at.reshape(height, width)


def _advice(layout: Layout, otherwise: str = "For a 2D line, give --as-line.") -> str:
    if likely := likely_line_bytes(layout):
        return "Try " + ", or ".join(f"--iline-byte {a} --xline-byte {b}" for a, b in likely[:2]) + "."
    return f"No header words form a grid. {otherwise}"


def likely_line_bytes(layout: Layout) -> list[tuple[int, int]]:
    """Pairs of header words whose values put each trace in its own bin of a well-filled 3D grid."""
    wanted = {str(byte): (byte, "i4") for byte in range(1, 238, 4)}
    words = layout.header_words({**wanted, "code": (29, "i2")}, most_traces=20_000)
    live = words.pop("code") != DEAD_CODE
    count = int(live.sum())
    numbers = {int(byte): values[live].astype(np.int64) for byte, values in words.items()}
    numbers = {
        byte: values
        for byte, values in numbers.items()
        if byte not in (29, 37, 41) and 1 < np.unique(values).size <= 0.75 * count
    }
    lengths = {byte: _axis(values)[2] for byte, values in numbers.items()}
    found = []
    for pair in combinations(numbers, 2):
        rows, columns = (numbers[byte] for byte in pair)
        if (
            count >= 0.2 * lengths[pair[0]] * lengths[pair[1]]
            and np.unique(rows * 2**32 + columns).size == count
        ):
            # Where custom does not say, the inline is the number that changes more slowly.
            swap = pair[::-1] in USUAL_LINE_BYTES or (
                pair not in USUAL_LINE_BYTES
                and np.count_nonzero(np.diff(rows)) > np.count_nonzero(np.diff(columns))
            )
            found.append((pair[1], pair[0]) if swap else pair)
    return sorted(found, key=lambda pair: [*USUAL_LINE_BYTES, pair].index(pair))

"""Reading a horizon file: which columns hold line numbers, positions and times."""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array, median
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import fit_affine
from tl4d_cli.io.files import InputFile, Source, open_input
from tl4d_cli.io.surfaces import read_surface
from tl4d_cli.io.tables import Table, read_table, split_heading

log = logging.getLogger(__name__)

ILINE_NAMES = ("iline", "inline", "il", "inl", "inlineno", "inlinenumber", "line")
XLINE_NAMES = (
    "xline",
    "crossline",
    "xl",
    "crl",
    "xlineno",
    "crosslineno",
    "crosslinenumber",
    "cdp",
    "cmp",
    "trace",
)
X_NAMES = ("x", "cdpx", "easting", "east", "xcoord", "xcoordinate", "utmx", "xutm")
Y_NAMES = ("y", "cdpy", "northing", "north", "ycoord", "ycoordinate", "utmy", "yutm")
TIME_NAMES = ("twt", "twtt", "time", "twowaytime", "t", "z")
DEPTH_WORDS = r"depth|tvd|elev"


@dataclass(frozen=True, eq=False)
class Picks:
    """A horizon as its file gives it. Nulls are dropped."""

    file: InputFile
    format: str
    values: Array
    numbers: Array | None  # (picks, 2) inline and crossline, or (picks, 1) along a line
    positions: Array | None  # (picks, 2)
    unit: str = ""  # "ms" or "s"; "m" or "ft" for a depth; "" if the file does not say
    guessed: bool = False  # no header names the columns


def read_picks(source: Source) -> Picks:
    file = open_input(source)
    if surface := read_surface(file):
        name, x, y, values = surface
        return _without_nulls(Picks(file, name, values, None, np.column_stack([x, y])))
    table = read_table(file)
    named = _named_columns(table)
    numbers, positions, value = named or _guessed_columns(table)
    unit, heading = table.unit(value), table.headings[value].lower() if table.headings else ""
    if (
        named
        and not re.match(r"twt|t\b|t_|time|two|z|owt|one", heading)
        and not re.search(DEPTH_WORDS, heading)
    ):
        log.warning(f"{file.name}: the column '{table.headings[value]}' is taken as two-way time.")
    one_way = re.search(r"owt|one.?way", heading) is not None
    if one_way:
        log.info(f"{file.name}: one-way times are doubled.")
    in_depth = re.search(r"(?i)(data_domain|horizon_type_is)[_\s>-]*depth", table.preamble)
    if (
        in_depth or (re.search(DEPTH_WORDS, heading) and unit not in ("ms", "s") and "time" not in heading)
    ) and unit != "ft":
        unit = "m"
    numbers_read, positions_read = (
        table.values[:, list(part)] if part else None for part in (numbers, positions)
    )
    return _without_nulls(
        Picks(
            file,
            "table",
            table.values[:, value] * (1 + one_way),
            numbers_read,
            positions_read,
            unit,
            not named,
        )
    )


def _without_nulls(picks: Picks) -> Picks:
    parts = [part for part in (picks.numbers, picks.positions) if part is not None]
    kept = np.isfinite(np.column_stack([picks.values, *parts])).all(axis=1)
    if not kept.any():
        raise Tl4dError(f"{picks.file.name}: every pick is null.")
    numbers, positions = (None if part is None else part[kept] for part in (picks.numbers, picks.positions))
    return replace(picks, values=picks.values[kept], numbers=numbers, positions=positions)


Columns = tuple[tuple[int, ...], tuple[int, ...], int]  # line numbers, positions, value


def _named_columns(table: Table) -> Columns | None:
    iline, xline, x, y = (table.find(*names) for names in (ILINE_NAMES, XLINE_NAMES, X_NAMES, Y_NAMES))
    numbers = () if xline is None else (xline,) if iline is None else (iline, xline)
    positions = () if x is None or y is None else (x, y)
    if not positions and (not numbers or (iline is None and len(table.headings) > 2 and xline != 0)):
        return None
    value = table.find(*TIME_NAMES)
    keys = [split_heading(heading)[0] for heading in table.headings]
    if value is None or keys.count(keys[value]) > 1:
        others = [k for k, heading in enumerate(table.headings) if heading and k not in (iline, xline, x, y)]
        if len(others) != 1:
            raise Tl4dError(
                f"{table.file.name}: cannot tell which of {table.headings} is the time. Name it twt."
            )
        value = others[0]
    return numbers, positions, value


def _guessed_columns(table: Table) -> Columns:
    """The layouts of OpendTect, Charisma and OpenWorks: numbers, positions or both, and then the time."""
    values = table.values
    if values.shape[1] < 2:
        raise Tl4dError(
            f"{table.file.name} has one column. A horizon needs line numbers or X and Y, and a time."
        )
    if values.shape[1] == 2:
        return (0,), (), 1
    if values.shape[1] >= 5:
        both = values[np.isfinite(values[:, :4]).all(axis=1), :4]
        for numbers, positions in (((0, 1), (2, 3)), ((2, 3), (0, 1))):
            if _are_numbers(both[:, numbers]) and _follow(both[:, positions], both[:, numbers]):
                return numbers, positions, 4
    return ((0, 1), (), 2) if _are_numbers(values[:, :2]) else ((), (0, 1), 2)


def _are_numbers(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return values.size > 0 and bool((values == np.round(values)).all()) and median(abs(values)) < 100_000


def _follow(positions: Array, numbers: Array) -> bool:
    """Whether two columns are map coordinates of the bins in two others."""
    if median(abs(positions).max(axis=1)) >= 100_000:
        return True
    centre, origin, steps = fit_affine(numbers[:, 0], numbers[:, 1], positions[:, 0], positions[:, 1])
    misfit = median(abs(positions - origin - (numbers - centre) @ steps).max(axis=1))
    bin_size = np.hypot(*steps.T).max()
    return bool(bin_size >= 1 and misfit < 0.1 * bin_size)

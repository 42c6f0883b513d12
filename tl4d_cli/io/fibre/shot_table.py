"""A table of shots: where each source lay, and the file or the time at which a fibre recorded it."""

import logging
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile
from tl4d_cli.io.headings import COMMENT_MARKS, X_NAMES, Y_NAMES, split_heading
from tl4d_cli.io.tables import Table, read_table
from tl4d_cli.io.units import converted, size_of

log = logging.getLogger(__name__)

FILE_NAMES = ("file", "filename", "record", "path")
TIME_NAMES = ("time", "shottime", "utc", "timeutc", "utctime", "timestamp", "datetime")
DEEPEST_M, HIGHEST_M = 5000.0, 9000.0


@dataclass(frozen=True, eq=False)
class ShotTable:
    table: Table
    files: list[str] | None
    times: Array | None  # in UTC
    delays_ms: Array  # of each shot after the start of its file, if there are no times
    positions: Array  # x + 1j y in m
    is_relative: bool  # to the well
    unit_m: float
    depths: Array
    elevations: Array | None


def is_shot_table(file: InputFile) -> bool:
    """A horizon has times and positions too, but they are all numbers."""
    if not file.is_text:
        return False
    head = file.head(8192).decode(errors="ignore").replace("\0", "").lower()
    rows = "\n".join(line for line in head.splitlines() if not line.lstrip().startswith(COMMENT_MARKS[:-1]))
    named = len(re.findall(r"\.(h5|hdf5?|tdms|das|raw|jld2|nc)\b|\d:\d\d:\d\d", rows))
    headed = re.search(rf"(?<![a-z])({'|'.join(FILE_NAMES + TIME_NAMES)})(?![a-z])", head)
    return bool(headed) and named > 0 and 3 * named >= rows.count("\n")


def read_shot_table(file: InputFile) -> ShotTable:
    table = read_table(file, wordy=True)
    texts = {split_heading(heading)[0]: cells for heading, cells in table.texts}
    files, stamps = (
        next((texts[name] for name in names if name in texts), None) for names in (FILE_NAMES, TIME_NAMES)
    )
    east, north, offset = (
        table.find(*names)
        for names in (("sourcex", "sx", *X_NAMES), ("sourcey", "sy", *Y_NAMES), ("offset",))
    )
    if not (files or stamps) or (offset is None and None in (east, north)):
        raise Tl4dError(
            f"{file.name} is no table of shots: it needs the headings file or time, and x and y or offset."
        )
    for row in np.flatnonzero(np.array(files or ["?"]) == ""):
        raise Tl4dError(f"{table.name_row(row)} names no file.")
    depth = table.find("sourcedepth", "shotdepth", "holedepth", "depth")
    elevation = table.find("elevation", "groundelevation", "surfaceelevation", "elev")
    delay = None if stamps else table.find(*TIME_NAMES)
    placing = [offset] if None in (east, north) else [east, north]
    if unused := [
        name for k, name in enumerate(table.headings) if k not in (*placing, depth, elevation, delay)
    ]:
        log.info(f"{file.name}: these columns are not used: {', '.join(unused)}.")
    lengths = _Lengths(table)
    positions = sum(
        lengths.read(column, "position", np.inf) * axis for column, axis in zip(placing, (1 + 0j, 1j))
    )
    found = ShotTable(
        table,
        files,
        _instants(table, stamps) if stamps else None,
        _delays_ms(table, delay),
        np.asarray(positions),
        len(placing) == 1,
        size_of("length", lengths.units[0]),
        lengths.read(depth, "depth", DEEPEST_M, 0),
        None if elevation is None else lengths.read(elevation, "depth", HIGHEST_M),
    )
    if "" in lengths.units:
        log.info(f"{file.name}: lengths without a unit are taken to be in m.")
    return found


class _Lengths:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.units: list[str] = []

    def read(self, column: int | None, subject: str, most: float, least: float | None = None) -> Array:
        table = self.table
        if column is None:
            return np.zeros(len(table.values))
        self.units.append(table.unit_of(column, "length", subject))
        values = converted(table.values[:, column], "length", self.units[-1])
        for row in np.flatnonzero(~((values >= (-most if least is None else least)) & (values <= most))):
            raise Tl4dError(f"{table.name_row(row)}: {table.headings[column]} is missing or out of range.")
        return values


def _delays_ms(table: Table, column: int | None) -> Array:
    if column is None:
        return np.zeros(len(table.values))
    if not (unit := table.unit_of(column, "time", "time")):
        raise Tl4dError(f"{table.file.name}: a time within a file needs its unit, as in time_s.")
    for row in np.flatnonzero(np.isnan(table.values[:, column])):
        raise Tl4dError(f"{table.name_row(row)}: the time is missing.")
    return converted(table.values[:, column], "time", unit)


def _instants(table: Table, stamps: list[str]) -> Array:
    instants = []
    for row, stamp in enumerate(stamps):
        try:
            instants.append(datetime.fromisoformat(stamp if len(stamp) > 10 else "no time of day"))
        except ValueError:
            raise Tl4dError(
                f"{table.name_row(row)}: write the time as 2026-05-31T08:38:50.627Z, not {stamp[:40]!r}."
            ) from None
    if not all(instant.tzinfo for instant in instants):
        log.info(f"{table.file.name}: times without a zone are taken as UTC.")
    in_utc = [instant.astimezone(UTC) if instant.tzinfo else instant for instant in instants]
    return np.array([instant.replace(tzinfo=None) for instant in in_utc], "datetime64[ns]")

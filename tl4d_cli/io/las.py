"""Reading and writing LAS files.

lasio reads the header. The data section is checked row by row here, because lasio reflows short rows
so that values become depths, and misreads wrapped files whose lines are equally long.
"""

import io
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile, PathLike, Source, open_input, safe_output
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.tables import mask_nulls, parse_number, read_text

DATA_SECTION = re.compile(r"(?im)^\s*~(A(?!\w*_Def)|Log_Data).*$")


@dataclass(frozen=True, eq=False)
class Curve:
    unit: str
    values: Array
    description: str = ""


@dataclass(frozen=True, eq=False)
class LogFile:
    """Curves as the file has them, with nulls as NaN. The first is the depth."""

    file: InputFile
    header: dict[str, tuple[str, str]]  # mnemonic: (value, unit)
    curves: dict[str, Curve]
    history: tuple[str, ...] = ()


def is_log_file(file: InputFile) -> bool:
    if file.is_netcdf:
        return NetcdfFile(file).kind == "logs"
    return (
        file.is_text
        and re.search(
            rb"(?im)^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*~[VW]", file.head(20_000).replace(b"\0", b"")
        )
        is not None
    )


def read_log_file(source: Source) -> LogFile:
    """A LAS file, or the NetCDF file that `tl4d logs` wrote."""
    file = open_input(source)
    if not is_log_file(file):
        raise Tl4dError(f"{file.name} is not a LAS file: it has no ~Version or ~Well section.")
    if file.is_netcdf:
        dataset = NetcdfFile(file)
        curves = {
            name.upper(): Curve(item.units, dataset.read(name)) for name, item in dataset.variables.items()
        }
        notes = {name.upper(): (str(value), "") for name, value in dataset.attributes.items()}
        return LogFile(file, notes, curves, dataset.provenance.history)
    import lasio

    text = "\n".join(read_text(file).splitlines())
    start = DATA_SECTION.search(text)
    try:
        las = lasio.read(io.StringIO(_log_header(text)), ignore_data=True, ignore_header_errors=True)
    except Exception as error:  # lasio raises many kinds
        raise Tl4dError(f"{file.name}: the LAS header cannot be read ({str(error)[:80]}).") from None
    if start is None or not len(las.curves):
        raise Tl4dError(f"{file.name} has no {'~Curve' if start else 'data (~A)'} section.")
    items = [*las.params, *las.well, *las.version]
    header = {
        item.original_mnemonic.upper(): (str(item.value).strip(), item.unit)
        for item in items
        if str(item.value).strip()
    }
    wrapped = header.get("WRAP", ("",))[0].upper() == "YES"
    commas = header.get("DLM", ("",))[0].upper() == "COMMA"
    first_line = text.count("\n", 0, start.end()) + 1
    values = _read_data(
        file.name, text[start.end() :].split("\n~")[0], first_line, len(las.curves), wrapped, commas
    )
    null = parse_number(header.get("NULL", ("",))[0])
    logs = values[:, 1:]  # a depth is never a null
    values[:, 1:] = np.where(
        (logs == null) | np.isin(logs, (9999, 9999.25, 999.25)), np.nan, mask_nulls(logs)
    )
    curves = {
        item.mnemonic.upper(): Curve(item.unit, column, item.descr)
        for item, column in zip(las.curves, values.T)
    }
    history = tuple(line for line in las.other.splitlines() if re.match(r"\S+Z (tl4d|python:) ", line))
    return LogFile(file, header, curves, history)


def _log_header(text: str) -> str:
    """The sections that describe the logs. Version 3 may hold cores and tests too, which lasio mixes in."""
    sections = re.split(r"(?m)^\s*(?=~)", re.sub(r"(?im)^\s*~Log_Definition", "~Curve", text))
    return "".join(part for part in sections if re.match(r"(?i)~[VWCPO][^_\n]*\n", part))


def _read_data(name: str, section: str, first_line: int, width: int, wrapped: bool, commas: bool) -> Array:
    lines = [
        (number, line)
        for number, line in enumerate(section.split("\n"), first_line)
        if line.strip()[:1] not in "#"
    ]
    if not lines:
        raise Tl4dError(f"{name} has a header but no data.")
    with suppress(ValueError):
        values = np.loadtxt([line for _, line in lines], ndmin=2)
        if values.shape[1] == width:
            return values
    numbers: list[float | None] = []
    for number, line in lines:
        # Fixed-width writers let a wide negative number run into the one before it.
        fields = (
            line.split(",")
            if commas
            else re.findall(r'"[^"]*"|\S+', re.sub(r"(?<=\d)-(?=\d+\.)", " -", line))
        )
        if not wrapped and len(fields) != width:
            raise Tl4dError(f"{name}, line {number}: {len(fields)} values for {width} curves.")
        numbers += [parse_number(field.strip()) for field in fields]
    if len(numbers) % width:
        raise Tl4dError(
            f"{name}: its {len(numbers)} wrapped values do not make whole rows of {width} curves."
        )
    return np.array(numbers, float).reshape(-1, width)


def write_las(
    output: PathLike,
    curves: Mapping[str, Curve],
    header: Mapping[str, tuple[str, str]],
    notes: Iterable[str],
    inputs: Iterable[PathLike],
) -> None:
    import lasio

    def one_line(text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text).lstrip("~# ")

    las = lasio.LASFile()
    las.well["NULL"].value = -999.25
    for name, (value, unit) in header.items():
        las.well[name] = lasio.HeaderItem(name, unit, one_line(value).replace(":", " "))
    for name, curve in curves.items():
        las.append_curve(
            name, curve.values, unit=curve.unit, descr=one_line(curve.description).replace(":", " ")
        )
    las.other = "\n".join(map(one_line, notes))
    with safe_output(output, inputs) as path, path.open("w", encoding="utf-8", errors="replace") as file:
        las.write(file, version=2.0, fmt="%.9g", len_numeric_field=15)

"""Reading and writing LAS files.

lasio reads the header. The data section is checked row by row here, because lasio reflows short rows
so that values become depths, and misreads wrapped files whose lines are equally long.
"""

import csv
import io
import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile, PathLike, safe_output
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.text import NUMBER, mask_nulls, parse_number, read_text, warn_if_ends_in_a_number
from tl4d_cli.old_names import former_names

log = logging.getLogger(__name__)

LONGEST_HEADER_LINE = 500  # characters
DATA_SECTION = re.compile(r"(?im)^[ \t]*+~(A(?!\w*_Def)|Log_Data).*$")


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


def is_las(file: InputFile) -> bool:
    start = rb"(?im)^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[ \t]*+~[VW]"
    return file.is_text and re.search(start, file.head(20_000).replace(b"\0", b"")) is not None


def read_netcdf_logs(file: InputFile) -> LogFile:
    """What `tl4d logs` wrote."""
    dataset = NetcdfFile(file)
    if dataset.kind != "logs":
        raise Tl4dError(f"{file.name} holds no well logs: give a LAS file, or the output of logs.")
    names = sorted(dataset.variables, key=lambda name: name != "depth")
    curves = {name.upper(): Curve(dataset.variables[name].units, dataset.read(name)) for name in names}
    notes = {name.upper(): (str(value), "") for name, value in dataset.attributes.items()}
    return LogFile(file, notes, curves, dataset.provenance.history)


def read_las(file: InputFile) -> LogFile:
    import lasio

    text = "\n".join(read_text(file).splitlines())
    start = DATA_SECTION.search(text)
    try:
        las = lasio.read(io.StringIO(_log_header(text)), ignore_data=True, ignore_header_errors=True)
    except Exception as error:  # lasio raises many kinds
        raise Tl4dError(f"{file.name}: the LAS header cannot be read ({str(error)[:80]}).") from None
    if start is None or not len(las.curves):
        raise Tl4dError(f"{file.name} has no {'~Curve' if start else 'data (~A)'} section.")
    header = _header_words([*las.params, *las.well, *las.version], text)
    if second := DATA_SECTION.search(text, start.end()):
        line = text.count("\n", 0, second.start()) + 1
        log.warning(f"{file.name}, line {line}: only the first section of log data is read.")
    first_line = text.count("\n", 0, start.end()) + 1
    section = re.split(r"\n[ \t]*+~", text[start.end() :], maxsplit=1)[0]
    values = _read_data(file.name, section, first_line, len(las.curves), header)
    null = parse_number(header.get("NULL", ("",))[0])
    logs = values[:, 1:]  # a depth is never a null
    values[:, 1:] = np.where(
        (logs == null) | np.isin(logs, (9999, 9999.25, 999.25)), np.nan, mask_nulls(logs)
    )
    warn_if_ends_in_a_number(file.name, text)
    _warn_if_cut_short(file.name, values[:, 0], header, null)
    curves = {
        item.mnemonic.upper(): Curve(item.unit, column, item.descr)
        for item, column in zip(las.curves, values.T)
    }
    history = tuple(line for line in las.other.splitlines() if re.match(r"\S+Z (tl4d|python:) ", line))
    return LogFile(file, header, curves, history)


def _header_words(items: list[Any], text: str) -> dict[str, tuple[str, str]]:
    header = {
        item.original_mnemonic.upper(): (str(item.value).strip(), item.unit)
        for item in items
        if str(item.value).strip()
    }
    # lasio turns a name such as 0012 or 12E3 into a number. Version 1.2 has the name after the colon.
    name = parse_number(header.get("WELL", ("x",))[0])
    if name is not None and (line := re.search(r"(?im)^[ \t]*+WELL[ \t]*+\.(.*)", text)):
        header["WELL"] = (
            next((word for word in re.split(r"[\s:]", line[1]) if parse_number(word) == name), str(name)),
            "",
        )
    return header


def _log_header(text: str) -> str:
    """The sections that describe the logs. Version 3 may hold cores and tests too, which lasio mixes in."""
    renamed: dict[str, str] = {}
    for section in re.split(r"(?m)^[ \t]*+(?=~)", text):
        title, _, body = section.partition("\n")
        if found := re.match(r"(?i)~(?:Log_(Def)|Log_(P)ar|([VWCPO])[^_]*$)", title):
            kind = "C" if found[1] else (found[2] or found[3]).upper()
            renamed[kind] = renamed.get(kind, f"~{kind}\n") + body * (kind not in renamed or kind != "C")
    header = "".join(line[:LONGEST_HEADER_LINE] + "\n" for line in "".join(renamed.values()).splitlines())
    return re.sub(r"(?i)\.0?\.1 ?in\b", ".TENTH_IN", header)  # a second point would end the mnemonic


def _read_data(
    name: str, section: str, first_line: int, width: int, header: dict[str, tuple[str, str]]
) -> Array:
    wrapped = header.get("WRAP", ("",))[0].upper() == "YES"
    delimiter = {"COMMA": ",", "TAB": "\t"}.get(header.get("DLM", ("",))[0].upper())
    lines = [
        (number, line)
        for number, line in enumerate(section.split("\n"), first_line)
        if line.strip()[:1] not in "#"
    ]
    while lines and not any(NUMBER.fullmatch(word) for word in re.split(r"[\s,]", lines[0][1])):
        log.info(f"{name}, line {lines.pop(0)[0]}: these are names or units, not data.")
    if not lines:
        raise Tl4dError(f"{name} has a header but no data.")
    with suppress(ValueError):
        values = np.loadtxt([line for _, line in lines], ndmin=2, delimiter=delimiter)
        if values.shape[1] == width:
            return values
    cells = []
    for number, line in lines:
        fields = _fields(line, delimiter, width)
        if not wrapped and len(fields) != width:
            raise Tl4dError(f"{name}, line {number}: {len(fields)} values for {width} curves.")
        cells += [(number, parse_number(field.strip())) for field in fields]
    if len(cells) % width:
        raise Tl4dError(f"{name}: its {len(cells)} wrapped values do not make whole rows of {width} curves.")
    is_text = np.array([value is None for _, value in cells]).reshape(-1, width)
    numbers, values = np.array(cells, float).T.reshape(2, -1, width)
    stray = numbers[is_text & (np.isfinite(values).sum(axis=0) > is_text.sum(axis=0))]
    if stray.size:
        log.warning(
            f"{name}, line {stray[0]:.0f}: text stands for a number, and is taken as null ({stray.size} in all)."
        )
    return values


def _fields(line: str, delimiter: str | None, width: int) -> list[str]:
    if delimiter:
        fields = next(
            csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True)
        )
        if len(fields) == width or delimiter == ",":  # some writers declare tabs, and pad with more
            return fields
    # Fixed-width writers let a wide negative number run into the one before it.
    return re.findall(r'"[^"]*"|\S+', re.sub(r"(?<=\d)-(?=\d++\.)", " -", line))


def _warn_if_cut_short(
    name: str, depths: Array, header: dict[str, tuple[str, str]], null: float | None
) -> None:
    stop = parse_number(header.get("STOP", ("x",))[0])
    if stop is not None and stop != null and depths.size > 1 and np.isfinite(depths).all():
        step = np.ptp(depths) / (depths.size - 1)
        if not depths.min() - 1.5 * step <= stop <= depths.max() + 1.5 * step:
            log.warning(f"{name} seems cut short: its data end at {depths[-1]:g}, and STOP says {stop:g}.")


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


__getattr__ = former_names(__name__)

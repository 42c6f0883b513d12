"""Eclipse and OPM Flow output (EGRID, INIT and UNRST), as columns of active cells."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import FOOT_M
from tl4d_cli.io.files import open_input

log = logging.getLogger(__name__)

ENDINGS = (".EGRID", ".INIT", ".UNRST")
UNITS = {1: ("bar", "c"), 2: ("psi", "degf"), 4: ("atm", "c")}  # by INTEHEAD's unit code
Columns = dict[str, tuple[Array, str]]  # name: (values, unit)


def case_files(name: str) -> list[Path] | None:
    """The three files of a simulation, given any of them, its deck or their stem. None if this is no case."""
    path = Path(name)
    if path.suffix.upper() in (*ENDINGS, ".DATA"):
        return [path.with_suffix(ending.lower() if path.suffix.islower() else ending) for ending in ENDINGS]
    return (
        [Path(name + ending) for ending in ENDINGS]
        if not path.exists() and Path(name + ENDINGS[0]).exists()
        else None
    )


def _records(path: Path, wanted: set[str]) -> Iterator[tuple[str, Any]]:
    """The global grid's arrays; those of local refinements are skipped."""
    import resfo

    local = False
    try:
        for entry in resfo.lazy_read(open_input(path).path):
            keyword = entry.read_keyword().strip()
            local = keyword == "LGR" or (local and keyword != "ENDLGR")
            if keyword in wanted and not local:
                yield keyword, entry.read_array()
    except (resfo.ResfoParsingError, ValueError, EOFError) as error:
        raise Tl4dError(f"{path} is damaged or cut short ({str(error)[:80]}).") from None


def _arrays(path: Path, needed: set[str], optional: set[str]) -> dict[str, Array]:
    arrays = dict(_records(path, needed | optional))
    if missing := needed - arrays.keys():
        raise Tl4dError(f"{path} lacks {', '.join(sorted(missing))}.")
    return arrays


def read_case(
    files: list[Path], dates: Sequence[str], extra: str | None, default_steps: Sequence[int]
) -> list[Columns]:
    """The cells at each of `dates`, or else at the report steps `default_steps`."""
    shared = _geometry(files[0])
    static = _arrays(files[1], {"PORO", "INTEHEAD"}, {"NTG"})
    if int(static["INTEHEAD"][2]) not in UNITS:
        raise Tl4dError(f"{files[1]} is in laboratory units, which are not supported.")
    pressure_unit, temperature_unit = UNITS[int(static["INTEHEAD"][2])]
    shared["porosity"] = static["PORO"].astype(float) * static.get("NTG", 1), ""
    known = [f"{head[66]:04}-{head[65]:02}-{head[64]:02}" for _, head in _records(files[2], {"INTEHEAD"})]
    if not known or not set(dates) <= set(known):
        raise UsageError(f"{files[2]} has these dates for --date: {', '.join(known) or 'none'}.")
    steps = [known.index(date) for date in dates] or [step % len(known) for step in default_steps]
    log.info(f"{files[2]}: taking {' and '.join(known[step] for step in steps)} of its {len(known)} dates.")
    units = {"PRESSURE": pressure_unit, "TEMP": temperature_unit, "SWAT": "", "SGAS": "", "SOIL": ""} | (
        {extra.upper(): ""} if extra else {}
    )
    states, step = {step: dict(shared) for step in steps}, -1
    for keyword, values in _records(files[2], {"INTEHEAD", *units}):
        step += keyword == "INTEHEAD"
        if step in states and keyword in units:
            states[step][keyword.lower().replace("_", "")] = values.astype(float), units[keyword]
    for columns in states.values():
        if len({values.size for values, _ in columns.values()}) > 1:
            raise Tl4dError(
                f"{files[2]} and {files[0]} differ in their number of active cells. Dual porosity is not supported."
            )
        # Simulators leave out the one saturation that the others imply.
        phases = [
            name for bit, name in ((1, "soil"), (2, "swat"), (4, "sgas")) if int(static["INTEHEAD"][14]) & bit
        ]
        if len(absent := [name for name in phases if name not in columns]) == 1:
            columns[absent[0]] = (
                1 - sum((columns[name][0] for name in phases if name in columns), 0 * shared["porosity"][0]),
                "",
            )
    return [states[step] for step in steps]


def _geometry(path: Path) -> Columns:
    arrays = _arrays(path, {"GRIDHEAD", "COORD", "ZCORN"}, {"ACTNUM", "GRIDUNIT", "MAPAXES", "MAPUNITS"})
    width, height, layers = (int(size) for size in arrays["GRIDHEAD"][1:4])
    if arrays["ZCORN"].size != 8 * width * height * layers:
        raise Tl4dError(f"{path}: ZCORN does not fit a grid of {width} x {height} x {layers}.")
    scale, map_scale = (
        FOOT_M if key in arrays and b"F" in bytes(arrays[key][0]) else 1.0 for key in ("GRIDUNIT", "MAPUNITS")
    )
    faces = scale * arrays["ZCORN"].reshape(layers, 2, height, 2, width, 2).mean(axis=(3, 5), dtype=float)
    pillars = (
        scale * arrays["COORD"].reshape(height + 1, width + 1, 2, 3).mean(axis=2, dtype=float) @ [1, 1j, 0]
    )
    centres = (pillars[:-1, :-1] + pillars[1:, :-1] + pillars[:-1, 1:] + pillars[1:, 1:]) / 4
    if "MAPAXES" in arrays and arrays["MAPAXES"].any():
        on_y, origin, on_x = map_scale * arrays["MAPAXES"].reshape(3, 2).astype(float) @ [1, 1j]
        centres = origin + centres.real * np.sign(on_x - origin) + centres.imag * np.sign(on_y - origin)
    active = arrays.get("ACTNUM", np.ones(layers * height * width)).reshape(layers, height, width) > 0
    layer, row, column = np.nonzero(active)
    geometry = {
        "iline": row + 1,
        "xline": column + 1,
        "layer": layer + 1,
        "x": centres.real[row, column],
        "y": centres.imag[row, column],
        "topdepth": faces[:, 0][active],
        "thickness": (faces[:, 1] - faces[:, 0])[active],
    }
    return {name: (values.astype(float), "") for name, values in geometry.items()}

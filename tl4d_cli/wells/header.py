"""What a log's header says of the well: its unit of depth, its position, and the elevation of its depth zero."""

import logging
import re
from itertools import chain

import numpy as np

from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.las import LogFile
from tl4d_cli.io.text import mask_nulls, parse_number
from tl4d_cli.io.units import known_unit, size_of, unit_named

log = logging.getLogger(__name__)

REFERENCES = {  # how a header names the point that the depths count from: the words for its elevation
    r"k\.?b|kelly": ("EKB", "KB", "KBE"),
    r"d\.?f|floor|r\.?t\b|rotary": ("EDF", "DF", "ERT", "RT", "RTE"),
    r"g\.?l\b|ground": ("EGL", "GL"),
    r"c\.?f\b|flange": ("ECF",),
}
SEA_LEVEL = r"(?i)m\.?s\.?l|sea ?level|\blat\b"
ELEVATIONS_M = (-500.0, 6000.0)  # from the Dead Sea to the Andes


def depth_unit_m(logs: LogFile) -> float:
    index, curve = next(iter(logs.curves.items()))
    unit = unit_named("length", (curve.unit or logs.header.get("STRT", ("", ""))[1]).rstrip(". "))
    if not unit:
        raise Tl4dError(
            f"{logs.file.name}: the first curve, {index}, must be a depth in m or ft, not in '{curve.unit}'."
        )
    return size_of("length", unit)


def _number(logs: LogFile, name: str) -> float | None:
    number, null = (parse_number(logs.header.get(key, ("x",))[0]) for key in (name, "NULL"))
    return None if number is None or number == null or np.isnan(mask_nulls(np.array(number))) else number


def well_position(logs: LogFile) -> tuple[float, float] | None:
    x, y = (
        next((number for name in names.split() if (number := _number(logs, name)) is not None), None)
        for names in (
            "XCOORD X XWELL EAST EASTING X_COORD UTMX",
            "YCOORD Y YWELL NORTH NORTHING Y_COORD UTMY",
        )
    )
    if x is not None and y is not None and (x or y):
        return x, y
    found = re.search(
        r"(?i)X\s*=\s*(-?\d+\.?\d*)[\s,;]*Y\s*=\s*(-?\d+\.?\d*)", logs.header.get("LOC", ("",))[0]
    )
    return (float(found[1]), float(found[2])) if found else None


def _height_m(logs: LogFile, name: str) -> float | None:
    if (number := _number(logs, name)) is None:
        return None
    unit = known_unit("length", logs.header[name][1].rstrip(". "), f"{logs.file.name}: {name}")
    size = size_of("length", unit) if unit else depth_unit_m(logs)
    if not ELEVATIONS_M[0] <= (height := number * size) <= ELEVATIONS_M[1]:
        log.warning(
            f"{logs.file.name}: {name} is {height:.0f} m, which is no well's elevation, and is not used."
        )
        return None
    return height


def depth_zero_elevation(logs: LogFile) -> tuple[float, str]:
    """In m above sea level, and the words that give it. Zero is what unused words are often left at."""
    words = ("EREF", "APD", "EPD", *chain(*REFERENCES.values()), "ELEV")
    heights = {name: height for name in words if (height := _height_m(logs, name)) is not None}
    reference, datum = (
        next((logs.header[name][0] for name in names if name in logs.header), "")
        for names in (("LMF", "DREF", "DMF"), ("PDAT",))
    )
    if re.search(SEA_LEVEL, reference):
        return 0.0, f"depths that count from {reference}"
    named = next(
        (names for pattern, names in REFERENCES.items() if re.search(f"(?i){pattern}", reference)), ()
    )
    # APD is the depth reference's height above the permanent datum, whose own elevation is EPD.
    on_ground = re.search(r"(?i)g\.?l\b|ground", datum)
    sums = [("EREF",), *[("APD", "EPD")] * bool(heights.get("APD") and (heights.get("EPD") or not on_ground))]
    sums += [(name,) for name in named] + [("APD", "EGL")] * bool(on_ground and heights.get("APD"))
    sums += [("APD",)] * bool(re.search(SEA_LEVEL, datum))
    others = [(name,) for name in ("EKB", "KB", "EDF", "ELEV", "APD", "EGL")]
    for terms in sums + others:
        if set(terms) <= heights.keys() and (height := sum(heights[name] for name in terms)):
            if terms not in sums and (named or terms[0] in ("APD", "EGL")):
                log.warning(
                    f"{logs.file.name} does not give the elevation of its depth reference ({reference or 'unnamed'}). "
                    f"{terms[0]} is taken for it."
                )
            return height, f"{' + '.join(terms)} ({height:g} m)"
    return 0.0, "no word of the header (taken as 0 m)"

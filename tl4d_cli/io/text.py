"""Text files and the numbers in them, as people and programs write them."""

import codecs
import logging
import re

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile, utf16_order

log = logging.getLogger(__name__)

NULL_WORDS = {"", "nan", "na", "n/a", "#n/a", "null", "(null)", "none", "undef", "undefined", "-", "--"}
NULL_VALUES = (-999.25, -999.0, -9999.0, -9999.25, -999.99, -9999.99, -99999.0, -999999.0, 9999900.0)
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?")
GROUPED_NUMBER = re.compile(r"[+-]?\d{1,3}(?:([ ,.'])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\uff08": "(", "\uff09": ")", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
MOST_TEXT_BYTES = 2**30
START_BYTES = 2**16  # in which a file shows its format
LONGEST_NUMBER = 64  # characters


def read_text(file: InputFile, most_bytes: int | None = None) -> str:
    """A text file, or its start, in UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    if not file.is_text:
        raise Tl4dError(f"{file.name} is not a text file.")
    if (size := min(file.size, most_bytes or file.size)) > MOST_TEXT_BYTES:
        raise Tl4dError(f"{file.name} is over the limit of 1 GiB for a text file.")
    raw = file.head(size)
    codec = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else utf16_order(raw[:4096]) or "utf-8"
    try:
        text = codecs.getincrementaldecoder(codec)().decode(raw, final=size == file.size)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if codec == "utf-8" else codec, errors="replace")
    return text if text.isascii() and "\x1a" not in text else text.translate(TYPOGRAPHY)


def warn_if_ends_in_a_number(name: str, text: str) -> None:
    """A copy that stopped inside its last number would pass for whole. That number is shorter than those above it."""
    endings = [re.search(r"[\d.]{0,64}$", line[-64:]) for line in text[-20_000:].splitlines()[-6:]]
    *others, last = [len(found[0]) if found else 0 for found in endings] or [0]
    if text[-1:] not in "\r\n" and len(others) > 2 and last < min(others):
        log.warning(
            f"{name} seems cut short: its last line has no end, and a shorter number than those above."
        )


def parse_number(field: str) -> float | None:
    """A number with a decimal point or comma; NaN for a word that means null; None for other text."""
    if len(field) > LONGEST_NUMBER:
        return None
    if NUMBER.fullmatch(field):
        return float(field.lower().replace(",", ".").replace("d", "e"))
    if grouped := GROUPED_NUMBER.fullmatch(field):
        return float(field.replace(grouped[1], "").replace(",", "."))
    if field.endswith("%") and NUMBER.fullmatch(field[:-1].strip()):
        return float(field[:-1].replace(",", ".")) / 100
    return np.nan if field.lower() in NULL_WORDS else None


def mask_nulls(values: Array) -> Array:
    return np.where(np.isin(values, NULL_VALUES) | ~(abs(values) < 1e20), np.nan, values)

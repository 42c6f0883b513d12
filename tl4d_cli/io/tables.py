"""The one reader of text tables: horizons, checkshots, saturations and the rest."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile, Source, open_input, utf16_order

COMMENT_MARKS = ("#", "!", "@", "%", "//", "--", "*")
NULL_WORDS = {"", "nan", "na", "n/a", "#n/a", "null", "(null)", "none", "undef", "undefined", "-", "--"}
NULL_VALUES = (-999.25, -999.0, -9999.0, -9999.25, -999.99, -9999.99, -99999.0, -999999.0, 9999900.0)
UNIT_SPELLINGS = {
    "ms": "msec|milliseconds?",
    "s": "sec(onds?)?",
    "m": "met(er|re)s?",
    "ft": "f|feet",
    "%": "pct|percent",
}
END_WORDS = {"eob", "eof", "eod", "end"}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
GROUPED_NUMBER = re.compile(r"[+-]?\d{1,3}(?:([ ,.'])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of a file. Nulls are NaN."""

    file: InputFile
    values: Array  # (rows, columns)
    headings: list[str]  # one for each column, or none
    preamble: str  # the titles and comments above the data
    labels: list[str]  # each row's first text field, such as a well's name, or none

    def find(self, *names: str) -> int | None:
        """The first column whose heading, without its unit and punctuation, is one of `names`."""
        keys = [split_heading(heading)[0] for heading in self.headings]
        return next((keys.index(name) for name in names if name in keys), None)

    def unstacked(self) -> "Table":
        """Reports print a long table as several copies of its columns, side by side. Join them."""
        width = (
            self.headings.index(self.headings[0], 1)
            if self.headings[:1] and self.headings[0] in self.headings[1:]
            else 0
        )
        if not width or self.headings != self.headings[:width] * (len(self.headings) // width):
            return self
        return replace(self, values=self.values.reshape(-1, width), headings=self.headings[:width])

    def unit(self, column: int) -> str:
        return split_heading(self.headings[column])[1] if self.headings else ""


def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name and unit in lower case: "TWT (ms)", "twt_ms" and "TWT [ms]" give ("twt", "ms")."""
    heading = heading.lower().strip()
    bracketed = re.search(r"[(\[]([^)\]]*)[)\]]", heading)
    suffix = re.search(r"[_ ./](ms|msec|s|sec|m|ft|feet|mpa|bar|psi|pa|pct|%|c|degc|deg)$", heading)
    found = bracketed or suffix
    name, unit = (heading[: found.start()], found[1].strip()) if found else (heading, "")
    unit = next((short for short, pattern in UNIT_SPELLINGS.items() if re.fullmatch(pattern, unit)), unit)
    return re.sub(r"[^a-z0-9]", "", name), unit


def read_text(file: InputFile) -> str:
    """A text file in UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    if not file.is_text:
        raise Tl4dError(f"{file.name} is not a text file.")
    raw = file.path.read_bytes()
    codec = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else utf16_order(raw[:4096]) or "utf-8"
    try:
        text = raw.decode(codec)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if codec == "utf-8" else codec, errors="replace")
    return text if text.isascii() and "\x1a" not in text else text.translate(TYPOGRAPHY)


def parse_number(field: str) -> float | None:
    """A number with a decimal point or comma; NaN for a word that means null; None for other text."""
    if NUMBER.fullmatch(field):
        return float(field.lower().replace(",", ".").replace("d", "e"))
    if grouped := GROUPED_NUMBER.fullmatch(field):
        return float(field.replace(grouped[1], "").replace(",", "."))
    if field.endswith("%") and NUMBER.fullmatch(field[:-1].strip()):
        return float(field[:-1].replace(",", ".")) / 100
    return np.nan if field.lower() in NULL_WORDS else None


def mask_nulls(values: Array) -> Array:
    return np.where(np.isin(values, NULL_VALUES) | ~(abs(values) < 1e20), np.nan, values)


def read_table(source: Source) -> Table:
    """Read numbers separated by commas, semicolons, tabs or spaces, under any header or none."""
    file = open_input(source)
    lines = read_text(file).splitlines()
    sample = _sample(lines)
    if not sample:  # some reports comment out every line, data included
        lines = [line.lstrip("#! \t") for line in lines]
        sample = _sample(lines)
    if not sample:
        raise Tl4dError(f"{file.name} holds no table of numbers.")
    delimiter = _delimiter(sample)
    rows = [_split(line, delimiter) for line in sample]
    width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    parsed = [[parse_number(field) for field in row] for row in rows if len(row) == width]
    numeric = [k for k in range(width) if 2 * sum(row[k] is not None for row in parsed) >= len(parsed)]

    def numbers(line: str) -> list[float] | None:
        fields = _split(line, delimiter)
        if delimiter == "\t":  # editors strip the tabs of empty last fields
            fields += [""] * (width - len(fields) if len(fields) > 1 else 0)
        if len(fields) < width or any(fields[width:]):
            return None
        values = [value for k in numeric if (value := parse_number(fields[k])) is not None]
        return values if len(values) == len(numeric) and not np.isnan(values).all() else None

    first = next((k for k, line in enumerate(lines) if not _is_comment(line) and numbers(line)), None)
    if first is None:
        raise Tl4dError(f"{file.name} holds no table of numbers.")
    if first and not _is_comment(lines[first - 1]):  # a damaged first row is no title
        fields = _split(lines[first - 1], delimiter)
        figures = sum(bool(re.fullmatch(r"[-+(]?[.,]?\d[-+\d.,eE]*\)?", field)) for field in fields)
        first -= len(fields) >= width and (2 * figures > len(fields) or 2 * figures == len(fields) == 2)
    values, labels = _read_plain(lines[first:], delimiter, width), []
    if values is None or len(numeric) < width:
        kept = []
        text_column = next((k for k in range(width) if k not in numeric), None)
        for number, line in enumerate(lines[first:], first + 1):
            if _is_comment(line) or not line.strip(' \t,;"') or line.strip().lower() in END_WORDS:
                continue
            if (row := numbers(line)) is not None:
                kept.append(row)
                labels += [] if text_column is None else [_split(line, delimiter)[text_column]]
            elif line not in lines[:first] and any(character.isdigit() for character in line):
                raise Tl4dError(
                    f"{file.name}, line {number}: expected {len(numeric)} numbers, found {line[:60]!r}."
                )
        values = np.array(kept)
    headings = _headings(lines[:first], delimiter, width)
    filled = [
        k
        for k in range(len(numeric))
        if (headings and headings[numeric[k]]) or not np.isnan(values[:, k]).all()
    ]
    headings = [headings[numeric[k]] for k in filled] if headings else []
    return Table(file, mask_nulls(values[:, filled]), headings, "\n".join(lines[:first]), labels)


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT_MARKS)


def _sample(lines: list[str]) -> list[str]:
    """Lines from all over the file that look like data: at least a third of their words are numbers."""
    sample = []
    for line in lines[:: len(lines) // 200 + 1] + lines[-1:]:
        words = [word for word in re.split(r'[\s,;|":]+', line) if word]
        count = sum(parse_number(word) is not None for word in words)
        if not _is_comment(line) and words and 3 * count >= len(words) and re.search(r"\d", line):
            sample.append(line)
    return sample


def _delimiter(sample: list[str]) -> str | None:
    def most(test: Iterable[object]) -> bool:
        return 2 * sum(map(bool, test)) > len(sample)

    for mark in ";|":
        if most(mark in line for line in sample):
            return mark
    if most("\t" in line.strip() for line in sample):
        return None if most(re.search(r"\d +[-\d]|\t\t", line) for line in sample) else "\t"
    spaced = most(len(line.split()) > 1 and all(map(NUMBER.fullmatch, line.split())) for line in sample)
    spaced = spaced and not most(re.search(r",(\s|$)", line) for line in sample)
    return "," if most("," in line for line in sample) and not spaced else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line.split(" #")[0])]
    if '"' not in line:
        fields = line.strip(" \t" if delimiter == "\t" else " ").split(delimiter)
    else:
        fields = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields]


def _read_plain(lines: list[str], delimiter: str | None, width: int) -> Array | None:
    """NumPy's parser is twenty times faster, and suits a table of nothing but plain numbers."""
    with suppress(ValueError):
        values = np.loadtxt(lines, delimiter=delimiter, ndmin=2, comments=None)
        return values if values.shape[1] == width else None
    return None


def _headings(preamble: list[str], delimiter: str | None, width: int) -> list[str]:
    """Column names: OpendTect's numbered list, or the last line above the data with a name for each."""
    numbered = [found[1] for line in preamble if (found := re.fullmatch(r'#\s*\d+:\s*"?(.*?)"?\s*', line))]
    if len(numbered) == width:
        return numbered
    units: list[str] = [""] * width
    for line in reversed(preamble):
        line = line.lstrip("".join(COMMENT_MARKS) + " ")
        for mark in (delimiter, "\t", ",", ";", None):
            fields = _split(re.sub(r"\s+(?=[(\[])", "", line) if mark is None else line, mark)
            fields += [""] * (width - len(fields) if mark == delimiter and len(fields) > 1 else 0)
            if len(fields) != width or not re.search("[A-Za-z]", line):
                continue
            bare = [field.strip("()[]") for field in fields]
            if all(re.fullmatch(r"(?i)ms|s|sec|m|ft|mpa|bar|psi|c|degc|%|-|", field) for field in bare):
                units = [f" ({field})" if field.strip("-") else "" for field in bare]
                break
            return [name + unit for name, unit in zip(fields, units)]
    return []

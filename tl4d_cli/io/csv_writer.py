"""The one writer of CSV tables."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tl4d_cli.io.files import PathLike, safe_output


def write_csv(output: PathLike, columns: Mapping[str, ArrayLike], inputs: Iterable[PathLike] = ()) -> None:
    """Numbers keep their full precision, and no data is an empty field."""
    with safe_output(output, inputs) as path, path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_field, columns))
        writer.writerows(map(_field, row) for row in zip(*(np.ravel(column) for column in columns.values())))


def _field(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value != value else str(value).removesuffix(".0")

"""The types of the public functions' arguments, and the check of a value against one."""

import datetime
import math
import numbers
import os
import types
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import (
    Annotated,
    Any,
    Literal,
    Protocol,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
    runtime_checkable,
)

from tl4d_cli.errors import UsageError


@runtime_checkable
class Labelled(Protocol):
    """An xarray Dataset or DataArray."""

    @property
    def coords(self) -> Any: ...

    @property
    def encoding(self) -> Any: ...


@dataclass(frozen=True)
class Range:
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False

    def holds(self, number: float) -> bool:
        return self.low <= number <= self.high and not (self.above_low and number == self.low)

    def __str__(self) -> str:
        if math.isinf(self.high):
            return f"{'above' if self.above_low else 'of at least'} {self.low:g}"
        return f"from {self.low:g} to {self.high:g}"


Item = TypeVar("Item")
Several: TypeAlias = Item | Sequence[Item]
File: TypeAlias = str | os.PathLike[str]
Input: TypeAlias = File | Labelled
Horizon: TypeAlias = float | Input
Positive: TypeAlias = Annotated[float, Range(0, above_low=True)]
NotNegative: TypeAlias = Annotated[float, Range(0)]
Two: TypeAlias = tuple[float, float]
Match: TypeAlias = Literal["auto", "numbers", "positions"]
Angle: TypeAlias = Annotated[float, Range(0, 80)]
Share: TypeAlias = Annotated[float, Range(0, 0.9)]
Porosity: TypeAlias = Annotated[float, Range(0, 1, above_low=True)]
Celsius: TypeAlias = Annotated[float, Range(-20, 400)]
Date: TypeAlias = str | int | datetime.date
Summary: TypeAlias = dict[str, Any]

WORDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text", type(None): "None"}


def checked(name: str, value: Any, kind: Any) -> Any:
    """The value as plain Python, if it is of this kind."""
    try:
        return _converted(value, kind)
    except TypeError:
        shown = (
            repr(value)
            if isinstance(value, str | numbers.Number | tuple | None)
            else f"a {type(value).__name__}"
        )
        raise UsageError(f"{name} must be {described(kind)}, not {shown}.") from None


def _converted(value: Any, kind: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if getattr(value, "ndim", None) == 0:  # NumPy's and xarray's numbers
        value = value.item()
    is_list = isinstance(value, list | tuple) or (
        hasattr(value, "tolist") and not isinstance(value, Labelled)
    )
    if origin in (Union, types.UnionType):
        for part in parts:
            with suppress(TypeError):
                return _converted(value, part)
    elif origin is Annotated:
        if parts[1].holds(number := _converted(value, parts[0])):
            return number
    elif origin is Literal:
        if isinstance(value, str) and value in parts:
            return value
    elif origin is tuple:
        if is_list and len(value) == len(parts):
            return tuple(map(_converted, value, parts))
    elif origin is Sequence:
        if is_list:
            return [_converted(item, parts[0]) for item in value]
    elif kind in (int, float):
        is_number = isinstance(value, numbers.Integral if kind is int else numbers.Real)
        if is_number and not isinstance(value, bool) and math.isfinite(value):
            return kind(value)
    elif isinstance(value, origin or kind):
        return value
    raise TypeError


def described(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        choices = [
            part for part in parts if part is not type(None) and not (part is str and takes_files(kind))
        ]
        return ", or ".join(dict.fromkeys(map(described, choices)))
    if origin is Annotated:
        return f"{described(parts[0])} {parts[1]}"
    if origin is Literal:
        return "one of " + ", ".join(map(repr, parts))
    others = {
        tuple: "two numbers",
        datetime.date: "a date",
        Sequence: "a list of those",
        os.PathLike: "a path",
        Labelled: "an xarray object",
    }
    return str((WORDS | others)[origin or kind])


def takes_files(kind: Any) -> bool:
    return get_origin(kind) is os.PathLike or any(map(takes_files, get_args(kind)))


def listed(value: Any) -> list[Any]:
    """An argument of the kind `Several`, as a list. A tuple of numbers is one item: a position."""
    is_position = isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], float)
    return (
        []
        if value is None
        else list(value)
        if isinstance(value, list | tuple) and not is_position
        else [value]
    )

"""Maps of any size in bounded memory.

A large survey's maps are ordinary arrays that lie in scratch files. Work on them goes a strip of rows at a
time, and their pages are given back after each strip. A small survey is one strip, and stays in memory.
A table with a row for each trace or pick counts as a map.
"""

import errno
import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tl4d_cli.errors import Tl4dError

Map: TypeAlias = NDArray[Any]
Maps = TypeVar("Maps")  # a map, or a dict or tuple of them

STRIP_BINS = 2**17  # about 50 MB, at the few hundred bytes a bin that the steps work with
RANK_STEP = 256  # between the sorted values that bracket a percentile

_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def is_large(shape: tuple[int, ...]) -> bool:
    return math.prod(shape[:2]) > STRIP_BINS


def strip_rows(shape: tuple[int, ...]) -> int:
    return max(STRIP_BINS // max(math.prod(shape[1:2]), 1), 1)


def new_map(shape: tuple[int, ...], dtype: DTypeLike = float) -> Map:
    """Zeros. The scratch file has no name, so not even a killed run leaves it behind."""
    if not is_large(shape):
        return np.zeros(shape, dtype)
    size = max(math.prod(shape) * np.dtype(dtype).itemsize, 1)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full disk would kill the process at a later write
                os.posix_fallocate(file.fileno(), 0, size)
            return map_in_file(file, shape, dtype)
    except OSError as error:
        cure = "Raise ulimit -n." if error.errno == errno.EMFILE else "Set TMPDIR to a folder with room."
        raise Tl4dError(
            f"The maps cannot be kept in {tempfile.gettempdir()}: {error.strerror}. {cure}"
        ) from None


def filled_map(shape: tuple[int, ...], value: float, dtype: DTypeLike | None = None) -> Map:
    return in_strips(np.copy, np.broadcast_to(np.array(value, dtype), shape))


def map_in_file(file: BinaryIO, shape: tuple[int, ...], dtype: DTypeLike) -> Map:
    mapping = mmap.mmap(file.fileno(), 0)
    _mappings.add(mapping)
    return np.ndarray(shape, dtype, mapping)


def release_pages() -> None:
    """The values stay in their files, and return when they are next touched."""
    for mapping in list(_mappings):
        mapping.madvise(mmap.MADV_DONTNEED)


def strips(shape: tuple[int, ...], least_rows: int = 1, backward: bool = False) -> Iterator[slice]:
    step = max(strip_rows(shape), least_rows)
    for first in range(0, max(shape[0], 1), step)[:: -1 if backward else 1]:
        yield slice(first, min(first + step, shape[0]))
        if is_large(shape):
            release_pages()


def in_strips(function: Callable[..., Maps], *maps: Any, halo: int = 0) -> Maps:
    """`function(*maps)`, where each row of the result depends on the rows within `halo` alone."""
    shape = _shape_of(maps)
    if not is_large(shape):
        return function(*maps)
    results: Any = None
    for rows in strips(shape, least_rows=2 * halo):
        first = max(rows.start - halo, 0)
        found = function(*_rows_of(maps, slice(first, rows.stop + halo)))
        found = _rows_of(found, slice(rows.start - first, rows.stop - first))
        if results is None:
            results = _each(lambda part: new_map((shape[0], *part.shape[1:]), part.dtype), found)
        for whole, part in zip(_leaves(results), _leaves(found)):
            whole[rows] = part
    return results  # type: ignore[no-any-return]


def each_strip(*maps: Any) -> Iterator[Any]:
    """A tuple of the same rows of each map."""
    for rows in strips(_shape_of(maps)):
        yield _rows_of(maps, rows)


def count_where(test: Callable[..., Map], *maps: Any) -> int:
    return sum(int(np.count_nonzero(test(*parts))) for parts in each_strip(*maps))


def total(values: Map) -> int:
    """Of a map of whole numbers, or the count of a mask."""
    return sum(int(part.sum()) for (part,) in each_strip(values))


def summed(function: Callable[..., Any], *maps: Any) -> Any:
    """The sum over the strips of what `function` gives for each."""
    return np.sum([function(*parts) for parts in each_strip(*maps)], axis=0)


def masked(values: Map, kept: Map) -> Map:
    """With NaN in the other bins."""
    return in_strips(lambda values, kept: np.where(kept, values, np.nan), values, kept)


def first_where(test: Callable[..., Map], *maps: Any) -> tuple[int, ...] | None:
    for rows in strips(_shape_of(maps)):
        if (found := np.argwhere(test(*_rows_of(maps, rows)))).size:
            return int(rows.start + found[0, 0]), *found[0, 1:].tolist()
    return None


def rows_where(kept: Map, maps: Maps) -> Maps:
    """What `values[kept]` gives for each of the maps."""
    count, first = total(kept), 0
    results = _each(lambda values: new_map((count, *values.shape[kept.ndim :]), values.dtype), maps)
    for chosen, parts in each_strip(kept, maps):
        last = first + int(np.count_nonzero(chosen))
        for whole, part in zip(_leaves(results), _leaves(parts)):
            whole[first:last] = part[chosen]
        first = last
    return results  # type: ignore[no-any-return]


def distinct(values: Map, kept: Map | None = None) -> Map:
    """In ascending order. This is for values that mostly repeat, such as line numbers."""
    parts = (part if chosen is None else part[chosen] for part, chosen in each_strip(values, kept))
    return np.unique(np.concatenate([np.unique(part) for part in parts]))


def value_range(values: Map) -> tuple[float, float]:
    """The least and the greatest of the finite values; NaN if there are none."""
    ends = [(part.min(), part.max()) for part in _finite_parts(values) if part.size] or [(np.nan, np.nan)]
    return float(np.min(ends)), float(np.max(ends))


def side_by_side(first: Map, second: Map) -> Map:
    """Two maps as the columns of a table."""
    return in_strips(lambda *maps: np.stack(maps, axis=-1), first, second).reshape(-1, 2)


def bin_indices(shape: tuple[int, int]) -> tuple[Map, Map]:
    """Each bin's row and column, in maps that take no memory."""
    return np.broadcast_to(np.arange(shape[0])[:, None], shape), np.broadcast_to(np.arange(shape[1]), shape)


def percentile_in_strips(values: Map, rank: float) -> float:
    """Exact, in two passes: a sample of each sorted strip brackets it, and the values between those decide."""
    samples, count = [], 0
    for part in _finite_parts(values):
        samples.append(np.sort(part)[RANK_STEP - 1 :: RANK_STEP].copy())
        count += part.size
    if not count:
        return np.nan
    position = rank / 100 * (count - 1)
    below, sample = int(position), np.sort(np.concatenate([[-np.inf, np.inf], *samples]))
    # Each strip holds fewer than RANK_STEP values that its sample does not stand for.
    low = sample[max(below // RANK_STEP - len(samples), 0)]
    high = sample[min((below + 1) // RANK_STEP + 2, sample.size - 1)]
    up_to_low, between = 0, []
    for part in _finite_parts(values):
        up_to_low += int(np.count_nonzero(part <= low))
        between.append(part[(part > low) & (part < high)])
    near = np.sort(np.concatenate([[low, high], *between]))
    ranks = np.array([below, min(below + 1, count - 1)])
    first, second = near[np.clip(ranks - up_to_low + 1, 0, near.size - 1)]
    return float(first + (second - first) * (position - below))


def _finite_parts(values: Map) -> Iterator[Map]:
    return (part[np.isfinite(part)] for (part,) in each_strip(values))


def _each(change: Callable[[Map], Map], maps: Any) -> Any:
    if isinstance(maps, dict):
        return {name: _each(change, part) for name, part in maps.items()}
    if isinstance(maps, tuple):
        return tuple(_each(change, part) for part in maps)
    return None if maps is None else change(maps)


def _leaves(maps: Any) -> list[Map]:
    if isinstance(maps, dict | tuple):
        return [
            leaf for part in (maps.values() if isinstance(maps, dict) else maps) for leaf in _leaves(part)
        ]
    return [] if maps is None else [maps]


def _rows_of(maps: Any, rows: slice) -> Any:
    return _each(lambda values: values[rows], maps)


def _shape_of(maps: Any) -> tuple[int, ...]:
    return np.shape(_leaves(maps)[0])

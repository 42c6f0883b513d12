"""The one loop that splits a grid into blocks, computes them in parallel and writes the results."""

import math
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from tl4d_cli import runtime
from tl4d_cli.arrays import Array
from tl4d_cli.io.netcdf import keeping_files_open

MIB = 2**20
RESIDENT_MIB = 200  # Python and numba, before any block is read
MAP_BYTES_PER_BIN = 200


@dataclass(frozen=True)
class Block:
    """The bins to read (`rows`, `columns`), which are those to write (`target`) plus a halo."""

    rows: slice
    columns: slice
    target: tuple[slice, slice]

    @property
    def bins(self) -> tuple[slice, slice]:
        return self.rows, self.columns

    @property
    def core(self) -> tuple[slice, slice]:
        """The target, as an index into arrays that include the halo."""
        rows, columns = (
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.target, self.bins)
        )
        return rows, columns


Arrays: TypeAlias = dict[str, Array]
Compute: TypeAlias = Callable[[Block], Arrays]


class Sink(Protocol):
    def write(self, name: str, values: Array, where: tuple[slice, slice]) -> None: ...


def run_blocks(
    label: str,
    shape: tuple[int, int],
    compute: Compute,
    *,
    floats_per_bin: float,
    halo: tuple[int, int] = (0, 0),
    whole_rows: bool = False,
    sink: Sink | None = None,
) -> Arrays:
    """Call `compute` on every block, and return the maps that it made, assembled.

    `compute` returns arrays that cover the block's target. Those with a third axis go to `sink` if
    there is one. `floats_per_bin` is the working memory that it needs, which sets the block size.
    """
    settings = runtime.current()
    memory_mib = settings.memory_mib or 350 + 50 * settings.threads
    free_mib = memory_mib - RESIDENT_MIB - MAP_BYTES_PER_BIN * shape[0] * shape[1] / MIB
    block_mib = max(free_mib, memory_mib / 8) / (settings.threads + 0.5)
    blocks = plan_blocks(shape, halo, int(block_mib * MIB / (4 * floats_per_bin)), whole_rows)
    maps: Arrays = {}
    with (
        settings.progress(label, len(blocks)) as advance,
        keeping_files_open(),
        closing(_compute_in_order(compute, blocks, settings)) as results,
    ):
        for block in blocks:
            for name, values in next(results).items():
                if sink is not None and values.ndim > 2:
                    sink.write(name, values, block.target)
                    continue
                if name not in maps:
                    maps[name] = np.empty(shape + values.shape[2:], values.dtype)
                maps[name][block.target] = values
            advance()
    return maps


def plan_blocks(
    shape: tuple[int, int], halo: tuple[int, int], most_bins: int, whole_rows: bool = False
) -> list[Block]:
    """Tile the grid, in row order, with blocks that hold about `most_bins` with their halo."""
    # Even when everything fits, several blocks keep several cores busy.
    most_bins = min(most_bins, max(shape[0] * shape[1] // 8, 2048))
    if whole_rows or (not any(halo) and most_bins >= shape[1]):
        width = shape[1]
    else:
        tallest = min(shape[0], math.isqrt(most_bins)) if halo[0] else 1
        width = max(most_bins // max(tallest, 1) - 2 * halo[1], halo[1], 1)
    column_edges = _edges(shape[1], width)
    padded_width = min(column_edges[1] + 2 * halo[1], shape[1])
    row_edges = _edges(shape[0], max(most_bins // padded_width - 2 * halo[0], halo[0], 1))
    return [
        Block(
            slice(max(top - halo[0], 0), min(bottom + halo[0], shape[0])),
            slice(max(left - halo[1], 0), min(right + halo[1], shape[1])),
            (slice(top, bottom), slice(left, right)),
        )
        for top, bottom in pairwise(row_edges)
        for left, right in pairwise(column_edges)
    ]


def _edges(length: int, most: int) -> list[int]:
    parts = math.ceil(length / most)
    return [math.ceil(length * part / parts) for part in range(parts + 1)]


class _Threads:
    """Computes blocks in this process. A cluster's jobs have the same two methods."""

    def __init__(self, compute: Compute, count: int) -> None:
        self._compute, self._count, self._pool = compute, count, ThreadPoolExecutor(count)

    def most_pending(self) -> int:
        return self._count

    def start(self, block: Block) -> Callable[[], Arrays]:
        """Returns the function that waits for the block's arrays."""
        return self._pool.submit(self._compute, block).result

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def _compute_in_order(
    compute: Compute, blocks: list[Block], settings: runtime.Runtime
) -> Generator[Arrays, None, None]:
    """Yield each block's arrays, with few enough blocks in flight to bound the memory."""
    pending: deque[Callable[[], Arrays]] = deque()
    cluster = settings.cluster
    with cluster.running(compute) if cluster else closing(_Threads(compute, settings.threads)) as workers:
        for block in blocks:
            pending.append(workers.start(block))
            while len(pending) > workers.most_pending():
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()

"""Cubes that arrive block by block, kept on disk to be read again: layer by layer, or bin by bin."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import scratch_folder


class Spool:
    """A sink for float32 blocks (row, column, layer, part). Any thread may read a layer, as (part, row, column)."""

    def __init__(self, descriptor: int, shape: tuple[int, ...]) -> None:
        self._descriptor, self._shape = descriptor, shape
        self._blocks: list[tuple[tuple[slice, slice], int]] = []
        self._size = 0

    def write(self, name: str, values: Array, where: tuple[slice, slice]) -> None:
        data = np.ascontiguousarray(np.moveaxis(values, (2, 3), (0, 1)), np.float32).data.cast("B")
        self._blocks.append((where, self._size))
        with _explaining_failure(name):
            while data:
                written = os.pwrite(self._descriptor, data, self._size)
                self._size, data = self._size + written, data[written:]

    def read(self, layer: int) -> Array:
        values = np.empty(self._shape, np.float32)
        for where, start in self._blocks:
            part = values[:, *where]
            data = os.pread(self._descriptor, part.nbytes, start + layer * part.nbytes)
            part[:] = np.frombuffer(data, np.float32).reshape(part.shape)
        return values


@contextmanager
def open_spool(layer_shape: tuple[int, ...]) -> Iterator[Spool]:
    with scratch_folder(Path(tempfile.gettempdir())) as folder, (folder / "spool").open("w+b") as file:
        yield Spool(file.fileno(), layer_shape)


class ScratchBins:
    """Values for each bin, kept on disk between passes. A sink, which any thread or worker may then read."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: type) -> None:
        self._path, self._shape, self._dtype = path, shape, np.dtype(dtype)
        self._bin_bytes = self._dtype.itemsize * int(np.prod(shape[2:]))
        path.touch()

    def write(self, name: str, values: Array, where: tuple[slice, slice]) -> None:
        with _explaining_failure(name), self._path.open("r+b") as file:
            for row, part in enumerate(values, where[0].start):
                file.seek(self._bin_bytes * (row * self._shape[1] + where[1].start))
                file.write(np.ascontiguousarray(part, self._dtype).data)

    def read(self, rows: slice, columns: slice) -> Array:
        values = np.empty(
            (rows.stop - rows.start, columns.stop - columns.start, *self._shape[2:]), self._dtype
        )
        with self._path.open("rb") as file:
            for row, part in enumerate(values, rows.start):
                file.seek(self._bin_bytes * (row * self._shape[1] + columns.start))
                file.readinto(part.data)
        return values


@contextmanager
def open_scratch_bins(shape: tuple[int, ...], dtype: type) -> Iterator[ScratchBins]:
    with scratch_folder(Path(tempfile.gettempdir())) as folder:
        yield ScratchBins(folder / "bins", shape, dtype)


@contextmanager
def _explaining_failure(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Tl4dError(
            f"The {name} cannot be kept in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room."
        ) from None

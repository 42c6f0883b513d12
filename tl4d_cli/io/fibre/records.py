"""One interrogator's file: what its header says, and its samples. DASCore knows the makers' formats."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.extras import require_extra
from tl4d_cli.io.fibre import tdms
from tl4d_cli.io.files import InputFile
from tl4d_cli.io.netcdf_library import on_netcdf_thread
from tl4d_cli.io.units import known_unit, size_of
from tl4d_cli.survey.grid import SOME_FIBRE, check_size

SENSORS = {  # DASCore's words. The light's phase is in proportion to strain
    "strainrate": "strain-rate",
    "phaserate": "strain-rate",
    "strain": "strain",
    "phase": "strain",
    **dict.fromkeys(("", "phasedifference", "velocity"), SOME_FIBRE),
}
SINTELA_MARK = (0x11223344).to_bytes(4, "little")
NANOSECOND = np.timedelta64(1, "ns")


def _named_format(file: InputFile) -> str | None:
    """DASCore would try every format on a file, and one of them is pickle, which runs the code in it."""
    marks = {b"TDSm": "TDMS", SINTELA_MARK: "Sintela_Binary"}
    return marks.get(file.head(4), "sentek" if file.path.suffix.lower() == ".das" else None)


def is_fibre(file: InputFile) -> bool:
    return bool(_named_format(file)) or (file.is_hdf5 and not file.is_netcdf)


@dataclass(frozen=True, eq=False)
class Record:
    file: InputFile
    format: tuple[str, str]  # DASCore's name and version
    start: np.datetime64
    interval_ms: float
    count: int
    distances: Array | None  # in m along the fibre, for each channel as it is stored
    channels: int
    sensor: str
    gauge_length_m: float
    remark: str = ""  # on where the distances come from

    @on_netcdf_thread  # some formats are read by an HDF5 library that is not thread-safe
    def read(self, first: int, last: int) -> Array:
        """These samples of every channel."""
        self.file.check_unchanged()
        with _explaining_failure(self.file):
            is_tdms = self.format[0] == "TDMS"
            values = tdms.read_samples(self.file, first, last) if is_tdms else _read_patch(self, first, last)
        if values.shape != (self.channels, last - first):
            raise Tl4dError(f"{self.file.name} is cut short, or its samples do not fit its header.")
        return np.ascontiguousarray(values, np.float32)


@contextmanager
def _explaining_failure(file: InputFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (Tl4dError, MemoryError):
        raise
    except Exception as error:  # each maker's reader fails in its own way
        raise Tl4dError(
            f"{file.name} is damaged, or is in no fibre format that DASCore knows ({str(error)[:100]})."
        ) from None


@on_netcdf_thread
def open_record(file: InputFile) -> Record:
    named, purpose = _named_format(file), f"{file.name} seems to be a fibre's record. Reading it"
    require_extra("fibre", "nptdms" if named == "TDMS" else "dascore", purpose)
    with _explaining_failure(file):
        if named == "TDMS":
            return Record(file, (named, ""), **tdms.read_header(file))
        import dascore

        found = dascore.get_format(file.path, file_format=named)
        parts = dascore.scan(file.path, *found, progress=None)
        if not parts:
            raise ValueError("its header cannot be read")
        if len(parts) > 1:
            raise Tl4dError(f"{file.name} holds {len(parts)} records or zones of the fibre: export one.")
        return _described(file, found, parts[0])


def _described(file: InputFile, found: tuple[str, str], header: Any) -> Record:
    import dascore

    kind, dims = str(header.data_type), set(header.dim_tuple)
    sensor = SENSORS.get(kind.lower().replace("_", "").replace(" ", ""))
    if sensor is None or len(dims) != 2 or "time" not in dims:
        raise Tl4dError(
            f"{file.name} holds {kind or 'data'} by {header.dims}, not strain by time and distance."
        )
    time, space = header.coords["time"], header.coords[(dims - {"time"}).pop()]
    start, end = (dascore.to_datetime64(limit) for limit in (time.min, time.max))
    if time.step is None or not (interval_ns := dascore.to_timedelta64(time.step) / NANOSECOND) > 0:
        raise Tl4dError(f"{file.name}: its samples are not evenly spaced in time.")
    count = round((end - start) / NANOSECOND / interval_ns) + 1
    gauge = float(getattr(header, "gauge_length", None) or "nan") * _metres_in(
        getattr(header, "gauge_length_units", None), f"{file.name}: the gauge length"
    )
    record = Record(file, found, start, interval_ns / 1e6, count, None, 0, sensor, np.nan_to_num(gauge))
    if space.step is not None and np.isfinite(space.step) and space.step > 0 and "distance" in dims:
        channels = round((space.max - space.min) / space.step) + 1
        check_size(file.name, channels, 0)
        values = np.linspace(space.min, space.max, channels)
    else:
        values = _patch(record, 0, min(count, 2)).get_array((dims - {"time"}).pop()).astype(float)
    distances = values * _metres_in(space.units, f"{file.name}: distance") if "distance" in dims else None
    unitless = ", which gives no unit, in m" * (not space.units)
    return replace(
        record, distances=distances, channels=values.size, remark=f"as DASCore reads the header{unitless}"
    )


def _metres_in(unit: Any, what: str) -> float:
    text = unit.decode() if isinstance(unit, bytes) else str(unit or "")
    return size_of("length", known_unit("length", text.removeprefix("1 "), what))


def _patch(record: Record, first: int, last: int) -> Any:
    import dascore

    limits = (record.start + round(1e6 * record.interval_ms * (k - 0.5)) * NANOSECOND for k in (first, last))
    whole = first == 0 and last == record.count
    return dascore.read(record.file.path, *record.format, time=None if whole else tuple(limits))[0]


def _read_patch(record: Record, first: int, last: int) -> Array:
    patch = _patch(record, first, last)
    return np.asarray(np.moveaxis(np.asarray(patch.data), patch.dims.index("time"), -1))

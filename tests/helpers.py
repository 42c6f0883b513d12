"""Makers of small input files, byte by byte and with no help from tl4d, and a few measures."""

import shlex
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

TL4D = f"{shlex.quote(sys.executable)} -m tl4d_cli"
SHORT_WORDS = {29, 69, 71, 89, 107, 109, 115, 117, 215}
TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def shell(line, **options):
    return subprocess.run(["bash", "-c", line], capture_output=True, text=True, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.005)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def slope(found, true):
    return float(np.nansum(found * true) / np.nansum(true * true))


def to_ibm(values):
    size = np.abs(np.asarray(values, float))
    exponent = np.where(size > 0, np.floor(np.log2(size + (size == 0)) / 4) + 1, -64)
    fraction = np.where(size > 0, size / 16.0**exponent * 2**24, 0)
    return ((values < 0) * 2**31 + (exponent + 64) * 2**24 + np.floor(fraction)).astype(np.uint32)


def encode(values, code, order):
    if code == 1:
        return to_ibm(values).astype(order + "u4").tobytes()
    if code in (7, 15):
        endian = "big" if order == ">" else "little"
        return b"".join(int(value).to_bytes(3, endian, signed=code == 7) for value in values)
    return np.asarray(values).astype(order + TYPES[code]).tobytes()


def write_segy(
    path,
    traces,
    words=None,
    *,
    interval=2000,
    code=5,
    order=">",
    binary=None,
    text=None,
    between=b"",
    extra=0,
):
    """`words` maps trace header bytes to values; `binary` maps file header bytes to (struct code, value)."""
    traces = np.reshape(traces, (-1, np.shape(traces)[-1]))
    count = traces.shape[1] % 2**16
    raw = bytearray((text or "C 1 TEST".encode("cp037")).ljust(3200, b" " if text else b"\x40") + bytes(400))
    for byte, (kind, value) in (
        {3217: ("H", interval), 3221: ("H", count), 3225: ("h", code)} | (binary or {})
    ).items():
        struct.pack_into(order + kind, raw, byte - 1, value)
    raw += between
    words = {
        byte: np.broadcast_to(np.ravel(value), len(traces))
        for byte, value in ({115: count, 117: interval} | (words or {})).items()
    }
    for k, trace in enumerate(traces):
        header = bytearray(240 * (1 + extra))
        for byte, values in words.items():
            kind, value = (
                ("H", int(values[k]) % 2**16) if byte in SHORT_WORDS else ("i", round(float(values[k])))
            )
            struct.pack_into(order + kind, header, byte - 1, value)
        raw += header + encode(trace, code, order)
    Path(path).write_bytes(raw)


def grid_words(ilines, xlines, iline_byte=189, xline_byte=193):
    rows, columns = np.meshgrid(ilines, xlines, indexing="ij")
    return {iline_byte: rows.ravel(), xline_byte: columns.ravel()}


def write_cube(path, cube, interval_ms=2.0, start_ms=0.0, ilines=None, xlines=None, positions=None):
    """A survey as xarray would save it."""
    coords = {
        "iline": np.arange(1, cube.shape[0] + 1) if ilines is None else ilines,
        "xline": np.arange(1, cube.shape[1] + 1) if xlines is None else xlines,
        "samples": start_ms + interval_ms * np.arange(cube.shape[2]),
    }
    if positions is not None:
        coords |= {name: (("iline", "xline"), values) for name, values in zip(("cdp_x", "cdp_y"), positions)}
    xr.Dataset({"data": (("iline", "xline", "samples"), cube)}, coords).to_netcdf(path)


def ricker(times_ms, peak_hz=30.0):
    squared = (np.pi * peak_hz * times_ms / 1000) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def events(times_ms, delay_ms=0.0, seed=0, peak_hz=30.0):
    """One earth, in closed form at any times. `delay_ms` may be a function of an event's time."""
    random = np.random.default_rng(seed)
    arrivals, sizes = random.uniform(-50, 1100, 160), random.standard_normal(160)
    arrivals = arrivals + (delay_ms(arrivals) if callable(delay_ms) else delay_ms)
    return (sizes * ricker(np.asarray(times_ms)[..., None] - arrivals, peak_hz)).sum(-1).astype(np.float32)

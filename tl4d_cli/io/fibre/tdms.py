"""Silixa's TDMS files, by npTDMS.

DASCore 0.1.24 places their first channel by StartPosition, which counts from within the interrogator. It also
leaves out the gauge length, fails on files of whole chunks, and joins segments along the wrong axis.
"""

import logging
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import InputFile

log = logging.getLogger(__name__)

NEEDED = ("SamplingFrequency[Hz]", "SpatialResolution[m]", "Fibre Length Multiplier", "StartPosition[m]")


def _reader() -> Any:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it warns of a short last chunk, which Silixa's whole files have
    return TdmsFile


def read_header(file: InputFile) -> dict[str, Any]:
    """The fields of a `Record`."""
    contents = _reader().read_metadata(file.path, raw_timestamps=True)
    header, channels = (
        contents.properties,
        [channel for group in contents.groups() for channel in group.channels()],
    )
    stamp = header.get("GPSTimeStamp") or header.get("CPUTimeStamp")
    if missing := [name for name in NEEDED if name not in header] + ["GPSTimeStamp"] * (stamp is None):
        raise Tl4dError(f"{file.name} is TDMS, but not as Silixa writes it: its header lacks {missing[0]}.")
    if contents.file_status.incomplete_final_segment or len({len(channel) for channel in channels}) != 1:
        raise Tl4dError(f"{file.name} is cut short.")
    hertz, resolution, multiplier, position = (float(header[name]) for name in NEEDED)
    start, remark = header.get("Start Distance (m)"), "from the header's Start Distance"
    if start is None:
        start, remark = position, "from the header's StartPosition"
        log.warning(
            f"{file.name} has no Start Distance, and its StartPosition may include fibre within the "
            "interrogator. Check --wellhead-distance."
        )
    elif abs(start - position) > resolution:
        remark += f", and not from the {position:.0f} m of its StartPosition"
    return {
        "start": stamp.as_datetime64("ns"),
        "interval_ms": 1000 / hertz,
        "count": len(channels[0]),
        "distances": start + resolution * multiplier * np.arange(len(channels)),
        "channels": len(channels),
        "sensor": "strain-rate"
        if header.get("Acoustic Output", "Differential") == "Differential"
        else "fibre",
        "gauge_length_m": float(header.get("GaugeLength", 0.0)),
        "remark": remark,
    }


def read_samples(file: InputFile, first: int, last: int) -> Array:
    parts = []
    with _reader().open(file.path) as contents:
        for chunk in contents.data_chunks():
            channels = [channel for group in chunk.groups() for channel in group.channels()]
            if (offset := channels[0].offset) >= last:
                break
            if offset + len(channels[0]) > first:
                parts.append(
                    np.array([channel[max(first - offset, 0) : last - offset] for channel in channels])
                )
    return np.concatenate(parts, axis=1)

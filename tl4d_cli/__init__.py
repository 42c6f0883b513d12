"""Time-lapse seismic monitoring of stored CO2. Each command is a function here, on paths or xarray objects.

import tl4d_cli as tl4d
pair = tl4d.calibrate("1994.sgy", "2001.sgy", top=850, bottom=1100)
tl4d.clm_shift(pair, smooth=3).pulldown.plot()
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.old_names import OldNameImporter

if TYPE_CHECKING:
    from tl4d_cli.api.detection import plume, separate, series
    from tl4d_cli.api.inversion import ei_matrix, invert_ai, invert_avo, invert_co2
    from tl4d_cli.api.modelling import compare, fluid_sub, synth
    from tl4d_cli.api.reporting import convert, info, init, open_survey, plot, report, view
    from tl4d_cli.api.timelapse import amp_diff, calibrate, clm_shift
    from tl4d_cli.api.vsp import first_breaks, vsp_stack
    from tl4d_cli.api.wells import logs, track

__version__ = "0.1.0"
__all__ = [
    "Tl4dError",
    "UsageError",
    "amp_diff",
    "calibrate",
    "clm_shift",
    "compare",
    "convert",
    "ei_matrix",
    "first_breaks",
    "fluid_sub",
    "info",
    "init",
    "invert_ai",
    "invert_avo",
    "invert_co2",
    "logs",
    "open_survey",
    "plot",
    "plume",
    "report",
    "separate",
    "series",
    "synth",
    "track",
    "view",
    "vsp_stack",
]

FUNCTIONS = {  # each with its module in `api`, which is imported when the function is first used
    name: module
    for module, names in {
        "timelapse": "amp_diff calibrate clm_shift",
        "detection": "plume separate series",
        "inversion": "ei_matrix invert_ai invert_avo invert_co2",
        "wells": "logs track",
        "vsp": "first_breaks vsp_stack",
        "modelling": "compare fluid_sub synth",
        "reporting": "convert info init open_survey plot report view",
    }.items()
    for name in names.split()
}

sys.meta_path.append(OldNameImporter())


def __getattr__(name: str) -> Any:
    if name not in FUNCTIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"tl4d_cli.api.{FUNCTIONS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

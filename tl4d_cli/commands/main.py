"""The `tl4d` command. Subcommands are imported only when they are called, so help is instant."""

import atexit
import gc
import importlib
import os
import signal
import sys
from contextlib import suppress

import click

from tl4d_cli import __version__

COMMANDS = {
    "calibrate": "Match the monitor to the baseline, keeping the reservoir's change.",
    "clm-shift": "Map the pull-down beneath the reservoir, with its error.",
    "amp-diff": "Map the amplitude change of the top reflection, and repeatability.",
    "plume": "Outline the plume, flag leaks, and map the detection limit.",
    "report": "Write one HTML page with the findings, to hand over.",
    "logs": "Clean well logs, and align and average several wells.",
    "invert-ai": "Invert for acoustic impedance and its change, calibrated to wells.",
    "ei-matrix": "Compute the impedance matrix for a P wave at an angle.",
    "first-breaks": "Pick a VSP's first breaks, as a checkshot table.",
    "vsp-stack": "Stack VSP gathers into a section in two-way time.",
    "fluid-sub": "Turn saturations into velocities and density.",
    "synth": "Model a baseline and a monitor survey from the output of fluid-sub.",
    "compare": "Compare observed maps with predicted ones, and rank the predictions.",
    "init": "Make a site folder, in which make processes each new survey.",
    "site": "Lock a site folder, take stock of its files, and run make.",
    "info": "Say what a file holds and how it is read.",
    "convert": "Convert between SEG-Y, NetCDF and CSV.",
    "plot": "Draw what a file holds.",
}


def load_command(name: str) -> click.Command:
    module = importlib.import_module(f"tl4d_cli.commands.{name.replace('-', '_')}")
    command: click.Command = module.command
    return command


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return load_command(cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="tl4d")
def tl4d() -> None:
    """Time-lapse seismic monitoring of stored CO2.

    Commands write NetCDF to -o FILE or down a pipe, where "-" reads it:

    \b
      tl4d calibrate 1994.sgy 2001.sgy --top 850 --bottom 1100 | tl4d clm-shift - -o shifts.nc
      tl4d plot shifts.nc -o shifts.png
    """


def _stop(number: int, frame: object) -> None:
    """Remove temporary files and die of the signal. An exception would wait for kernels, or get lost in one."""
    if files := sys.modules.get("tl4d_cli.io.files"):
        with suppress(AttributeError):  # still being imported, so it has made none
            files.remove_scratch_folders()
    if os.isatty(2):
        os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container ignores the signal


def _reuse_freed_memory() -> None:
    """glibc hands each block's arrays back to the system, and faulting them in again costs a fifth of a run."""
    import ctypes

    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        for setting, value in ((trim_threshold, 2**28), (mmap_threshold, 2**25), (most_arenas, 1)):
            mallopt(setting, value)


def main() -> None:
    # The engine's threads fill the cores. BLAS threads would only fight them, and change rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba makes a million objects and no garbage. Searching them costs a tenth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    _reuse_freed_memory()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    tl4d(prog_name="tl4d")

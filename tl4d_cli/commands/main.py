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
from tl4d_cli.engine.tuning import tune_process

COMMANDS = {
    "calibrate": "Match the monitor to the baseline, keeping the reservoir's change.",
    "clm-shift": "Map the pull-down beneath the reservoir, with its error.",
    "amp-diff": "Map the amplitude change of the top reflection, and repeatability.",
    "plume": "Outline the plume, flag leaks, and map the detection limit.",
    "invert-co2": "Fit thin layers of CO2, and give their thickness and mass.",
    "series": "Solve several vintages together, and follow the plume's growth.",
    "report": "Write one HTML page with the findings, to hand over.",
    "view": "Scroll through results and surveys in the browser.",
    "track": "Track a reflection from a well's formation top, for --top or --bottom.",
    "logs": "Clean well logs, and align and average several wells.",
    "invert-ai": "Invert for acoustic impedance and its change, calibrated to wells.",
    "invert-avo": "Invert angle stacks for P and S impedance and their change.",
    "separate": "Tell pressure from CO2, and outline the pressure front.",
    "ei-matrix": "Compute the impedance matrix for a P wave at an angle.",
    "first-breaks": "Pick a VSP's first breaks, as a checkshot table.",
    "vsp-stack": "Stack VSP gathers into a section in two-way time.",
    "fluid-sub": "Turn saturations into velocities and density.",
    "synth": "Model a baseline and a monitor survey from the output of fluid-sub.",
    "compare": "Compare observed maps with predicted ones, and rank the predictions.",
    "init": "Make a site folder, in which make processes each new survey.",
    "site": "Lock a site folder, take stock of its files, and run make.",
    "info": "Say what a file holds and how it is read.",
    "convert": "Convert between SEG-Y, NetCDF, CSV and GeoTIFF.",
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


def main() -> None:
    # The engine's threads fill the cores. BLAS threads would only fight them, and change rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_process()
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    tl4d(prog_name="tl4d")

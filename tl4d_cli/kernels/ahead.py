"""Compiling the usual kernels on the other cores, while a first run compiles those that it needs now.

`usual_kernels.txt` lists them in the order in which `calibrate` calls them, and `make usual-kernels` rewrites it.
Helpers start from its end, and leave their work in the cache. A kernel that is not listed is compiled when called.
"""

import gc
import importlib
import os
from functools import cache
from pathlib import Path

LISTING = Path(__file__).with_name("usual_kernels.txt")


@cache
def usual_kernels() -> list[tuple[str, str]]:
    """Each one's module and name, and its arguments' types in numba's notation."""
    return [(line.partition(" ")[0], line.partition(" ")[2]) for line in LISTING.read_text().splitlines()]


def compile_from_the_end() -> None:
    from numba.core.sigutils import normalize_signature

    from tl4d_cli.kernels.compiler import claim, is_being_compiled

    gc.set_threshold(200_000)  # as in a command
    parent = os.getppid()
    for name, arguments in reversed(usual_kernels()):
        module, function = name.split(".")
        if os.getppid() == parent and claim(f"{name}.helper") and not is_being_compiled(name):
            kernel = getattr(importlib.import_module(f"tl4d_cli.kernels.{module}"), function)
            kernel.compile(normalize_signature(arguments)[0])


if __name__ == "__main__":
    compile_from_the_end()

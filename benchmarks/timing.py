"""Timing a process, for the benchmarks."""

import os
import subprocess
import sys
import time

READ = """
import sys, segyio
for name in sys.argv[1:]:
    with segyio.open(name, ignore_geometry=True) as file:
        for first in range(0, file.tracecount, 1024):
            file.trace.raw[first : first + 1024]
"""


def measure(command, folder):
    """Wall seconds and peak resident MiB. A child's peak counts its parent's, so a small process starts it."""
    printed = subprocess.check_output([sys.executable, __file__, *map(str, command)], cwd=folder)
    return tuple(map(float, printed.split()))


def read_seconds(names, folder):
    """One read: the time that a process needs to read these files with segyio."""
    return min(measure([sys.executable, "-c", READ, *names], folder)[0] for _ in range(2))


def report(label, command, folder):
    """Time the second of two runs, when kernels are compiled and files are cached."""
    measure(command, folder)
    seconds, mib = measure(command, folder)
    print(f"{label}: {seconds:.2f} s, {mib:.0f} MiB", flush=True)


if __name__ == "__main__":
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
    print(time.perf_counter() - start, usage.ru_maxrss / 1024)
    sys.exit(bool(status))

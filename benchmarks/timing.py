"""Timing a process, for the benchmarks."""

import os
import subprocess
import sys
import time


def measure(command, folder):
    """Wall seconds and peak resident MiB. A child's peak counts its parent's, so a small process starts it."""
    printed = subprocess.check_output([sys.executable, __file__, *map(str, command)], cwd=folder)
    return tuple(map(float, printed.split()))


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
